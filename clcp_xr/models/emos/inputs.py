"""What EMOS reads from a Dataset: the members' mean and spread, and other predictors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from clcp_xr.execution import blocks
from clcp_xr.models.emos import neighbourhood
from clcp_xr.prepare.cases import Cases, require_numbers
from clcp_xr.prepare.quantity.impossible_values import Screen, screened

# A larger ensemble is runs of one model, whatever they are called.
MOST_NAMED_MEMBERS = 16

Reads = Literal["nothing", "cell", "neighbourhood"]
"""How much of the forecast a model reads. A climatology reads nothing."""


def member_names(cases: Cases) -> tuple[str, ...]:
    """The members' names, if they have names rather than numbers, as different models do."""
    labels = _member_labels(cases)
    named = all(isinstance(label, str) for label in labels)
    return tuple(sorted(labels)) if named and 2 <= len(labels) <= MOST_NAMED_MEMBERS else ()


def summaries(
    cases: Cases, predictors: Sequence[str], names: Sequence[str], reads: Reads, nonnegative: bool
) -> list[xr.DataArray]:
    """The forecast's mean and spread, each predictor, then each named member less the mean.

    Lazy, and NaN where unknown. The neighbourhood's means count as predictors.
    """
    mean, spread = _mean_and_spread(cases.forecast, "The forecast", cases)
    if reads == "nothing":
        # Still unknown without a forecast, so that it is scored on the cells that others are.
        return [0 * mean, np.nan * spread]
    others = [
        _mean_and_spread(cases.ds[name], f"The predictor {name!r}", cases)[0] for name in predictors
    ]
    if reads == "neighbourhood":
        near = neighbourhood.means(mean, cases)
        others += [array.clip(min=0) ** 0.5 for array in near] if nonnegative else near
    return [mean, spread, *others, *(_member_less_mean(cases, name, mean) for name in names)]


def _member_labels(cases: Cases) -> list[Any]:
    labels = cases.domain.member_labels
    return [] if labels is None else labels.tolist()


def _member_less_mean(cases: Cases, name: str, mean: xr.DataArray) -> xr.DataArray:
    """A member that is absent or missing is taken to agree with the rest."""
    labels = _member_labels(cases)
    if name not in labels:
        return xr.DataArray(0.0)
    own = cases.forecast.isel({cases.layout.member: labels.index(name)}, drop=True)
    own = screened(own, is_truth=False)
    return (own.where(np.isfinite(own)) - mean).fillna(0)


def _mean_and_spread(
    array: xr.DataArray, what: str, cases: Cases
) -> tuple[xr.DataArray, xr.DataArray]:
    require_numbers(array, what)
    kernel = partial(_over_members, Screen.of(array))
    mean, spread = blocks.over_members(
        kernel, array, cases.layout.sample, cases.layout.member, np.dtype(float), 2
    )
    return mean, spread


def _over_members(screen: Screen, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, spread = screen.mean_and_spread(values)
    # A single member says nothing of the spread, which is not to say that it is zero.
    return mean, spread if values.shape[-1] > 1 else np.full_like(spread, np.nan)
