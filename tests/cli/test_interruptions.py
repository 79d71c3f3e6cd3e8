"""Kills, failing writes and runs that overlap."""

import signal
from pathlib import Path

import pytest
import xarray as xr

import clcp_xr
from tests.cli.archive import INGEST, contents, drafts
from tests.cli.mishaps import (
    Run,
    dies_at,
    disk_fills_at,
    pauses_before_renaming,
    signalled_before_renaming,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("here")

PREDICT = "predict heat.nc pairs.zarr --overwrite --out"
UPDATE = "update heat.nc pairs.zarr"
PART_OF_A_FILE = 14_000
"""Bytes: more than any metadata or log here, and less than a NetCDF file or the largest chunk."""


def mishaps(last_step):
    """Each with its exit code, and whether the process gets to clean up."""
    cases = {
        "killed inside a write": ((dies_at, PART_OF_A_FILE), -signal.SIGXFSZ, False),
        "killed at the end": ((signalled_before_renaming, last_step, signal.SIGKILL), -9, False),
        "terminated": ((signalled_before_renaming, last_step, signal.SIGTERM), 143, True),
        "disk full": ((disk_fills_at, PART_OF_A_FILE), 1, True),
    }
    return pytest.mark.parametrize(("mishap", "code", "tidy"), cases.values(), ids=list(cases))


def suffer(line, mishap, code, tidy):
    run = Run(line, "log", *mishap)
    assert run.code() == code, run.said
    assert "Traceback" not in run.said
    assert bool(drafts()) != tidy


def opened(path):
    ds = xr.open_zarr(path, consolidated=False) if path.endswith("zarr") else xr.open_dataset(path)
    with ds:
        return ds.load()


@pytest.mark.parametrize("out", ["warning.nc", "warning.zarr"])
@mishaps("warning.*")
def test_predict_keeps_the_earlier_warning(clcp, out, mishap, code, tidy):
    clcp(f"{PREDICT} {out} --end 2020-07-02")
    earlier = contents(out)
    if out.endswith("zarr") and mishap[0] is signalled_before_renaming:
        mishap = (mishap[0], "*.previous", mishap[2])  # a store's last step starts there
    suffer(f"{PREDICT} {out}", mishap, code, tidy)
    assert contents(out) == earlier

    clcp(f"{PREDICT} {out}")
    clcp(f"{PREDICT} undisturbed.nc")
    assert opened(out).warning.equals(opened("undisturbed.nc").warning)
    assert not drafts()


def test_a_first_warning_is_absent_after_a_kill_and_needs_no_overwrite(clcp):
    line = "predict heat.nc pairs.zarr --out warning.nc"
    suffer(line, (dies_at, PART_OF_A_FILE), -signal.SIGXFSZ, tidy=False)
    assert not Path("warning.nc").exists()
    clcp(line)
    assert opened("warning.nc").sizes["time"] == 45


def test_a_store_that_had_stepped_aside_is_put_back(clcp):
    clcp(f"{PREDICT} warning.zarr --end 2020-07-02")
    earlier = contents("warning.zarr")
    mishap = (signalled_before_renaming, "warning.zarr", signal.SIGKILL)
    suffer(f"{PREDICT} warning.zarr", mishap, -9, tidy=False)
    clcp("predict heat.nc pairs.zarr --out warning.zarr", code=3)
    assert contents("warning.zarr") == earlier
    assert not drafts()


@mishaps("heat.nc")
def test_update_keeps_the_earlier_calibration(clcp, mishap, code, tidy):
    clcp(f"{UPDATE} --end 2020-08-04")
    earlier = contents("heat.nc")
    expected = clcp_xr.load("heat.nc").update(xr.open_zarr("pairs.zarr"))
    suffer(UPDATE, mishap, code, tidy)
    assert contents("heat.nc") == earlier

    rerun = clcp(f"{UPDATE} --json")
    assert (rerun.json["added"], rerun.json["rows"][0]["lam"]) == (10, expected.lam.item())
    assert "Waiting" not in rerun.err
    assert not drafts()


@mishaps("new.zarr")
def test_a_first_ingest_shows_no_store_until_it_is_whole(clcp, mishap, code, tidy):
    # Its draft stays whatever the cause, as the next run goes on from there.
    suffer(f"{INGEST} --out new.zarr", mishap, code, tidy=False)
    assert not Path("new.zarr").exists()
    clcp(f"{INGEST} --out new.zarr")
    assert opened("new.zarr").equals(opened("pairs.zarr"))
    assert not drafts()


@mishaps("grown.zarr/zarr.json")
def test_a_later_ingest_keeps_the_earlier_days(clcp, mishap, code, tidy):
    xr.load_dataset("era5.nc").sel(valid_time=slice("2020-07-10")).to_netcdf("early.nc")
    clcp(f"{INGEST.replace('era5.nc', 'early.nc')} --out grown.zarr")
    earlier = opened("grown.zarr")
    run = Run(f"{INGEST} --out grown.zarr", "log", *mishap)
    assert run.code() == code, run.said
    assert opened("grown.zarr").identical(earlier)
    assert xr.open_zarr("grown.zarr").equals(earlier)

    assert clcp(f"{INGEST} --out grown.zarr --json").json["added"] == 45 - 9
    assert opened("grown.zarr").equals(opened("pairs.zarr"))
    assert not drafts()


def overlapping(first, second, name):
    """The first is about to put its file in place; the second is waiting, or has slipped past."""
    first = Run(first, "first.log", pauses_before_renaming, name)
    wait_until(lambda: Path("paused").exists() or not first.process.is_alive())
    second = Run(second, "second.log")
    wait_until(lambda: "Waiting" in second.said or not second.process.is_alive())
    return first, second


def test_two_updates_at_once_lose_no_day(clcp):
    expected = clcp_xr.load("heat.nc").update(xr.open_zarr("pairs.zarr"))
    Path("link.nc").symlink_to("heat.nc")
    first, second = overlapping(
        f"{UPDATE} --end 2020-08-07", "update link.nc pairs.zarr --start 2020-08-08", "heat.nc"
    )
    Path("paused").unlink()
    assert (first.code(), second.code()) == (0, 0)
    now = clcp("info heat.nc --json").json
    assert (now["updated_days"], now["rows"][0]["lam"]) == (14, expected.lam.item())


def test_an_update_goes_on_when_the_one_it_waits_for_is_killed(clcp):
    first, second = overlapping(UPDATE, f"{UPDATE} --start 2020-08-08", "heat.nc")
    first.process.kill()
    assert (first.code(), second.code()) == (-9, 0)
    assert clcp("info heat.nc --json").json["updated_days"] == 7
    assert not drafts()


def test_of_two_predictions_at_once_the_second_overwrites_nothing():
    line = "predict heat.nc pairs.zarr --out warning.nc"
    first, second = overlapping(f"{line} --end 2020-07-02", line, "warning.nc")
    Path("paused").unlink()
    assert (first.code(), second.code()) == (0, 3)
    assert opened("warning.nc").sizes["time"] == 2
