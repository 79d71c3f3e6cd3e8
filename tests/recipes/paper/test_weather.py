import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from recipes.paper import methods, networks, records, weather
from recipes.paper.runs import RunFolder

TINY = networks.PROTOCOLS["tiny"]
THRESHOLD = "25 degC"


@pytest.fixture(scope="module")
def synthetic():
    return clcp.datasets.simulate(days=240, start="2007-03-01", members=3, shape=(8, 8)).load()


@pytest.fixture(scope="module")
def store(synthetic, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "tmax.zarr"
    synthetic.to_zarr(path, consolidated=False)
    return path


@pytest.fixture(scope="module")
def finished(store, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    weather.main(arguments(store, out))
    return out


def arguments(store, out):
    return ["--protocol", "tiny", "--tmax", str(store), "--above", THRESHOLD, "--out", str(out)]


def test_the_command_writes_tidy_results_and_six_figures(finished, synthetic):
    results = pd.read_csv(finished / "results.csv")
    keys = ["experiment", "model", "repeat", "alpha", "delta"]
    assert len(results) == len(results.drop_duplicates(keys)) == 2 * 2 * 2 * 4 * 4
    assert results.notna().all(axis=None)
    assert set(results.caveat) == {records.SYNTHETIC_NOTE}
    event_days = int((synthetic.truth > 298.15).any(["latitude", "longitude"]).sum())
    assert event_days < 240
    for experiment, days in {"HighTemp": event_days, "MaxTemp": 240}.items():
        rows = results[results.experiment == experiment]
        np.testing.assert_allclose(rows.n_calibration, 0.16 * days, atol=1)
        np.testing.assert_allclose(rows.n_test, 0.2 * days, atol=1)
    assert sorted(file.stem[-1] for file in finished.glob("figure*.png")) == list("345678")


def test_results_equal_calibrating_the_network_itself(finished, store):
    results = pd.read_csv(finished / "results.csv").query("model == 'U-Net' and repeat == 1")
    record = records.store(store, "tmax", THRESHOLD)
    for training in list(networks.trainings(record, TINY, RunFolder(finished)))[::2]:
        experiment = training.labels["experiment"]
        model = clcp.load(finished / "networks" / f"store-tmax_{experiment}_U-Net_0.nc").model
        calib, test = (training.days.sel(time=part.time) for part in list(training.splits())[1][1:])
        assert not np.intersect1d(calib.time, test.time).size
        grid = np.arange(101) / 100 if experiment == "HighTemp" else weather.BAND_GRID
        # This refuses any day that the network was trained on.
        calibration = calib.clcp.calibrate(training.task, model, alpha=0.2, delta=0.15, grid=grid)
        report = test.clcp.verify(calibration)
        row = results[results.experiment == experiment].query("alpha == 0.2 and delta == 0.15")
        assert row.lam.item() == pytest.approx(float(calibration.lam))
        assert row.exceedance.item() == pytest.approx(float(report.exceedance))
        assert row.mean_size.item() == pytest.approx(float(report.mean_size), rel=1e-5)


def test_resuming_trains_only_what_is_missing_and_changes_nothing(finished, store, tmp_path):
    out = shutil.copytree(finished, tmp_path / "out")
    for lost in [*out.glob("*/*MaxTemp_nDNN*"), *out.glob("steps/*HighTemp_U-Net*")]:
        lost.unlink()
    kept = {file: file.stat().st_mtime_ns for file in out.glob("*/*")}
    (out / "results.csv").unlink()
    weather.run(TINY, [records.store(store, "tmax", THRESHOLD)], out)
    assert (out / "results.csv").read_text() == (finished / "results.csv").read_text()
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


def test_other_settings_or_data_cannot_join_a_run(finished, store, synthetic):
    record = records.store(store, "tmax", THRESHOLD)
    warmer = synthetic.assign(forecast=synthetic.forecast + 1)
    for protocol, other, cause in [
        (replace(TINY, splits=3), record, "splits was 2"),
        (TINY, replace(record, threshold="26 degC"), "threshold was '25 degC'"),
        (TINY, replace(record, open=lambda: warmer), "sha256 was"),
    ]:
        with pytest.raises(clcp.ClcpError, match=cause):
            weather.run(protocol, [other], finished)


def test_the_methods_are_compared_on_the_networks_of_a_run(finished, store, tmp_path):
    out = shutil.copytree(finished, tmp_path / "out")
    trained = {file: file.stat().st_mtime_ns for file in out.glob("networks/*")}
    methods.main(arguments(store, out))
    assert trained == {file: file.stat().st_mtime_ns for file in out.glob("networks/*")}
    counts = pd.read_csv(out / "methods.csv").groupby(["experiment", "method"]).size().unstack()
    assert counts.shape == (2, 3)
    assert (counts.nunique(axis=1) == 1).all()
    assert (out / "methods.png").exists()
    assert "synthetic" in (out / "methods.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("least", [0.0312, 0.999, 1.0, 1.234, 57.3])
def test_the_band_grid_finds_what_the_papers_two_steps_find(least):
    passing = min(10.0**power for power in range(2, -7, -1) if 10.0**power >= least)
    second_step = np.linspace(passing, passing / 10, 100)
    expected = second_step[second_step >= least].min()
    assert weather.BAND_GRID[least <= weather.BAND_GRID].min() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "extra", "cause"),
    [
        (lambda ds: ds.rename(truth="t2m"), [], "not 'forecast' and 'truth'"),
        (lambda ds: xr.concat([ds, ds], "lead", data_vars="all"), [], "Select one lead time"),
        (lambda ds: ds, ["--above", "60 degC"], "No day has the event"),
        (lambda ds: ds, ["--below", "0 degC"], "--below sets the event of --tmin"),
        (lambda ds: ds, ["--tmax", "absent.zarr"], "Could not open absent.zarr"),
    ],
)
def test_bad_input_is_refused_in_words(synthetic, tmp_path, change, extra, cause):
    change(synthetic.isel(time=slice(9))).to_netcdf(tmp_path / "days.nc")
    with pytest.raises(SystemExit, match=cause):
        weather.main(["--tmax", str(tmp_path / "days.nc"), "--out", str(tmp_path / "out"), *extra])
