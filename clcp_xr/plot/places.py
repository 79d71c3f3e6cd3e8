"""Where the cells of one field lie: on a grid, at stations, in districts, or nowhere."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.space import georeference, sphere
from clcp_xr.metadata.space.districts import REGION, Districts
from clcp_xr.plot.captions import GREEK, label_text
from clcp_xr.plot.results import narrowed

_EASTWARD = {"x", "rlon", "easting", "projection_x_coordinate", "grid_longitude"}


def is_timed(array: xr.DataArray, dim: Hashable) -> bool:
    return any(axes.has_role(array, dim, role) for role in ("sample", "lead"))


def cell_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions that a map of it spans."""
    free = [d for d in array.dims if d not in (*GREEK, SEVERITY) and not is_timed(array, d)]
    degrees = _degrees(array)
    placed = [dim for dim in free if not degrees or any(dim in c.dims for c in degrees)]
    return [dim for dim in placed if array.sizes[dim] > 1][-2:]


def can_be_mapped(array: xr.DataArray) -> bool:
    dims = cell_dims(array)
    on_axes = len(dims) == 2 and all(array[dim].dtype.kind in "iuf" for dim in dims)
    return on_axes or bool(_degrees(array) and (dims or _outlines(array)))


def one_field(result: xr.Dataset, variable: str, *, also: tuple[str, ...] = ()) -> xr.Dataset:
    """The result for a single day, lead, α and δ, with its cells in the order of a map."""
    dims = cell_dims(result[variable])
    return in_order(narrowed(result, variable, [*dims, *also], "one field"), dims)


def in_order(result: xr.Dataset, dims: list[Hashable]) -> xr.Dataset:
    for dim in dims:
        if dim in result.indexes and result[dim].dtype.kind in "iuf":
            circular = axes.has_role(result, dim, "longitude")
            labels = _in_one_piece(result[dim].values) if circular else result[dim].values
            result = result.isel({dim: np.argsort(labels)})
    return result


@dataclass(frozen=True, eq=False)
class Places:
    x: np.ndarray
    y: np.ndarray
    dims: tuple[Hashable, ...]
    own_axes: tuple[xr.DataArray, xr.DataArray] | None = None
    """What x and y are, or None for longitude and latitude."""
    crs: Any = None
    """That of the own axes, if it is known."""
    scale: float = 1
    """The units of the CRS in one unit of the axes."""
    outlines: list[Any] | None = None
    """For whole districts, the polygons of each."""
    ticks: tuple[list[str], list[str]] | None = None
    """For a table, the names of its columns and rows."""

    @classmethod
    def of(cls, field: xr.DataArray, *, on_earth: bool = False) -> Places:
        """With `on_earth`, own axes serve only where they are a projection, or all there is."""
        degrees = _degrees(field)
        projected = field.ndim == 2 and any(_is_eastward(field, dim) for dim in field.indexes)
        own = cls._on_own_axes(field) if projected or not degrees else None
        if own is not None:
            is_flat = own.crs is not None and not own.crs.is_geographic
            if is_flat or not on_earth or not (degrees or own.crs):
                return own
            if not degrees:
                return own.in_degrees()
        latitude, longitude = (c.broadcast_like(field).transpose(*field.dims) for c in degrees)
        places = cls(_in_one_piece(longitude.values), latitude.values, field.dims)._checked()
        return replace(places, outlines=_outlines(field))

    @classmethod
    def table(cls, field: xr.DataArray, across: Hashable, down: Hashable) -> Places:
        """For what has no position: a column for each label of one dimension, a row of another."""
        x, y = np.meshgrid(*(np.arange(field.sizes[dim]) for dim in (across, down)))
        first, second = ([label_text(v) for v in field[dim].values] for dim in (across, down))
        return cls(x, y, (down, across), (field[across], field[down]), ticks=(first, second))

    @classmethod
    def _on_own_axes(cls, field: xr.DataArray) -> Places:
        if field.ndim != 2:
            raise ClcpError(
                "A map needs a grid, or stations with latitude and longitude, and this field has "
                f"the dimensions {list(field.dims)} and no position. Add those two coordinates "
                "with assign_coords, as one value for each station."
            )
        down, across = sorted(field.dims, key=lambda dim: _is_eastward(field, dim))
        x, y = np.meshgrid(_numbers(field, across), _numbers(field, down))
        places = cls(x, y, (down, across), (field[across], field[down]))
        grid = georeference.georeference(field) if georeference.crs_of(field) else None
        if grid is not None and (grid.y.dim, grid.x.dim) == (down, across):
            own = georeference.axis_values(field, (down,), grid.crs)[0]
            # Axes that merely count the cells are not those of the projection.
            if np.allclose(own[grid.y.order], grid.y.centres):
                places = replace(places, crs=grid.crs, scale=np.ptp(own) / np.ptp(y))
        return places._checked()

    def _checked(self) -> Places:
        """A grid with a hole or a seam becomes dots, as its cells would be smeared across it."""
        if self.x.ndim == 2 and _is_seamless(self.x, self.y):
            return self
        return replace(self, x=self.x.ravel(), y=self.y.ravel())

    def in_degrees(self) -> Places:
        if self.own_axes is None:
            return self
        if self.crs is None:
            raise ClcpError(
                "This grid has no position on the Earth, so it cannot be drawn in a projection. "
                "Give plain axes, or add latitude and longitude as coordinates."
            )
        east, north = georeference.transformer_to(self.crs).transform(
            self.x * self.scale, self.y * self.scale, direction="INVERSE"
        )
        return Places(_in_one_piece(east), north, self.dims)._checked()

    @property
    def on_grid(self) -> bool:
        return self.x.ndim == 2

    @property
    def is_placed(self) -> bool:
        return self.own_axes is None or self.crs is not None

    @property
    def notes(self) -> list[str]:
        unplaced = np.count_nonzero(np.isnan(self.x + self.y))
        return [f"{unplaced} station(s) have no position, and are not drawn"] * bool(unplaced)

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a grid's cells."""
        if self.ticks is not None:
            x, y = np.meshgrid(*(np.arange(len(names) + 1) - 0.5 for names in self.ticks))
            return x, y
        x, y = (georeference.between(georeference.between(c).T).T for c in (self.x, self.y))
        return x, y.clip(-90, 90) if self.own_axes is None else y

    def rings(self, polygons: list[Any]) -> list[np.ndarray]:
        """Those of a GeoJSON MultiPolygon, on the side of the date line where these places are."""
        middle = np.nanmean(self.x) if self.own_axes is None else 0
        rings = [np.array(ring, float)[:, :2] for polygon in polygons for ring in polygon]
        return [ring + np.array([360 * round((middle - ring[0, 0]) / 360), 0]) for ring in rings]

    def values(self, field: xr.DataArray) -> np.ndarray:
        return field.transpose(*self.dims).values.reshape(self.x.shape)


