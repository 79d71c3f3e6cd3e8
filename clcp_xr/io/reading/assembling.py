"""From files, stores or xarray objects to one lazy array on the standard axes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import progress_of
from clcp_xr.io.reading import variables
from clcp_xr.io.reading.grib.index import build_index
from clcp_xr.io.reading.grib.stacking import stack
from clcp_xr.io.reading.joining import PRESENT, Piece, join
from clcp_xr.io.reading.netcdf import open_netcdf
from clcp_xr.io.reading.timing import find_timing, on_time_axes
from clcp_xr.io.reading.zarr_stores import open_zarr
from clcp_xr.io.sources.finding import Source, find_sources
from clcp_xr.metadata import axes, packing
from clcp_xr.metadata.window import Window
from clcp_xr.prepare.regions import Region, in_region, with_plain_places
from clcp_xr.prepare.windows import intervals

Openable = str | os.PathLike[str] | xr.DataArray | xr.Dataset
UNPACK_LIMIT = 20 * 10**9


@dataclass(frozen=True)
class Request:
    """The options that `open_forecast` and `open_truth` share."""

    is_truth: bool
    variable: str | None = None
    covers: Any = None
    region: Region | None = None
    sample_dim: str | None = None
    member_dim: str | None = None
    lead_dim: str | None = None
    grib_keys: Mapping[str, Any] = field(default_factory=dict)
    storage_options: Mapping[str, Any] = field(default_factory=dict)
    unpack_limit: float = UNPACK_LIMIT
    progress: bool | None = None


class Reading(NamedTuple):
    array: xr.DataArray
    present: xr.DataArray  # which fields the input holds
    had_lead_dim: bool


class _Opened(NamedTuple):
    ds: xr.Dataset
    origin: str
    from_file: bool


def read(source: Openable | Iterable[Openable], request: Request) -> Reading:
    """Open everything that `source` stands for, and join the requested variable."""
    opened, names = _open_all(source, request)
    variable = request.variable
    if variable is None and len(names) == 1:
        (variable,) = names
    pieces, had_lead_dim = [], False
    for item in opened if variable is not None else ():
        array = variables.pick(item.ds, str(variable))
        if array is not None:
            had_lead_dim |= _roles(array, request)[2] is not None
            pieces += _pieces(array, item, request)
    if not pieces:
        if request.grib_keys and variable in names:
            raise ClcpError(
                f"No field of {variable!r} has grib_keys={dict(request.grib_keys)}. Open it "
                "without them to see what there is."
            )
        raise variables.no_such_variable(variable, names)
    array, present = join(pieces)
    if request.covers is not None:
        dim = "time" if request.is_truth else "step"
        array = intervals.with_stated_intervals(array, dim, request.covers)
    return Reading(array, present, had_lead_dim)


def _open_all(source: Any, request: Request) -> tuple[list[_Opened], set[str]]:
    opened: list[_Opened] = []
    files: dict[str, Source] = {}
    for item in _items(source):
        if isinstance(item, xr.DataArray):
            name = request.variable if item.name is None else item.name
            item = item.to_dataset(name=name or ("truth" if request.is_truth else "forecast"))
        if isinstance(item, xr.Dataset):
            opened.append(_Opened(item, f"xarray object {len(opened) + 1}", False))
        else:
            found = find_sources(item, request.storage_options, request.unpack_limit)
            files.update({each.location: each for each in found})
    gribs = [each for each in files.values() if each.format == "grib"]
    with progress_of("Opening files", show=request.progress if files else False) as report:
        done = count(1)
        for each in files.values():
            if each.format != "grib":
                opened.append(_Opened(_open(each, request), each.name, True))
                report(next(done), len(files))
        index = build_index(
            gribs, request.variable, request.grib_keys, lambda: report(next(done), len(files))
        )
    names = index.names.union(*(variables.names_in(item.ds) for item in opened))
    if len(index.rows) and (request.variable is not None or len(names) == 1):
        for array, origin in stack(index, by_valid_time=request.is_truth):
            name = request.variable or next(iter(names))
            opened.append(_Opened(array.to_dataset(name=name), origin, True))
    return opened, names


def _items(source: Any) -> Iterator[Openable]:
    single = str | os.PathLike | xr.DataArray | xr.Dataset
    listed = isinstance(source, Iterable) and not isinstance(source, single | bytes | np.ndarray)
    items = list(source) if listed else [source]
    if not items or not all(isinstance(item, single) for item in items):
        raise ClcpError(
            f"Cannot open {source!r:.80}. Give a path, a glob, a URL or an xarray object, or a "
            "list with at least one of them."
        )
    yield from items


def _open(source: Source, request: Request) -> xr.Dataset:
    if source.format == "zarr":
        return open_zarr(source, request.storage_options)
    return open_netcdf(source)


def _roles(array: xr.DataArray, request: Request) -> tuple[str | None, str | None, str | None]:
    if PRESENT in array.coords:
        return axes.find_roles(array)
    return axes.find_roles(
        array,
        sample_dim=request.sample_dim,
        member_dim=request.member_dim,
        lead_dim=request.lead_dim,
    )


def _pieces(array: xr.DataArray, item: _Opened, request: Request) -> list[Piece]:
    sample, member, lead = _roles(array, request)
    bounds = variables.bounds_in(item.ds, array)
    precision = packing.encoded_step(array)
    # A lone step in memory may be the user's own reduction, still under its old name.
    trusts_name = request.is_truth or item.from_file or lead is not None
    # A window has replaced the hours that the name implies.
    trusts_name &= Window.from_attrs(array.attrs) is None
    length = intervals.length_by_name(array, is_truth=request.is_truth) if trusts_name else None

    array = packing.with_step_noted(array) if request.is_truth else array
    array = variables.within_stated_period(array, item.ds.attrs)
    timing = find_timing(array, sample, lead, request.sample_dim is not None)
    array = with_plain_places(array)
    if request.region is not None:
        array = in_region(array, request.region)
    array = variables.in_blocks(array, cropped=request.region is not None)
    array = variables.cleaned(variables.within_valid_range(array) if item.from_file else array)
    array = _with_members(array, member, request.is_truth, item.origin)

    pieces = []
    for part in on_time_axes(array, timing, bounds, is_truth=request.is_truth):
        dim = "time" if request.is_truth else "step"
        unstated = intervals.INTERVAL not in part.coords and not intervals.is_instantaneous(part)
        if length is not None and unstated and dim in part.dims:
            part = intervals.with_length(part, dim, length)
        pieces.append(Piece(part, item.origin, precision))
    return pieces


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
    labels = array["number"].values
    others = [c for c in array.coords if c != PRESENT and "number" in array[c].dims]
    array = array.drop_vars(others).assign_coords(number=labels)
    if not array.indexes["number"].is_unique:
        raise ClcpError(
            f"Two members of {origin} have the same label. Give each its own, as in "
            f"array.assign_coords({name}=range({len(labels)}))."
        )
    return array
