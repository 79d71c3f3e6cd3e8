"""Cutting a Dask graph into parts that are computed in turn, with no task computed twice."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dask.core import get_deps, quote, toposort
from dask.local import get_sync
from dask.typing import Key

from clcp_xr.execution.worker_jobs import heap_kept

Graph = Mapping[Any, Any]


def in_batches(
    graph: Graph, keys: Sequence[Key], size: int, get: Callable[..., Sequence[Any]]
) -> Generator[list[Any], None, None]:
    """What `get` gives for the keys, `size` at a time: values, or futures.

    The result of a task that a later batch needs is kept until then.
    """
    needs, needed_by = get_deps(graph)
    kept: dict[Key, Any] = {}
    for first in range(0, len(keys), size):
        batch = list(keys[first : first + size])
        tasks, unvisited = {}, list(batch)
        while unvisited:
            if (key := unvisited.pop()) not in tasks:
                tasks[key] = kept[key] if key in kept else graph[key]
                for need in () if key in kept else needs[key]:
                    needed_by[need].discard(key)
                    unvisited.append(need)
        shared = [key for key in tasks if needed_by[key] and key not in kept]
        kept = {key: value for key, value in kept.items() if needed_by[key]}
        found = list(get(tasks, [*batch, *shared]))
        kept |= {key: quote(found.pop()) for key in reversed(shared)}
        yield found


def fused(graph: Graph, keys: Sequence[Key]) -> Graph:
    """The graph with all that serves one key alone in a single task.

    That spares the scheduler most tasks, and the workers most transfers.
    """
    needs, needed_by = get_deps(graph)
    result = {}
    serves: dict[Key, Any] = {key: key for key in keys}
    parts: dict[Key, dict[Key, Any]] = {key: {} for key in keys}
    for key in reversed(toposort(graph, needs)):
        users = {serves.get(user) for user in needed_by[key]} or {serves.get(key)}
        if len(users) > 1 or None in users:
            result[key] = graph[key]
        else:
            serves[key] = users.pop()
            parts[serves[key]][key] = graph[key]
    for key, part in parts.items():
        inputs = list({need for own in part for need in needs[own]} - set(part))
        result[key] = (_Part(part, key, inputs), *inputs)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class _Part:
    graph: Graph
    key: Any
    inputs: Sequence[Key]

    def __call__(self, *values: Any) -> Any:
        given = dict(zip(self.inputs, map(quote, values), strict=True))
        with heap_kept():
            return get_sync({**self.graph, **given}, self.key)

    def __dask_tokenize__(self) -> Any:
        return self.key  # or else Dask would hash every task in it
