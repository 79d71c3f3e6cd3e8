"""Bringing the truth to the forecast's cells. The forecast's grid is never changed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import grids, times
from clcp_xr.metadata.axes import OUTER, PLACES
from clcp_xr.metadata.grids import take
from clcp_xr.metadata.places import extent


class _Neighbours(NamedTuple):
    """The truth's positions on either side of each wanted place, and the upper one's weight."""

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray


def on_cells_of(forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None) -> xr.DataArray:
    """The truth with the forecast's field dimensions, in its order."""
    _compare_levels(forecast, truth)
    placed: set = set()
    if set(PLACES) <= set(truth.indexes) and set(PLACES) <= set(forecast.coords):
        truth = _from_grid(forecast, truth, regrid)
        placed = {dim for place in PLACES for dim in forecast[place].dims}
    elif regrid is not None:
        raise ClcpError(
            "regrid= needs truth on latitude and longitude axes, and a forecast with both "
            "coordinates. Regrid other grids yourself, with xESMF for instance."
        )
    ours, theirs = ({dim for dim in a.dims if dim not in OUTER} for a in (forecast, truth))
    if ours != theirs:
        raise ClcpError(
            f"The forecast's field has the dimensions {sorted(map(str, ours))}, and the truth's "
            f"{sorted(map(str, theirs))}. Rename them to match, or select one level of any that "
            "is extra."
        )
    for dim in ours - placed:
        truth = _by_label(forecast, truth, str(dim))
    for place in set(PLACES) & set(forecast.coords) & set(truth.coords) - set(truth.indexes):
        if not grids.same_places(truth[place], forecast[place]):
            raise ClcpError(
                f"The truth's {place}s differ from the forecast's, so their cells are other "
                f"places. Bring them to one grid; if they are the same stations, drop the "
                f"truth's {place!r}."
            )
    grids.require_same_cells(truth, forecast, ours - placed, "the truth")
    return truth


def _compare_levels(forecast: xr.DataArray, truth: xr.DataArray) -> None:
    for name in set(forecast.coords) & set(truth.coords) - {*PLACES, *OUTER}:
        ours, theirs = forecast[name], truth[name]
        is_level = not ours.dims and not theirs.dims and name != truth.attrs.get("grid_mapping")
        if is_level and not ours.variable.equals(theirs.variable):
            warn(f"The forecast's {name!r} is {ours.values}, but the truth's is {theirs.values}.")


def _from_grid(forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None) -> xr.DataArray:
    sides = {place: _locate(forecast, truth, place, regrid) for place in PLACES}
    attrs, dtype = truth.attrs, np.result_type(truth.dtype, np.float32)
    truth = truth.drop_vars([name for name in truth.coords if set(truth[name].dims) & set(PLACES)])
    if not set(PLACES) <= set(forecast.indexes):
        return _at_points(forecast, truth, sides, regrid == "linear").assign_attrs(attrs)
    for place, (lower, upper, weight) in sides.items():
        if weight.any():
            share = xr.Variable(place, weight)
            below, above = take(truth, {place: lower}), take(truth, {place: upper})
            truth = (below * (1 - share) + above * share).astype(dtype)
        else:
            truth = take(truth, {place: lower})
    return truth.assign_attrs(attrs)


def _at_points(
    forecast: xr.DataArray, truth: xr.DataArray, sides: dict[str, _Neighbours], linear: bool
) -> xr.DataArray:
    """For stations, and for grids that are not a product of latitudes and longitudes."""

    def options(place: str) -> list[tuple[xr.Variable, xr.Variable]]:
        lower, upper, weight = (
            xr.Variable(forecast[place].dims, part.reshape(forecast[place].shape))
            for part in sides[place]
        )
        return [(lower, 1 - weight), (upper, weight)]

    rows, columns = options("latitude"), options("longitude")
    if not linear:
        return truth.isel(latitude=rows[0][0], longitude=columns[0][0])
    corners = [
        truth.isel(latitude=row, longitude=column) * (row_weight * column_weight)
        for row, row_weight in rows
        for column, column_weight in columns
    ]
    return sum(corners[1:], corners[0]).astype(np.result_type(truth.dtype, np.float32))


