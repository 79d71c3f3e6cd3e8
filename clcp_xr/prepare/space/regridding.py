"""Bringing a forecast and its truth to the same cells: the forecast's, or else the stations."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import OUTER, PLACES
from clcp_xr.metadata.domain import REGRID
from clcp_xr.metadata.space import grids, sphere, station_matching, stations
from clcp_xr.metadata.space.grids import take
from clcp_xr.metadata.space.places import extent
from clcp_xr.metadata.time import times
from clcp_xr.prepare.space.at_stations import from_grid
from clcp_xr.prepare.space.interpolation import at_places, full_turn, grid_dims, locate, mixed
from clcp_xr.prepare.space.interpolation_weights import Sides, along_axis


def forecast_at_stations(
    forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None
) -> xr.DataArray:
    """A gridded forecast at the truth's stations. Any other stays as it is."""
    if not is_grid_and_stations(forecast, truth, regrid):
        return forecast
    if regrid is None:
        raise ClcpError(
            "The forecast is a grid, and the truth is at stations. Pass regrid='nearest' or "
            "regrid='linear' to bring the forecast to them."
        )
    return from_grid(forecast, truth, _station_dim(truth), regrid)


def is_grid_and_stations(forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None) -> bool:
    """Without `regrid`, a list of cells may be the stations themselves."""
    return len(grid_dims(forecast)) > (regrid is None) and is_at_stations(truth)


def is_at_stations(truth: xr.DataArray) -> bool:
    is_point = not _field(truth) and sphere.place_names(truth)
    return bool(is_point or _station_dim(truth))


def _field(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim not in OUTER]


def _station_dim(array: xr.DataArray) -> str | None:
    return stations.find_dim(array, _field(array))


def on_cells_of(forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None) -> xr.DataArray:
    """The truth with the forecast's field dimensions, in its order."""
    _compare_levels(forecast, truth)
    placed: set = set()
    if set(PLACES) <= set(truth.indexes) and set(PLACES) <= set(forecast.coords):
        truth = _from_grid(forecast, truth, regrid)
        placed = {dim for place in PLACES for dim in forecast[place].dims}
    elif regrid is not None and forecast.attrs.get(REGRID) != regrid:
        raise ClcpError(
            "regrid= needs truth on latitude and longitude axes and a forecast with both "
            "coordinates, or truth at stations and a forecast on a grid with those coordinates or "
            "a grid mapping. Leave it out if both are at stations. Regrid other grids yourself, "
            "with xESMF for instance."
        )
    else:
        truth = _on_stations_of(forecast, truth)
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


def _on_stations_of(forecast: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    """A station without truth is kept, as NaN."""
    dim, own = _station_dim(forecast), _station_dim(truth)
    if dim is None or (own is None and dim not in truth.dims):
        return truth
    truth = stations.renamed(truth, own or dim, dim)
    match = station_matching.match(truth, forecast, dim, ("the truth", "the forecast"))
    if match is None:
        return truth
    if (absent := match.found < 0).any():
        warn(
            f"The truth lacks {absent.sum()} of the forecast's {absent.size} labels of "
            f"{dim!r}, and is NaN there: {stations.listed(forecast, dim, absent)}."
        )
    return station_matching.placed(truth, dim, match.found, forecast)


def _from_grid(forecast: xr.DataArray, truth: xr.DataArray, regrid: str | None) -> xr.DataArray:
    sides = {place: _locate(forecast, truth, place, regrid) for place in PLACES}
    if not set(PLACES) <= set(forecast.indexes):
        places = xr.broadcast(*(forecast[place] for place in PLACES))
        latitude, longitude = (each.values.ravel() for each in places)
        around = locate(truth, latitude, longitude, regrid or "nearest")
        return at_places(truth, around, places[0].variable)
    attrs, dtype = truth.attrs, np.result_type(truth.dtype, np.float32)
    truth = truth.drop_vars([name for name in truth.coords if set(truth[name].dims) & set(PLACES)])

    def interpolated(values: xr.DataArray) -> xr.DataArray:
        for place, (lower, upper, weight) in sides.items():
            below, share = take(values, {place: lower}), xr.Variable(place, weight)
            if weight.any():
                below = below * (1 - share) + take(values, {place: upper}) * share
            values = below
        return values

    if not any(side.weight.any() for side in sides.values()):
        return interpolated(truth)
    return mixed(truth, interpolated, full_turn(truth)).astype(dtype).assign_attrs(attrs)


def _locate(forecast: xr.DataArray, truth: xr.DataArray, place: str, regrid: str | None) -> Sides:
    labels, wanted = truth[place].values, forecast[place].values.ravel()
    circular = place == "longitude"
    sides = along_axis(labels, wanted, circular=circular, nearest=regrid == "nearest")
    if (outside := np.isnan(sides.weight)).any():
        cause = "do not overlap in space" if outside.all() else "overlap only in part"
        raise ClcpError(
            f"The forecast and the truth {cause}: the forecast has {extent(forecast)}, and the "
            f"truth {extent(truth)}. Retrieve truth that covers the forecast, or pass a region= "
            "that both cover."
        )
    if regrid is None and (between := grids.positions(labels, wanted, circular=circular) < 0).any():
        raise ClcpError(
            f"{between.sum()} of the forecast's {len(wanted)} {place}s lie between the "
            f"truth's, the first at {wanted[between][0]:g}. Retrieve both on one grid, or pass "
            "regrid='nearest' or regrid='linear' to interpolate the truth."
        )
    return sides


def _by_label(forecast: xr.DataArray, truth: xr.DataArray, dim: str) -> xr.DataArray:
    """Match levels, projected axes or numbered cells. A label without truth is kept, as NaN."""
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
