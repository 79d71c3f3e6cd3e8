"""Which coordinate reference system a grid has, and where the edges of its cells lie."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.axes import Labelled
from clcp_xr.metadata.quantity.units import units_of
from clcp_xr.metadata.space import sphere

_AXES = (
    ("projection_y_coordinate", "grid_latitude", "y", "rlat", "northing"),
    ("projection_x_coordinate", "grid_longitude", "x", "rlon", "easting"),
)


class Axis(NamedTuple):
    """Rising, in the units of the CRS. `data.isel({dim: order})` puts the cells in this order."""

    dim: Hashable
    order: np.ndarray
    centres: np.ndarray
    edges: np.ndarray


class Georeference(NamedTuple):
    """Longitudes start within ±180°, and run on past 180° where a region crosses the date line."""

    crs: Any
    y: Axis
    x: Axis


def georeference(data: Labelled) -> Georeference | None:
    """None for stations, for a single cell, and for a curved grid that names no projection."""
    import pyproj

    names = sphere.place_names(data)
    dims = [dim for name in names for dim in data[name].dims]
    if len(dims) == len(set(dims)) == 2:
        return _ordered(pyproj.CRS(4326), dims, *(_numbers(data[name].values) for name in names))
    crs, axes = crs_of(data), projected_dims(data)
    if len(dims) == 4 and len(set(dims)) == 2:
        # The places are what was paired and calibrated, so axes count only if they agree.
        crs, slack = (crs, 0.1) if crs else (pyproj.CRS(4326), 0.001)
        for order in (dims[:2], dims[1::-1]):
            north, east = (_numbers(data[name].transpose(*order).values) for name in names)
            x, y = transformer_to(crs).transform(east, north)
            choices = [axis_values(data, axes, crs)] if list(axes) == order else []
            for rows, columns in [*choices, [y[:, 0], x[0]]]:
                if _fits(rows, y.T, slack, False) and _fits(columns, x, slack, crs.is_geographic):
                    return _ordered(crs, order, rows, columns)
        return None
    return _ordered(crs, list(axes), *axis_values(data, axes, crs)) if crs and axes else None


def cell_corners(data: Labelled) -> tuple[tuple[Hashable, ...], np.ndarray, np.ndarray] | None:
    """For a curved grid: its dimensions, and the latitudes and longitudes between its cells."""
    names = sphere.place_names(data)
    if not names or any(data[name].ndim != 2 or min(data[name].shape) < 2 for name in names):
        return None
    dims = data[names[0]].dims
    points = sphere.points(*(data[name].transpose(*dims).values for name in names))
    x, y, z = np.moveaxis(between(between(points).swapaxes(0, 1)), (2, 1), (0, 1))
    return dims, np.rad2deg(np.arctan2(z, np.hypot(x, y))), np.rad2deg(np.arctan2(y, x))


def crs_of(data: Labelled) -> Any:
    """The `pyproj.CRS` of the CF grid mapping, if there is one."""
    import pyproj

    held = {**data.coords, **getattr(data, "data_vars", {})}
    found = [name for name in held if {"grid_mapping_name", "crs_wkt"} & set(held[name].attrs)]
    named = data.attrs.get("grid_mapping")
    if (name := named if named in held else next(iter(found), None)) is None:
        return None
    try:
        crs = pyproj.CRS.from_cf(held[name].attrs)
        transformer_to(crs)
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise ClcpError(
            f"The projection {name!r} cannot be read ({error}). Correct it, or drop it and give "
            "the cells the coordinates latitude and longitude."
        ) from error
    return crs


def transformer_to(crs: Any) -> Any:
    """From longitude and latitude to x and y."""
    import pyproj

    return pyproj.Transformer.from_crs(4326, crs, always_xy=True)


def projected_dims(data: Labelled) -> tuple[Hashable, ...]:
    """The dimensions that are a projection's y and x, or neither."""
    dims = tuple(
        dim
        for names in _AXES
        for dim in data.indexes
        if dim in names or data[dim].attrs.get("standard_name") in names
    )
    return dims if len(dims) == 2 else ()


def axis_values(data: Labelled, dims: tuple[Hashable, ...], crs: Any) -> list[np.ndarray]:
    """In the units of the CRS."""
    metres = 1 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    return [
        data[dim].values.astype(float)
        * (1000 / metres if re.match("km|kilom", str(units_of(data[dim]))) else 1)
        for dim in dims
    ]


def _numbers(values: np.ndarray) -> np.ndarray:
    return values.astype(float).round(5 if values.dtype == np.float32 else 9)


def _fits(axis: np.ndarray, lines: np.ndarray, slack: float, circular: bool) -> bool:
    """Whether every line of places lies on the axis, to within `slack` cells."""
    if not np.isfinite(lines).all():
        return False
    apart, steps = lines - axis, np.diff(axis)
    if circular:
        apart, steps = (apart + 180) % 360 - 180, (steps + 180) % 360 - 180
    return bool(np.abs(apart).max() <= (np.abs(steps).min() * slack if steps.size else 1e-3))


def _ordered(crs: Any, dims: list[Hashable], y: np.ndarray, x: np.ndarray) -> Georeference | None:
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        return None
    (y, rows), (x, columns) = (
        np.unique(each, return_index=True) for each in (y, _unrolled(x) if crs.is_geographic else x)
    )
    steps = np.concatenate([np.diff(y), np.diff(x)])
    if not steps.size:
        return None
    # The cells of a single row are taken to be square.
    edges = [between(c) if len(c) > 1 else c + steps[0] * np.array([-0.5, 0.5]) for c in (y, x)]
    return Georeference(crs, Axis(dims[0], rows, y, edges[0]), Axis(dims[1], columns, x, edges[1]))


def _unrolled(longitudes: np.ndarray) -> np.ndarray:
    """With the seam in the widest gap, or at the date line if the grid goes all the way round."""
    wrapped = ((longitudes + 180).round(9) % 360 - 180).round(9)
    circle = np.unique(wrapped)
    gaps = np.diff(circle, append=circle[0] + 360)
    if gaps[-1] > gaps.max() / 1.01:
        return wrapped
    return np.where(wrapped <= circle[gaps.argmax()], wrapped + 360, wrapped)


def between(centres: np.ndarray) -> np.ndarray:
    """Halfway along the first axis, and as far again beyond each end."""
    ends = 2 * centres[:1] - centres[1:2], 2 * centres[-1:] - centres[-2:-1]
    padded = np.concatenate([ends[0], centres, ends[1]])
    return np.asarray((padded[:-1] + padded[1:]) / 2)
