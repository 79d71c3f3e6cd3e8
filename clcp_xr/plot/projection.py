"""Choosing a map's projection, and finding the Earth on any axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from clcp_xr.metadata.space.georeference import transformer_to
from clcp_xr.plot.coasts import Box
from clcp_xr.plot.places import Places

_MARGIN = 0.06


def chosen_for(places: Places) -> Any:
    """The grid's own projection, or one that keeps shapes true. None without cartopy."""
    try:
        from cartopy import crs
    except ImportError:
        return None
    if places.own_axes is not None:
        if places.crs is None:
            return None
        own = crs.Projection(places.crs)
        x, y = places.x * places.scale, places.y * places.scale
        reach = max(np.ptp(x), np.ptp(y))
        own.bounds = (x.min() - reach, x.max() + reach, y.min() - reach, y.max() + reach)
        return own
    if np.isnan(places.x + places.y).all():
        return None
    (west, east), (south, north) = ((np.nanmin(c), np.nanmax(c)) for c in (places.x, places.y))
    middle = float((west + east) / 2 + 180) % 360 - 180
    if east - west <= 130 and north - south <= 100:
        return crs.Stereographic(float(south + north) / 2, middle)
    if south >= 15 or north <= -15:
        return crs.Stereographic(90 if south > 0 else -90, 0 if east - west > 300 else middle)
    if east - west > 300 and north - south > 120:
        return crs.Robinson()
    return crs.PlateCarree(middle)


@dataclass(frozen=True, eq=False)
class View:
    """How places get onto axes: in cartopy's projection, or else in their own coordinates."""

    places: Places
    projection: Any
    transformer: Any
    """From degrees to the axes, unless they are in degrees or the places have no position."""
    scale: float
    style: dict[str, Any]
    """What Matplotlib needs to know of the places' coordinates."""

    @classmethod
    def of(cls, places: Places, projection: Any) -> View:
        if projection is None:
            transformer = places.crs and transformer_to(places.crs)
            return cls(places, None, transformer, places.scale, {})
        import pyproj
        from cartopy import crs

        if places.crs is not None and places.crs.equals(projection):
            x, y = places.x * places.scale, places.y * places.scale
            flat = Places(x, y, places.dims, places.own_axes, places.crs)
            return cls(flat, projection, transformer_to(places.crs), 1, {})
        degrees = crs.PlateCarree(globe=projection.globe)
        transformer = pyproj.Transformer.from_crs(degrees.as_geodetic(), projection, always_xy=True)
        return cls(places.in_degrees(), projection, transformer, 1, {"transform": degrees})

    def from_degrees(self, points: np.ndarray) -> np.ndarray:
        if self.transformer is None:
            return points
        moved = np.stack(self.transformer.transform(*points.T), axis=-1) / self.scale
        return np.where(np.isfinite(moved), moved, np.nan)

    def from_places(self, points: np.ndarray) -> np.ndarray:
        return self.from_degrees(points) if self.style else points

    def limits(self) -> Box:
        """On the axes: all the cells, and a margin around stations and districts."""
        places = self.places
        if places.outlines is not None:
            points = np.concatenate([r for each in places.outlines for r in places.rings(each)])
        else:
            x, y = places.corners if places.on_grid else (places.x, places.y)
            points = np.stack([x.ravel(), y.ravel()], axis=1)
        if self.style and places.on_grid:
            # The two ends of a grid around the globe would land on either edge, by rounding.
            points = points + 1e-7 * (np.nanmean(points, axis=0) - points)
        points = self.from_places(points)
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return -1, -1, 1, 1
        low, high = points.min(axis=0), points.max(axis=0)
        if not places.on_grid:
            degree = 1 if self.transformer is None else np.ptp(self.from_degrees(np.eye(2)), 0)[1]
            size = (high - low).max() or 4 * degree
            # A row of stations gets some country on either side.
            margin = np.maximum(_MARGIN * size, (0.6 * size - (high - low)) / 2)
            low, high = low - margin, high + margin
        if self.projection is not None:
            least, most = np.transpose([self.projection.x_limits, self.projection.y_limits])
            low, high = np.maximum(low, least), np.minimum(high, most)
        return (*low, *high)

    def aspect(self, limits: Box) -> float:
        """Plain degrees are true to scale at the middle latitude."""
        if self.projection is not None or self.places.own_axes is not None:
            return 1
        return float(1 / max(np.cos(np.deg2rad((limits[1] + limits[3]) / 2)), 0.2))

    def seen(self, ax: Axes) -> Box:
        """In degrees, a little more than the axes show."""
        if self.transformer is None:
            (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
            return west - 1, max(south - 1, -90), east + 1, min(north + 1, 90)
        x, y = np.meshgrid(*(np.linspace(*ends, 41) for ends in (ax.get_xlim(), ax.get_ylim())))
        lon, lat = self.transformer.transform(x * self.scale, y * self.scale, direction="INVERSE")
        known = np.isfinite(lon) & np.isfinite(lat)
        middle = float(lon[20, 20]) if known[20, 20] else 0.0
        east, north = (lon[known] - middle + 180) % 360 - 180, lat[known]
        if not known.all():
            return middle - 179.999, -90, middle + 179.999, 90
        pad = 0.05 * np.ptp(north) + 0.2
        south, top = max(north.min() - pad, -90), min(north.max() + pad, 90)
        if np.ptp(east) > 300:
            return middle - 179.999, south, middle + 179.999, top
        return middle + east.min() - pad, south, middle + east.max() + pad, top
