"""Training data, read once in the order it is stored and read back cell by cell."""

from __future__ import annotations

from collections import defaultdict
from math import prod
from tempfile import SpooledTemporaryFile, gettempdir

import numpy as np

from clcp_xr.errors import ClcpError

MEMORY_BYTES = 32 * 2**20
"""More than this goes to a temporary file."""

Block = tuple[slice, ...]
"""Along the lead, each dimension of the field, and the samples."""


class DiskBuffer:
    """An array of (row, variable, sample), where a row is one cell at one lead.

    It arrives in blocks that cover some samples of some *region* of rows.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        *self._rows_shape, self.variables, self.samples = shape
        self._file = SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
        self._region_of = np.empty(self._rows_shape, np.intp)
        self._place_in_region = np.empty(self._rows_shape, np.intp)
        self._regions: dict[tuple[int, ...], int] = {}
        self._pieces: dict[int, list[tuple[slice, int]]] = defaultdict(list)

    def write(self, block: Block, values: np.ndarray) -> None:
        rows, samples = block[:-1], block[-1]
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
        values = np.empty((rows.size, self.variables, self.samples))
        breaks = np.flatnonzero((np.diff(regions) != 0) | (np.diff(places) != 1)) + 1
        for first, last in zip([0, *breaks], [*breaks, rows.size], strict=True):
            for samples, offset in self._pieces[regions[first]]:
                target = values[first:last, :, samples]
                self._file.seek(offset + int(places[first]) * target[0].nbytes)
                target[...] = np.frombuffer(self._file.read(target.nbytes)).reshape(target.shape)
        return values

    def close(self) -> None:
        self._file.close()
