"""The normal distribution, and those for rain and wind speed, which are censored at zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.execution.blocks import elementwise
from clcp_xr.prepare.cases import Cases

TAIL_START = 4.0


@dataclass(eq=False)
class Normal(Distribution):
    cases: Cases
    location: xr.DataArray
    scale: xr.DataArray

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        # In the forecast's own precision, in which bands are calibrated much faster.
        dtype = np.result_type(self.cases.forecast.dtype, np.float32)
        kernels = (partial(self._quantile, score=ndtri(level), dtype=dtype) for level in levels)
        return [elementwise(k, self.location, self.scale, dtypes=[dtype]) for k in kernels]

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        kernel = partial(self._exceedance, side=side)
        return elementwise(kernel, self.location, self.scale, threshold, dtypes=[np.float64])

    @staticmethod
    def _quantile(location: np.ndarray, scale: np.ndarray, score: float, dtype: Any) -> np.ndarray:
        return (location + scale * score).astype(dtype)

    @staticmethod
    def _exceedance(
        location: np.ndarray, scale: np.ndarray, threshold: np.ndarray, side: str
    ) -> np.ndarray:
        return _long_tailed((location - threshold) / scale, side)


@dataclass(eq=False)
class Censored(Normal):
    """`location` and `scale` are those of the square root, before it is cut off at zero."""

    least_spread: xr.DataArray
    power: ClassVar[int] = 2
    minimum = 0.0

    def interval_forecast(self) -> Forecast:
        # Where dry weather is over 95% likely all three are zero, and no λ could widen the band.
        interval = super().interval_forecast()
        median, upper = interval["median"], interval["upper"]
        widened = elementwise(_widened, median, upper, self.least_spread, dtypes=[upper.dtype])
        return interval | {"upper": widened}

    @classmethod
    def _quantile(
        cls, location: np.ndarray, scale: np.ndarray, score: float, dtype: Any
    ) -> np.ndarray:
        return (np.maximum(location + scale * score, 0) ** cls.power).astype(dtype)

    @classmethod
    def _exceedance(
        cls, location: np.ndarray, scale: np.ndarray, threshold: np.ndarray, side: str
    ) -> np.ndarray:
        level = np.maximum(threshold, 0)
        margin = (location - (np.sqrt(level) if cls.power == 2 else level)) / scale
        beyond_reach = threshold < 0 if side == "above" else threshold <= 0
        return _long_tailed(np.where(beyond_reach & ~np.isnan(margin), np.inf, margin), side)


class Speed(Censored):
    """With no root: a speed errs as its components do, about normally. Zero is a calm."""

    power = 1


def _widened(median: np.ndarray, upper: np.ndarray, least_spread: np.ndarray) -> np.ndarray:
    return np.maximum(upper, median + least_spread).astype(upper.dtype)


def _long_tailed(margin: np.ndarray, side: str) -> np.ndarray:
    """The normal law, continued as z⁻⁴ past four scales, so that far cells never tie at zero."""
    distance = np.abs(margin)
    tail = ndtr(-np.minimum(distance, TAIL_START))
    tail = tail * (TAIL_START / np.maximum(distance, TAIL_START)) ** 4
    return np.where(margin < 0 if side == "above" else margin > 0, tail, 1 - tail)
