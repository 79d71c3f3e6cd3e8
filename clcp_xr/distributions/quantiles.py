"""A distribution that is known by some of its quantiles.

Between and beyond them it follows Student's t with four degrees of freedom: the value is taken to
be a straight line in that law's score, from each quantile to the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np
import xarray as xr

from clcp_xr.core.interpolation import on_line, student_scores
from clcp_xr.core.members import student_cdf
from clcp_xr.distributions.base import INTERVAL, Distribution, Forecast
from clcp_xr.execution.blocks import elementwise
from clcp_xr.prepare.cases import Cases


@dataclass(eq=False)
class Quantiles(Distribution):
    cases: Cases
    known: Mapping[float, xr.DataArray]
    """By level, ascending. Where one lies below an earlier one, it counts as equal to that."""
    minimum: float = -np.inf

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        kernels = (
            partial(_quantile, student_scores(self.known), self.minimum, at)
            for at in student_scores(levels)
        )
        return [elementwise(k, *self.known.values(), dtypes=[np.float64]) for k in kernels]

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        kernel = partial(_exceedance, student_scores(self.known), self.minimum, side)
        return elementwise(kernel, threshold, *self.known.values(), dtypes=[np.float64])

    def interval_forecast(self) -> Forecast:
        if all(level in self.known for level in INTERVAL.values()):
            return {name: self.known[level] for name, level in INTERVAL.items()}
        return super().interval_forecast()


def _quantile(scores: list[float], minimum: float, score: float, *values: np.ndarray) -> np.ndarray:
    return np.maximum(on_line(score, scores, list(accumulate(values, np.maximum))), minimum)


def _exceedance(
    scores: list[float], minimum: float, side: str, threshold: np.ndarray, *values: np.ndarray
) -> np.ndarray:
    above = side == "above"
    score = on_line(threshold, list(accumulate(values, np.maximum)), scores, past_ties=above)
    probability = student_cdf(-score if above else score)
    if (beyond_reach := threshold < minimum if above else threshold <= minimum).any():
        probability = np.where(beyond_reach & ~np.isnan(score), float(above), probability)
    return probability
