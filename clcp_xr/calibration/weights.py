"""How much each cell counts in a loss."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr

from clcp_xr.core.rank_rule import whole_weights
from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes, grids
from clcp_xr.metadata.places import MARGIN
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.variables import labels_in_memory

Weights = Literal["area"] | xr.DataArray | None


def cell_weights(cases: Cases, weights: object) -> xr.DataArray:
    cells = cases.cells
    if isinstance(weights, xr.DataArray):
        given = grids.on_grid(weights, cells, what="the weights")
        given = xr.DataArray(labels_in_memory(given.variable))
    elif isinstance(weights, str) and weights == "area":
        given = _areas(cells)
    else:
        raise ClcpError(f"weights={weights!r} is not understood. Give 'area' or a DataArray.")
    values = given.values
    if values.dtype.kind == "f" and -1e-6 * values.max() < values.min() < 0:
        given = given.clip(min=0)  # in float32, cos 90° is −4e-8
        values = given.values
    if values.dtype.kind not in "biuf" or not (
        np.isfinite(values).all() and values.min() >= 0 and values.max() > 0
    ):
        raise ClcpError(
            "Weights must be finite numbers, none negative and not all zero. Give cells that "
            "should not count a weight of 0, as in weights.fillna(0)."
        )
    spread = given.variable.set_dims(dict(cells.sizes)).transpose(*cells.dims)
    return xr.DataArray(whole_weights(spread.values), dims=cells.dims)


def _areas(cells: xr.DataArray) -> xr.DataArray:
    latitude = next((d for d in cells.indexes if axes.has_role(cells, d, "latitude")), None)
    if latitude is None:
        raise ClcpError(
            f"weights='area' needs a latitude–longitude grid, and the field is {list(cells.dims)}. "
            "Give each cell's area as a DataArray."
        )
    degrees = cells[latitude].values.astype(float)
    cosines = np.cos(np.deg2rad(degrees)).clip(0)
    if len(degrees) > 1:
        # A row on a pole is a cap, whose area the cosine would put at nothing.
        caps = np.tan(np.deg2rad(_widths(degrees)) / 4) / 2
        cosines = np.where(np.abs(degrees) > 90 - MARGIN, caps, cosines)
    areas = xr.DataArray(cosines, dims=[latitude])
    for dim in cells.indexes:
        if cells.sizes[dim] > 2 and (dim == latitude or axes.has_role(cells, dim, "longitude")):
            widths = _widths(cells[dim].values.astype(float))
            if np.ptp(widths) > 0.01 * widths.mean():
                areas = areas * xr.DataArray(widths, dims=[dim])
    return areas


def _widths(degrees: np.ndarray) -> np.ndarray:
    """By each one's neighbours on the circle, whatever their order. 0° and 360° share a cell."""
    circle, cell, copies = np.unique(
        degrees.round(6) % 360, return_inverse=True, return_counts=True
    )
    if len(circle) < 2:
        return np.ones(len(degrees))
    gaps = np.diff(circle, append=circle[0] + 360)
    after, before = gaps.copy(), np.roll(gaps, 1)
    last = gaps.argmax()  # the widest gap is outside the grid
    first = (last + 1) % len(circle)
    after[last], before[first] = before[last], after[first]
    return np.asarray((before + after) / 2 / copies)[cell]
