"""The hours that GRIB fields cover, and the choice among them. It rains 1 mm an hour, synthetic."""

import eccodes
import numpy as np
import pandas as pd
import pytest

from clcp_xr import open_forecast, open_truth
from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib.handles import opened
from tests.builders import write
from tests.io.readers.grib.builders import coded, rain

DAY = {"window": ("12h", "36h"), "reduce": "sum"}
MEAN = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0}
STEPS = range(6, 37, 6)


def buckets(steps, **keys):
    return [rain(6, f"{step - 6}-{step}", **keys) for step in steps]


def totals(steps, **keys):
    return [rain(step, f"0-{step}", **keys) for step in steps]


@pytest.mark.parametrize(
    ("edition", "unit", "counts", "steps"),
    [
        (2, 13, (90, 150), ["90s", "150s"]),
        (1, 254, (90, 150), ["90s", "150s"]),
        (2, 0, (15, 75), ["15min", "75min"]),
        (2, 3, (1, 2), ["31D", "62D"]),
        (1, 3, (1, 3), ["31D", "92D"]),
        (2, 4, (1, 3), ["365D", "1096D"]),
        (1, 4, (1, 3), ["365D", "1096D"]),
    ],
)
def test_steps_in_any_unit(tmp_path, edition, unit, counts, steps):
    key = "P1" if edition == 1 else "forecastTime"
    fields = [coded(n, edition, indicatorOfUnitOfTimeRange=unit, **{key: n}) for n in counts]
    forecast = open_forecast(write(tmp_path / "a", *fields))
    np.testing.assert_array_equal(forecast.step, pd.to_timedelta(steps))


def test_each_month_has_its_own_length(tmp_path):
    month = MEAN | {"indicatorOfUnitForTimeRange": 3, "lengthOfTimeRange": 1}
    fields = [coded(1, dataDate=day, **month) for day in (20210101, 20210201)]
    truth = open_truth(write(tmp_path / "a", *fields))
    np.testing.assert_array_equal(truth.time, pd.to_datetime(["2021-02-01", "2021-03-01"]))
    assert (truth.interval / 86400).values.tolist() == [31, 28]


@pytest.mark.parametrize("octets", [b"\xff\xff\xff\xfd", b"\x80\0\0\x03"])
def test_a_start_before_the_run_in_either_coding(tmp_path, octets):
    mean = coded(1, **MEAN, lengthOfTimeRange=24)
    with opened(mean) as handle:
        at = eccodes.codes_get_offset(handle, "forecastTime")
    forecast = open_forecast(write(tmp_path / "a", mean[:at], octets, mean[at + 4 :]))
    assert (forecast.step[0], forecast.interval.item()) == (np.timedelta64(21, "h"), 86400)


def test_seasonal_means_cover_their_month(tmp_path):
    seasonal = {"setLocalDefinition": 1, "localDefinitionNumber": 16, "marsStream": "msmm"}
    seasonal |= {"marsType": "fcmean", "paramId": 51, "timeRangeIndicator": 10}
    fields = [
        coded(value, 1, **seasonal, step=step, verifyingMonth=month)
        for value, step, month in [(1, 744, 202107), (2, 1488, 202108), (3, 2208, 202109)]
    ]
    forecast = open_forecast(write(tmp_path / "a", *fields))
    assert forecast.cell_methods == "time: mean"
    assert (forecast.interval / 86400).values.tolist() == [31, 31, 30]
    late = open_forecast(tmp_path, window=("31D", "92D"), reduce="mean")
    np.testing.assert_allclose(late, (2 * 31 + 3 * 30) / 61)


@pytest.mark.filterwarnings("ignore:.*fields of .* are missing")
def test_real_monthly_means_are_no_instants(formats):
    assert open_forecast(formats / "ukmo_lagged_ensemble.grib").cell_methods == "time: mean"


@pytest.mark.parametrize(
    ("fields", "covers"),
    [
        (buckets(STEPS) + totals(STEPS), None),
        (buckets(STEPS) + totals(STEPS), "start"),
        (buckets(STEPS) + totals(STEPS), "6h"),
        (buckets(STEPS) + totals(STEPS), "previous"),
        (buckets([12, 36]) + totals([12, 36]), None),
        (buckets([6, 12, 18, 30, 36]) + totals([12, 18, 30, 36]), None),
        (buckets(STEPS) + totals(STEPS, dataDate=20210702), None),
    ],
    ids=["both", "start", "6h", "previous", "two steps", "a step lost", "the archive changes"],
)
def test_a_day_has_24_mm_from_buckets_or_run_totals(tmp_path, fields, covers):
    assert (open_forecast(write(tmp_path / "a", *fields), covers=covers, **DAY) == 24).all()


def test_an_archive_that_changes_from_metres_to_millimetres(tmp_path):
    day = {"productDefinitionTemplateNumber": 8}
    metres = coded(0.024, **day, paramId=228, stepRange="0-24")
    later = coded(24, **day, paramId=228228, stepRange="0-24", dataDate=20210702)
    forecast = open_forecast(write(tmp_path / "a", metres, later), "tp")
    assert forecast.sizes["time"] == 2
    np.testing.assert_allclose(forecast, {"m": 0.024, "kg m**-2": 24}[forecast.units], 1e-6)


def maxima(parameter, level, values):
    keys = MEAN | {"typeOfStatisticalProcessing": 2, "typeOfFirstFixedSurface": 103, "level": level}
    keys |= dict(zip(("parameterCategory", "parameterNumber"), parameter, strict=True))
    return [coded(value, **keys, stepRange=steps) for steps, value in values.items()]


@pytest.mark.parametrize("variable", [None, "10fg", "fg10", "10fg3"])
def test_gusts_change_their_name_with_their_hours(tmp_path, variable):
    path = write(tmp_path / "a", *maxima((2, 22), 10, {"89-90": 11, "90-93": 17, "93-99": 13}))
    assert (open_forecast(path, variable, window=("89h", "99h"), reduce="max") == 17).all()


def test_a_name_with_hours_takes_others_only_for_a_window(tmp_path):
    path = write(tmp_path / "a", *maxima((0, 0), 2, {"141-144": 300, "144-150": 303}))
    assert open_forecast(path, "mx2t3").sizes["step"] == 1
    assert open_forecast(path, "mx2t").sizes["step"] == 2
    assert (open_forecast(path, "mx2t3", window=("141h", "150h"), reduce="max") == 303).all()
    with pytest.raises(ClcpError, match="There is no 'mx2t24'"):
        open_forecast(path, "mx2t24")