def _locate(
    forecast: xr.DataArray, truth: xr.DataArray, place: str, regrid: str | None
) -> _Neighbours:
    labels, wanted = truth[place].values, forecast[place].values.ravel()
    circular = place == "longitude"
    exact = grids.positions(labels, wanted, circular=circular)
    on_a_cell = exact >= 0
    (lower, upper, weight), between = _between(labels, wanted, circular)
    outside = ~(between | on_a_cell)
    if outside.any():
        cause = "do not overlap in space" if outside.all() else "overlap only in part"
        raise ClcpError(
            f"The forecast and the truth {cause}: the forecast has {extent(forecast)}, and the "
            f"truth {extent(truth)}. Retrieve truth that covers the forecast, or pass a region= "
            "that both cover."
        )
    if regrid is None and not on_a_cell.all():
        raise ClcpError(
            f"{(~on_a_cell).sum()} of the forecast's {len(wanted)} {place}s lie between the "
            f"truth's, the first at {wanted[~on_a_cell][0]:g}. Retrieve both on one grid, or pass "
            "regrid='nearest' or regrid='linear' to interpolate the truth."
        )
    if regrid == "nearest":
        lower, weight = np.where(weight > 0.5, upper, lower), np.zeros_like(weight)
    # On a cell, the neighbour is left out, for it may be missing.
    return _Neighbours(
        np.where(on_a_cell, exact, lower),
        np.where(on_a_cell, exact, upper),
        np.where(on_a_cell, 0.0, weight),
    )


def _between(
    labels: np.ndarray, wanted: np.ndarray, circular: bool
) -> tuple[_Neighbours, np.ndarray]:
    """Each wanted value's neighbours, and whether they are next to each other."""
    if circular:
        labels, wanted = labels % 360, wanted % 360
    ordered, order = np.unique(labels, return_index=True)
    if len(ordered) < 2:
        nowhere = np.zeros(len(wanted), int)
        return _Neighbours(nowhere, nowhere, nowhere.astype(float)), nowhere.astype(bool)
    if circular:
        ordered = np.r_[ordered[-1] - 360, ordered, ordered[0] + 360]
        order = np.r_[order[-1], order, order[0]]
    gaps = np.diff(ordered)
    cell = (np.searchsorted(ordered, wanted) - 1).clip(0, len(gaps) - 1)
    weight = (wanted - ordered[cell]) / gaps[cell]
    # A far wider gap than its narrower neighbour is the world outside the grid, or a hole in it.
    beside = np.minimum(np.r_[gaps[1:], np.inf], np.r_[np.inf, gaps[:-1]])
    inside = (weight >= 0) & (weight <= 1) & (gaps <= 1.9 * beside)[cell]
    return _Neighbours(order[cell], order[cell + 1], weight), inside


def _by_label(forecast: xr.DataArray, truth: xr.DataArray, dim: str) -> xr.DataArray:
    """Match stations, levels or projected axes. A station without truth is kept, as NaN."""
    if dim in forecast.indexes and dim in truth.indexes and forecast[dim].dtype.kind != "f":
        labels = forecast[dim].values
        absent = grids.positions(truth[dim].values, labels) < 0
        if absent.any() and not absent.all():
            warn(
                f"The truth lacks {absent.sum()} of the forecast's {len(labels)} labels of "
                f"{dim!r}, and is NaN there: {times.listed([str(s) for s in labels[absent]])}."
            )
            return truth.reindex({dim: labels})
    sizes = {dim: forecast.sizes[dim]}
    return take(truth, grids.field_order(truth, forecast, sizes, what="the truth", exact=False))
