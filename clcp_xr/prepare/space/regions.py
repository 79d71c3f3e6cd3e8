"""Cutting fields down to a region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import PLACES
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.space.grids import take
from clcp_xr.metadata.space.places import MARGIN, extent, with_plain_places
from clcp_xr.prepare.fields.chunks import in_blocks

Region = Mapping[str, tuple[float, float]]


def in_region(fields: Fields, region: Region | None) -> Fields:
    if fields.cropped:
        return fields
    return replace(fields, values=crop(fields.values, region), cropped=True)


def crop(array: xr.DataArray, region: Region | None) -> xr.DataArray:
    """Plain places, cut to the region before Dask backs the array: the rest is never read."""
    return in_blocks(cut(array, region), cropped=region is not None)


def cut(array: xr.DataArray, region: Region | None) -> xr.DataArray:
    """The same, for a reader that makes its own blocks."""
    array = with_plain_places(array)
    return array if region is None else _select(array, region)


def _select(array: xr.DataArray, region: Region) -> xr.DataArray:
    """The cells in a region, edges included. Longitudes run eastwards from the first given.

    Of a curvilinear grid, every row and column that touches the region is kept.
    """
    limits = _parse(region)
    if not set(limits) <= set(array.coords):
        names = [name for name in array.coords if not str(name).startswith("_")]
        raise ClcpError(
            f"region= needs latitude and longitude coordinates, and {array.name!r} has only "
            f"{names}. Select its cells with .sel instead."
        )
    whole, inside = array, xr.Variable((), True)
    for place, (low, high) in limits.items():
        values = array[place].values
        if place == "longitude":
            values = ((values - low + MARGIN) % 360 + low - MARGIN).round(9)
            array = array.assign_coords(longitude=(array[place].dims, values, array[place].attrs))
        within = (values >= low - MARGIN) & (values <= high + MARGIN)
        inside = inside & xr.Variable(array[place].dims, within)
    if not inside.any():
        raise ClcpError(
            f"No cell of {array.name!r} lies in the region {dict(region)}: it has {extent(whole)}. "
            "Choose a region that overlaps it."
        )
    order = {}
    for dim in inside.dims:
        kept = np.flatnonzero(inside.any([other for other in inside.dims if other != dim]))
        if dim == "longitude":
            kept = kept[np.unique(array[dim].values[kept], return_index=True)[1]]
        order[dim] = kept
    selected = take(array, order)
    _warn_if_short(selected, whole, limits)
    return selected


def _parse(region: Region) -> dict[str, tuple[float, float]]:
    try:
        limits = {place: (float(low), float(high)) for place, (low, high) in region.items()}
    except (AttributeError, TypeError, ValueError):
        limits = {}
    if not limits or not set(limits) <= set(PLACES) or not np.isfinite([*limits.values()]).all():
        raise ClcpError(
            f"Cannot read region={region!r}. Write it like "
            "{'latitude': (29, 42), 'longitude': (109, 122)}, with longitudes from west to east."
        )
    if "latitude" in limits:
        limits["latitude"] = min(limits["latitude"]), max(limits["latitude"])
    if "longitude" in limits:
        west, east = limits["longitude"]
        if west > east:
            west, east = (west - 360, east) if west >= 180 else (west, east + 360)
        limits["longitude"] = west, east
    return limits


def _warn_if_short(selected: xr.DataArray, whole: xr.DataArray, limits: Region) -> None:
    for place, (low, high) in limits.items():
        if place in whole.indexes and whole.sizes[place] > 1:
            spacing = np.abs(np.diff(whole[place])).max()
            if max(selected[place].min() - low, high - selected[place].max()) > spacing + MARGIN:
                warn(
                    f"The region's {place}s run from {low:g} to {high:g}, but {whole.name!r} has "
                    f"only {extent(selected)} there."
                )
