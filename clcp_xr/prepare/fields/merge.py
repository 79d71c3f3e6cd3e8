"""Joining pieces along times, members, steps and stations, whichever way the files divide them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.axes import OUTER, PLACES
from clcp_xr.metadata.distribution_axis import meaning_of_thresholds
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.quantity.units import convert, units_of
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.space.grids import take
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import INTERVAL, INTERVAL_END, statistic_of
from clcp_xr.metadata.time.window import window_attrs
from clcp_xr.prepare.fields.file_splits import by_level, by_station


def join(pieces: list[Fields]) -> Fields:
    """One array with sorted, unique labels. Its intervals are given for each run and lead."""
    if any("number" in piece.values.dims for piece in pieces):
        pieces = [_numbered(piece) for piece in pieces]
    pieces, level = by_level(pieces)
    pieces, everyone = by_station(pieces)
    station = None if everyone is None else str(next(iter(everyone.dims)))
    shared_out = [dim for dim in (level, station) if dim]
    first, tolerance = pieces[0], max(piece.precision for piece in pieces)
    parts = [_like_first(piece, first, shared_out) for piece in pieces]
    dims = [dim for dim in OUTER if dim in first.values.dims]
    along = [*dims, *shared_out]
    for position, dim in enumerate(along):
        groups = defaultdict(list)
        for part in parts:
            groups[tuple(tuple(part.indexes[later]) for later in along[position + 1 :])].append(
                part
            )
        parts = [_along(group, dim, tolerance) for group in groups.values()]
    joined = parts[0].transpose(*dims, *(dim for dim in first.values.dims if dim not in dims))
    if shared_out:
        chunks: dict[str, str | int] = {"time": "auto", **dict.fromkeys(shared_out, -1)}
        joined = joined.copy(deep=False, data=joined.variable.chunk(chunks).data)
    if everyone is not None:
        joined = joined.drop_vars(shared_out[-1]).assign_coords(everyone.coords)
    for name in (INTERVAL, INTERVAL_END):
        if stated := [piece.values for piece in pieces if name in piece.values.coords]:
            joined = joined.assign_coords({name: _intervals(joined, stated, name)})
    scalar_step = all(piece.scalar_step for piece in pieces)
    return Fields(joined, first.origin, _presence(joined, pieces, dims), tolerance, scalar_step)


def _numbered(piece: Fields) -> Fields:
    if "number" in piece.values.dims:
        return piece
    return replace(piece, values=piece.values.expand_dims(number=[0]))


def _like_first(piece: Fields, first: Fields, shared_out: list[str]) -> xr.DataArray:
    """A piece in the first one's units and cell order. Anything else that differs is refused."""
    array, model = (
        each.values.drop_vars([INTERVAL, INTERVAL_END], errors="ignore") for each in (piece, first)
    )

    def refuse(what: str, own: object, other: object) -> ClcpError:
        return ClcpError(
            f"{piece.origin} does not go with {first.origin}: they differ in {what} ({own}, "
            f"against {other}). Open them apart, or cut both to the same cells with region=."
        )

    if piece is first:
        return array
    for what, read in {
        "dimensions": lambda a: sorted(map(str, a.dims)),
        "calendar": lambda a: times.calendar_of(a["time"]),
        "statistic": statistic_of,
        "what their thresholds mean": meaning_of_thresholds,
        "having units": lambda a: units_of(a) is not None,
        "window": lambda a: window_attrs(a.attrs),
    }.items():
        if read(array) != read(model):
            raise refuse(what, read(array), read(model))
    outer = {*OUTER, *shared_out}
    sizes = {str(dim): size for dim, size in model.sizes.items() if dim not in outer}
    order = grids.field_order(array, model, sizes, what=piece.origin, exact=True)
    array = take(array, grids.needed(order, array))
    field = {
        name: coordinate.variable
        for name, coordinate in model.coords.items()
        if not set(coordinate.dims) & outer
    }
    for name in set(field) & set(array.coords) - set(model.indexes):
        if name in PLACES and not grids.same_places(array[name], model[name]):
            raise refuse(f"their {name}s", array[name].values, model[name].values)
        is_label = not field[name].dims and name != model.attrs.get("grid_mapping")
        if is_label and name not in PLACES and not field[name].equals(array[name].variable):
            raise refuse(repr(name), array[name].values, model[name].values)
    grids.require_same_cells(array, model, sizes, piece.origin)
    own = [name for name in array.coords if not set(array[name].dims) & outer]
    return convert(array.drop_vars(own).assign_coords(field), units_of(model), what=piece.origin)


