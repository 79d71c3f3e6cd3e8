"""Warning masks: the cells where an event may happen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import masks, order
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event, GivenThreshold
from clcp_xr.tasks.base import Batch, Task
from clcp_xr.tasks.scales import ProbabilityScale


class Mask(Task):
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
    scale: ProbabilityScale = ProbabilityScale()

    def __init__(
        self, *, above: GivenThreshold | None = None, below: GivenThreshold | None = None
    ) -> None:
        self._event = Event.read(above, below)

    @property
    def event(self) -> Event:
        return self._event

    @property
    def side(self) -> str:
        """``"above"`` or ``"below"``."""
        return self.event.side

    def ask(self, distribution: Distribution) -> Forecast:
        return distribution.event_forecast(self.event)

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        return {"truth": cases.numeric_truth, "threshold": self.event.boundary(cases)}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        if (threshold := self.event.threshold.on(cases)).ndim:
            known = threshold.notnull()
            forecast = {n: a.where(known).assign_attrs(a.attrs) for n, a in forecast.items()}
        return self.scale.sets("warning", forecast, level)

    def happened(self, batch: Batch) -> np.ndarray:
        return self.event.passes(batch["truth"], batch["threshold"])

    def warned(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        return masks.checked_probability(batch["probability"]) >= -levels[:, None]

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        events = self.happened(batch) & ~np.isnan(batch["probability"])
        return order.share(~self.warned(batch, levels), events, batch.weights)

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        probability = masks.checked_probability(batch["probability"])
        return masks.critical_levels(probability, self.happened(batch), batch.weights, alphas)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        probability = masks.checked_probability(batch["probability"])
        return np.where(self.happened(batch), -probability, np.nan), 1.0

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        warned, event = self.warned(batch, levels), self.happened(batch)
        parts = {
            "size": warned,
            "hits": warned & event,
            "false_alarms": warned & ~event,
            "misses": event & ~warned,
        }
        return {n: order.share(part, batch.usable, batch.weights) for n, part in parts.items()}

    def to_state(self) -> State:
        return self.event.to_state()

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task = cls(above=0)
        task._event = Event.from_state(state)
        return task

    def __repr__(self) -> str:
        return f"Mask({self.side}={self.event.threshold!r})"
