"""Inner masks: the cells where an event is nearly sure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from clcp_xr.core import masks, order
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution.blocks import elementwise
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.space.neighbourhoods import zone_maximum
from clcp_xr.prepare.thresholds import GivenThreshold
from clcp_xr.tasks.base import Batch
from clcp_xr.tasks.mask import EventTask
from clcp_xr.tasks.scales import InnerScale

LIKELY = 0.5


class InnerMask(EventTask):
    """Mark the cells where the event is nearly sure. It bounds false alarms, as `Mask` does misses.

    The set at λ holds the cells whose probability, the model's own, is above λ. The loss is the
    share of its cells that do not get the event. Only days on which some cell's probability is at
    least ½ count, and on others the set is empty. It promises nothing about misses.

    Parameters
    ----------
    above, below : str, float or xarray.DataArray
        One threshold, as in `Mask`.

    Examples
    --------
    >>> InnerMask(above="38 °C")
    InnerMask(above='38 degC')
    """

    kind = "inner_mask"
    scale = InnerScale()
    monotone = False

    def __init__(
        self, *, above: GivenThreshold | None = None, below: GivenThreshold | None = None
    ) -> None:
        if isinstance(above, Mapping) or isinstance(below, Mapping):
            raise ClcpError(
                "An InnerMask takes one threshold, since making levels nest would void its "
                "promise. Calibrate one for each level."
            )
        super().__init__(above, below)

    def ask(self, distribution: Distribution) -> Forecast:
        forecast, cases = distribution.event_forecast(self.event), distribution.cases
        chance = forecast.get("chance", forecast["probability"])
        chance = self.scale.checked(self.where_defined(chance, cases))
        offered = elementwise(_offered, chance, zone_maximum(chance, cases), dtypes=[chance.dtype])
        return {"probability": offered, "chance": chance}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        warning = self.scale.flags(forecast["probability"], level)
        return {"warning": warning, "probability": forecast["chance"]}

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        warned = self.warned(batch, levels) & batch.usable
        false = np.nan_to_num(order.share(~self.happened(batch), warned, batch.weights))
        return np.where(_counts(batch), false, np.nan)

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        probability = np.where(batch.usable, batch["probability"], np.nan)
        levels = masks.last_too_false(probability, ~self.happened(batch), batch.weights, alphas)
        return np.where(_counts(batch)[:, None], levels, np.nan)


def _offered(chance: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """0, which no set holds, on days that do not count. That rests on the forecast alone."""
    return np.where(highest < LIKELY, chance.dtype.type(0), chance)


def _counts(batch: Batch) -> np.ndarray:
    return np.any(batch["probability"] >= LIKELY, axis=1) & np.any(batch.usable, axis=1)
