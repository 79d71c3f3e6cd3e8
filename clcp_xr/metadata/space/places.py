"""Latitudes and longitudes, under plain names and with exact values."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.axes import PLACES, has_role
from clcp_xr.metadata.space.grids import take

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
        exact = _degrees(array[place])
        attrs = {"standard_name": place, "units": units}
        array = array.assign_coords({place: (array[place].dims, exact.round(9), attrs)})
    return _without_seam(array) if "longitude" in array.indexes else array


def _degrees(place: xr.DataArray) -> np.ndarray:
    values = place.values
    if values.dtype.kind in "OSTU":
        texts = values.astype(str) if values.dtype.kind == "S" else values
        numbers = [_from_text(str(text), str(place.name)) for text in texts.flat]
        return np.reshape(numbers, values.shape)
    # By way of its shortest decimal, float32's 50.45 becomes 50.45, not 50.450001.
    exact = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
    if str(place.attrs.get("units")).lower() in ("rad", "radian", "radians"):
        return np.rad2deg(exact).round(5 if values.dtype == np.float32 else 9)
    return exact


def _from_text(text: str, place: str) -> float:
    """As in "40.5", "40.5N" and "3° W"."""
    positive, negative = "NS" if place == "latitude" else "EW"
    lettered = re.fullmatch(rf"\s*([\d.]+)[°\s]*([{positive}{negative}])\s*", text.upper())
    try:
        if lettered:
            return float(lettered[1]) * (-1 if lettered[2] == negative else 1)
        return np.nan if text in ("None", "<NA>") else float(text)
    except ValueError:
        raise ClcpError(
            f"Cannot read the {place} {text!r}. Give it in degrees, as a number."
        ) from None


def extent(array: xr.DataArray | xr.Dataset) -> str:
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
