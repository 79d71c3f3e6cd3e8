"""What joined fields pass before a window, and before the user has them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import (
    INTERVAL,
    INTERVAL_END,
    with_length,
    with_stated_intervals,
)
from clcp_xr.metadata.time.window import Window, with_own_windows


def checked(fields: Fields, covers: Any, *, is_truth: bool) -> Fields:
    """With one interval for each step, or each time of the truth, or else with none.

    Where a step's interval differs between runs, it stays on both `time` and `step`.
    """
    array = fields.values
    for name in (INTERVAL, INTERVAL_END):
        array = _same_in_every_run(array, name) if name in array.coords else array
    if covers is not None:
        array = with_stated_intervals(array, "time" if is_truth else "step", covers)
    return replace(fields, values=array)


def finished(forecast: Fields) -> xr.DataArray:
    """The forecast as the user gets it, with a warning if it needs fields that no file holds."""
    array = forecast.values
    if INTERVAL in array.coords and array[INTERVAL].ndim > 1:
        raise ClcpError(
            f"The hours that a step of {array.name!r} covers differ from one forecast to the "
            "next. Reduce them to the same hours with window= and reduce=, or open them apart."
        )
    if forecast.scalar_step and array.sizes.get("step") == 1:
        array = array.isel(step=0)
    array = with_own_windows(array)
    if Window.from_attrs(array.attrs):
        array = array.drop_vars(INTERVAL, errors="ignore")
    if forecast.present is not None:
        _warn_of_absent_fields(forecast.present, array.name)
    return labelled(array)


def labelled(array: xr.DataArray) -> xr.DataArray:
    """Give the axes their CF names, and a forecast its valid times."""
    instants = array["time"].values
    names = {"time": "time", "number": "realization"}
    if "step" in array.coords:
        valid = np.add.outer(times.seconds(instants), times.seconds(array["step"]))
        dims = ("time", *array["step"].dims)
        array = array.assign_coords(
            valid_time=(dims, times.dates(valid, times.calendar_of(instants)))
        )
        names |= {
            "time": "forecast_reference_time",
            "step": "forecast_period",
            "valid_time": "time",
        }
    return array.assign_coords(
        {
            name: (array[name].dims, array[name].values, {"standard_name": standard_name})
            for name, standard_name in names.items()
            if name in array.coords
        }
    )


def _same_in_every_run(array: xr.DataArray, name: str) -> xr.DataArray:
    seconds, dim = array[name].values, array[name].dims[-1]
    if dim == "step":
        seconds, most = np.fmin.reduce(seconds), np.fmax.reduce(seconds)
        if (seconds < most).any():
            return array
        seconds[times.seconds(array["step"]) == 0] = 0  # nothing is gathered by then
    array = array.drop_vars(name)
    return array if np.isnan(seconds).any() else with_length(array, str(dim), seconds, name)


def _warn_of_absent_fields(present: xr.DataArray, name: object) -> None:
    absent = np.argwhere(~present.values)
    if not len(absent):
        return
    first = present[tuple(absent[0])]
    where = [times.stamp(first["time"].values)]
    where += [f"member {first['number'].values}"] if "number" in first.coords else []
    where += [f"step {times.hours(times.seconds(first['step']))}"] if "step" in first.coords else []
    remedy = "Retrieve them to make those forecasts whole."
    if _is_lagged(present):
        remedy = (
            "Each run has members of its own, as in a lagged ensemble, so there may be none to "
            "retrieve. Open the runs that share their members apart from the others."
        )
    warn(
        f"{len(absent)} of the {present.size} fields of {name!r} are missing, in "
        f"{len(np.unique(absent[:, 0]))} forecast(s); the first is {', '.join(where)}. Whatever "
        f"depends on them is NaN. {remedy}"
    )


def _is_lagged(present: xr.DataArray) -> bool:
    """Whether the runs share out the members, several to each."""
    if "number" not in present.dims:
        return False
    by_run = present.any(set(present.dims) - {"time", "number"}).transpose("time", "number")
    sets = np.unique(by_run.values, axis=0)
    return len(sets) > 1 and sets.sum(axis=1).min() > 1 and sets.sum(axis=0).max() == 1
