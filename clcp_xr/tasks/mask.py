"""Warning masks: the cells where an event may happen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import masks, order
from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import packing
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Limit, numeric_truth, strict
from clcp_xr.tasks.base import Batch, most_cells
from clcp_xr.tasks.probabilities import ProbabilityTask, flagged

Threshold = str | float | xr.DataArray

_USELESS_SHARE = 0.95
# Celsius typed against kelvin, or hPa against Pa, is further off than this; no real threshold is.
_ABSURD_GAP = 100


class Mask(ProbabilityTask):
    """Warn of the cells where the truth may pass a threshold.

    The set at λ holds the cells with probability ≥ 1 − λ. The loss is the share of event cells
    that it misses, so a day without the event has no loss, and the promise is about days with it.

    Parameters
    ----------
    above, below : str, float or xarray.DataArray
        Give one. Text with units (``"35 degC"``), a number in the truth's units, or a map over
        the field, which may also vary by lead, ``dayofyear``, ``month`` or ``season``. Events are
        strict: a value equal to the threshold is none.

    Examples
    --------
    >>> Mask(above="35 °C")
    Mask(above='35 degC')
    """

    kind = "mask"
    counted_samples = "days with the event"
    occasions = "the days with the event"
    title = "warning mask"
    loss_name = "the share of event cells missed"
    probed = ("probability", "truth", "threshold")

    def __init__(self, *, above: Threshold | None = None, below: Threshold | None = None) -> None:
        if (above is None) == (below is None):
            raise ClcpError("A Mask needs exactly one threshold. Give either above= or below=.")
        self._side = "above" if below is None else "below"
        self._limit = Limit.read(above if below is None else below, self._side)

    @property
    def side(self) -> str:
        """``"above"`` or ``"below"``."""
        return self._side

    def threshold(self, cases: Cases) -> xr.DataArray:
        """The threshold in the truth's units, ready to broadcast against `cases`."""
        return self._limit.on(cases)

    def events(self, cases: Cases) -> xr.DataArray:
        """1 where the event happened, 0 where not, NaN where that is unknown. Lazy."""
        truth = numeric_truth(cases)
        threshold = self._strict_threshold(cases)
        happened = self._passes(truth, threshold).astype(np.float32)
        return happened.where(truth.notnull() & threshold.notnull()).drop_attrs(deep=False)

    def _strict_threshold(self, cases: Cases) -> xr.DataArray:
        noise = packing.noise(cases.ds["truth"], cases.units)
        return strict(self.threshold(cases), self._side, cases.truth, noise)

    def _passes(self, truth: Any, threshold: Any) -> Any:
        return truth > threshold if self._side == "above" else truth < threshold

    def _event(self, batch: Batch) -> np.ndarray:
        return self._passes(batch["truth"], batch["threshold"])

    def operands(self, cases: Cases, predictions: xr.Dataset) -> dict[str, xr.DataArray]:
        truth = numeric_truth(cases)
        threshold = self._strict_threshold(cases)
        return {"probability": predictions["probability"], "truth": truth, "threshold": threshold}

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        probability = masks.checked_probability(batch["probability"])
        return masks.critical_levels(probability, self._event(batch), batch.weights, alphas)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        probability = masks.checked_probability(batch["probability"])
        return np.where(self._event(batch), -probability, np.nan), 1.0

    def usable(self, batch: Batch) -> np.ndarray:
        unknown = np.isnan(batch["probability"]) | np.isnan(batch["truth"])
        return ~(unknown | np.isnan(batch["threshold"]))

    def _warned(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        return masks.checked_probability(batch["probability"]) >= -levels[:, None]

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        events = self._event(batch) & ~np.isnan(batch["probability"])
        return order.share(~self._warned(batch, levels), events, batch.weights)

    def measures(self, cases: Cases) -> dict[str, dict[str, str]]:
        described = {
            "size": "share of cells warned",
            "hits": "share of cells warned that had the event",
            "false_alarms": "share of cells warned without the event",
            "misses": "share of cells not warned that had the event",
        }
        return {name: {"long_name": text, "units": "1"} for name, text in described.items()}

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        warned, event, usable = self._warned(batch, levels), self._event(batch), self.usable(batch)
        parts = {
            "size": warned,
            "hits": warned & event,
            "false_alarms": warned & ~event,
            "misses": event & ~warned,
        }
        return {name: order.share(part, usable, batch.weights) for name, part in parts.items()}

    def issue(self, cases: Cases, predictions: xr.Dataset, level: xr.DataArray) -> xr.Dataset:
        probability, threshold = predictions["probability"], self.threshold(cases)
        if threshold.ndim:
            probability = probability.where(threshold.notnull()).assign_attrs(probability.attrs)
        quantity = cases.domain.quantity.get("long_name", "values")
        event = f"{self._side} {self._limit.in_words(cases.units)}"
        probability, warning = flagged(
            probability,
            level,
            long_name=f"warning of {quantity} {event}",
            meanings="no_warning warning",
        )
        warning.attrs["event"] = event
        return xr.Dataset({"warning": warning, "probability": probability})

    def outcome(self, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
        event = f"{self._side} {self._limit.in_words(units)}"
        if single_cell:
            return f"a value {event} is warned of"
        return f"the warning holds {most_cells(alpha)} that are {event}"

    def check_probe(self, probe: Batch, cases: Cases, *, any_loss: bool) -> None:
        usable = self.usable(probe)
        if not usable.any():
            return
        truth, threshold = probe["truth"][usable].astype(float), probe["threshold"][usable]
        units = f" {cases.units}" if cases.units else ""
        seen = f"the truth runs from about {truth.min():.5g} to {truth.max():.5g}{units}"
        remedy = "Give the threshold with its units, as in '35 degC', and check the truth's."
        if not any_loss:
            raise ClcpError(
                f"No day reaches the threshold: no cell is {self._side} {self._limit}, as {seen}. "
                f"{remedy} If they are right, add days that have the event."
            )
        if self._event(probe)[usable].all():
            message = f"The threshold is passed in every cell looked at, on every day: {seen}, "
            message += f"and the event is {self._side} {self._limit}. {remedy}"
            if np.abs(truth - threshold).min() > max(_ABSURD_GAP, np.ptp(truth)):
                raise ClcpError(message)
            warn(message)

    def useless(self, probe: Batch, levels: np.ndarray) -> str | None:
        calm = self.usable(probe) & ~self._event(probe) & ~np.isnan(levels)[:, None]
        if calm.any() and (share := self._warned(probe, levels)[calm].mean()) >= _USELESS_SHARE:
            return f"it covers about {share:.0%} of the cells without the event as well"
        return None

    def to_state(self) -> State:
        return State({"side": self._side}, parts={"threshold": self._limit.to_state()})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task = cls(**{state.settings["side"]: 0})
        task._limit = Limit.from_state(state.parts["threshold"])
        return task

    def __repr__(self) -> str:
        return f"Mask({self._side}={self._limit!r})"
