"""Ranks and counts, in integers. Levels are read as the decimals that were typed."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from math import ceil

import numpy as np


@lru_cache(maxsize=4096, typed=True)
def as_typed(value: float | np.floating) -> Fraction:
    """The shortest decimal that gives this float.

    >>> as_typed(0.1)
    Fraction(1, 10)
    """
    return Fraction(str(value))


def conformal_rank(n: int, delta: float) -> int:
    """k = ⌈(1 − δ)(n + 1)⌉. It passes n when there are too few samples.

    >>> conformal_rank(149, 0.18)
    123
    """
    return ceil((1 - as_typed(delta)) * (n + 1))


def confident_rank(n: int, delta: float, confidence: float) -> int:
    """The least k for which the k-th smallest of n covers 1 − δ with this confidence.

    That is the least k with P(Binomial(n, 1 − δ) < k) ≥ confidence, and never below the plain
    rank, so that the plain promise holds too.
    """
    from scipy.stats import binom

    ranks = np.arange(conformal_rank(n, delta), n + 1)
    # The risk that n − k or fewer samples fall in the top δ; the slack keeps exact ties.
    safe = binom.cdf(n - ranks, n, delta) <= float(1 - as_typed(confidence)) * (1 + 1e-12)
    return int(ranks[safe][0]) if safe.any() else n + 1


def rank(n: int, delta: float, confidence: float | None = None) -> int:
    return conformal_rank(n, delta) if confidence is None else confident_rank(n, delta, confidence)


def least_samples(delta: float, confidence: float | None = None) -> int:
    """The least n whose rank is at most n.

    >>> least_samples(0.01), least_samples(0.1, 0.9)
    (99, 22)
    """
    n = ceil(1 / as_typed(delta)) - 1
    if confidence is not None:
        n = max(n, int(np.log1p(-confidence) / np.log1p(-delta)) - 1)
        while confident_rank(n, delta, confidence) > n:
            n += 1
    return n


def allowance(alpha: float, totals: np.ndarray) -> np.ndarray:
    """⌊α × total⌋: how much weight may be missed while the loss stays at or below α.

    >>> allowance(0.29, np.array([100]))
    array([29])
    """
    share = as_typed(alpha)
    fits = max(share.numerator * int(totals.max(initial=1)), share.denominator) < 2**63
    exact = totals.astype(np.int64 if fits else object)
    return (exact * share.numerator // share.denominator).astype(np.int64)


def whole_weights(weights: np.ndarray) -> np.ndarray:
    """Weights as integers, whose sums are exact in any order.

    The scale is a power of ten, so that whole numbers and short decimals keep their ratios. The
    total stays under 10¹⁵, which a float64 also holds exactly.
    """
    exact = weights.astype(str).astype(float) if weights.dtype == np.float32 else weights
    exact = np.asarray(exact, float)
    scaled = exact / 10.0 ** np.ceil(np.log10(exact.max()))
    scaled = np.rint(scaled * 10.0 ** (15 - np.ceil(np.log10(scaled.size))))
    return np.where(exact > 0, np.maximum(scaled, 1), 0).astype(np.int64)
