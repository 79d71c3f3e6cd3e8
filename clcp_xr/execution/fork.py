"""Working on in a forked process, which inherits thread pools and locks but not their threads."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_inherited: set[str] = set()


def at_fork(**hooks: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):  # Windows has no fork
        os.register_at_fork(**hooks)


def inherited(module: str) -> bool:
    """Whether this process was forked from one that had imported the module."""
    return module in _inherited


class ProcessLock:
    """A reentrant lock, which is free in a forked child. Write ``with lock():``."""

    def __init__(self) -> None:
        self._renew()
        at_fork(after_in_child=self._renew)

    def __call__(self) -> threading.RLock:
        return self._lock

    def _renew(self) -> None:
        self._lock = threading.RLock()


def _forget_pools() -> None:
    """Dask would hand its tasks to threads that are gone, and wait for ever."""
    _inherited.update(sys.modules)
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        threaded.pools.clear()
        config = sys.modules["dask.config"]
        for key in ("pool", "scheduler"):
            if isinstance(config.get(key, None), ThreadPoolExecutor):
                config.set({key: None})


def _leave_cluster() -> None:
    """The parent's client cannot serve the child, which computes by itself or opens its own."""
    if "distributed" in sys.modules:
        from clcp_xr.execution.cluster import cluster_client  # which may be importing xarray

        if cluster_client() is not None:
            sys.modules["dask.config"].set(scheduler="threads")


# A fork waits for any thread that is inside the NetCDF library.
at_fork(
    before=NETCDF4_PYTHON_LOCK.acquire,
    after_in_parent=NETCDF4_PYTHON_LOCK.release,
    after_in_child=NETCDF4_PYTHON_LOCK.release,
)
at_fork(after_in_child=_forget_pools)
at_fork(after_in_child=_leave_cluster)
if multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork":
    _forget_pools()  # this package was first imported in the child
