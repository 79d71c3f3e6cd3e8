"""Forecasts that come as percentiles, or as probabilities at thresholds, in place of members.

The labels are IMPROVER's. Percentiles lie along `percentile` (0 to 100) or xarray's `quantile`
(0 to 1). Thresholds have the quantity's units, and an attribute that says which side is meant.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity.units import (
    are_differences,
    canonical,
    convert_number,
    convertible,
    units_of,
)
from clcp_xr.metadata.time import times

RELATION = "spp__relative_to_threshold"
_REDUCED = "clcp_reduced_by_step"
_SIDES = {"greater_than": "above", "above": "above", "less_than": "below", "below": "below"}
_NAMED = re.compile(r"probability_of_.+_(above|below|between)_thresholds?")
_CERTAINTY = {"1": 1.0, "fraction": 1.0, "dimensionless": 1.0, "%": 100.0, "percent": 100.0}
_FULL_LEVEL = {r"percentiles?(_over_\w+)?": 100, r"quantiles?": 1}


@dataclass(frozen=True)
class DistributionAxis:
    """The points at which a forecast states its distribution, in the data's own order."""

    name: str
    points: tuple[float, ...]
    """Thresholds, or else levels from 0 to 1."""
    side: str | None = None
    """Of probabilities: "above" or "below" the thresholds. None for percentiles."""
    units: str | None = None
    """Of the thresholds."""
    differences: bool = False
    """Whether the quantity is one such as an anomaly, to which no offset applies."""

    def in_units(self, units: str | None) -> DistributionAxis:
        if self.side is None or units is None:
            return self
        what = "the thresholds that the forecast gives probabilities for"
        points = tuple(
            convert_number(p, self.units, units, what=what, difference=self.differences)
            for p in self.points
        )
        return replace(self, points=points, units=units)

    @property
    def tolerances(self) -> np.ndarray:
        """How far off each point may be, having been a float32, perhaps in kelvin."""
        return 1e-6 * np.abs(self.points) + 1e-4 * convertible(self.units, "K")

    def positions(self, wanted: Collection[float]) -> np.ndarray:
        """Where each of `wanted` stands among the points, or -1."""
        same = np.abs(np.subtract.outer(list(wanted), self.points)) <= self.tolerances
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def stops_at_zero(self, units: str | None) -> bool:
        """Whether tails end at zero where no point is negative.

        So for depths, and for rates and speeds at thresholds. Their percentiles may be of a wind
        component.
        """
        return convertible(units, "mm") or (self.side is not None and convertible(units, "mm/day"))

    def __str__(self) -> str:
        if self.side is None:
            return f"percentiles {times.listed([f'{100 * level:g}' for level in self.points])}"
        thresholds = times.listed([f"{point:g}" for point in self.points])
        what = "probabilities" if len(self.points) > 1 else "the probability"
        return f"{what} of values {self.side} {thresholds} {self.units or ''}".strip()


def find_axis(
    forecast: xr.DataArray, truth: xr.DataArray | None = None, taken: Collection[Any] = ()
) -> DistributionAxis | None:
    """None if the forecast has no such axis, or if it is `taken` for members or is of the field.

    One percentile is no distribution, but a forecast of one value.
    """
    taken = {*taken, *(() if truth is None else truth.dims)}
    for name in _candidates(forecast):
        labels = forecast[name]
        roles = ("sample", "member")
        if set(labels.dims) & taken or any(axes.has_role(forecast, name, r) for r in roles):
            continue
        if full := _full_level(name):
            if _REDUCED in labels.attrs and labels.size > 1:
                _refuse_reduction("percentiles", labels.attrs[_REDUCED])
            differences = are_differences(forecast, forecast if truth is None else truth)
            return DistributionAxis(name, _levels(forecast, name, full), differences=differences)
        if labels.ndim or not _is_outcome(truth, units_of(labels)):
            side = _side(forecast, name)
            differences = are_differences(labels, labels if truth is None else truth)
            return DistributionAxis(
                name, _points(forecast, name), side, units_of(labels), differences
            )
    return None


def with_relation_noted(forecast: xr.DataArray) -> xr.DataArray:
    """Keep on the thresholds what only the variable's name says, as that name does not last."""
    if "threshold" not in forecast.coords or not (relation := _relation(forecast, "threshold")):
        return forecast
    labels = forecast["threshold"].variable.copy(deep=False)
    labels.attrs[RELATION] = relation
    return forecast.assign_coords(threshold=labels)


def is_axis(data: axes.Labelled, dim: Hashable) -> bool:
    """Whether a dimension is one of percentiles or thresholds, by its own labels."""
    return bool(_full_level(dim)) or RELATION in data[dim].attrs


def meaning_of_thresholds(array: xr.DataArray) -> list[tuple[str | None, str]]:
    """What two sets of probabilities must share, besides the thresholds' numbers."""
    return [
        (_side_of(relation), canonical(units_of(array[name]) or ""))
        for name in array.coords
        if (relation := array[name].attrs.get(RELATION))
    ]


