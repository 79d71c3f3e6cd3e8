"""Critical values of warning masks, on (rows, cells) arrays.

The level of a mask is minus its probability threshold: it rises with λ, and unlike
λ = 1 − threshold it loses no digit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clcp_xr.core import order
from clcp_xr.core.rank_rule import allowance, as_typed
from clcp_xr.errors import ClcpError

ROUNDING = 1e-4
"""How far outside [0, 1] a probability may stray, as after packing into 16 bits."""


class Probabilities(NamedTuple):
    values: np.ndarray
    highest: np.ndarray
    """Of each row; NaN if it has none."""


def checked_rows(probability: np.ndarray) -> Probabilities:
    """As `checked_probability`, where the same pass also finds each row's highest."""
    if (highest := _highest_if_plain(probability, axis=1)) is not None:
        return Probabilities(probability, highest)
    probability = _clipped(probability)
    return Probabilities(probability, np.fmax.reduce(probability, axis=1, initial=np.nan))


def checked_probability(probability: np.ndarray) -> np.ndarray:
    """Probabilities as floats in [0, 1]. Rounding is clipped; anything more is refused."""
    return _clipped(probability) if _highest_if_plain(probability, None) is None else probability


def _highest_if_plain(probability: np.ndarray, axis: int | None) -> np.ndarray | None:
    """As unsigned integers, NaN and negatives are above 1 too, so one pass clears most data."""
    if probability.dtype not in (np.float32, np.float64):
        return None
    highest = probability.view(f"u{probability.itemsize}").max(axis, initial=0)
    one = np.ones((), probability.dtype).view(highest.dtype)
    return highest.view(probability.dtype) if (highest <= one).all() else None


def _clipped(probability: np.ndarray) -> np.ndarray:
    if probability.dtype not in (np.float32, np.float64):
        probability = probability.astype(np.float64)
    low, high = (end.reduce(probability, None, initial=np.nan) for end in (np.fmin, np.fmax))
    if low < -ROUNDING or high > 1 + ROUNDING:
        raise ClcpError(
            f"Probabilities must lie in [0, 1], and these run from {low:g} to {high:g}. Divide "
            "percentages by 100, pass logits through a sigmoid, and turn fill values into NaN."
        )
    return np.clip(probability, 0, 1) if low < 0 or high > 1 else probability


def critical_levels(
    probability: np.ndarray, event: np.ndarray, weights: np.ndarray | None, alphas: Sequence[float]
) -> np.ndarray:
    """The least level at which each row misses at most a share α of its event cells."""
    if weights is None and event.shape[1] >= order.LONG_ROW:
        return -_thresholds(probability, event, alphas)
    pack = order.Packing(event)
    scores, weights = pack(probability), pack.weights(weights)
    np.negative(scores, out=scores)
    totals = order.total(scores == scores, weights)
    return order.least_level(scores, weights, totals, order.allowances(totals, alphas))


def _thresholds(probability: np.ndarray, event: np.ndarray, alphas: Sequence[float]) -> np.ndarray:
    """Of large fields. Events lie in patches, so runs of eight cells are kept or dropped whole."""
    if spare := -event.shape[1] % 8:
        probability, event = (np.pad(a, [(0, 0), (0, spare)]) for a in (probability, event))
    runs = np.ascontiguousarray(event).view(np.uint64)
    kept = np.flatnonzero(runs != 0)
    values = probability.reshape(-1, 8).take(kept, axis=0, mode="clip").ravel()
    counted = runs.take(kept, mode="clip").view(bool)
    if _highest_if_plain(values, None) is None:
        counted &= np.abs(values, out=values) >= 0
    # Floats without a sign are ordered as their bits are. With every bit set, a cell comes last.
    values.view(f"i{values.itemsize}")[...] |= counted.view(np.int8) - 1
    bits = values.view(f"u{values.itemsize}")

    bounds = np.searchsorted(kept, np.arange(len(runs) + 1) * runs.shape[1])
    in_runs = np.append(np.bitwise_count(counted.view(np.uint64)), np.uint8(0))
    totals = np.add.reduceat(in_runs, bounds[:-1], dtype=np.int32) * (bounds[1:] > bounds[:-1])
    starts = 8 * bounds
    missed, some = order.allowances(totals, alphas), np.flatnonzero(totals)
    for row in some.tolist():
        order.select(bits[starts[row] : starts[row + 1]], missed[row].tolist())
    thresholds = np.full(missed.shape, np.nan)
    thresholds[some] = values[starts[some, None] + missed[some]]
    return thresholds


def last_too_false(
    probability: np.ndarray, false: np.ndarray, weights: np.ndarray | None, alphas: Sequence[float]
) -> np.ndarray:
    """The highest p for which over a share α of a row's cells at or above p are false, or −∞.

    That share does not fall steadily as p rises, but past this point no set fails again.
    """
    descending = np.argsort(-probability, axis=1)
    probability, false = (np.take_along_axis(a, descending, axis=1) for a in (probability, false))
    counted = ~np.isnan(probability) * (
        1 if weights is None else np.take_along_axis(weights, descending, axis=1)
    )
    in_set, lost = np.cumsum(counted, axis=1), np.cumsum(counted * false, axis=1)
    # Tied cells enter together, so only the last of them ends a set.
    ends = (np.diff(probability, axis=1, append=np.nan) != 0) & ~np.isnan(probability)
    failing = (ends & (lost > allowance(alpha, in_set)) for alpha in alphas)
    return np.stack(
        [np.where(f, probability, -np.inf).max(axis=1) for f in failing], 1, dtype=float
    )


def levels_of(lambdas: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """λ − 1 in decimals, rounded as the probabilities are: 0.3 is in the set at λ = 0.7."""
    return np.array([_less_one(lam) for lam in lambdas]).astype(dtype).astype(float)


@lru_cache(maxsize=4096, typed=True)
def _less_one(lam: float) -> float:
    return float(as_typed(lam) - 1)


def lambdas_of(levels: np.ndarray) -> np.ndarray:
    """1 + level, rounded up where it must be for that λ to give no smaller a set."""

    def one(level: float) -> float:
        if not np.isfinite(level):
            return level
        lam = float(1 + as_typed(level))
        return lam if _less_one(lam) >= level else float(np.nextafter(lam, np.inf))

    return np.array([one(level) for level in levels.ravel().tolist()]).reshape(levels.shape)
