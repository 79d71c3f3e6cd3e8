"""How far ahead a forecast looks, from whatever its labels say."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.metadata import axes
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.quantity.units import convert_number, convertible, units_of
from clcp_xr.metadata.time.window import Window

SECONDS = "_lead_seconds"
"""Its name among a domain's coordinates."""


def lead_seconds(ds: xr.Dataset, layout: Layout, window: Window | None) -> xr.Variable | None:
    """Along the lead dimension, or as a scalar. None if nothing says."""
    dims = layout.outer[1:]
    for name, coordinate in ds.coords.items():
        if coordinate.dims == dims and axes.has_role(ds, name, "lead"):
            if coordinate.dtype.kind == "m":
                return xr.Variable(dims, coordinate.values / np.timedelta64(1, "s"))
            if unit := seconds_per_unit(coordinate):
                return xr.Variable(dims, coordinate.values * float(unit))
    for name, coordinate in ds.coords.items():
        is_valid_time = name == "valid_time" or coordinate.attrs.get("standard_name") == "time"
        if set(coordinate.dims) - {layout.sample} == set(dims) and (is_valid_time or dims):
            ahead = axes.steady_offset(ds, name, layout.sample)
            if ahead is not None:
                return ahead
    return xr.Variable((), float(window.seconds[1])) if window and not dims else None


def seconds_per_unit(lead: xr.DataArray) -> float | None:
    """Seconds in one unit of a lead coordinate; 1 for timedeltas, and None if unknown."""
    if lead.dtype.kind == "m":
        return 1
    units = _units(lead)
    # A bare `day` may count from 0 or from 1.
    if lead.dtype.kind not in "iuf" or not convertible(units, "s") or lead.name == units:
        return None
    return convert_number(1, units, "s", what="the lead time")


def months_per_unit(lead: xr.DataArray) -> int | None:
    """For a lead in months or years, which have no fixed number of seconds."""
    units = str(_units(lead)).lower().removeprefix("calendar_").removesuffix("s")
    known = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12}
    return known.get(units) if lead.dtype.kind in "iuf" and lead.name != _units(lead) else None


def _units(lead: xr.DataArray) -> str | None:
    named = (u for u in ("hour", "day", "minute", "second", "month") if u in str(lead.name))
    return units_of(lead) or next(named, None)


def valid_dates(ds: xr.Dataset, layout: Layout, seconds: xr.Variable | None) -> xr.DataArray:
    """When each forecast is valid: its label, plus its lead if the label is the run."""
    labels = ds[layout.sample]
    if seconds is None or layout.sample == "valid_time" or not axes.holds_dates(labels):
        return labels
    if labels.attrs.get("standard_name") == "time" and "valid_time" not in ds.coords:
        return labels
    offsets = np.asarray(np.rint(seconds.values)).astype("m8[s]")
    offsets = offsets if labels.dtype.kind == "M" else offsets.astype(object)
    dates = labels.values.reshape(-1, *[1] * offsets.ndim) + offsets
    return xr.DataArray(dates, dims=(layout.sample, *seconds.dims))
