"""Each command gives what the library gives, and says so in text or in JSON."""

import logging
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr

import clcp_xr
from clcp_xr.cli.app import app
from clcp_xr.demo import workflow as demo
from clcp_xr.execution import progress
from tests.cli.archive import (
    CALIBRATE,
    DAYS,
    INGEST,
    REPOSITORY,
    contents,
    observed,
    words,
)

pytestmark = pytest.mark.usefixtures("here")

COMMANDS = typer.main.get_command(app).commands
HEAT = clcp_xr.Mask(above="35 degC")


@pytest.fixture
def pairs(here):
    return xr.open_zarr("pairs.zarr", chunks=None).load()


@pytest.mark.parametrize(
    ("flags", "task", "keywords"),
    [
        ("--band --minimum '0 K' --delta 0.1", clcp_xr.Band(minimum="0 K"), {"delta": 0.1}),
        ("--below 309 --control mean", clcp_xr.Mask(below=309), {"control": "mean"}),
        (
            "--above '35 degC' --delta 0.3 --weights area --confidence 0.8",
            HEAT,
            {"delta": 0.3, "weights": "area", "confidence": 0.8},
        ),
        (
            "--band --delta 0.05 --delta 0.2 --by time.month --small-groups unknown",
            clcp_xr.Band(),
            {"delta": [0.05, 0.2], "by": "time.month", "small_groups": "unknown"},
        ),
    ],
)
def test_calibrate_passes_its_flags_on(clcp, pairs, flags, task, keywords):
    said = clcp(f"calibrate pairs.zarr --alpha 0.2 {flags} --out made.nc --json").json
    expected = pairs.clcp.calibrate(task, alpha=0.2, **keywords)
    assert repr(clcp_xr.load("made.nc")) == repr(expected)
    assert len(said["rows"]) == expected.lam.size
    for row in said["rows"]:
        lam = expected.lam.sel({dim: row[dim] for dim in expected.lam.dims}).item()
        assert row["lam"] == (None if np.isnan(lam) else lam)


def test_a_map_of_thresholds(clcp, pairs):
    usual = pairs.truth.median("time", keep_attrs=True)
    usual.to_netcdf("usual.nc")
    clcp("calibrate pairs.zarr --above usual.nc --alpha 0.2 --delta 0.2 --out made.nc")
    expected = pairs.clcp.calibrate(clcp_xr.Mask(above=usual), alpha=0.2, delta=0.2)
    assert clcp_xr.load("made.nc").lam == expected.lam


def test_a_fitted_model_brings_its_task_and_remembers_its_days(clcp, pairs):
    clcp("fit pairs.zarr --end 2020-07-25 --band --model emos --out emos.nc")
    assert clcp("info emos.nc --json").json["training_end"] == "2020-07-25"
    line = "calibrate pairs.zarr --model emos.nc --alpha 0.2 --delta 0.2 --out band.nc"
    assert "--start and --end" in clcp(line, code=1).err
    assert "clcp calibrate" in clcp("predict emos.nc pairs.zarr --out w.nc", code=1).err

    clcp(f"{line} --start 2020-07-26")
    model = pairs.isel(time=slice(25)).clcp.fit(clcp_xr.Band(), "emos")
    later = pairs.isel(time=slice(25, None))
    expected = later.clcp.calibrate(clcp_xr.Band(), model, alpha=0.2, delta=0.2)
    clcp("predict band.nc cf.grib2 pf.grib2 --out bands.nc")
    np.testing.assert_allclose(
        xr.load_dataset("bands.nc").upper, pairs.clcp.predict(expected).upper[-2:]
    )


def test_a_region_is_cut_alike_by_ingest_and_predict(clcp):
    region = "--latitude 40 41.5 --longitude -251 -250"
    clcp(f"{INGEST} {region} --out small.zarr")
    truth = xr.open_zarr("small.zarr").truth.sortby("latitude", ascending=False)
    np.testing.assert_array_equal(truth[0], observed(DAYS[0])[1:5, :3])
    clcp("calibrate small.zarr --band --alpha 0.2 --delta 0.2 --out small.nc")
    clcp("predict small.nc '*.grib2' --out w.nc", code=1)
    assert clcp(f"predict small.nc '*.grib2' {region} --out w.nc --json").json["cells"] == 2 * 12


