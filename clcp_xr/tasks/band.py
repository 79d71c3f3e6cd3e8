"""Prediction bands: an interval for every cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import bands, order
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.units import canonical, convertible
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Limit, numeric_truth, rounded_like
from clcp_xr.tasks.base import Batch, Task, elementwise, most_cells

_QUANTILES = ("lower", "median", "upper")
QUANTILE_LEVELS = (0.05, 0.5, 0.95)
"""Of the quantiles that our own models give a band, as in the paper."""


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
    predictions = _QUANTILES
    title = "prediction band"
    loss_name = "the share of cells outside the band"
    never_covered = "The truth goes below the band's minimum: clip it, or lower the minimum."
    probed = (*_QUANTILES, "truth", "minimum")

    def __init__(self, *, minimum: str | float | None = None) -> None:
        self._limit = None if minimum is None else Limit.read(minimum, "minimum")
        if self._limit is not None and isinstance(self._limit.value, xr.DataArray):
            raise ClcpError("minimum= got a map. Give a single value.")

    def _minimum(self, cases: Cases, predictions: xr.Dataset) -> xr.DataArray:
        """The user's minimum, or else the one that the model declares."""
        if self._limit is not None:
            return rounded_like(self._limit.on(cases), predictions["median"]).astype(float)
        return xr.DataArray(float(predictions.attrs.get("minimum", -np.inf)))

    def operands(self, cases: Cases, predictions: xr.Dataset) -> dict[str, xr.DataArray]:
        return {
            **{name: predictions[name] for name in _QUANTILES},
            "truth": numeric_truth(cases),
            "minimum": self._minimum(cases, predictions),
        }

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        quantiles, truth, minimum = _unpacked(batch)
        return bands.critical_lambdas(quantiles, truth, batch.weights, alphas, minimum)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        quantiles, truth, minimum = _unpacked(batch)
        scores = bands.cell_scores(quantiles, truth)
        return np.where((truth < minimum) & ~np.isnan(scores), np.inf, scores), 1.0

    def usable(self, batch: Batch) -> np.ndarray:
        return ~np.any([np.isnan(batch[name]) for name in (*_QUANTILES, "truth")], axis=0)

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        quantiles, truth, minimum = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], minimum)
        return order.share((truth < lower) | (truth > upper), self.usable(batch), batch.weights)

    def measures(self, cases: Cases) -> dict[str, dict[str, str]]:
        return {"size": {"long_name": "mean width of the band", **_units(cases, "difference")}}

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        quantiles, _, minimum = _unpacked(batch)
        lower, upper = bands.edges(quantiles, levels[:, None], minimum)
        return {"size": order.mean(upper - lower, self.usable(batch), batch.weights)}

    def issue(self, cases: Cases, predictions: xr.Dataset, level: xr.DataArray) -> xr.Dataset:
        minimum = float(self._minimum(cases, predictions))

        def edges(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return bands.edges(_quantiles(arrays[:3], minimum), arrays[3], minimum)

        def centre(*arrays: np.ndarray) -> np.ndarray:
            return bands.edges(_quantiles(arrays, minimum), np.zeros(()))[1]

        given = [predictions[name] for name in _QUANTILES]
        lower, upper = elementwise(edges, *given, level, dtypes=[np.float64] * 2)
        median = elementwise(centre, *given, dtypes=[np.float64])
        quantity = cases.domain.quantity.get("long_name", "the truth")
        band = xr.Dataset({"lower": lower, "median": median, "upper": upper})
        for name, part in zip(_QUANTILES, ("lower edge", "centre", "upper edge"), strict=True):
            band[name].attrs = {
                "long_name": f"{part} of the prediction band for {quantity}",
                **_units(cases, "on_scale"),
            }
        if "standard_name" in cases.domain.quantity and cases.units:
            band["median"].attrs["standard_name"] = cases.domain.quantity["standard_name"]
        band["median"].attrs["ancillary_variables"] = "lower upper"
        return band

    def outcome(self, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
        return "the truth lies inside the band" + f" in {most_cells(alpha)}" * (not single_cell)

    def useless(self, probe: Batch, levels: np.ndarray) -> str | None:
        widths = self.measure(probe, levels)["size"]
        if np.isnan(widths).all():
            return None
        width, span = np.nanmean(widths), np.ptp(probe["truth"][self.usable(probe)].astype(float))
        if width > span > 0:
            return f"it is about {width:.3g} wide, where the truth spans about {span:.3g}"
        return None

    def to_state(self) -> State:
        return State(parts={} if self._limit is None else {"minimum": self._limit.to_state()})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task = cls()
        task._limit = Limit.from_state(state.parts["minimum"]) if state.parts else None
        return task

    def __repr__(self) -> str:
        return "Band()" if self._limit is None else f"Band(minimum={self._limit!r})"


def _unpacked(batch: Batch) -> tuple[bands.Quantiles, np.ndarray, float]:
    """The quantiles and the truth in one float type, and the minimum."""
    minimum = float(batch["minimum"].flat[0])
    arrays = [batch[name] for name in (*_QUANTILES, "truth")]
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


def _units(cases: Cases, meaning: str) -> dict[str, str]:
    if cases.units is None:
        return {}
    units = {"units": canonical(cases.units)}
    if convertible(cases.units, "K"):
        units["units_metadata"] = f"temperature: {meaning}"
    return units
