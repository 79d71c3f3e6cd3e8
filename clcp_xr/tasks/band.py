"""Prediction bands: an interval for every cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import bands, order
from clcp_xr.distributions.base import INTERVAL, Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution.blocks import elementwise
from clcp_xr.metadata.quantity.negative_rain import rain_noise
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.quantity.directions import refuse_directions
from clcp_xr.prepare.thresholds import Threshold, rounded_like
from clcp_xr.tasks.base import Batch, Task


class Band(Task):
    """Give each cell an interval, so that few cells fall outside theirs.

    The set at λ runs from median − λΔ⁻ to median + λΔ⁺, where Δ⁻ and Δ⁺ are the distances from
    the model's median to its lower and upper quantile. The loss is the share of cells outside.

    Parameters
    ----------
    minimum, maximum : str or float, optional
        Values that the truth cannot pass, such as 0 for rain, or 0 and 100% for cloud cover. No
        edge passes them, and a truth that does counts as a miss. Only rain down to −0.2 mm, as
        analyses have it, counts as 0.

    Examples
    --------
    >>> Band(minimum=0, maximum=100)
    Band(minimum=0, maximum=100)
    """

    kind = "band"

    def __init__(
        self, *, minimum: str | float | None = None, maximum: str | float | None = None
    ) -> None:
        given = {"minimum": minimum, "maximum": maximum}
        self._limits = {n: Threshold.read(v, n) for n, v in given.items() if v is not None}
        for name, limit in self._limits.items():
            if isinstance(limit.value, xr.DataArray):
                raise ClcpError(f"{name}= got a map. Give a single value.")

    def ask(self, distribution: Distribution) -> Forecast:
        refuse_directions(distribution.cases, "a band")
        interval = distribution.interval_forecast()
        limits = {"minimum": xr.DataArray(float(distribution.minimum))}
        for name, limit in self._limits.items():
            limits[name] = rounded_like(limit.on(distribution.cases), interval["median"])
        minimum, maximum = _limits(limits)
        if minimum >= maximum:
            raise ClcpError(
                f"The band's maximum, {maximum:g}, is not above its minimum, {minimum:g}, in the "
                "truth's units. Check both, and their units."
            )
        return interval | {name: limit.astype(float) for name, limit in limits.items()}

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        truth = cases.numeric_truth
        if float(forecast["minimum"]) == 0 and (noise := rain_noise(cases.domain)):
            truth = elementwise(partial(_dry_as_zero, noise), truth, dtypes=[truth.dtype])
        return {"truth": truth}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        limits = _limits(forecast)

        def edges(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            bands.require_finite(*arrays[:3])
            return bands.edges(_within(arrays[:3], limits), arrays[3], limits)

        def centre(*arrays: np.ndarray) -> np.ndarray:
            return edges(*arrays, np.zeros(()))[1]

        given = [forecast[name] for name in INTERVAL]
        lower, upper = elementwise(edges, *given, level, dtypes=[np.float64] * 2)
        median = elementwise(centre, *given, dtypes=[np.float64])
        return {"lower": lower, "median": median, "upper": upper}

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        quantiles, truth, limits = _unpacked(batch, check=False)
        return bands.critical_lambdas(quantiles, truth, batch.weights, alphas, limits)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        quantiles, truth, limits = _unpacked(batch)
        return limits.give_up(bands.cell_scores(quantiles, truth), truth), 1.0

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        quantiles, truth, limits = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], limits)
        return order.share((truth < lower) | (truth > upper), batch.usable, batch.weights)

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        quantiles, _, limits = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], limits)
        return {"size": order.mean(upper - lower, batch.usable, batch.weights)}

    def to_state(self) -> State:
        return State(parts={name: limit.to_state() for name, limit in self._limits.items()})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task, names = cls(), [name for name in bands.Limits._fields if name in state.parts]
        task._limits = {name: Threshold.from_state(state.parts[name]) for name in names}
        return task

    def __repr__(self) -> str:
        return f"Band({', '.join(f'{name}={limit!r}' for name, limit in self._limits.items())})"


def _dry_as_zero(noise: float, truth: np.ndarray) -> np.ndarray:
    return np.where((truth < 0) & (truth >= -noise), truth.dtype.type(0), truth)


def _limits(arrays: Mapping[str, Any]) -> bands.Limits:
    names = (name for name in bands.Limits._fields if name in arrays)
    return bands.Limits(**{name: float(np.asarray(arrays[name]).flat[0]) for name in names})


def _unpacked(
    batch: Batch, *, check: bool = True
) -> tuple[bands.Quantiles, np.ndarray, bands.Limits]:
    """The quantiles and the truth in one float type, and the limits."""
    limits = _limits(batch.arrays)
    arrays = [batch[name] for name in (*INTERVAL, "truth")]
    single = all(array.dtype == np.float32 for array in arrays)
    exact = single and all(float(np.float32(limit)) == limit for limit in limits)
    *quantiles, truth = (np.asarray(a, np.float32 if exact else np.float64) for a in arrays)
    if check:
        bands.require_finite(*quantiles, truth)
    return _within(quantiles, limits), truth, limits


def _within(arrays: Sequence[np.ndarray], limits: bands.Limits) -> bands.Quantiles:
    lower, median, upper = arrays
    if limits != bands.Limits():
        bands.require_finite(median)  # clipping would hide it
        median = np.clip(median if median.dtype.kind == "f" else median * 1.0, *limits)
    return bands.Quantiles(lower, median, upper)
