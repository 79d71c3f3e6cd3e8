"""Where a GRIB field's values lie, in whichever order the grid was scanned."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib.handles import key_of
from clcp_xr.io.readers.grib.layout import Layout
from clcp_xr.prepare.space.regions import Region, cut

# The flags of `scanningMode`. The last three shift rows by half a cell.
_WESTWARD, _NORTHWARD, _BY_COLUMN, _STAGGERED = 128, 64, 32, 8 + 4 + 2
# The dimensions are cfgrib's. Any other grid is a list of `values`.
_WITH_AXES = {"regular_ll", "regular_gg"}
_CURVILINEAR = {
    "rotated_ll",
    "rotated_gg",
    "lambert",
    "lambert_azimuthal_equal_area",
    "albers",
    "polar_stereographic",
}
# ecCodes places these grids as if they had this scanning mode, whichever they have.
_ASSUMED_MODE = {
    "lambert": _NORTHWARD,
    "mercator": _NORTHWARD,
    "polar_stereographic": _NORTHWARD,
    "reduced_gg": 0,
}
_ORIENTATION = "orientationOfTheGridInDegrees"
_LONGITUDE_KEYS = (
    "longitudeOfFirstGridPointInDegrees",
    "longitudeOfLastGridPointInDegrees",
    "LoVInDegrees",
    _ORIENTATION,
)
_LATITUDE_KEYS = (
    "latitudeOfFirstGridPointInDegrees",
    "latitudeOfLastGridPointInDegrees",
    "LaDInDegrees",
    "Latin1InDegrees",
    "Latin2InDegrees",
)
_SOUTH_POLE = 128  # of `projectionCentreFlag`
MAPPING = "crs"
_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}


class Grid(NamedTuple):
    dims: tuple[str, ...]
    coords: dict[str, xr.Variable]
    layout: Layout

    def within(self, region: Region | None, name: str) -> Grid:
        """With plain places, and only the cells that `region` keeps of any other array."""
        shape = self.layout.shape
        counted = {f"_{dim}": (dim, np.arange(n)) for dim, n in zip(self.dims, shape, strict=True)}
        blank = np.broadcast_to(np.float32(0), shape)
        cells = cut(xr.DataArray(blank, self.coords | counted, self.dims, name), region)
        kept = tuple(cells[each].values for each in counted)
        is_whole = all(map(np.array_equal, kept, map(np.arange, shape)))
        coords = {name: cells[name].variable for name in self.coords}
        return Grid(self.dims, coords, self.layout._replace(kept=() if is_whole else kept))


def grid_of(handle: Any, origin: str) -> Grid:
    """The grid of a message. The handle is changed on the way."""
    import eccodes

    kind, mode = key_of(handle, "gridType", str), key_of(handle, "scanningMode", int, 0)
    if kind == "sh" or (mode & _STAGGERED and key_of(handle, "edition", int) == 2):
        what = "spherical harmonics" if kind == "sh" else f"staggered rows (scanningMode {mode})"
        raise ClcpError(
            f"{origin} holds {what}, which are not read. Retrieve it on a regular "
            "latitude-longitude grid."
        )
    size = key_of(handle, "numberOfPoints", int)
    rows, columns = (key_of(handle, key, int, 0) for key in ("Ny", "Nx"))
    alternating = bool(key_of(handle, "alternativeRowScanning", int))
    mapping = _grid_mapping(handle, kind)
    try:
        places = _places(handle, kind, mode)
    except eccodes.CodesInternalError as error:
        raise ClcpError(
            f"ecCodes cannot place the points of the {kind} grid in {origin} ({error}). Retrieve "
            "it on a regular latitude-longitude grid."
        ) from error

    layout, dims = Layout((size,)), ("values",)
    if rows * columns == size:
        by_column = bool(mode & _BY_COLUMN)
        shape = (rows, columns) if kind in _WITH_AXES | _CURVILINEAR else (size,)
        layout = Layout(shape, rows, by_column, alternating)
    elif alternating and places:
        # Rows of unequal length: it is simpler to turn their places than their values.
        starts = np.flatnonzero(np.diff(places["latitude"])) + 1
        for row in np.split(places["longitude"], starts)[1::2]:
            row[:] = row[::-1].copy()
    points = {name: values.reshape(layout.shape) for name, values in places.items()}
    if kind in _WITH_AXES and len(layout.shape) == 2:
        axes = {"latitude": points["latitude"][:, 0], "longitude": points["longitude"][0]}
        coords = {name: _coordinate(name, (name,), axis.copy()) for name, axis in axes.items()}
        return Grid(tuple(axes), coords, layout)
    names = ("y", "x") if len(layout.shape) == 2 else dims
    coords = {name: _coordinate(name, names, points[name]) for name in points}
    return Grid(names, coords | (mapping if len(names) == 2 else {}), layout)


def _grid_mapping(handle: Any, kind: str) -> dict[str, xr.Variable]:
    """The projection, for GeoTIFF and maps. Cells are placed without it, so it may be absent."""
    attrs: dict[str, Any] = {}
    if kind.startswith("rotated") and not key_of(handle, "angleOfRotationInDegrees", float):
        north, east = (key_of(handle, f"{name}OfSouthernPoleInDegrees", float) for name in _UNITS)
        attrs = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": -north,
            "grid_north_pole_longitude": east % 360 - 180,
        }
    elif kind in _CURVILINEAR:
        import eccodes
        import pyproj

        with suppress(eccodes.CodesInternalError, pyproj.exceptions.CRSError):
            attrs = pyproj.CRS(eccodes.codes_get_string(handle, "projString")).to_cf()
    # GRIB names no datum, and CF wants all such names or none.
    kept = {k: v for k, v in attrs.items() if k == "grid_mapping_name" or not k.endswith("_name")}
    return {MAPPING: xr.Variable((), np.int32(0), kept)} if "grid_mapping_name" in kept else {}


def _coordinate(name: str, dims: tuple[str, ...], values: np.ndarray) -> xr.Variable:
    attrs = {"units": _UNITS[name], "standard_name": name, "long_name": name}
    return xr.Variable(dims, values, attrs)


def _places(handle: Any, kind: str, mode: int) -> dict[str, np.ndarray]:
    """Row after row from the first point, each in the direction of the first row.

    A grid scanned against the direction that ecCodes assumes is the mirror image of one that it
    can place: in the meridian of Greenwich, or in the equator.
    """
    import eccodes

    if not eccodes.codes_is_defined(handle, "latitudes"):
        return {}
    directions = mode & (_WESTWARD | _NORTHWARD)
    # Of a reduced latitude-longitude grid, it heeds the order of the rows alone.
    plain = _ASSUMED_MODE.get(kind, mode & _NORTHWARD if kind == "reduced_ll" else directions)
    east_west, north_south = (bool((directions ^ plain) & flag) for flag in (_WESTWARD, _NORTHWARD))
    centre = key_of(handle, "projectionCentreFlag", int)
    if kind == "polar_stereographic":
        # In GRIB 1, ecCodes has the scale right at the north pole only, so the grid is taken
        # there. Half a turn about the pole reverses both directions.
        is_south = bool(centre & _SOUTH_POLE)
        if north_south != is_south:
            turned = (key_of(handle, _ORIENTATION, float) + 180) % 360
            eccodes.codes_set(handle, _ORIENTATION, turned)
            east_west = not east_west
        north_south = is_south
    changes = {"scanningMode": plain} if plain != mode else {}
    for key in _LONGITUDE_KEYS * east_west + _LATITUDE_KEYS * north_south:
        if (degrees := key_of(handle, key, float)) is not None:
            changes[key] = -degrees if key in _LATITUDE_KEYS else -degrees % 360
    if north_south and centre is not None:
        changes["projectionCentreFlag"] = centre ^ _SOUTH_POLE
    for key, value in changes.items():
        with suppress(eccodes.ReadOnlyError):  # GRIB 1 fixes some, or derives them from others
            eccodes.codes_set(handle, key, value)
    north, east = (eccodes.codes_get_double_array(handle, f"{name}s") for name in _UNITS)
    return {
        "latitude": -north if north_south else north,
        "longitude": -east % 360 if east_west else east,
    }
