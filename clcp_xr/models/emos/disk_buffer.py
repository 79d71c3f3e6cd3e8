"""Training data, read once in the order it is stored and read back cell by cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.prepare.cases import Cases

MEMORY_BYTES = 32 * 2**20
"""More than this goes to a temporary file."""
BATCH_BYTES = 16 * 2**20

Block = tuple[slice, ...]


class DiskBuffer:
    """An array of (row, variable, sample), where a row is one cell at one lead.

    It arrives in blocks that cover some samples of some *region* of rows.
    """

    def __init__(self, file: IO[bytes], shape: tuple[int, ...]) -> None:
        *self._rows_shape, self._variables, self.samples = shape
        self._file = file
        self._region_of = np.empty(self._rows_shape, np.intp)
        self._place_in_region = np.empty(self._rows_shape, np.intp)
        self._regions: dict[tuple[int, ...], int] = {}
        self._pieces: dict[int, list[tuple[slice, int]]] = defaultdict(list)

    def write(self, block: Block, values: np.ndarray) -> None:
        rows, samples = block[:-2], block[-1]
        corner = tuple(part.start for part in rows)
        if corner not in self._regions:
            self._region_of[rows] = self._regions[corner] = len(self._regions)
            shape = values.shape[:-2]
            self._place_in_region[rows] = np.arange(prod(shape)).reshape(shape)
        self._pieces[self._regions[corner]].append((samples, self._file.tell()))
        try:
            self._file.write(np.ascontiguousarray(values, np.float64).data)
            self._file.flush()
        except OSError as error:
            raise ClcpError(
                f"EMOS could not keep its training data in {gettempdir()} ({error}). Set TMPDIR "
                "to a folder with more room, or fit on fewer days."
            ) from error

    def read(self, rows: np.ndarray) -> np.ndarray:
        regions, places = self._region_of.ravel()[rows], self._place_in_region.ravel()[rows]
        values = np.empty((rows.size, self._variables, self.samples))
        breaks = np.flatnonzero((np.diff(regions) != 0) | (np.diff(places) != 1)) + 1
        for first, last in zip([0, *breaks], [*breaks, rows.size], strict=True):
            for samples, offset in self._pieces[regions[first]]:
                target = values[first:last, :, samples]
                self._file.seek(offset + int(places[first]) * target[0].nbytes)
                target[...] = np.frombuffer(self._file.read(target.nbytes)).reshape(target.shape)
        return values


@contextmanager
def buffered(
    arrays: Sequence[xr.DataArray], cases: Cases, report: Callable[[int, int], None]
) -> Iterator[DiskBuffer]:
    """Buffer `arrays` as the variables. The first has every dimension; the others may lack some."""
    layout = cases.layout
    dims = (*layout.outer[1:], *layout.field, "_variable", layout.sample)
    gathered = blocks.gathered_together(
        {str(i): a for i, a in enumerate(arrays)}, layout.sample, []
    )
    variables = [array.variable for array in gathered.values()]
    stacked = xr.apply_ufunc(
        _stack,
        *variables,
        output_core_dims=[["_variable"]],
        output_dtypes=[np.float64],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"_variable": len(arrays)}},
    ).transpose(*dims)
    with SpooledTemporaryFile(MEMORY_BYTES) as file:
        buffer = DiskBuffer(file, stacked.shape)
        for block, values in _computed_blocks(stacked, report):
            buffer.write(block, values)
        yield buffer


def _stack(*arrays: np.ndarray) -> np.ndarray:
    finite = [np.where(np.isfinite(array), array, np.nan) for array in arrays]
    return np.stack(np.broadcast_arrays(*finite), axis=-1, dtype=np.float64)


def _computed_blocks(
    stacked: xr.Variable, report: Callable[[int, int], None]
) -> Iterator[tuple[Block, np.ndarray]]:
    if stacked.chunks is None:
        yield tuple(slice(0, size) for size in stacked.shape), stacked.values
        return
    import dask
    from dask.array.core import slices_from_chunks

    places, delayed = slices_from_chunks(stacked.chunks), stacked.data.to_delayed().ravel()
    count = max(1, BATCH_BYTES // (8 * prod(map(max, stacked.chunks))))
    for first in range(0, len(places), count):
        batch = slice(first, first + count)
        yield from zip(places[batch], dask.compute(*delayed[batch]), strict=True)
        report(min(batch.stop, len(places)), len(places))
