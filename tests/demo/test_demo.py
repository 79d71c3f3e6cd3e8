import shutil
import sys
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib import image

import clcp_xr as clcp
from clcp_xr import ClcpError
from clcp_xr.demo import workflow as demo

SMALL = {"summers": 2, "epochs": 2}
FILES = ["band.nc", "calibration.nc", "demo.png", "promise.png", "store.zarr"]
FILES += ["warning.nc", "warning.tif", "warning.geojson", "warning.csv"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    (out / "notes.txt").write_text("mine")
    with redirect_stdout(StringIO()) as printed:
        figures = demo.run_demo(out, **SMALL)
    return out, figures, printed.getvalue()


@pytest.fixture
def again(run, tmp_path, monkeypatch):
    """A copy of the demo's folder. Further runs write other, tiny files, to save the training."""

    def quick(folder, summers, epochs):
        shutil.copytree(run[0] / "store.zarr", folder / "store.zarr")
        for name in set(FILES) - {"store.zarr"}:
            (folder / name).write_text(f"{name} of {summers} summers")
        return run[1]

    monkeypatch.setattr(demo, "_run", quick)
    return shutil.copytree(run[0], tmp_path / "again")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_writes_its_files_and_leaves_the_rest(run):
    out = run[0]
    assert {path.name for path in out.iterdir()} == {*FILES, "notes.txt", ".clcp-demo.json"}
    assert (out / "notes.txt").read_text() == "mine"
    assert image.imread(out / "demo.png").std() > 0.05
    for name in ("warning.nc", "band.nc"):
        assert xr.load_dataset(out / name).attrs["source"].startswith("synthetic")


def test_the_printed_figures_can_be_counted_from_the_files(run):
    out, figures, printed = run
    store = xr.open_zarr(out / "store.zarr", consolidated=False)
    test = store.clcp.split(demo._SHARES)[2].compute()
    issued = test.clcp.predict(clcp.load(out / "calibration.nc"))
    rows = figures.to_dataframe().query("task == 'warning' and model == 'U-Net'")
    assert len(rows) == 9
    for row in rows.itertuples():
        kelvin = {"yellow": 306.15, "orange": 308.15, "red": 310.15}[row.severity]
        hot = test.truth.sel(step=row.step).values > np.float32(kelvin)
        warned = issued.warning.sel(step=row.step, severity=row.severity).values == 1
        events, missed = hot.sum((1, 2)), (hot & ~warned).sum((1, 2))
        failed = (10 * missed > round(10 * row.alpha) * events)[events > 0]
        assert (row.exceedance, row.n) == (pytest.approx(failed.mean()), failed.size)
        section = printed.partition(f"which {row.severity} missed")[2].splitlines()
        words = next(line for line in section if f"day {row.step.days}, U-Net" in line).split()
        assert (words[6], words[10]) == (f"{failed.mean():.1%}", str(failed.size))
    assert "SYNTHETIC" in printed and '"auto"' in printed
    assert printed.isascii()


def test_every_file_holds_the_warning_that_the_saved_calibration_issues(run):
    warning = xr.load_dataset(run[0] / "warning.nc")
    store = xr.open_zarr(run[0] / "store.zarr", consolidated=False)
    today = store.sel(time=warning.time.values)
    levels = today.clcp.predict(clcp.load(run[0] / "calibration.nc")).warning_level.values
    assert levels.shape[0] == 3 and levels.max() > 0
    np.testing.assert_array_equal(warning.warning_level, levels)
    with rasterio.open(run[0] / "warning.tif") as file:
        np.testing.assert_array_equal(file.read([1, 2, 3]), levels)
    assert pd.read_csv(run[0] / "warning.csv").warning_level.max() == levels.max()


def test_without_the_extra_it_leaves_out_the_gis_files_and_says_so(run, again, monkeypatch, capsys):
    warning = xr.load_dataset(run[0] / "warning.nc")

    def plain(folder, summers, epochs):
        today = xr.open_zarr(run[0] / "store.zarr", consolidated=False).sel(
            time=[warning.time.values]
        )
        cal = clcp.load(run[0] / "calibration.nc")
        demo._deliver(today.clcp.predict(cal), today.clcp.verify(cal), folder)
        return run[1]

    monkeypatch.setattr(demo, "_run", plain)
    for name in ("rasterio", "shapely", "cartopy"):
        monkeypatch.setitem(sys.modules, name, None)
    demo.run_demo(again / "plain", **SMALL)
    made = {path.name for path in (again / "plain").glob("[!.]*")}
    assert made == {"demo.png", "promise.png", "warning.nc", "warning.csv"}
    assert "clcp_xr[geo]" in capsys.readouterr().out


def test_it_replaces_its_own_files_but_those_of_another_size_only_if_asked(again):
    demo.run_demo(again, **SMALL)
    with pytest.raises(ClcpError, match="another demo"):
        demo.run_demo(again, summers=3)
    assert (again / "band.nc").read_text() == "band.nc of 2 summers"
    demo.run_demo(again, summers=3, overwrite=True)
    assert (again / "band.nc").read_text() == "band.nc of 3 summers"


@pytest.mark.parametrize("name", ["warning.nc", "store.zarr/notes.txt", ".clcp-demo.json"])
def test_it_never_replaces_what_it_did_not_make(again, name):
    (again / name).write_text("mine")
    before = contents(again)
    with pytest.raises(ClcpError, match="not made by the demo"):
        demo.run_demo(again, overwrite=True, **SMALL)
    assert contents(again) == before


def test_an_interrupted_run_changes_nothing(again, monkeypatch):
    def interrupted(folder, summers, epochs):
        (folder / "warning.nc").write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(demo, "_run", interrupted)
    before = contents(again)
    with pytest.raises(KeyboardInterrupt):
        demo.run_demo(again, **SMALL)
    assert contents(again) == before


def test_bad_arguments_are_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ClcpError, match="Choose a folder"):
        demo.run_demo(tmp_path / "file")
    with pytest.raises(ClcpError, match="summers=0"):
        demo.run_demo(tmp_path, summers=0)
