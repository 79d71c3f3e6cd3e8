"""Losses that are not monotone, against a literal search. The data is synthetic."""

from fractions import Fraction
from math import floor, isnan

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import clcp_xr as clcp
from tests import synthetic
from tests.compliance import assert_strict_cf
from tests.literal import typed
from tests.synthetic import PROBABILITY, alphas, deltas, tied_cases

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
INNER, TENTHS = clcp.InnerMask(above=0.5), [i / 10 for i in range(11)]


def false_share(probability, truth, lam, weights=None):
    """None on a day that does not count."""
    cells = zip(probability, truth, weights or [1] * len(truth), strict=True)
    known = [(typed(p), y, typed(w)) for p, y, w in cells if not isnan(p) and not isnan(y)]
    if not known or not any(p >= 0.5 for p in probability):
        return None
    marked = [(y, w) for p, y, w in known if p > typed(lam)]
    whole = sum(w for _, w in marked)
    return sum(w for y, w in marked if not y > 0.5) / whole if whole else Fraction(0)


def searched(losses, alpha):
    """The least λ at which, and at every larger one, the loss is at most α."""
    if losses[0] is None:
        return np.nan
    return min(lam for i, lam in enumerate(TENTHS) if max(losses[i:]) <= typed(alpha))


def curves(ds, weights=None):
    days = zip(ds.p.values, ds.truth.values, strict=True)
    return [[false_share(p, y, lam, weights) for lam in TENTHS] for p, y in days]


def own_loss(sets, truth):
    known = ~np.isnan(truth + sets["p"])
    if not (sets["p"] >= 0.5).any():
        return np.nan
    return (sets["marked"] & known & (truth <= 0.5)).sum() / max((sets["marked"] & known).sum(), 1)


OWN = clcp.Custom(
    sets=lambda p, lam: {"marked": p["probability"] > lam, "p": p["probability"]},
    loss=own_loss,
    monotone=False,
)


@given(tied_cases(), alphas, st.data())
def test_losses_and_critical_values_equal_a_literal_search(ds, alpha, data):
    weights = data.draw(synthetic.weights_for(ds))
    losses, options = curves(ds, weights), {"weights": synthetic.as_map(weights)}
    table = ds.clcp.losses(INNER, PROBABILITY, lambdas=TENTHS, **options)
    np.testing.assert_allclose(table, np.array(losses, float), rtol=1e-12)
    assume(any(curve[0] is not None for curve in losses))
    calibration = ds.clcp.calibrate(INNER, PROBABILITY, alpha=alpha, delta=0.5, **options)
    expected = [searched(curve, alpha) for curve in losses]
    np.testing.assert_allclose(calibration.critical, expected, rtol=1e-6)


@given(tied_cases(), alphas)
def test_a_users_own_loss_gets_the_same_rule_on_a_grid(ds, alpha):
    expected = [searched(curve, alpha) for curve in curves(ds)]
    assume(not np.isnan(expected).all())
    calibration = ds.clcp.calibrate(OWN, PROBABILITY, alpha=alpha, delta=0.5, grid=TENTHS)
    np.testing.assert_array_equal(calibration.critical, expected)


@pytest.mark.parametrize("task", [INNER, OWN], ids=["inner", "custom"])
@settings(max_examples=8)
@given(tied_cases(), alphas, deltas)
def test_leaving_each_out_in_turn_few_exceed(task, ds, alpha, delta):
    ds = ds.isel(time=[curve[0] is not None for curve in curves(ds)])
    count, exceeded = ds.sizes["time"], 0
    assume(count * typed(delta) >= 1 and count > 1)
    rule = {"alpha": alpha, "delta": delta, "grid": TENTHS if task is OWN else None}
    for day in range(count):
        calibration = ds.drop_isel(time=day).clcp.calibrate(task, PROBABILITY, **rule)
        sets, truth = ds.isel(time=day).clcp.predict(calibration), ds.truth[day]
        marked = (sets["marked" if task is OWN else "warning"] == 1) & truth.notnull()
        exceeded += int((marked & (truth <= 0.5)).sum()) > typed(alpha) * int(marked.sum())
    assert exceeded <= floor(typed(delta) * count)


