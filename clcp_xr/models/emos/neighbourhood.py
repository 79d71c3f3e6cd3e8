"""The forecast around each cell, for weather that comes a little beside where it was forecast."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata.space import sphere
from clcp_xr.prepare.cases import Cases

GRID_RADII = (1, 3, 9)
"""Standard deviations of Gaussian filters, in cells."""
NEAREST_STATIONS = (4, 16)

Filter = Callable[[np.ndarray], np.ndarray]


def has_neighbours(cases: Cases) -> bool:
    """A grid, or stations whose places are known."""
    return len(cases.layout.field) == 2 or len(_station_points(cases)) > NEAREST_STATIONS[0]


def means(values: xr.DataArray, cases: Cases) -> list[xr.DataArray]:
    """Over ever wider surroundings. Lazy. Missing neighbours are passed over."""
    if not has_neighbours(cases):
        raise ClcpError(
            "neighbourhood=True needs a grid of two dimensions, or at least "
            f"{NEAREST_STATIONS[0] + 1} stations with latitude and longitude. Leave it out."
        )
    field = cases.layout.field
    filters = _grid_filters() if len(field) == 2 else _station_filters(_station_points(cases))
    kernel, dtypes = partial(_means, filters), [np.float64] * len(filters)
    return list(blocks.over_fields(kernel, [values], field, dtypes=dtypes))


def _means(filters: list[Filter], values: np.ndarray, field: int) -> tuple[np.ndarray, ...]:
    known = ~np.isnan(values)
    filled, weight = np.where(known, values, 0), known.astype(float)
    with np.errstate(invalid="ignore"):
        return tuple(total(filled) / total(weight) for total in filters)


def _grid_filters() -> list[Filter]:
    from scipy.ndimage import gaussian_filter

    return [partial(gaussian_filter, sigma=r, mode="constant", axes=(-2, -1)) for r in GRID_RADII]


def _station_points(cases: Cases) -> np.ndarray:
    coords, field = cases.domain.coords, cases.layout.field
    places = [coords[name] for name in sphere.place_names(coords)]
    if len(field) != 1 or [place.dims for place in places] != [field] * 2:
        return np.empty((0, 3))
    return sphere.points(*(place.values for place in places))


def _station_filters(points: np.ndarray) -> list[Filter]:
    """A station with no place is its own only neighbour."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    nearest = np.repeat(np.arange(len(points))[:, None], NEAREST_STATIONS[-1], axis=1)
    if count := min(placed.size, NEAREST_STATIONS[-1]):
        found: Any = KDTree(points[placed]).query(points[placed], range(1, count + 1))[1]
        nearest[placed, :count] = placed[found]
    return [partial(_station_total, nearest[:, :size]) for size in NEAREST_STATIONS]


def _station_total(nearest: np.ndarray, values: np.ndarray) -> np.ndarray:
    return sum((values[..., column] for column in nearest.T), np.zeros(values.shape))
