"""Reading the training data once: workers arrange and survey blocks, and the caller keeps them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.execution import blocks, stream
from clcp_xr.models.emos.disk_buffer import Block, DiskBuffer
from clcp_xr.models.emos.training_checks import Survey
from clcp_xr.models.field_blocks import with_axes
from clcp_xr.prepare.cases import Cases


def read_into(
    buffer: DiskBuffer,
    arrays: Sequence[xr.DataArray],
    cases: Cases,
    report: Callable[[int, int], None],
) -> Survey:
    """Buffer `arrays` as the variables. The first has every dimension; the others may lack some."""
    layout = cases.layout
    axes = (layout.lead, *layout.field, layout.sample)
    named = {str(i): array for i, array in enumerate(arrays)}
    gathered = blocks.gathered_together(named, layout.sample, []).values()
    bare = [with_axes(array, axes) for array in gathered]
    survey = Survey.empty(bare[0].shape, cases.units)
    for block, (values, own) in _blocks(partial(_surveyed, cases.units), bare, report):
        buffer.write(block, values)
        survey.add(block, own)
    return survey


def _surveyed(units: str | None, *arrays: np.ndarray) -> tuple[np.ndarray, Survey]:
    """One block, as (lead, *field, variable, sample)."""
    *rows, samples = arrays[0].shape
    values = np.empty((*rows, len(arrays), samples))
    for index, array in enumerate(arrays):
        values[..., index, :] = np.where(np.isfinite(array), array, np.nan)
    return values, Survey.of(values, units)


def _blocks(
    kernel: Callable[..., Any], arrays: Sequence[Any], report: Callable[[int, int], None]
) -> Iterator[tuple[Block, Any]]:
    if isinstance(arrays[0], np.ndarray):
        yield tuple(slice(0, size) for size in arrays[0].shape), kernel(*arrays)
        return
    import dask.array

    lazy = dask.array.map_blocks(kernel, *arrays, chunks=arrays[0].chunks, meta=arrays[0]._meta)
    edges = [np.cumsum([0, *sizes]).tolist() for sizes in lazy.chunks]
    computed = stream.computed_blocks(lazy, 8 * len(arrays) * prod(lazy.chunksize))
    for done, (index, result) in enumerate(computed, start=1):
        yield tuple(slice(*own[i : i + 2]) for own, i in zip(edges, index, strict=True)), result
        report(done, lazy.npartitions)
