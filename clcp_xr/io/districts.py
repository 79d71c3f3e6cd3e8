"""`clcp.open_regions`: named outlines, from a file or a GeoDataFrame."""

from __future__ import annotations

import os
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers.polygons import read_polygons
from clcp_xr.metadata.ids import as_text
from clcp_xr.metadata.space.districts import Districts, require_geo
from clcp_xr.metadata.time import times

_MARGIN = 1e-6  # degrees by which files overshoot a pole or the date line
_TURNS = (-720, -360, 0, 360, 720)


def open_regions(source: Any, name: str = "name", *, layer: str | None = None) -> Districts:
    """Read districts, for ``calibrate(by=...)`` and `ds.clcp.aggregate`. Needs the extra `geo`.

    Invalid polygons are repaired. Features that share a name become one district, and one without
    a name is called "unnamed N", by its place in the file; a `ClcpWarning` says so. No link or
    virtual format is followed.

    Parameters
    ----------
    source : str, path or geopandas.GeoDataFrame
        GeoJSON, a shapefile (zipped or not) or a GeoPackage on this machine, in any projection.
    name : str
        The field that names the districts, in any letter case.
    layer : str, optional
        Which to read, if a GeoPackage or a zip file holds several.

    Returns
    -------
    Districts
        With `names`, and their outlines in degrees as the text `geojson`.
    """
    require_geo()
    import geopandas

    if isinstance(source, str | os.PathLike):
        frame = read_polygons(source, layer)
    elif isinstance(source, geopandas.GeoDataFrame) and source.active_geometry_name:
        frame = source
    else:
        raise ClcpError(
            f"Districts cannot be read from this {type(source).__name__}. Give the path of a "
            "file, or a GeoDataFrame with a geometry column."
        )
    if frame.geometry.isna().all() or frame.geometry.is_empty.all():
        raise ClcpError("There is no outline among these districts. Check the file and the layer.")
    names = _names(frame, name)
    outlines: dict[str, list[Any]] = {}
    for own, polygons in zip(names, _in_degrees(frame.geometry, names), strict=True):
        outlines.setdefault(own, []).extend(polygons)
    if blank := [repr(own) for own, polygons in outlines.items() if not polygons]:
        if len(blank) == len(outlines):
            raise ClcpError("No outline among these districts has any area. Check the file.")
        warn(f"{len(blank)} district(s) have no area, and are left out: {times.listed(blank)}.")
    return Districts.of(_feature(own, polygons) for own, polygons in outlines.items() if polygons)


def _names(frame: Any, name: str) -> list[str]:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    fields = [field for field in frame.columns if field != frame.active_geometry_name]
    found = [field for field in fields if field == name] or [
        field for field in fields if str(field).casefold() == str(name).casefold()
    ]
    if len(found) != 1:
        likely = sorted(map(str, fields), key=lambda field: "name" not in field.lower())
        cause = f"could be any of {found}" if found else f"is not among the fields {likely[:20]}"
        raise ClcpError(f"name={name!r} {cause}. Give the one that names the districts with name=.")
    names = [_text(value) for value in frame[found[0]]]
    if not any(names):
        raise ClcpError(f"The field {found[0]!r} is empty throughout. Give another with name=.")
    if shared := [repr(own) for own, count in Counter(names).items() if own and count > 1]:
        warn(
            f"Features that share a name are joined into one district: {times.listed(shared)}. If "
            "they are different places, give a field that tells them apart with name=."
        )
    unnamed = []
    for position in [position for position, own in enumerate(names) if not own]:
        made = f"unnamed {position + 1}"
        while made in names:
            made += "+"
        names[position] = made
        unnamed.append(repr(made))
    if unnamed:
        warn(
            f"{len(unnamed)} feature(s) have no {found[0]!r}, and are called "
            f"{times.listed(unnamed)}, by their place in the file."
        )
    return names


