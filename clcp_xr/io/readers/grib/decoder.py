"""Decoding the values of GRIB fields: of one now, or of many lazily."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize

from clcp_xr.io.readers.grib.grid import Layout
from clcp_xr.io.readers.grib.index import Index
from clcp_xr.io.readers.grib.messages import NO_BITMAP, Field, damaged, opened, split
from clcp_xr.io.sources.paths import Source

# Blocks are small, so that one more day does not decode many others.
_BLOCK_BYTES = 32 * 2**20
_BLOCK_FIELDS = 1024


def values_of(field: Field) -> np.ndarray:
    """A field's values in their stored order, with NaN where the bitmap has none."""
    plain = _simply_packed(field.sections) if field.sections else None
    return values_by_eccodes(field) if plain is None else plain


def values_by_eccodes(field: Field) -> np.ndarray:
    import eccodes

    missing = float(np.finfo(np.float32).max)
    with opened(field.alone()) as handle:
        eccodes.codes_set(handle, "missingValue", missing)
        values = eccodes.codes_get_values(handle)
    values[values == missing] = np.nan
    return values


def _simply_packed(sections: dict[int, bytes]) -> np.ndarray | None:
    """Unpack template 5.0 in whole bytes, or return None to leave the field to ecCodes.

    It spares building an ecCodes handle. `recipes.benchmarks.grib_unpacking` measures the gain.
    """
    packing = sections[5]
    if packing[9:11] != b"\0\0" or sections[6][5] != NO_BITMAP or len(packing) < 21:
        return None
    count, (width, odd_bits) = int.from_bytes(packing[5:9]), divmod(packing[19], 8)
    has_decimal_scale = packing[17:19] != b"\0\0"
    if has_decimal_scale or odd_bits or not 0 < width <= 4 or len(sections[7]) < 5 + count * width:
        return None
    # Each value is the low octets of a four-octet word that overlaps the one before.
    words = np.ndarray((count,), ">u4", sections[7], 1 + width, (width,))
    values = (words & np.uint32(256**width - 1)).astype(np.float64)
    reference = float(np.frombuffer(packing, ">f4", 1, 11)[0])
    # GRIB stores a sign and a magnitude, not two's complement.
    exponent = (int.from_bytes(packing[15:17]) & 0x7FFF) * (-1 if packing[15] & 0x80 else 1)
    values *= math.ldexp(1.0, exponent)
    values += reference
    return values


def lazy_values(
    index: Index, places: np.ndarray, dims: list[str], layout: Layout, floor: float | None
) -> dask.array.Array:
    """The fields at these places. Values below `floor` are flags, and become NaN."""
    grid = layout.shape
    room = max(1, min(_BLOCK_FIELDS, _BLOCK_BYTES // (4 * int(np.prod(grid)))))
    members = min(room, places.shape[1]) if "number" in dims else 1
    # One step to a block: the steps outside a window are never decoded.
    chunks = dask.array.core.normalize_chunks(
        tuple({"time": room // members, "number": members}.get(dim, 1) for dim in dims),
        places.shape,
    )
    # Given the bytes themselves, Dask would spell them out as text, several times their size.
    digest = hashlib.sha256(places.reshape(-1).view(np.uint8).data).hexdigest()
    name = f"grib-{tokenize(digest, places.shape, repr(index.sources))}"
    graph = {}
    blocks = np.ndindex(*map(len, chunks))
    for block, where in zip(blocks, dask.array.core.slices_from_chunks(chunks), strict=True):
        files = np.unique(places[where]["file"]).tolist()
        sources = {file: index.sources[file] for file in files if file >= 0}
        graph[(name, *block, *[0] * len(grid))] = (_Block(sources, places[where], layout, floor),)
    return dask.array.Array(graph, name, (*chunks, *((size,) for size in grid)), np.float32)


class _Block:
    """A task that decodes some fields. It carries their places only, not the whole index."""

    def __init__(
        self, sources: Mapping[int, Source], places: np.ndarray, layout: Layout, floor: float | None
    ) -> None:
        self.sources, self.places, self.layout, self.floor = sources, places, layout, floor

    def __call__(self) -> np.ndarray:
        import eccodes

        places = self.places.ravel()
        block = np.full((len(places), math.prod(self.layout.shape)), np.nan, np.float32)
        for file, source in self.sources.items():
            with source.open_unchanged() as stream:
                for slot in np.flatnonzero(places["file"] == file):
                    try:
                        block[slot] = values_of(_field_at(stream, places[slot])).reshape(
                            block.shape[1]
                        )
                    except (eccodes.CodesInternalError, ValueError) as error:
                        raise damaged(source, places[slot]["offset"]) from error
        if self.floor is not None:
            block[block < self.floor] = np.nan
        return self.layout.arranged(block).reshape(*self.places.shape, *self.layout.shape)


def read_field(source: Source, place: np.void) -> Field:
    with source.open_unchanged() as stream:
        return _field_at(stream, place)


def _field_at(stream: Any, place: np.void) -> Field:
    _, offset, length, part = place.item()
    stream.seek(offset)
    return next(islice(split(stream.read(length)), part, None))
