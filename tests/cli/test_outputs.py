"""--out in every command, and flags that are repeated."""

import json
from pathlib import Path

import pandas as pd
import pytest
import rasterio
import typer
import xarray as xr

from clcp_xr import ClcpWarning
from clcp_xr.cli.app import app
from tests.cli.archive import CALIBRATE, INGEST_GRIB
from tests.io.writers import results

PREDICT = "predict heat.nc pairs.zarr"


def test_each_out_has_the_format_of_its_name(clcp, here):
    names = ["w.TIF", "w.geojson", "w.csv", "w.parquet", "w.zarr", "w.2020070100"]
    ran = clcp(f"{PREDICT} --json " + " ".join(f"--out {name}" for name in names)).json
    alone = clcp(f"{PREDICT} --json --out w.nc").json
    assert ran == alone | {"out": names[0], "outputs": names} and alone["warned"] > 0
    with rasterio.open("w.TIF") as file:
        in_raster = (file.read()[: file.count // 2] == 1).sum()
    features = json.loads(Path("w.geojson").read_text())["features"]
    assert {
        in_raster,
        sum(feature["properties"]["cells"] for feature in features),
        pd.read_csv("w.csv").warning.sum(),
        pd.read_parquet("w.parquet").warning.sum(),
        xr.load_dataset("w.zarr", consolidated=False).warning.sum().item(),
        xr.load_dataset(names[-1], engine="netcdf4").warning.sum().item(),
    } == {alone["warned"]}


def test_a_report_is_written_as_a_table(clcp, here):
    clcp("verify heat.nc pairs.zarr --out r.csv --out r.nc")
    assert list(pd.read_csv("r.csv")["size"]) == pytest.approx(
        xr.load_dataset("r.nc")["size"].values
    )


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (PREDICT, "w.png"),
        (f"{PREDICT} --out w.nc", "w.xlsx"),
        ("verify heat.nc pairs.zarr", "r.tif"),
        (CALIBRATE, "c.zarr"),
        ("fit pairs.zarr --model emos", "m.pt"),
        (INGEST_GRIB, "p.nc"),
        ("demo", "d.pdf"),
    ],
)
def test_the_name_of_another_format_is_refused_before_any_work(clcp, here, line, name):
    before = set(here.iterdir())
    assert f"{name} is named as" in clcp(f"{line} --out {name}", 1).err
    assert set(here.iterdir()) == before


def test_one_output_that_fails_leaves_none(clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = results.pairs(results.STATIONS)
    ds.to_netcdf("pairs.nc")
    ds.clcp.calibrate(results.HEAT, alpha=0.2, delta=0.2).save("heat.nc")
    Path("old.csv").write_text("yesterday")
    line = "predict heat.nc pairs.nc --out w.nc --out old.csv"
    assert "old.csv exists" in clcp(line, 3).err
    assert "stations" in clcp(f"{line} --out w.tif --overwrite", 1).err
    left = {path.name for path in tmp_path.iterdir() if path.suffix != ".lock"}
    assert left == {"pairs.nc", "heat.nc", "old.csv"} and Path("old.csv").read_text() == "yesterday"


def test_no_flag_of_any_command_drops_a_value_in_silence():
    tried = 0
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            if option.param_type_name == "option" and not (option.multiple or option.is_flag):
                flag, count = option.opts[0], option.nargs
                line = f"{flag} {'1 ' * count} {flag} {'2 ' * count}".split()
                with pytest.warns(ClcpWarning, match=f"{flag} takes one value"):
                    command.make_context(name, line, resilient_parsing=True)
                tried += 1
    assert tried > 40


def test_the_last_value_still_counts(clcp, here):
    ran = clcp("verify heat.nc pairs.zarr --start 2020-07 --start 2020-08 --json")
    assert ran.json["rows"] == clcp("verify heat.nc pairs.zarr --start 2020-08 --json").json["rows"]
    assert "Only the last is used" in ran.json["warnings"][0]


def test_the_same_value_twice_loses_nothing(clcp, here):
    ran = clcp(f"{PREDICT} --start 2020 --start=2020 --out w.nc --out ./w.nc --json --json")
    assert ran.json["out"] == "w.nc"


def test_an_absent_station_is_issued_as_unknown(clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = results.pairs(xr.Dataset({"station": ["Gabes", "Sfax", "Tunis"]}))
    ds.clcp.calibrate(results.HEAT, alpha=0.2, delta=0.2, by="station").save("heat.nc")
    ds[["forecast"]].isel(time=[-1]).drop_sel(station="Sfax").to_netcdf("today.nc")
    assert "Sfax" in clcp("predict heat.nc today.nc --out w.csv").err
    unknown = pd.read_csv("w.csv", index_col="station").warning.isna()
    assert unknown.to_dict() == {"Gabes": False, "Sfax": True, "Tunis": False}
