"""The predictive distribution: what every model gives, and all that a task sees of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event

Forecast = dict[str, xr.DataArray]

INTERVAL = {"lower": 0.05, "median": 0.5, "upper": 0.95}
"""The quantiles that a band is built on, as in the paper."""
SEVERITY = "severity"
"""The dimension along which named events lie."""


class Distribution(ABC):
    """Of the truth in each cell of `cases`. A family has `quantiles` and `exceedance`.

    Answers are lazy if the cases are, in the truth's units, and NaN where there is no forecast.
    """

    cases: Cases
    minimum: float = -np.inf
    """A value that the truth does not go below."""

    @abstractmethod
    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]: ...

    @abstractmethod
    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        """The probability that the truth is strictly "above", or "below", the threshold."""

    def probability(self, event: Event) -> xr.DataArray:
        return self.exceedance(event.threshold.on(self.cases), event.side)

    def event_forecast(self, event: Event) -> Forecast:
        """The `probability` to warn by."""
        return {"probability": self.probability(event)}

    def event_forecasts(self, events: Mapping[str, Event]) -> list[Forecast]:
        """The same for each of several named events."""
        return [self.event_forecast(event) for event in events.values()]

    def interval_forecast(self) -> Forecast:
        """The `lower`, `median` and `upper` values to widen into a band."""
        return dict(zip(INTERVAL, self.quantiles(list(INTERVAL.values())), strict=True))

    def class_forecast(self, dim: str, classes: Sequence[Hashable]) -> xr.DataArray:
        """Probabilities along `dim`. A class that is a number takes the values nearest to it."""
        if len(classes) < 2 or not all(isinstance(label, Real) for label in classes):
            raise ClcpError(
                "This model forecasts a quantity, and has no probabilities for these classes. "
                "Name yours with clcp.Given(probability=...), or fit a classifier. Classes that "
                "are values of the quantity, as oktas are, can be listed in costs=."
            )
        labels: list[Any] = sorted(classes, key=float)
        edges = [xr.DataArray((low + high) / 2) for low, high in pairwise(labels)]
        above: list[Any] = [1, *(self.exceedance(edge, "above") for edge in edges), 0]
        between: list[Any] = [low - high for low, high in pairwise(above)]
        return xr.concat(between, dim).assign_coords({dim: labels})

    def variables(self) -> Forecast:
        """What a user's own sets are built on."""
        return self.interval_forecast()
