"""λ against the paper's Algorithm 1, and the guarantee itself."""

from math import floor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import clcp_xr as clcp
from tests import literal, synthetic
from tests.synthetic import BOTH, MASK, PROBABILITY, QUANTILES, alphas, deltas, tied_cases

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
either_task = pytest.mark.parametrize(("task", "model"), BOTH, ids=["mask", "band"])


def calibrated_or_none(ds, task, model, **rule):
    try:
        return ds.clcp.calibrate(task, model, **rule)
    except clcp.ClcpError:
        return None


def scaled(grid, task):
    return grid if task == MASK else [round(4 * lam, 2) for lam in grid]


@either_task
@given(tied_cases(), synthetic.grids, alphas, deltas, st.data())
def test_lambda_equals_algorithm_1(task, model, ds, grid, alpha, delta, data):
    weights, grid = data.draw(synthetic.weights_for(ds)), scaled(grid, task)
    expected = literal.algorithm_1(synthetic.literal_losses(ds, task, weights), grid, alpha, delta)
    rule = {"alpha": alpha, "delta": delta, "grid": grid, "weights": synthetic.as_map(weights)}
    cal = calibrated_or_none(ds, task, model, **rule)
    assert (cal and cal.lam.item()) == expected


@either_task
@given(tied_cases(), st.none() | synthetic.grids, st.sampled_from([0.2, 0.25, 0.3, 0.5]), st.data())
def test_risk_control_equals_its_formula(task, model, ds, grid, alpha, data):
    weights, grid = data.draw(synthetic.weights_for(ds)), grid and scaled(grid, task)
    losses = synthetic.literal_losses(ds, task, weights)
    rule = {"alpha": alpha, "grid": grid, "weights": synthetic.as_map(weights)}
    cal = calibrated_or_none(ds, task, model, control="mean", **rule)
    if grid:
        assert (cal and cal.lam.item()) == literal.risk_control(losses, grid, alpha)
    elif cal is None:
        assert literal.risk_control(losses, [1 if task == MASK else 1e9], alpha) is None
    else:
        lam = round(cal.lam.item(), 6) if task == MASK else cal.lam.item()
        below = max(0, lam - 0.01 if task == MASK else np.nextafter(lam, 0))
        assert literal.risk_control(losses, [below, lam], alpha) == lam


@given(tied_cases(), alphas, deltas, st.sampled_from([0, 273.15]), st.data())
def test_without_a_grid_a_band_gets_the_least_float_that_passes(ds, alpha, delta, offset, data):
    ds, weights = ds + offset, data.draw(synthetic.weights_for(ds))
    rule = {"alpha": alpha, "delta": delta, "weights": synthetic.as_map(weights)}
    cal = calibrated_or_none(ds, clcp.Band(), QUANTILES, **rule)
    assume(cal is not None)
    lam, losses = cal.lam.item(), synthetic.literal_losses(ds, clcp.Band(), weights)
    assert literal.algorithm_1(losses, [np.nextafter(lam, 0), lam], alpha, delta) == lam


@either_task
@given(tied_cases(), synthetic.grids, st.data())
def test_the_table_of_losses_equals_the_formulas(task, model, ds, grid, data):
    weights = data.draw(synthetic.weights_for(ds))
    losses = synthetic.literal_losses(ds, task, weights)
    expected = [[np.nan if loss is None else float(loss) for loss in losses(lam)] for lam in grid]
    table = ds.clcp.losses(task, model, lambdas=grid, weights=synthetic.as_map(weights))
    np.testing.assert_array_equal(table.transpose("lam", "time"), expected)


@either_task
@settings(max_examples=12)
@given(tied_cases(), alphas, deltas)
def test_leaving_each_out_in_turn_few_exceed(task, model, ds, alpha, delta):
    has_loss = [loss is not None for loss in synthetic.literal_losses(ds, task)(0)]
    ds = ds.isel(time=has_loss)
    count = ds.sizes["time"]
    assume(count * literal.typed(delta) >= 1 and count > 1)
    exceeded = 0
    for left_out in range(count):
        cal = ds.drop_isel(time=left_out).clcp.calibrate(task, model, alpha=alpha, delta=delta)
        new = ds.isel(time=[left_out])
        exceeded += issued_losses(new.clcp.predict(cal), new.truth).item() > alpha
    assert exceeded <= floor(literal.typed(delta) * count)


def issued_losses(sets, truth):
    if "warning" in sets:
        events = (truth > 0.5) & sets.warning.notnull()
        return (events & (sets.warning == 0)).sum("cell") / events.sum("cell")
    outside = (truth < sets.lower) | (truth > sets.upper)
    return outside.sum("cell") / (truth.notnull() & sets.lower.notnull()).sum("cell")


