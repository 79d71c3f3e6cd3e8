"""The coefficients of one lead: first those that all cells share, then each cell's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clcp_xr.models.emos import equation
from clcp_xr.models.emos.regression import Problems, minimise_crps
from clcp_xr.models.emos.shrinkage import choose_pull

TILE_CASES = 50_000
# The shared coefficients and the pulls are few, so a sample of the cells settles them.
SAMPLE_CASES, LEAST_SAMPLE_CELLS = 80_000, 24
# As a share of the mean spread. Equal members must not mean certainty.
SPREAD_FLOOR = 0.1
# In standard deviations among cells. A cell unlike all others is not extrapolated to.
LEVEL_LIMIT = 4.0


@dataclass(frozen=True)
class Record:
    """How to read training data of (row, variable, sample): the summaries, then the truth."""

    waves: Sequence[np.ndarray]
    half: np.ndarray
    nonnegative: bool
    named_members: int
    """How many of the summaries, the last ones, are single members."""
    speed: bool
    amounts: range
    """The summaries, besides the mean and spread, that are to be put on the model's scale."""


def complete(values: np.ndarray) -> np.ndarray:
    """(..., sample): where the inputs and the truth are all known."""
    *summaries, truth = np.moveaxis(values, -2, 0)
    return equation.known(summaries) & np.isfinite(truth)


