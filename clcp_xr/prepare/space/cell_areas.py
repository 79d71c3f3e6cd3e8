"""The relative areas of the cells of a latitude–longitude grid."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.space.places import MARGIN


def cell_areas(cells: xr.DataArray) -> xr.DataArray:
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
