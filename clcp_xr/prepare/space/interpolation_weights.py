"""The grid points around each place, and their weights, on any kind of grid."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from clcp_xr.metadata.space import grids, sphere

_EDGE = 1e-3  # of a cell: a place this near to an edge is on it


class Sides(NamedTuple):
    """The positions on either side of each wanted value, and the upper one's weight."""

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray


class Neighbours(NamedTuple):
    """A row for each place. Its weights sum to 1, or are NaN outside the grid."""

    cells: np.ndarray
    """Positions in the flattened grid."""
    weights: np.ndarray


def along_axis(
    labels: np.ndarray, wanted: np.ndarray, *, circular: bool = False, nearest: bool = False
) -> Sides:
    """The weight is NaN for values that the axis does not cover."""
    exact = grids.positions(labels, wanted, circular=circular)
    lower, upper, weight = _between(labels, wanted, circular)
    if nearest:
        lower, weight = np.where(weight > 0.5, upper, lower), 0 * weight
    # On a cell, the neighbour is left out, for it may be missing.
    on_a_cell = exact >= 0
    return Sides(
        np.where(on_a_cell, exact, lower),
        np.where(on_a_cell, exact, upper),
        np.where(on_a_cell, 0.0, weight),
    )


def _between(labels: np.ndarray, wanted: np.ndarray, circular: bool) -> Sides:
    if circular:
        labels, wanted = labels % 360, wanted % 360
    ordered, order = np.unique(labels, return_index=True)
    if len(ordered) < 2:
        nowhere = np.zeros(len(wanted), int)
        return Sides(nowhere, nowhere, np.full(len(wanted), np.nan))
    if circular:
        ordered = np.r_[ordered[-1] - 360, ordered, ordered[0] + 360]
        order = np.r_[order[-1], order, order[0]]
    gaps = np.diff(ordered)
    cell = (np.searchsorted(ordered, wanted) - 1).clip(0, len(gaps) - 1)
    weight = (wanted - ordered[cell]) / gaps[cell]
    # A far wider gap than its narrower neighbour is the world outside the grid, or a hole in it.
    beside = np.minimum(np.r_[gaps[1:], np.inf], np.r_[np.inf, gaps[:-1]])
    inside = (weight >= 0) & (weight <= 1) & (gaps <= 1.9 * beside)[cell]
    return Sides(order[cell], order[cell + 1], np.where(inside, weight, np.nan))


def on_axes(rows: Sides, columns: Sides, width: int) -> Neighbours:
    """Bilinear, on a grid that is the product of two axes."""
    options = ([(s.lower, 1 - s.weight), (s.upper, s.weight)] for s in (rows, columns))
    corners = [(y * width + x, a * b) for (y, a), (x, b) in product(*options)]
    return Neighbours(*(np.stack(part, axis=1) for part in zip(*corners, strict=True)))


def on_points(grid: np.ndarray, places: np.ndarray, *, nearest: bool) -> Neighbours:
    """On a curvilinear grid, or on a list of cells. Both arguments are from `sphere.points`."""
    from scipy.spatial import KDTree

    flat = grid.reshape(-1, 3)
    known = np.flatnonzero(np.isfinite(flat[:, 0]))
    tree = KDTree(flat[known], balanced_tree=False)
    close = known[tree.query(places, range(1, min(len(known), 64) + 1))[1]]
    if grid.ndim == 3:
        cells, weights = _in_quadrilaterals(grid, places, close[:, :4])
    else:
        # A triangle much longer than the cells around it spans a bay of the grid's outline.
        spacing = tree.query(flat[close[:, 0]], [min(len(known), 5)])[0][:, 0]
        rows = [
            _in_triangle(sphere.seen_from(place, flat[around]), 4 * size)
            for place, around, size in zip(places, close, spacing, strict=True)
        ]
        corners, weights = map(np.array, zip(*rows, strict=True))
        cells = np.take_along_axis(close, corners, axis=1)
    on_a_cell = sphere.km_apart(flat[close[:, 0]], places) < 0.01
    alone = on_a_cell | (nearest & np.isfinite(weights[:, 0]))
    cells[alone], weights[alone] = close[alone, :1], np.eye(cells.shape[1])[0]
    return Neighbours(cells, weights)


def _in_quadrilaterals(grid: np.ndarray, places: np.ndarray, close: np.ndarray) -> Neighbours:
    """Bilinear, in whichever cell around the `close` points holds the place."""
    starts = []
    for axis, position in enumerate(np.unravel_index(close, grid.shape[:2])):
        before = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[axis]
        start = (position[..., None] - before).reshape(len(places), -1)
        starts.append(start if _is_closed(grid, axis) else start.clip(0, grid.shape[axis] - 2))
    cells = np.stack(
        [
            np.ravel_multi_index((starts[0] + down, starts[1] + right), grid.shape[:2], "wrap")
            for down, right in product((0, 1), repeat=2)
        ]
    )
    a, b, c, d = sphere.seen_from(places[:, None], grid.reshape(-1, 3)[cells])
    u, v = np.full((2, *a.shape), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(8):  # Newton's method, for the (u, v) at which the cell meets the origin
            by_u, by_v = b - a + v * (a - b - c + d), c - a + u * (a - b - c + d)
            miss, area = a + u * by_u + v * (c - a), (by_u.conj() * by_v).imag
            u, v = u - (miss.conj() * by_v).imag / area, v - (by_u.conj() * miss).imag / area
        beyond = np.maximum(np.abs(u - 0.5), np.abs(v - 0.5)) - 0.5
        beyond = np.where(np.abs(miss) < _EDGE * np.abs(by_u), beyond, np.inf)
    best = np.arange(len(places)), np.nan_to_num(beyond, nan=np.inf).argmin(axis=1)
    u, v = (np.where(beyond[best] <= _EDGE, each[best].clip(0, 1), np.nan) for each in (u, v))
    weights = np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=1)
    return Neighbours(cells[:, *best].T, weights)


def _is_closed(grid: np.ndarray, axis: int) -> bool:
    """Whether the last row or column lies beside the first, as round the globe."""
    if grid.shape[axis] < 4:
        return False
    first, inner, last = (grid.take(position, axis) for position in (0, -2, -1))
    return not (sphere.km_apart(last, first) > 1.5 * sphere.km_apart(last, inner) + 0.01).any()


def _in_triangle(around: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the Delaunay triangle that holds the origin, and their weights."""
    from scipy.spatial import Delaunay, QhullError

    outside, seen = (np.zeros(3, int), np.full(3, np.nan)), around[np.isfinite(around)]
    try:
        mesh = Delaunay(np.c_[seen.real, seen.imag])
    except (QhullError, ValueError):  # too few points, or all in a line
        return outside
    found = int(mesh.find_simplex(np.zeros(2), tol=_EDGE))
    corners = mesh.simplices[found]
    if found < 0 or np.abs(seen[corners] - np.roll(seen[corners], 1)).max() > longest:
        return outside
    two = mesh.transform[found, :2] @ -mesh.transform[found, 2]
    weights = np.r_[two, 1 - two.sum()].clip(0)
    return corners, weights / weights.sum()
