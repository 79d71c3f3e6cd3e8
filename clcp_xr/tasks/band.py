"""Prediction bands: an interval for every cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import bands, order
from clcp_xr.distributions.base import INTERVAL, Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution.blocks import elementwise
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Threshold, rounded_like
from clcp_xr.tasks.base import Batch, Task


class Band(Task):
    """Give each cell an interval, so that few cells fall outside theirs.

    The set at λ runs from median − λΔ⁻ to median + λΔ⁺, where Δ⁻ and Δ⁺ are the distances from
    the model's median to its lower and upper quantile. The loss is the share of cells outside.

    Parameters
    ----------
    minimum : str or float, optional
        A value that the truth cannot go below, such as 0 for rain. No edge goes below it, and a
        truth that does counts as a miss.

    Examples
    --------
    >>> Band(minimum=0)
    Band(minimum=0)
    """

    kind = "band"

    def __init__(self, *, minimum: str | float | None = None) -> None:
        self._minimum = None if minimum is None else Threshold.read(minimum, "minimum")
        if self._minimum is not None and isinstance(self._minimum.value, xr.DataArray):
            raise ClcpError("minimum= got a map. Give a single value.")

    def ask(self, distribution: Distribution) -> Forecast:
        interval, minimum = distribution.interval_forecast(), xr.DataArray(distribution.minimum)
        if self._minimum is not None:
            minimum = rounded_like(self._minimum.on(distribution.cases), interval["median"])
        return interval | {"minimum": minimum.astype(float)}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        minimum = float(forecast["minimum"])

        def edges(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return bands.edges(_quantiles(arrays[:3], minimum), arrays[3], minimum)

        def centre(*arrays: np.ndarray) -> np.ndarray:
            return bands.edges(_quantiles(arrays, minimum), np.zeros(()))[1]

        given = [forecast[name] for name in INTERVAL]
        lower, upper = elementwise(edges, *given, level, dtypes=[np.float64] * 2)
        median = elementwise(centre, *given, dtypes=[np.float64])
        return {"lower": lower, "median": median, "upper": upper}

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        quantiles, truth, minimum = _unpacked(batch)
        return bands.critical_lambdas(quantiles, truth, batch.weights, alphas, minimum)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        quantiles, truth, minimum = _unpacked(batch)
        scores = bands.cell_scores(quantiles, truth)
        return np.where((truth < minimum) & ~np.isnan(scores), np.inf, scores), 1.0

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        quantiles, truth, minimum = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], minimum)
        return order.share((truth < lower) | (truth > upper), batch.usable, batch.weights)

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        quantiles, _, minimum = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], minimum)
        return {"size": order.mean(upper - lower, batch.usable, batch.weights)}

    def to_state(self) -> State:
        return State(parts={} if self._minimum is None else {"minimum": self._minimum.to_state()})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task = cls()
        task._minimum = Threshold.from_state(state.parts["minimum"]) if state.parts else None
        return task

    def __repr__(self) -> str:
        return "Band()" if self._minimum is None else f"Band(minimum={self._minimum!r})"


def _unpacked(batch: Batch) -> tuple[bands.Quantiles, np.ndarray, float]:
    """The quantiles and the truth in one float type, and the minimum."""
    minimum = float(batch["minimum"].flat[0])
    arrays = [batch[name] for name in (*INTERVAL, "truth")]
    single = all(array.dtype == np.float32 for array in arrays)
    exact = single and float(np.float32(minimum)) == minimum
    *quantiles, truth = (np.asarray(a, np.float32 if exact else np.float64) for a in arrays)
    bands.require_finite(truth)
    return _quantiles(quantiles, minimum), truth, minimum


def _quantiles(arrays: Sequence[np.ndarray], minimum: float) -> bands.Quantiles:
    lower, median, upper = arrays
    bands.require_finite(*arrays)
    if minimum > -np.inf:
        median = np.maximum(median if median.dtype.kind == "f" else median * 1.0, minimum)
    return bands.Quantiles(lower, median, upper)
