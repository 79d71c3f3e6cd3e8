"""The Dask chunks of an array that was just opened."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from clcp_xr.metadata.axes import has_role

_BLOCK_BYTES = 32 * 2**20


def in_blocks(array: xr.DataArray, *, cropped: bool) -> xr.DataArray:
    """Back the array with Dask, in whole stored chunks that grow along members and time."""
    if array.chunks is not None:
        return array
    stored = dict(zip(array.dims, _stored_chunks(array), strict=True))
    roles = {
        dim: next((role for role in ("member", "sample", "lead") if has_role(array, dim, role)), "")
        for dim in array.dims
    }
    chunks = {
        dim: array.sizes[dim] if not role and (cropped or not stored[dim]) else stored[dim] or 1
        for dim, role in roles.items()
    }
    for dim in (dim for role in ("member", "sample") for dim in roles if roles[dim] == role):
        # A stored chunk is unpacked whole, however little of it the region keeps.
        size = array.dtype.itemsize * math.prod(max(chunks[d], stored[d]) for d in chunks)
        chunks[dim] *= max(1, _BLOCK_BYTES // max(size, 1))
    # Ids and places stay in memory, for matching them must compute nothing.
    labels = {
        name: each.compute(scheduler="synchronous")
        for name, each in array.coords.variables.items()
        if name not in array.indexes and not any(roles[dim] for dim in each.dims)
    }
    return array.chunk(chunks).assign_coords(labels)


def _stored_chunks(array: xr.DataArray) -> list[int]:
    """The length of a stored chunk along each dimension, or 0 where there are none."""
    preferred = array.encoding.get("preferred_chunks", {})
    renamed = {"lat": "latitude", "lon": "longitude"}
    sizes = {renamed.get(dim, dim): size for dim, size in preferred.items()}
    return [int(np.max(sizes.get(dim, preferred.get(dim, 0)))) for dim in array.dims]
