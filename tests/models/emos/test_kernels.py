"""The NumPy parts of EMOS, each against something independent."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from scores.probability import crps_cdf

from clcp_xr.models.emos.crps import normal_crps
from clcp_xr.models.emos.regression import Problems, minimise_crps
from clcp_xr.models.emos.shrinkage import alternate_blocks, choose_pull

LOCATION = np.array([-2.0, -0.3, 0.0, 0.7, 3.0, 1.0])
SCALE = np.array([0.5, 1.0, 2.0, 0.3, 1.5, 0.8])
TRUTH = np.array([0.0, 1.2, 0.0, 0.7, 0.1, 6.0])
BOUNDS = pytest.mark.parametrize("bound", [None, np.zeros(())], ids=["plain", "censored"])


@BOUNDS
@pytest.mark.filterwarnings("ignore:numba")
def test_crps_equals_that_of_the_scores_package(bound):
    # The CDF is zero below the bound, where there is therefore nothing to integrate.
    values = np.arange(-15 if bound is None else 0, 15, 2**-8)
    cdf = xr.DataArray(
        stats.norm.cdf(values, LOCATION[:, None], SCALE[:, None]),
        dims=["case", "threshold"],
        coords={"case": range(6), "threshold": values},
    )
    truth = xr.DataArray(TRUTH, coords={"case": range(6)})
    expected = crps_cdf(cdf, truth, preserve_dims=["case"]).total
    np.testing.assert_allclose(
        normal_crps(LOCATION, SCALE, TRUTH, bound).score, expected, atol=1e-5
    )


@BOUNDS
def test_derivatives_equal_finite_differences(bound):
    def crps(shift, stretch, truth=TRUTH):
        return normal_crps(LOCATION + shift, SCALE * np.exp(stretch), truth, bound)

    step, exact = 1e-5, crps(0, 0)
    for slope, move in [(exact.location_slope, (step, 0)), (exact.scale_slope, (0, step))]:
        np.testing.assert_allclose((crps(*move).score - exact.score) / step, slope, atol=1e-4)

    draws = stats.norm.ppf(np.arange(0.5, 20_000)[:, None] / 20_000, LOCATION, SCALE)
    draws = draws if bound is None else np.maximum(draws, bound)
    here, shifted, stretched = (crps(*move, draws) for move in [(0, 0), (step, 0), (0, step)])
    for curvature, change in [
        (exact.location_curvature, shifted.location_slope - here.location_slope),
        (exact.scale_curvature, stretched.scale_slope - here.scale_slope),
        (0 if bound is None else exact.mixed_curvature, shifted.scale_slope - here.scale_slope),
    ]:
        np.testing.assert_allclose(change.mean(axis=0) / step, curvature, atol=1e-3)


@BOUNDS
def test_finds_the_minimum_that_scipy_finds(bound):
    rng = np.random.default_rng(0)
    terms = np.stack([np.ones((3, 150)), rng.normal(size=(3, 150))], axis=1)
    # The last regression starts thirty scales from its answer.
    truth = np.array([[0.0], [1.0], [30.0]]) + terms[:, 1] + rng.standard_t(4, (3, 150))
    truth = truth if bound is None else np.maximum(truth, 0)
    counts = rng.random((3, 150)) < 0.8
    prior, pull = np.array([[0.2, 0.0], [0.0, 0.1]]), np.array([[0.01, 3.0], [1.0, 8.0]])
    bounds = None if bound is None else np.zeros_like(truth)
    found = minimise_crps(Problems(terms, truth, counts, bounds), prior, pull)

    for row in range(3):

        def objective(flat, row=row):
            location, log_scale = flat.reshape(2, 2) @ terms[row]
            score = normal_crps(location, np.exp(log_scale), truth[row], bound).score
            return score[counts[row]].sum() + 0.5 * pull.ravel() @ (flat - prior.ravel()) ** 2

        best = optimize.minimize(objective, [truth[row].mean(), 0, 0, 0])
        assert objective(found[row].ravel()) == pytest.approx(best.fun, rel=1e-4)
        np.testing.assert_allclose(found[row].ravel(), best.x, atol=0.03)


def test_pull_is_weak_only_where_cells_really_differ():
    rng = np.random.default_rng(0)
    noise, half = rng.normal(size=(200, 24)), alternate_blocks(np.arange(24))

    def pull_on_bias(bias):
        problems = Problems(np.ones((200, 1, 24)), bias + noise, np.ones((200, 24), bool))
        groups = (["bias"], ["free"])
        return choose_pull(problems, np.zeros((2, 1)), half, groups=groups, start={"bias": 1})[0, 0]

    assert pull_on_bias(rng.normal(0, 3, (200, 1))) < 1
    assert pull_on_bias(0) >= 64
