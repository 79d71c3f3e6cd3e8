"""Latitudes and longitudes: plain names, exact values, and the selection of a region."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import PLACES, has_role
from clcp_xr.metadata.grids import take

Region = Mapping[str, tuple[float, float]]
_MARGIN = 1e-4  # degrees: more than float32 loses


def with_plain_places(array: xr.DataArray) -> xr.DataArray:
    """Name the coordinates `latitude` and `longitude`, and make them float64."""
    for place, units in PLACES.items():
        found = [name for name in array.coords if has_role(array, name, place)]
        # A rotated grid's axes may be in degrees too, but they are not places.
        found = [
            name for name in found if "grid_" not in array[name].attrs.get("standard_name", "")
        ]
        if not found:
            continue
        if place not in found:
            array = array.rename({found[0]: place})
        values = array[place].values
        # By way of its shortest decimal, float32's 50.45 becomes 50.45, not 50.450001.
        exact = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
        attrs = {"standard_name": place, "units": units}
        array = array.assign_coords({place: (array[place].dims, exact.round(9), attrs)})
    return _without_seam(array) if "longitude" in array.indexes else array


def in_region(array: xr.DataArray, region: Region) -> xr.DataArray:
    """The cells in a region, edges included. Longitudes run eastwards from the first given.

    Of a curvilinear grid, every row and column that touches the region is kept.
    """
    limits = _parse(region)
    if not set(limits) <= set(array.coords):
        raise ClcpError(
            f"region= needs latitude and longitude coordinates, and {array.name!r} has only "
            f"{list(array.coords)}. Select its cells with .sel instead."
        )
    whole, inside = array, xr.Variable((), True)
    for place, (low, high) in limits.items():
        values = array[place].values
        if place == "longitude":
            values = ((values - low + _MARGIN) % 360 + low - _MARGIN).round(9)
            array = array.assign_coords(longitude=(array[place].dims, values, array[place].attrs))
        within = (values >= low - _MARGIN) & (values <= high + _MARGIN)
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


def extent(array: xr.DataArray) -> str:
    return " and ".join(
        f"{place}s {np.nanmin(array[place]):g} to {np.nanmax(array[place]):g}"
        for place in PLACES
        if place in array.coords
    )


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
            if max(selected[place].min() - low, high - selected[place].max()) > spacing + _MARGIN:
                warn(
                    f"The region's {place}s run from {low:g} to {high:g}, but {whole.name!r} has "
                    f"only {extent(selected)} there."
                )


def _without_seam(array: xr.DataArray) -> xr.DataArray:
    """Keep neighbours side by side where a regional grid straddles its longitudes' seam."""
    values = array["longitude"].values
    steps = np.diff(values)
    if len(values) < 3 or np.ptp(steps) < 10 * _MARGIN:
        return array
    circle = np.sort(values % 360)
    west = circle[(np.diff(circle, append=circle[0] + 360).argmax() + 1) % len(circle)]
    unrolled = ((values - west + _MARGIN) % 360 - _MARGIN + west - 360 * (west >= 180)).round(9)
    order = np.argsort(unrolled)
    if np.ptp(np.diff(unrolled[order])) > 10 * _MARGIN:
        return array
    array = array.assign_coords(longitude=("longitude", unrolled, array["longitude"].attrs))
    return take(array, {"longitude": order})
