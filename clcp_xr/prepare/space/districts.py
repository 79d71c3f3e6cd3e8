"""Which cells, or stations, belong to which district."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.space import sphere
from clcp_xr.metadata.space.districts import Districts, require_geo
from clcp_xr.prepare.space.interpolation import grid_dims, locate, projected_places

_LARGEST_MASK = 2**27
_POINTS_ON_A_BORDER = 1000


class Places(NamedTuple):
    """The centres of the cells, flattened in the order of `sizes`. NaN where one has no place."""

    sizes: dict[Hashable, int]
    latitude: np.ndarray
    longitude: np.ndarray
    """From −180 to 180."""


def places_of(array: xr.DataArray) -> Places | None:
    if names := sphere.place_names(array):
        found = [array[name].variable.to_base_variable() for name in names]
    elif grid_dims(array):
        found = projected_places(array)
    else:
        return None
    sizes = {dim: array.sizes[dim] for each in found for dim in each.dims}
    north, east = (each.set_dims(sizes).transpose(*sizes).values.ravel() for each in found)
    # By way of its shortest decimal, float32's 50.45 lies on a border at 50.45.
    north, east = (e.astype(float).round(5 if e.dtype == np.float32 else 9) for e in (north, east))
    known = np.isfinite(sphere.points(north, east)[:, 0])
    north, east = np.where(known, north, np.nan), np.where(known, east, np.nan)
    return Places(sizes, north, ((east + 180) % 360 - 180).round(9)) if sizes else None


def require_places(array: xr.DataArray) -> Places:
    if (places := places_of(array)) is None:
        raise ClcpError(
            f"Districts need cells or stations with known places, and this data has only "
            f"{list(array.coords)}. Add latitude and longitude as coordinates, or a grid mapping."
        )
    return places


def cells_of(array: xr.DataArray, places: Places, districts: Districts) -> list[np.ndarray]:
    """For each district, the cells whose centre it holds; failing any, those that it touches."""
    outlines = _outlines(districts)
    cells = _inside(places, outlines)
    small = [position for position, own in enumerate(cells) if not own.size]
    if small and grid_dims(array):
        touched = _touched(array, [outlines[position] for position in small])
        for position, own in zip(small, touched, strict=True):
            cells[position] = own
    _require_overlap(cells, places, outlines)
    notes = []
    if borrowing := [position for position in small if cells[position].size]:
        notes.append(
            f"{len(borrowing)} district(s) hold no cell centre, and take the cells that they "
            f"touch: {districts.listed(borrowing)}."
        )
    if outside := [position for position in small if not cells[position].size]:
        notes.append(
            f"{len(outside)} district(s) lie outside the grid, or hold no station, and are left "
            f"out: {districts.listed(outside)}."
        )
    if notes:
        warn(" ".join(notes))
    return cells


def district_map(cells: xr.DataArray, districts: Districts) -> tuple[Districts, xr.DataArray]:
    """The districts that get cells, and each cell's position among them, or -1.

    A cell has one λ, so where districts overlap it goes to the smallest.
    """
    places, outlines = require_places(cells), _outlines(districts)
    inside = _inside(places, outlines)
    _require_overlap(inside, places, outlines, "Use ds.clcp.aggregate if they are very small. ")
    codes = np.full(places.latitude.size, -1)
    for position in np.argsort([outline.area for outline in outlines], kind="stable")[::-1]:
        codes[inside[position]] = position
    kept = np.unique(codes[codes >= 0])
    notes = []
    if unplaced := int((codes < 0).sum()):
        notes.append(f"{unplaced} of the {codes.size} cells lie in no district, and are unknown.")
    if losing := [at for at, own in enumerate(inside) if (codes[own] != at).any()]:
        notes.append(
            "Where districts overlap, a cell belongs to the smallest, and is no part of the "
            f"promise for {districts.listed(losing)}."
        )
    if empty := sorted(set(range(len(districts))) - set(kept.tolist())):
        notes.append(
            f"{len(empty)} district(s) hold no cell centre of their own, and get no promise: "
            f"{districts.listed(empty)}. ds.clcp.aggregate serves small ones too."
        )
    if notes:
        warn(" ".join(notes))
    codes = np.where(codes < 0, -1, np.searchsorted(kept, codes))
    shaped = codes.reshape(*places.sizes.values())
    return districts.only(kept), xr.DataArray(shaped, dims=list(places.sizes))


def _outlines(districts: Districts) -> list[Any]:
    require_geo()
    from shapely.geometry import shape

    return [shape(feature["geometry"]) for feature in districts.features]


def _inside(places: Places, outlines: list[Any]) -> list[np.ndarray]:
    """A centre on a border goes to one district: that to its south-west, if there is one."""
    import regionmask
    import shapely

    west, south, east, north = shapely.total_bounds(outlines)
    longitude = np.where((places.longitude == -180) & (east == 180), 180, places.longitude)
    near = np.flatnonzero(
        (np.abs(places.latitude - (south + north) / 2) <= (north - south) / 2 + 1e-6)
        & (np.abs(longitude - (west + east) / 2) <= (east - west) / 2 + 1e-6)
    )
    if not near.size:
        return [near] * len(outlines)
    # As one row of a 2-D grid: regionmask takes evenly spaced 1-D points for a grid's axes.
    x, y = longitude[None, near], places.latitude[None, near]
    cells, step = [], max(1, _LARGEST_MASK // near.size)
    for start in range(0, len(outlines), step):
        regions = regionmask.Regions(outlines[start : start + step], overlap=True)
        with warnings.catch_warnings(action="ignore"):  # of districts without cells
            masks = regions.mask_3D(x, y, drop=False, wrap_lon=False)
        cells += [near[mask] for mask in masks.values[:, 0]]
    rest = np.setdiff1d(near, np.concatenate(cells))
    for own in (longitude, places.longitude):  # the date line has two names
        points = shapely.STRtree(shapely.points(own[rest], places.latitude[rest]))
        holder, point = points.query(outlines, predicate="intersects")
        point, first = np.unique(point, return_index=True)
        for position in np.unique(holder[first]):
            cells[position] = np.union1d(cells[position], rest[point[holder[first] == position]])
        rest = np.delete(rest, point)
    return cells


def _touched(array: xr.DataArray, outlines: list[Any]) -> list[np.ndarray]:
    """The cells under each border. One that only runs along a cell's edge does not touch it."""
    import shapely

    borders = []
    for outline in outlines:
        inner = outline if (shrunk := outline.buffer(-1e-6)).is_empty else shrunk
        dense = inner.segmentize(inner.length / _POINTS_ON_A_BORDER)
        borders.append(shapely.get_coordinates(dense))
    longitude, latitude = np.concatenate(borders).T
    around = locate(array, latitude, longitude, "nearest")
    cells = np.where(np.isnan(around.weights[:, 0]), -1, around.cells[:, 0])
    each = np.split(cells, np.cumsum([len(border) for border in borders])[:-1])
    return [np.unique(own[own >= 0]) for own in each]


def _require_overlap(
    cells: list[np.ndarray], places: Places, outlines: list[Any], remedy: str = ""
) -> None:
    import shapely

    if not any(own.size for own in cells):
        west, south, east, north = shapely.total_bounds(outlines)
        y, x = (f"{np.fmin.reduce(each):g} to {np.fmax.reduce(each):g}" for each in places[1:])
        raise ClcpError(
            f"No cell lies in any district: the cells have latitudes {y} and longitudes {x}, and "
            f"the districts {south:g} to {north:g} and {west:g} to {east:g}. {remedy}Check their "
            "projection, and that latitude and longitude are not swapped."
        )
