"""Results as GeoJSON, after RFC 7946: warned areas, cells, stations or districts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.writers import exported
from clcp_xr.io.writers.cell_outlines import DECIMALS, CellOutlines
from clcp_xr.io.writers.text_rows import Dialect
from clcp_xr.metadata.space import sphere
from clcp_xr.metadata.space.districts import REGION, Districts
from clcp_xr.metadata.space.grids import take

_JSON = Dialect(orjson.dumps)
_SEVERITY = "severity"
_FEATURE = b',\n{"type":"Feature","geometry":'


def write_geojson(ds: xr.Dataset, draft: Path) -> None:
    # No foreign member may redefine one of the standard's, or bring back the `crs` it abolished.
    taken = ("type", "features", "bbox", "crs", "geometry", "coordinates", "properties")
    members = {key: value for key, value in exported.attributes_of(ds).items() if key not in taken}
    if cells := CellOutlines.of(ds):
        ds = take(ds, cells.order)
    if cells and (name := _mask_name(ds, cells.dims)):
        features: Iterable[bytes]
        features, members["fields"] = _areas(ds, name, cells)
    else:
        features = _places(ds, _cells(cells) if cells else _districts(ds) or _points(ds))
    with draft.open("wb") as file:
        file.write(orjson.dumps({"type": "FeatureCollection", **members})[:-1] + b',"features":[')
        for position, text in enumerate(features):
            file.write(text if position else text[1:])
        file.write(b"\n]}\n")


def _mask_name(ds: xr.Dataset, cells: tuple[Hashable, ...]) -> Hashable | None:
    """The variable whose ones make the areas. A user's own set counts if it holds only flags."""
    names = [name for name in ("warning", "warning_level", "included") if name in ds]
    if not names and len(ds.data_vars) == 1:
        names = [str(n) for n, a in ds.items() if (a.isin([0, 1]) | a.isnull()).all()]
    return next((name for name in names if set(cells) <= set(ds[name].dims)), None)


def _areas(
    ds: xr.Dataset, name: Hashable, cells: CellOutlines
) -> tuple[list[bytes], list[dict[str, Any]]]:
    """A feature for each field with a warning, and an account of every field, quiet ones too."""
    features, accounts, notes = [], [], exported.notes_of(ds)
    gaps: dict[bytes, Any] = {}  # the levels and leads mostly share theirs
    for values, labels in exported.fields(ds, name, cells.dims):
        unknown = np.isnan(values)
        if (key := np.packbits(unknown).tobytes()) not in gaps:
            gaps[key] = orjson.Fragment(_text(cells.area(unknown))) if unknown.any() else None
        for level, warned in _levels(ds, name, values, labels):
            counts = {"cells": int(warned.sum()), "unknown_cells": int(unknown.sum())}
            accounts.append(level | labels | counts | {"unknown_area": gaps[key]})
            if warned.any():
                properties = orjson.dumps(level | labels | counts | notes)
                geometry = _text(cells.area(warned))
                features.append(_FEATURE + geometry + b',"properties":' + properties + b"}")
    if blind := sum(each["unknown_cells"] == values.size for each in accounts):
        warn(
            f"{blind} field(s) are unknown in every cell. In GeoJSON they have no feature, just "
            "as a quiet day has none. Check the forecast, or write GeoTIFF, which shows no-data."
        )
    return features, accounts