def test_ingest_adds_late_truth_and_a_rerun_changes_nothing(clcp, pairs):
    xr.load_dataset("era5.nc").sel(valid_time=slice("2020-07-03", None)).to_netcdf("most.nc")
    first = clcp(f"{INGEST.replace('era5.nc', 'most.nc')} --out new.zarr --json").json
    assert first["dropped"] == ["2020-07-01 00:00", "2020-07-02 00:00"]
    assert "Dropped 2 of 45" in first["warnings"][0]
    assert clcp(f"{INGEST} --out new.zarr --json").json["added"] == 2

    stored = contents("new.zarr")
    assert clcp(f"{INGEST} --out new.zarr --json").json["added"] == 0
    assert contents("new.zarr") == stored
    # The two late days are now at the store's end, and --end must find them.
    clcp(f"{CALIBRATE.replace('pairs', 'new')} --out again.nc")
    assert repr(clcp_xr.load("again.nc")) == repr(clcp_xr.load("heat.nc"))


def test_verify(clcp, pairs):
    ran = clcp("verify heat.nc pairs.zarr --start 2020-08 --by time.dayofweek --out v.nc --json")
    clcp("predict heat.nc pairs.zarr --start 2020-08 --out w.nc")
    hot = np.array([observed(day) > 308.15 for day in DAYS[31:]])
    missed = (hot & (xr.load_dataset("w.nc").warning.values == 0)).sum((1, 2))
    exceeded = (5 * missed > hot.sum((1, 2)))[hot.any((1, 2))]
    (row,) = ran.json["rows"]
    assert (row["n"], row["exceedance"]) == (len(exceeded), pytest.approx(exceeded.mean()))
    assert sum(group["n"] for group in ran.json["groups"]) == len(exceeded)
    assert xr.load_dataset("v.nc").exceeded.sum() == exceeded.sum() > 0

    replayed = clcp("verify heat.nc pairs.zarr --start 2020-08 --online --delay 1D --out r.nc")
    august = pairs.sel(time="2020-08")
    expected = august.clcp.verify(clcp_xr.load("heat.nc"), online=True, delay="1D")
    np.testing.assert_array_equal(xr.load_dataset("r.nc").lam, expected.lam)
    assert re.search(rf"exceedance +{expected.exceedance.item():.6g}\n", replayed.out)


def test_an_update_with_no_new_day_leaves_the_file_alone(clcp):
    clcp("update heat.nc pairs.zarr --delay 5D")
    before = Path("heat.nc").stat()
    again = clcp("update heat.nc pairs.zarr --json").json
    assert (again["added"], again["changed"], again["updated_days"]) == (0, False, 14)
    assert Path("heat.nc").stat().st_mtime_ns == before.st_mtime_ns


def test_predict_counts_unknown_cells_apart_from_quiet_ones(clcp, pairs):
    pairs["forecast"][0, :, :2] = np.nan
    pairs.to_netcdf("holed.nc")
    said = clcp("predict heat.nc holed.nc --out w.nc --json").json
    expected = pairs.clcp.predict(clcp_xr.load("heat.nc")).warning
    assert (said["cells"], said["unknown"], said["warned"]) == (45 * 42, 14, expected.sum())


def test_missing_members_warn_unless_strict(clcp):
    assert "6 members" in clcp("predict heat.nc pf.grib2 --out w.nc --json").json["warnings"][0]
    assert "6 members" in clcp("predict heat.nc pf.grib2 --strict --out s.nc", code=1).err
    assert not Path("s.nc").exists()


