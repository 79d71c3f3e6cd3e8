"""The raw ensemble as a model: nothing to train."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import members
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.units import convert_number, convertible, parse_quantity
from clcp_xr.models.base import Model
from clcp_xr.prepare.cases import Cases, require_numbers
from clcp_xr.tasks.band import QUANTILE_LEVELS, Band
from clcp_xr.tasks.base import Task, elementwise
from clcp_xr.tasks.mask import Mask

# Fixed beforehand: a floor estimated from the calibration data would void the guarantee.
_LEAST_SPREAD = {"K": 0.1, "mm": 1.0, "mm/day": 1.0, "m/s": 0.1, "hPa": 0.1}
_LEAST_SPREAD_OTHERWISE = 1e-3


class Ensemble(Model):
    """The raw ensemble, which is the model when none is given.

    For a band, its 5%, 50% and 95% quantiles. For a mask, a smooth probability from the mean and
    spread of the members, because plain member fractions tie at zero and then warn everywhere.
    Missing members are left out; a cell with fewer than two left is unknown.

    Parameters
    ----------
    min_spread : str or float, optional
        A floor for the spread, for dry days and equal members: text with units, or a number in
        the truth's units. The default is 0.1 K, 1 mm, 1 mm/day, 0.1 m/s or 0.1 hPa, whichever
        the truth converts to, and otherwise 0.001.
    """

    kind = "ensemble"

    def __init__(self, *, min_spread: str | float | None = None) -> None:
        self._min_spread = None if min_spread is None else str(min_spread)
        if self._min_spread and not 0 < parse_quantity(self._min_spread)[0] < np.inf:
            raise ClcpError(f"min_spread={min_spread!r} is not positive. Give one that is.")

    def check_task(self, task: Task) -> None:
        if task.predictions is not None and not isinstance(task, Mask | Band):
            raise ClcpError(
                f"The raw ensemble has no probabilities for {task!r}. Name yours with "
                "clcp.Given(probability=...), or fit a classifier."
            )

    def predict(self, cases: Cases, task: Task) -> xr.Dataset:
        forecast, layout = cases.forecast, cases.layout
        if not isinstance(task, Mask | Band):
            return forecast.to_dataset(name="forecast")
        require_numbers(forecast, "The forecast")
        floor = self._floor(cases.units)
        if isinstance(task, Band):
            dtype = np.result_type(forecast.dtype, np.float32)
            band = blocks.over_members(
                partial(_quantiles, floor=floor), forecast, layout.sample, layout.member, dtype, 3
            )
            return xr.Dataset(dict(zip(task.predictions, band, strict=True)))
        moments = blocks.over_members(
            members.mean_and_spread, forecast, layout.sample, layout.member, np.dtype(float), 2
        )
        kernel = partial(_probability, floor=floor, sign=1 if task.side == "above" else -1)
        probability = elementwise(kernel, *moments, task.threshold(cases), dtypes=[np.float64])
        return probability.drop_attrs(deep=False).to_dataset(name="probability")

    def _floor(self, units: str | None) -> float:
        if self._min_spread is not None:
            value, own_units = parse_quantity(self._min_spread)
            return convert_number(value, own_units, units, what="min_spread", difference=True)
        for own_units, value in _LEAST_SPREAD.items():
            if convertible(units, own_units):
                return convert_number(value, own_units, units, what="min_spread", difference=True)
        return _LEAST_SPREAD_OTHERWISE

    def to_state(self) -> State:
        return State({"min_spread": self._min_spread})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(min_spread=state.settings["min_spread"])

    def __repr__(self) -> str:
        return f"Ensemble(min_spread={self._min_spread!r})" if self._min_spread else "Ensemble()"


def _probability(
    mean: np.ndarray, spread: np.ndarray, threshold: np.ndarray, floor: float, sign: float
) -> np.ndarray:
    return members.student_cdf(sign * (mean - threshold) / np.maximum(spread, floor))


def _quantiles(forecast: np.ndarray, floor: float) -> tuple[np.ndarray, ...]:
    lower, median, upper = members.quantiles(forecast, QUANTILE_LEVELS)
    return np.minimum(lower, median - floor), median, np.maximum(upper, median + floor)
