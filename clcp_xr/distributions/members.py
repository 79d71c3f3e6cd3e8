"""The distribution of an ensemble's members."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from clcp_xr.core import members
from clcp_xr.distributions.base import INTERVAL, Distribution, Forecast
from clcp_xr.execution import blocks
from clcp_xr.prepare.cases import Cases, require_numbers
from clcp_xr.prepare.quantity.directions import refuse_directions
from clcp_xr.prepare.quantity.impossible_values import Screen, screened


@dataclass(eq=False)
class Members(Distribution):
    """Quantiles are the members' own. Probabilities are smooth, from their mean and spread."""

    cases: Cases
    least_spread: float

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        return self._reduced(partial(self._screen.quantiles, levels=levels), len(levels))

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        kernel = partial(_student, floor=self.least_spread, sign=1 if side == "above" else -1)
        return blocks.elementwise(kernel, *self._moments, threshold, dtypes=[np.float64])

    def interval_forecast(self) -> Forecast:
        kernel = partial(_interval, screen=self._screen, floor=self.least_spread)
        interval = self._reduced(kernel, len(INTERVAL))
        return dict(zip(INTERVAL, interval, strict=True))

    def variables(self) -> Forecast:
        return {"forecast": screened(self.cases.forecast, is_truth=False)}

    @cached_property
    def _screen(self) -> Screen:
        return Screen.of(self.cases.forecast)

    @cached_property
    def _moments(self) -> list[xr.DataArray]:
        return self._reduced(self._screen.mean_and_spread, 2, np.float64)

    def _reduced(
        self, kernel: blocks.MemberKernel, outputs: int, precision: type = np.float32
    ) -> list[xr.DataArray]:
        forecast, layout = self.cases.forecast, self.cases.layout
        require_numbers(forecast, "The forecast")
        refuse_directions(self.cases, "the members' mean and quantiles")
        dtype = np.result_type(forecast.dtype, precision)
        return blocks.over_members(kernel, forecast, layout.sample, layout.member, dtype, outputs)


def _student(
    mean: np.ndarray, spread: np.ndarray, threshold: np.ndarray, floor: float, sign: float
) -> np.ndarray:
    return members.student_cdf(sign * (mean - threshold) / np.maximum(spread, floor))


def _interval(forecast: np.ndarray, screen: Screen, floor: float) -> tuple[np.ndarray, ...]:
    lower, median, upper = screen.quantiles(forecast, list(INTERVAL.values()))
    return np.minimum(lower, median - floor), median, np.maximum(upper, median + floor)
