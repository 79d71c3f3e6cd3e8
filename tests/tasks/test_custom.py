"""The user's own sets and loss."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests import literal, synthetic
from tests.compliance import assert_strict_cf

RULE = {"alpha": 0.2, "delta": 0.2}


def ceiling(**changes):
    settings = {
        "sets": lambda p, lam: {"ceiling": p["forecast"].mean(-1) + lam},
        "loss": lambda sets, truth: np.nanmean(np.clip(truth - sets["ceiling"], 0, 3)),
        "size": lambda sets: np.nanmean(sets["ceiling"]),
        "lambda_range": (-5, 15),
        "bound": 3,
    }
    return clcp.Custom(**(settings | changes))


@pytest.fixture
def ds():
    return synthetic.ensemble(count=30).astype(float)


def overshoot(ds, lam):
    return (ds.truth - (ds.forecast.mean("number") + lam)).clip(0, 3).mean(["lat", "lon"])


def test_a_band_written_by_the_user_equals_the_built_in_one(ds):
    def sets(p, lam):
        low, middle, high = p["lower"], p["median"], p["upper"]
        return {"lower": middle - lam * (middle - low), "upper": middle + lam * (high - middle)}

    own = clcp.Custom(
        sets=sets,
        loss=lambda sets, y: np.mean((y < sets["lower"]) | (y > sets["upper"])),
        lambda_range=(0, 50),
    )
    for name, q in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        ds[name] = ds.forecast.quantile(q, "number").drop_vars("quantile")
    ours, theirs = (ds.clcp.calibrate(t, synthetic.QUANTILES, **RULE) for t in (clcp.Band(), own))
    xr.testing.assert_equal(theirs.critical, ours.critical)
    np.testing.assert_array_equal(ds.clcp.predict(theirs).upper, ds.clcp.predict(ours).upper)


def test_both_rules_equal_their_formulas(ds):
    grid = np.arange(-20, 60).astype(float) / 4

    def losses(lam):
        return overshoot(ds, lam).values.tolist()

    cal = ds.clcp.calibrate(ceiling(), grid=grid, **RULE)
    assert cal.lam == literal.algorithm_1(losses, grid, 0.2, 0.2, 3)
    expected = literal.risk_control(losses, grid, 0.4, 3)
    assert ds.clcp.calibrate(ceiling(), grid=grid, alpha=0.4, control="mean").lam == expected
    assert (
        expected - 0.25
        < ds.clcp.calibrate(ceiling(), alpha=0.4, control="mean").lam
        <= expected + 0.02
    )


def test_it_is_lazy_and_missing_forecasts_are_unknown(ds, no_compute, tmp_path):
    cal = ds.chunk(time=7, number=2, lon=2).clcp.calibrate(ceiling(), **RULE)
    new = synthetic.ensemble(count=9, seed=1, start="2021-01-01").astype(float)
    new["forecast"][0] = np.nan
    lazy = new.chunk(time=4, number=2, lat=2)
    with no_compute():
        sets, table = lazy.clcp.predict(cal), lazy.clcp.losses(ceiling(), lambdas=[2, 0])
    np.testing.assert_allclose(sets.ceiling, new.forecast.mean("number") + cal.lam.item())
    np.testing.assert_allclose(table.sel(lam=2), overshoot(new, 2))
    report = lazy.clcp.verify(cal)
    np.testing.assert_allclose(report.loss, overshoot(new, cal.lam.item()))
    np.testing.assert_allclose(report["size"], sets.ceiling.mean(["lat", "lon"]))
    assert (report.n, report.n_dropped) == (8, 1)
    assert new.clcp.verify(ds.clcp.calibrate(ceiling(size=None), **RULE)).n_dropped == 1
    sets.clcp.to_netcdf(tmp_path / "sets.nc")
    assert_strict_cf(tmp_path / "sets.nc")


@pytest.mark.parametrize("rule", [RULE, {"alpha": 0.5, "control": "mean"}])
@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"loss": lambda s, y: min(3, abs(y - s["ceiling"]).mean())}, "rises with λ"),
        ({"sets": lambda p, lam: {"ceiling": p["forecast"].mean(-1) - lam}}, "rises with λ"),
        ({"bound": 1}, "above its bound B = 1"),
        ({"loss": lambda s, y: y > s["ceiling"]}, "one number"),
        ({"loss": lambda s, y: np.nan if s["ceiling"].mean() > 310 else 0}, "NaN at λ"),
        ({"sets": lambda p, lam: p["forecast"].mean(-1) + lam}, "Return a dict"),
        ({"lambda_range": (-5, -3)}, "Raise the top of lambda_range="),
    ],
)
def test_a_loss_that_breaks_the_theorem_is_refused(ds, changes, pattern, rule):
    with pytest.raises(clcp.ClcpError, match=pattern):
        ds.clcp.calibrate(ceiling(**changes), **rule)


def test_the_task_is_passed_in_again_to_load(ds, tmp_path):
    cal = ds.clcp.calibrate(ceiling(name="overshoot"), **RULE)
    cal.save(tmp_path / "own.nc")
    loaded = clcp.load(tmp_path / "own.nc", task=ceiling(name="overshoot"))
    xr.testing.assert_identical(ds.clcp.predict(loaded), ds.clcp.predict(cal))
    for task in (None, ceiling()):
        with pytest.raises(clcp.ClcpError, match="task=task"):
            clcp.load(tmp_path / "own.nc", task=task)
