"""Results as CF Zarr, which workers write in parallel. It appears whole or not at all."""

from __future__ import annotations

import os

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.cluster import hidden_from_workers
from clcp_xr.execution.compute import compute
from clcp_xr.io.atomic import written_whole
from clcp_xr.io.sources.paths import is_url
from clcp_xr.io.writers.cf import compliant


def write_zarr(
    ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool, progress: bool | None
) -> None:
    if is_url(os.fspath(path)):
        raise ClcpError(
            f"{path} is a URL, where a store cannot appear whole. Write to a folder, then upload."
        )
    ds = compliant(ds)
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "U":
            # Fixed-width text has no place in the Zarr 3 specification.
            ds = ds.assign_coords({name: variable.astype(object)})
        elif variable.chunks is not None:
            even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            ds = ds.assign({name: variable.chunk(even)})
    with written_whole(path, overwrite=overwrite) as draft:
        pending = ds.to_zarr(draft, compute=False, consolidated=False)
        if hidden_from_workers(draft):
            raise ClcpError(
                f"Some workers cannot see the folder of {path}, so their chunks would be lost. "
                "Write to a folder that all of them share, or use to_netcdf."
            )
        compute(pending, label="Writing", show=progress)
