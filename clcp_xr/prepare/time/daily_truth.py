"""Truth with one value for each date, which `daily=` matches by date and not by hours."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import (
    INTERVAL,
    LOST_BOUNDS,
    UTC_OFFSET,
    edges_of,
    is_instantaneous,
    statistic_of,
)
from clcp_xr.prepare.time.truth_plan import Plan, by_label

Daily = bool | Literal["start", "end"]


def by_date(
    ends: np.ndarray, length: int, forecast: xr.DataArray, truth: xr.DataArray, daily: Daily
) -> Plan:
    ours, theirs = statistic_of(forecast), statistic_of(truth)
    if ours != theirs and not {ours, theirs} & {None, "point"}:
        raise ClcpError(
            f"The forecast is a {ours} over time, and the daily truth a {theirs}. Use the same "
            "statistic on both sides."
        )
    if length > times.DAY or (ours in ("sum", "mean") and length not in (0, times.DAY)):
        raise ClcpError(
            f"The forecast is a {ours} over {times.hours(length)}, which is not the truth's one "
            "day. Use a window of 24 h, or open the truth with covers= and leave out daily=."
        )
    labels = times.seconds(truth["time"]) + _utc_offset(truth)
    dates = labels // times.DAY
    if INTERVAL in truth.coords and _are_days(*edges_of(truth)):
        dates = _dates(*edges_of(truth), daily, "truth's day")
    elif (
        LOST_BOUNDS in truth.attrs
        and theirs != "point"
        and (abs(labels % times.DAY - times.DAY // 2) > times.HOUR).any()
    ):
        warn(
            f"The truth names time bounds, {truth.attrs[LOST_BOUNDS]!r}, that did not come with "
            "it, so each value is taken to be of its label's date. If the labels end their days, "
            "that is a day late. Give open_truth the whole Dataset and the variable's name."
        )
    if len(np.unique(dates)) < len(dates):
        raise ClcpError(
            "daily= was given, but the truth has several times on one date. Leave it out, and the "
            "truth is reduced over the forecast's hours."
        )
    bounded = INTERVAL in forecast.coords and "step" not in forecast.coords
    starts, ends = edges_of(forecast) if bounded else (ends - length, ends)
    if "step" not in forecast.coords and not bounded:
        starts, ends = starts + _utc_offset(forecast), ends + _utc_offset(forecast)
    wanted = _dates(starts, ends, daily, "forecast's window")
    # At step 0, a statistic over time has covered nothing yet.
    if not length and "step" in forecast.coords and not is_instantaneous(forecast):
        return Plan([None] * len(ends), "its date")
    return by_label(dates, wanted, "truth on its date")


def _are_days(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Whether intervals are whole days, give or take summer time, or parts of one date."""
    whole = abs(ends - starts - times.DAY) <= times.HOUR
    return bool(whole.all() or (starts // times.DAY == (ends - 1) // times.DAY).all())


def _utc_offset(array: xr.DataArray) -> int:
    """Daily values that came with a time zone are filed under their local dates."""
    return round(array.attrs.get(UTC_OFFSET, 0) * times.HOUR)


def _dates(starts: np.ndarray, ends: np.ndarray, daily: Daily, what: str) -> np.ndarray:
    """Days since 1970. An interval that ends at midnight belongs to the day before."""
    first, last = starts // times.DAY, np.maximum(starts, ends - 1) // times.DAY
    if daily is True and (first != last).any():
        raise ClcpError(
            f"The {what} spans two dates. Say which one the truth is filed under: "
            "daily='start' or daily='end'."
        )
    return last if daily == "end" else first
