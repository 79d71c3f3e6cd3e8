"""Indexed GRIB fields as lazy arrays, one for each grid."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from itertools import islice
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize

from clcp_xr.errors import ClcpError
from clcp_xr.io.reading.grib.index import NO_NUMBER, PLACE, Index
from clcp_xr.io.reading.grib.messages import Field, damaged, split, values_of
from clcp_xr.io.reading.grib.selection import one_interval_per_end, one_variable
from clcp_xr.io.reading.joining import PRESENT
from clcp_xr.io.sources.finding import Source
from clcp_xr.prepare.windows.intervals import with_length

# Blocks are small, so that one more day does not decode many others.
_BLOCK_BYTES = 32 * 2**20
_BLOCK_FIELDS = 1024
_FINAL_ERA5, _PRELIMINARY_ERA5 = "0001", "0005"


def stack(index: Index, *, by_valid_time: bool) -> list[tuple[xr.DataArray, str]]:
    """Each grid's fields along `time`, `number` and `step`, or valid `time`, and its first file."""
    rows = one_variable(index)
    grids = np.array([kind.md5GridSection for kind in index.kinds])
    names, grid_of_kind = np.unique(grids, return_inverse=True)
    groups = (_kept(rows, (grid_of_kind == grid)[rows["kind"]]) for grid in range(len(names)))
    return [
        (_stack_grid(index, group, by_valid_time), index.sources[group["place"]["file"][0]].name)
        for group in groups
        if len(group)
    ]