def noting_reduction(forecast: xr.DataArray, steps: int, window: object) -> xr.DataArray:
    """Refuse to reduce percentiles or probabilities over several steps.

    A dimension that has only the name may yet prove to be members or cells. It is marked, and is
    refused if it comes to be taken for percentiles.
    """
    for name in _candidates(forecast) if steps > 1 else ():
        labels, period = forecast[name], f"{window} do not follow from those of its {steps} steps"
        if _relation(forecast, name):
            _refuse_reduction("probabilities", period)
        if _full_level(name) and name in forecast.coords and labels.size > 1:
            if certainty(labels) == 100:
                _refuse_reduction("percentiles", period)
            forecast = forecast.assign_coords({name: labels.assign_attrs({_REDUCED: period})})
    return forecast


def _refuse_reduction(what: str, period: str) -> NoReturn:
    raise ClcpError(
        f"The forecast holds {what}, and those of {period}. Use a product that is made for that "
        "whole period, or leave out window= and calibrate each step."
    )


def certainty(probabilities: xr.DataArray) -> float | None:
    """The value that stands for certainty, or None if the units are not a probability's."""
    units = canonical(units_of(probabilities) or "1").lower()
    return _CERTAINTY.get(units)


def _candidates(forecast: xr.DataArray) -> list[str]:
    found = []
    for name in map(str, dict.fromkeys([*forecast.dims, *forecast.coords])):
        if name in forecast.dims and (name == "threshold" or _full_level(name)):
            found.append(name)
        elif forecast[name].ndim <= 1 and _relation(forecast, name):
            # A scalar coordinate clings to every variable of its Dataset, amounts included.
            has_members = forecast.sizes.get(axes.find_dim(forecast, "member"), 1) > 1
            if _named_relation(forecast) or (certainty(forecast) and not has_members):
                found.append(name)
    return found


def _full_level(name: Hashable) -> int | None:
    matches = (full for form, full in _FULL_LEVEL.items() if re.fullmatch(form, str(name).lower()))
    return next(matches, None)


def _named_relation(forecast: xr.DataArray) -> str | None:
    names = (forecast.name, forecast.attrs.get("long_name"))
    named = next(filter(None, (_NAMED.fullmatch(str(name)) for name in names)), None)
    return forecast.attrs.get("relative_to_threshold", named[1] if named else None)


def _relation(forecast: xr.DataArray, name: str) -> str | None:
    otherwise = _named_relation(forecast) if name == "threshold" else None
    return forecast[name].attrs.get(RELATION, otherwise)


def _is_outcome(truth: xr.DataArray | None, units: str | None) -> bool:
    """Whether the truth says only if the event happened, and is not the quantity."""
    stated = None if truth is None or not certainty(truth) else units_of(truth)
    return stated is not None and units is not None and not convertible(units, stated)


def _side_of(relation: object) -> str | None:
    return _SIDES.get(str(relation).removesuffix("_or_equal_to"))


def _side(forecast: xr.DataArray, name: str) -> str:
    relation = _relation(forecast, name)
    side = _side_of(relation)
    if side is None:
        raise ClcpError(
            f"Probabilities along {name!r} must be of values above or below each threshold, and "
            f"the forecast says {relation or 'neither'}. If they are, state it, as in "
            f"forecast[{name!r}].attrs[{RELATION!r}] = 'greater_than'. If these are members, "
            "name them with member_dim=."
        )
    if certainty(forecast) is None:
        raise ClcpError(
            f"The forecast holds probabilities, but its units are {units_of(forecast)!r}. Set "
            f"them to '%' or '1'; the quantity's units belong on {name!r}."
        )
    return side


def _points(forecast: xr.DataArray, name: str) -> tuple[float, ...]:
    labels = np.atleast_1d(forecast[name].values)
    numbers = name in forecast.coords and labels.dtype.kind in "iuf" and np.isfinite(labels).all()
    if not numbers or len(set(labels)) < len(labels):
        raise ClcpError(
            f"The forecast's {name!r} needs a number for each entry, and each only once. Label it "
            f"with assign_coords({name}=...). If these are members, name them with member_dim=."
        )
    return tuple(labels.astype(str).astype(float).tolist())  # so that float32's 0.1 is 0.1


def _levels(forecast: xr.DataArray, name: str, full: int) -> tuple[float, ...]:
    points, in_percent = _points(forecast, name), certainty(forecast[name]) == 100
    full = 100 if in_percent else full
    like_fractions = full == 100 and max(points) <= 1 and not in_percent
    if min(points) < 0 or max(points) > full or like_fractions:
        raise ClcpError(
            f"The forecast's {name!r} runs from {min(points):g} to {max(points):g}. Call it "
            "'percentile' for levels from 0 to 100, and 'quantile' for levels from 0 to 1."
        )
    return tuple(round(point / full, 12) for point in points)