def _levels(
    ds: xr.Dataset, name: Hashable, values: np.ndarray, labels: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """A level's area holds those of the higher ones: that is the set its promise is about."""
    if name == "warning_level":
        for level, word in enumerate(_level_names(ds)[1:], start=1):
            yield {"warning_level": level, _SEVERITY: word}, values >= level
    elif name != "warning":
        yield {str(name): 1}, values == 1
    elif _SEVERITY not in labels:
        yield {"warning_level": 1}, values == 1
    else:
        # The attribute outlasts a selection of levels, so red alone still has red's number.
        names = str(ds.attrs.get("warning_levels", "")).split(", ")
        known = labels[_SEVERITY] in names
        yield {"warning_level": names.index(labels[_SEVERITY]) + 1 if known else None}, values == 1


def _level_names(ds: xr.Dataset) -> list[str]:
    if "warning_levels" in ds.attrs:
        return ["none", *str(ds.attrs["warning_levels"]).split(", ")]
    return str(ds["warning_level"].attrs.get("flag_meanings", "none warning")).split()


Geometry = list[xr.Variable | bytes]
"""The pieces of each place's geometry."""


def _places(ds: xr.Dataset, geometry: Geometry) -> Iterator[bytes]:
    """A feature for each place, time and lead, with the levels side by side."""
    columns: dict[str, xr.Variable] = {}
    for name, column in (exported.labels_of(ds) | {n: a.variable for n, a in ds.items()}).items():
        if _SEVERITY not in column.dims:
            columns[str(name)] = column
        elif name != _SEVERITY:
            for position, level in enumerate(ds[_SEVERITY].values):
                columns[f"{name}_{level}"] = column.isel({_SEVERITY: position})
    if "warning_level" in ds and _SEVERITY not in columns:
        level = ds.variables["warning_level"]
        words = np.array([*_level_names(ds), None], object)[level.fillna(-1).values.astype(int)]
        columns[_SEVERITY] = xr.Variable(level.dims, words)
    shapes = [piece for piece in geometry if isinstance(piece, xr.Variable)]
    widest = max((column for name, column in columns.items() if name not in ds.coords), key=np.ndim)
    sizes = {**widest.sizes, **{dim: n for shape in shapes for dim, n in shape.sizes.items()}}
    notes = exported.notes_of(ds)
    if exported.is_long(math.prod(sizes.values())):
        notes = dict(list(notes.items())[:1])
    pieces: list[Any] = [_FEATURE]
    for piece in geometry:
        is_ready = isinstance(piece, bytes)
        pieces.append(piece if is_ready else piece.set_dims(list(sizes)).transpose(*sizes).values)  # type: ignore[union-attr]
    pieces.append(b',"properties":{')
    for name, column in columns.items():
        if set(column.dims) <= set(sizes):
            pieces += [orjson.dumps(name) + b":", _JSON.piece(column, sizes), b","]
    return _JSON.rows([*pieces, orjson.dumps(notes)[1:] + b"}"], tuple(sizes.values()))


def _cells(cells: CellOutlines) -> Geometry:
    """Each cell's own outline, for values that make no areas, as a band's edges."""
    # A cut cell has two parts, and a layer should have one type of geometry.
    opening = b'{"type":"MultiPolygon","coordinates":[[[['
    if cells.is_plain:
        texts = _boxes(cells.north[:, 0].tolist(), cells.east[0].tolist())
    else:
        rings = np.moveaxis(np.array([*cells.corners, cells.corners[0]]), (0, 1), (2, 3))
        text = orjson.dumps(
            np.ascontiguousarray(rings.reshape(-1, 5, 2)), option=orjson.OPT_SERIALIZE_NUMPY
        )
        texts = np.fromiter(text[3:-3].split(b"]],[["), object).reshape(cells.awkward.shape)
        for row, column in np.argwhere(cells.awkward):
            texts[row, column] = _text(cells.cell(row, column))[len(opening) : -5]
    return [opening, xr.Variable(cells.dims, texts), b"]]]]}"]


def _boxes(latitudes: list[float], longitudes: list[float]) -> np.ndarray:
    """The rows differ only in their southern and northern edges, so one is worded for all."""
    boxes = []
    for west, east in pairwise(longitudes):
        spans = [(max(west + by, -180), min(east + by, 180)) for by in (-360, 0, 360)]
        sides = [(round(w, DECIMALS), round(e, DECIMALS)) for w, e in spans]
        rings = [f"{w},S],[{e},S],[{e},N],[{w},N],[{w},S" for w, e in sides if w < e]
        boxes.append("]]],[[[".join(rings))
    row, texts = "|".join(boxes).encode(), np.empty((len(latitudes) - 1, len(boxes)), object)
    for position, (south, north) in enumerate(pairwise(map(orjson.dumps, latitudes))):
        texts[position] = row.replace(b"S", south).replace(b"N", north).split(b"|")
    return texts


def _districts(ds: xr.Dataset) -> Geometry | None:
    import shapely

    districts = Districts.carried_by(ds)
    if districts is None or REGION not in ds.coords or ds[REGION].dims not in ((), (REGION,)):
        return None
    outlines = dict(zip(districts.names, districts.features, strict=True))
    texts = [
        _text(shapely.orient_polygons(shapely.geometry.shape(outlines[name]["geometry"])))
        if name in outlines
        else b"null"
        for name in exported.plain(ds[REGION].values).flat
    ]
    return [xr.Variable(ds[REGION].dims, np.array(texts, object).reshape(ds[REGION].shape))]


def _points(ds: xr.Dataset) -> Geometry:
    if not (names := sphere.place_names(ds)):
        raise ClcpError(
            "GeoJSON needs places, and this result has no latitude and longitude, nor a projection "
            "(a CF grid mapping). Add them as coordinates, or write a table."
        )
    north, east = xr.broadcast(*(ds[name].astype(float) for name in names))
    known = np.isfinite(sphere.points(north.values, east.values)[..., 0])
    points = np.stack([(east.values + 180) % 360 - 180, north.values], -1).round(DECIMALS)
    texts = [
        orjson.dumps({"type": "Point", "coordinates": point} if is_known else None)
        for point, is_known in zip(points.reshape(-1, 2).tolist(), known.flat, strict=True)
    ]
    return [xr.Variable(north.dims, np.array(texts, object).reshape(north.shape))]


def _text(geometry: Any) -> bytes:
    import shapely

    return str(shapely.to_geojson(geometry)).encode()
