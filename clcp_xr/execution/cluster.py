"""The Dask cluster in use, and whether its workers see the stores that this process does."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError, ClcpWarning, warn
from clcp_xr.execution.progress import log


class UnsharedStore(ClcpError):
    """Some workers cannot see a store that they are to read."""


def cluster_client() -> Any:
    """The dask.distributed client that would run a computation, or None."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def this_worker() -> Any:
    """The cluster's worker that runs this code, or None."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.get_worker()
    return None


def warn_from_worker(message: str) -> None:
    """For code that runs in a chunk: the warning must reach the user, not only a worker's log."""
    if this_worker() is not None:
        return sys.modules["distributed"].warn(message, ClcpWarning)
    warn(message)


def wait_for_a_worker(client: Any) -> None:
    """A job queue starts its workers late, and until then there is nobody to check."""
    if not client.nthreads():
        log.warning("Waiting for the cluster's first worker")
        # A task, and not `wait_for_workers`: an adaptive cluster starts none until there is work.
        client.submit(int, pure=False).result()


def hidden_from_workers(store: Any) -> bool:
    """`store` is a folder, or Zarr's store for a URL."""
    if (client := cluster_client()) is None:
        return False
    wait_for_a_worker(client)
    is_folder = isinstance(store, str | os.PathLike)
    check = (os.path.isdir, str(store)) if is_folder else (_has_root, pickle.dumps(store))
    # A worker that is dying just now is no reason to stop.
    return not all(client.run(*check, on_error="ignore").values())


def require_shared_stores(ds: xr.Dataset) -> None:
    """Zarr reads a chunk that it cannot find as the fill value, with no error."""
    if cluster_client() is None:
        return
    for name, store in dict(_stores(ds)).items():
        if hidden_from_workers(store):
            raise UnsharedStore(
                f"Some workers cannot see {name}, and would read it as empty. Keep the store "
                "where every worker finds it under the same path; for a URL, give each the same "
                "driver, endpoint and credentials."
            )


def _has_root(pickled: bytes) -> bool:
    from zarr.core.sync import sync

    try:  # unpickled here, so that a missing driver is an answer too
        store = pickle.loads(pickled)
        return any(sync(store.exists(key)) for key in ("zarr.json", ".zgroup", ".zmetadata"))
    except Exception:
        return False


def _stores(ds: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """From the graph, as `encoding["source"]` does not outlive a merge."""
    for name, layer in getattr(ds.__dask_graph__(), "layers", {}).items():
        for source in layer.values() if name.startswith("original-") else ():
            while not hasattr(source, "get_array") and hasattr(source, "array"):
                source = source.array
            store: Any = getattr(getattr(source, "_array", None), "store", None)
            if isinstance(root := getattr(store, "root", None), os.PathLike):
                yield str(root), root
            elif hasattr(store, "fs"):
                yield getattr(store, "url", store.path), store
