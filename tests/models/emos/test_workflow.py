"""EMOS from fitting to the warning, through the public calls, on synthetic and real cases."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scores.probability import crps_for_ensemble

import clcp_xr as clcp
from clcp_xr.datasets import simulate
from recipes import real_cases

PROMISE = {"alpha": 0.1, "delta": 0.1}


def calibrated(task, train, calib, **promise):
    return calib.clcp.calibrate(task, train.clcp.fit(task, "emos"), **PROMISE | promise)


@pytest.fixture(scope="module")
def parts():
    ds = simulate(days=500, members=5, shape=(4, 5)).compute()
    ds["control"] = ds.forecast.isel(number=0, drop=True)
    return ds.isel(time=slice(400)), ds.isel(time=slice(400, 490)), ds.isel(time=slice(490, None))


def test_a_saved_calibration_predicts_the_same_in_a_process_without_torch(parts, tmp_path):
    train, calib, today = parts
    task = clcp.Band()
    cal = calib.clcp.calibrate(
        task, train.clcp.fit(task, "emos", predictors=["control"]), **PROMISE
    )
    cal.save(tmp_path / "cal.nc")
    today.to_netcdf(tmp_path / "today.nc")
    script = (
        "import sys, numpy, xarray, clcp_xr\n"
        "today = xarray.load_dataset('today.nc', decode_timedelta=True)\n"
        "numpy.save('upper.npy', today.clcp.predict(clcp_xr.load('cal.nc')).upper)\n"
        "today.clcp.fit(clcp_xr.Band(), 'emos')\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "upper.npy"), today.clcp.predict(cal).upper)


def test_a_saved_model_serves_another_task_and_remembers_its_days(parts, tmp_path):
    train, calib, today = parts
    train.clcp.fit(clcp.Band(), "emos").save(tmp_path / "emos.nc")
    loaded, task = clcp.load(tmp_path / "emos.nc"), clcp.Mask(above="10 degC")
    xr.testing.assert_equal(
        today.clcp.predict(calib.clcp.calibrate(task, loaded, **PROMISE)),
        today.clcp.predict(calibrated(task, train, calib)),
    )
    with pytest.raises(clcp.ClcpError, match=r"fitted|train"):
        train.clcp.calibrate(task, loaded, **PROMISE)


def test_one_day_on_a_flipped_grid_in_celsius_gets_the_same_band(parts):
    train, calib, today = parts
    cal = calibrated(clcp.Band(), train, calib)
    other = today.isel(time=3, latitude=slice(None, None, -1)).transpose("longitude", ...)
    other["forecast"] = (other.forecast - 273.15).assign_attrs(units="degC")
    difference = other.clcp.predict(cal).upper - today.clcp.predict(cal).upper.isel(time=3)
    assert difference.size == 20
    assert abs(difference).max(skipna=False) < 1e-3


@pytest.mark.usefixtures("real_data")
class TestRealCases:
    def test_uwme_bands_are_under_13_kelvin_wide(self):
        ds = real_cases.uwme()
        train, calib, test = (ds.isel(time=slice(first, first + 20)) for first in (0, 20, 40))
        assert test.clcp.verify(calibrated(clcp.Band(), train, calib)).mean_size < 13

    def test_magdeburg_crps_beats_the_raw_ensemble(self):
        ds = real_cases.magdeburg().dropna("time")
        train, calib, test = ds.clcp.split()
        cal = calibrated(clcp.Band(), train, calib)
        band = test.clcp.predict(cal)
        scale = (band.upper - band["median"]) / (float(cal.lam) * stats.norm.ppf(0.95))
        draws = xr.DataArray(stats.norm.ppf(np.arange(0.5, 51) / 51), dims="number")
        emos, raw = (
            crps_for_ensemble(members, test.truth, "number")
            for members in (band["median"] + scale * draws, test.forecast)
        )
        assert emos < 0.9 * raw

    def test_india_rain_bands_are_never_negative(self):
        ds = real_cases.india().isel(day=[1, 5, 20])
        train, calib = ds.isel(time=slice(0, None, 2)), ds.isel(time=slice(1, None, 2))
        cal = calibrated(clcp.Band(), train, calib)
        assert cal.lam.max() > 1, "only a widened band could pass zero"
        assert calib.clcp.predict(cal).lower.min() == 0

    def test_tunisia_warns_less_area_than_the_raw_ensemble(self):
        train, calib, test = real_cases.tunisia().isel(latitude=slice(0, None, 2)).clcp.split()
        task = clcp.Mask(above="35 degC")
        emos = test.clcp.verify(calibrated(task, train, calib))
        raw = test.clcp.verify(calib.clcp.calibrate(task, **PROMISE))
        assert emos.mean_size < raw.mean_size
