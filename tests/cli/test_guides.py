"""The guides to operations work as written, in an empty folder."""

import re

import numpy as np
import xarray as xr

import clcp_xr
from tests.cli.archive import REPOSITORY, shell
from tests.compliance import assert_strict_cf


def blocks(guide, language):
    """Each block of code, and whether it is meant to be run."""
    page = (REPOSITORY / "docs/guides" / guide).read_text(encoding="utf-8")
    found = re.findall(rf"(<!-- not run.*\n)?```{language}\n((?s:.*?))```", page)
    return [(code, not excuse) for excuse, code in found]


def script(guide):
    return "".join(code for code, runs in blocks(guide, "sh") if runs)


def test_daily_operations(tmp_path):
    said = shell(script("operations.md"), tmp_path).stdout
    recipe = REPOSITORY / "recipes/daily_run.sh"
    assert (tmp_path / "daily_run.sh").read_text() == recipe.read_text()
    assert_strict_cf(tmp_path / "warnings/2024-08-30T12.nc")
    issued = xr.load_dataset(tmp_path / "warnings/2024-08-30T12.nc")
    assert issued.warning_level.any() and issued.sizes["severity"] == 3
    ends = np.array(["2024-09-01", "2024-09-02", "2024-09-03"], "M8[ns]")
    np.testing.assert_array_equal(np.ravel(issued.valid_time), ends)
    # The last run whose first day has truth.
    assert "through 2024-08-24T12" in repr(clcp_xr.load(tmp_path / "heat_12.nc"))
    assert "exceedance_lower" in said


def test_cluster(tmp_path):
    (tmp_path / "batch.py").write_text(blocks("cluster.md", "python")[0][0])
    # If a line fails, the cluster that the page started must still end.
    tidy = "trap 'kill $workers $scheduler 2> /dev/null || true; wait' EXIT"
    shell(f"{tidy}\npython batch.py\n{script('cluster.md')}", tmp_path)
    assert xr.open_zarr(tmp_path / "bands.zarr", consolidated=False).upper.notnull().all()
    ds = xr.open_zarr(tmp_path / "pairs.zarr")
    expected = ds.clcp.calibrate(clcp_xr.Mask(above="35 degC"), alpha=0.1, delta=0.1)
    assert clcp_xr.load(tmp_path / "heat.nc").lam == expected.lam
