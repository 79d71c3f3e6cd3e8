"""The values of many GRIB fields, as a lazy array."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

import dask.array
import numpy as np
from dask.base import tokenize

from clcp_xr.io.readers.grib.index import Index
from clcp_xr.io.readers.grib.layout import Cells, Layout
from clcp_xr.io.readers.grib.messages import Field, Octets, damaged, octets_at, split
from clcp_xr.io.readers.grib.threads import in_pieces
from clcp_xr.io.readers.grib.unpacking import unpack
from clcp_xr.io.sources.paths import Source

# Blocks are small, so that one more day does not decode many others.
_BLOCK_VALUES = 8 * 2**20
_BLOCK_FIELDS = 1024
# Threads gain nothing on fields with fewer values to unpack: they wait for Python's lock.
_THREAD_VALUES = 2**17


def lazy_values(
    index: Index,
    places: np.ndarray,
    dims: list[str],
    layout: Layout,
    floor: float | None,
    *,
    by_rows: bool,
) -> dask.array.Array:
    """The fields at these places. Values below `floor` are flags, and become NaN.

    Whether their packing can be read `by_rows` only guides how the work is divided.
    """
    grid, cells = layout.kept_shape, layout.cells()
    unpacked = cells.stop - cells.start if by_rows else cells.size
    # Members share a block as far as memory allows, and days as far as the work does.
    members = min(_room(math.prod(grid)), places.shape[1]) if "number" in dims else 1
    days = max(1, _room(unpacked) // members)
    # One step to a block: the steps outside a window are never decoded.
    chunks = dask.array.core.normalize_chunks(
        tuple({"time": days, "number": members}.get(dim, 1) for dim in dims), places.shape
    )
    # Given the bytes themselves, Dask would spell them out as text, several times their size.
    digest = hashlib.sha256(places.reshape(-1).view(np.uint8).data).hexdigest()
    name = f"grib-{tokenize(digest, places.shape, repr(index.sources), layout.kept)}"
    in_threads = not by_rows or unpacked >= _THREAD_VALUES
    graph = {}
    blocks = np.ndindex(*map(len, chunks))
    for block, where in zip(blocks, dask.array.core.slices_from_chunks(chunks), strict=True):
        files = np.unique(places[where]["file"]).tolist()
        sources = {file: index.sources[file] for file in files if file >= 0}
        task = _Block(sources, places[where], layout, floor, in_threads)
        graph[(name, *block, *[0] * len(grid))] = (task,)
    return dask.array.Array(graph, name, (*chunks, *((size,) for size in grid)), np.float32)


def _room(values: int) -> int:
    return max(1, min(_BLOCK_FIELDS, _BLOCK_VALUES // values))


@dataclass(eq=False, repr=False)
class _Block:
    """A task that decodes some fields. It carries their places only, not the whole index."""

    sources: Mapping[int, Source]
    places: np.ndarray
    layout: Layout
    floor: float | None
    in_threads: bool

    def __call__(self) -> np.ndarray:
        shape, files = self.layout.kept_shape, self.places["file"].ravel()
        block = np.empty((len(files), math.prod(shape)), np.float32)
        block[files < 0] = np.nan
        fill, slots = partial(self._fill, block, self.layout.cells()), np.flatnonzero(files >= 0)
        if self.in_threads:
            in_pieces(fill, slots, math.ceil(_THREAD_VALUES / max(self.layout.size, 2**13)))
        else:
            fill(slots)
        if self.floor is not None:
            block[block < self.floor] = np.nan
        return block.reshape(*self.places.shape, *shape)

    def _fill(self, block: np.ndarray, cells: Cells, slots: np.ndarray) -> None:
        import eccodes

        places = self.places.ravel()[slots]
        for file in np.unique(places["file"]).tolist():
            source, here = self.sources[file], places["file"] == file
            with source.open_unchanged() as stream:
                for slot, (_, offset, length, part) in zip(
                    slots[here].tolist(), places[here].tolist(), strict=True
                ):
                    try:
                        unpack(_part(octets_at(stream, offset, length), part), cells, block[slot])
                    except (eccodes.CodesInternalError, ValueError, LookupError) as error:
                        raise damaged(source, offset) from error


def read_field(source: Source, place: np.void) -> Field:
    """All of it, in memory."""
    _, offset, length, part = place.item()
    with source.open_unchanged() as stream:
        return _part(octets_at(stream, offset, length)[:], part)


def _part(message: Octets, part: int) -> Field:
    return next(islice(split(message), part, None))