@either_task
@settings(max_examples=25)
@given(tied_cases(), alphas, deltas)
def test_the_stored_sets_have_the_loss_that_was_counted(
    task, model, tmp_path_factory, ds, alpha, delta
):
    import xarray as xr

    cal = calibrated_or_none(ds, task, model, alpha=alpha, delta=delta)
    assume(cal is not None)
    path = tmp_path_factory.mktemp("sets") / "sets.nc"
    ds.clcp.predict(cal).clcp.to_netcdf(path)
    stored = issued_losses(xr.load_dataset(path), ds.truth)
    report = ds.clcp.verify(cal)
    np.testing.assert_array_equal(stored, report.loss)
    np.testing.assert_array_equal(stored > alpha, cal.critical > cal.lam)
    np.testing.assert_array_equal(stored > alpha, report.exceeded == 1)
    np.testing.assert_array_equal(stored, ds.clcp.losses(task, model, lambdas=cal.lam.item())[:, 0])


@either_task
@pytest.mark.parametrize("alpha", [0.1, [0, 0.1, 0.33]])
@pytest.mark.parametrize("weighted", [False, True])
def test_large_fields_take_other_paths_to_the_same_answer(task, model, alpha, weighted):
    rng = np.random.default_rng(1)
    shape = (9, 2600)

    def values(low, high):
        return np.where(rng.random(shape) < 0.03, np.nan, rng.integers(low, high, shape) / 100)

    ds = synthetic.table(
        p=values(0, 101),
        q05=values(-60, 20),
        q50=values(30, 60),
        q95=values(70, 140),
        truth=values(0, 101),
    ).astype("f4")
    ds["truth"][3] = 0
    weights = rng.integers(0, 4, shape[1]).tolist() if weighted else None
    cal = ds.clcp.calibrate(task, model, alpha=alpha, delta=0.3, weights=synthetic.as_map(weights))
    losses = synthetic.literal_losses(ds, task, weights)
    for one, lam in zip(np.atleast_1d(alpha), np.atleast_1d(cal.lam), strict=True):
        lam = round(lam, 6) if task == MASK else lam
        below = round(lam - 0.01, 6) if task == MASK else np.nextafter(lam, 0)
        assert literal.algorithm_1(losses, [below, lam], one, 0.3) == lam


def test_risk_control_on_large_fields_is_safe_and_within_a_thousandth():
    rng = np.random.default_rng(2)
    ds = synthetic.table(p=rng.random((40, 5000)), truth=rng.random((40, 5000)))
    lam = ds.clcp.calibrate(MASK, PROBABILITY, alpha=0.1, control="mean").lam.item()
    events = ds.truth > 0.5
    losses = (events & (ds.p < 1 - lam)).sum("cell") / events.sum("cell")
    assert 0.1 - 1 / 1024 <= (losses.sum() + 1) / 41 <= 0.1


def test_the_rank_is_an_integer():
    """In floats, ceil((1 - 0.18) * 150) is 124."""
    ds = synthetic.series(np.arange(1.0, 150))
    assert ds.clcp.calibrate(clcp.Band(), QUANTILES, alpha=0, delta=0.18).lam == 123


@pytest.mark.parametrize(("alpha", "cells", "missed"), [(0.29, 100, 29), (0.05, 20, 1)])
def test_the_count_of_cells_that_may_be_missed_is_an_integer(alpha, cells, missed):
    """In floats, int(0.29 * 100) is 28, and 1 - 19 / 20 is above 0.05."""
    p = np.tile(np.arange(cells) / cells, (9, 1))
    ds = synthetic.table(p=p, truth=np.ones_like(p))
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=alpha, delta=0.1)
    assert cal.probability_threshold == missed / cells
    assert ds.clcp.verify(cal).exceedance == 0


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("p", "lam"), [(0.3, 0.7), (0.7, 0.3)])
def test_a_probability_on_the_threshold_is_in_the_set(p, lam, dtype):
    """In floats, 0.3 >= 1 - 0.7 is false."""
    ds = synthetic.table(p=np.full((9, 2), p, dtype), truth=np.ones((9, 2)))
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=0, delta=0.1, grid=np.arange(11) / 10)
    assert cal.lam == lam
    assert ds.clcp.predict(cal).warning.all()


def test_tiny_probabilities_keep_their_order():
    ds = synthetic.table(p=np.tile([1e-30, 1e-31], (9, 1)), truth=np.tile([1.0, 0.0], (9, 1)))
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=0, delta=0.1)
    assert ds.clcp.predict(cal).warning.values.tolist() == [[1, 0]] * 9


@pytest.mark.parametrize("task", [clcp.Mask(above="35 degC"), clcp.Band()])
def test_lists_of_alpha_and_delta_equal_separate_calibrations(task):
    ds, new = synthetic.ensemble(), synthetic.ensemble(seed=1, start="2021-01-01")
    together = ds.clcp.calibrate(task, alpha=[0.2, 0.1], delta=[0.05, 0.2, 0.1])
    assert together.lam.dims == ("alpha", "delta")
    sets, report = new.clcp.predict(together), new.clcp.verify(together)
    for at in ({"alpha": 0.2, "delta": 0.05}, {"alpha": 0.1, "delta": 0.2}):
        alone = ds.clcp.calibrate(task, **at)
        assert together.lam.sel(at) == alone.lam
        assert sets.sel(at).equals(new.clcp.predict(alone))
        np.testing.assert_allclose(report.sel(at)["size"], new.clcp.verify(alone)["size"])
        assert report.sel(at).exceedance == new.clcp.verify(alone).exceedance
