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
# Working arrays of this size stay in the processor's cache.
_CELLS_AT_ONCE = 2**18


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
    value are then scored exactly. Infinite values are refused.
    """
    critical = np.empty((len(truth), len(alphas)))
    allowed = np.empty(critical.shape, np.int64)
    near = np.empty((len(alphas), *truth.shape), bool)
    step = max(1, _CELLS_AT_ONCE // max(1, truth.shape[1]))
    scratch = np.empty((3, *truth[:step].shape), truth.dtype)
    for start in range(0, len(truth), step):
        rows = slice(start, start + step)
        own_truth, own_weights = truth[rows], None if weights is None else weights[rows]
        work = scratch[:, : len(own_truth)]
        rough, whole = _rough_scores(Quantiles(*(q[rows] for q in quantiles)), own_truth, work)
        limits.give_up(rough, own_truth)
        if whole and weights is None:
            totals = np.full(len(rough), rough.shape[1])
        else:
            totals = order.total(rough == rough, own_weights)
        allowed[rows] = order.allowances(totals, alphas)
        critical[rows] = guesses = order.least_level(
            np.abs(rough, out=work[1]), own_weights, totals, allowed[rows], unsigned=True
        )
        for column, (low, high) in enumerate(zip(*_around(guesses.T, own_truth), strict=True)):
            missed = rough > high[:, None]
            allowed[rows, column] -= order.total(missed, own_weights)
            np.greater_equal(rough, low[:, None], out=near[column, rows])
            near[column, rows] ^= missed

    for column, guess in enumerate(critical.T):
        near[column, ~np.isfinite(guess)] = False
        pack = order.Packing(near[column])
        exact = cell_scores(Quantiles(*map(pack, quantiles)), pack(truth))
        near_weights = pack.weights(weights)
        totals = order.total(exact == exact, near_weights)
        found = order.least_level(exact, near_weights, totals, allowed[:, column, None])
        critical[:, column] = np.where(np.isfinite(guess), found[:, 0], guess)
    return critical


def _around(guesses: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rough scores between which a cell's exact one may be the critical value."""
    # A rough score is off by its own rounding, and by that of the edge over the spread. Distinct
    # float32 values lie so far apart that the second is lost in the first.
    slack = 1e-30
    if truth.dtype == np.float64:
        slack += 8 * _EPS * np.fmax.reduce(np.abs(truth), axis=None, initial=0) / LEAST_SPREAD
    relative = 32 * np.finfo(truth.dtype).eps
    return guesses * (1 - relative) - slack, guesses * (1 + relative) + slack


@np.errstate(over="ignore", invalid="ignore")
def _rough_scores(
    quantiles: Quantiles, truth: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The scores, in the first of three working arrays, and whether every cell has one."""
    (lower, median, upper), (above, below, error) = quantiles, work
    np.subtract(lower, median, out=below)
    np.subtract(upper, median, out=above)
    np.subtract(truth, median, out=error)
    # Most fields need no floor and lack no cell. Their extremes show that, and are quick to find.
    ends = np.array([[a.min(initial=s), a.max(initial=s)] for a, s in ((below, -1), (above, 1))])
    if not (ends[0, 1] < -LEAST_SPREAD and ends[1, 0] > LEAST_SPREAD):
        np.clip(below, -np.inf, -LEAST_SPREAD, out=below)
        np.clip(above, LEAST_SPREAD, np.inf, out=above)
    np.divide(error, below, out=below)
    np.divide(error, above, out=above)
    scores = np.maximum(below, above, out=above)
    whole = bool(np.isfinite(ends).all() and np.isfinite(scores.max(initial=0)))
    if not whole:
        require_finite(*quantiles, truth)
    return scores, whole
