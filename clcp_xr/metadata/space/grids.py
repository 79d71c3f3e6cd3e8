"""Matching labels between two grids, without ever dropping a cell in silence."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.axes import Labelled, has_role
from clcp_xr.metadata.space import station_matching, stations

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# Wide enough for a float32 copy of a coordinate, far below any grid spacing.
_RELATIVE_TOLERANCE = 3e-7


def positions(labels: np.ndarray, wanted: np.ndarray, *, circular: bool = False) -> np.ndarray:
    """Where each of `wanted` stands in `labels`, to float32's precision, or -1.

    Longitudes are `circular`.
    """
    kinds = {labels.dtype.kind, wanted.dtype.kind}
    rounded = kinds <= set("iuf") and ("f" in kinds or circular)
    # Whole numbers that no float32 has held are ids, which may differ in their last digit alone.
    if rounded and not circular and all(map(_whole_and_exact, (labels, wanted))):
        rounded = False
    if rounded and len(labels) and not np.array_equal(labels, wanted):
        return _nearest(labels.astype(float), wanted.astype(float), circular)
    return exact_positions(labels, wanted)


def _whole_and_exact(labels: np.ndarray) -> bool:
    return labels.dtype != np.float32 and np.array_equal(labels, labels.round())


def exact_positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` stands in `labels`, or -1."""
    kinds = {labels.dtype.kind, wanted.dtype.kind}
    comparable = len(kinds) == 1 or kinds <= set("iuf") or kinds <= set("UOT")
    index = pd.Index(labels)
    if comparable and index.is_unique:
        return index.get_indexer(pd.Index(wanted))
    same = comparable and np.array_equal(labels, wanted)
    return np.arange(len(wanted)) if same else np.full(len(wanted), -1)


def _nearest(labels: np.ndarray, wanted: np.ndarray, circular: bool) -> np.ndarray:
    tolerance = _RELATIVE_TOLERANCE * (360 if circular else np.abs(wanted).max(initial=0))
    if circular:
        labels, wanted = (labels + tolerance) % 360, (wanted + tolerance) % 360
    distinct, first = np.unique(labels, return_index=True)
    found = pd.Index(distinct).get_indexer(pd.Index(wanted), "nearest", tolerance=tolerance)
    return np.where(found < 0, -1, first[found])


def identifying(data: Labelled, dims: Iterable[Hashable]) -> list[Hashable]:
    """The coordinates over `dims` that say which cell is which: places, and unique names."""
    dim = stations.find_dim(data, dims)
    named = stations.id_names(data, dim) if dim else []
    return [
        name
        for name, coordinate in data.coords.items()
        if set(coordinate.dims) <= set(dims)
        and (name in named or _is_place(data, name) or _is_id(coordinate))
    ]


def _is_place(data: Labelled, name: Hashable) -> bool:
    placed = name in ("x", "y") or any(has_role(data, name, r) for r in ("latitude", "longitude"))
    return placed and data.coords[name].dtype.kind in "iuf"


def _is_id(coordinate: xr.DataArray) -> bool:
    named = coordinate.ndim == 1 and coordinate.dtype.kind in "iuUSOT"
    return named and pd.Index(coordinate.values).is_unique


def require_same_cells(data: Labelled, grid: Labelled, dims: Iterable[Hashable], what: str) -> None:
    """Refuse data that is in the grid's order, yet whose places or names are not the grid's."""
    for name in identifying(grid, dims):
        if name in data.coords and name not in data.dims and not _agree(data[name], grid[name]):
            raise ClcpError(
                f"{name!r} of {what} differs from that of the grid, so its cells are other "
                "places. Put both on the same cells, in the same order."
            )


def _agree(first: xr.DataArray, second: xr.DataArray) -> bool:
    if first.name in ("x", "y") and {first.dtype.kind, second.dtype.kind} <= set("iuf"):
        tolerance = _RELATIVE_TOLERANCE * np.abs(second.variable).max()
        return not (np.abs(first.variable - second.variable) > tolerance).any()
    if _is_place(first, first.name) and _is_place(second, second.name):
        return same_places(first, second)
    return np.array_equal(as_text(first.values), as_text(second.values))


def as_text(labels: np.ndarray) -> np.ndarray:
    """In a fixed width. NumPy refuses the direct cast from the text that Zarr 3 gives."""
    return (labels.astype(object) if labels.dtype.kind == "T" else labels).astype(str)


