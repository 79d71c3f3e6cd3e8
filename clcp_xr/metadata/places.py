"""Latitudes and longitudes, under plain names and with exact values."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.metadata.axes import PLACES, has_role
from clcp_xr.metadata.grids import take

MARGIN = 1e-4  # degrees: more than float32 loses


def with_plain_places(array: xr.DataArray) -> xr.DataArray:
    """Name the coordinates `latitude` and `longitude`, and make them float64."""
    for place, units in PLACES.items():
        found = [name for name in array.coords if has_role(array, name, place)]
        # A rotated grid's axes may be in degrees too, but they are not places.
        found = [
            name for name in found if "grid_" not in array[name].attrs.get("standard_name", "")
        ]
        if not found:
            continue
        if place not in found:
            array = array.rename({found[0]: place})
        values = array[place].values
        # By way of its shortest decimal, float32's 50.45 becomes 50.45, not 50.450001.
        exact = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
        attrs = {"standard_name": place, "units": units}
        array = array.assign_coords({place: (array[place].dims, exact.round(9), attrs)})
    return _without_seam(array) if "longitude" in array.indexes else array


def extent(array: xr.DataArray) -> str:
    return " and ".join(
        f"{place}s {np.nanmin(array[place]):g} to {np.nanmax(array[place]):g}"
        for place in PLACES
        if place in array.coords
    )


def _without_seam(array: xr.DataArray) -> xr.DataArray:
    """Keep neighbours side by side where a regional grid straddles its longitudes' seam."""
    values = array["longitude"].values
    steps = np.diff(values)
    if len(values) < 3 or np.ptp(steps) < 10 * MARGIN:
        return array
    circle = np.sort(values % 360)
    west = circle[(np.diff(circle, append=circle[0] + 360).argmax() + 1) % len(circle)]
    unrolled = ((values - west + MARGIN) % 360 - MARGIN + west - 360 * (west >= 180)).round(9)
    order = np.argsort(unrolled)
    if np.ptp(np.diff(unrolled[order])) > 10 * MARGIN:
        return array
    array = array.assign_coords(longitude=("longitude", unrolled, array["longitude"].attrs))
    return take(array, {"longitude": order})
