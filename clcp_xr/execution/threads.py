"""NumPy work on arrays in memory, in pieces that stay in the cache, on every core."""

from __future__ import annotations

import contextvars
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np

from clcp_xr.execution.cluster import this_worker

Item = TypeVar("Item")
Result = TypeVar("Result")

_CELLS_AT_ONCE = 2**16
# More would wait for memory, or for Python's lock.
_MOST_THREADS = 8


def thread_count() -> int:
    """For work of this process, outside Dask's tasks: as many as its local scheduler would use."""
    import dask
    from dask.base import get_scheduler
    from dask.local import get_sync
    from dask.system import CPU_COUNT

    if this_worker() is not None or get_scheduler() is get_sync:
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@cache
def reuse_freed_memory() -> None:
    """Let temporary arrays reuse memory, where each would else have all its pages faulted in.

    glibc hands freed memory back at once, until it has seen a block of about that size freed.
    """
    np.empty(16 * 2**20, np.uint8)


def mapped(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """As `map`. After an error, items that have not begun are left."""
    if len(items) < 2 or (threads := min(thread_count(), len(items), _MOST_THREADS)) == 1:
        yield from map(function, items)
        return
    reuse_freed_memory()
    context = contextvars.copy_context()  # it holds the caller's `np.errstate`
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(lambda item: context.copy().run(function, item), items)


def by_pieces(function: Callable[..., Any], *arrays: Any, own_axes: Sequence[int] = ()) -> Any:
    """`function(*arrays)`, which gives one array or several, and treats each row apart.

    The arrays broadcast against each other, apart from the last `own_axes` of each.
    """
    own_axes = own_axes or [0] * len(arrays)
    shapes = [np.shape(a)[: np.ndim(a) - own] for a, own in zip(arrays, own_axes, strict=True)]
    shape = np.broadcast_shapes(*shapes)
    if np.prod(shape) <= 2 * _CELLS_AT_ONCE or shape[0] == 1:
        return function(*arrays)
    step = max(1, _CELLS_AT_ONCE // int(np.prod(shape[1:])))
    is_cut = [len(own) == len(shape) and own[0] > 1 for own in shapes]

    def on(rows: slice) -> Any:
        return function(*(a[rows] if cut else a for a, cut in zip(arrays, is_cut, strict=True)))

    def fill(rows: slice, found: Any = None) -> None:
        found = on(rows) if found is None else found
        for result, part in zip(results, [found] if single else found, strict=True):
            result[rows] = part

    first, *others = (slice(start, start + step) for start in range(0, shape[0], step))
    single = isinstance(found := on(first), np.ndarray)
    results = [np.empty((shape[0], *a.shape[1:]), a.dtype) for a in ([found] if single else found)]
    fill(first, found)
    list(mapped(fill, others))
    return results[0] if single else tuple(results)
