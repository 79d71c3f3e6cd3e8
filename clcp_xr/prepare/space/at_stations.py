"""Forecasts at stations: brought there from a grid, and matched to a calibration's list."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import Labelled
from clcp_xr.metadata.domain import REGRID, SPACING, Domain
from clcp_xr.metadata.space import sphere, station_matching, stations
from clcp_xr.metadata.space.places import extent, with_plain_places
from clcp_xr.prepare.space.interpolation import at_places, grid_dims, locate

_POSITION = "_position"  # among the stations of the domain


def from_grid(array: xr.DataArray, wanted: Labelled, dim: str | None, method: str) -> xr.DataArray:
    """A gridded forecast at the `wanted` stations, which lie along `dim` or are one point."""
    names = sphere.place_names(wanted)
    if not names or any(wanted[name].dims != ((dim,) if dim else ()) for name in names):
        raise ClcpError(
            "A grid can be brought only to stations that each have one latitude and longitude. "
            f"Add them, as in truth.assign_coords(latitude=({dim!r}, [...]), longitude=...)."
        )
    latitude, longitude = (np.atleast_1d(wanted[name].values) for name in names)
    array = with_plain_places(array)
    around = locate(array, latitude, longitude, method)
    outside = np.isnan(around.weights[:, 0])
    if outside.all():
        raise ClcpError(
            f"The forecast and the stations do not overlap in space: the grid has "
            f"{extent(array) or 'no cell near them'}, and the stations {extent(wanted)}. Check "
            "that latitude and longitude are not swapped, or retrieve a grid that covers them."
        )
    if dim and outside.any():
        warn(
            f"{outside.sum()} of the {outside.size} stations lie outside the grid of "
            f"{array.name!r}, or have no latitude and longitude, so their forecast is unknown: "
            f"{stations.listed(wanted, dim, outside)}."
        )
    labels = stations.along(wanted, dim) if dim else {name: wanted[name].variable for name in names}
    placed = at_places(array, around, wanted[names[0]].variable)
    return placed.assign_coords(labels).assign_attrs({REGRID: method, **_spacing(array)})


def _spacing(array: xr.DataArray) -> dict[str, str]:
    """Another grid has other errors at a station, so a calibration should notice one."""
    rows = grid_dims(array)[0]
    if rows not in array.indexes or array.sizes[rows] < 2 or array[rows].dtype.kind != "f":
        return {}
    step = np.median(np.abs(np.diff(array[rows])))
    units = "degrees" if rows == "latitude" else array[rows].attrs.get("units", "")
    return {SPACING: f"{float(f'{step:.3g}'):g} {units}".strip()}


def on_known_stations(ds: xr.Dataset, domain: Domain) -> tuple[xr.Dataset, xr.Dataset | None]:
    """`ds` on the stations of `domain`, and the stations that results should have.

    Those are the user's own, then any that the user lacks. `as_listed` takes them.
    """
    known, field = domain.coords, domain.layout.field
    dim = stations.find_dim(known, field)
    method = domain.origin.get("regrid")
    gridded: dict[Hashable, xr.DataArray] = {
        name: array
        for name, array in ds.items()
        if name != "truth" and (dims := grid_dims(array)) and not set(dims) & set(field)
        if len(dims) == 2 or (method and REGRID not in array.attrs)
    }
    if gridded and method:
        grid = {own for array in gridded.values() for own in grid_dims(array)}
        if "truth" in ds and grid & set(ds["truth"].dims):
            raise ClcpError(
                "This was made for stations, and the truth is on a grid. Give the stations' own "
                "observations, as in clcp.pair(forecast, observations, regrid=...)."
            )
        rest, shown = _matched(ds.drop_vars(gridded).drop_dims(grid), known, dim)
        placed = {name: from_grid(array, known, dim, method) for name, array in gridded.items()}
        return rest.assign(placed), shown
    if gridded and dim and dim not in ds.dims:
        raise ClcpError(
            "This was made from forecasts at stations, and the present one is a grid. Bring it to "
            "the stations as those were, or calibrate on clcp.pair(grid, truth, regrid='linear')."
        )
    return _matched(ds, known, dim)


def as_listed(result: xr.Dataset, shown: xr.Dataset | None) -> xr.Dataset:
    """A result on the stations of a domain, put on those that `on_known_stations` gave."""
    if shown is None or (dim := str(shown[_POSITION].dims[0])) not in result.dims:
        return result
    result = station_matching.taken(result, dim, shown[_POSITION].values)
    return result.assign_coords(stations.along(shown, dim))


def _matched(
    ds: xr.Dataset, known: xr.Dataset, dim: str | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    if dim is None:
        return ds, None
    if dim not in ds.dims:
        # One station that was selected has its labels as scalars.
        single = [name for name in stations.along(known, dim) if name in ds.coords]
        if own := stations.find_dim(ds):
            ds = stations.renamed(ds, own, dim)
        elif single and not any(ds[name].ndim for name in single):
            labels = {name: (dim, ds[name].values[None], ds[name].attrs) for name in single}
            ds = ds.drop_vars(single).expand_dims(dim).assign_coords(labels)
    match = station_matching.match(
        ds, known, dim, ("this data", "the data that this was made from")
    )
    if match is None:
        return ds, None
    back = match.inverse(ds.sizes[dim])
    if (lacking := match.found < 0).any():
        warn(
            f"The data lacks {lacking.sum()} of the {lacking.size} stations that this was made "
            f"for, so they are unknown: {stations.listed(known, dim, lacking)}. A promise is about "
            "all the stations together, unless calibrated by station, and may not hold for a part."
        )
    if (new := back.found < 0).any():
        warn(
            f"{new.sum()} of the {new.size} stations are not among those that this was made for, "
            f"so they are unknown: {stations.listed(ds, dim, new)}. Fit and calibrate on data "
            "that has them."
        )
    shown = station_matching.extended(ds, known, dim, back)
    shown[_POSITION] = dim, np.r_[back.found, np.flatnonzero(lacking)]
    own_labels = station_matching.taken(ds.drop_vars(dim, errors="ignore"), dim, match.found)
    return own_labels.assign_coords(stations.along(known, dim)), shown
