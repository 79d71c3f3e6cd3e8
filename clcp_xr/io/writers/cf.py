"""Making a Dataset follow CF-1.11, whatever attributes and encodings it inherited."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr import __version__
from clcp_xr.errors import ClcpError
from clcp_xr.io.writers.lead_bounds import with_lead_bounds
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity.units import canonical, convertible
from clcp_xr.metadata.space import sphere
from clcp_xr.metadata.space.districts import OUTLINES
from clcp_xr.metadata.space.georeference import georeference
from clcp_xr.metadata.space.grids import as_text
from clcp_xr.metadata.time.date_labels import with_dates
from clcp_xr.metadata.time.intervals import INTERVAL
from clcp_xr.metadata.time.window import CELL_METHODS, Window, windows_of, with_own_windows

_REFERENCE = "Wang, Wang, Ji, Yang and Li, Conformal Loss-Controlling Prediction"
_DESCRIPTIVE = ("long_name", "standard_name", "units", "units_metadata", "comment", "positive")
_PROJECTED = {
    "projection_y_coordinate": "Y",
    "projection_x_coordinate": "X",
    "grid_latitude": "Y",
    "grid_longitude": "X",
}
_VERTICAL = {"altitude": "up", "height": "up", "depth": "down"}
_HORIZONTAL = {*axes.PLACES, *_PROJECTED}


def compliant(ds: xr.Dataset) -> xr.Dataset:
    """The same values, lazily, with the attributes, order and encodings that CF asks for."""
    flags = {name for name, array in ds.data_vars.items() if "flag_values" in array.attrs}
    ds = without_foreign_coords(with_dates(with_flat_indexes(ds))).drop_encoding()
    ds = _with_run_dimension(
        _with_valid_time(_with_windows(_with_plain_axes(_with_projected_axes(ds))))
    )
    ds = ds.assign_coords(
        {name: _coordinate(ds, name) for name in ds.coords if not is_grid_mapping(ds[name])}
    )
    ds, mapping = _with_grid_mapping(with_lead_bounds(ds))
    bounds = {coordinate.attrs.get("bounds") for coordinate in ds.coords.values()}
    for name, array in ds.data_vars.items():
        if name in bounds:
            array.encoding = {"_FillValue": None}
        elif name != mapping:
            _describe_variable(ds, name, mapping, is_flag=name in flags)
    ds.attrs = _global_attrs(ds.attrs)
    return ds.transpose(*sorted(ds.dims, key=lambda dim: _axis_order(ds, dim)))


def with_flat_indexes(ds: xr.Dataset) -> xr.Dataset:
    """No file holds a stacked index, so its levels become plain coordinates."""
    return ds.reset_index(
        [dim for dim in ds.dims if dim in ds.indexes and ds.indexes[dim].nlevels > 1]
    )


def without_foreign_coords(ds: xr.Dataset) -> xr.Dataset:
    """Drop what GRIB and the CDS leave behind: it describes an input, not this output."""
    leftovers = {"expver", "surface", "heightAboveGround", "meanSea", "quantile"}
    return ds.drop_vars(
        name
        for name, coordinate in ds.coords.items()
        if name not in ds.dims
        and (name in leftovers or (not coordinate.ndim and axes.has_role(ds, name, "member")))
    )


def _with_projected_axes(ds: xr.Dataset) -> xr.Dataset:
    """CF wants x and y with a projection, and GRIB gives only the places."""
    mappings = [name for name in ds.variables if is_grid_mapping(ds[name])]
    places = sphere.place_names(ds)
    if (
        not (mappings and places)
        or set(ds[places[0]].dims) & set(ds.indexes)
        or ds[places[0]].ndim != 2
    ):
        return ds
    try:
        grid = georeference(ds)
    except ClcpError:
        return ds
    if grid is None or not (grid.crs.is_projected or grid.crs.is_derived):
        return ds
    units = (
        "degrees"
        if grid.crs.is_geographic
        else f"{grid.crs.axis_info[0].unit_conversion_factor:.12g} m".removeprefix("1 ")
    )
    names = list(_PROJECTED)[2:] if grid.crs.is_geographic else list(_PROJECTED)[:2]
    for axis, name in zip((grid.y, grid.x), names, strict=True):
        if len(axis.order) == ds.sizes[axis.dim]:
            attrs = {"standard_name": name, "units": units}
            ds = ds.assign_coords({axis.dim: (axis.dim, axis.centres[axis.order.argsort()], attrs)})
    return ds


def _with_plain_axes(ds: xr.Dataset) -> xr.Dataset:
    """CF wants each axis numeric and monotonic; text labels go beside theirs."""
    for dim, index in list(ds.indexes.items()):
        if ds[dim].dtype.kind in "UOST" and not axes.holds_dates(ds[dim]):
            labels = xr.Variable(dim, as_text(ds[dim].values), {"long_name": str(dim)})
            ds = ds.drop_vars([dim]).assign_coords({f"{dim}_label": labels})
        elif not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            ds = ds.sortby(dim)
    return ds


def _with_windows(ds: xr.Dataset) -> xr.Dataset:
    """Name the windows of the steps that are left, and their statistic."""
    windows = windows_of(ds)
    axis = "step" if "step" in ds.indexes else "time"
    for name, array in ds.data_vars.items():
        if INTERVAL in ds.coords and (
            stated := re.fullmatch(r"time: (\w+)", array.attrs.get("cell_methods", ""))
        ):
            along = "step" if "step" in ds.coords and not windows else axis
            ds = ds.assign({name: array.assign_attrs(cell_methods=f"{along}: {stated[1]}")})
    if not windows or "time" not in ds.coords:
        return ds
    methods = {"cell_methods": f"{axis}: {CELL_METHODS[windows[0].reduce]}"}
    reduced = {"lower", "median", "upper", "warning", "probability", "chance"} & set(ds.data_vars)
    ds = ds.assign({name: ds[name].assign_attrs(methods) for name in reduced})
    return with_own_windows(ds.drop_vars("interval", errors="ignore"))


def _with_valid_time(ds: xr.Dataset) -> xr.Dataset:
    """For a windowed forecast, make `time` the window's end, with the window as its bounds."""
    window = Window.from_attrs(ds.attrs)
    if window is None or "time" not in ds.coords or "forecast_reference_time" in ds.coords:
        return ds
    is_valid_time = ds["time"].attrs.get("standard_name") == "time"
    has_leads = any(axes.has_role(ds, dim, "lead") for dim in ds.dims)
    if is_valid_time or has_leads or not axes.holds_dates(ds["time"]):
        return ds
    ds = ds if ds["time"].ndim else ds.expand_dims("time")
    start = ds["time"].variable.to_base_variable()

    first, last = (np.timedelta64(seconds, "s") for seconds in window.seconds)

    def after(offset: np.timedelta64) -> xr.Variable:
        shifted = start.values + (offset if start.dtype.kind == "M" else offset.item())
        return xr.Variable(start.dims, shifted)

    scalar_leads = [c for c in ds.coords if not ds[c].ndim and axes.has_role(ds, c, "lead")]
    ds = ds.drop_vars(["valid_time", *scalar_leads], errors="ignore")
    end = after(last)
    end.attrs = {"standard_name": "time", "long_name": "end of the window", "bounds": "time_bounds"}
    start.attrs = {"standard_name": "forecast_reference_time"}
    ds = ds.assign_coords(
        time=end,
        forecast_reference_time=start,
        forecast_period=last,
    )
    limits = xr.Variable.concat([after(first), after(last)], "bounds")
    return ds.assign(time_bounds=limits.transpose(..., "bounds"))


