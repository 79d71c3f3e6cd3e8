"""Running NumPy code on a Dask worker as it would run in the calling process."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

_HEAP_BYTES = 48 * 2**20
# Below the 128 KiB from which glibc maps an allocation apart from the heap.
_PIECE_BYTES = 120 * 2**10


def run_job(
    on_error: Mapping[str, Any], function: Callable[..., Result], *arguments: Any
) -> tuple[Result, list[str]]:
    """The result, and NumPy's warnings under the caller's `np.geterr()`, for `reissued`."""
    # Not `warnings.catch_warnings`, which the threads of a worker would share.
    log = io.StringIO()
    modes: Any = {kind: "log" if mode == "warn" else mode for kind, mode in on_error.items()}
    with np.errstate(call=log, **modes), heap_kept():
        result = function(*arguments)
    return result, list(dict.fromkeys(log.getvalue().splitlines()))


def reissued(outcome: tuple[Result, list[str]]) -> Result:
    result, messages = outcome
    for message in messages:
        warnings.warn(message.removeprefix("Warning: "), RuntimeWarning, stacklevel=1)
    return result


@contextmanager
def heap_kept() -> Iterator[None]:
    """Leave a gap in the heap for temporary arrays to reuse.

    Dask sets MALLOC_TRIM_THRESHOLD_, so that its workers hand freed memory back at once. Each
    temporary array then faults all its pages in, which takes longer than the arithmetic. glibc
    fills a gap before it asks for more, and cannot hand one back that lies below a piece in use.
    """
    last = [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_HEAP_BYTES // _PIECE_BYTES)].pop()
    yield
    del last
