"""The simulator's weather: random fields that depend on the seed and the date alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from clcp_xr.datasets.simulated_region import CLIMATES, Region

WAVES = 7
MEMORY_DAYS = 24
ERROR_KELVIN = 1.15
CELL_NOISE_KELVIN = 0.3
SPREAD_KELVIN = 0.7
LEAD_DAY_KELVIN = 0.9
# Days from 1 January to mid-January, when it is coldest.
COLDEST_DAY = 17


class _Stream(IntEnum):
    SPELLS = 0
    SKILL = 1
    ERROR = 2
    CELL_NOISE = 3
    MEMBERS = 4
    LEAD_DAYS = 5  # and one more for each further day


@dataclass(frozen=True)
class Weather:
    """Truth and forecasts for runs of consecutive days, counted from 1970-01-01."""

    variable: str
    shape: tuple[int, int]
    members: int
    seed: int
    later_days: int = 0
    """How many days after the first lead day."""

    def truth(self, days: np.ndarray) -> np.ndarray:
        region, days = self.region(), days + self.later_days
        difficulty = ERROR_KELVIN * region.difficulty()
        errors = self._persistent(_Stream.ERROR, days, memory=0.4, waves=2.0)
        fields = np.empty((days.size, *self.shape), np.float32)
        for field, day, (signal, uncertainty), error in zip(
            fields, days, self._predictable(region, days), errors, strict=True
        ):
            noise = self._random(_Stream.CELL_NOISE, day).standard_normal(self.shape)
            field[:] = signal + uncertainty * difficulty * error + CELL_NOISE_KELVIN * noise
        return fields

    def forecast(self, days: np.ndarray) -> np.ndarray:
        region, days = self.region(), days + self.later_days
        smooth = _SmoothFields(self.shape, waves=2.0)
        fields = np.empty((days.size, self.members, *self.shape), np.float32)
        for field, day, (signal, uncertainty) in zip(
            fields, days, self._predictable(region, days), strict=True
        ):
            perturbations = smooth(self._amplitudes(_Stream.MEMBERS, day, self.members))
            perturbations[0] = 0  # the control forecast
            centre = signal + region.bias(_summer(day))
            field[:] = centre + SPREAD_KELVIN * uncertainty * perturbations
            for later in range(self.later_days):
                # Each day further ahead adds an error that all members share, and some spread.
                errors = smooth(self._amplitudes(_Stream.LEAD_DAYS + later, day, self.members))
                errors[1:] = errors[0] + 0.6 * errors[1:]
                field += LEAD_DAY_KELVIN * uncertainty * errors
        return fields

    def _predictable(
        self, region: Region, days: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each day's predictable temperature, and the relative size of what is not."""
        spells = self._persistent(_Stream.SPELLS, days, memory=0.8, waves=1.2)
        skills = self._persistent(_Stream.SKILL, days, memory=0.5, waves=0.5)
        for day, spell, skill in zip(days, spells, skills, strict=True):
            summer = _summer(day)
            yield region.normal(summer) + region.variability(summer) * spell, np.exp(0.3 * skill)

    def _persistent(
        self, stream: _Stream, days: np.ndarray, *, memory: float, waves: float
    ) -> Iterator[np.ndarray]:
        """Smooth fields of variance 1, correlated by `memory` from one day to the next.

        A weighted sum of recent days' noise, unlike a recursion, needs no first day.
        """
        history = range(days[0] - MEMORY_DAYS + 1, days[-1] + 1)
        noise = np.concatenate([self._amplitudes(stream, day, 1) for day in history])
        weights = memory ** np.arange(MEMORY_DAYS)[::-1, None, None]
        weights /= np.sqrt(np.sum(weights**2))
        smooth = _SmoothFields(self.shape, waves=waves)
        for first in range(days.size):
            yield smooth(np.sum(weights * noise[first : first + MEMORY_DAYS], axis=0))

    def _amplitudes(self, stream: int, day: int, count: int) -> np.ndarray:
        return self._random(stream, day).standard_normal((count, 2 * WAVES, 2 * WAVES))

    def _random(self, stream: int, day: int) -> np.random.Generator:
        # Seeds cannot be negative, as days before 1970 are.
        return np.random.default_rng([int(stream), int(day) % 2**32, self.seed])

    def region(self) -> Region:
        return Region(self.shape, CLIMATES[self.variable])


class _SmoothFields:
    """Turns white noise into fields of variance 1. The more `waves`, the finer their detail."""

    def __init__(self, shape: tuple[int, int], *, waves: float) -> None:
        number = np.arange(WAVES)
        power = (1 + (number / waves) ** 2) ** -2.0
        amplitude = np.sqrt(power / power.sum())
        # The longest wave spans twice the region, so opposite edges are not alike.
        phases = [np.pi * np.outer(np.linspace(0, 1, size), number) for size in shape]
        self.rows, self.columns = (
            np.hstack([amplitude * np.cos(phase), amplitude * np.sin(phase)]) for phase in phases
        )

    def __call__(self, amplitudes: np.ndarray) -> np.ndarray:
        return self.rows @ amplitudes @ self.columns.T


def _summer(day: int) -> float:
    """0 in mid-January, 1 in mid-July. Summer is the longer, flatter end of the year."""
    wave = 0.5 - 0.5 * np.cos(2 * np.pi * (day - COLDEST_DAY) / 365.2425)
    return float(wave + 0.65 * wave * (1 - wave))
