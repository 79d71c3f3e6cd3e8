"""The one pass over the data: each field is reduced to a few numbers by a NumPy kernel."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.scope import Scope
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.execution import blocks, threads
from clcp_xr.execution.progress import progress_of
from clcp_xr.metadata.space.districts import OUTLINES
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch

Kernel = Callable[[Batch, int, np.ndarray], Mapping[str, np.ndarray]]
"""From a batch, a severity's position and (rows, severities, k) levels to (rows, width) results."""

COLUMN = "_column"
_LEVELS = "_levels"
# Enough cells to spread NumPy's cost per call, and few enough to stay in the processor's cache.
_BATCH_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Reduced:
    """All results side by side in one array, so that the data is read once."""

    table: xr.DataArray
    widths: Mapping[str, int]

    def part(self, name: str, dim: str = COLUMN) -> xr.DataArray:
        return self.table.isel({COLUMN: self._columns(name)}).rename({COLUMN: dim})

    def values(self, name: str) -> np.ndarray:
        """As `part`, without labels."""
        return self.table.values[..., self._columns(name)]

    def _columns(self, name: str) -> slice:
        start = sum(list(self.widths.values())[: list(self.widths).index(name)])
        return slice(start, start + self.widths[name])


def row_dims(cases: Cases, problem: Problem) -> tuple[str, ...]:
    """The dimensions along which there is one loss after another."""
    return (*cases.layout.outer, *problem.scope.kept, *_made_dims(problem))


def _made_dims(problem: Problem) -> dict[str, np.ndarray]:
    """Those of them that the data lacks, with their labels."""
    regions, severities = problem.scope.regions, problem.task.severities
    made = {regions.dim: regions.labels} if regions else {}
    return made | ({SEVERITY: np.array(severities)} if severities else {})


def reduce_fields(
    kernel: Kernel,
    widths: Mapping[str, int],
    operands: Mapping[str, xr.DataArray],
    cases: Cases,
    problem: Problem,
    *,
    levels: xr.Variable | None = None,
    progress: bool | None = False,
) -> Reduced:
    """Run `kernel` over every field; lazily, if any operand is in Dask chunks.

    `levels` spans `row_dims` and `COLUMN`.
    """
    scope, made = problem.scope, _made_dims(problem)
    loop = (*cases.layout.outer, *scope.kept)
    inner = tuple(dim for dim in cases.layout.field if dim not in scope.kept)
    arrays = {name: xr.DataArray(array.variable) for name, array in operands.items()}
    if scope.weights is not None:
        arrays["_weights"] = scope.weights
    if levels is not None:
        arrays[_LEVELS] = xr.DataArray(levels)
    whole = {str(dim) for array in arrays.values() for dim in array.dims} - set(loop)
    arrays = blocks.gathered_together(arrays, cases.layout.sample, sorted(whole))
    arrays = {
        name: array.transpose(*loop, *inner, ..., missing_dims="ignore")
        for name, array in arrays.items()
    }
    if levels is not None:
        arrays[_LEVELS] = arrays[_LEVELS].transpose(*row_dims(cases, problem), COLUMN)
    reducer = _Reducer(
        kernel,
        dict(widths),
        {name: tuple(map(str, array.dims)) for name, array in arrays.items()},
        loop,
        {dim: cases.ds.sizes[dim] for dim in inner},
        _region_cells(cases, scope, inner),
        len(problem.task.severities) or 1,
        (*map(len, made.values()), sum(widths.values())),
    )
    threads.reuse_freed_memory()
    data = [array.data for array in arrays.values()]
    if any(array.chunks is not None for array in arrays.values()):
        table = reducer.lazily(data)
    else:
        with progress_of("Scoring", show=progress) as report:
            table = reducer.in_threads(data, report)
    coords = {
        name: coordinate.variable
        for name, coordinate in cases.ds.coords.items()
        if set(coordinate.dims) <= set(loop) and name != OUTLINES
    }
    for labelling in filter(None, (scope.groups, scope.regions)):
        coords.pop(labelling.dim, None)
    coords |= {dim: xr.Variable(dim, labels) for dim, labels in made.items()}
    return Reduced(xr.DataArray(table, coords, (*row_dims(cases, problem), COLUMN)), widths)


def _region_cells(cases: Cases, scope: Scope, inner: tuple[str, ...]) -> list[np.ndarray] | None:
    if scope.regions is None or scope.region_codes is None:
        return None
    sizes = {dim: cases.ds.sizes[dim] for dim in inner}
    codes = scope.region_codes.variable.set_dims(sizes).transpose(*inner).values.ravel()
    return [np.flatnonzero(codes == code) for code in range(len(scope.regions.labels))]


