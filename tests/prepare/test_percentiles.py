"""Percentiles and probabilities from GRIB, beside their truth. Synthetic, but for the NBM's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.builders import write
from tests.distributions.test_percentiles import HEAT, RULE, WEATHER
from tests.io.readers.grib.builders import rain

DAY = {"window": ("0h", "24h"), "reduce": "sum"}


def gauges(units="cm"):
    """0.1 an hour."""
    hours = pd.date_range("2021-07-01 01:00", periods=24, freq="h")
    coords = {"time": hours, "latitude": [41.0, 40], "longitude": [20.0, 21, 22]}
    hourly = xr.DataArray(np.full((24, 2, 3), 0.1), coords, name="tp", attrs={"units": units})
    return clcp.open_truth(hourly, covers="1h")


def chance(percent, millimetres, steps="0-24"):
    limit = {"scaleFactorOfUpperLimit": 0, "scaledValueOfUpperLimit": millimetres}
    return rain(percent, steps, template=9, probabilityType=1, **limit)


def test_a_probability_is_not_an_amount(tmp_path):
    ds = clcp.pair(clcp.open_forecast(write(tmp_path / "a.grib2", chance(80, 1))), gauges())
    np.testing.assert_array_equal(ds.clcp.distribution().probability(above="1 mm"), 0.8)
    with pytest.raises(clcp.ClcpError, match=r"only the probability of values above 0\.1 cm"):
        ds.clcp.losses(clcp.Band(), lambdas=[1])


def test_thresholds_take_the_truths_units_and_the_truth_is_summed(tmp_path):
    path = write(tmp_path / "a.grib2", chance(10, 30), chance(90, 10), chance(50, 20))
    ds = clcp.pair(clcp.open_forecast(path, **DAY), gauges())
    assert ds.threshold.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(ds.truth, 2.4)
    np.testing.assert_allclose(ds.clcp.distribution().quantile([0.1, 0.5])[0, :, 0, 0], [1, 2])


def test_percentiles_take_the_truths_units_and_are_not_summed(tmp_path):
    def percentiles(steps):
        return [rain(level / 2, steps, template=10, percentileValue=level) for level in (10, 90)]

    path = write(tmp_path / "a.grib2", *percentiles("0-24"))
    ds = clcp.pair(clcp.open_forecast(path, **DAY), gauges())
    np.testing.assert_allclose(ds.clcp.distribution().quantile(0.5), 2.5)
    path = write(tmp_path / "b.grib2", *percentiles("0-12"), *percentiles("12-24"))
    with pytest.raises(clcp.ClcpError, match="holds percentiles, and those of the sum"):
        clcp.open_forecast(path, **DAY)


def test_the_nbms_chances_of_snow(real_data):
    stated = clcp.open_forecast(real_data / "formats/nbm_snow_probabilities.grib2").compute()
    law = stated.to_dataset(name="forecast").clcp.distribution()
    likely = law.probability(above="0.1 inch")
    np.testing.assert_array_equal(likely, stated.isel(threshold=0).astype(float) / 100)
    assert likely.max() == 0.18


@pytest.mark.parametrize("kind", ["percentiles", "probabilities"])
def test_a_grid_comes_to_stations_in_pair_and_again_in_predict(kind):
    ds = getattr(WEATHER, kind)().isel(time=slice(40)).drop_vars("station")
    grid = ds.coarsen(station=6).construct(station=("latitude", "longitude"))
    grid = grid.assign_coords(latitude=np.arange(5.0), longitude=np.arange(6.0))
    ids = {"station": ["a", "b"]}
    places = {"latitude": xr.DataArray([1.0, 3], ids), "longitude": xr.DataArray([4.0, 2], ids)}
    expected = grid.sel(places)
    cal = clcp.pair(grid.forecast, expected.truth, regrid="linear").clcp.calibrate(HEAT, **RULE)
    np.testing.assert_allclose(
        grid[["forecast"]].clcp.predict(cal).probability,
        expected.clcp.distribution().probability(above=33),
    )


def test_thresholds_of_an_anomaly_are_converted_without_the_offset():
    ds = WEATHER.probabilities([31, 32]).isel(time=slice(20))
    ds["threshold"] = ("threshold", [1, 2], ds.threshold.attrs | {"units": "K"})
    ds["truth"] = (ds.truth - 30).assign_attrs(units="degC", long_name="temperature anomaly")
    with pytest.raises(clcp.ClcpError, match="difference of temperatures"):
        clcp.pair(ds.forecast, ds.truth)
    ds["threshold"].attrs["standard_name"] = "air_temperature_anomaly"
    pairs = clcp.pair(ds.forecast, ds.truth)
    assert pairs.threshold.values.tolist() == [1, 2]
    for each in (ds, pairs):
        cal = each.clcp.calibrate(clcp.Mask(above=2), **RULE)
        np.testing.assert_array_equal(ds.clcp.predict(cal).probability, ds.forecast[..., 1])
