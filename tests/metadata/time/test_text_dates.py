"""Dates are written by `strftime` in many spellings, and must come back as they were."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from clcp_xr import ClcpError
from clcp_xr.metadata.time.text_dates import AmbiguousDatesError, parse_dates

DAYS = pd.date_range("2023-12-20", "2024-07-20")
HOURS = pd.date_range("2024-02-10", "2024-03-02", freq="5h")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y%m%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%-m/%-d/%y",
        "%d/%m/%y",
        "%d.%m.%Y",
        "%d-%m-%Y",
        "%d %B %Y",
        "%d-%b-%y",
        "%b %-d, %Y",
        "%d%b%Y",
        "%A, %B %d, %Y",
        "%Y-%b-%d",
        " %-d. %-m. %Y ",
    ],
)
def test_days(form):
    assert_array_equal(parse_dates(DAYS.strftime(form)), DAYS)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%d%H:%M",
        "%Y%m%dT%H%MZ",
        "%Y-%m-%dT%H",
        "%Y-%m-%d_%H:%M:%S",
        "%d/%m/%Y %-H:%M",
        "%-m/%-d/%Y %-I:%M:%S %p",
        "%Y-%m-%d %H:%M:%S.%f UTC",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d.%m.%y %H.%M",
        "%Y%m%d%H%M%S",
    ],
)
def test_times_of_day(form):
    assert_array_equal(parse_dates(HOURS.strftime(form)), HOURS)


def test_offsets_that_change_with_summer_time():
    hours = pd.date_range("2020-10-24", periods=72, freq="h")
    local = hours.tz_localize("UTC").tz_convert("Europe/Berlin")
    for values in (local, local.astype(str), local.strftime("%d/%m/%Y %H:%M %z"), list(local)):
        assert_array_equal(parse_dates(values), hours)


def test_other_types_blanks_and_the_end_of_a_day():
    day = np.datetime64("2020-07-02")
    same = [b"2020-07-02", 20200702, 20200702.0, datetime.date(2020, 7, 2), "2020070124"]
    same += ["2020-07-01 24:00", "2020-07-02 00:00"]
    dates = parse_dates(pd.Series([*same, None, " ", np.nan]))
    assert_array_equal(dates, [day] * 7 + [np.datetime64("NaT")] * 3)
    assert_array_equal(parse_dates(pd.Series(["2 Jul 2020"] * 2, dtype="category")), [day] * 2)
    assert parse_dates(["7/13/65"])[0] == np.datetime64("1965-07-13")


@pytest.mark.parametrize("texts", [["01/02/2020", "02/02/2020"], ["20/07/13", "20/07/14"]])
def test_dates_that_read_two_ways_are_refused(texts):
    with pytest.raises(AmbiguousDatesError, match=f"two ways: '{texts[0]}'"):
        parse_dates(texts)


def test_a_format_or_dots_settle_the_order():
    assert parse_dates(["01/02/2020"], "%m/%d/%Y")[0] == np.datetime64("2020-01-02")
    assert parse_dates(["01.02.2020"])[0] == np.datetime64("2020-02-01")


@pytest.mark.parametrize(
    ("texts", "form"),
    [
        (["13/01/2020", "01/13/2020"], None),
        (["2020-02-30"], None),
        (["2020-07-01 12:00 CST"], None),
        (["storm"], None),
        (["9999-01-01"], None),
        (["2020-07-01"], "%d/%m/%Y"),
        (["2020-07-01"], "%Q"),
    ],
)
def test_what_is_no_date_is_named(texts, form):
    with pytest.raises(ClcpError, match=f"{texts[-1]}|%Q"):
        parse_dates(texts, form)
