"""Shaping: the step between a model and a task that makes the sets of a whole field small.

The loss is counted over a field, so the smallest sets do not treat every cell alike. Each field is
shaped by its own forecast alone, with constants that are fixed before calibrating, so the
guarantee is untouched.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.execution.blocks import over_fields
from clcp_xr.prepare.thresholds import Event

_TINY = 1e-30
_COMMENT = (
    "Tilted by the expected size of the event, to make warnings small: it ranks cells, and is not "
    "the chance of the event. That is in `chance`."
)


@dataclass(frozen=True)
class Shaping:
    """The constants, and the arithmetic on arrays whose last `field` axes are the field."""

    tilt: float = 0.75
    small_event: float = 0.02
    ordinary_event: float = 0.1
    """As shares of the field."""

    power: float = 0.75
    balance: float = 0.25
    """How far Δ⁻ and Δ⁺ are drawn towards each other."""
    daily: float = 1.0
    """Δ is drawn towards the mean of its own field at 1, and towards `typical` at 0."""
    typical: float = 1.0
    """Δ on the training days, in the truth's units."""
    floor: float = 0.0
    """Added to Δ, as a share of `typical`."""
    downward: float = 1.0
    """A factor on Δ⁻."""
    stops_at_zero: bool = False

    @property
    def changes_bands(self) -> bool:
        return (self.power, self.balance, self.floor, self.downward) != (1, 0, 0, 1)

    def in_words(self) -> str:
        names = ["tilt", "small_event"] * bool(self.tilt)
        names += ["power", "balance", "daily", "floor", "downward"] * self.changes_bands
        return ", ".join(f"{name} {getattr(self, name):g}" for name in names)

    def tilted(self, chance: np.ndarray, *, field: int, by: np.ndarray | None = None) -> np.ndarray:
        """Raise the odds where a small event is expected, and lower them where a large one is.

        One missed cell is a large share of a small event and a small share of a large one. The
        size is expected `by` other probabilities, if they are given.
        """
        expected = self.small_event + _field_mean(chance if by is None else by, field)
        size = expected / (self.small_event + self.ordinary_event)
        return chance / (chance + (1 - chance) * size**self.tilt)

    def evened(
        self, lower: np.ndarray, median: np.ndarray, upper: np.ndarray, *, field: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw Δ⁻ and Δ⁺ towards each other and towards the field's mean.

        A share α of cells may be missed, and it is cheapest to miss the most uncertain ones.
        """
        median, power = median.astype(np.float64, copy=False), self.power
        below, above = (
            np.maximum(spread, _TINY) + self.floor * self.typical
            for spread in (median - lower, upper - median)
        )
        skew = (above / below) ** self.balance
        usual = _field_mean((below + above) / 2, field) ** self.daily
        level = (usual * self.typical ** (1 - self.daily)) ** (1 - power)
        below, above = level * (below * skew) ** power, level * (above / skew) ** power
        return median - self.downward * below, median + above


UNSHAPED = Shaping(tilt=0, power=1, balance=0)


class Shaped(Distribution):
    """Another distribution, with its event and interval forecasts shaped and all else as it is."""

    def __init__(self, own: Distribution, shaping: Shaping) -> None:
        self.cases, self.minimum, self._own, self._shaping = own.cases, own.minimum, own, shaping
        self._field = own.cases.layout.field
        if shaping.stops_at_zero:
            self.minimum = max(own.minimum, 0.0)

    def event_forecast(self, event: Event) -> Forecast:
        return self._tilted(self._own.event_forecast(event)["probability"])

    def event_forecasts(self, events: Mapping[str, Event]) -> list[Forecast]:
        return [self._tilted(own["probability"]) for own in self._own.event_forecasts(events)]

    def _tilted(self, chance: xr.DataArray) -> Forecast:
        if not self._shaping.tilt:
            return {"probability": chance}
        tilted = over_fields(self._shaping.tilted, [chance], self._field, dtypes=[np.float64])
        return {"probability": tilted.assign_attrs(comment=_COMMENT), "chance": chance}

    def interval_forecast(self) -> Forecast:
        interval, dtypes = self._own.interval_forecast(), [np.float64] * 2
        if not self._shaping.changes_bands:
            return interval
        lower, upper = over_fields(
            self._shaping.evened, list(interval.values()), self._field, dtypes=dtypes
        )
        return interval | {"lower": lower, "upper": upper}

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        return self._own.quantiles(levels)

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        return self._own.exceedance(threshold, side)

    def class_forecast(self, dim: str, classes: Sequence[Hashable]) -> xr.DataArray:
        return self._own.class_forecast(dim, classes)


def _field_mean(values: np.ndarray, field: int) -> np.ndarray:
    known, axes = ~np.isnan(values), tuple(range(-field, 0))
    total = np.where(known, values, 0).sum(axis=axes, keepdims=True, dtype=np.float64)
    return total / np.maximum(known.sum(axis=axes, keepdims=True), 1)
