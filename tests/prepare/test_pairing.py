"""`pair`, against the formula that the synthetic data comes from."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import clcp_xr as clcp
from clcp_xr import open_forecast, open_truth, pair
from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.io.store.append import write_store
from tests.builders import (
    DAYS,
    HEAT,
    HOURS,
    LATITUDES,
    LONGITUDES,
    ensemble,
    field,
    hourly,
    hours,
    message,
    tigge,
    truth_over,
    write,
)

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
FINE = {"latitudes": np.arange(39.5, 41.6, 0.25), "longitudes": np.arange(109.5, 112.1, 0.25)}


@pytest.fixture
def heat():
    return open_forecast(ensemble(), **HEAT)


def test_from_tigge_and_era5_files_to_a_cf_warning(tmp_path, no_compute):
    days = pd.date_range("2020-07-01", periods=30).delete([4, 5, 17])
    tigge(tmp_path / "cf.grib2", days, [0])
    tigge(tmp_path / "pf.grib2", days, range(1, 11))
    hourly(pd.date_range("2020-07-01", "2020-08-01", freq="h"), **FINE).to_netcdf(tmp_path / "e.nc")
    with no_compute():
        forecast = open_forecast(tmp_path / "*.grib2", "mx2t6", **HEAT)
        ds = pair(forecast, open_truth(tmp_path / "e.nc", "t2m"))

    steps = (18, 24, 30, 36)
    members = [[[field(d + hours(s), m) for s in steps] for m in range(11)] for d in days]
    truth = np.array([truth_over(day, 13, 36) for day in days])
    np.testing.assert_array_equal(ds.time, days)
    np.testing.assert_array_equal(ds.forecast, np.max(members, axis=2))
    np.testing.assert_array_equal(ds.truth, truth)

    write_store(ds, tmp_path / "pair.zarr")
    stored = xr.open_zarr(tmp_path / "pair.zarr")
    calibration = stored.clcp.calibrate(clcp.Mask(above="35 degC"), alpha=0.1, delta=0.2)
    stored.clcp.predict(calibration).clcp.to_netcdf(tmp_path / "warning.nc")
    with netCDF4.Dataset(tmp_path / "warning.nc") as file:
        assert file.Conventions == "CF-1.11"
        assert "time: maximum" in file["warning"].cell_methods
        warned = np.asarray(file["warning"][:]) == 1
    hot = truth > 308.15
    events = hot.any(axis=(1, 2))
    missed = (hot & ~warned)[events].sum(axis=(1, 2)) / hot[events].sum(axis=(1, 2))
    assert (missed > 0.1).mean() <= 0.2
    assert 0 < warned.mean() < 1


@pytest.mark.parametrize("reduce", ["max", "min", "mean"])
def test_the_truth_is_reduced_over_the_same_hours(reduce):
    ds = pair(open_forecast(ensemble(), window=("6h", "30h"), reduce=reduce), hourly())
    expected = [truth_over(day, 7, 30, getattr(np, reduce)) for day in DAYS]
    np.testing.assert_allclose(ds.truth, expected, 1e-7)
    assert ds.truth.attrs["window_end_hours"] == ds.forecast.attrs["window_end_hours"] == 30
    xr.testing.assert_equal(pair(ds.forecast, ds.truth), ds)


def test_kept_leads_pair_by_valid_time():
    with pytest.warns(ClcpWarning, match="NaN for 1 of 18 starts and steps.*step 36 h"):
        ds = pair(ensemble(), hourly(HOURS[:80]))
    expected = np.array([[field(day + step) for step in ds.step.values] for day in DAYS])
    expected[2, 5] = np.nan
    assert ds.truth.dims == ("time", "step", "latitude", "longitude")
    np.testing.assert_array_equal(ds.truth, expected)


def test_kept_intervals_reduce_the_truth_over_each(tmp_path):
    ds = pair(open_forecast(tigge(tmp_path / "a")), hourly())
    expected = [[truth_over(day, step - 5, step) for step in (18, 24, 30, 36)] for day in DAYS]
    np.testing.assert_array_equal(ds.truth, expected)


def test_a_day_that_lacks_one_hour_is_dropped_and_reported(heat):
    with pytest.warns(ClcpWarning, match="Dropped 1 of 3 forecasts.*2020-07-02"):
        ds = pair(heat, hourly(HOURS.drop("2020-07-03T04")))
    assert ds.attrs["dropped_times"] == "2020-07-02 00:00"
    np.testing.assert_array_equal(ds.truth, [truth_over(day, 13, 36) for day in DAYS[::2]])


def test_a_missing_value_makes_its_cell_missing(heat):
    truth = hourly()
    truth[20, 1, 1] = np.nan
    assert np.argwhere(pair(heat, truth).truth.isnull().values).tolist() == [[0, 1, 1]]


def test_hourly_extremes_must_tile_the_window(heat):
    ds = pair(heat, hourly().rename("mx2t"))
    np.testing.assert_array_equal(ds.truth, [truth_over(day, 13, 36) for day in DAYS])
    with pytest.raises(ClcpError, match="intervals of 1 h"):
        pair(heat, hourly(HOURS[::6]).rename("mx2t"))
    with pytest.raises(ClcpError, match="is a minimum over time"):
        pair(heat, hourly().rename("mn2t").assign_attrs(GRIB_stepType="max"))


def test_hourly_extremes_in_grib_keep_their_hours(heat, tmp_path):
    runs = pd.date_range("2020-07-01T06", periods=7, freq="12h")
    fields = [
        message((step - 1, step), field(run + hours(step)), None, run)
        for run in runs
        for step in range(1, 13)
    ]
    ds = pair(heat, open_truth(write(tmp_path / "a", *fields)))
    np.testing.assert_array_equal(ds.truth, [truth_over(day, 13, 36) for day in DAYS])


def test_rain_by_the_hour_and_since_midnight_give_one_total():
    forecast = (ensemble() / 100).cumsum("step").rename("tp").assign_attrs(units="kg m**-2")
    forecast = open_forecast(forecast, window=("12h", "36h"), reduce="sum", covers="start")
    rain = (hourly(HOURS[1:]) / 1e5).rename("tp").assign_attrs(units="m")
    running = rain.copy(data=rain.values.reshape(4, 24, 3, 4).cumsum(axis=1).reshape(rain.shape))
    with pytest.raises(ClcpError, match="covers="):
        pair(forecast, rain)
    for truth in (open_truth(rain, covers="1h"), open_truth(running, covers="start")):
        ds = pair(forecast, truth)
        expected = [truth_over(d, 13, 36, np.sum) / 1e5 for d in DAYS]
        np.testing.assert_allclose(ds.truth, expected, 1e-6)
        np.testing.assert_allclose(ds.forecast, forecast / 1000, 1e-6)


def test_daily_truth_pairs_by_date_only_when_asked(heat):
    daily = hourly(pd.date_range("2020-06-30T09", periods=6))
    with pytest.raises(ClcpError, match="daily=True"):
        pair(heat, daily)
    with pytest.raises(ClcpError, match="spans two dates"):
        pair(heat, daily, daily=True)
    np.testing.assert_array_equal(pair(heat, daily, daily="start").truth, daily[1:4])
    np.testing.assert_array_equal(pair(heat, daily, daily="end").truth, daily[2:5])
    first_day = open_forecast(ensemble(), window=("0h", "24h"), reduce="max")
    np.testing.assert_array_equal(pair(first_day, daily, daily=True).truth, daily[1:4])
    with pytest.raises(ClcpError, match="several times on one date"):
        pair(first_day, hourly(), daily=True)
    with pytest.raises(ClcpError, match="daily truth a minimum"):
        pair(first_day, daily.rename("tmin"), daily=True)


def test_daily_truth_with_bounds_pairs_with_its_own_hours_only(heat):
    noons = pd.date_range("2020-07-01T12", periods=4)
    ds = hourly(noons).assign_attrs(cell_methods="time: maximum").to_dataset()
    ds["valid_time"].attrs["bounds"] = "edges"
    ds["edges"] = (("valid_time", "side"), np.c_[noons - hours(12), noons + hours(12)])
    first_day = open_forecast(ensemble(), window=("0h", "24h"), reduce="max")
    np.testing.assert_array_equal(pair(first_day, open_truth(ds)).truth, ds.t2m[:3])
    with pytest.raises(ClcpError, match="intervals of 24 h"):
        pair(heat, open_truth(ds))


def test_the_users_own_reduction_is_not_taken_for_six_hours():
    own = ensemble().rename("mx2t6")[:, :, 2:].max("step").assign_coords(step=hours(36))
    with pytest.raises(ClcpError, match="over which hours"):
        pair(own, hourly())
    ds = pair(open_forecast(own, covers="24h"), hourly())
    np.testing.assert_array_equal(ds.truth, [truth_over(day, 13, 36) for day in DAYS])


@pytest.mark.parametrize("units", ["degC", "degree_C", "degrees_celsius", "degree_Celsius"])
def test_the_forecast_takes_the_truths_units(heat, units):
    ds = pair(heat, (hourly() - 273.15).assign_attrs(units=units))
    np.testing.assert_allclose(ds.forecast, heat.values - 273.15, atol=1e-4)
    assert ds.forecast.attrs["units"] == units


@pytest.mark.parametrize("west_of_forecast", [0, -180])
@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ((-20, 20), [-20, 0, 20]),
        ((340, 20), [-20, 0, 20]),
        ((160, -160), [160, 180, 200]),
        ((160, 200), [160, 180, 200]),
        ((-180, 180), list(range(-180, 180, 20))),
    ],
)
def test_regions_cross_either_meridian(west_of_forecast, asked, expected):
    forecast = ensemble(steps=[6], longitudes=np.arange(0.0, 360, 20) + west_of_forecast)
    truth = hourly(HOURS[::6], LATITUDES[::-1], np.arange(-180.0, 181, 10) - west_of_forecast)
    ds = pair(forecast, truth, region={"latitude": (40.5, 41), "longitude": asked})
    assert ds.longitude.values.tolist() == expected
    when, grid = DAYS[1] + hours(6), (LATITUDES[:2], expected)
    np.testing.assert_array_equal(ds.truth[1, 0], field(when, -1, *grid))
    np.testing.assert_array_equal(ds.forecast[1, 1, 0], field(when, 1, *grid))


def test_a_region_larger_than_the_grid_is_reported(heat):
    with pytest.warns(ClcpWarning, match="run from 30 to 41"):
        pair(heat, hourly(), region={"latitude": (30, 41)})


@pytest.mark.parametrize("method", ["nearest", "linear"])
@pytest.mark.parametrize("as_stations", [False, True])
def test_regridding_is_asked_for_and_agrees_with_scipy(method, as_stations):
    forecast = ensemble(steps=[6], latitudes=LATITUDES + 0.1, longitudes=LONGITUDES - 0.07)
    if as_stations:
        forecast = forecast.stack(station=["latitude", "longitude"]).reset_index("station")
    truth = hourly(**FINE)
    with pytest.raises(ClcpError, match="regrid='nearest'"):
        pair(forecast, truth)
    points = np.stack(np.meshgrid(LATITUDES + 0.1, LONGITUDES - 0.07, indexing="ij"), axis=-1)
    expected = RegularGridInterpolator(list(FINE.values()), truth.values[30], method)(points)
    found = pair(forecast, truth, regrid=method).truth[1, 0]
    np.testing.assert_allclose(found.values.reshape(3, 4), expected, 1e-6)


def test_interpolation_wraps_on_a_global_grid_only():
    forecast = ensemble(steps=[6], longitudes=np.array([-5.0, 5.0]))
    truth = hourly(longitudes=np.arange(0.0, 360, 10))
    expected = truth[6].sel(longitude=[350, 0]).mean("longitude")
    np.testing.assert_allclose(pair(forecast, truth, regrid="linear").truth[0, 0, :, 0], expected)
    with pytest.raises(ClcpError, match="overlap only in part"):
        pair(forecast, truth[..., :10], regrid="linear")


def test_stations_pair_by_name_and_none_is_lost():
    def at(names, array):
        return (
            array.isel(latitude=0, drop=True)
            .rename(longitude="station")
            .assign_coords(station=names)
        )

    forecast = at(list("abcd"), ensemble(steps=[6]))
    with pytest.warns(ClcpWarning, match="lacks 1 of the forecast's 4 labels.*: c"):
        ds = pair(forecast, at(list("dbaz"), hourly()))
    d, b, a, _ = field(DAYS[0] + hours(6))[0]
    np.testing.assert_array_equal(ds.truth[0, 0], [a, b, np.nan, d])


@pytest.mark.parametrize(
    ("truth", "options", "cause"),
    [
        (hourly(HOURS + pd.Timedelta("400D")), {}, "do not overlap in time.*2021-08-05"),
        (hourly(longitudes=LONGITUDES - 100), {}, "do not overlap in space"),
        (hourly(latitudes=LATITUDES[:2]), {}, "overlap only in part"),
        (hourly(), {"region": {"latitude": (0, 5)}}, "No cell"),
        (hourly(), {"region": (42, 109, 29, 122)}, "Cannot read region"),
        (hourly(), {"regrid": "cubic"}, "Cannot use regrid"),
        (hourly(), {"daily": "yes"}, "Cannot use daily"),
        (hourly().assign_attrs(units="mm"), {}, "cannot be converted"),
        (hourly().drop_attrs(), {}, "truth has no units"),
        (hourly().to_dataset(), {}, "must be a DataArray"),
        (hourly().expand_dims(level=[1, 2]), {}, "select one level"),
        (hourly().drop_vars("number").expand_dims(number=2), {}, "has 2 members"),
        (hourly().rename(valid_time="time").convert_calendar("noleap"), {}, "calendar"),
    ],
)
def test_what_cannot_pair_is_refused(heat, truth, options, cause):
    with pytest.raises(ClcpError, match=cause):
        pair(heat, truth, **options)
