"""The range of a task's λ, and how it relates to the level at which sets are compared."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from clcp_xr.core import masks
from clcp_xr.execution.blocks import elementwise


@dataclass(frozen=True)
class Scale:
    """The level is λ itself."""

    lowest: float = 0.0
    highest: float = np.inf

    def levels_of(self, lambdas: np.ndarray, precision: np.dtype) -> np.ndarray:
        return lambdas

    def lambdas_of(self, levels: np.ndarray) -> np.ndarray:
        return levels

    def to_line(self, levels: np.ndarray) -> np.ndarray:
        """Levels on a line where equal steps mean about as much everywhere, for updates."""
        return levels

    def from_line(self, positions: np.ndarray) -> np.ndarray:
        return np.clip(positions, self.lowest, self.highest)

    def precision(self, forecast: Mapping[str, xr.DataArray]) -> np.dtype:
        """The float type in which levels are compared."""
        return np.dtype(np.float64)

    def least_probability(self, levels: np.ndarray, precision: np.dtype) -> np.ndarray | None:
        """The least that is in the set, for sets that are made from a probability."""
        return None


@dataclass(frozen=True)
class ProbabilityScale(Scale):
    """For sets of all that has probability ≥ 1 − λ. The level is minus that threshold."""

    highest: float = 1.0

    def levels_of(self, lambdas: np.ndarray, precision: np.dtype) -> np.ndarray:
        return masks.levels_of(lambdas, precision)

    def lambdas_of(self, levels: np.ndarray) -> np.ndarray:
        return masks.lambdas_of(levels)

    def to_line(self, levels: np.ndarray) -> np.ndarray:
        """Minus the log-odds of the threshold."""
        thresholds = np.clip(-levels, 1e-300, 1 - 1e-16)
        return np.where(np.isinf(levels), levels, np.log1p(-thresholds) - np.log(thresholds))

    def from_line(self, positions: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            thresholds = np.exp(-np.logaddexp(0, positions))
        return -np.where(thresholds < 1e-299, 0.0, thresholds)

    def precision(self, forecast: Mapping[str, xr.DataArray]) -> np.dtype:
        single = (a.dtype == np.float32 for n, a in forecast.items() if n.endswith("probability"))
        return np.dtype(np.float32 if all(single) else np.float64)

    def least_probability(self, levels: np.ndarray, precision: np.dtype) -> np.ndarray:
        return 0.0 - levels

    def included(self, probability: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return masks.checked_probability(probability) >= -levels

    def checked(self, probability: xr.DataArray) -> xr.DataArray:
        dtype = self.precision({"probability": probability})
        checked = elementwise(masks.checked_probability, probability, dtypes=[dtype])
        return checked.assign_attrs(probability.attrs)

    def flags(self, probability: xr.DataArray, level: xr.DataArray) -> xr.DataArray:
        """1 in the set, 0 outside, and NaN if unknown."""
        return elementwise(self._flags, probability, level, dtypes=[np.float32])

    def _flags(self, probability: np.ndarray, level: np.ndarray) -> np.ndarray:
        unknown = np.isnan(probability) | np.isnan(level)
        return np.where(unknown, np.float32(np.nan), self.included(probability, level))


@dataclass(frozen=True)
class InnerScale(ProbabilityScale):
    """For sets of all that has probability above λ, which shrink as it rises. The level is λ."""

    lambdas_of, to_line, from_line = Scale.lambdas_of, Scale.to_line, Scale.from_line

    def levels_of(self, lambdas: np.ndarray, precision: np.dtype) -> np.ndarray:
        return lambdas.astype(precision).astype(float)

    def least_probability(self, levels: np.ndarray, precision: np.dtype) -> np.ndarray:
        return np.nextafter(levels.astype(precision), np.inf).astype(float)

    def included(self, probability: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return masks.checked_probability(probability) > levels