def _with_run_dimension(ds: xr.Dataset) -> xr.Dataset:
    """CF's readers take a dimension called `time` for the valid time, so runs need another name."""
    run = "forecast_reference_time"
    if "time" not in ds.coords or run in ds.variables or not axes.holds_dates(ds["time"]):
        return ds
    declared = {name: ds[name].attrs.get("standard_name") for name in ds.coords}
    is_run = declared.pop("time") == run or any(
        (name == "valid_time" or role == "time")
        and (ds[name].variable != ds["time"].variable).any()
        for name, role in declared.items()
        if axes.holds_dates(ds[name])
    )
    if not is_run:
        return ds
    ds = ds.assign_coords(time=ds["time"].assign_attrs(standard_name=run).variable)
    return ds.rename(time=run) if "time" in ds.dims else ds


def _coordinate(ds: xr.Dataset, name: Hashable) -> xr.Variable:
    source = ds[name]
    variable = source.variable.to_base_variable()
    kept = source.attrs if name == OUTLINES else _DESCRIPTIVE
    attrs = {key: source.attrs[key] for key in kept if key in source.attrs}
    encoding: dict[str, Any] = {"_FillValue": None}
    if attrs.get("long_name") in _PROJECTED:
        attrs.setdefault("standard_name", attrs["long_name"])
    if attrs.get("standard_name") in _VERTICAL:
        attrs.setdefault("positive", _VERTICAL[attrs["standard_name"]])
    axis = _PROJECTED.get(attrs.get("standard_name", ""))
    if axes.holds_dates(source):
        attrs, encoding = _time_attrs(ds, name), encoding | _time_encoding(source)
        axis = "T"
    elif source.dtype.kind == "m":
        attrs = {"standard_name": "forecast_period", "long_name": "lead time"}
        whole_hours = not (source.values % np.timedelta64(1, "h")).any()
        encoding |= {"units": "hours" if whole_hours else "seconds", "dtype": "int32"}
    elif source.dtype.kind == "b":
        variable = variable.astype(np.int8)
    elif source.dtype.kind in "OST":
        variable = variable.copy(data=as_text(variable.values))
    for (place, units), letter in zip(axes.PLACES.items(), "YX", strict=True):
        if axis is None and axes.has_role(ds, name, place):
            attrs, axis = {"standard_name": place, "long_name": place, "units": units}, letter
    if axis is not None and name in ds.dims:
        attrs["axis"] = axis
    return xr.Variable(variable.dims, variable.data, _cleaned(attrs, name), encoding)


