"""What models give that can answer one question only. They refuse others by name."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import xarray as xr

from clcp_xr.distributions.base import INTERVAL, SEVERITY, Distribution, Forecast
from clcp_xr.errors import ClcpError, warn
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event


@dataclass(eq=False)
class OneAnswer(Distribution):
    cases: Cases
    model: str
    served: ClassVar[str] = "it for that"

    @property
    def gives(self) -> str:
        return "its own outputs"

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        self._refuse(f"quantiles at {list(levels)}")

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        self._refuse("the probability of passing a threshold")

    def class_forecast(self, dim: str, classes: Sequence[Hashable]) -> xr.DataArray:
        self._refuse("probabilities of classes")

    def _refuse(self, question: str) -> NoReturn:
        raise ClcpError(
            f"{self.model} gives only {self.gives}, not {question}. Use {self.served}, or fit a "
            "model that serves any mask or band, as fit(model='emos') does."
        )


@dataclass(eq=False)
class EventProbability(OneAnswer):
    event: Event
    values: xr.DataArray

    @property
    def gives(self) -> str:
        return f"the probability of values {self.event}, which it was fitted for"

    def probability(self, event: Event) -> xr.DataArray:
        return self.values if event == self.event else self._refuse(f"that of values {event}")

    def variables(self) -> Forecast:
        return {"probability": self.values}


@dataclass(eq=False)
class ClassProbabilities(OneAnswer):
    along: Callable[[str, Sequence[Hashable]], xr.DataArray]
    served = "clcp.Labels"

    @property
    def gives(self) -> str:
        return "probabilities of classes"

    def class_forecast(self, dim: str, classes: Sequence[Hashable]) -> xr.DataArray:
        return self.along(dim, classes)


@dataclass(eq=False)
class UsersOutputs(OneAnswer):
    """Their meaning is the user's word: nothing says which event, or which quantiles."""

    outputs: Callable[[tuple[str, ...]], Forecast]
    """Gives those that are named, or all that it has if none is."""

    def event_forecast(self, event: Event) -> Forecast:
        return self.outputs(("probability",))

    def event_forecasts(self, events: Mapping[str, Event]) -> list[Forecast]:
        """Outputs that are named as the events are, or one probability with a dimension of them."""
        if SEVERITY not in self.cases.ds.dims:
            return [{"probability": each} for each in self.outputs(tuple(events)).values()]
        given = self.outputs(("probability",))["probability"]
        labels = given[SEVERITY].values.tolist()
        if not set(events) <= set(labels):
            raise ClcpError(
                f"{self.model} has {labels} along {SEVERITY!r}, and the levels are {list(events)}. "
                "Label that dimension with their names."
            )
        return [{"probability": given.sel({SEVERITY: name}, drop=True)} for name in events]

    def interval_forecast(self) -> Forecast:
        return self.outputs(tuple(INTERVAL))

    def variables(self) -> Forecast:
        return self.outputs(())

    def class_forecast(self, dim: str, classes: Sequence[Hashable]) -> xr.DataArray:
        probability = self.outputs(("probability",))["probability"]
        if dim not in probability.dims:
            raise ClcpError(
                f"{self.model} gives numbers for each cell, and they are needed for each of "
                f"{dim!r} too. Put them in the Dataset along that dimension, and use clcp.Given."
            )
        return probability

    def probability(self, event: Event) -> xr.DataArray:
        probability = self.event_forecast(event)["probability"]
        warn(
            f"{self.model} gives one probability, whatever the threshold. It is that of values "
            f"{event} only if you made it so."
        )
        return probability

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        interval = dict(zip(INTERVAL.values(), self.interval_forecast().values(), strict=True))
        if not set(levels) <= set(interval):
            self._refuse(f"quantiles at {list(levels)}")
        if set(levels) != {0.5}:
            warn(
                f"{self.model} does not say which quantiles its lower and upper values are. They "
                "are those at 0.05 and 0.95 only if you made them so."
            )
        return [interval[level] for level in levels]