def test_a_day_or_a_region_with_no_likely_cell_gets_nothing():
    ds = synthetic.table(p=[[0.9, 0.3, 0.8, 0.2]] * 9, truth=np.ones((9, 4)))
    today = synthetic.table(p=[[0.4, 0.3, 0.49, np.nan], [0.4, 0.3, 0.5, 0.1]]).chunk(cell=1)
    halves = xr.DataArray(list("aabb"), dims="cell")
    for by, second in ((None, [1, 1, 1, 1]), (halves, [0, 0, 1, 1])):
        sets = today.clcp.predict(ds.clcp.calibrate(INNER, PROBABILITY, alpha=0, delta=0.2, by=by))
        np.testing.assert_array_equal(sets.warning, [[0, 0, 0, np.nan], second])
        np.testing.assert_array_equal(sets.probability, today.p)


def test_verify_reports_both_rates_from_the_sets_that_were_issued(tmp_path):
    task, model = clcp.InnerMask(above="36 degC"), synthetic.ensemble(start="2010")
    model = model.clcp.fit(model="unet", epochs=2, width=4, depth=1)
    calib, test = synthetic.ensemble(400, seed=1).clcp.split((0.5, 0.5))
    calib.clcp.calibrate(task, model, alpha=0.2, delta=0.2).save(tmp_path / "inner.nc")
    calibration = clcp.load(tmp_path / "inner.nc")
    sets, report = test.clcp.predict(calibration), test.clcp.verify(calibration)
    own = test.clcp.distribution(model).probability(above="36 degC")
    counts, field = own.max(["lat", "lon"]) >= 0.5, ["lat", "lon"]
    np.testing.assert_array_equal(sets.warning, counts & (own >= sets.probability_threshold))
    marked = sets.warning.sum(field)
    failed = (sets.warning * (test.truth <= 309.15)).sum(field) > 0.2 * marked + 1e-9
    assert report.n == counts.sum() > report.n_warned == (marked > 0).sum() > failed.sum() > 0
    np.testing.assert_allclose(report.exceedance, failed.sum() / counts.sum())
    np.testing.assert_allclose(report.warned_exceedance, failed.sum() / (marked > 0).sum())
    assert "at most 20% of the marked cells fail to be above 36 degC" in calibration.promise
    assert calibration.update(test).lam != calibration.lam
    sets.clcp.to_netcdf(tmp_path / "sets.nc")
    assert_strict_cf(tmp_path / "sets.nc")


def test_risk_control_bounds_the_worst_loss_onward():
    random = np.random.default_rng(0)
    p = random.integers(0, 11, (40, 12)) / 10
    ds = synthetic.table(p=p, truth=(random.random(p.shape) < p) * 1.0)
    worst = np.array([[float(max(c[i:])) for i in range(11)] for c in curves(ds)])
    expected = TENTHS[np.argmax((worst.sum(axis=0) + 1) / 41 <= 0.2)]
    for task in (INNER, OWN):
        found = ds.clcp.calibrate(task, PROBABILITY, alpha=0.2, control="mean", grid=TENTHS)
        assert 0 < found.lam == expected < 1


def test_only_the_grids_values_are_ever_issued(tmp_path):
    ds = synthetic.table(p=[[0.9, 0.55]] * 40, truth=[[1.0, 0.0]] * 10 + [[0.0, 0.0]] * 30)
    earlier, later = ds.isel(time=slice(10)), ds.isel(time=slice(10, None))
    with pytest.raises(clcp.ClcpError, match=r"not monotone.*grid="):
        earlier.clcp.calibrate(OWN, PROBABILITY, alpha=0.1, delta=0.2)
    rule = {"alpha": 0.1, "delta": 0.2, "grid": [0.5, 0.6, 0.8]}
    earlier.clcp.calibrate(OWN, PROBABILITY, **rule).save(tmp_path / "own.nc")
    calibration = clcp.load(tmp_path / "own.nc", task=OWN)
    assert set(later.clcp.verify(calibration, online=True).lam.values) == {0.6, 0.8}
    with pytest.raises(clcp.ClcpError, match="high λ as the safe end"):
        later.clcp.calibrate(OWN, PROBABILITY, **rule)


def test_an_inner_mask_has_one_threshold():
    with pytest.raises(clcp.ClcpError, match="one threshold"):
        clcp.InnerMask(above={"yellow": 1, "red": 2})
