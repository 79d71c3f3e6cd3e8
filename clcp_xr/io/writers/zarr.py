"""Results as CF Zarr, which workers write in parallel."""

from __future__ import annotations

import os
import uuid
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.backends.common import ArrayWriter

from clcp_xr.errors import ClcpError
from clcp_xr.execution.cluster import hidden_from_workers
from clcp_xr.execution.compute import compute
from clcp_xr.io.atomic import Place
from clcp_xr.io.writers.cf import compliant


def write_zarr(ds: xr.Dataset, draft: Place, progress: bool | None) -> None:
    from clcp_xr.io.remote.zarr_store import RemoteStore

    ds = compliant(ds)
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "U":
            # Fixed-width text has no place in the Zarr 3 specification.
            ds = ds.assign_coords({name: variable.astype(object)})
        elif variable.chunks is not None:
            even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            ds = ds.assign({name: variable.chunk(even)})
    store: Any = str(draft) if isinstance(draft, Path) else RemoteStore.for_writing(draft)
    # `to_zarr` would end in a single task, of which a cluster reports nothing until it is done.
    lazy = ArrayWriter()
    ds.dump_to_store(xr.backends.ZarrStore.open_group(store, mode="w-"), writer=lazy)
    if hidden_from_workers(store):
        raise ClcpError(
            f"Some workers cannot see the folder {str(draft).rpartition(os.sep)[0]}, so their "
            "chunks would be lost. Write to a place that all of them share, or use to_netcdf."
        )
    written = [
        da.map_blocks(
            _write_block,
            source,
            target=target,
            chunks=(1,) * source.ndim,
            meta=np.empty((0,) * source.ndim, bool),
            name=f"write-{uuid.uuid4().hex}",
        )
        for source, target in zip(lazy.sources, lazy.targets, strict=True)
    ]
    compute(*written, label="Writing", show=progress)


def _write_block(block: np.ndarray, target: Any, block_info: Any = None) -> np.ndarray:
    target[tuple(slice(*edges) for edges in block_info[0]["array-location"])] = block
    return np.ones((1,) * block.ndim, bool)
