"""Picking one variable from a Dataset, and cleaning it of what its file left on it."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.axes import PLACES, has_role
from clcp_xr.metadata.grids import take
from clcp_xr.prepare.windows.intervals import statistic_of

_BLOCK_BYTES = 32 * 2**20
_STALE = ("GRIB_", "valid_", "actual_range", "coordinates", "step_type", "_")


def names_in(ds: xr.Dataset) -> list[str]:
    """The variables that hold data, rather than describe another."""
    helpers = {
        str(variable.attrs.get(key))
        for variable in ds.variables.values()
        for key in ("bounds", "climatology", "grid_mapping")
    }
    return [str(name) for name in ds.data_vars if name not in helpers | set(PLACES)]


def pick(ds: xr.Dataset, variable: str) -> xr.DataArray | None:
    """The variable with this name or GRIB short name, with its grid mapping."""
    aliases = {array.attrs.get("GRIB_shortName"): name for name, array in ds.data_vars.items()}
    name = variable if variable in ds.data_vars else aliases.get(variable)
    if name is None:
        return None
    mapping = ds[name].attrs.get("grid_mapping", ds[name].encoding.get("grid_mapping"))
    places = [place for place in (*PLACES, "lat", "lon") if place in ds and place != name]
    if mapping not in ds.variables:
        return ds.set_coords(places)[name]
    return ds.set_coords([mapping, *places])[name].assign_attrs(grid_mapping=mapping)


def no_such_variable(variable: str | None, present: Iterable[str]) -> ClcpError:
    cause = "Say which variable to read" if variable is None else f"There is no {variable!r}"
    return ClcpError(f"{cause}. The variables present are {sorted(set(present))}; name one.")


def within_stated_period(array: xr.DataArray, attrs: dict[Any, Any]) -> xr.DataArray:
    """ARCO-ERA5's time axis runs decades past its data, whose days its attributes give."""
    first = attrs.get("valid_time_start")
    last = attrs.get("valid_time_stop_era5t", attrs.get("valid_time_stop"))
    if first is None or last is None or not isinstance(array.indexes.get("time"), pd.DatetimeIndex):
        return array
    days = array.indexes["time"].floor("D")
    stated = np.flatnonzero((days >= pd.Timestamp(first)) & (days <= pd.Timestamp(last)))
    return take(array, {"time": stated})


def in_blocks(array: xr.DataArray, *, cropped: bool) -> xr.DataArray:
    """Back the array with Dask, in whole stored chunks that grow along members and time."""
    if array.chunks is not None:
        return array
    stored = dict(zip(array.dims, _stored_chunks(array), strict=True))
    roles = {
        dim: next((role for role in ("member", "sample", "lead") if has_role(array, dim, role)), "")
        for dim in array.dims
    }
    chunks = {
        dim: array.sizes[dim] if not role and (cropped or not stored[dim]) else stored[dim] or 1
        for dim, role in roles.items()
    }
    for dim in (dim for role in ("member", "sample") for dim in roles if roles[dim] == role):
        # A stored chunk is unpacked whole, however little of it the region keeps.
        size = array.dtype.itemsize * math.prod(max(chunks[d], stored[d]) for d in chunks)
        chunks[dim] *= max(1, _BLOCK_BYTES // max(size, 1))
    return array.chunk(chunks)


def within_valid_range(array: xr.DataArray) -> xr.DataArray:
    """In CF, other values are missing. Packed files disagree on the limits' units, so are left."""
    attrs = array.attrs
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if np.shape(limits) != (2,) or {"scale_factor", "add_offset"} & set(array.encoding):
        return array
    for limit, is_within in zip(limits, (operator.ge, operator.le), strict=True):
        if isinstance(limit, Real):
            array = array.where(is_within(array, limit)).assign_attrs(attrs)
    return array


def cleaned(array: xr.DataArray) -> xr.DataArray:
    """Drop the encoding and the attributes that would be false of the joined, reduced array."""
    attrs = {key: value for key, value in array.attrs.items() if not str(key).startswith(_STALE)}
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if statistic := statistic_of(array):
        attrs["cell_methods"] = f"time: {statistic}"
    array = array.drop_encoding()
    array.attrs = attrs
    if "expver" not in array.dims:
        return array.drop_vars("expver", errors="ignore")
    # Final ERA5 (1) and preliminary ERA5T (5) are each missing where the other has the data.
    array = array.sortby("expver")
    merged = array.isel(expver=0, drop=True)
    for position in range(1, array.sizes["expver"]):
        merged = merged.fillna(array.isel(expver=position, drop=True))
    return merged.assign_attrs(attrs)


def bounds_in(ds: xr.Dataset, array: xr.DataArray) -> dict[str, xr.Variable]:
    """The CF bounds of the array's coordinates, by the coordinate's name."""
    named = {
        str(name): coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
        for name, coordinate in array.coords.items()
    }
    return {name: ds[bounds].variable for name, bounds in named.items() if bounds in ds.variables}


def _stored_chunks(array: xr.DataArray) -> list[int]:
    """The length of a stored chunk along each dimension, or 0 where there are none."""
    preferred = array.encoding.get("preferred_chunks", {})
    renamed = {"lat": "latitude", "lon": "longitude"}
    sizes = {renamed.get(dim, dim): size for dim, size in preferred.items()}
    return [int(np.max(sizes.get(dim, preferred.get(dim, 0)))) for dim in array.dims]
