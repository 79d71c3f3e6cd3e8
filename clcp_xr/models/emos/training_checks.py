"""A first look at the training data: whether it can be fitted, and whether it is rain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.models.emos import estimation
from clcp_xr.models.emos.disk_buffer import Block
from clcp_xr.models.zero_floor import TruthRange
from clcp_xr.prepare.cases import Cases

LEAST_SAMPLES = 5
# The usual fill values are 1e20 and 9.97e36, and a mean over members shrinks them a little.
FILL_VALUE_SIZE = 1e17


@dataclass
class Survey:
    """Where the complete cases are, in one block or in all."""

    observed: np.ndarray
    """(lead, *field): whether a cell has any."""
    usable: np.ndarray
    """(lead, sample): whether a sample has any."""
    truth: TruthRange
    """Of the complete cases."""
    all_truth: TruthRange

    @classmethod
    def empty(cls, shape: tuple[int, ...], units: str | None) -> Survey:
        """For the shape (lead, *field, sample)."""
        observed, usable = np.zeros(shape[:-1], bool), np.zeros((shape[0], shape[-1]), bool)
        return cls(observed, usable, TruthRange(units), TruthRange(units))

    @classmethod
    def of(cls, values: np.ndarray, units: str | None) -> Survey:
        """From (lead, *field, variable, sample)."""
        _refuse_fill_values(values)
        complete: Any = estimation.complete(values)
        truth = values[..., -1, :]
        usable = complete.any(axis=tuple(range(1, complete.ndim - 1)))
        survey = cls(complete.any(axis=-1), usable, TruthRange(units), TruthRange(units))
        survey.truth.add(truth[complete])
        survey.all_truth.add(truth[~complete])
        survey.all_truth.merge(survey.truth)
        return survey

    def add(self, block: Block, own: Survey) -> None:
        self.observed[block[:-1]] |= own.observed
        self.usable[block[0], block[-1]] |= own.usable
        self.truth.merge(own.truth)
        self.all_truth.merge(own.all_truth)

    def require_samples(self, cases: Cases) -> None:
        for position, usable in enumerate(self.usable):
            _require_samples(usable, position, cases)


def _refuse_fill_values(values: np.ndarray) -> None:
    if (values > FILL_VALUE_SIZE).any() or (values < -FILL_VALUE_SIZE).any():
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


def is_nonnegative(asked: bool | None, truth: TruthRange, noise: float, *, for_bands: bool) -> bool:
    """Whether to fit the model for rain: as asked, or else as the truth suggests."""
    if asked and not truth.never_negative and truth.lowest < -noise:
        raise ClcpError(
            f"The law is to stop at zero, but the truth goes down to {truth.lowest:.5g}. Mark such "
            "values as missing if they are codes, or leave out nonnegative= and speed=."
        )
    if asked is None and all(truth.signs_of_rain) and not truth.never_negative:
        remedy = "Mark such values as missing if they are codes, or pass nonnegative=False."
        warn(
            f"The truth looks like rain but goes down to {truth.lowest:.5g}, so it is fitted as "
            "a quantity that can be negative. "
            + (remedy if truth.lowest < -noise else "For the law of rain, pass nonnegative=True.")
        )
    nonnegative = bool(truth.stops_at_zero if asked is None else asked)
    if nonnegative and truth.lowest < -noise and for_bands:
        warn(
            f"The truth dips to {truth.lowest:.3g}. No band edge will be negative, so such cells "
            "will count as misses. Remove the rounding noise with truth.clip(min=0)."
        )
    return nonnegative
