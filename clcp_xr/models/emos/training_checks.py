"""A first look at the training data: whether it can be fitted, and whether it is rain."""

from __future__ import annotations

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.models.emos import estimation
from clcp_xr.models.emos.disk_buffer import DiskBuffer
from clcp_xr.models.zero_floor import TruthRange
from clcp_xr.prepare.cases import Cases

LEAST_SAMPLES = 5
# The usual fill values are 1e20 and 9.97e36, and a mean over members shrinks them a little.
FILL_VALUE_SIZE = 1e17


def take_survey(
    buffer: DiskBuffer, rows: np.ndarray, cases: Cases
) -> tuple[np.ndarray, TruthRange]:
    """For each (lead, cell), whether it has any complete case; and the range of their truth."""
    observed, truth = np.zeros(rows.size, bool), TruthRange(cases.units)
    for lead, own in enumerate(rows):
        usable = np.zeros(buffer.samples, bool)
        for tile in estimation.tiles(own, buffer.samples):
            values = buffer.read(tile)
            _refuse_fill_values(values)
            complete = estimation.complete(values)
            observed[tile] = complete.any(axis=1)
            usable |= complete.any(axis=0)
            truth.add(values[:, -1][complete])
        _require_samples(usable, lead, cases)
    return observed.reshape(rows.shape), truth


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
