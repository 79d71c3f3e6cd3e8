"""A list of windows, from the readers to the written file. The weather is synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import clcp_xr as clcp
from clcp_xr.cli import main
from tests.compliance import assert_strict_cf

EDGES = [(12, 36), (36, 60), (60, 72)]
DAYS = [(f"{start}h", f"{end}h") for start, end in EDGES]
HOUR = np.timedelta64(1, "h")
GRID = {"latitude": [40.0, 41.0], "longitude": [10.0, 11.0]}
RISK = {"alpha": 0.2, "delta": 0.2}

random = np.random.default_rng(0)
HOURS = pd.date_range("2020-07-01", periods=24 * 16, freq="h")
LABELS = {"name": "t2m", "attrs": {"units": "K"}}
TRUTH = xr.DataArray(random.normal(303, 3, (len(HOURS), 2, 2)), {"time": HOURS, **GRID}, **LABELS)
STEPS = pd.to_timedelta([*range(3, 37, 3), *range(42, 85, 6)], "h")
RUNS = xr.DataArray(
    random.normal(303, 3, (12, 4, len(STEPS), 2, 2)),
    {"time": HOURS[: 24 * 12 : 24], "number": range(4), "step": STEPS, **GRID},
    **LABELS,
)


def opened(window, runs=RUNS, reduce="max"):
    return clcp.open_forecast(runs, window=window, reduce=reduce)


@pytest.fixture(scope="module")
def pairs():
    return clcp.pair(opened(DAYS[::-1]), TRUTH).compute()


@pytest.fixture(scope="module")
def calibration(pairs, tmp_path_factory):
    path = tmp_path_factory.mktemp("days") / "band.nc"
    pairs.clcp.calibrate(clcp.Band(), **RISK).save(path)
    return clcp.load(path)


def written(result, path):
    result.clcp.to_netcdf(path)
    assert_strict_cf(path)
    return xr.load_dataset(path, decode_timedelta=True)


def test_each_step_has_its_own_hours_in_a_store_that_grows(pairs, tmp_path):
    for runs in (RUNS[:5], RUNS[3:]):
        clcp.pair(opened(DAYS, runs), TRUTH).clcp.to_store(tmp_path / "days.zarr")
    stored = xr.open_zarr(tmp_path / "days.zarr", decode_timedelta=True)
    for start, end in EDGES:
        day, hours = stored.sel(step=end * HOUR), np.arange(start + 1, end + 1) * HOUR
        np.testing.assert_allclose(day.forecast, RUNS.reindex(step=hours).max("step"), 1e-6)
        expected = [TRUTH.sel(time=run + hours).max("time") for run in RUNS.time.values]
        np.testing.assert_allclose(day.truth, expected, 1e-6)
    other = clcp.pair(opened([("24h", "36h"), *DAYS[1:]]), TRUTH)
    with pytest.raises(clcp.ClcpError, match="the window"):
        other.clcp.to_store(tmp_path / "days.zarr")


def test_a_selected_step_pairs_as_its_own_window():
    second = clcp.pair(opened(DAYS).isel(step=1), TRUTH)
    xr.testing.assert_identical(second, clcp.pair(opened(DAYS[1]), TRUTH))


def test_a_file_gives_each_lead_its_bounds(pairs, calibration, tmp_path):
    file = written(pairs.isel(time=[-1]).clcp.predict(calibration), tmp_path / "all.nc")
    assert file.step.encoding["units"] == "hours"
    np.testing.assert_array_equal(file[file.step.bounds], EDGES)
    np.testing.assert_array_equal(file.valid_time.squeeze(), RUNS.time.values[-1] + file.step)


@pytest.mark.parametrize("way", ["alone", "selected before", "selected after"])
def test_day_two_is_dated_day_two(pairs, calibration, tmp_path, way):
    today = pairs.isel(time=[-1])
    if way == "alone":
        today = opened(DAYS[1], RUNS[-1:]).to_dataset(name="forecast")
    band = (today.isel(step=1) if way == "selected before" else today).clcp.predict(calibration)
    band = band.isel(step=1) if way == "selected after" else band
    assert band.lam.item() == calibration.lam[1].item()
    file = written(band, tmp_path / "day.nc")
    np.testing.assert_array_equal((file.time_bounds[0] - RUNS.time.values[-1]) / HOUR, EDGES[1])
    title = clcp.plot.band_map(band)
    words = " ".join([title.get_title("left"), *(text.get_text() for text in title.texts)])
    pyplot.close("all")
    assert "36–60 h" in words and "2020-07-14 12" in words


def test_days_joined_with_xarray_keep_their_own_windows():
    days = xr.concat(
        [clcp.pair(opened(day), TRUTH) for day in DAYS[:2]],
        "step",
        coords="different",
        compat="equals",
    )
    band = days.clcp.predict(days.clcp.calibrate(clcp.Band(), **RISK))
    assert band.window_start_hours == [12, 36]


@pytest.mark.parametrize(
    ("forecast", "cause"),
    [
        (lambda: opened([("24h", "36h"), DAYS[1]]), "24–36, 36–60 h, but"),
        (lambda: opened(DAYS, reduce="min"), "minimum"),
        (lambda: opened(DAYS, RUNS.sel(step=STEPS[STEPS.seconds % 21600 == 0])), "6 h apart"),
        (lambda: opened([("0h", "36h"), DAYS[0]]), "end together"),
    ],
)
def test_a_forecast_reduced_otherwise_is_refused(calibration, forecast, cause):
    with pytest.raises(clcp.ClcpError, match=cause):
        forecast().to_dataset(name="forecast").clcp.predict(calibration)


def test_the_command_reduces_new_files_over_the_same_windows(
    pairs, calibration, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    RUNS.to_netcdf("runs.nc")
    TRUTH.to_netcdf("truth.nc")
    windows = " ".join(f"--window {start} {end}" for start, end in DAYS)
    for line in (
        f"ingest --forecast runs.nc --truth truth.nc {windows} --reduce max --out days.zarr",
        "calibrate days.zarr --band --alpha 0.2 --delta 0.2 --out band.nc",
        "predict band.nc runs.nc --out out.nc",
    ):
        assert main(line.split()) == 0
    found = xr.load_dataset("out.nc").upper.transpose(..., "step", *GRID)
    np.testing.assert_allclose(found, pairs.clcp.predict(calibration).upper, 1e-6)
