"""The installed command, and the daily script, each in processes of their own."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import xarray as xr

import clcp_xr
from recipes import synthetic_files
from tests.cli.archive import (
    CALIBRATE,
    DAYS,
    GRID,
    INGEST_GRIB,
    MEMBERS,
    REPOSITORY,
    highest,
    observed,
    shell,
    threshold_by_hand,
)
from tests.compliance import assert_strict_cf


def test_from_grib_to_a_strict_cf_warning_and_through_an_update(here):
    shell("rm -r pairs.zarr heat.nc")
    assert json.loads(shell(f"clcp {INGEST_GRIB} --out pairs.zarr --json").stdout)["added"] == len(
        DAYS
    )
    pairs = xr.open_zarr("pairs.zarr")
    np.testing.assert_array_equal(pairs.truth, [observed(day) for day in DAYS])
    np.testing.assert_array_equal(pairs.forecast, [[highest(d, m) for m in MEMBERS] for d in DAYS])

    made = json.loads(shell(f"clcp {CALIBRATE} --out heat.nc --json").stdout)
    shell("clcp predict heat.nc tigge/*.grib2 --strict --out warning.nc")
    assert_strict_cf("warning.nc")
    issued = xr.load_dataset("warning.nc")
    threshold = threshold_by_hand(issued.probability.values[:31], DAYS[:31])
    assert made["rows"][0]["probability_threshold"] == threshold
    np.testing.assert_array_equal(issued.warning, issued.probability >= threshold)
    assert 0 < issued.warning.mean() < 1
    np.testing.assert_array_equal(issued.time, DAYS + pd.Timedelta("36h"))

    expected = clcp_xr.load("heat.nc").update(pairs.sel(time="2020-08"), delay="5D")
    updated = json.loads(shell("clcp update heat.nc pairs.zarr --delay 5D --json").stdout)
    assert (updated["added"], updated["updated_through"]) == (14, "2020-08-14")
    assert clcp_xr.load("heat.nc").lam == expected.lam != made["rows"][0]["lam"]

    shell("clcp predict heat.nc *.grib2 --start 2020-08-14 --out warning.nc --overwrite")
    assert_strict_cf("warning.nc")
    after = xr.load_dataset("warning.nc")
    assert after.attrs["promise_kind"] == "long_run"
    np.testing.assert_array_equal(
        after.warning, after.probability >= expected.probability_threshold.item()
    )


def test_the_daily_script_waits_for_a_whole_forecast_and_learns_from_late_truth(here):
    for day in DAYS[-8:]:
        folder = here / "forecasts" / f"{day:%Y-%m-%dT%H}"
        folder.mkdir(parents=True)
        synthetic_files.write_tigge(folder / "pf.grib2", [day], MEMBERS[1:], **GRID)
        if day != DAYS[-1]:
            synthetic_files.write_tigge(folder / "cf.grib2", [day], MEMBERS[:1], **GRID)
    (here / "truth").mkdir()
    xr.load_dataset("era5.nc").sel(valid_time=slice("2020-08-09")).to_netcdf("truth/era5.nc")
    (here / "heat.nc").rename("heat_00.nc")
    daily = f"WINDOWS='--window 12h 36h' '{REPOSITORY}/recipes/daily_run.sh' 2020-08-14"

    assert "has 6 members" in shell(daily, code=1).stderr
    assert not (here / "warnings/2020-08-14T00.nc").exists()

    synthetic_files.write_tigge(folder / "cf.grib2", DAYS[-1:], MEMBERS[:1], **GRID)
    first, pairs = clcp_xr.load("heat_00.nc"), xr.open_zarr("pairs.zarr")
    shell(daily)
    np.testing.assert_array_equal(
        xr.load_dataset("warnings/2020-08-14T00.nc").warning,
        pairs.isel(time=[-1]).clcp.predict(first).warning,
    )
    # The forecast of the 8th is the last whose window ends on the 9th.
    expected = first.update(pairs.sel(time=slice("2020-08-07", "2020-08-08")), delay="6D")
    assert repr(clcp_xr.load("heat_00.nc")) == repr(expected)
    assert "through 2020-08-08" in repr(expected)


def test_help_imports_nothing_heavy():
    script = "import sys; from clcp_xr.cli import main; main(['fit', '-h']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "clcp_xr.cli.ingest" in loaded
    assert not loaded & {"numpy", "pandas", "xarray", "dask", "distributed", "torch", "rich"}


def test_python_dash_m_is_the_command():
    done = shell(f"'{sys.executable}' -m clcp_xr --version")
    assert done.stdout == f"clcp {clcp_xr.__version__}\n"
