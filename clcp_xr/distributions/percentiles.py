"""The distribution of a forecast that comes as percentiles, or as probabilities at thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.core import interpolation
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.execution import blocks
from clcp_xr.metadata.distribution_axis import DistributionAxis, certainty
from clcp_xr.prepare import percentiles
from clcp_xr.prepare.cases import Cases


@dataclass(eq=False)
class Stated(Distribution):
    """The forecast's own numbers where it has them, and interpolated ones elsewhere."""

    cases: Cases
    axis: DistributionAxis
    least_spread: float

    def quantiles(self, levels: Sequence[float]) -> list[xr.DataArray]:
        return percentiles.quantiles(self.cases.stated, self.cases.domain, levels)

    def interval_forecast(self) -> Forecast:
        interval = super().interval_forecast()
        median, floor = interval["median"], self.least_spread
        return interval | {
            "lower": interval["lower"].clip(max=median - floor),
            "upper": interval["upper"].clip(min=median + floor),
        }

    def exceedance(self, threshold: xr.DataArray, side: str) -> xr.DataArray:
        axis, stated = self.axis, self.cases.stated
        stops_at_zero = axis.stops_at_zero(self.cases.units)
        if axis.side is None:
            kernel: Any = partial(
                interpolation.chance_of_percentiles,
                known=axis.points,
                above=side == "above",
                least_spread=self.least_spread,
                stops_at_zero=stops_at_zero,
            )
        else:
            chances = partial(_chances, certainty(stated), side != axis.side)
            if not threshold.ndim and (own := axis.positions([float(threshold)])[0]) >= 0:
                field = stated.isel(number=own)
                return blocks.elementwise(chances, field, dtypes=[np.float64])
            if len(axis.points) == 1:
                asked = "a threshold map" if threshold.ndim else f"{float(threshold):g}"
                percentiles.refuse_all_but_one_event(axis, f"that of values {side} {asked}")
            kernel = partial(_interpolated, chances, axis, side == "above", stops_at_zero)
        arrays = {"stated": stated, "threshold": threshold}
        chance = xr.apply_ufunc(
            kernel,
            *blocks.gathered_together(arrays, self.cases.layout.sample, ["number"]).values(),
            input_core_dims=[["number"], []],
            dask="parallelized",
            output_dtypes=[np.float64],
            keep_attrs="drop_conflicts",  # for the coordinates
        )
        return chance.drop_attrs(deep=False)


def _chances(full: Any, other_side: bool, values: np.ndarray) -> np.ndarray:
    chances = interpolation.fractions(values, full)
    return 1 - chances if other_side else chances


def _interpolated(
    chances: Any,
    axis: DistributionAxis,
    above: bool,
    stops: bool,
    values: np.ndarray,
    threshold: np.ndarray,
) -> np.ndarray:
    return interpolation.chance_of_probabilities(
        chances(values), threshold, axis.points, above, axis.tolerances.tolist(), stops
    )
