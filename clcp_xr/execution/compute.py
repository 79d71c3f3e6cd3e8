"""Computing lazy results with progress, under whichever scheduler is in force."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from clcp_xr.errors import ClcpError
from clcp_xr.execution.cluster import cluster_client
from clcp_xr.execution.progress import progress_of


def compute(*lazy: Any, label: str, show: bool | None = None) -> tuple[Any, ...]:
    """Compute lazy objects together, so that what they share is read once."""
    if all(getattr(item, "__dask_graph__", lambda: None)() is None for item in lazy):
        return lazy
    import dask

    with progress_of(label, show=show) as report, damage_explained():
        client = cluster_client()
        if client is not None:
            return _compute_on_cluster(client, lazy, report)
        with _task_counter(report):
            return tuple(dask.compute(*lazy))


@contextmanager
def damage_explained() -> Iterator[None]:
    """Codecs and the NetCDF library report a damaged chunk as a bare RuntimeError."""
    try:
        yield
    except (RuntimeError, zlib.error) as error:
        if not isinstance(error, zlib.error) and not re.search("decompress|NetCDF:", str(error)):
            raise
        raise ClcpError(
            f"A chunk could not be read or written ({error}). Check that the disk has space; if "
            "it has, the input is damaged or still being written, so copy or ingest it again."
        ) from error


def _compute_on_cluster(
    client: Any, lazy: tuple[Any, ...], report: Callable[[int, int], None]
) -> tuple[Any, ...]:
    import dask
    from distributed import as_completed, futures_of

    held = client.persist(list(lazy)) if all(map(dask.is_dask_collection, lazy)) else lazy
    futures = futures_of(held)
    for done, _ in enumerate(as_completed(futures, client.loop, raise_errors=False), start=1):
        report(done, len(futures))
    return tuple(dask.compute(*held))


def _task_counter(report: Callable[[int, int], None]) -> Any:
    from dask.callbacks import Callback

    def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        report(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))

    return Callback(posttask=count)
