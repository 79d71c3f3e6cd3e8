"""A first look at the training data: whether it can be fitted, and whether it is rain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.units import convertible
from clcp_xr.models.emos import estimation
from clcp_xr.models.emos.disk_buffer import Spool
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task

LEAST_SAMPLES = 5
# The usual fill values are 1e20 and 9.97e36, and a mean over members shrinks them a little.
FILL_VALUE_SIZE = 1e17
# Packed rain dips below zero by rounding: by less than this share of its largest value.
ROUNDING_SHARE = 1e-3
PILE_AT_ZERO = 0.05


@dataclass(frozen=True)
class Survey:
    observed: np.ndarray
    """(lead, cell): whether there is any complete case."""
    lowest: float
    highest: float
    share_of_zeros: float


def take_survey(spool: Spool, rows: np.ndarray, cases: Cases) -> Survey:
    counts = np.zeros(rows.size, int)
    lowest, highest, zeros = np.inf, -np.inf, 0
    for lead, own in enumerate(rows):
        usable = np.zeros(spool.samples, bool)
        for tile in estimation.tiles(own, spool.samples):
            values = spool.read(tile)
            _refuse_fill_values(values)
            complete = estimation.complete(values)
            counts[tile] = complete.sum(axis=1)
            usable |= complete.any(axis=0)
            truth = values[:, -1][complete]
            lowest, highest = truth.min(initial=lowest), truth.max(initial=highest)
            zeros += int(np.count_nonzero(truth == 0))
        _require_samples(usable, lead, cases)
    return Survey(counts.reshape(rows.shape) > 0, lowest, highest, zeros / counts.sum())


def _refuse_fill_values(values: np.ndarray) -> None:
    if (np.abs(values) > FILL_VALUE_SIZE).any():
        raise ClcpError(
            f"The training data holds values beyond ±{FILL_VALUE_SIZE:g}, which look like codes "
            "for missing data and would ruin the fit. Mark them as missing, as in "
            f"ds.where(abs(ds) < {FILL_VALUE_SIZE:g}); if they are real, use larger units."
        )


def _require_samples(usable: np.ndarray, position: int, cases: Cases) -> None:
    if usable.sum() >= LEAST_SAMPLES:
        return
    where, remedy, lead = "", "Add samples", cases.layout.lead
    if lead is not None:
        where = f" at {lead} {cases.ds.get_index(lead)[position]}"
        remedy += ", or leave that lead out"
    raise ClcpError(
        f"EMOS needs at least {LEAST_SAMPLES} training samples with a forecast, a truth and every "
        f"predictor; {usable.sum()} of these {usable.size} have them{where}. {remedy}."
    )


def is_nonnegative(asked: bool | None, survey: Survey, cases: Cases, task: Task) -> bool:
    """Whether to fit the model for rain: as asked, or else as the truth suggests."""
    possible = survey.lowest >= -ROUNDING_SHARE * max(survey.highest, 0)
    if asked and not possible:
        raise ClcpError(
            f"nonnegative=True, but the truth goes down to {survey.lowest:.5g}. Mark such values "
            "as missing if they are codes, or leave the option out."
        )
    like_rain = any(convertible(cases.units, units) for units in ("mm", "mm/day"))
    often_zero = survey.share_of_zeros >= PILE_AT_ZERO
    suits = possible and (like_rain or often_zero)
    if asked is None and like_rain and often_zero and not possible:
        warn(
            f"The truth looks like rain but goes down to {survey.lowest:.5g}, so it is fitted as "
            "a quantity that can be negative. Mark such values as missing if they are codes, or "
            "pass nonnegative=False."
        )
    nonnegative = bool(suits if asked is None else asked)
    if nonnegative and survey.lowest < 0 and isinstance(task, Band):
        warn(
            f"The truth dips to {survey.lowest:.3g}. No band edge will be negative, so such cells "
            "will count as misses. Remove the rounding noise with truth.clip(min=0)."
        )
    return nonnegative