@dataclass(frozen=True, eq=False)
class _Reducer:
    kernel: Kernel
    widths: dict[str, int]
    dims: dict[str, tuple[str, ...]]
    loop: tuple[str, ...]
    field: dict[str, int]
    regions: list[np.ndarray] | None
    severities: int
    trailing: tuple[int, ...]

    def lazily(self, data: list[Any]) -> Any:
        import dask.array

        new_axes = {f"_new{axis}": size for axis, size in enumerate(self.trailing)}
        indexed = zip(data, (dims or None for dims in self.dims.values()), strict=True)
        return dask.array.blockwise(
            self._block,
            (*self.loop, *new_axes),
            *(item for pair in indexed for item in pair),
            new_axes=new_axes,
            meta=np.empty((0,) * (len(self.loop) + len(new_axes))),
            name=f"reduce-fields-{uuid.uuid4().hex}",
        )

    def _block(self, *data: Any) -> np.ndarray:
        shape, arrays = self._flattened([_unwrapped(block) for block in data])
        results = [self._rows(arrays, rows) for rows in self._batches(shape, arrays)]
        return np.concatenate(results).reshape(*shape, *self.trailing)

    def in_threads(self, data: list[Any], report: Callable[[int, int], None]) -> np.ndarray:
        shape, arrays = self._flattened(data)
        batches, results = list(self._batches(shape, arrays)), []
        for result in threads.mapped(partial(self._rows, arrays), batches):
            results.append(result)
            report(len(results), len(batches))
        return np.concatenate(results).reshape(*shape, *self.trailing)

    def _flattened(self, data: list[Any]) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
        """Each array as (rows, cells, …), as a view wherever its strides allow."""
        blocks = dict(zip(self.dims, map(np.asarray, data), strict=True))
        sizes = {
            dim: size
            for name, block in blocks.items()
            for dim, size in zip(self.dims[name], block.shape, strict=True)
        }
        shape = tuple(sizes[dim] for dim in self.loop)
        arrays = {}
        for name, block in blocks.items():
            field = {} if name == _LEVELS else self.field
            common = (*self.loop, *field)
            own = [sizes[dim] for dim in self.dims[name] if dim not in common]
            block = block[tuple(slice(None) if dim in self.dims[name] else None for dim in common)]
            # The field first, so that weights by latitude are not copied for every sample.
            outer, cells = block.shape[: len(shape)], [prod(field.values())] * (name != _LEVELS)
            block = np.broadcast_to(block, (*outer, *field.values(), *own))
            block = np.broadcast_to(block.reshape(*outer, *cells, *own), (*shape, *cells, *own))
            arrays[name] = block.reshape(prod(shape), *cells, *own)
        return shape, arrays

    def _batches(self, shape: tuple[int, ...], arrays: dict[str, np.ndarray]) -> Iterator[slice]:
        size = max(1, _BATCH_CELLS // max(prod(array.shape[1:]) for array in arrays.values()))
        return (slice(start, start + size) for start in range(0, prod(shape), size))

    def _rows(self, arrays: dict[str, np.ndarray], rows: slice) -> np.ndarray:
        arrays = {name: array[rows] for name, array in arrays.items()}
        levels = arrays.pop(_LEVELS, None)
        if self.regions is None:
            return self._columns(arrays, tuple(self.field.values()), levels)
        results = [
            self._columns(
                {name: array[:, cells] for name, array in arrays.items()},
                cells.shape,
                None if levels is None else levels[:, region],
            )
            for region, cells in enumerate(self.regions)
        ]
        return np.stack(results, axis=1)

    def _columns(
        self, arrays: dict[str, np.ndarray], shape: tuple[int, ...], levels: np.ndarray | None
    ) -> np.ndarray:
        weights = arrays.pop("_weights", None)
        batch = Batch(arrays, weights, shape)
        levels = np.empty((len(batch), 0)) if levels is None else levels
        levels = levels.reshape(len(batch), self.severities, levels.shape[-1])
        results = [self.kernel(batch, position, levels) for position in range(self.severities)]
        columns = [result[name] for result in results for name in self.widths]
        return np.concatenate(columns, axis=1, dtype=np.float64)


def _unwrapped(block: Any) -> Any:
    """Dask nests a block in one list for each reduced dimension; joining them would copy it."""
    while isinstance(block, list):
        (block,) = block
    return block