def _time_attrs(ds: xr.Dataset, name: Hashable) -> dict[str, Any]:
    given = ds[name].attrs
    # The sum of a run and a lead inherits the attributes of the run.
    given = {"long_name": "valid time", "standard_name": "time"} if name == "valid_time" else given
    standard_name = given.get("standard_name")
    if standard_name not in axes.STANDARD_NAMES["sample"]:
        is_run = str(name).startswith(("init", "ref", "forecast_ref"))
        standard_name = "forecast_reference_time" if is_run else "time"
    attrs = {
        "standard_name": standard_name,
        "long_name": given.get("long_name", standard_name.replace("_", " ")),
    }
    if _time_encoding(ds[name])["calendar"] in ("standard", "proleptic_gregorian", "julian"):
        attrs["units_metadata"] = "leap_seconds: none"
    if given.get("bounds") in ds.variables:
        attrs["bounds"] = given["bounds"]
    return attrs


def _time_encoding(dates: xr.DataArray) -> dict[str, Any]:
    calendar = "proleptic_gregorian" if dates.dtype.kind == "M" else dates.values.flat[0].calendar
    return {"units": "seconds since 1970-01-01", "calendar": calendar, "dtype": "float64"}


def is_grid_mapping(array: xr.DataArray) -> bool:
    return "grid_mapping_name" in array.attrs


def _with_grid_mapping(ds: xr.Dataset) -> tuple[xr.Dataset, Hashable | None]:
    name = next((name for name in ds.variables if is_grid_mapping(ds[name])), None)
    letters = {ds[dim].attrs.get("standard_name") for dim in ds.indexes}
    if name is None and not {"latitude", "longitude"} <= letters:
        return ds, None
    attrs = {"grid_mapping_name": "latitude_longitude"} if name is None else ds[name].attrs
    name = name or "crs"
    mapping = xr.Variable((), np.int32(0), attrs, {"coordinates": None})
    return ds.drop_vars([name], errors="ignore").assign({name: mapping}), name


def _is_mapped(ds: xr.Dataset, variable: xr.Variable) -> bool:
    """Whether a variable spans the horizontal grid."""
    places = [name for name in ds.coords if ds[name].attrs.get("standard_name") in _HORIZONTAL]
    grid = {dim for name in places for dim in ds[name].dims}
    return bool(grid) and grid <= set(variable.dims)


def _describe_variable(
    ds: xr.Dataset, name: Hashable, mapping: Hashable | None, *, is_flag: bool
) -> None:
    variable = ds.variables[name]
    attrs = _cleaned(variable.attrs, name)
    attrs.pop("grid_mapping", None)
    if mapping and _is_mapped(ds, variable):
        attrs["grid_mapping"] = str(mapping)
    related = [other for other in attrs.pop("ancillary_variables", "").split() if other in ds]
    if related:
        attrs["ancillary_variables"] = " ".join(related)
    variable.attrs = attrs
    variable.encoding = {"dtype": "int8", "_FillValue": -1} if is_flag else {}


def _cleaned(attrs: Mapping[Any, Any], name: Hashable) -> dict[str, Any]:
    cleaned = writable(attrs)
    if cleaned.get("standard_name") == "unknown":
        del cleaned["standard_name"]
    if "units" in cleaned:
        cleaned["units"] = canonical(str(cleaned["units"]))
        if "units_metadata" not in cleaned and convertible(cleaned["units"], "K"):
            cleaned["units_metadata"] = "temperature: unknown"
    cleaned.setdefault("long_name", str(name).replace("_", " "))
    return cleaned


def writable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name: _attribute(value)
        for name, value in attrs.items()
        if value is not None
        and not (isinstance(value, str) and not value)
        and re.fullmatch(r"[A-Za-z]\w*", str(name))
    }


def _attribute(value: Any) -> Any:
    """Text, numbers or a list of either. Anything else, such as a date or a path, becomes text."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    items = (
        list(value)
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        else [value]
    )
    if all(isinstance(item, str) for item in items) or all(
        np.isscalar(item) and np.asarray(item).dtype.kind in "iuf" for item in items
    ):
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        return _attribute(value[()])
    if isinstance(value, Mapping):
        return json.dumps({str(key): item for key, item in value.items()}, default=str)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _global_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    written = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by clcp_xr {__version__}"
    kept = writable(attrs)
    kept.pop("standard_name_vocabulary", None)
    return {
        "title": "Conformal Loss-Controlling Prediction",
        "references": _REFERENCE,
        **kept,
        "Conventions": "CF-1.11",
        "history": "\n".join(filter(None, [kept.get("history"), written])),
    }


def _axis_order(ds: xr.Dataset, dim: Hashable) -> int:
    """CF's order: other dimensions, then T, Y, X, and a bounds dimension last."""
    if dim == "bounds":
        return 4
    return {"T": 1, "Y": 2, "X": 3}.get(ds[dim].attrs.get("axis", ""), 0)
