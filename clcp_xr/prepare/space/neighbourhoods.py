"""The maximum around each cell: within a true distance, or over all cells that share its loss."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity.units import convert, convertible, units_of
from clcp_xr.metadata.space import sphere
from clcp_xr.prepare.cases import Cases

_MOST_PAIRS = 2**28
# Coordinates kept in float32 are off by a metre or two, and a spacing must reach the next cell.
_SLACK = 1e-4


class Neighbourhoods:
    """For each cell, those within `km` of it that count in the same loss."""

    def __init__(self, cases: Cases, km: float) -> None:
        from scipy.spatial import KDTree

        self._field = cases.layout.field
        points, radius, spanned = _points(cases, km * (1 + _SLACK))
        # Other zones and other heights are put out of reach, each along an axis of its own.
        apart = [
            xr.Variable(d, np.arange(n)) for d, n in cases.cells.sizes.items() if d not in spanned
        ]
        apart += [] if cases.zones is None else [cases.zones]
        places = np.stack([_flat(v, cases) for v in (*points, *(a * 2 * radius for a in apart))], 1)
        placed = np.flatnonzero(np.isfinite(places).all(axis=1))
        tree = KDTree(places[placed])
        if (count := tree.count_neighbors(tree, radius)) > _MOST_PAIRS:
            raise ClcpError(
                f"within={km:g} km makes {count:,} pairs of cells, and the limit is "
                f"{_MOST_PAIRS:,}. Give a shorter distance, or select a region."
            )
        first, second = placed[tree.query_pairs(radius, output_type="ndarray").T]
        own = np.arange(len(places))
        cells, others = np.concatenate([own, first, second]), np.concatenate([own, second, first])
        order = np.argsort(cells, kind="stable")
        self._others, self._starts = others[order], np.searchsorted(cells[order], own)

    def maximum(self, array: xr.DataArray) -> xr.DataArray:
        """Lazy. Missing neighbours are passed over, and a missing cell stays missing."""
        kernel = partial(_maximum, self._others, self._starts, slice(None))
        return blocks.over_fields(kernel, [array], self._field, dtypes=[array.dtype])


def zone_maximum(array: xr.DataArray, cases: Cases) -> xr.DataArray:
    """As `Neighbourhoods.maximum`, over the whole field or the cell's own zone of it."""
    zones = _flat(xr.Variable((), 0) if cases.zones is None else cases.zones, cases)
    _, own, sizes = np.unique(zones, return_inverse=True, return_counts=True)
    kernel = partial(_maximum, np.argsort(own, kind="stable"), np.cumsum(sizes) - sizes, own)
    return blocks.over_fields(kernel, [array], cases.layout.field, dtypes=[array.dtype])


def _maximum(
    cells: np.ndarray, starts: np.ndarray, runs: np.ndarray | slice, values: np.ndarray, field: int
) -> np.ndarray:
    """Each run of `cells` has one maximum, and `runs` says which of them each cell gets."""
    rows = values.reshape(-1, np.prod(values.shape[values.ndim - field :], dtype=int))
    highest = np.empty_like(rows)
    for row, result in zip(rows, highest, strict=True):
        result[:] = np.fmax.reduceat(row[cells], starts)[runs]
    highest[np.isnan(rows)] = np.nan
    return highest.reshape(values.shape)


def _points(cases: Cases, km: float) -> tuple[list[xr.Variable], float, set[str]]:
    """Coordinates in which that distance is a straight line, its length, and their dimensions."""
    coords = cases.domain.coords
    names = [axes.find_coord(coords, role) for role in axes.PLACES]
    plane = [c for n in "xy" if n in coords and convertible(units_of(c := coords[n]), "km")]
    if all(names):
        north, east = xr.broadcast(*(coords[name] for name in names))
        vectors = np.moveaxis(sphere.points(north.values, east.values), -1, 0)
        points = [xr.Variable(north.dims, each) for each in vectors]
        radius = 2 * np.sin(min(km / sphere.EARTH_KM, np.pi) / 2)
    elif len(plane) == 2:
        points, radius = [convert(c, "km", what=repr(c.name)).variable for c in plane], km
    else:
        raise ClcpError(
            f"within= needs to know where the cells are, and they have only {list(coords.coords)}. "
            "Add latitude and longitude as coordinates, or x and y with units of length."
        )
    return points, radius, {str(dim) for point in points for dim in point.dims}


def _flat(values: xr.Variable, cases: Cases) -> np.ndarray:
    sizes = dict(cases.cells.sizes)
    return values.to_base_variable().set_dims(sizes).transpose(*sizes).values.ravel()
