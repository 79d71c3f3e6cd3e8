"""Files that each hold some of the stations, or one percentile or threshold."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.metadata.axes import OUTER
from clcp_xr.metadata.distribution_axis import is_axis
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.space import station_matching, stations


def by_level(pieces: list[Fields]) -> tuple[list[Fields], str | None]:
    """If each piece has one percentile or threshold of several, the dimension to join along."""
    first = pieces[0].values
    for name in (str(name) for name in first.coords if is_axis(first, name)):
        labels = [piece.values.coords.get(name) for piece in pieces]
        if all(each is not None and each.size == 1 for each in labels) and _differ(pieces, name):
            arrays = [piece.values for piece in pieces]
            listed = [each if name in each.dims else each.expand_dims(name) for each in arrays]
            return _holding(pieces, listed), name
    return pieces, None


def by_station(pieces: list[Fields]) -> tuple[list[Fields], xr.Dataset | None]:
    """A network gains and loses stations. Each piece gets them all, with NaN where it has none.

    That would be slow for files that share out the stations. Those are labelled by their stations'
    positions, to be joined along them, and the labels of the whole list are returned.
    """
    arrays = _with_station_dim(pieces)
    dim = stations.find_dim(arrays[0], [dim for dim in arrays[0].dims if dim not in OUTER])
    if dim is None or len(pieces) == 1:
        return pieces, None
    everyone, found = xr.Dataset(coords=stations.along(arrays[0], dim)), []
    for position, piece in enumerate(pieces):
        array = arrays[position]
        own = dim if dim in array.dims else stations.find_dim(array) or dim
        array = arrays[position] = stations.renamed(array, own, dim)
        sides = piece.origin, pieces[0].origin
        match = station_matching.match(array, everyone, dim, sides, disjoint=True)
        if match is None:
            return pieces, None
        found.append(np.r_[match.found, np.flatnonzero(match.inverse(array.sizes[dim]).found < 0)])
        everyone = station_matching.extended(everyone, array, dim, match)
    total, lists = len(found[-1]), {tuple(np.flatnonzero(row >= 0)) for row in found}
    if len(lists) > 1 and sum(map(len, lists)) == total:
        counted = (xr.Dataset(coords={dim: np.flatnonzero(row >= 0)}) for row in found)
        arrays = [
            station_matching.placed(array, dim, row[row >= 0], positions)
            for array, row, positions in zip(arrays, found, counted, strict=True)
        ]
        return _holding(pieces, arrays), everyone
    arrays = [
        station_matching.placed(array, dim, np.r_[row, np.full(total - len(row), -1)], everyone)
        for array, row in zip(arrays, found, strict=True)
    ]
    return _holding(pieces, arrays), None


def _holding(pieces: list[Fields], arrays: list[xr.DataArray]) -> list[Fields]:
    return [replace(piece, values=array) for piece, array in zip(pieces, arrays, strict=True)]


def _differ(pieces: list[Fields], name: Hashable) -> bool:
    return len({piece.values[name].item() for piece in pieces}) > 1


def _with_station_dim(pieces: list[Fields]) -> list[xr.DataArray]:
    """Files of one station each keep its id and place as scalars."""
    arrays = [piece.values for piece in pieces]
    names = [
        name
        for name, labels in arrays[0].coords.variables.items()
        if not labels.ndim and (stations.is_declared(labels) or name in ("station", "station_id"))
    ]
    if not names or any(names[0] not in a.coords or a[names[0]].ndim for a in arrays):
        return arrays

    def listed(array: xr.DataArray) -> xr.DataArray:
        mapping = array.attrs.get("grid_mapping")
        own = [n for n in array.coords if not (array[n].ndim or n == mapping or is_axis(array, n))]
        labels = {n: ("station", array[n].values[None], array[n].attrs) for n in own}
        return array.drop_vars(own).expand_dims("station", -1).assign_coords(labels)

    return [listed(array) for array in arrays] if _differ(pieces, names[0]) else arrays
