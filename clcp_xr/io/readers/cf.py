"""Datasets labelled by CF or by common usage: xarray objects, and what NetCDF and Zarr hold."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers import ragged
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata import axes, ids, members
from clcp_xr.metadata.axes import PLACES
from clcp_xr.metadata.distribution_axis import with_relation_noted
from clcp_xr.metadata.fields import Fields, with_lasting_attrs
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.quantity.plain_numbers import plain_numbers
from clcp_xr.metadata.space import sphere, stations
from clcp_xr.metadata.space.grids import same_places, take
from clcp_xr.metadata.time import intervals
from clcp_xr.metadata.time.coordinates import find_timing, with_time_coords
from clcp_xr.metadata.time.runs_and_steps import on_time_axes
from clcp_xr.prepare.space.regions import crop
from clcp_xr.prepare.variables import labels_in_memory


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    """The reader of xarray objects."""
    for source in sources:
        ds = source.content
        if isinstance(ds, xr.DataArray):
            name = options.variable if ds.name is None else ds.name
            ds = ds.to_dataset(name=name or ("truth" if options.is_truth else "forecast"))
        yield contents(ds, source, options)


def contents(ds: xr.Dataset, source: Source, options: Options) -> Contents:
    ds = with_time_coords(ds, options.sample_dim)
    ds = members.with_labels(stations.with_ids(ds), over_counts=True)
    return Contents(_names(ds), _fields(ds, source, options))


def _fields(ds: xr.Dataset, source: Source, options: Options) -> Iterator[Fields]:
    variable = options.variable or next(iter(_names(ds)), "")
    ds = ragged.on_stations(ds, variable, source.name)
    array = _pick(ds, variable)
    if array is None:
        return
    array = plain_numbers(array)
    is_truth, from_file = options.is_truth, source.content is None
    sample, member, lead = axes.find_roles(
        array,
        sample_dim=options.sample_dim,
        member_dim=options.member_dim,
        lead_dim=options.lead_dim,
    )
    bounds, precision = _bounds(ds, array), packing.encoded_step(array)
    # A lone step in memory may be the user's own reduction, still under its old name.
    trusts_name = is_truth or from_file or lead is not None
    length = intervals.length_by_name(array, is_truth=is_truth) if trusts_name else None

    array = packing.with_step_noted(array) if is_truth else with_relation_noted(array)
    array = _within_stated_period(array, ds.attrs)
    timing = find_timing(array, sample, lead, options.sample_dim is not None)
    array = crop(_with_fixed_places(array, sample), options.region)
    array = with_lasting_attrs(_within_valid_range(array) if from_file else array)
    array = _with_members(_without_expver(array), member, is_truth, source.name)

    dim = "time" if is_truth else "step"
    for part in on_time_axes(array, timing, bounds, is_truth=is_truth):
        unstated = intervals.INTERVAL not in part.coords and not intervals.is_instantaneous(part)
        if length is not None and unstated and dim in part.dims:
            part = intervals.with_length(part, dim, length)
        yield Fields(part, source.name, precision=precision, scalar_step=not lead, cropped=True)


def _names(ds: xr.Dataset) -> list[str]:
    """The variables that hold data, rather than describe another."""
    helpers = {
        str(variable.attrs.get(key))
        for variable in ds.variables.values()
        for key in ("bounds", "climatology", "grid_mapping")
    }
    helpers |= {str(name) for name, variable in ds.variables.items() if ragged.is_link(variable)}
    return [str(name) for name in ds.data_vars if name not in helpers | {*PLACES, "lat", "lon"}]


def _pick(ds: xr.Dataset, variable: str) -> xr.DataArray | None:
    """The variable with this name or GRIB short name, with its grid mapping."""
    aliases = {array.attrs.get("GRIB_shortName"): name for name, array in ds.data_vars.items()}
    name = variable if variable in ds.data_vars else aliases.get(variable)
    if name is None:
        return None
    mapping = ds[name].attrs.get("grid_mapping", ds[name].encoding.get("grid_mapping"))
    places = [
        place for place in (*PLACES, "lat", "lon", "XLAT", "XLONG") if place in ds and place != name
    ]
    if mapping not in ds.variables:
        return ds.set_coords(places)[name]
    return ds.set_coords([mapping, *places])[name].assign_attrs(grid_mapping=mapping)


def _with_fixed_places(array: xr.DataArray, sample: str | None) -> xr.DataArray:
    """WRF repeats its cells' latitudes and longitudes at every time, as some station files do."""
    for name in sphere.place_names(array):
        place = array[name].variable
        if sample not in place.dims or place.ndim < 2:
            array = array.assign_coords({name: labels_in_memory(place)}) if place.chunks else array
            continue
        # A grid's places are as large as its data, so only the ends are read.
        read = place.isel({sample: [0, -1]}) if place.ndim > 2 else place
        values = labels_in_memory(read).transpose(sample, ...).values
        dims = [dim for dim in place.dims if dim != sample]
        ends = [xr.DataArray(end.reduce(values), dims=dims) for end in (np.fmin, np.fmax)]
        if same_places(*ends):
            kept = np.where(np.isnan(values[0]), ends[0], values[0])
            array = array.assign_coords({name: (dims, kept, place.attrs)})
        elif place.ndim > 2:
            raise ClcpError(
                f"The grid of {array.name!r} moves: {name!r} changes along {sample!r}, so a cell "
                "is not one place. Use a fixed domain, or regrid to one."
            )
    return array