def sampled(rows: np.ndarray, samples: int) -> np.ndarray:
    """The rows that a lead's `Prior` is fitted to, of those with a complete case."""
    size = min(rows.size, max(LEAST_SAMPLE_CELLS, SAMPLE_CASES // samples))
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def tile_rows(samples: int) -> int:
    """How many rows are fitted at once."""
    return max(1, TILE_CASES // samples)


class Prior:
    """What the cells of one lead share. Given it, each is fitted apart from all others."""

    def __init__(self, record: Record, sample: np.ndarray) -> None:
        self.design = design = _Design(record, sample)
        problems, _, _ = design.problems(sample)
        self.shared = _shared_coefficients(problems, design)
        self.ranges = design.ranges(problems.pooled())
        self.pull = None
        if len(sample) > 1:
            self.pull = choose_pull(
                problems,
                self.shared,
                record.half,
                groups=(design.groups("bias", "location"), design.groups("usual scale", "scale")),
                start={"bias": 1, "location": 2, "usual scale": 1, "scale": 2},
            )

    def fit(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Those `Coefficients` that each of these rows has of its own."""
        size = tile_rows(values.shape[-1])
        tiles = [self._fit_tile(values[at : at + size]) for at in range(0, len(values), size)]
        return {name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]}

    def _fit_tile(self, values: np.ndarray) -> dict[str, np.ndarray]:
        problems, usual, levels = self.design.problems(values)
        own = np.broadcast_to(self.shared, (len(values), *self.shared.shape))
        if self.pull is not None:
            own = minimise_crps(problems, self.shared, self.pull)
        location, log_scale = self.design.in_own_units(own, levels).swapaxes(0, 1)
        least, most = self.design.ranges(problems, self.ranges)
        ranges = {"least": least, "most": most}
        return {"usual": usual, "location": location, "log_scale": log_scale, **ranges}


def _shared_coefficients(problems: Problems, design: _Design) -> np.ndarray:
    """One regression for all cells, pulled towards the raw forecast with a constant bias."""
    prior = np.zeros((2, problems.terms.shape[1]))
    prior[0, 0] = np.median(problems.truth[problems.counts])
    pooled, record = problems.pooled(), design.record
    # Rain's members differ in amounts, which say little on the scale of square roots.
    weighted = record.named_members and not record.nonnegative
    pull = choose_pull(
        pooled,
        prior,
        np.tile(record.half, len(problems.truth)),
        groups=(
            design.groups("free", "location", members="members" if weighted else "fixed"),
            design.groups("free", "scale"),
        ),
        start={"location": 0, "scale": 1, **({"members": 1} if weighted else {})},
        # Cells err together, so the evidence is counted in days.
        weight=problems.counts.sum() / problems.counts.any(axis=0).sum(),
    )
    return minimise_crps(pooled, prior, pull)[0]


class _Design:
    """Turns data into regressions whose terms and errors are all of about size 1, and back.

    Besides the equation's terms there are *levels*: how a cell's usual inputs differ from other
    cells'. They let a cell with little truth learn from those like it, and end in its constant.
    """

    def __init__(self, record: Record, sample: np.ndarray) -> None:
        self.record = record
        *summaries, truth = sample.swapaxes(0, 1)
        counts = complete(sample)
        centre, spread = equation.centre_and_spread(summaries[0], summaries[1], record.nonnegative)
        error = (equation.on_model_scale(truth, record.nonnegative) - centre)[counts]
        self.typical_error = float(np.abs(error - np.median(error)).mean()) or 1e-3
        mean_spread = float(np.nan_to_num(spread[counts]).mean())
        self.spread_floor = SPREAD_FLOOR * (mean_spread or self.typical_error)

        _, usual, departures = self._inputs(summaries)
        size = np.nan_to_num(np.abs(usual)).max(axis=0)
        self.level_count = usual.shape[1] - record.named_members
        self.common = _mean(usual.T)
        self.per_departure = _inverse_size(departures.swapaxes(0, 1)[:, counts], size)
        self.per_level = _inverse_size(equation.departure(usual, self.common).T, size)

    def groups(self, constant: str, others: str, *, members: str = "fixed") -> list[str]:
        """A name for each term, in the order of `problems`."""
        return [
            constant,
            *[others] * self.level_count,
            *[members] * self.record.named_members,
            *[others] * (len(self.record.waves) + self.level_count),
        ]

    def problems(self, values: np.ndarray) -> tuple[Problems, np.ndarray, np.ndarray]:
        """The regressions of some rows, their usual inputs, and their levels."""
        *summaries, truth = values.swapaxes(0, 1)
        counts = complete(values)
        centre, usual, departures = self._inputs(summaries)
        levels = equation.departure(usual, self.common) * self.per_level
        levels = np.clip(levels[:, : self.level_count], -LEVEL_LIMIT, LEVEL_LIMIT)
        parts = [
            1.0,
            *(departures * self.per_departure[:, None]).swapaxes(0, 1),
            *self.record.waves,
            *levels.T[:, :, None],
        ]
        terms = np.stack([np.broadcast_to(part, counts.shape) for part in parts], axis=1)

        def as_error(value: np.ndarray | float) -> np.ndarray:
            return np.where(counts, (value - centre) / self.typical_error, 0)

        nonnegative = self.record.nonnegative
        error = as_error(equation.on_model_scale(truth, nonnegative))
        bound = as_error(0) if nonnegative or self.record.speed else None
        return Problems(terms, error, counts, bound), usual, levels

    def ranges(
        self, problems: Problems, at_least: Sequence[np.ndarray | float] = (0, 0)
    ) -> tuple[np.ndarray, np.ndarray]:
        """By (row, input), the least and the greatest departure that was learnt from."""
        terms = problems.terms[:, 1 : 1 + self.per_departure.size]
        size = 1 / np.where(self.per_departure > 0, self.per_departure, np.inf)
        counted: dict[str, Any] = {"axis": -1, "where": problems.counts[:, None], "initial": 0}
        return (
            np.minimum(terms.min(**counted) * size, at_least[0]),
            np.maximum(terms.max(**counted) * size, at_least[1]),
        )

    def in_own_units(self, fitted: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(row, 2, term): the coefficients as the equation takes them."""
        coefficients = fitted[..., : -self.level_count].copy()
        coefficients[..., 0] += np.sum(fitted[..., -self.level_count :] * levels[:, None], axis=-1)
        coefficients[..., 1 : 1 + self.per_departure.size] *= self.per_departure
        coefficients[:, 0] *= self.typical_error
        coefficients[:, 1, 0] += np.log(self.typical_error)
        return coefficients

    def _inputs(self, summaries: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The forecast's centre, and by (row, input) what is usual and the departures from it."""
        summaries = [
            equation.on_model_scale(values, self.record.nonnegative and i in self.record.amounts)
            for i, values in enumerate(summaries)
        ]
        inputs = np.stack(
            equation.regressors(summaries, self.spread_floor, self.record.nonnegative), axis=1
        )
        usual = _mean(inputs)
        return inputs[:, 0], usual, equation.departure(inputs, usual[..., None])


def _mean(values: np.ndarray) -> np.ndarray:
    """As `np.nanmean` along the last axis, but silent where nothing is known."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.count_nonzero(~np.isnan(values), axis=-1)


def _inverse_size(departures: np.ndarray, size: np.ndarray) -> np.ndarray:
    """1 / root mean square of each row; 0 for one that varies by no more than rounding."""
    typical = np.sqrt(np.mean(departures**2, axis=-1))
    return np.divide(1, typical, out=np.zeros_like(typical), where=typical > 1e-6 * size)
