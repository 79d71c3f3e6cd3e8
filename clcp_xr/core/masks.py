"""Critical values of warning masks, on (rows, cells) arrays.

The level of a mask is minus its probability threshold: it rises with λ, and unlike
λ = 1 − threshold it loses no digit.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from clcp_xr.core import order
from clcp_xr.core.rank_rule import allowance, as_typed
from clcp_xr.errors import ClcpError

ROUNDING = 1e-4
"""How far outside [0, 1] a probability may stray, as after packing into 16 bits."""


def checked_probability(probability: np.ndarray) -> np.ndarray:
    """Probabilities as floats in [0, 1]. Rounding is clipped; anything more is refused."""
    if probability.dtype not in (np.float32, np.float64):
        probability = probability.astype(np.float64)
    # Read as unsigned integers, NaN and negatives are above 1 too, so one pass clears most data.
    bits = f"u{probability.itemsize}"
    if probability.view(bits).max(initial=0) <= np.ones((), probability.dtype).view(bits):
        return probability
    low, high = np.fmin.reduce(probability, axis=None), np.fmax.reduce(probability, axis=None)
    if low < -ROUNDING or high > 1 + ROUNDING:
        raise ClcpError(
            f"Probabilities must lie in [0, 1], and these run from {low:g} to {high:g}. Divide "
            "percentages by 100, pass logits through a sigmoid, and turn fill values into NaN."
        )
    return np.clip(probability, 0, 1)


def critical_levels(
    probability: np.ndarray, event: np.ndarray, weights: np.ndarray | None, alphas: Sequence[float]
) -> np.ndarray:
    """The least level at which each row misses at most a share α of its event cells."""
    if weights is None and event.shape[1] >= order.LONG_ROW:
        shares = [as_typed(alpha) for alpha in alphas]
        return -np.array(
            [_thresholds(p[e], shares) for p, e in zip(probability, event, strict=True)]
        )
    pack = order.Packing(event)
    scores, weights = pack(probability), pack.weights(weights)
    np.negative(scores, out=scores)
    totals = order.total(scores == scores, weights)
    return order.least_level(scores, weights, totals, order.allowances(totals, alphas))


def _thresholds(probability: np.ndarray, shares: Sequence[Fraction]) -> np.ndarray:
    """From one large field's event cells. Padding rows to one length would double the time."""
    if probability.size and np.isnan(probability.max()):
        probability = probability[~np.isnan(probability)]
    if not probability.size:
        return np.full(len(shares), np.nan)
    missed = [share.numerator * probability.size // share.denominator for share in shares]
    probability.partition(missed if len(missed) > 1 else missed[0])
    return probability[missed]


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
    return np.array([float(as_typed(lam) - 1) for lam in lambdas]).astype(dtype).astype(float)


def lambdas_of(levels: np.ndarray) -> np.ndarray:
    """1 + level, rounded up where it must be for that λ to give no smaller a set."""

    def one(level: float) -> float:
        if not np.isfinite(level):
            return level
        lam = float(1 + as_typed(level))
        return lam if float(as_typed(lam) - 1) >= level else float(np.nextafter(lam, np.inf))

    return np.array([one(level) for level in levels.ravel().tolist()]).reshape(levels.shape)
