import shutil
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest
import xarray as xr
from matplotlib import image

import clcp_xr as clcp
from clcp_xr import ClcpError
from clcp_xr.demo import workflow as demo

SMALL = {"summers": 2, "epochs": 2}
FILES = ["band.nc", "calibration.nc", "demo.png", "store.zarr", "warning.nc"]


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
    warning, band = (xr.load_dataset(out / name) for name in ("warning.nc", "band.nc"))
    store = xr.open_zarr(out / "store.zarr", consolidated=False)
    truth = store.truth.sel(time=warning.forecast_reference_time.values).values
    hot = truth > np.float32(308.15)
    events, missed = hot.sum((1, 2)), (hot & (warning.warning.values == 0)).sum((1, 2))
    outside = ((truth < band.lower.values) | (truth > band.upper.values)).mean((1, 2))
    failures = {"warning": (10 * missed > events)[events > 0], "band": outside > 0.1}
    rows = [line.split() for line in printed.splitlines() if line.startswith("  U-Net")]
    for (task, failed), row in zip(failures.items(), rows, strict=True):
        assert figures.exceedance.sel(task=task, model="U-Net") == pytest.approx(failed.mean())
        assert (row[4], row[8]) == (f"{failed.mean():.1%}", str(failed.size))
    assert "SYNTHETIC" in printed
    assert printed.isascii()


def test_the_saved_calibration_issues_the_saved_warning(run):
    warning = xr.load_dataset(run[0] / "warning.nc")
    store = xr.open_zarr(run[0] / "store.zarr", consolidated=False)
    days = store.sel(time=warning.forecast_reference_time.values)
    issued = days.clcp.predict(clcp.load(run[0] / "calibration.nc"))
    np.testing.assert_array_equal(issued.warning, warning.warning)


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
