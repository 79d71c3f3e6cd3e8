"""Millions of rows of text, made with no Python loop over them.

A row is a run of pieces, each an array that broadcasts to the shape of the whole. Pieces of
objects are ready bytes, and the others are numbers. What many rows share is worded only once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
import xarray as xr

from clcp_xr.io.writers.exported import numbers, plain

_ROWS_AT_ONCE = 2**14


class Dialect(NamedTuple):
    value: Callable[[Any], bytes]
    """Words one of Python's numbers, texts or None."""

    def piece(self, variable: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
        values = numbers(variable.set_dims(list(sizes)).transpose(*sizes).values)
        if "flag_values" in variable.attrs and (codes := flag_codes(values)) is not None:
            words = [*range(int(codes.max()) + 1), None]
            return np.array([self.value(word) for word in words], object)[codes, ...]
        if values.dtype.kind in "iuf" and values.size > 1:
            return values
        return np.asarray(np.frompyfunc(self.value, 1, 1)(plain(values)), object)

    def rows(self, pieces: Sequence[np.ndarray | bytes], shape: tuple[int, ...]) -> Iterator[bytes]:
        shape = shape or (1,)
        arrays = [np.array(p, object) if isinstance(p, bytes) else p for p in pieces]
        arrays = [a.reshape((1,) * (len(shape) - a.ndim) + a.shape) for a in arrays]
        for block in _blocks(shape):
            own = np.broadcast_to(0, shape)[block].shape
            parts: list[np.ndarray] = []
            for array in arrays:
                at = [
                    cut if n > 1 else slice(None) for cut, n in zip(block, array.shape, strict=True)
                ]
                part = self._worded(array[tuple(at)])
                if parts and np.broadcast(parts[-1], part).size * 4 < math.prod(own):
                    part = parts.pop() + part
                parts.append(part)
            cells = np.empty((*own, len(parts)), object)
            for position, part in enumerate(parts):
                cells[..., position] = part
            yield b"".join(cells.ravel().tolist())

    def _worded(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == object:
            return values
        flat = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).ravel()
        text = orjson.dumps(flat, option=orjson.OPT_SERIALIZE_NUMPY)
        words = np.fromiter(text[1:-1].split(b","), object, flat.size)
        if not np.isfinite(flat).all():
            words[np.isnan(flat)] = self.value(None)
            words[flat == np.inf], words[flat == -np.inf] = self.value(np.inf), self.value(-np.inf)
        return words.reshape(values.shape)


def flag_codes(values: np.ndarray) -> np.ndarray | None:
    """As small integers, with −1 for unknown. None if they are flags no more, as after a mean."""
    filled = np.where(np.isnan(values), -1, values)
    codes = filled.clip(-1, 127).astype(np.int8)
    return np.asarray(codes) if (codes == filled).all() else None


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    axis = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= _ROWS_AT_ONCE)
    step = _ROWS_AT_ONCE // math.prod(shape[axis + 1 :])
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            whole = [slice(None)] * (len(shape) - axis - 1)
            yield (*(slice(at, at + 1) for at in outer), slice(start, start + step), *whole)