def _text(value: Any) -> str:
    return "" if pd.isna(value) is True else as_text(value)


def _in_degrees(shapes: Any, names: list[str]) -> list[list[Any]]:
    """Each feature as valid polygons between 180° W and 180° E."""
    import shapely

    for name, shape in zip(names, shapes, strict=True):
        if shape is not None and not shape.is_empty and shapely.get_dimensions(shape) < 2:
            raise ClcpError(
                f"{name!r} is a {shape.geom_type}, and lines and points enclose no cells. Give "
                "the districts as polygons, or choose the layer that has them."
            )
    shapes, crs = shapes.force_2d(), shapes.crs
    projected = crs is not None and not crs.is_geographic
    if projected:
        # A straight border is a curve in degrees.
        shapes = shapes.segmentize(5000 / crs.axis_info[0].unit_conversion_factor)
    try:
        shapes = shapes if crs is None else shapes.to_crs(4326)
    except RuntimeError as error:
        raise ClcpError(
            f"The projection {crs.name!r} cannot be turned into degrees. Set the right one."
        ) from error
    if not (np.abs(shapes.total_bounds) <= np.array([720, 90, 720, 90]) + _MARGIN).all():
        raise ClcpError(
            "The outlines are not longitudes and latitudes, and their projection is missing or "
            "wrong. Put a shapefile's .prj beside it, or give a GeoDataFrame after its set_crs."
        )
    if crs is None:
        warn("The outlines state no projection, and are taken as longitudes and latitudes.")
    return [
        [part for polygon in _polygons(shape) for part in _cut(polygon, name, projected)]
        for name, shape in zip(names, shapes, strict=True)
    ]


def _polygons(shape: Any) -> list[Any]:
    if shape is None or shape.is_empty:
        return []
    parts = getattr(shape, "geoms", ())
    return [shape] if shape.geom_type == "Polygon" else [p for g in parts for p in _polygons(g)]


def _cut(polygon: Any, name: str, projected: bool) -> list[Any]:
    """Repaired, and cut at the date line."""
    import shapely

    areas = []
    for ring in shapely.get_rings(polygon):
        east, north = shapely.get_coordinates(ring).T
        steps = np.diff(east)
        # In degrees, a border may well run half way round the Earth, or all the way.
        jumps = np.abs(steps) > 180 if projected else np.abs(np.abs(steps) - 315) < 45 - _MARGIN
        if jumps.any() and not projected:
            warn(f"The outline of {name!r} jumps in longitude, and is taken the short way round.")
        turns = np.r_[0, np.cumsum(np.sign(steps) * jumps)]
        east = east - 360 * turns
        if turns[-1]:  # it goes round a pole
            pole = np.copysign(90, north.mean())
            east, north = np.r_[east, east[-1], east[0]], np.r_[north, pole, pole]
        area = shapely.Polygon(np.c_[east, north])
        area = shapely.make_valid(area, method="structure", keep_collapsed=False)
        if np.abs(east).max() > 180:
            world = shapely.box(-180, -90, 180, 90)
            moved = [shapely.transform(area, lambda xy, t=t: xy + np.r_[t, 0]) for t in _TURNS]
            area = shapely.union_all([p for each in moved for p in _polygons(each & world)])
        areas.append(area)
    return _polygons(areas[0] - shapely.union_all(areas[1:]) if areas[1:] else areas[0])


def _feature(name: str, polygons: list[Any]) -> dict[str, Any]:
    import shapely

    parts = _polygons(shapely.union_all(polygons)) if polygons[1:] else polygons
    largest = max(parts, key=lambda part: part.area)
    centre = largest.centroid if largest.contains(largest.centroid) else largest.point_on_surface()
    return {
        "type": "Feature",
        "properties": {"name": name, "latitude": centre.y, "longitude": centre.x},
        "geometry": shapely.orient_polygons(shapely.MultiPolygon(parts)).__geo_interface__,
    }
