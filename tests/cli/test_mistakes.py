"""A mistake gets its exit code and a remedy, and costs no file."""

import socket
from pathlib import Path

import dask
import pytest

import clcp_xr
from tests.cli.archive import CALIBRATE, INGEST, contents

pytestmark = pytest.mark.usefixtures("here")

RULE = "--alpha 0.2 --delta 0.2 --out new.nc"


def files():
    return {name: held for name, held in contents(".").items() if name.suffix != ".lock"}


@pytest.mark.parametrize(
    ("line", "code", "remedy"),
    [
        ("calibrat pairs.zarr", 2, "calibrate"),
        ("predict heat.nc pf.grib2", 2, "--out"),
        ("ingest --forecast cf.grib2 pf.grib2 --truth era5.nc --out s.zarr", 2, "in quotes"),
        (f"calibrate pairs.zarr {RULE}", 2, "exactly one of --above"),
        (f"calibrate pairs.zarr --band --above 300 {RULE}", 2, "exactly one of --above"),
        (f"calibrate pairs.zarr --above 300 --minimum 0 {RULE}", 2, "belongs to --band"),
        ("calibrate pairs.zarr --band --alpha 0,1 --out new.nc", 2, "--alpha"),
        ("verify heat.nc pairs.zarr --start 01/08/2020", 2, "2020-07-31"),
        ("verify heat.nc pairs.zarr --end 2020-02-30", 2, "no date"),
        ("verify heat.nc pairs.zarr --start 2021", 1, "to 2020-08-14"),
        ("calibrate pairs.zarr --band --alpha 0.1 --out new.nc", 1, "delta= is --delta"),
        ("calibrate pairs.zarr --band --alpha 0.1 --delta 0.01 --out new.nc", 1, "at least 99"),
        (f"calibrate pairs.zarr --above '35 m' {RULE}", 1, "35 m"),
        (f"calibrate pairs.zarr --above 35 {RULE}", 1, "degC"),
        (f"calibrate absent.zarr --band {RULE}", 1, "absent.zarr"),
        (f"calibrate pf.grib2 --band {RULE}", 1, "clcp ingest"),
        (f"calibrate era5.nc --band {RULE}", 1, "no variable 'forecast'"),
        ("fit pairs.zarr --band --model emos --epochs 3 --out new.nc", 1, "epochs"),
        ("predict era5.nc pf.grib2 --out new.nc", 1, "not a saved calibration"),
        ("predict heat.nc era5.nc --out new.nc", 1, "lead times"),
        ("predict heat.nc pf.grib2 --variable tp --out new.nc", 1, "mx2t6"),
        ("predict heat.nc '*.grib2' --start 2020-09-01 --out new.nc", 1, "No forecast began"),
        ("predict heat.nc pairs.zarr --out era5.nc/new.nc", 1, "writable"),
        ("predict heat.nc pairs.zarr --out zip://new.nc::a.zip", 1, "upload"),
        ("predict heat.nc pairs.zarr --out s3:/bucket/new.nc", 1, "two slashes"),
        ("predict heat.nc pairs.zarr --out s4://bucket/new.nc", 1, "how the URL starts"),
        ("demo --out memory://bucket/demo", 1, "on this machine"),
        ("predict heat.nc pairs.zarr --out heat.nc --overwrite", 1, "the input heat.nc"),
        ("predict heat.nc '*.grib2' --out pf.grib2 --overwrite", 1, "the input *.grib2"),
        ("verify heat.nc pairs.zarr --out pairs.zarr --overwrite", 1, "the input pairs.zarr"),
        (f"{INGEST} --out heat.nc", 1, "left alone"),
        ("ingest --forecast cf.grib2 --truth era5.nc --out pairs.zarr", 1, "do not fit"),
        (f"{INGEST} --out pairs.zarr", 1, "the input pairs.zarr"),
        (f"{INGEST.replace('12h 36h', '12 36')} --out new.zarr", 1, "'12h'"),
        ("update absent/heat.nc pairs.zarr", 1, "no file absent/heat.nc"),
        ("update heat.nc pairs.zarr --delay soon", 1, "'5D'"),
        (f"{CALIBRATE} --out heat.nc", 3, "--overwrite"),
        ("fit pairs.zarr --band --model emos --out heat.nc", 3, "--overwrite"),
        ("predict heat.nc pairs.zarr --out era5.nc", 3, "--overwrite"),
        ("verify heat.nc pairs.zarr --out era5.nc", 3, "--overwrite"),
        ("verify heat.nc pairs.zarr --scheduler absent.json", 4, "no scheduler file"),
    ],
)
def test_a_mistake(clcp, line, code, remedy):
    before = files()
    ran = clcp(f"{line} --json", code)
    assert (ran.json["ok"], ran.json["error"]["code"]) == (False, code)
    assert remedy in ran.json["error"]["message"]
    assert remedy in ran.err
    assert files() == before


def test_a_truncated_forecast_is_refused(clcp):
    Path("pf.grib2").write_bytes(Path("pf.grib2").read_bytes()[:-100])
    ran = clcp("predict heat.nc cf.grib2 pf.grib2 --out new.nc", code=1)
    assert "pf.grib2" in ran.err
    assert ran.out == ""


def test_a_scheduler_that_does_not_answer(clcp):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert address in clcp(f"verify heat.nc pairs.zarr --scheduler {address}", code=4).err


def test_our_own_fault_is_not_passed_off_as_the_users(clcp, monkeypatch):
    monkeypatch.setattr(clcp_xr.Calibration, "update", lambda *_, **__: 1 / 0)
    ran = clcp("update heat.nc pairs.zarr --json", code=70)
    assert ran.json["error"]["kind"] == "fault"
    assert "ZeroDivisionError" in ran.err
