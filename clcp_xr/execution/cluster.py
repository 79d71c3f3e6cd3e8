"""The Dask cluster in use, and whether its workers see the folders that this process does."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError, ClcpWarning, warn


def cluster_client() -> Any:
    """The dask.distributed client that would run a computation, or None."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def warn_from_worker(message: str) -> None:
    """For code that runs in a chunk: the warning must reach the user, not only a worker's log."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no worker
            distributed.get_worker()
            return distributed.warn(message, ClcpWarning)
    warn(message)


def hidden_from_workers(folder: str | os.PathLike[str]) -> bool:
    client = cluster_client()
    # A worker that is dying just now is no reason to stop.
    answers = {} if client is None else client.run(os.path.isdir, str(folder), on_error="ignore")
    return not all(answers.values())


def require_shared_stores(ds: xr.Dataset) -> None:
    """Zarr reads a chunk that it cannot find as the fill value, with no error."""
    if cluster_client() is None:
        return
    for store in set(_local_stores(ds)):
        if hidden_from_workers(store):
            raise ClcpError(
                f"Some workers cannot see {store}, and would read it as empty. Keep the store "
                "where every worker finds it under the same path."
            )


def _local_stores(ds: xr.Dataset) -> Iterator[os.PathLike[str]]:
    """From the graph, as `encoding["source"]` does not outlive a merge."""
    for name, layer in getattr(ds.__dask_graph__(), "layers", {}).items():
        for source in layer.values() if name.startswith("original-") else ():
            while not hasattr(source, "get_array") and hasattr(source, "array"):
                source = source.array
            store = getattr(getattr(source, "_array", None), "store", None)
            if isinstance(root := getattr(store, "root", None), os.PathLike):
                yield root
