"""How many threads torch may use, in Dask's tasks and after a fork."""

from __future__ import annotations

import functools
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field

import torch

from clcp_xr.execution import fork
from clcp_xr.execution.cluster import this_worker

_PROCESS = uuid.uuid4().hex
_workers_own = functools.cache(torch.get_num_threads)


@dataclass(frozen=True)
class Share:
    """Divides torch's threads among so many Dask tasks, so that all together fit the cores."""

    tasks: int
    callers_threads: int = field(default_factory=torch.get_num_threads)
    callers_process: str = field(default_factory=lambda: _PROCESS)

    def taken(self) -> AbstractContextManager[None]:
        if _on_main_thread():
            return nullcontext()
        own = self.callers_threads if self.callers_process == _PROCESS else _workers_own()
        worker = this_worker()
        cores = own if worker is None else min(own, worker.state.nthreads)
        return limited(max(1, cores // self.tasks), afterwards=own)


@contextmanager
def limited(count: int, *, afterwards: int | None = None) -> Iterator[None]:
    """For this thread. Any that starts meanwhile takes the number too, hence `afterwards`."""
    before = torch.get_num_threads()
    if count != before:
        torch.set_num_threads(count)
    try:
        yield
    finally:
        if count != (afterwards or before):
            torch.set_num_threads(afterwards or before)


def safe_after_fork() -> AbstractContextManager[None]:
    """In the thread that forked, OpenMP would wait for ever for the helpers that it had."""
    return limited(1) if fork.inherited("torch") and _on_main_thread() else nullcontext()


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
