"""Results as CF NetCDF, chunk by chunk."""

from __future__ import annotations

from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from clcp_xr.execution import blocks
from clcp_xr.execution.cluster import cluster_client
from clcp_xr.execution.compute import compute
from clcp_xr.execution.progress import progress_of
from clcp_xr.io.writers.cf import compliant

_SLAB_BYTES = 128 * 2**20
_FILE_CHUNK_BYTES = 2**20


def write_netcdf(ds: xr.Dataset, draft: Path, progress: bool | None) -> None:
    ds = compliant(ds)
    for array in ds.data_vars.values():
        if array.ndim and array.dtype.kind in "iuf":
            array.encoding |= {"zlib": True, "complevel": 1, "chunksizes": _file_chunks(array)}
    pending = ds.to_netcdf(draft, engine="netcdf4", compute=False)
    if cluster_client() is None:
        compute(pending, label="Writing", show=progress)
        return
    # Workers only compute. One that died while writing would leave the file corrupt and locked.
    del pending
    lazy = {str(name): array for name, array in ds.variables.items() if array.chunks is not None}
    if not lazy:
        return
    first = max(lazy.values(), key=lambda array: array.size)
    dim = max(first.chunksizes, key=lambda dim: len(first.chunksizes[dim]))
    along = [xr.DataArray(array) for array in lazy.values() if dim in array.dims]
    with progress_of("Writing", show=progress) as report:
        for slab in blocks.slabs(along, str(dim), _SLAB_BYTES):
            names = [name for name in lazy if dim in lazy[name].dims or not slab.start]
            parts = [lazy[name].isel({dim: slab}, missing_dims="ignore") for name in names]
            held = compute(*parts, label="Computing", show=False)
            with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(draft, "a") as file:
                for name, part in zip(names, held, strict=True):
                    _store(file[name], part, {dim: slab})
            report(slab.stop, ds.sizes[dim])


def _store(target: netCDF4.Variable, part: xr.Variable, slabs: dict) -> None:
    values = part.values
    if target.dtype == np.int8 and values.dtype.kind == "f":
        values = np.where(np.isnan(values), -1, values).astype(np.int8)
    target[tuple(slabs.get(dim, slice(None)) for dim in part.dims)] = values


def _file_chunks(array: xr.DataArray) -> tuple[int, ...]:
    """No larger than Dask's blocks, so that writing one does not rewrite its neighbours."""
    sizes = list(array.shape if array.chunks is None else map(max, array.chunks))
    for axis in range(len(sizes)):
        rest = array.dtype.itemsize * int(np.prod(sizes[axis + 1 :]))
        fitting = max(1, _FILE_CHUNK_BYTES // rest)
        sizes[axis] = max(n for n in range(1, min(sizes[axis], fitting) + 1) if not sizes[axis] % n)
        if rest <= _FILE_CHUNK_BYTES:
            break
    return tuple(sizes)
