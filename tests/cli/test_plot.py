"""`clcp plot` draws every kind of saved result, and says which part of it."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import clcp_xr
from clcp_xr.plot import saved
from tests.plot.test_maps import all_text


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Synthetic results of each kind, for two runs and two lead days."""
    folder = tmp_path_factory.mktemp("results")
    ds = clcp_xr.datasets.simulate(
        start="2007-06-01", days=44, members=5, shape=(4, 4), lead_days=2
    )
    ds = ds.compute()
    past, new = ds.isel(time=slice(42)), ds.isel(time=slice(42, None))
    ds.to_netcdf(folder / "pairs.nc")
    tasks = {
        "levels": clcp_xr.Mask(above={"yellow": "31 degC", "red": "33 degC"}),
        "inner": clcp_xr.InnerMask(above="31 degC"),
        "band": clcp_xr.Band(),
    }
    for name, task in tasks.items():
        cal = past.clcp.calibrate(task, alpha=0.3, delta=0.3)
        new.clcp.predict(cal).clcp.to_netcdf(folder / f"{name}.nc")
    cal.save(folder / "calibration.nc")
    new.clcp.predict(cal).clcp.to_zarr(folder / "band.zarr")
    new.clcp.verify(cal).clcp.to_netcdf(folder / "report.nc")

    hot = new.truth.isel(step=0, drop=True) > 305
    classes = xr.concat([~hot, hot], xr.DataArray(["mild", "hot"], dims="label")) * 0.8 + 0.1
    labelled = xr.Dataset({"p": classes, "truth": xr.where(hot, "hot", "mild")})
    cal = labelled.clcp.calibrate(
        clcp_xr.Labels(dim="label"), clcp_xr.Given(probability="p"), alpha=0, delta=0.5
    )
    labelled.clcp.predict(cal).clcp.to_netcdf(folder / "labels.nc")
    return folder


@pytest.fixture
def words(results, tmp_path, monkeypatch):
    """All the text of each figure that is written."""
    for file in results.iterdir():
        (tmp_path / file.name).symlink_to(file)
    monkeypatch.chdir(tmp_path)
    seen, write = [], saved.write

    def noted(figure, *args, **options):
        seen.append(all_text(figure))
        write(figure, *args, **options)

    monkeypatch.setattr(saved, "write", noted)
    return seen


@pytest.mark.parametrize(
    ("line", "shown", "not_shown"),
    [
        ("levels.nc --inner inner.nc", "Run of 2007-07-14|Red: above 33|Nearly sure", "Miss"),
        (
            "levels.nc --truth pairs.nc --select time=2007-07-13 --select step=60h",
            "Sat 14 Jul 12:00 – Sun 15 Jul 12:00 UTC|Red level|false alarm",
            "12–36",
        ),
        ("levels.nc --select severity=red --show probability", "probability (%)", "Yellow level"),
        ("band.zarr --show upper --units degC", "Upper edge of the band (°C)", "Width"),
        (
            "band.nc --select latitude=42 --select longitude=109 --select step=36",
            "Median",
            "Width",
        ),
        ("labels.nc", "Label hot|In the set", "Warning"),
        ("report.nc", "Promised against observed|lead 60 h", "over time"),
    ],
)
def test_each_kind_of_result_is_drawn(clcp, words, line, shown, not_shown):
    clcp(f"plot {line} --out a.png --dpi 30" + " --coasts none" * line.startswith("l"))
    assert [part for part in shown.split("|") if part not in words[0]] == []
    assert not_shown not in words[0]
    assert np.std(Image.open("a.png").convert("L")) > 5


def test_the_suffix_chooses_the_format_and_nothing_is_replaced_unasked(clcp, words):
    starts = {"a.pdf": b"%PDF", "a.svg": b"<?xml", "a.JPG": b"\xff\xd8", "a.00z": b"\x89PNG"}
    line = "plot inner.nc --coasts none --dpi 30 --json " + " ".join(
        f"--out {name}" for name in starts
    )
    assert "run of 2007-07-14" in clcp(line).json["drawn"].lower()
    assert all(Path(name).read_bytes().startswith(start) for name, start in starts.items())
    clcp(line, code=3)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("levels.nc --out a.tif", 1, "GeoTIFF"),
        ("calibration.nc --out a.png", 1, "no result"),
        ("pairs.nc --out a.png", 1, "no result"),
        ("levels.nc --out a.png --select time=2007-07-1", 1, "no time 2007-07-1"),
        ("levels.nc --out a.png --select colour=red", 1, "no 'colour'"),
        ("levels.nc --out a.png --select step=36h --select step=60h", 2, "once"),
        ("report.nc --out a.png --show exceedance", 1, "--select"),
        ("report.nc --out a.png --truth pairs.nc", 1, "takes no truth"),
    ],
)
def test_mistakes_are_refused_and_leave_no_file(clcp, words, line, code, message):
    assert message in clcp(f"plot {line}", code=code).err
    assert not list(Path().glob("a.*"))
