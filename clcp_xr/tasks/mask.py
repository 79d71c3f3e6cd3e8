"""Warning masks: the cells where an event may happen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from clcp_xr.core import masks, order
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.units import convert_number, convertible, parse_quantity
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.space.neighbourhoods import Neighbourhoods
from clcp_xr.prepare.thresholds import Event, GivenThreshold
from clcp_xr.tasks.base import Batch, Task
from clcp_xr.tasks.scales import ProbabilityScale

Named = GivenThreshold | Mapping[str, GivenThreshold] | None


class EventTask(Task):
    """Sets of cells, judged by where an event happened."""

    scale: ProbabilityScale = ProbabilityScale()

    def __init__(self, above: GivenThreshold | None, below: GivenThreshold | None) -> None:
        self._event = Event.read(above, below)

    @property
    def event(self) -> Event:
        return self._event

    @property
    def side(self) -> str:
        """``"above"`` or ``"below"``."""
        return self.event.side

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        return {"truth": cases.numeric_truth, "threshold": self.event.boundary(cases)}

    def where_defined(self, array: xr.DataArray, cases: Cases) -> xr.DataArray:
        """Unknown where a map has no threshold."""
        threshold = self.event.threshold.on(cases)
        return (
            array.where(threshold.notnull()).assign_attrs(array.attrs) if threshold.ndim else array
        )

    def happened(self, batch: Batch) -> np.ndarray:
        return self.event.passes(batch["truth"], batch["threshold"])

    def justified(self, batch: Batch) -> np.ndarray:
        """Where a warning is no false alarm."""
        return batch["event nearby"] > 0 if "event nearby" in batch.arrays else self.happened(batch)

    def warned(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        return self.scale.included(batch["probability"], levels[:, None])

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        warned, event = self.warned(batch, levels), self.happened(batch)
        caught = (
            self.scale.included(batch["nearby"], levels[:, None])
            if "nearby" in batch.arrays
            else warned
        )
        parts = {
            "size": warned,
            "hits": caught & event,
            "false_alarms": warned & ~self.justified(batch),
            "misses": event & ~caught,
        }
        return {n: order.share(part, batch.usable, batch.weights) for n, part in parts.items()}

    def to_state(self) -> State:
        return self.event.to_state()

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        task = cls(above=0, below=None)
        task._event = Event.from_state(state)
        return task

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.side}={self.event.threshold!r})"


class Mask(EventTask):
    """Warn of the cells where the truth may pass a threshold.

    The set at λ holds the cells with probability ≥ 1 − λ. The loss is the share of event cells
    that it misses, so a day without the event has no loss, and the promise is about days with it.

    Parameters
    ----------
    above, below : str, float, xarray.DataArray, or a dict of them
        Give one. Text with units (``"35 degC"``), a number in the truth's units, or a map over
        the field, which may also vary by lead, ``dayofyear``, ``month`` or ``season``. Events are
        strict: a value equal to the threshold is none. A dict names warning levels, from the
        mildest up: each gets a promise, their sets nest, and results gain a `severity` dimension.
    within : str, optional
        A distance such as ``"25 km"``. An event cell counts as caught by a warning this near.

    Examples
    --------
    >>> Mask(above="35 °C")
    Mask(above='35 degC')
    >>> Mask(above={"yellow": "20 mm", "red": "50 mm"}, within="25 km")
    Mask(above={'yellow': '20 mm', 'red': '50 mm'}, within='25 km')
    """

    kind = "mask"

    def __new__(
        cls, *, above: Named = None, below: Named = None, within: str | None = None
    ) -> Mask:
        from clcp_xr.tasks.warning_levels import WarningLevels

        named = isinstance(above, Mapping) or isinstance(below, Mapping)
        return super().__new__(WarningLevels if named else cls)

    def __init__(
        self, *, above: Named = None, below: Named = None, within: str | None = None
    ) -> None:
        super().__init__(cast(GivenThreshold, above), cast(GivenThreshold, below))
        self.within = None if within is None else _distance(within)

    def ask(self, distribution: Distribution) -> Forecast:
        return distribution.event_forecast(self.event)

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        return self.observed_near(forecast, cases, self.neighbourhoods(cases))

    def neighbourhoods(self, cases: Cases) -> Neighbourhoods | None:
        if self.within is None:
            return None
        return Neighbourhoods(
            cases, convert_number(*parse_quantity(self.within), "km", what="within=")
        )

    def observed_near(
        self, forecast: Forecast, cases: Cases, near: Neighbourhoods | None
    ) -> Forecast:
        observed = super().observed(forecast, cases)
        if near is not None:
            probability = self.scale.checked(self.where_defined(forecast["probability"], cases))
            observed["nearby"] = near.maximum(probability)
            observed["event nearby"] = near.maximum(self.event.happened(cases))
        return observed

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        forecast = {name: self.where_defined(array, cases) for name, array in forecast.items()}
        probability = self.scale.checked(forecast["probability"])
        return {
            "warning": self.scale.flags(probability, level),
            **forecast,
            "probability": probability,
        }

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        catching = _catching(batch)
        events = self.happened(batch) & ~np.isnan(catching)
        return order.share(catching < -levels[:, None], events, batch.weights)

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        event = self.happened(batch)  # first, so that the probabilities stay in the cache
        return masks.critical_levels(_catching(batch), event, batch.weights, alphas)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        return np.where(self.happened(batch), -_catching(batch), np.nan), 1.0

    def to_state(self) -> State:
        state = super().to_state()
        return replace(state, settings={**state.settings, "within": self.within})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Mask:
        task = super().from_state(state)
        task.within = state.settings.get("within")
        return task

    @property
    def _thresholds(self) -> Any:
        return self.event.threshold

    def __repr__(self) -> str:
        within = f", within={self.within!r}" if self.within else ""
        return f"Mask({self.side}={self._thresholds!r}{within})"


def _catching(batch: Batch) -> np.ndarray:
    """The probability that decides whether an event in the cell is caught."""
    return batch["nearby"] if "nearby" in batch.arrays else batch.probability.values


def _distance(given: object) -> str:
    value, units = parse_quantity(given) if isinstance(given, str) else (0, None)
    if not (0 < value < np.inf and convertible(units, "km")):
        raise ClcpError(
            f"within={given!r} is not a distance with its units. Write it like '25 km'."
        )
    return f"{value:.12g} {units}"
