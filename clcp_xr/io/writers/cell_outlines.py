"""The outlines of a grid's cells in degrees, cut at the date line and closed at the poles."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.space.georeference import cell_corners, georeference, transformer_to

DECIMALS = 6  # about 10 cm
_AROUND = (np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1])


@dataclass(frozen=True)
class CellOutlines:
    dims: tuple[Hashable, ...]
    order: dict[Hashable, np.ndarray]
    """The data's rows and columns, in the order of the corners."""
    north: np.ndarray
    east: np.ndarray
    """The corners. On a grid of latitudes and longitudes, these are a column and a row."""

    @classmethod
    def of(cls, ds: xr.Dataset) -> CellOutlines | None:
        if grid := georeference(ds):
            dims, order = (grid.y.dim, grid.x.dim), {a.dim: a.order for a in (grid.y, grid.x)}
            north, east = grid.y.edges[:, None].clip(-90, 90), grid.x.edges[None]
            if grid.crs.is_derived or not grid.crs.is_geographic:
                corners = np.meshgrid(grid.x.edges, grid.y.edges)
                east, north = transformer_to(grid.crs).transform(*corners, direction="INVERSE")
        elif curved := cell_corners(ds):
            order, (dims, north, east) = {}, curved  # type: ignore[assignment]
        else:
            return None
        return cls(dims, order, north.round(DECIMALS), east.round(DECIMALS))

    @property
    def is_plain(self) -> bool:
        return len(self.east) == 1

    def area(self, chosen: np.ndarray) -> Any:
        """The MultiPolygon of the chosen cells."""
        import shapely

        if not chosen.any():
            return shapely.MultiPolygon()
        if self.is_plain:
            area = self._plain_area(chosen)
        else:
            traced = shapely.segmentize(_traced(chosen & ~self.awkward), 1)
            area = _placed(traced, self.north, self._wrapped_east)
            if apart := [self.cell(*at) for at in np.argwhere(chosen & self.awkward)]:
                area = shapely.union_all([area, shapely.union_all(apart)])
        return _polygons(area)

    def _plain_area(self, chosen: np.ndarray) -> Any:
        """A column that lies on the date line becomes two, at the two ends."""
        own = self.east[0]
        edges = np.unique([-180, *_wrapped(own), 180])
        middles = own[0] + ((edges[:-1] + edges[1:]) / 2 - own[0]) % 360
        columns = np.searchsorted(own, middles) - 1
        chosen = np.pad(chosen, ((0, 0), (0, 1)))[:, columns]
        return _placed(_traced(chosen), *np.broadcast_arrays(self.north, edges[None]))

    @cached_property
    def _wrapped_east(self) -> np.ndarray:
        return _wrapped(self.east)

    @cached_property
    def corners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """On a curved grid, the longitude and latitude of each cell's corners, anticlockwise."""
        corners = [(self._wrapped_east[at], self.north[at]) for at in _AROUND]
        (x0, y0), (x1, y1), (x2, y2), (x3, y3) = corners
        turning = _wrapped(x2 - x0) * (y3 - y1) - _wrapped(x3 - x1) * (y2 - y0)
        return corners if np.nanmedian(turning) > 0 else corners[::-1]

    @cached_property
    def awkward(self) -> np.ndarray:
        """The cells that are no plain quadrangle: on the date line, at a pole, or nowhere."""
        east, north = zip(*self.corners, strict=True)
        return np.asarray(~((np.ptp(east, axis=0) < 180) & (np.abs(north).max(axis=0) < 90)))

    def cell(self, row: int, column: int) -> Any:
        """The MultiPolygon of one cell of a curved grid, however awkward."""
        import shapely

        ring = np.array([(x[row, column], y[row, column]) for x, y in self.corners])
        if not np.isfinite(ring).all():
            raise ClcpError(
                "Some cells of this grid have no outline, as their own or a neighbour's latitude "
                "or longitude is missing. Select the part that has them, or write a table."
            )
        return _cut(shapely.make_valid(shapely.Polygon(_unwrapped(ring))))


def _wrapped(longitudes: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(((longitudes + 180) % 360 - 180).round(DECIMALS))


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    """With no jump in longitude. A cell that holds or touches a pole is closed along it."""
    steps = _wrapped(np.diff(ring[:, 0], append=ring[0, 0]))
    on_pole, over_pole = np.abs(ring[:, 1]) >= 90, np.abs(steps) > 180 - 1e-4
    is_polar = on_pole.any() or over_pole.any() or abs(steps.sum()) > 180
    if on_pole.any():
        ring = np.roll(ring, -on_pole.argmax(), axis=0)[1:]
    elif over_pole.any():
        ring = np.roll(ring, -over_pole.argmax() - 1, axis=0)
    else:
        ring = np.vstack([ring, ring[:1]])
    ring = np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]]) if is_polar else ring


def _cut(outline: Any) -> Any:
    import shapely

    world = shapely.box(-180, -90, 180, 90)
    turns = [
        shapely.transform(
            outline, lambda points, by=by: (points + np.array([by, 0])).round(DECIMALS)
        )
        for by in (-360, 0, 360)
    ]
    return _polygons(shapely.union_all(shapely.intersection(shapely.make_valid(turns), world)))


def _polygons(geometry: Any) -> Any:
    """Without stray lines, and wound as RFC 7946 asks."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(geometry))
    kept = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    # Some programs take an edge of over 180° for one that crosses the date line.
    return shapely.orient_polygons(shapely.MultiPolygon(list(shapely.segmentize(kept, 90))))


def _traced(chosen: np.ndarray) -> Any:
    """The outline of the chosen cells, in columns and rows."""
    import shapely
    from rasterio.features import shapes

    chosen = np.ascontiguousarray(chosen)
    polygons = [shape["coordinates"] for shape, _ in shapes(chosen.view(np.uint8), mask=chosen)]
    if not polygons:
        return shapely.MultiPolygon()
    rings = [ring for polygon in polygons for ring in polygon]
    points = np.array([point for ring in rings for point in ring])
    offsets = tuple(np.cumsum([0, *map(len, each)]) for each in (rings, polygons, [polygons]))
    return shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, points, offsets)[0]


def _placed(traced: Any, north: np.ndarray, east: np.ndarray) -> Any:
    import shapely

    def degrees(points: np.ndarray) -> np.ndarray:
        column, row = np.rint(points).astype(int).T
        return np.column_stack([east[row, column], north[row, column]])

    area = shapely.transform(traced, degrees)
    return area if area.is_valid else shapely.make_valid(area, method="structure")
