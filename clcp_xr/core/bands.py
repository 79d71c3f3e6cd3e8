"""Critical values of prediction bands, on (rows, cells) arrays.

A band *is* its edges as `edges` computes them in float64. The critical value is the least float
λ at which those very edges miss at most α, so what is issued has the loss that was counted.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clcp_xr.core import order
from clcp_xr.errors import ClcpError

LEAST_SPREAD = 1e-6
"""The paper's floor for Δ⁻ and Δ⁺. It also keeps bands nested when quantiles cross."""
_EPS = np.finfo(np.float64).eps


class Quantiles(NamedTuple):
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


class Limits(NamedTuple):
    """No edge passes them, so a truth that does is missed at every λ."""

    minimum: float = -np.inf
    maximum: float = np.inf

    def give_up(self, scores: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Set the scores of such cells to ∞, in place."""
        for limit, passes in zip(self, (np.less, np.greater), strict=True):
            if np.isfinite(limit):
                scores[passes(truth, np.float64(limit)) & (scores == scores)] = np.inf
        return scores


def require_finite(*arrays: np.ndarray) -> None:
    if any(np.isinf(array).any() for array in arrays):
        raise ClcpError(
            "The truth or the predicted quantiles hold infinite values, for which a band has no "
            "meaning. Mark them as missing, as in ds.where(np.isfinite(ds))."
        )


@np.errstate(invalid="ignore")
def edges(quantiles: Quantiles, lam: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """median − λΔ⁻ and median + λΔ⁺, both NaN where any quantile is."""
    lower, median, upper = (np.asarray(values, np.float64) for values in quantiles)
    below = np.maximum(median - lower, LEAST_SPREAD)
    above = np.maximum(upper - median, LEAST_SPREAD)
    median = np.where(np.isnan(below + above), np.nan, median)
    low, high = np.maximum(median - lam * below, limits.minimum), median + lam * above
    return low, np.minimum(high, limits.maximum) if limits.maximum < np.inf else high


@np.errstate(invalid="ignore")
def cell_scores(quantiles: Quantiles, truth: np.ndarray) -> np.ndarray:
    """For each cell, the least float λ at which `edges` covers its truth."""
    lower, median, upper, truth = (np.asarray(a, np.float64) for a in (*quantiles, truth))
    # Mirrored, which is exact, so that the truth is always at or above the median.
    sign = np.where(truth < median, -1.0, 1.0)
    spread = np.maximum(np.where(sign < 0, median - lower, upper - median), LEAST_SPREAD)
    known = ~np.isnan(lower + median + upper + truth)
    median, truth = np.where(known, sign * median, 0), np.where(known, sign * truth, 0)
    spread = np.where(known, spread, 1)

    ratio = (truth - median) / spread
    slack = 4 * _EPS * ratio + (2 * np.spacing(np.abs(truth)) + 1e-300) / spread + 1e-300
    # Non-negative floats are ordered as their bits are, so this bisects over every float.
    fails = np.maximum(ratio - slack, 0).view(np.int64)
    covers = np.where(truth > median, ratio + slack, 0).view(np.int64)
    while ((gap := covers - fails) > 1).any():
        middle = covers - gap // 2
        covered = median + middle.view(np.float64) * spread >= truth
        covers, fails = np.where(covered, middle, covers), np.where(covered, fails, middle)
    return np.where(known, covers.view(np.float64), np.nan)


def critical_lambdas(
    quantiles: Quantiles,
    truth: np.ndarray,
    weights: np.ndarray | None,
    alphas: Sequence[float],
    limits: Limits,
) -> np.ndarray:
    """The least λ at which each row has at most a share α of its cells outside the band.

    Scores in the data's own precision find it roughly; only the cells within rounding of that
    value are then scored exactly.
    """
    rough = limits.give_up(_rough_scores(quantiles, truth), truth)
    totals = order.total(rough == rough, weights)
    allowed = order.allowances(totals, alphas)
    guesses = order.least_level(rough.copy(), weights, totals, allowed)

    # A rough score is off by its own rounding, and by that of the edge over the spread. Distinct
    # float32 values lie so far apart that the second is lost in the first.
    slack = 1e-30
    if rough.dtype == np.float64:
        slack += 8 * _EPS * np.fmax.reduce(np.abs(truth), axis=None, initial=0) / LEAST_SPREAD
    relative = 32 * np.finfo(rough.dtype).eps
    critical = guesses.astype(np.float64)
    for column, guess in enumerate(guesses.T):
        missed = rough > (guess * (1 + relative) + slack)[:, None]
        near = (rough >= (guess * (1 - relative) - slack)[:, None]) ^ missed
        near[~np.isfinite(guess)] = False
        pack = order.Packing(near)
        exact = cell_scores(Quantiles(*map(pack, quantiles)), pack(truth))
        near_weights = pack.weights(weights)
        found = order.least_level(
            exact,
            near_weights,
            order.total(exact == exact, near_weights),
            (allowed[:, column] - order.total(missed, weights))[:, None],
        )
        critical[:, column] = np.where(np.isfinite(guess), found[:, 0], guess)
    return critical


@np.errstate(over="ignore", invalid="ignore")
def _rough_scores(quantiles: Quantiles, truth: np.ndarray) -> np.ndarray:
    lower, median, upper = quantiles
    below, above, error = lower - median, upper - median, truth - median
    np.divide(error, np.minimum(below, -LEAST_SPREAD, out=below), out=below)
    np.divide(error, np.maximum(above, LEAST_SPREAD, out=above), out=above)
    return np.maximum(below, above, out=above)