def test_calibrations_made_in_python(clcp, pairs):
    own = pairs.rename(latitude="lat", longitude="lon")
    own["p"] = (own.forecast - 300).mean("number").clip(0, 20) / 20
    own.to_netcdf("own.nc")
    for model in (None, clcp_xr.Given(probability="p")):
        calibration = own.clcp.calibrate(HEAT, model, alpha=0.2, delta=0.2)
        calibration.save("own_heat.nc")
        clcp("predict own_heat.nc own.nc --out w.nc --overwrite")
        expected = own.clcp.predict(calibration).warning
        np.testing.assert_array_equal(xr.load_dataset("w.nc").warning, expected)


def test_info(clcp):
    store = clcp("info pairs.zarr --json").json
    assert store["sizes"] == {"time": 45, "number": 7, "latitude": 6, "longitude": 7}
    assert (store["start"], store["end"]) == ("2020-07-01T00:00:00", "2020-08-14T00:00:00")
    assert (
        repr(clcp_xr.load("heat.nc")).removeprefix("<clcp Calibration>\n")
        in clcp("info heat.nc").out
    )


def test_text_from_a_file_stays_text(clcp, pairs):
    comment = "[bold]synthetic[/] \x1b[2J 北京"
    pairs.assign_attrs(comment=comment, limit=np.nan).to_netcdf("[red].nc")
    assert r"[bold]synthetic[/] \x1b[2J 北京" in clcp("info [red].nc").out
    assert clcp("info [red].nc --json").json["attributes"]["comment"] == comment
    assert "[/alpha=1]" in clcp("info [/alpha=1]", code=1).err


def test_off_a_terminal_progress_is_plain_log_lines(clcp, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    lines = clcp(f"{CALIBRATE} --out a.nc").err.splitlines()
    assert lines and all(re.fullmatch(r"[\d-]+T[\d:]+Z info: [\w ]+: \d+%", one) for one in lines)
    assert clcp(f"{CALIBRATE} --out b.nc --quiet")[1:] == ("", "")
    assert not logging.getLogger("clcp_xr").handlers


def test_on_a_terminal_progress_is_a_bar_beside_the_json(clcp, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    ran = clcp(f"{CALIBRATE} --out a.nc --json")
    assert "━" in ran.err
    assert ran.json["ok"]


def test_demo_keeps_its_chatter_out_of_the_json(clcp, monkeypatch):
    monkeypatch.setattr(demo, "run_demo", partial(demo.run_demo, summers=5, epochs=2))
    ran = clcp("demo --out demo --json")
    assert {row["task"] for row in ran.json["rows"]} == {"warning", "band"}
    assert "synthetic" in ran.err.lower()
    assert Path("demo/warning.nc").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_parse(clcp, name):
    text = clcp(f"{name} --help").out.replace("\\\n", "")
    examples = re.findall(rf"^ +clcp {name} (.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, words(example))


def test_the_reference_has_every_flag_and_no_other():
    page = (REPOSITORY / "docs/reference/command.md").read_text(encoding="utf-8")
    flags = {
        flag
        for c in COMMANDS.values()
        for p in c.params
        for flag in (*p.opts, *p.secondary_opts)
        if "--" in flag
    }
    assert set(re.findall(r"--[a-z][a-z-]*", page)) == flags | {"--help", "--version"}


def test_fit_says_what_auto_tried_and_info_says_it_again(clcp, pairs):
    pairs.stack(station=["latitude", "longitude"]).reset_index("station").to_netcdf("stations.nc")
    said = clcp("fit stations.nc --model auto --band --alpha 0.2 --out auto.nc --json").json
    model = xr.load_dataset("stations.nc").clcp.fit(clcp_xr.Band(), "auto", alpha=0.2)
    assert said["choice"]["tried"] == model.choice.tried
    assert str(model.choice) in clcp("info auto.nc").out
    clcp("fit pairs.zarr --model emos --band --shaping --neighbourhood --out shaped.nc")
    assert re.search("with neighbourhood.*shaped", repr(clcp_xr.load("shaped.nc")))
