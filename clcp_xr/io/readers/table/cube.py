"""From rows to an array with one dimension for each kind of label."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.size_limits import check_table
from clcp_xr.io.readers.table.labels import Axis
from clcp_xr.io.readers.table.services import Meaning
from clcp_xr.metadata.axes import OUTER
from clcp_xr.metadata.time import times

CONFLICTS = (None, "drop", "first", "last")


class Rows(NamedTuple):
    """One table's values, and the labels of its rows."""

    origin: str
    name: str
    meaning: Meaning
    axes: dict[str, Axis]
    columns: dict[Any, np.ndarray]  # by their labels along `across`
    across: str | None  # the dimension that runs over the columns, if one does
    places: pd.DataFrame | None
    utc_offset: float = 0


def cube(tables: Sequence[Rows], conflicts: str | None) -> xr.DataArray:
    """The tables have the same dimensions. A cell that no row fills is NaN."""
    first = tables[0]
    origin = first.origin + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    labels = {dim: _union([each.axes[dim].labels for each in tables]) for dim in first.axes}
    across = _union([np.array(list(each.columns), object) for each in tables])
    shape = [len(index) for index in labels.values()]
    sizes = dict(zip(labels, shape, strict=True))
    check_table(sizes | ({first.across: len(across)} if first.across else {}), origin)

    cells = _joined([_cells(each, labels) for each in tables])
    dtype = np.result_type(*(column.dtype for each in tables for column in each.columns.values()))
    values = np.full((len(across), math.prod(shape)), np.nan, dtype)
    disputed = []
    for label, layer in zip(across, values, strict=True):
        held = [
            each.columns[label] if label in each.columns else np.full(_length(each), np.nan)
            for each in tables
        ]
        where, given = cells, _joined(held)
        if not (filled := ~np.isnan(given)).all():
            where, given = where[filled], given[filled]
        if conflicts == "first":
            where, given = where[::-1], given[::-1]
        layer[where] = given  # the last of a repeated position stays
        if layer.size - np.count_nonzero(np.isnan(layer)) == len(given):
            continue  # no position is repeated
        again = np.flatnonzero(layer[where] != given)
        again = again[~np.isclose(layer[where[again]], given[again], rtol=1e-6, atol=0)]
        if again.size and conflicts is None:
            cell, count = where[again[0]], len(np.unique(where[again]))
            raise _conflict(origin, labels, cell, (given[again[0]], layer[cell]), count)
        if conflicts == "drop" and first.across == "station":
            layer[where[again]] = np.nan
        elif conflicts == "drop":  # the other members of that row are in doubt too
            disputed.append(where[again])
    if disputed:
        values[:, _joined(disputed)] = np.nan

    coords = {dim: _coordinate(dim, index) for dim, index in labels.items()}
    if first.across:
        coords = {first.across: _coordinate(first.across, across)} | coords
    data = values.reshape([len(each) for each in coords.values()])
    array = xr.DataArray(data, coords, list(coords), name=first.name)
    if places := [each.places for each in tables if each.places is not None]:
        known = pd.concat(places).groupby(level=0).last().reindex(labels["station"])
        array = array.assign_coords({place: ("station", known[place].values) for place in known})
    return array.transpose(*(dim for dim in (*OUTER, "percentile") if dim in coords), ...)


def _length(rows: Rows) -> int:
    return len(rows.axes["time"].codes)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _union(labels: list[np.ndarray]) -> pd.Index:
    distinct = pd.Index(_joined(labels)).unique()
    if distinct.dtype == object and len(set(map(type, distinct))) > 1:
        raise ClcpError(
            "Some of the tables number their members and others name them. Label them alike."
        )
    return distinct.sort_values()


def _cells(rows: Rows, labels: dict[str, pd.Index]) -> np.ndarray:
    """Each row's position in the flattened array."""
    offsets, stride = [], 1
    for dim, index in reversed(labels.items()):
        codes, own = rows.axes[dim]
        offsets.append((stride * index.get_indexer(pd.Index(own)), codes))
        stride *= len(index)
    return reduce(operator.iadd, (offset[codes] for offset, codes in offsets))


def _coordinate(dim: str, index: pd.Index) -> np.ndarray:
    if dim == "time":
        return index.to_numpy().astype("M8[s]").astype("M8[ns]")
    return times.durations(index.to_numpy()) if dim == "step" else np.array(index.tolist())


def _conflict(
    origin: str, labels: dict[str, pd.Index], cell: int, values: tuple[float, float], count: int
) -> ClcpError:
    at = np.unravel_index(cell, [len(index) for index in labels.values()])
    found = {dim: _coordinate(dim, labels[dim][[i]])[0] for dim, i in zip(labels, at, strict=True)}
    said: dict[str, Any] = {"time": times.stamp, "step": lambda s: times.hours(times.seconds(s))}
    where = ", ".join(f"{dim} {said.get(dim, str)(label)}" for dim, label in found.items())
    return ClcpError(
        f"Rows of {origin} conflict: {where} has both {values[0]:g} and {values[1]:g}, and "
        f"{count:,} such duplicate(s) differ. Pass conflicts='drop' to leave them out, or 'first' "
        "or 'last' to keep one row. If another column tells the rows apart, name it with "
        "station_dim=, member_dim= or lead_dim=."
    )
