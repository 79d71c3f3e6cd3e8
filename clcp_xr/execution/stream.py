"""Results that are too many to hold, taken one by one while Dask's workers compute the next.

Work is handed out only a little ahead of the caller, so nothing piles up on either side.
"""

from __future__ import annotations

import contextvars
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from clcp_xr.execution.cluster import cluster_client, this_worker
from clcp_xr.execution.compute import damage_explained
from clcp_xr.execution.threads import thread_count
from clcp_xr.execution.worker_jobs import reissued, run_job

Result = TypeVar("Result")

BATCH_BYTES = 16 * 2**20
"""Small blocks are computed together up to this size, as each computation has its cost."""


def results(function: Callable[..., Result], jobs: Iterable[Sequence[Any]]) -> Iterator[Result]:
    """`function(*job)` for each job, in order: on the cluster, or else on local threads."""
    if (client := _client()) is not None:
        submitted = ([_submitted(client, function, job)] for job in jobs)
        with closing(_gathered(client, submitted)) as found:
            yield from map(reissued, found)
    elif (threads := thread_count()) == 1:
        yield from (function(*job) for job in jobs)
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            # The context holds the caller's `np.errstate`.
            futures = (pool.submit(contextvars.copy_context().run, function, *job) for job in jobs)
            yield from (future.result() for future in _ahead(futures, deque(), lambda: threads))
        finally:
            pool.shutdown(cancel_futures=True)


def computed_blocks(array: Any, block_bytes: int) -> Iterator[tuple[tuple[int, ...], Any]]:
    """The index and value of each block of a Dask array. What blocks share is computed once."""
    import dask
    from dask.base import get_scheduler
    from dask.core import flatten
    from dask.order import order

    from clcp_xr.execution.task_graphs import fused, in_batches

    graph: Any = dict(dask.optimize(array)[0].__dask_graph__())
    # In Dask's order, blocks that share a chunk follow each other, so it is not held for long.
    keys = sorted(flatten(array.__dask_keys__()), key=order(graph).__getitem__)
    size = max(1, BATCH_BYTES // max(1, block_bytes))
    if (client := _client()) is not None:
        # With few blocks, only their parts can keep all threads busy.
        if len(keys) >= 2 * _threads_of(client) and _may_run_anywhere(array, graph):
            graph = fused(graph, keys)
        values = _gathered(client, in_batches(graph, keys, size, partial(client.get, sync=False)))
    else:
        get = get_scheduler(collections=[array])
        batches = in_batches(graph, keys, max(size, thread_count()), get)
        values = (batch.pop(0) for batch in batches for _ in range(len(batch)))
    with damage_explained(), closing(values):
        for key in keys:
            yield key[1:], next(values)


def _submitted(client: Any, function: Callable[..., Any], job: Sequence[Any]) -> Any:
    """The data goes with the task. Scattered, it would be lost with a worker that dies."""
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
        return client.submit(run_job, np.geterr(), function, *job, pure=False)


def _may_run_anywhere(array: Any, graph: Iterable[Any]) -> bool:
    """Not if the cluster holds the data already, or rechunks it from peer to peer."""
    from distributed import futures_of

    shuffles = any(isinstance(key, str) and "shuffle-barrier" in key for key in graph)
    return not shuffles and not futures_of(array)


def _gathered(client: Any, batches: Generator[list[Any], None, None]) -> Generator[Any, None, None]:
    waiting: deque[list[Any]] = deque()
    try:
        # The threads are counted each time, as workers may come and go.
        for batch in _ahead(batches, waiting, partial(_threads_of, client)):
            yield from client.gather(batch)
    finally:
        # A traceback would hold the futures, and with them the workers' memory.
        batches.close()
        for future in chain.from_iterable(waiting):
            future.release()


def _ahead(work: Iterable[Any], waiting: deque[Any], threads: Callable[[], int]) -> Iterator[Any]:
    """Draws ahead, so that each thread has one more job waiting for it."""
    for item in work:
        waiting.append(item)
        while len(waiting) > 2 * threads():
            yield waiting[0]
            waiting.popleft()
    while waiting:
        yield waiting[0]
        waiting.popleft()


def _client() -> Any:
    """None within a task, which could wait for ever for the thread that it holds itself."""
    return cluster_client() if this_worker() is None else None


def _threads_of(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))
