"""The paper, written out with loops and fractions. It shares no code with the package."""

from fractions import Fraction
from functools import lru_cache
from math import isnan

_fraction = lru_cache(maxsize=100_000)(Fraction)


def typed(number):
    return _fraction(str(number))


def mask_loss(probability, truth, threshold, lam, weights=None):
    """Formulas (10) and (11). None on a day without the event."""
    weights = [1] * len(truth) if weights is None else weights
    events = [
        (p, typed(w))
        for p, y, w in zip(probability, truth, weights, strict=True)
        if y > threshold and not isnan(p)
    ]
    whole = sum(w for _, w in events)
    if not whole:
        return None
    return 1 - sum(w for p, w in events if typed(p) >= 1 - typed(lam)) / whole


def band_loss(lower, median, upper, truth, lam, weights=None):
    """Section IV-C, in plain floats. None if no cell is left."""
    weights = [1] * len(truth) if weights is None else weights
    outside = whole = 0
    for *cell, weight in zip(lower, median, upper, truth, weights, strict=True):
        low, middle, high, y = map(float, cell)
        if not any(map(isnan, cell)):
            below, above = max(middle - low, 1e-6), max(high - middle, 1e-6)
            whole += typed(weight)
            outside += typed(weight) * (not middle - lam * below <= y <= middle + lam * above)
    return outside / whole if whole else None


def label_loss(probability, true_class, costs, lam):
    """Section IV-A."""
    included = {name for name, p in probability.items() if typed(p) >= 1 - typed(lam)}
    return Fraction(0) if true_class in included else typed(costs[true_class])


def quantile(values, level):
    """The least value that at least a share `level` of the values do not exceed."""
    return min(v for v in values if Fraction(sum(u <= v for u in values), len(values)) >= level)


def algorithm_1(losses_at, grid, alpha, delta, bound=1):
    """Formula (5). None if no λ of the grid passes."""
    for lam in sorted(grid):
        losses = [loss for loss in losses_at(lam) if loss is not None]
        if quantile([*losses, typed(bound)], 1 - typed(delta)) <= typed(alpha):
            return lam
    return None


def risk_control(losses_at, grid, alpha, bound=1):
    """Section II-B."""
    for lam in sorted(grid):
        losses = [loss for loss in losses_at(lam) if loss is not None]
        n = len(losses)
        if n and Fraction(n, n + 1) * sum(losses) / n + typed(bound) / (n + 1) <= typed(alpha):
            return lam
    return None