def _degrees(field: xr.DataArray) -> list[xr.DataArray]:
    return [field[name].reset_coords(drop=True) for name in sphere.place_names(field)]


def _outlines(field: xr.DataArray) -> list[Any] | None:
    districts = Districts.carried_by(field)
    if districts is None or REGION not in field.coords:
        return None
    shapes = {f["properties"]["name"]: f["geometry"]["coordinates"] for f in districts.features}
    names = np.ravel(field[REGION].values)
    is_whole = set(names) <= set(shapes) and all(
        c.dims == field[REGION].dims for c in _degrees(field)
    )
    return [shapes[name] for name in names] if is_whole else None


def _is_seamless(x: np.ndarray, y: np.ndarray) -> bool:
    for first, second in ((x, y), (x.T, y.T)):
        steps = np.hypot(np.diff(first.astype(float)), np.diff(second.astype(float)))
        before, after = steps[:, :-1], steps[:, 1:]
        jumps = np.maximum(before, after) > 1.9 * np.minimum(before, after)
        if np.isnan(steps).any() or jumps.any():
            return False
    return True


def _is_eastward(field: xr.DataArray, dim: Hashable) -> bool:
    named = {str(dim).lower(), field[dim].attrs.get("standard_name")} & _EASTWARD
    return bool(named) and not axes.has_role(field, dim, "longitude")


def _numbers(field: xr.DataArray, dim: Hashable) -> np.ndarray:
    if field[dim].dtype.kind not in "iuf":
        raise ClcpError(
            f"{dim!r} is not an axis of a map, as its labels are not numbers. Select one of its "
            "values, and give stations the coordinates latitude and longitude."
        )
    return field[dim].values


def _in_one_piece(longitudes: np.ndarray) -> np.ndarray:
    """Cut the circle at its widest gap, so that a region across 0° or 180° stays whole."""
    longitudes = np.asarray(longitudes, float)
    known = np.unique(longitudes[np.isfinite(longitudes)])
    if known.size < 2:
        return longitudes
    gaps = np.diff(known)
    if gaps.max() <= 1.5 * max(known[0] + 360 - known[-1], np.median(gaps) * (known.size > 3)):
        return longitudes
    return np.where(longitudes > known[gaps.argmax()], longitudes - 360, longitudes)
