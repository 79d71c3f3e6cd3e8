"""Levels, a tolerance and inner masks from the command, against the library."""

import numpy as np
import pytest
import xarray as xr

from clcp_xr import InnerMask, Mask, load
from tests import synthetic
from tests.compliance import assert_strict_cf

LEVELS = "--above yellow='33 degC' --above red='38 degC'"


@pytest.fixture
def ds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (ds := synthetic.ensemble()).to_netcdf("pairs.nc")
    return ds


def test_levels_with_a_looser_promise_for_red(clcp, ds):
    xr.full_like(ds.truth[0], 311.15).to_netcdf("red.nc")
    levels = "--above yellow='33 degC' --above red=red.nc --within '400 km'"
    rule = "--alpha 0.1 --alpha red=0.5 --delta 0.2"
    ran = clcp(f"calibrate pairs.nc {levels} {rule} --out heat.nc --json")
    task = Mask(above={"yellow": "33 degC", "red": "38 degC"}, within="400 km")
    expected = ds.clcp.calibrate(task, alpha={"yellow": 0.1, "red": 0.5}, delta=0.2)
    np.testing.assert_allclose([row["lam"] for row in ran.json["rows"]], expected.lam, rtol=1e-4)
    assert [row["n_warned"] for row in ran.json["rows"]] == expected.cost.n_warned.values.tolist()
    assert "cost of red" in clcp("info heat.nc").out

    counts = clcp("predict heat.nc pairs.nc --out warning.nc --json").json
    level = ds.clcp.predict(load("heat.nc")).warning_level
    assert (counts["cells"], counts["warned"]) == (level.size, (level > 0).sum())
    assert counts["levels"] == {"yellow": (level == 1).sum(), "red": (level == 2).sum()}
    assert_strict_cf("warning.nc")
    assert_strict_cf("heat.nc")
    rows = clcp("verify heat.nc pairs.nc --out report.nc --json").json["rows"]
    assert [row["severity"] for row in rows] == ["yellow", "red"]
    assert_strict_cf("report.nc")


def test_an_inner_mask(clcp, ds):
    clcp("calibrate pairs.nc --inner --below '30 degC' --alpha 0.3 --delta 0.2 --out inner.nc")
    expected = ds.clcp.calibrate(InnerMask(below="30 degC"), alpha=0.3, delta=0.2)
    assert load("inner.nc").lam == expected.lam
    assert "warned_exceedance" in clcp("verify inner.nc pairs.nc").out


@pytest.mark.parametrize(
    ("flags", "code", "said"),
    [
        ("--above '31 degC' --above '33 degC'", 2, "a name, as in --above"),
        ("--above red='31 degC' --above red='33 degC'", 2, "each level one value"),
        (f"{LEVELS} --alpha red=much", 2, "red=0.5"),
        (f"{LEVELS} --alpha pink=0.5", 1, "the levels are ['yellow', 'red']"),
        (f"{LEVELS} --inner", 1, "one threshold"),
        ("--band --within '25 km'", 2, "belong to --above"),
    ],
)
def test_mistakes(clcp, ds, flags, code, said):
    assert said in clcp(f"calibrate pairs.nc {flags} --alpha 0.1 --delta 0.1 --out x.nc", code).err
