"""Which device a network runs on, and what each kind of device needs."""

from __future__ import annotations

import functools
import itertools
import re
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from clcp_xr.errors import ClcpError
from clcp_xr.execution import fork
from clcp_xr.execution.cluster import this_worker

# Only the GPUs' own allocators have an exception type for it. The CPU's on each system, C++, MPS,
# cuBLAS, cuDNN and the drivers say so in words.
_OUT_OF_MEMORY = re.compile(
    r"out.of.((device|host).)?memory|(can't|cannot|could not|failed to) allocate|not enough memory"
    r"|bad.alloc|alloc(ation)?_failed|invalid buffer size",
    re.IGNORECASE,
)
USE_SPAWN = "Start processes with multiprocessing.get_context('spawn')"

_mps = fork.ProcessLock()
_thread = threading.local()
_threads_seen = itertools.count()


def parse(device: str | torch.device) -> str:
    """Check the spelling only: the device itself may be on another machine."""
    if device == "auto":
        return "auto"
    try:
        return str(torch.device(device))
    except (RuntimeError, TypeError) as error:
        raise ClcpError(
            f"device={device!r} is not a device. Use 'auto', 'cpu', 'cuda', 'cuda:0' or 'mps'."
        ) from error


def choose(device: str) -> torch.device:
    """The device for this worker. Without an index, workers take the GPUs in turn."""
    lost = [kind for kind in ("cuda", "mps") if getattr(torch, kind)._is_in_bad_fork()]
    if device.partition(":")[0] in lost:
        raise ClcpError(
            f"device={device!r} cannot be used in a process that was forked after its parent had "
            f"used it. {USE_SPAWN}, or use device='cpu'."
        )
    if device == "cpu" or (device == "auto" and lost):
        return torch.device("cpu")
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if device == "auto":
        device = "cuda" if gpus else "mps" if torch.backends.mps.is_available() else "cpu"
    chosen = torch.device(device)
    absent = (chosen.type == "cuda" and (chosen.index or 0) >= gpus) or (
        chosen.type == "mps" and not torch.backends.mps.is_available()
    )
    if absent:
        raise ClcpError(
            f"device={device!r} is not available to torch {torch.__version__} here, which sees "
            f"{gpus} CUDA device(s). Use device='auto' or 'cpu'."
        )
    if chosen.type == "cuda" and chosen.index is None:
        return torch.device("cuda", _worker_rank() % gpus if gpus > 1 else 0)
    return chosen


def turn(device: torch.device) -> AbstractContextManager[Any]:
    """Hold it for all work on the device. MPS can end the process if two threads use it at once."""
    return _mps() if device.type == "mps" else nullcontext()


def layout(device: torch.device, *, built_in: bool) -> torch.memory_format:
    """Channels last is much faster for convolutions.

    But it breaks `view` in users' modules, and the backward pass of batch norm on MPS.
    """
    fast = built_in and device.type in ("cpu", "cuda")
    return torch.channels_last if fast else torch.contiguous_format


def _worker_rank() -> int:
    """The place of this Dask worker among those of its machine, or else of this thread."""
    if (worker := this_worker()) is not None:
        return _rank_on_host(worker.address)
    if not hasattr(_thread, "rank"):
        _thread.rank = next(_threads_seen)
    return _thread.rank


@functools.cache
def _rank_on_host(address: str) -> int:
    from distributed import get_client
    from distributed.comm import get_address_host

    host = get_address_host(address)
    workers = {address, *get_client().nthreads()}
    return sorted(other for other in workers if get_address_host(other) == host).index(address)


def is_out_of_memory(error: BaseException) -> bool:
    has_type = isinstance(error, MemoryError | torch.cuda.OutOfMemoryError)
    return has_type or _OUT_OF_MEMORY.search(str(error)) is not None
