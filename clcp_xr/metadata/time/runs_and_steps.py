"""Putting a file's fields on `time` and `step`, each with the interval that it covers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.quantity.units import units_of
from clcp_xr.metadata.time import leads, times
from clcp_xr.metadata.time.coordinates import Timing
from clcp_xr.metadata.time.intervals import (
    INTERVAL,
    INTERVAL_END,
    statistic_of,
    without_window,
)
from clcp_xr.metadata.time.window import Window


def on_time_axes(
    array: xr.DataArray, timing: Timing, bounds: Mapping[str, xr.Variable], *, is_truth: bool
) -> list[xr.DataArray]:
    """Pieces along reference `time` and `step`, or for truth along valid `time`."""
    array, timing, bounds = _without_missing_labels(array, timing, bounds)
    calendar = times.calendar_of(array[timing.main])
    main = _in_seconds(array[timing.main].variable)
    simple = is_truth and timing.main_is_valid and timing.lead not in array.dims
    lead = None if simple else _lead_of(array, timing, main, timing.main in bounds)
    if lead is None and not timing.main_is_valid and not is_truth:
        raise ClcpError(
            f"{array.name!r} says when its forecasts start, but not when they are valid. Give it "
            "a lead time, as in forecast.assign_coords(step=pd.Timedelta('36h')), or rename "
            f"{timing.main!r} to 'valid_time' if that is what it holds."
        )
    array, spans = _with_spans(array, timing, bounds, lead)
    sample = main.dims[0] if main.dims else None
    varying = {sample, *(lead.dims if lead is not None else ())}
    stale = [
        name
        for name, coordinate in array.coords.items()
        if varying & set(coordinate.dims) or name in (timing.main, timing.other, timing.lead)
    ]
    array = array.drop_vars([*stale, INTERVAL, INTERVAL_END, "time", "step"], errors="ignore")
    instants = xr.Dataset({"main": main, **spans, **({} if lead is None else {"lead": lead})})

    if lead is not None and sample in lead.dims:
        # One run, laid out by valid time: each entry is a step.
        reference = main - lead if timing.main_is_valid else main
        if np.ptp(reference.values) == 0:
            instants["main"] = reference[0]
            return [_placed(array, instants, calendar, by_valid_time=is_truth, are_valid=False)]
        instants = instants.assign(main=reference + lead).drop_vars("lead")
        return [_placed(array, instants, calendar, by_valid_time=True, are_valid=True)]
    parts: list[dict] = [{}]
    if lead is not None and lead.ndim and (is_truth or timing.main_is_valid):
        parts = [{lead.dims[0]: position} for position in range(lead.size)]
    by_valid_time = is_truth or lead is None
    return [
        _placed(
            array.isel(part), instants.isel(part), calendar, by_valid_time, timing.main_is_valid
        )
        for part in parts
    ]


def _without_missing_labels(
    array: xr.DataArray, timing: Timing, bounds: Mapping[str, xr.Variable]
) -> tuple[xr.DataArray, Timing, Mapping[str, xr.Variable]]:
    """A field that cannot be placed in time is left out."""
    for name in (timing.main, timing.lead, timing.other):
        if name is None or name not in array.coords:
            continue
        missing = array[name].variable.isnull()
        if name in bounds:
            missing |= bounds[name].isnull().any(set(bounds[name].dims) - set(missing.dims))
        if not (missing := missing.compute()).any():
            continue
        if name == timing.other and timing.lead in array.coords:  # the other two say it all
            return array.drop_vars(name), replace(timing, other=None), bounds
        if missing.ndim != 1 or missing.all():
            raise ClcpError(f"{name!r} of {array.name!r} has missing labels (NaT). Fill them in.")
        warn(
            f"{int(missing.sum())} of the labels or bounds in {name!r} of {array.name!r} are "
            "missing (NaT), so their fields are left out."
        )
        kept = {missing.dims[0]: ~missing.values}
        array = array.isel(kept)
        bounds = {key: edges.isel(kept, missing_dims="ignore") for key, edges in bounds.items()}
    return array, timing, bounds


def _placed(
    array: xr.DataArray, instants: xr.Dataset, calendar: str, by_valid_time: bool, are_valid: bool
) -> xr.DataArray:
    main, lead = instants["main"], instants.get("lead", xr.DataArray(0))
    if by_valid_time:
        labels = {"time": main if are_valid else main + lead}
    else:
        labels = {"time": main - lead if are_valid else main, "step": lead}
        labels["step"] = lead + _constant(instants.get(INTERVAL_END, xr.DataArray(0)), lead.dims)
    renamed = {label.dims[0]: dim for dim, label in labels.items() if label.dims}
    array = array.rename(renamed)
    for dim, label in labels.items():
        array = array if label.dims else array.expand_dims(dim)
        counts = np.atleast_1d(label)
        array[dim] = times.dates(counts, calendar) if dim == "time" else times.durations(counts)
    for name in {INTERVAL, INTERVAL_END if by_valid_time else INTERVAL} & set(instants):
        spans = _constant(instants[name], tuple(renamed))
        array.coords[name] = [renamed[dim] for dim in spans.dims], spans.values
    return array


def _constant(values: xr.DataArray, but_along: tuple) -> xr.DataArray:
    first = values.isel({dim: 0 for dim in values.dims if dim not in but_along})
    if (values != first).any():
        raise ClcpError(
            "The hours that a step covers differ from one forecast to the next. Drop the time "
            "bounds, and say what each value covers with covers=."
        )
    return first


def _lead_of(
    array: xr.DataArray, timing: Timing, main: xr.Variable, has_bounds: bool
) -> xr.Variable | None:
    """Lead times in seconds, from their own coordinate or from the two dates."""
    stated = implied = None
    if timing.lead in array.coords and leads.months_per_unit(array[timing.lead]):
        stated = None if timing.other else _months_ahead(array, timing)
    elif timing.lead in array.coords and (unit := leads.seconds_per_unit(array[timing.lead])):
        stated = _in_seconds(array[timing.lead].variable, unit)
    if timing.other is not None:
        implied = (_in_seconds(array[timing.other].variable) - main) * (
            -1 if timing.main_is_valid else 1
        )
    if implied is not None and has_bounds and timing.main_is_valid:
        stated = None  # the lead may name another point of the interval than the valid time does
    if stated is not None and implied is not None and (stated != implied).any():
        raise ClcpError(
            f"{timing.main!r}, {timing.lead!r} and {timing.other!r} of {array.name!r} disagree: "
            "the valid time is not the start plus the lead. Drop the coordinate that is stale."
        )
    lead = stated if stated is not None else implied
    window = Window.from_attrs(array.attrs)
    if lead is None and timing.lead is None:
        return xr.Variable((), window.seconds[1]) if window else None
    if lead is not None and main.dims and main.dims[0] in lead.dims:
        first = lead.isel({main.dims[0]: 0})
        lead = first if (lead == first).all() else lead
    if (
        lead is None
        or lead.ndim > 1
        or (timing.lead in array.dims and timing.lead not in lead.dims)
    ):
        raise ClcpError(
            f"Cannot tell the lead times in {timing.lead!r} of {array.name!r}. Give them as "
            f"timedeltas, or state their units, as in array[{timing.lead!r}].attrs['units'] = "
            "'hours'."
        )
    return lead


def _months_ahead(array: xr.DataArray, timing: Timing) -> xr.Variable:
    """Leads in months or years, counted on the calendar."""
    lead, sign = array[timing.lead], -1 if timing.main_is_valid else 1
    months = lead.variable.to_base_variable() * (leads.months_per_unit(lead) or 1)
    if not (months % 1).any() and array[timing.main].dtype.kind == "M":
        starts, counts = xr.broadcast(array[timing.main], xr.DataArray(months))
        first = starts.values.astype("M8[M]")
        later = first + sign * counts.values.astype(int)
        ahead = xr.Variable(starts.dims, sign * (times.seconds(later) - times.seconds(first)))
        in_month = (starts.values - first + later).astype("M8[M]") == later
        runs = [dim for dim in ahead.dims if dim not in lead.dims]
        if in_month.all() and (ahead.min(runs) == ahead.max(runs)).all():
            return ahead.min(runs)
    raise ClcpError(
        f"The leads {timing.lead!r} of {array.name!r} are in months or years, which here are not "
        "the same number of days for every run. Open runs from one calendar month at a time, or "
        "select one lead and label it by its `valid_time` alone."
    )


def _in_seconds(variable: xr.Variable, unit: float = 1) -> xr.Variable:
    values = variable.values
    if values.dtype.kind in "iuf":
        return xr.Variable(variable.dims, np.round(values.astype(float) * unit).astype(np.int64))
    return xr.Variable(variable.dims, times.seconds(values))


def _with_spans(
    array: xr.DataArray, timing: Timing, bounds: Mapping[str, xr.Variable], lead: xr.Variable | None
) -> tuple[xr.DataArray, dict[str, xr.Variable]]:
    """Each value's interval in seconds, from a window, an earlier opening, or CF bounds."""
    window = Window.from_attrs(array.attrs)
    if window is not None:
        start, end = window.seconds
        if lead is None or (lead == end).all():
            return array, {INTERVAL: xr.Variable((), end - start)}
        array = without_window(array)
    if INTERVAL in array.coords and units_of(array[INTERVAL]) == "s":
        names = {INTERVAL, INTERVAL_END} & set(array.coords)
        return array, {name: _in_seconds(array[name].variable) for name in names}
    valid = timing.main if timing.main_is_valid else timing.other
    name = next((name for name in (timing.lead, valid) if name in bounds), None)
    if name is None or statistic_of(array) == "point":
        return array, {}
    if leads.months_per_unit(array[name]):
        raise ClcpError(
            f"The bounds of {name!r} are in months or years, which have no fixed length. Give the "
            "leads and their bounds in days."
        )
    unit = leads.seconds_per_unit(array[name]) or 1
    labels = _in_seconds(array[name].variable, unit)
    offsets = _in_seconds(bounds[name], unit) - labels
    ends = [dim for dim in offsets.dims if dim not in array[name].dims]
    first, last = offsets.min(ends), offsets.max(ends)
    # Some files end each interval a second or a minute early, as at 23:59.
    last = last + ((last - first) % times.HOUR >= times.HOUR - 60) * (-(last - first) % times.HOUR)
    if statistic_of(array) is None and _around_instants(labels, first, last):
        return array, {}
    return array, {INTERVAL: last - first, INTERVAL_END: last}


def _around_instants(labels: xr.Variable, first: xr.Variable, last: xr.Variable) -> bool:
    """Tools add bounds halfway between instants. Then the labels keep to the clock, not they."""
    lengths = last - first
    centred = (first < 0) & (last > 0) & (labels % lengths.clip(1) == 0)
    return bool((lengths == 0).all() or centred.any())