def same_places(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Whether two latitude or longitude coordinates agree, cell by cell."""
    if set(first.dims) != set(second.dims):
        return False
    apart = np.abs((first.variable - second.variable + 180) % 360 - 180)
    differing = apart > 360 * _RELATIVE_TOLERANCE
    if first.ndim == 2 and min(first.shape) > 2 and 0 < differing.mean() < 0.5:
        # As WRF runs, a nest moves the places of the cells that it covers by a little.
        cell = max(np.nanmedian(np.abs(np.diff(first.values, axis=axis))) for axis in (0, 1))
        differing = apart > cell / 4
    return not differing.any()


def field_order(
    data: Labelled, grid: Labelled, sizes: Mapping[str, int], *, what: str, exact: bool
) -> dict[str, np.ndarray]:
    """For each dimension of `sizes`, the positions in `data` of the cells of `grid`.

    Unless `exact`, `data` may hold more cells than the grid.
    """
    order = {}
    for dim, size in sizes.items():
        key = _key(data, grid, dim)
        labelled = key is not None
        found = np.arange(size)
        if labelled:
            circular = has_role(grid, key, "longitude")
            found = positions(data[key].values, grid[key].values, circular=circular)
        if (found < 0).any() or (data.sizes[dim] != size and (exact or not labelled)):
            raise ClcpError(
                f"The grid of {what} does not fit along {dim!r}: it has "
                f"{describe(data, dim, data.sizes[dim])}, where {describe(grid, dim, size)} "
                f"are needed{_first_absent(grid, key, found)}. Select or regrid to the same "
                "cells; cells that have no data today can be added as missing, with reindex."
            )
        order[dim] = found
    return order


def _key(data: Labelled, grid: Labelled, dim: str) -> Hashable:
    """The labels by which both know the cells along `dim`: its own, or ids beside it."""
    if dim in data.indexes and dim in grid.indexes:
        return dim
    names = (name for name in identifying(grid, [dim]) if not _is_place(grid, name))
    return next((n for n in names if n in data.coords and data.coords[n].dims == (dim,)), None)


def on_grid(array: xr.DataArray, cells: Labelled, *, what: str) -> xr.DataArray:
    """A map (thresholds, weights, regions) with the labels and order of `cells`."""
    array = _on_stations(array, cells, what)
    foreign = [dim for dim in array.dims if dim not in cells.dims]
    if foreign:
        raise ClcpError(
            f"The dimensions {foreign} of {what} are not among those of the field, "
            f"{list(cells.dims)}. Rename them, or select them away."
        )
    sizes = {str(dim): cells.sizes[dim] for dim in array.dims}
    ordered = array.isel(needed(field_order(array, cells, sizes, what=what, exact=False), array))
    if sizes:
        placed = ordered.drop_vars([name for name in ordered.coords if not ordered[name].ndim])
        require_same_cells(placed, cells, sizes, what)
    labels = {dim: cells[dim].variable for dim in sizes if dim in cells.indexes}
    return xr.DataArray(ordered.variable, coords=labels, attrs=array.attrs)


def _on_stations(array: xr.DataArray, cells: Labelled, what: str) -> xr.DataArray:
    dim = stations.find_dim(cells, cells.dims)
    if dim is None:
        return array
    own = dim if dim in array.dims else stations.find_dim(array)
    array = stations.renamed(array, own, dim) if own else array
    match = station_matching.match(array, cells, dim, (what, "the data"))
    if match is None:
        return array
    if (absent := match.found < 0).any():
        raise ClcpError(
            f"{absent.sum()} station(s) are absent from {what}: "
            f"{stations.listed(cells, dim, absent)}. Add them there, or leave them out of the data."
        )
    return station_matching.placed(array, dim, match.found, cells)


def needed(order: Mapping[str, np.ndarray], data: Labelled) -> dict[str, np.ndarray]:
    """The indexers of `order` that change anything."""
    return {
        dim: found
        for dim, found in order.items()
        if not np.array_equal(found, np.arange(data.sizes[dim]))
    }


def take(array: Data, order: Mapping[Any, np.ndarray]) -> Data:
    """`isel`, with slices where they do the same: they cost Dask and Zarr far less."""
    return array.isel({dim: _as_slice(positions) for dim, positions in order.items()})


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    steps = np.unique(np.diff(positions)) if len(positions) > 1 else np.ones(1, int)
    if not len(positions) or len(steps) != 1 or steps[0] == 0:
        return positions
    stop = int(positions[-1] + np.sign(steps[0]))
    return slice(int(positions[0]), None if stop < 0 else stop, int(steps[0]))


def describe(data: Labelled, dim: str, size: int) -> str:
    if dim not in data.indexes or not size:
        return f"{size} cells"
    index = data.indexes[dim]
    return f"{size} labels from {index[0]} to {index[-1]}"


def _first_absent(grid: Labelled, key: Hashable, found: np.ndarray) -> str:
    absent = np.flatnonzero(found < 0)
    return f" ({grid[key].values[absent[0]]} is absent)" if absent.size else ""
