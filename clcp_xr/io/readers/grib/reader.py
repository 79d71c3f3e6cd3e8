"""The GRIB reader: indexed messages as lazy fields, one set for each grid and unit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.grib.decoder import lazy_values, read_field
from clcp_xr.io.readers.grib.grid import MAPPING, grid_of
from clcp_xr.io.readers.grib.handles import opened
from clcp_xr.io.readers.grib.headers import NO_NUMBER, Kind
from clcp_xr.io.readers.grib.index import PLACE, Index, build_index, family, is_named
from clcp_xr.io.readers.grib.keys import differences
from clcp_xr.io.readers.grib.messages import START
from clcp_xr.io.readers.grib.products import PERCENTILE
from clcp_xr.io.readers.grib.selection import are_months, kept, one_interval_per_end, one_variable
from clcp_xr.io.readers.grib.unpacking import is_simple, values_by_eccodes
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata.fields import Fields, with_lasting_attrs
from clcp_xr.metadata.time.intervals import INTERVAL, length_by_name

SUFFIXES = (".grib", ".grib1", ".grib2", ".grb", ".grb2")
HEAD_BYTES = 2**20  # a bulletin's header, or padding, may come before the first message
_FINAL_ERA5, _PRELIMINARY_ERA5 = "0001", "0005"
_LABEL_TYPES = {"time": ("M8[s]", "M8[ns]"), "number": ("i8", "i8"), "step": ("m8[s]", "m8[ns]")}
_MONTHLY_METHODS = {"avg": "mean", "max": "maximum", "min": "minimum", "sd": "standard_deviation"}


def is_grib(head: bytes) -> bool:
    return START.search(head) is not None


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    index = build_index(sources, options.variable, options.grib_keys)
    names = index.names if options.variable else _names(index.kinds_of(index.rows))
    name = options.variable or min(names, default="")
    is_there = any(is_named(kind, name) for kind in index.kinds_of(index.rows))
    is_there |= len(index.rows) > 0 and name == family(name)
    yield Contents(names, _parts(index, name, options) if is_there else ())


def _names(kinds: list[Kind]) -> set[str]:
    """A name with hours in it goes with the plain one, if that is there too."""
    own = {kind.product.own.variable for kind in kinds}
    names = own if len(own) == 1 else {kind.product.quantity.variable for kind in kinds}
    return {family(name) if family(name) in names else name for name in names}


def _parts(index: Index, name: str, options: Options) -> Iterator[Fields]:
    rows = one_variable(index, name)
    for on_grid in _groups(rows, [kind.md5GridSection for kind in index.kinds]):
        chosen = one_interval_per_end(index, on_grid, name, options)
        for group in _groups(chosen, [kind.product.quantity.units for kind in index.kinds]):
            yield _fields(index, group, name, options)


def _groups(rows: np.ndarray, of_kinds: list[str]) -> Iterator[np.ndarray]:
    labels, label_of_kind = np.unique(of_kinds, return_inverse=True)
    groups = (kept(rows, (label_of_kind == each)[rows["kind"]]) for each in range(len(labels)))
    return (group for group in groups if len(group))


def _fields(index: Index, rows: np.ndarray, name: str, options: Options) -> Fields:
    """The fields on one grid and in one unit."""
    is_truth = options.is_truth
    origin = index.sources[rows["place"]["file"][0]].name
    sample = rows[np.lexsort((rows["end"], index.each(lambda k: is_named(k, name), rows)))[-1]]
    kind, source = index.kinds[sample["kind"]], index.sources[sample["place"]["file"]]
    product = kind.product
    axes, slots = {}, np.zeros(len(rows), np.int64)
    for dim, labels in _labels(index, rows, kind, is_truth).items():
        axes[dim] = np.unique(labels)
        slots *= len(axes[dim])
        slots += np.searchsorted(axes[dim], labels)
    places = _places(index, rows, slots, tuple(map(len, axes.values())))

    example = read_field(source, sample["place"])
    with opened(example.alone()) as handle:
        grid = grid_of(handle, source.name)
    grid = grid.within(options.region, name)
    by_rows = is_simple(example, grid.layout.size)
    values = lazy_values(index, places, list(axes), grid.layout, product.floor, by_rows=by_rows)
    outer = [dim for dim in axes if dim in _LABEL_TYPES]
    for dim in outer:
        unit, held = _LABEL_TYPES[dim]
        axes[dim] = axes[dim].astype(unit).astype(held)
    array = xr.DataArray(values, grid.coords | axes, (*axes, *grid.dims), name, _attrs(kind))
    if MAPPING in grid.coords:
        array.attrs["grid_mapping"] = MAPPING
    if product.dim:
        array[product.dim].attrs = product.label_attrs
    if (rows["end"] != rows["start"]).any():
        seconds = np.full(places.shape, np.nan)
        seconds.reshape(-1)[slots] = rows["end"] - rows["start"]
        others = [dim for dim in axes if dim not in ("time", "step")]
        lengths = xr.Variable(list(axes), seconds).max(others)
        # Where one step ends months of two lengths, the hours that it covers are left unstated.
        is_vague = not is_truth and (lengths.min("time") < lengths.max("time")).any()
        if not (is_vague and are_months(rows)) or options.windows:
            array.coords[INTERVAL] = lengths
    elif length := length_by_name(array, is_truth=is_truth):
        array.coords[INTERVAL] = length
    held_at_a_level = (places["file"] >= 0).any(axis=-1)
    whole = held_at_a_level.all(axis=-1) if product.dim else held_at_a_level
    present = xr.DataArray(whole, {dim: axes[dim] for dim in outer})
    # One percentile is a plain forecast, as one level is. One threshold keeps its dimension.
    array = array.squeeze([d for d in (kind.typeOfLevel, PERCENTILE) if array.sizes.get(d) == 1])
    return Fields(with_lasting_attrs(array), origin, present, cropped=True)


def _attrs(kind: Kind) -> dict[str, str]:
    attrs = {"GRIB_shortName": kind.product.quantity.shortName, "GRIB_stepType": kind.stepType}
    if kind.is_monthly:  # this outranks the name: it may be the month's mean of daily maxima
        attrs["cell_methods"] = f"time: {_MONTHLY_METHODS[kind.stepType]}"
    return attrs | kind.product.attrs


def _labels(index: Index, rows: np.ndarray, kind: Kind, is_truth: bool) -> dict[str, np.ndarray]:
    labels = {"time": 60 * rows["time"].astype(np.int64) + (rows["end"] if is_truth else 0)}
    if np.ptp(rows["number"]) or (rows["number"][0] != NO_NUMBER and not is_truth):
        labels["number"] = rows["number"]
    if not is_truth:
        labels["step"] = rows["end"]
    if kind.product.dim:
        labels[kind.product.dim] = index.each(lambda each: each.product.label, rows)
    return labels | {kind.typeOfLevel: index.each(lambda each: each.level, rows)}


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
    if first == second or np.array_equal(
        values_by_eccodes(first), values_by_eccodes(second), equal_nan=True
    ):
        return
    row, apart = both[0], list(differences(first, second).items())[:3]
    member = "" if row["number"] == NO_NUMBER else f", member {row['number']}"
    remedy = "Their headers are the same, so one is stale: leave it out."
    if apart:
        keys = ", ".join(f"{key} ({one} and {other})" for key, (one, other) in apart)
        key, (value, _) = apart[0]
        remedy = f"They differ in {keys}. Choose one, as in grib_keys={{{key!r}: {value!r}}}."
    raise ClcpError(
        f"{sources[0].name} and {sources[1].name} hold different values of "
        f"{index.kinds[row['kind']].product.quantity.variable!r} for "
        f"{np.datetime64(int(row['time']), 'm')}, step {row['end'] / 3600:g} h{member}. {remedy}"
    )
