"""Inputs whose labels invite a wrong pairing. The right values are worked out by hand."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
RUN = pd.to_datetime(["2020-07-01"])
HOURS = pd.date_range("2020-07-01", periods=72, freq="h")


def run(values, steps, name=None):
    steps = pd.to_timedelta(steps, "h")
    return xr.DataArray([np.asarray(values, float)], {"time": RUN, "step": steps}, name=name)


def hourly(values, name=None):
    return xr.DataArray(np.asarray(values, float), {"time": HOURS}, name=name)


def stations(ids, values, time=RUN, **coords):
    return xr.DataArray(
        [values], {"time": time, "station": ids, **coords}, ("time", "station"), "t"
    )


def test_joined_windows_are_not_taken_for_the_six_hours_of_their_name():
    extremes = run(np.ones(8), range(6, 49, 6), "mx2t6")
    windows = [("0h", "24h"), ("24h", "48h")]
    joined = xr.concat(
        [open_forecast(extremes, window=w, reduce="max") for w in windows],
        "step",
        coords="different",
        compat="equals",
    )
    afternoons = hourly(HOURS.hour == 14)
    with pytest.raises(ClcpError, match="covers="):
        pair(joined, afternoons)
    assert pair(open_forecast(joined, covers="24h"), afternoons).truth.values.tolist() == [[1, 1]]


def test_a_bare_time_beside_a_window_is_the_run():
    forecast = open_forecast(run([1, 2], [24, 36]), window=("12h", "36h"), reduce="max")
    rebuilt = xr.DataArray(forecast.values, {"time": RUN}, attrs=forecast.attrs)
    assert pair(rebuilt, hourly(range(72))).truth.values.tolist() == [36]


def test_a_daily_forecast_labelled_at_the_days_end_pairs_with_that_day():
    ends = pd.date_range("2020-07-02", periods=4)
    days = xr.Dataset(
        {
            "tx": ("time", [1.0, 2, 3, 4], {"cell_methods": "time: maximum"}),
            "edges": (("time", "side"), np.c_[ends - pd.Timedelta("1D"), ends]),
        },
        {"time": ("time", ends, {"bounds": "edges"})},
    )
    ds = pair(open_forecast(days, "tx")[:3], open_truth(days, "tx"), daily=True)
    assert ds.truth.values.tolist() == [1, 2, 3]


def test_totals_since_the_start_are_said_to_be_so():
    daily = open_forecast(run([0, 24, 48], [0, 24, 48], "tp"), covers="start").diff("step")
    drizzle = open_truth(hourly(np.ones(72), "tp"), covers="1h")
    with pytest.warns(ClcpWarning, match="de-accumulated"):
        pair(daily, drizzle)
    ds = pair(open_forecast(daily, covers="previous"), drizzle)
    assert ds.truth.values.tolist() == [[24, 24]]


def test_names_outrank_an_index_that_only_counts():
    first = stations([0, 1], [10.0, 30], name=("station", ["Oslo", "Rome"]))
    second = stations([0, 1], [30.0, 10], name=("station", ["Rome", "Oslo"]))
    assert pair(first, second).truth.values.tolist() == [[10, 30]]
    joined = open_truth([first, second.assign_coords(time=RUN + pd.Timedelta("1D"))])
    assert joined.values.tolist() == [[10, 30], [10, 30]]
    with pytest.raises(ClcpError, match="other places"):
        pair(*(each.assign_coords(station=[7, 9]) for each in (first, second)))


def test_long_station_ids_match_exactly_even_as_floats():
    forecast = stations([72503014732, 72503014750], [1.0, 2])
    truth = stations([72503014750.0, 72503014732.0, 72503014733.0], [2.0, 1, 9])
    assert pair(forecast, truth).truth.values.tolist() == [[1, 2]]
    with pytest.raises(ClcpError):
        pair(stations([72503014734], [1.0]), truth)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "limits", [{}, {"valid_range": [200, 350]}, {"valid_min": 200}, {"valid_max": 350}]
)
def test_gaps_are_those_that_the_netcdf_library_sees(tmp_path, dtype, limits):
    with netCDF4.Dataset(tmp_path / "observed.nc", "w") as file:
        file.createDimension("time", 1)
        file.createDimension("station", 5)
        time = file.createVariable("time", "i4", ("time",))
        time.units, time[:] = "days since 2020-07-01", 0
        variable = file.createVariable("t", dtype, ("time", "station"))
        variable[:] = np.ma.masked_invalid([[290, np.nan, 350, -999, 9999]])
        variable.setncatts({name: np.array(value, dtype) for name, value in limits.items()})
        expected = variable[:].filled(np.nan)
    np.testing.assert_array_equal(open_truth(tmp_path / "observed.nc", "t"), expected)
