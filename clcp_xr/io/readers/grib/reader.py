"""The GRIB reader: indexed messages as lazy fields, one set for each grid."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.grib.decoder import lazy_values, read_field, values_of
from clcp_xr.io.readers.grib.index import NO_NUMBER, PLACE, Index, build_index
from clcp_xr.io.readers.grib.selection import one_interval_per_end, one_variable
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata.fields import Fields, with_lasting_attrs
from clcp_xr.metadata.intervals import INTERVAL, length_by_name

SUFFIXES = (".grib", ".grib1", ".grib2", ".grb", ".grb2")
_FINAL_ERA5, _PRELIMINARY_ERA5 = "0001", "0005"
_LABEL_TYPES = {"time": ("M8[m]", "M8[ns]"), "number": ("i8", "i8"), "step": ("m8[m]", "m8[ns]")}


def is_grib(head: bytes) -> bool:
    # A bulletin's header may come before the first message.
    return re.search(rb"GRIB...[\x01\x02]", head, re.DOTALL) is not None


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    index = build_index(sources, options.variable, options.grib_keys or {})
    yield Contents(index.names, _by_grid(index, options) if len(index.rows) else ())


def _by_grid(index: Index, options: Options) -> Iterator[Fields]:
    rows = one_variable(index)
    grids = np.array([kind.md5GridSection for kind in index.kinds])
    names, grid_of_kind = np.unique(grids, return_inverse=True)
    for grid in range(len(names)):
        if len(group := _kept(rows, (grid_of_kind == grid)[rows["kind"]])):
            yield _fields(index, group, options.variable or index.kinds[0].name, options.is_truth)


def _kept(rows: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return rows if keep.all() else rows[keep]


def _fields(index: Index, rows: np.ndarray, name: str, is_truth: bool) -> Fields:
    """The fields on one grid."""
    origin = index.sources[rows["place"]["file"][0]].name
    ends = rows["time"] + rows["end"] if is_truth else rows["end"]
    rows = _kept(rows, one_interval_per_end(rows, ends))
    axes, slots = {}, np.zeros(len(rows), np.int64)
    for dim, labels in _labels(index, rows, is_truth).items():
        axes[dim] = np.unique(labels)
        slots *= len(axes[dim])
        slots += np.searchsorted(axes[dim], labels)
    places = _places(index, rows, slots, tuple(map(len, axes.values())))

    sample = rows["place"][rows["end"].argmax()]
    template, zigzag = _describe(index.sources[sample["file"]], sample)
    values = lazy_values(index, places, list(axes), template.shape, zigzag)
    array = xr.DataArray(values, template.coords, (*axes, *template.dims), name, template.attrs)
    *outer, level = axes
    for dim in outer:
        unit, held = _LABEL_TYPES[dim]
        axes[dim] = axes[dim].astype(unit).astype(held)
    array = array.assign_coords(axes)
    if (rows["end"] != rows["start"]).any():
        minutes = np.full(places.shape, np.nan, np.float32)
        minutes.reshape(-1)[slots] = rows["end"] - rows["start"]
        by_run = xr.Variable(list(axes), minutes).max([d for d in ("number", level) if d in axes])
        array.coords[INTERVAL] = 60 * by_run.astype(float)
    elif length := length_by_name(array, is_truth=is_truth):
        array.coords[INTERVAL] = length
    present = xr.DataArray((places["file"] >= 0).any(axis=-1), {dim: axes[dim] for dim in outer})
    array = array.squeeze(level) if array.sizes[level] == 1 else array
    return Fields(with_lasting_attrs(array), origin, present)


def _labels(index: Index, rows: np.ndarray, is_truth: bool) -> dict[str, np.ndarray]:
    labels = {"time": rows["time"] + rows["end"] if is_truth else rows["time"]}
    if np.ptp(rows["number"]) or (rows["number"][0] != NO_NUMBER and not is_truth):
        labels["number"] = rows["number"]
    if not is_truth:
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
    first, second = map(read_field, sources, both["place"])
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

    message = Message(eccodes.codes_new_from_message(read_field(source, place).alone()))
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
