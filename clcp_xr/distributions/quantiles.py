"""A distribution that is known by some of its quantiles.

Between and beyond them it follows Student's t with four degrees of freedom: the value is taken to
be a straight line in that law's score, from each quantile to the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from clcp_xr.core.members import student_cdf
from clcp_xr.distributions.base import INTERVAL, Distribution, Forecast
from clcp_xr.execution.blocks import elementwise
from clcp_xr.prepare.cases import Cases

_TINY = 1e-30


@dataclass(eq=False)
class Quantiles(Distribution):
    cases: Cases
    known: Mapping[float, xr.DataArray]
    """By level, ascending. Where one lies below an earlier one, it counts as equal to that."""
    minimum: float = -np.inf

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        kernels = (
            partial(_quantile, _scores(self.known), self.minimum, at) for at in _scores(levels)
        )
        return [elementwise(k, *self.known.values(), dtypes=[np.float64]) for k in kernels]

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        kernel = partial(_exceedance, _scores(self.known), self.minimum, side)
        return elementwise(kernel, threshold, *self.known.values(), dtypes=[np.float64])

    def interval_forecast(self) -> Forecast:
        if all(level in self.known for level in INTERVAL.values()):
            return {name: self.known[level] for name, level in INTERVAL.items()}
        return super().interval_forecast()


def _scores(levels: Any) -> list[float]:
    return stdtrit(4, list(levels)).tolist()


def _quantile(scores: list[float], minimum: float, score: float, *values: np.ndarray) -> np.ndarray:
    return np.maximum(_on_line(score, scores, list(accumulate(values, np.maximum))), minimum)


def _exceedance(
    scores: list[float], minimum: float, side: str, threshold: np.ndarray, *values: np.ndarray
) -> np.ndarray:
    above = side == "above"
    score = _on_line(threshold, list(accumulate(values, np.maximum)), scores, past_ties=above)
    probability = student_cdf(-score if above else score)
    if (beyond_reach := threshold < minimum if above else threshold <= minimum).any():
        probability = np.where(beyond_reach & ~np.isnan(score), float(above), probability)
    return probability


def _on_line(x: Any, xs: list[Any], ys: list[Any], *, past_ties: bool = True) -> np.ndarray:
    """Straight lines through the points (xs, ys), continued at both ends; cell by cell.

    At an x that several points share, `past_ties` takes the last of them, and else the first.
    """
    slopes = [
        (ys[i + 1] - ys[i]) / np.maximum(xs[i + 1] - xs[i], _TINY) for i in range(len(xs) - 1)
    ]
    y = ys[0] + (x - xs[0]) * slopes[0]
    for start, height, slope in zip(xs[1:], ys[1:], [*slopes[1:], slopes[-1]], strict=True):
        y = np.where(x >= start if past_ties else x > start, height + (x - start) * slope, y)
    # The last point is a running maximum, so it is missing where any is.
    return np.where(np.isnan(xs[-1] + ys[-1]), np.nan, y).astype(np.float64, copy=False)
