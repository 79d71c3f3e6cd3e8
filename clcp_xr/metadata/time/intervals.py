"""What one value stands for: an instant, or a statistic over an interval that ends at its label.

An opened array keeps the statistic in `cell_methods`, and the interval's length, where it is
known, in the coordinate `interval`. That holds plain seconds: a timedelta would pass for a lead.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import USUAL_NAMES, has_role
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.window import CELL_METHODS, Window, window_attrs

INTERVAL = "interval"
# How long after its label the interval ends, for files that label the middle or the start.
INTERVAL_END = "interval_end"
# Attributes that say how far the labels of daily values can be taken for their dates.
LOST_BOUNDS, UTC_OFFSET = "lost_time_bounds", "utc_offset_hours"
COVERS_HINT = (
    "Say what each value covers when opening it: covers='6h' (that long, up to its label), "
    "'previous' (since the label before), 'start' (since the forecast began, or for truth since "
    "00 UTC) or 'instant'."
)

_ECMWF_EXTREME = re.compile(r"m([xn])2t(\d*)")
_NAMES = {
    "maximum": r"tmax|tasmax|t2m_?max|maximum_.*",
    "minimum": r"tmin|tasmin|t2m_?min|minimum_.*",
    "sum": r"tp|cp|lsp|sf|apcp|total_precipitation.*|.*precipitation_amount",
}
_STEP_TYPES = {"max": "maximum", "min": "minimum", "avg": "mean", "acc": "sum"}
_METHODS = CELL_METHODS | {
    **dict.fromkeys(("accumulation", "accumulated", "total"), "sum"),
    **dict.fromkeys(("average", "avg"), "mean"),
    **dict.fromkeys(("instant", "instantaneous"), "point"),
}
_TIME_NAMES = USUAL_NAMES["sample"] | USUAL_NAMES["lead"]


def edges_of(array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Where the interval of each `time` starts and ends, in seconds."""
    lasts = times.seconds(array["time"])
    if INTERVAL_END in array.coords:
        lasts = lasts + times.seconds(array[INTERVAL_END])
    return lasts - times.seconds(array[INTERVAL]), lasts


def statistic_of(array: xr.DataArray) -> str | None:
    """The CF name of the statistic over time, 'point' for an instant, or None if unstated."""
    window = Window.from_attrs(array.attrs)
    if window is not None:
        return CELL_METHODS[window.reduce]
    methods = re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods", "")))
    for names, method in reversed(re.findall(r"\b((?:\w+:\s*)+)(\w+)", methods)):
        if any(_is_time(array, name) for name in re.findall(r"\w+", names)):
            return _METHODS.get(method.lower(), method.lower())
    # The name outranks the step type here: ERA5's minimum calls itself a maximum.
    if extreme := _ecmwf_extreme(array):
        return "maximum" if extreme[1] == "x" else "minimum"
    step_type = str(array.attrs.get("GRIB_stepType", array.attrs.get("step_type", "instant")))
    if step_type != "instant":
        return _STEP_TYPES.get(step_type[:3], step_type)
    for statistic, pattern in _NAMES.items():
        if any(re.fullmatch(pattern, name) for name in _names(array)):
            return statistic
    return None


def is_instantaneous(array: xr.DataArray) -> bool:
    return statistic_of(array) in (None, "point") and INTERVAL not in array.coords


def length_by_name(array: xr.DataArray, *, is_truth: bool) -> int | None:
    """The seconds that ECMWF's names imply: 6 h for `mx2t6`, and 1 h for ERA5's `mx2t`."""
    extreme = _ecmwf_extreme(array)
    # A window has replaced the hours that the name implies.
    if extreme is None or not (extreme[2] or is_truth) or window_attrs(array.attrs):
        return None
    return int(extreme[2] or 1) * times.HOUR


def with_length(array: xr.DataArray, dim: str, lengths: Any, name: str = INTERVAL) -> xr.DataArray:
    lengths = np.broadcast_to(lengths, array.sizes[dim])
    return array.assign_coords({name: (dim, lengths.astype(np.int64), {"units": "s"})})


def with_stated_intervals(array: xr.DataArray, dim: str, covers: Any) -> xr.DataArray:
    """Apply the user's `covers`, which outranks what the files say."""
    if dim not in array.dims:
        raise ClcpError(
            "covers= needs lead times, and this forecast has none. Give it a coordinate `step`."
        )
    statistic = statistic_of(array)
    if covers != "instant" and INTERVAL_END in array.coords and array[INTERVAL_END].any():
        warn(
            "The time bounds or periods end after their labels, but covers= takes each value to "
            "end at its label. Leave covers= out, unless the bounds are wrong."
        )
    array = without_window(array.drop_vars([INTERVAL, INTERVAL_END], errors="ignore"))
    if covers == "instant":
        return array.assign_attrs(cell_methods="time: point")
    if statistic == "point":
        del array.attrs["cell_methods"]
    labels = times.seconds(array[dim])
    if covers == "start":
        lengths = labels if dim == "step" else (labels - 1) % times.DAY + 1
    elif covers == "previous":
        lengths = _since_previous(labels, dim)
    else:
        lengths = np.asarray(times.parse_duration(covers, "covers"))
    # Nothing is gathered before a forecast begins.
    return with_length(array, dim, np.minimum(lengths, labels) if dim == "step" else lengths)


def without_window(array: xr.DataArray) -> xr.DataArray:
    stale = {*window_attrs(array.attrs), LOST_BOUNDS, UTC_OFFSET}
    kept = {key: value for key, value in array.attrs.items() if key not in stale}
    return array.drop_attrs(deep=False).assign_attrs(kept)


def _since_previous(labels: np.ndarray, dim: str) -> np.ndarray:
    """A gap longer than a later one hides a lost label, so the shorter length is taken."""
    if len(labels) < 2:
        raise ClcpError(f"covers='previous' needs two values of {dim}. Give a duration instead.")
    gaps = np.diff(labels)
    if dim == "time":
        return np.asarray(gaps.min())
    return np.minimum.accumulate(np.r_[gaps[0], gaps][::-1])[::-1]


def _is_time(array: xr.DataArray, name: str) -> bool:
    return name.lower().rstrip("0123456789") in _TIME_NAMES or (
        name in array.coords and any(has_role(array, name, role) for role in ("sample", "lead"))
    )


def _names(array: xr.DataArray) -> list[str]:
    keys = ("GRIB_shortName", "short_name", "standard_name")
    return [str(name).lower() for name in (array.name, *map(array.attrs.get, keys)) if name]


def _ecmwf_extreme(array: xr.DataArray) -> re.Match[str] | None:
    return next(filter(None, map(_ECMWF_EXTREME.fullmatch, _names(array))), None)