def _kept(rows: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return rows if keep.all() else rows[keep]


def _stack_grid(index: Index, rows: np.ndarray, by_valid_time: bool) -> xr.DataArray:
    along = "time" if by_valid_time else "step"
    rows = _kept(rows, one_interval_per_end(rows, _labels(index, rows, by_valid_time)[along]))
    axes, slots = {}, np.zeros(len(rows), np.int64)
    for dim, labels in _labels(index, rows, by_valid_time).items():
        axes[dim] = np.unique(labels)
        positions = np.searchsorted(axes[dim], labels)
        slots *= len(axes[dim])
        slots += positions
        if dim == along:
            minutes = np.zeros(len(axes[dim]), np.int64)
            minutes[positions] = rows["end"] - rows["start"]
    places = _places(index, rows, slots, tuple(map(len, axes.values())))

    sample = rows["place"][rows["end"].argmax()]
    template, zigzag = _describe(index.sources[sample["file"]], sample)
    values = _lazy_values(index, places, list(axes), template.shape, zigzag)
    array = xr.DataArray(
        values, template.coords, (*axes, *template.dims), template.name, template.attrs
    )
    axes["time"] = axes["time"].astype("M8[m]").astype("M8[ns]")
    if "step" in axes:
        axes["step"] = axes["step"].astype("m8[m]").astype("m8[ns]")
    if "number" in axes:
        axes["number"] = axes["number"].astype(np.int64)
    coords: dict[str, Any] = {**axes, PRESENT: (tuple(axes), places["file"] >= 0)}
    array = array.assign_coords(coords)
    if minutes.any():
        array = with_length(array, along, 60 * minutes)
    level = index.kinds[rows["kind"][0]].typeOfLevel
    return array.squeeze(level) if array.sizes[level] == 1 else array


def _labels(index: Index, rows: np.ndarray, by_valid_time: bool) -> dict[str, np.ndarray]:
    labels = {"time": rows["time"] + rows["end"] if by_valid_time else rows["time"]}
    if rows["number"][0] != NO_NUMBER:
        labels["number"] = rows["number"]
    if not by_valid_time:
        labels["step"] = rows["end"]
    levels = np.array([kind.level for kind in index.kinds])
    return {**labels, index.kinds[rows["kind"][0]].typeOfLevel: levels[rows["kind"]]}


def _places(
    index: Index, rows: np.ndarray, slots: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Where each slot's field lies. Fields that share a slot must be equal."""
    places = np.zeros(shape, PLACE)
    places["file"] = -1
    places.reshape(-1)[slots] = rows["place"]
    if np.count_nonzero(places["file"] >= 0) == len(rows):
        return places
    versions = np.array([kind.experimentVersionNumber for kind in index.kinds])
    order = np.lexsort(((versions == _PRELIMINARY_ERA5)[rows["kind"]], slots))
    repeats = np.flatnonzero(np.diff(slots[order]) == 0) + 1
    for repeat in repeats:
        both = rows[order[repeat - 1 : repeat + 1]]
        if list(versions[both["kind"]]) != [_FINAL_ERA5, _PRELIMINARY_ERA5]:
            _require_equal(index, both)
    order = np.delete(order, repeats)
    places.reshape(-1)[slots[order]] = rows["place"][order]
    return places


def _require_equal(index: Index, both: np.ndarray) -> None:
    sources = [index.sources[file] for file in both["place"]["file"]]
    first, second = map(_read_field, sources, both["place"])
    if first == second or np.array_equal(values_of(first), values_of(second), equal_nan=True):
        return
    row = both[0]
    member = "" if row["number"] == NO_NUMBER else f", member {row['number']}"
    raise ClcpError(
        f"{sources[0].name} and {sources[1].name} hold different values of "
        f"{index.kinds[row['kind']].name!r} for {np.datetime64(int(row['time']), 'm')}, step "
        f"{row['end'] / 60:g} h{member}. Leave one out, or choose with grib_keys."
    )


def _describe(source: Source, place: np.void) -> tuple[xr.DataArray, bool]:
    """One field as cfgrib describes it, and whether every other row runs backwards."""
    import eccodes
    from cfgrib import Message

    message = Message(eccodes.codes_new_from_message(_read_field(source, place).alone()))
    if message["gridType"] == "sh" or message.get("jPointsAreConsecutive", 0):
        raise ClcpError(
            f"{source.name} holds spherical harmonics or column-by-column fields, which are not "
            "read. Retrieve it on a regular latitude-longitude grid."
        )
    fieldset: Any = [message]
    (array,) = xr.open_dataset(fieldset, engine="cfgrib", decode_timedelta=True).data_vars.values()
    array = array.drop_vars([name for name in array.coords if not array[name].dims])
    if array.dims == ("latitude", "longitude"):
        # cfgrib's axes are sorted, which is not the order of the values in every scanning mode.
        for axis, dim in enumerate(array.dims):
            points = np.reshape(message[f"{dim}s"], array.shape).take(0, axis=1 - axis)
            array = array.assign_coords({dim: (dim, points, array[dim].attrs)})
    return array, array.ndim == 2 and bool(message.get("alternativeRowScanning", 0))


def _lazy_values(
    index: Index, places: np.ndarray, dims: list[str], grid: tuple[int, ...], zigzag: bool
) -> dask.array.Array:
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
        graph[(name, *block, *[0] * len(grid))] = (_Block(sources, places[where], grid, zigzag),)
    return dask.array.Array(graph, name, (*chunks, *((size,) for size in grid)), np.float32)


class _Block:
    """A task that decodes some fields. It carries their places only, not the whole index."""

    def __init__(
        self, sources: Mapping[int, Source], places: np.ndarray, grid: tuple[int, ...], zigzag: bool
    ) -> None:
        self.sources, self.places, self.grid, self.zigzag = sources, places, grid, zigzag

    def __call__(self) -> np.ndarray:
        import eccodes

        places = self.places.ravel()
        block = np.full((len(places), *self.grid), np.nan, np.float32)
        for file, source in self.sources.items():
            with source.open_unchanged() as stream:
                for slot in np.flatnonzero(places["file"] == file):
                    try:
                        block[slot] = values_of(_field_at(stream, places[slot])).reshape(self.grid)
                    except (eccodes.CodesInternalError, ValueError) as error:
                        raise damaged(source, places[slot]["offset"]) from error
        if self.zigzag:
            block[:, 1::2] = block[:, 1::2, ::-1].copy()
        return block.reshape(*self.places.shape, *self.grid)


def _read_field(source: Source, place: np.void) -> Field:
    with source.open_unchanged() as stream:
        return _field_at(stream, place)


def _field_at(stream: Any, place: np.void) -> Field:
    _, offset, length, part = place.item()
    stream.seek(offset)
    return next(islice(split(stream.read(length)), part, None))
