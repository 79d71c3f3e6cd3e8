"""Runs, leads and bounds in the forms that files give them. The values are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
RUN = pd.Timestamp("2021-07-01")
DAYS = pd.date_range(RUN, periods=4)
HOURS = pd.date_range(RUN, periods=73, freq="h")


def hours(*counts):
    return pd.to_timedelta(counts, "h")


def run(steps, values=0.0):
    return xr.DataArray(np.zeros((1, len(steps))) + values, {"time": [RUN], "step": hours(*steps)})


def second_day():
    return open_forecast(run([36, 48]), window=("24h", "48h"), reduce="max")


def daily(stamp, dim="time", edges="edges", **attrs):
    """The value is the day of the month."""
    labels = dim, DAYS[:-1] + pd.Timedelta(hours=stamp), {"bounds": edges}
    bounds = (dim, "side"), np.c_[DAYS[:-1], DAYS[1:]]
    return xr.Dataset({"tx": (dim, [1.0, 2.0, 3.0], attrs), edges: bounds}, {dim: labels})


@pytest.mark.parametrize("by_date", [True, False])
@pytest.mark.parametrize("stamp", [0, 12, 24])
@pytest.mark.parametrize(
    ("dim", "methods"),
    [("time", ""), ("time1", "time1: maximum"), ("t", "area: mean t: Max (interval: 1 h)")],
)
def test_bounds_say_which_day_wherever_the_stamp_is(dim, methods, stamp, by_date):
    truth = open_truth(daily(stamp, dim, cell_methods=methods))
    assert pair(second_day(), truth, daily=by_date).truth == 2
    assert truth.attrs["cell_methods"] == ("time: maximum" if methods else "")


def test_bounds_that_are_unnamed_short_of_midnight_or_left_behind():
    unnamed = daily(24, edges="time_bnds")
    del unnamed.time.attrs["bounds"]
    assert pair(second_day(), open_truth(unnamed)).truth == 2
    assert unnamed.time.attrs == {}
    short = daily(0)
    short["edges"] = short.edges - xr.DataArray(pd.to_timedelta([0, 1], "s"), dims="side")
    assert pair(second_day(), open_truth(short)).truth == 2
    afternoons = daily(24)
    afternoons["edges"] = afternoons.edges + xr.DataArray(hours(12, 0), dims="side")
    assert pair(second_day(), open_truth(afternoons), daily=True).truth == 2
    with pytest.warns(ClcpWarning, match="bounds, 'edges', that did not come with it"):
        pair(second_day(), daily(24).tx, daily=True)
    assert pair(second_day(), daily(12).tx, daily=True).truth == 2


def test_periods_are_their_own_bounds():
    truth = xr.DataArray(np.arange(73.0), {"time": HOURS.to_period("h")})
    assert pair(second_day(), truth).truth == 47
    with pytest.warns(ClcpWarning, match="periods end after their labels"):
        open_truth(truth, covers="1h")


def test_bounds_around_instants_leave_them_instants():
    half = pd.Timedelta("30min")
    ds = xr.Dataset(
        {
            "t": ("time", np.arange(73.0)),
            "b": (("time", "side"), np.c_[HOURS - half, HOURS + half]),
        },
        {"time": ("time", HOURS, {"bounds": "b"})},
    )
    assert pair(second_day(), open_truth(ds)).truth == 48
    with pytest.warns(ClcpWarning, match="bounds of 24 h but no cell_methods"):
        assert pair(run([36]), open_truth(daily(12))).truth == 2


@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize("stamp", [0, 3, 6])
def test_bounds_on_leads(stamp, decoded):
    starts = np.arange(0, 24, 6)
    lead = xr.Variable("lead", starts + stamp, {"units": "hours", "bounds": "edges"})
    ds = xr.Dataset(
        {
            "rain": (("init", "lead"), [[1.0, 2.0, 4.0, 8.0]]),
            "edges": (("lead", "side"), np.c_[starts, starts + 6]),
        },
        {"init": [RUN], "lead": lead},
    )
    ds = xr.decode_cf(ds, decode_timedelta=decoded)
    assert open_forecast(ds, window=("6h", "18h"), reduce="sum") == 6


@pytest.mark.parametrize("start", [RUN, "2021-07-01T00:00Z"])
def test_the_run_as_a_variable(start, tmp_path):
    ds = xr.Dataset({"t2m": ("time", [1.0, 4.0]), "reftime": start}, {"time": RUN + hours(18, 24)})
    ds.to_netcdf(tmp_path / "a.nc")
    forecast = open_forecast(tmp_path / "a.nc")
    assert_array_equal(forecast.time, [RUN.to_numpy()])
    assert_array_equal(forecast.step, hours(18, 24))


def test_wrf_times(tmp_path):
    valid = RUN + hours(3, 6, 9)
    xr.Dataset(
        {
            "T2": (("Time", "south_north"), np.ones((3, 2))),
            "Times": ("Time", valid.strftime("%Y-%m-%d_%H:%M:%S").to_numpy("S")),
        },
        attrs={"SIMULATION_START_DATE": "2021-07-01_00:00:00"},
    ).to_netcdf(tmp_path / "wrfout")
    assert_array_equal(open_truth(tmp_path / "wrfout").time, valid)
    assert_array_equal(open_forecast(tmp_path / "wrfout").step, hours(3, 6, 9))


@pytest.mark.parametrize(
    ("units", "valid"),
    [
        ("months", ["2021-08-01", "2021-09-01"]),
        ("years", ["2022-07-01", "2023-07-01"]),
        ("minutes", ["2021-07-01T00:01", "2021-07-01T00:02"]),
        ("seconds", ["2021-07-01T00:00:01", "2021-07-01T00:00:02"]),
    ],
)
def test_leads_in_other_units(units, valid):
    coords = {"init": [RUN], "lead": ("lead", [1, 2], {"units": units})}
    forecast = open_forecast(xr.DataArray([[1.0, 2.0]], coords, ("init", "lead")))
    assert_array_equal(forecast.valid_time[0], pd.to_datetime(valid))


def test_months_of_unequal_length_are_refused():
    coords = {"init": pd.to_datetime(["2021-01-01", "2021-02-01"]), "lead_month": [1, 2]}
    with pytest.raises(ClcpError, match="months or years"):
        open_forecast(xr.DataArray(np.ones((2, 2)), coords))


def test_fields_without_a_label_are_left_out():
    truth = xr.DataArray(np.arange(73.0), {"time": HOURS.where(HOURS[3] != HOURS)})
    with pytest.warns(ClcpWarning, match=r"1 of the labels .* missing \(NaT\)") as said:
        ds = pair(run([6, np.nan, 18], [1, 2, 3]), truth)
    assert (ds.forecast.values.tolist(), ds.truth.values.tolist()) == ([[1, 3]], [[6, 18]])
    assert len(said) == 2


@pytest.mark.parametrize("unit", ["days since 1900-01-01", "seconds since 1970-01-01"])
def test_times_stored_as_float32(unit, tmp_path):
    length, _, origin = unit.split()
    counts = np.float32((HOURS - pd.Timestamp(origin)) / pd.Timedelta(1, length))
    truth = xr.DataArray(np.arange(73.0), {"time": ("time", counts, {"units": unit})}, "time")
    truth.to_netcdf(tmp_path / "a.nc")
    assert_array_equal(open_truth(tmp_path / "a.nc").time, HOURS)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Lima"])
def test_hours_pair_in_utc_and_days_by_their_local_date(zone):
    local = HOURS.tz_localize("UTC").tz_convert(zone)
    assert pair(second_day(), xr.DataArray(np.arange(73.0), {"time": local})).truth == 48
    days = DAYS.tz_localize(zone)
    numbers = DAYS.strftime("%Y%m%d").astype(int)
    for labels in (days, days.astype(str), DAYS.date, DAYS.to_period("D"), numbers):
        truth = xr.DataArray([1.0, 2.0, 3.0, 4.0], {"time": labels})
        assert pair(second_day(), truth, daily=True).truth == 2


def test_a_table_of_local_days_pairs_by_its_local_dates(tmp_path):
    table = pd.DataFrame({"time": DAYS.tz_localize("Asia/Tokyo"), "tx": [1.0, 2.0, 3.0, 4.0]})
    table.to_csv(tmp_path / "a.csv", index=False)
    for source in (table, tmp_path / "a.csv"):
        assert pair(second_day(), open_truth(source, "tx"), daily=True).truth == 2
