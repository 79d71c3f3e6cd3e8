"""The simulator's region: a caricature of eastern China's terrain, seas and seasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SOUTH, NORTH, WEST, EAST = 29.0, 42.0, 109.0, 122.0
LAPSE_KELVIN_PER_KM = 6.0
ZERO_CELSIUS = 273.15

# Latitude, longitude, their extents in degrees, and height in km.
_PLATEAUS = [(42.0, 111.0, 3.0, 5.5, 1.35), (37.0, 109.0, 3.0, 3.5, 0.9)]
_RIDGES = [
    (38.5, 113.5, 1.8, 0.6, 0.9),
    (33.8, 110.0, 0.6, 2.0, 1.0),
    (31.3, 110.0, 0.8, 1.3, 1.2),
    (31.2, 116.0, 0.6, 0.8, 0.6),
    (36.2, 117.6, 0.5, 0.9, 0.5),
    (29.5, 118.5, 0.7, 1.1, 0.6),
]
_SEAS = [(38.8, 120.2, 1.3, 2.2, 1.0), (35.0, 122.5, 1.8, 2.7, 1.0)]


@dataclass(frozen=True)
class Climate:
    """One variable's normals at sea level in °C, each as (southern edge, northern edge)."""

    winter: tuple[float, float]
    summer: tuple[float, float]
    sea_minus_land: tuple[float, float]
    """Winter, then summer."""
    model_bias: float
    """The forecast's daily range is too small: maxima are too cold, minima too warm."""


CLIMATES = {
    "tmax": Climate((9.5, 0.0), (33.7, 33.2), (-1.5, -6.0), -0.9),
    "tmin": Climate((1.5, -13.5), (24.5, 20.0), (5.0, 1.0), 0.8),
}


class Region:
    """The grid, and everything on it that is the same every year."""

    def __init__(self, shape: tuple[int, int], climate: Climate) -> None:
        self.latitude = np.linspace(NORTH, SOUTH, shape[0])
        self.longitude = np.linspace(WEST, EAST, shape[1])
        self.climate = climate
        self.northness = ((self.latitude - SOUTH) / (NORTH - SOUTH))[:, None]
        self.sea = np.clip(3 * self._bumps(_SEAS) - 0.7, 0, 1)
        self.ridges_km = self._bumps(_RIDGES) * (1 - self.sea)
        self.height_km = self._bumps(_PLATEAUS) * (1 - self.sea) + self.ridges_km

    def normal(self, summer: float) -> np.ndarray:
        """The usual temperature in kelvin; `summer` runs from 0 in January to 1 in July."""
        south, north = (
            _between(ends, summer)
            for ends in zip(self.climate.winter, self.climate.summer, strict=True)
        )
        sea_level = south + (north - south) * self.northness
        sea = self.sea * _between(self.climate.sea_minus_land, summer)
        return ZERO_CELSIUS + sea_level + sea - LAPSE_KELVIN_PER_KM * self.height_km

    def variability(self, summer: float) -> np.ndarray:
        """The size of warm and cold spells in kelvin: greatest in winter, inland, in the north."""
        return _between((3.2, 2.1), summer) * (0.9 + 0.25 * self.northness) * (1 - 0.45 * self.sea)

    def bias(self, summer: float) -> np.ndarray:
        """The forecast's mean error in kelvin. Its ridges are too low, and so too warm."""
        missing_height_km = 0.5 * self.ridges_km
        seasonal = self.climate.model_bias * (0.5 + summer) * (1 - self.sea)
        return LAPSE_KELVIN_PER_KM * missing_height_km + seasonal

    def difficulty(self) -> np.ndarray:
        """The relative size of random errors, which the ensemble's spread knows nothing of."""
        return 1 + 0.3 * self.height_km - 0.4 * self.sea

    def _bumps(self, bumps: list[tuple[float, float, float, float, float]]) -> np.ndarray:
        total = np.zeros((self.latitude.size, self.longitude.size))
        for latitude, longitude, tall, wide, height in bumps:
            total += height * np.outer(
                np.exp(-(((self.latitude - latitude) / tall) ** 2)),
                np.exp(-(((self.longitude - longitude) / wide) ** 2)),
            )
        return total


def _between(ends: tuple[float, float], share: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * share
