"""Files of every released format version still open whole, and issue what they did."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from clcp_xr.io.saved_files import FORMAT_VERSION
from tests.formats import cases

VERSIONS = [Path(__file__).parent / f"v{number + 1}" for number in range(FORMAT_VERSION)]


@pytest.mark.parametrize("name", ["updated", "risk", "emos", "unet", "members", "paper"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_saved_calibration_issues_the_same(folder, name):
    sets = xr.open_zarr(folder / "days.zarr").clcp.predict(clcp.load(folder / f"{name}.nc"))
    with np.load(folder / "issued.npz") as issued:
        frozen = [key for key in issued if key.startswith(f"{name}_")]
        assert len(frozen) >= 2
        for key in frozen:
            now = sets[key.removeprefix(f"{name}_")]
            np.testing.assert_allclose(now, issued[key], rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder in VERSIONS
        for name in cases.CASES
        if folder.name != "v1" or name not in cases.SINCE_2
    ],
)
def test_every_model_task_and_rule_gives_the_same_sets(folder, name):
    folder = folder / "cases"
    calibration = clcp.load(folder / f"{name}.nc", **cases.CASES[name].code())
    now = cases.results(name, calibration, xr.load_dataset(folder / "days.nc"))
    with np.load(folder / "results.npz") as results:
        frozen = [key for key in results if key.startswith(f"{name}/")]
        assert len(frozen) >= 4
        for key in frozen:
            # Networks run in float32, which another processor rounds otherwise.
            rtol = (
                1e-4 if "Network" in type(calibration.model).__name__ or name == "module" else 1e-6
            )
            np.testing.assert_allclose(now[key], results[key], rtol=rtol, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", cases.SAVED_ALONE)
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_model_saved_alone_is_the_one_in_its_calibration(folder, name):
    folder, case = folder / "cases", cases.CASES[name]
    days = case.data(xr.load_dataset(folder / "days.nc"))
    alone, within = clcp.load(folder / f"{name}_model.nc"), clcp.load(folder / f"{name}.nc").model
    losses = [days.clcp.losses(case.task, model, lambdas=[0.3, 0.6]) for model in (alone, within)]
    assert losses[0].notnull().any()
    xr.testing.assert_equal(*losses)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_store_of_stations_and_leads_opens_whole_and_grows(folder, tmp_path):
    store = shutil.copytree(folder / "cases/stations.zarr", tmp_path / "stations.zarr")
    days = cases.stations(xr.load_dataset(folder / "cases/days.nc"))
    later = days.assign_coords(time=days.time + np.timedelta64(400, "D"))
    assert later.clcp.to_store(store).added == days.sizes["time"]
    stored = xr.open_zarr(store).transpose(*days.forecast.dims)
    for name in days:
        np.testing.assert_array_equal(stored[name], xr.concat([days, later], "time")[name])


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_store_and_a_calibration_take_more_days(folder, tmp_path):
    store = shutil.copytree(folder / "days.zarr", tmp_path / "days.zarr")
    days = xr.open_zarr(store).compute()
    later = days.assign_coords(
        {name: days[name] + np.timedelta64(2000, "D") for name in ("time", "valid_time")}
    )
    assert later.clcp.to_store(store).total == 4
    cal = clcp.load(folder / "updated.nc")
    assert (cal.update(later).lam != cal.lam).any()


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_saved_calibration_knows_the_hour_of_its_runs(folder):
    days = xr.open_zarr(folder / "days.zarr").drop_vars("valid_time")
    noon = days.assign_coords(time=days.time + np.timedelta64(12, "h"))
    with pytest.warns(clcp.ClcpWarning, match=r"12:00 UTC, but the calibration .* 00:00 UTC"):
        noon.clcp.predict(clcp.load(folder / "members.nc"))


def test_a_shaped_probability_says_so_in_what_is_issued():
    days = xr.open_zarr(VERSIONS[0] / "days.zarr")
    sets = days.clcp.predict(clcp.load(VERSIONS[0] / "unet.nc"))
    assert "not the chance of the event" in sets.probability.comment


def test_a_band_of_wind_from_version_1_keeps_its_least_spread():
    """The file is of synthetic wind at two stations, calibrated by bedfdc2."""
    cal = clcp.load(VERSIONS[0] / "wind.nc")
    speeds = xr.DataArray(np.full((1, 5, 2), 4.0), dims=("time", "number", "station"))
    calm = xr.Dataset({"forecast": speeds.assign_attrs(units="m s-1")})
    sets = calm.clcp.predict(cal)
    np.testing.assert_allclose(sets.upper, 4.00000421, rtol=0, atol=1e-8)  # as bedfdc2 gave
