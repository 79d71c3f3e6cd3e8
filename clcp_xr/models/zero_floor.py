"""Whether a quantity stops at zero, as rain does, judged from the truth in training."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clcp_xr.execution import blocks
from clcp_xr.metadata.quantity.negative_rain import rain_noise
from clcp_xr.metadata.quantity.units import convertible
from clcp_xr.prepare.cases import Cases

# Packed rain dips below zero by rounding: by less than this share of its largest value.
_ROUNDING_SHARE = 1e-3
_PILE_AT_ZERO = 0.05


@dataclass
class TruthRange:
    units: str | None
    lowest: float = np.inf
    highest: float = -np.inf
    _zeros: int = 0
    _count: int = 0

    @classmethod
    def of(cls, cases: Cases) -> TruthRange:
        """Reads the truth alone."""
        found, truth, sample = cls(cases.units), cases.numeric_truth, cases.layout.sample
        for days in blocks.slabs([truth], sample, blocks.LARGE_BLOCK_BYTES):
            found.add(truth.isel({sample: days}).values)
        return found

    def add(self, truth: np.ndarray) -> None:
        truth = truth[np.isfinite(truth)].astype(float)
        self.lowest, self.highest = truth.min(initial=self.lowest), truth.max(initial=self.highest)
        self._zeros += int(np.count_nonzero(truth == 0))
        self._count += truth.size

    def merge(self, other: TruthRange) -> None:
        self.lowest, self.highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        self._zeros += other._zeros
        self._count += other._count

    @property
    def never_negative(self) -> bool:
        return bool(self.lowest >= -_ROUNDING_SHARE * max(self.highest, 0))

    @property
    def signs_of_rain(self) -> tuple[bool, bool]:
        """Whether it has the units of rain or of a speed, and whether it is often exactly zero."""
        has_units = any(convertible(self.units, units) for units in ("mm", "mm/day"))
        return has_units, self._zeros >= _PILE_AT_ZERO * self._count

    @property
    def stops_at_zero(self) -> bool:
        return self.never_negative and any(self.signs_of_rain)

    def is_amount_or_speed(self, cases: Cases) -> bool:
        """As `stops_at_zero`, but judging noise below zero as a band does."""
        return any(self.signs_of_rain) and bool(self.lowest >= -rain_noise(cases.domain))