def _within_stated_period(array: xr.DataArray, attrs: dict[Any, Any]) -> xr.DataArray:
    """ARCO-ERA5's time axis runs decades past its data, whose days its attributes give."""
    first = attrs.get("valid_time_start")
    last = attrs.get("valid_time_stop_era5t", attrs.get("valid_time_stop"))
    if first is None or last is None or not isinstance(array.indexes.get("time"), pd.DatetimeIndex):
        return array
    days = array.indexes["time"].floor("D")
    stated = np.flatnonzero((days >= pd.Timestamp(first)) & (days <= pd.Timestamp(last)))
    return take(array, {"time": stated})


def _within_valid_range(array: xr.DataArray) -> xr.DataArray:
    """In CF, other values are missing. Packed files disagree on the limits' units, so are left."""
    attrs = array.attrs
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if np.shape(limits) != (2,) or {"scale_factor", "add_offset"} & set(array.encoding):
        return array
    for limit, is_within in zip(limits, (operator.ge, operator.le), strict=True):
        if isinstance(limit, Real):
            array = array.where(is_within(array, limit)).assign_attrs(attrs)
    return array


def _without_expver(array: xr.DataArray) -> xr.DataArray:
    if "expver" not in array.dims:
        return array.drop_vars("expver", errors="ignore")
    # Final ERA5 (1) and preliminary ERA5T (5) are each missing where the other has the data.
    array = array.sortby("expver")
    merged = array.isel(expver=0, drop=True)
    for position in range(1, array.sizes["expver"]):
        merged = merged.fillna(array.isel(expver=position, drop=True))
    return merged.assign_attrs(array.attrs)


def _bounds(ds: xr.Dataset, array: xr.DataArray) -> dict[str, xr.Variable]:
    """The CF bounds of the array's coordinates, by the coordinate's name."""
    named = {
        str(name): coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
        for name, coordinate in array.coords.items()
    }
    return {name: ds[bounds].variable for name, bounds in named.items() if bounds in ds.variables}


def _with_members(
    array: xr.DataArray, member: str | None, is_truth: bool, origin: str
) -> xr.DataArray:
    """Members go on `number`. Truth keeps that axis only if it has several."""
    name = member or axes.find_coord(array, "member")
    if name is None or array[name].dims not in ((), (member,)):
        return array
    array = array.rename({name: "number"})
    if is_truth and array["number"].size == 1:
        return (array.isel(number=0) if member else array).drop_vars("number", errors="ignore")
    array = array if member else array.expand_dims("number")
    labels = ids.decoded(array["number"].variable).values
    others = [c for c in array.coords if "number" in array[c].dims]
    array = array.drop_vars(others).assign_coords(number=labels)
    if not array.indexes["number"].is_unique:
        raise ClcpError(
            f"Two members of {origin} have the same label. Give each its own, as in "
            f"array.assign_coords({name}=range({len(labels)}))."
        )
    return array
