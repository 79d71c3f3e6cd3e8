"""The U-Net's input maps in the default recipe. Their number does not depend on the members'."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clcp_xr.core import members
from clcp_xr.core.extrapolation import FORECAST_REACH, restrained
from clcp_xr.metadata.saved_state import State
from clcp_xr.models import seasons
from clcp_xr.models.field_blocks import Arrays
from clcp_xr.models.neural.climate import Climate
from clcp_xr.models.neural.distinct_members import DistinctMembers
from clcp_xr.models.neural.predictors import Predictors
from clcp_xr.models.neural.ring import Ring

_OWN_MAPS = 18


class Encoded(NamedTuple):
    maps: np.ndarray
    centre: np.ndarray
    """The ensemble mean less its usual bias. NaN where the forecast is unknown."""
    scale: np.ndarray
    """The usual size of its error, which is the unit of the network's outputs."""


@dataclass(frozen=True, eq=False)
class Inputs:
    climate: Climate
    predictors: Predictors
    distinct: DistinctMembers
    ring: Ring | None

    def __len__(self) -> int:
        return _OWN_MAPS + len(self.distinct) + len(self.predictors)

    def encode(self, rows: Arrays) -> Encoded:
        climate, lead, season = self.climate, rows["lead"].ravel(), season_terms(rows)
        ensemble = np.moveaxis(rows["forecast"], 1, -1)
        mean, spread = members.mean_and_spread(ensemble)
        low, median, high = members.quantiles(ensemble, (0.1, 0.5, 0.9))
        extra, lacking = self.predictors.maps(rows)
        known = ~np.isnan(mean) & ~lacking

        scale = climate.error_scale * climate.lead_scale[lead, None, None]
        sine, cosine = season[:, 1, None, None], season[:, 2, None, None]
        usual = climate.cycle[0] + sine * climate.cycle[1] + cosine * climate.cycle[2]
        least, most = climate.extremes
        seen = restrained(mean, least, climate.mean, most, FORECAST_REACH)
        anomaly = (seen - usual) / climate.anomaly_deviation
        overall_mean, overall_deviation = self._overall
        of_forecast = [
            (seen - climate.mean) / climate.deviation,
            (seen - overall_mean) / overall_deviation,
            anomaly,
            _slope(anomaly, -2, self.ring),
            _slope(anomaly, -1, self.ring),
            np.log(spread / scale + 0.1),
            (low - mean) / scale,
            3 * (median - mean) / scale,
            (high - mean) / scale,
        ]
        if not known.all():
            of_forecast = [np.where(known, values, 0) for values in of_forecast]
        of_lead = [np.log(climate.lead_scale[lead]), lead / len(climate.lead_scale)]
        usual_error = climate.error_scale.mean() / scale
        layers = [
            *of_forecast,
            ~known,
            *self._static,
            sine,
            cosine,
            *(values[:, None, None] for values in of_lead),
            *(values * usual_error for values in self.distinct.maps(rows, mean)),
            *extra,
        ]
        maps = np.empty((len(mean), len(layers), *mean.shape[1:]), np.float32)
        for position, values in enumerate(layers):
            maps[:, position] = values
        centre = mean + climate.bias + climate.lead_bias[lead, None, None]
        return Encoded(maps, np.where(known, centre, np.nan), scale)

    def to_parts(self) -> dict[str, State]:
        parts = {"climate": State(arrays=vars(self.climate))}
        parts["predictors"] = self.predictors.to_state()
        if self.distinct:
            parts["distinct"] = State(arrays=vars(self.distinct))
        if self.ring:
            parts["ring"] = State(self.ring._asdict())
        return parts

    @classmethod
    def from_parts(cls, parts: Mapping[str, State]) -> Inputs:
        return cls(
            Climate(**parts["climate"].arrays),
            Predictors.from_state(parts["predictors"]),
            DistinctMembers(**parts.get("distinct", State()).arrays),
            Ring(**parts["ring"].settings) if "ring" in parts else None,
        )

    @cached_property
    def _overall(self) -> tuple[float, float]:
        mean, deviation = self.climate.mean.astype(float), self.climate.deviation.astype(float)
        return mean.mean(), np.sqrt(mean.var() + np.square(deviation).mean())

    @cached_property
    def _static(self) -> list[np.ndarray]:
        """Maps that tell a convolution where it is."""
        climate = self.climate
        rows, columns = climate.mean.shape
        places = [np.linspace(-1, 1, rows)[:, None], np.linspace(-1, 1, columns)]
        if ring := self.ring:
            places[ring.axis] = np.cos(ring.angles(climate.mean.shape[ring.axis]))
        return [
            _standardised(climate.mean, least_deviation=0.01 * self._overall[1]),
            _standardised(np.log(climate.error_scale), least_deviation=0.01),
            *places,
        ]


def season_terms(rows: Arrays) -> np.ndarray:
    """(rows, 3): 1, and the sine and cosine of the time of year, or zeros if that is not used."""
    terms = np.zeros((len(rows["forecast"]), 3))
    terms[:, 0] = 1
    if "years" in rows:
        terms[:, 2], terms[:, 1] = seasons.waves(rows["years"].ravel(), harmonics=1)
    return terms


def _slope(anomaly: np.ndarray, axis: int, ring: Ring | None) -> np.ndarray:
    """Shows fronts, which bring the largest errors. Scaled to about 1 for ordinary weather."""
    if anomaly.shape[axis] < 2:
        return np.zeros(anomaly.shape)
    slope = ring.slope(anomaly) if ring and ring.axis == axis else np.gradient(anomaly, axis=axis)
    return np.where(np.isnan(slope), 0, 5 * slope)


def _standardised(values: np.ndarray, least_deviation: float) -> np.ndarray:
    values = values.astype(float)
    return (values - values.mean()) / max(values.std(), least_deviation)
