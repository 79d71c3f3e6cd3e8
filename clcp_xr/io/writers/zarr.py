"""Results as CF Zarr, which workers write in parallel."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.cluster import hidden_from_workers
from clcp_xr.execution.compute import compute
from clcp_xr.io.writers.cf import compliant


def write_zarr(ds: xr.Dataset, draft: Path, progress: bool | None) -> None:
    ds = compliant(ds)
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "U":
            # Fixed-width text has no place in the Zarr 3 specification.
            ds = ds.assign_coords({name: variable.astype(object)})
        elif variable.chunks is not None:
            even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            ds = ds.assign({name: variable.chunk(even)})
    pending = ds.to_zarr(draft, compute=False, consolidated=False)
    if hidden_from_workers(draft):
        raise ClcpError(
            f"Some workers cannot see the folder {draft.parent}, so their chunks would be lost. "
            "Write to a folder that all of them share, or use to_netcdf."
        )
    compute(pending, label="Writing", show=progress)
