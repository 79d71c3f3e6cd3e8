"""Finding a file's runs, valid times, leads and their bounds, wherever it keeps them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.time import leads, times
from clcp_xr.metadata.time.date_labels import as_dates, utc_offset, with_dates
from clcp_xr.metadata.time.intervals import LOST_BOUNDS, UTC_OFFSET
from clcp_xr.metadata.time.window import Window

_REFERENCE_NAMES = {"init", "init_time", "reftime", "reference_time", "forecast_reference_time"}


@dataclass(frozen=True)
class Timing:
    """Which coordinates hold the times. `main` runs along the samples, or is a scalar."""

    main: str
    main_is_valid: bool
    other: str | None  # the valid time if `main` is the reference time, and the reverse
    lead: str | None


def find_timing(array: xr.DataArray, sample: str | None, lead: str | None, named: bool) -> Timing:
    """`named` says that the user named the sample dimension."""
    dated = [
        str(name)
        for name, coordinate in array.coords.items()
        if axes.holds_dates(coordinate) and set(coordinate.dims) <= {sample, lead}
    ]
    declared = {name: array[name].attrs.get("standard_name") for name in dated}
    references = [
        name
        for name in dated
        if name in _REFERENCE_NAMES or declared[name] == "forecast_reference_time"
    ]
    valids = [name for name in dated if name == "valid_time" or declared[name] == "time"]
    along = [name for name in dated if array[name].dims == ((sample,) if sample else ())]
    main = next((name for name in (sample, *references, "time", *along) if name in along), None)
    if main is None or array[main].isnull().all() or not array.size:
        raise ClcpError(
            f"{array.name!r} is empty, or lacks dates: its sizes are {dict(array.sizes)}. Give it "
            "a coordinate of dates, and name its dimension with sample_dim=."
        )
    lead = lead or axes.find_coord(array, "lead")
    valid = next((name for name in valids if name != main), None)
    reference = next((name for name in references if name != main), None)
    if main == "valid_time" or (reference and main not in references):
        return Timing(main, True, reference, lead)
    if main in references or valid:
        return Timing(main, False, valid, lead)
    if main in valids and lead in array.dims and not named:
        raise ClcpError(
            f"{main!r} has the standard_name 'time', which means valid time, yet {array.name!r} "
            f"also has lead times. If it holds the forecasts' starts, pass sample_dim={main!r}; "
            "if it holds valid times, rename it 'valid_time'."
        )
    # A window counts its hours from the run, so a bare `time` beside one is the run.
    has_lead = lead is not None or Window.from_attrs(array.attrs) is not None
    return Timing(main, not has_lead or (main in valids and lead not in array.dims), None, lead)


def with_time_coords(ds: xr.Dataset, sample: str | None) -> xr.Dataset:
    """`sample` is the samples' dimension, if the user named it."""
    ds = _with_wrf_times(ds.copy())
    ds = ds.set_coords([name for name in ds.data_vars if _is_needed_time(ds, name)])
    timed = [name for name in ds.coords if name == sample or axes.has_role(ds, name, "sample")]
    for name in timed:
        if offset := utc_offset(ds[name]):
            _note(ds, name, UTC_OFFSET, offset)
        if isinstance(periods := ds.indexes.get(name), pd.PeriodIndex):
            edges = np.c_[periods.to_timestamp(), (periods + 1).to_timestamp()]
            ds[f"{name}_bounds"] = (name, "_ends"), edges
    ds = with_dates(ds, sample, numbers=True)
    for name in list(ds.coords):
        if axes.holds_dates(ds[name]) or axes.has_role(ds, name, "lead"):
            ds = _with_bounds(ds, name)
    return ds


def _with_wrf_times(ds: xr.Dataset) -> xr.Dataset:
    """WRF has its valid times as text in `Times`, and the run in an attribute."""
    if "Times" not in ds.variables or ds["Times"].dtype.kind not in "SUO" or ds["Times"].ndim > 1:
        return ds
    labels = {"valid_time": ds["Times"].variable}
    if start := ds.attrs.get("SIMULATION_START_DATE", ds.attrs.get("START_DATE")):
        labels["forecast_reference_time"] = xr.Variable((), start)
    return ds.drop_vars(["Times", "XTIME", "Time"], errors="ignore").assign_coords(labels)


def _is_needed_time(ds: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable holds the run, valid time or lead, which the coordinates leave open."""
    variable, declared = ds.variables[name], ds.variables[name].attrs.get("standard_name")
    dated = [c for c in ds.coords.values() if axes.has_role(ds, c.name, "sample")]
    if dated and axes.find_coord(ds, "lead"):
        return False
    if declared == "forecast_period":
        # It would turn a bare `time` from the valid time into the run.
        bare = "time" in ds.coords and "standard_name" not in ds["time"].attrs
        return variable.ndim < 2 and not (bare and set(variable.dims) <= set(ds["time"].dims))
    named = name in {*_REFERENCE_NAMES, "valid_time", "time"}
    return (
        (named or declared in axes.STANDARD_NAMES["sample"])
        and variable.dtype.kind in "MOUS"
        and not any(variable.equals(other.variable) for other in dated)
    )


def _with_bounds(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Name a coordinate's bounds in its attributes, and give them its type."""
    labels = ds[name]
    stated = labels.attrs.get("bounds", labels.encoding.get("bounds"))
    usual = (stated, f"{name}_bnds", f"{name}_bounds")
    found = next((each for each in usual if each in ds.variables), None)
    if found is None:
        if stated and axes.holds_dates(labels):
            _note(ds, name, LOST_BOUNDS, str(stated))
        return ds
    edges = ds.variables[found].to_base_variable()
    if (dates := as_dates(edges)) is not None:
        edges = xr.Variable(edges.dims, dates)
    if labels.dtype.kind == "m" and edges.dtype.kind in "iuf":
        # xarray decodes a lead, but not its bounds, which are in the units that the lead had.
        units = edges.attrs.get("units", labels.encoding.get("units"))
        unit = leads.seconds_per_unit(xr.DataArray(0, attrs={"units": units}))
        if unit is None:
            return ds.drop_vars([found])
        edges = xr.Variable(edges.dims, times.durations(np.round(edges.values * float(unit))))
    if found != stated:
        # Bounds that nothing names may be those of labels that have since been moved.
        ends = [dim for dim in edges.dims if dim not in labels.dims]
        if edges.dtype.kind != labels.dtype.kind or not ends:
            return ds
        edges, own = edges.compute(), labels.variable.to_base_variable()
        if ((edges < own).all(ends) | (edges > own).all(ends)).any():
            return ds
        ds.variables[name].attrs["bounds"] = found
    return ds.assign({found: edges})


def _note(ds: xr.Dataset, name: Hashable, key: str, value: object) -> None:
    for each, array in ds.data_vars.items():
        if name in array.coords:
            ds.variables[each].attrs[key] = value
