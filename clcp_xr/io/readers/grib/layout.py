"""Which of a GRIB field's stored values each cell of an array takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Cells(NamedTuple):
    """Of a field's `size` stored values, those from `start` to `stop`, and of those `picked`."""

    size: int
    start: int
    stop: int
    picked: np.ndarray | slice

    @classmethod
    def all_of(cls, size: int) -> Cells:
        return cls(size, 0, size, slice(None))


class Layout(NamedTuple):
    """How stored values become an array of `shape`, whose rows all run the same way."""

    shape: tuple[int, ...]
    rows: int = 1
    by_column: bool = False
    alternating: bool = False
    kept: tuple[np.ndarray, ...] = ()  # the positions along each dimension, unless all are

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def kept_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.kept)) or self.shape

    def cells(self) -> Cells:
        if not (self.kept or self.by_column or self.alternating):
            return Cells.all_of(self.size)
        columns = self.size // self.rows
        kept = self.kept or tuple(map(np.arange, self.shape))
        row, column = np.ix_(*kept) if len(kept) == 2 else np.divmod(kept[0], columns)
        line, along, length = (column, row, self.rows) if self.by_column else (row, column, columns)
        if self.alternating:
            along = np.where(line % 2, length - 1 - along, along)
        stored = (line * length + along).ravel()
        start = int(stored.min())
        return Cells(self.size, start, int(stored.max()) + 1, stored - start)
