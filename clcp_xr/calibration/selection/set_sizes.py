"""How large a model's calibrated sets are on days that it was not fitted on, and how sure that is.

The days are resampled in runs, the same way for every candidate, so that two can be told apart by
less than the noise in either.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from clcp_xr.calibration.critical_values import scattered_cells
from clcp_xr.calibration.field_reduction import reduce_fields
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.scope import Scope
from clcp_xr.calibration.settings import Rule
from clcp_xr.distributions.base import INTERVAL
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.execution.compute import compute
from clcp_xr.models.base import Model
from clcp_xr.models.emos.training_checks import LEAST_SAMPLES
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Batch, Task

DRAWS, LEAST_WINS = 40, 32
LONGEST_STRETCH, LONGEST_RUN = 30, 10
"""In days: of a fold, and of the runs that are resampled."""
LEAST_GAIN = 0.005
QUIET_DAY_WEIGHT = 0.25
"""A mask is judged mainly on days with the event, but must not buy that with false alarms."""
# These bound the memory and the time, whatever the size of the record.
_MOST_FIELDS, _LEAST_DAYS, _MOST_VALUES, _LEAST_CELLS = 4096, 100, 2**19, 256


@dataclass(frozen=True, eq=False)
class Judge:
    task: Task
    rule: Rule
    cases: Cases

    @cached_property
    def folds(self) -> list[tuple[Cases, Cases]]:
        """What to fit on, and what to predict: halves of the record, or more parts of a tiny one.

        They take turns in long stretches, so that a model must carry over to other weather.
        """
        cases, sample = self.cases, self.cases.layout.sample
        count = cases.ds.sizes[sample]
        labels = cases.samples
        order = np.arange(count) if labels is None else np.argsort(labels, kind="stable")
        parts = max(2, ceil(count / max(count - LEAST_SAMPLES, 1)))
        every = ceil(count / max(_LEAST_DAYS, _MOST_FIELDS // self._leads))

        def some(days: np.ndarray) -> Cases:
            return replace(cases, ds=cases.ds.isel({sample: days}))

        part = np.arange(count) // np.clip(count // (3 * parts), 1, LONGEST_STRETCH) % parts
        return [(some(order[part != i]), some(order[part == i][::every])) for i in np.unique(part)]

    def predictions(self, models: Sequence[Model]) -> Batch:
        """Unshaped, from one model for each fold. A large field is stood for by some cells."""
        width = max(_LEAST_CELLS, _MOST_VALUES // (self._days * self._leads))
        width = min(width, self.cases.cells.size)
        tables = []
        for model, (_, cases) in zip(models, self.folds, strict=True):
            problem = Problem(self.task, model, cases.domain, Scope())
            operands = problem.operands(cases)
            reduced = reduce_fields(
                lambda batch, *_: scattered_cells(batch, width).arrays,
                dict.fromkeys(operands, width),
                operands,
                cases,
                problem,
            )
            (table,) = compute(reduced.table, label="Predicting", show=False)
            # Each warning level has a copy of it all.
            rows = table.values.reshape(-1, len(self.task.severities) or 1, len(operands), width)
            tables.append(rows[:, 0])
        arrays = np.concatenate(tables).swapaxes(0, 1).copy()
        return Batch(dict(zip(operands, arrays, strict=True)), None, (width,))

    def enough(self, batch: Batch) -> bool:
        """Whether so many days have a loss that either half of them could calibrate."""
        critical = self.task.critical(self.task.part(batch, 0), self.rule.at(0).alphas)
        return int(np.sum(critical == critical)) >= 2 * self.rule.least_samples(self.task)

    def sizes(self, batch: Batch, shaping: Shaping) -> np.ndarray:
        """For each resampling of the days; the mean over leads and warning levels."""
        levels = range(len(self.task.severities) or 1)
        parts = (self._shaped(self.task.part(batch, level), shaping) for level in levels)
        return np.mean([self._sizes(part, self.rule.at(i)) for i, part in enumerate(parts)], axis=0)

    def _sizes(self, batch: Batch, rule: Rule) -> np.ndarray:
        task, shape = self.task, (self._days, self._leads)
        critical = task.critical(batch, rule.alphas).reshape(shape)
        # No λ covers a truth beyond a band's limits. `calibrate` will say so, if it matters.
        largest = critical.max(where=np.isfinite(critical), initial=task.scale.lowest - 1)
        least = task.scale.levels_of(np.array([task.scale.lowest]), np.dtype(float))[0]
        levels = _resampled_levels(critical.clip(max=largest), self._counts, rule.deltas[0])
        levels = np.maximum(levels, least)

        # Sizes are measured at a low and a high level, and taken to be linear between them.
        ranks = np.count_nonzero(levels == levels, axis=0) * np.array([[0.1], [0.9]])
        ends = np.take_along_axis(np.sort(levels, axis=0), ranks.astype(int), axis=0)
        # An inner mask is the better the more it marks.
        measure = "size" if task.monotone else "misses"
        sizes = [task.measure(batch, np.tile(at, self._days))[measure] for at in ends]
        weight = np.where(np.isnan(critical) & task.monotone, QUIET_DAY_WEIGHT, 1)
        weight = weight * ~np.isnan(sizes[0].reshape(shape))
        low, high = (self._counts @ (weight * np.nan_to_num(s.reshape(shape))) for s in sizes)
        at, (first, last) = task.scale.to_line(levels), task.scale.to_line(ends)
        with np.errstate(invalid="ignore", divide="ignore"):
            along = np.nan_to_num((at - first) / (last - first)).clip(-0.5, 1.5)
        total = np.maximum(low + along * (high - low), 0).sum(axis=1)
        return total / np.maximum((self._counts @ weight).sum(axis=1), QUIET_DAY_WEIGHT)

    def _shaped(self, batch: Batch, shaping: Shaping) -> Batch:
        arrays = dict(batch.arrays)
        if isinstance(self.task, Band):
            if shaping.changes_bands:
                interval = (batch[name] for name in INTERVAL)
                arrays["lower"], arrays["upper"] = shaping.evened(*interval, field=1)
        elif shaping.tilt and self.task.monotone:
            # Tilting keeps the order of a field's cells, so the highest nearby stays the highest.
            for name in {"probability", "nearby"} & set(arrays):
                arrays[name] = shaping.tilted(batch[name], field=1, by=batch["probability"])
        return replace(batch, arrays=arrays)

    @property
    def _leads(self) -> int:
        return prod(self.cases.ds.sizes[dim] for dim in self.cases.layout.outer[1:])

    @cached_property
    def _days(self) -> int:
        return sum(cases.ds.sizes[cases.layout.sample] for _, cases in self.folds)

    @cached_property
    def _counts(self) -> np.ndarray:
        """(draw, day): how often each is drawn."""
        run = np.arange(self._days) // np.clip(self._days // 20, 1, LONGEST_RUN)
        runs = run[-1] + 1
        drawn = np.random.default_rng(0).multinomial(runs, np.full(runs, 1 / runs), DRAWS)
        return drawn[:, run].astype(float)


def gain(sizes: np.ndarray, other: np.ndarray) -> tuple[float, int]:
    """How much smaller `sizes` are, as a share of the other; and in how many of the draws."""
    return float((other - sizes).mean() / (other.mean() or 1)), int((sizes < other).sum())


def clearly_smaller(sizes: np.ndarray, other: np.ndarray) -> bool:
    share, wins = gain(sizes, other)
    return share > LEAST_GAIN and wins >= LEAST_WINS


def _resampled_levels(critical: np.ndarray, counts: np.ndarray, delta: float) -> np.ndarray:
    """(draw, lead): the rank rule on the days of each draw; the highest, where they are too few."""
    levels = np.full((len(counts), critical.shape[1]), np.nan)
    for lead, own in enumerate(critical.T):
        if (days := np.argsort(own)[: np.count_nonzero(own == own)]).size:
            # Counted down from the highest, no further than any draw is likely to need.
            highest = days[::-1][: int(2 * delta * days.size) + 10 * LONGEST_RUN]
            may_fail = np.maximum(np.floor(delta * (counts @ (own == own) + 1)) - 1, 0)
            passed = (counts[:, highest].cumsum(axis=1) <= may_fail[:, None]).sum(axis=1)
            levels[:, lead] = own[highest[np.minimum(passed, highest.size - 1)]]
    return levels
