"""Threads that share out the fields of one Dask block, so that a single block uses every core."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
from dask.system import CPU_COUNT

from clcp_xr.execution.cluster import this_worker

_POOLS: dict[tuple[int, int], ThreadPoolExecutor] = {}


def share() -> int:
    """How many threads this process may decode on, as seen from inside a task."""
    if (worker := this_worker()) is not None:
        return int(worker.state.nthreads)
    # Only the synchronous scheduler, and each process of a pool, run their tasks here.
    if threading.current_thread() is threading.main_thread():
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def in_pieces(work: Callable[[np.ndarray], None], items: np.ndarray, least: int) -> None:
    """Do the work on pieces of at least `least` items, side by side if there are several."""
    threads = share()
    if threads == 1 or len(items) < 2 * least:
        work(items)
    else:
        pieces = np.array_split(items, len(items) // least)
        list(_pool(threads).map(work, pieces))


def _pool(threads: int) -> ThreadPoolExecutor:
    """All blocks use one, and so keep to the share. A forked child needs its own."""
    # A pool starts no thread until it is used, so one that is not kept costs nothing.
    return _POOLS.setdefault((os.getpid(), threads), ThreadPoolExecutor(threads, "clcp-grib"))
