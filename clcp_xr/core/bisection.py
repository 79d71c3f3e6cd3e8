"""Critical values of a loss that is known only as a function of λ."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence

import numpy as np

from clcp_xr.errors import ClcpError

ROUNDING = 1e-9
_SURVEY_POINTS = 33
_SIGN = 2**63


def critical_values(
    loss: Callable[[float], float], lambdas: tuple[float, float], alphas: Sequence[float]
) -> list[float]:
    """For each α, the least float λ in the range with loss ≤ α: ∞ if none, NaN if no loss.

    The range is surveyed first, because bisection alone would never notice a loss that rises.
    """
    seen = {lam: loss(lam) for lam in np.linspace(*lambdas, _SURVEY_POINTS).tolist()}
    _check(seen)
    if np.isnan(seen[lambdas[0]]):
        return [np.nan] * len(alphas)
    critical = [_bisect(loss, seen, alpha) for alpha in alphas]
    _check(seen)
    return critical


def last_safe_on_grid(losses: np.ndarray, grid: np.ndarray, alphas: Sequence[float]) -> np.ndarray:
    """From (rows, grid) losses that may rise: the least value from which on none exceeds α."""
    onward = worst_onward(losses)
    first = np.stack([(onward > alpha).sum(axis=1) for alpha in alphas], axis=1)
    return np.where(np.isnan(onward[:, :1]), np.nan, np.append(grid, np.inf)[first])


def worst_onward(losses: np.ndarray) -> np.ndarray:
    """The greatest loss at each λ or any larger one, which never rises."""
    return np.maximum.accumulate(losses[:, ::-1], axis=1)[:, ::-1]


def check_curve(lambdas: np.ndarray, losses: np.ndarray, *, monotone: bool = True) -> None:
    ascending = np.argsort(lambdas)
    lambdas, losses = lambdas[ascending], losses[ascending]
    undefined = np.isnan(losses)
    if undefined.all():
        return
    if undefined.any():
        raise ClcpError(
            f"The loss of a sample is NaN at λ = {lambdas[undefined][0]:g} but not at "
            f"{lambdas[~undefined][0]:g}. Return NaN only for samples that have no loss at any λ."
        )
    rises = np.flatnonzero(losses[1:] > losses[:-1] + ROUNDING * np.abs(losses[:-1]))
    if monotone and rises.size:
        at = rises[0]
        raise ClcpError(
            f"The loss rises with λ, from {losses[at]:g} at λ = {lambdas[at]:g} to "
            f"{losses[at + 1]:g} at λ = {lambdas[at + 1]:g}, so nothing can be promised. Make the "
            "sets grow with λ, and use a loss that a larger set cannot raise; or pass "
            "monotone=False, and calibrate on a grid."
        )


def _check(seen: dict[float, float]) -> None:
    check_curve(np.array(list(seen)), np.array(list(seen.values())))


def _bisect(loss: Callable[[float], float], seen: dict[float, float], alpha: float) -> float:
    passes = min((lam for lam, value in seen.items() if value <= alpha), default=np.inf)
    fails = max((lam for lam in seen if lam < passes), default=None)
    if fails is None or passes == np.inf:
        return passes
    low, high = _position(fails), _position(passes)
    while high - low > 1:
        middle = (low + high) // 2
        lam = _float_at(middle)
        seen[lam] = loss(lam)
        low, high = (low, middle) if seen[lam] <= alpha else (middle, high)
    return _float_at(high)


def _position(value: float) -> int:
    """The place of a float among all floats."""
    (bits,) = struct.unpack("<Q", struct.pack("<d", value))
    return bits if bits < _SIGN else _SIGN - bits


def _float_at(position: int) -> float:
    return struct.unpack("<d", struct.pack("<Q", position if position >= 0 else _SIGN - position))[
        0
    ]