def _along(parts: list[xr.DataArray], dim: str, tolerance: float) -> xr.DataArray:
    whole = parts[0]
    if len(parts) > 1:
        parts = sorted(parts, key=lambda part: part.indexes[dim][0])
        whole = xr.concat(parts, dim, coords="minimal", compat="override", join="outer")
    # A copy: before pandas 3, every slice of an index that was found to repeat is taken to repeat.
    index = whole.indexes[dim].copy(deep=True)
    order = np.argsort(index.values, kind="stable")
    if index.is_unique:
        return whole if index.is_monotonic_increasing else take(whole, {dim: order})
    # Overlapping files: the n-th occurrences of the labels form the n-th layer.
    codes = pd.factorize(index.values[order])[0]
    occurrence = np.arange(len(codes)) - np.searchsorted(codes, codes)
    merged = take(whole, {dim: order[occurrence == 0]})
    for layer in range(1, occurrence.max() + 1):
        again = take(whole, {dim: order[occurrence == layer]}).reindex({dim: merged[dim]})
        values = dask.array.map_blocks(
            _agreed,
            merged.data,
            again.data.rechunk(merged.data.chunks),
            dtype=np.result_type(merged.dtype, again.dtype),
            tolerance=tolerance,
            what=f"{whole.name!r} for the same {dim} (the first repeat is "
            f"{index[order[occurrence == 1][0]]})",
        )
        merged = merged.copy(data=values)
    return merged


def _agreed(first: np.ndarray, second: np.ndarray, tolerance: float, what: str) -> np.ndarray:
    apart = np.abs(first - second)
    differing = apart > tolerance + 1e-6 * np.abs(first)
    if differing.any():
        raise ClcpError(
            f"The input holds values of {what} that differ by up to {apart[differing].max():g}. "
            "Leave out the file that is stale."
        )
    return np.where(np.isnan(first), second, first)


def _intervals(joined: xr.DataArray, arrays: list[xr.DataArray], name: str) -> xr.Variable:
    dims: list[str] = [dim for dim in OUTER if dim in joined.dims and dim != "number"]
    least, most = np.full((2, *(joined.sizes[dim] for dim in dims)), np.nan)
    for array in arrays:
        where, seconds = _placed(joined, array, array[name].variable, dims)
        np.fmin.at(least, where, seconds)
        np.fmax.at(most, where, seconds)
    if (least < most).any():
        raise ClcpError(
            f"The files disagree on the hours that {joined.name!r} covers at the same "
            f"{dims[-1]}. Open them apart."
        )
    return xr.Variable(dims, least)


def _presence(joined: xr.DataArray, pieces: list[Fields], dims: list[str]) -> xr.DataArray:
    present = np.zeros([joined.sizes[dim] for dim in dims], bool)
    for piece in pieces:
        held = xr.Variable((), True) if piece.present is None else piece.present.variable
        where, values = _placed(joined, piece.values, held, dims)
        present[where] |= values
    return xr.DataArray(present, {dim: joined[dim].variable for dim in dims}, dims)


def _placed(
    joined: xr.DataArray, array: xr.DataArray, labels: xr.Variable, dims: list[str]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Where a piece's fields are in the whole, and its `labels` for each of them."""
    where = np.ix_(*(joined.indexes[dim].get_indexer(array.indexes[dim]) for dim in dims))
    return where, labels.set_dims({dim: array.sizes[dim] for dim in dims}).values
