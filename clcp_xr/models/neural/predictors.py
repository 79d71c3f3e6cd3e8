"""Extra predictors as input maps: their scales, and where they may be missing."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from clcp_xr.core.extrapolation import PREDICTOR_REACH, restrained
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.field_blocks import Arrays, member_mean, predictor_key


@dataclass
class Summary:
    """The range, mean and standard deviation of the finite values seen so far."""

    least: float = np.inf
    most: float = -np.inf
    count: int = 0
    mean: float = 0.0
    _squares: float = 0.0

    def add(self, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        if count := values.size:
            least, most = float(values.min()), float(values.max())
            mean = float(values.mean(dtype=np.float64))
            self.merge(Summary(least, most, count, mean, count * float(values.var())))

    def merge(self, other: Summary) -> None:
        if not other.count:
            return
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)
        step, total = other.mean - self.mean, self.count + other.count
        self._squares += other._squares + step**2 * other.count * self.count / total
        self.mean += step * other.count / total
        self.count = total

    def min_max(self) -> tuple[float, float]:
        """The offset and scale that bring the values to [0, 1]."""
        return self.least, (self.most - self.least) or 1.0

    def standard(self) -> tuple[float, float]:
        """The offset and scale that give the values mean 0 and variance 1."""
        return self.mean, (self._squares / self.count) ** 0.5 if self.most > self.least else 1.0


@dataclass(frozen=True, eq=False)
class Predictors:
    scales: np.ndarray
    """(predictor, 2): offset and scale."""
    gaps: np.ndarray
    """(predictor, y, x): missing at times in training, as sea temperature is on land."""
    ranges: np.ndarray
    """(predictor, 3): the least, the mean and the greatest value in training."""

    def __len__(self) -> int:
        return len(self.scales)

    def maps(self, rows: Arrays) -> tuple[list[np.ndarray], np.ndarray]:
        """The scaled maps, and the cells that lack one which they always had in training."""
        maps, lacking = [], np.zeros(rows["forecast"][:, 0].shape, bool)
        learnt = zip(_maps(rows), self.scales, self.gaps, self.ranges, strict=True)
        for given, (offset, scale), gaps, (least, usual, most) in learnt:
            values = restrained(given, least, usual, most, PREDICTOR_REACH)
            missing = np.isnan(values)
            lacking |= missing & ~gaps
            maps.append(np.where(missing, 0, (values - offset) / scale))
        return maps, lacking

    def to_state(self) -> State:
        return State(arrays=vars(self) if len(self) else {})

    @classmethod
    def from_state(cls, state: State) -> Predictors:
        scales, gaps = (state.arrays.get(name, np.empty(0)) for name in ("scales", "gaps"))
        endless = np.tile([-np.inf, 0, np.inf], (len(scales), 1))  # for files that hold no ranges
        return cls(scales, gaps, state.arrays.get("ranges", endless))


class PredictorSurvey:
    """Gathers what `Predictors` needs, batch by batch."""

    def __init__(self) -> None:
        self._summaries: dict[int, Summary] = {}
        self._gaps: dict[int, np.ndarray] = {}

    def add(self, rows: Arrays) -> None:
        for position, values in enumerate(_maps(rows)):
            self._summaries.setdefault(position, Summary()).add(values)
            self._gaps[position] = np.isnan(values).any(axis=0) | self._gaps.get(position, False)

    def merge(self, other: PredictorSurvey) -> None:
        for position, summary in other._summaries.items():
            self._summaries.setdefault(position, Summary()).merge(summary)
            self._gaps[position] = other._gaps[position] | self._gaps.get(position, False)

    def finish(self, *, min_max: bool) -> Predictors:
        for position, summary in self._summaries.items():
            if not summary.count:
                raise ClcpError(
                    f"predictors[{position}] is missing everywhere in the training data. Leave it "
                    "out, or check that it shares the forecast's labels."
                )
        scales = [s.min_max() if min_max else s.standard() for s in self._summaries.values()]
        ranges = [(s.least, s.mean, s.most) for s in self._summaries.values()]
        return Predictors(*map(np.array, (scales, list(self._gaps.values()), ranges)))


def _maps(rows: Arrays) -> list[np.ndarray]:
    shape = rows["forecast"][:, 0].shape
    keys = takewhile(rows.__contains__, map(predictor_key, count()))
    return [np.broadcast_to(member_mean(rows[key])[:, 0], shape) for key in keys]
