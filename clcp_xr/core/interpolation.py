"""A whole distribution from a few of its points, cell by cell.

From one point to the next, the value is a straight line in the score of a standard law: Student's
t with four degrees of freedom between quantiles, and the normal law between thresholds. Points
ascend along the last axis. A cell that lacks one of them has no answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from clcp_xr.core.members import student_cdf
from clcp_xr.errors import ClcpError

_TINY = 1e-30
# A stated probability of 0 has been rounded, or counted from a few members: about 1 in 1,000.
_SCORE_OF_CERTAINTY = 3.0
_LEAST_RISE = 0.05
_PACKING_NOISE = 5e-3


def student_scores(levels: Any) -> list[float]:
    return stdtrit(4, list(levels)).tolist()


def on_line(x: Any, xs: list[Any], ys: list[Any], *, past_ties: bool = True) -> np.ndarray:
    """Straight lines through the points (xs, ys), continued at both ends; cell by cell.

    At an x that several points share, `past_ties` takes the last of them, and else the first.
    """
    slopes = [
        (ys[i + 1] - ys[i]) / np.maximum(xs[i + 1] - xs[i], _TINY) for i in range(len(xs) - 1)
    ]
    y = ys[0] + (x - xs[0]) * slopes[0]
    for start, height, slope in zip(xs[1:], ys[1:], [*slopes[1:], slopes[-1]], strict=True):
        y = np.where(x >= start if past_ties else x > start, height + (x - start) * slope, y)
    # The last point is a running maximum, or sorted, so it is missing where any is.
    return np.where(np.isnan(xs[-1] + ys[-1]), np.nan, y).astype(np.float64, copy=False)


def quantiles_of_percentiles(
    values: np.ndarray, known: Sequence[float], levels: Sequence[float], stops_at_zero: bool
) -> list[np.ndarray]:
    """The quantiles at `levels`, from those at the levels `known`."""
    scores, points = _percentile_points(values, known)
    least = np.where(stops_at_zero & (points[0] >= 0), 0, -np.inf)
    least = np.fmin(values[..., 0], points[0]) if known[0] == 0 else least
    most = np.fmax(values[..., -1], points[-1]) if known[-1] == 1 else np.inf
    return [np.clip(on_line(at, scores, points), least, most) for at in student_scores(levels)]


def chance_of_percentiles(
    values: np.ndarray,
    threshold: Any,
    known: Sequence[float],
    above: bool,
    least_spread: float,
    stops_at_zero: bool,
) -> np.ndarray:
    """The probability of a value strictly above, or below, the threshold."""
    scores, points = _percentile_points(values, known)
    # Equal percentiles, as on a dry day, would otherwise leave no tail to rank cells by.
    low, high = (
        np.maximum((points[i] - points[i - 1]) / (scores[i] - scores[i - 1]), least_spread)
        for i in (1, -1)
    )
    stops = stops_at_zero & (points[0] >= 0)
    points = [points[0] - low, *points, points[-1] + high]
    score = on_line(threshold, points, [scores[0] - 1, *scores, scores[-1] + 1], past_ties=above)
    return _cut_at_zero(student_cdf(-score if above else score), threshold, above, stops)


def _cut_at_zero(chance: np.ndarray, threshold: Any, above: bool, stops: Any) -> np.ndarray:
    beyond_reach = stops & (threshold < 0 if above else threshold <= 0) & ~np.isnan(chance)
    return np.where(beyond_reach, float(above), chance)


def _percentile_points(values: np.ndarray, known: Sequence[float]) -> tuple[list[float], list[Any]]:
    """Levels 0 and 1 have no score. Where they cannot be spared, they count as 1% and 99%."""
    levels = np.array(known)
    inner = (levels > 0) & (levels < 1)
    if inner.sum() > 1:
        levels, values = levels[inner], values[..., inner]
    else:
        levels = levels.clip(min(0.01, levels[1] / 2), max(0.99, (1 + levels[-2]) / 2))
    values = np.sort(np.where(np.isfinite(values), values, np.nan).astype(np.float64), axis=-1)
    return student_scores(levels), list(np.moveaxis(values, -1, 0))


def fractions(values: np.ndarray, certainty: float) -> np.ndarray:
    """Probabilities from 0 to 1."""
    chances = values.astype(np.float64) / certainty
    if (wrong := np.abs(chances - 0.5) > 0.5 + _PACKING_NOISE).any():
        raise ClcpError(
            f"The forecast holds a probability of {values[wrong][0]:g}, outside 0 to "
            f"{certainty:g}. Give it the right units, '%' or '1', and mark flags as missing."
        )
    return chances.clip(0, 1)


def quantiles_of_probabilities(
    chances: np.ndarray,
    thresholds: Sequence[float],
    above: bool,
    levels: Sequence[float],
    stops_at_zero: bool,
) -> list[np.ndarray]:
    """The quantiles at `levels`, from the chances of values above, or below, the thresholds."""
    points, scores = _threshold_points(_in_order(chances, above), thresholds, above)
    least = 0 if stops_at_zero and thresholds[0] >= 0 else -np.inf
    return [np.maximum(on_line(ndtri(p), scores, points, past_ties=False), least) for p in levels]


def chance_of_probabilities(
    chances: np.ndarray,
    threshold: Any,
    thresholds: Sequence[float],
    above: bool,
    tolerances: Sequence[float],
    stops_at_zero: bool,
) -> np.ndarray:
    """On the same side of another threshold. At one of `thresholds`, its own chance untouched."""
    ordered = _in_order(chances, above)
    score = on_line(threshold, *_threshold_points(ordered, thresholds, above))
    chance = ndtr(-score if above else score)
    # Never beyond the chances on either side, which matters where they are exactly 0 or 1.
    for point, stated in zip(thresholds, np.moveaxis(ordered, -1, 0), strict=True):
        is_rarer = (threshold > point) == above
        chance = np.where(is_rarer, np.minimum(chance, stated), np.maximum(chance, stated))
    chance = _cut_at_zero(chance, threshold, above, stops_at_zero and thresholds[0] >= 0)
    for position, (point, tolerance) in enumerate(zip(thresholds, tolerances, strict=True)):
        chance = np.where(np.abs(threshold - point) <= tolerance, chances[..., position], chance)
    return chance


def _in_order(chances: np.ndarray, above: bool) -> np.ndarray:
    """Thresholds that were processed apart can have chances that cross. NaN comes last."""
    return -np.sort(-chances, axis=-1) if above else np.sort(chances, axis=-1)


def _threshold_points(
    ordered: np.ndarray, thresholds: Sequence[float], above: bool
) -> tuple[list[float], list[Any]]:
    """With one more point at each end, so that the tails fall even where the chances do not."""
    exact = ndtri(ordered) * (-1 if above else 1)
    finite = np.where(np.isinf(exact), 0, exact)
    least = np.minimum(finite.min(axis=-1, keepdims=True) - 0.5, -_SCORE_OF_CERTAINTY)
    most = np.maximum(finite.max(axis=-1, keepdims=True) + 0.5, _SCORE_OF_CERTAINTY)
    scores = list(np.moveaxis(exact.clip(least, most), -1, 0))
    low, high = (
        np.where(rise > 0, np.maximum(rise, _LEAST_RISE), 1)
        for rise in (scores[1] - scores[0], scores[-1] - scores[-2])
    )
    return (
        [2 * thresholds[0] - thresholds[1], *thresholds, 2 * thresholds[-1] - thresholds[-2]],
        [scores[0] - low, *scores, scores[-1] + high],
    )
