"""GeoJSON, shapefiles and GeoPackages as a GeoDataFrame.

GDAL follows links and virtual formats, whatever a file is called. So it never sees the user's
path, nor any JSON: only a copy of what has proved to be a plain shapefile or GeoPackage.
"""

from __future__ import annotations

import json
import re
import shutil
import sqlite3
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.urls import WEB, Named, file_name, is_chained, is_url, location, protocol_of
from clcp_xr.io.sources.downloads import download

_SHAPEFILE, _SQLITE, _ZIP = b"\x00\x00\x27\x0a", b"SQLite format 3\x00", b"PK\x03\x04"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_LARGEST_PART = 2**31  # the format's own limit
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree\s*\([\w\s,]*\)', re.I)


def read_polygons(named: Named, layer: str | None) -> Any:
    text = location(named)
    if not is_url(text) or protocol_of(text) in WEB or is_chained(text):
        return _local(text, layer)
    place = Remote.at(text)
    with TemporaryDirectory() as folder:
        copy = download(place, Path(folder, file_name(text)))
        if copy.suffix.lower() == ".shp":
            for suffix in (*_PARTS[1:], *map(str.upper, _PARTS[1:])):
                if (part := place.with_name(copy.stem + suffix)).kind():
                    download(part, copy.with_suffix(suffix))
        try:
            return _local(str(copy), layer)
        except ClcpError as error:
            raise ClcpError(str(error).replace(str(copy), text)) from error


def _local(text: str, layer: str | None) -> Any:
    path = Path(text).expanduser()
    if is_url(text) or not path.is_file():
        raise ClcpError(
            f"There is no file {text}. Give a GeoJSON file, a shapefile or a GeoPackage on this "
            "machine or in object storage; download it first if it is elsewhere."
        )
    try:
        with path.open("rb") as file:
            start = file.read(1024)
        with TemporaryDirectory() as folder:
            if start.startswith(_SQLITE):
                return _geopackage(path, layer, Path(folder))
            if start.startswith(_ZIP):
                return _zipped(path, layer, Path(folder))
            if layer is not None:
                raise ClcpError(f"{path} has no layers to choose from. Leave out layer=.")
            if start.startswith(_SHAPEFILE):
                beside = [each.name for each in path.parent.iterdir()]
                return _shapefile(path.name, beside, lambda n: (path.parent / n).open("rb"), folder)
        if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            return _geojson(path)
    except ClcpError:
        raise
    except Exception as error:  # each library reports damage under its own types
        raise ClcpError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Export or fetch it again."
        ) from error
    raise ClcpError(
        f"{path} is not GeoJSON, a shapefile or a GeoPackage. Convert it to one of those. Formats "
        "that refer to other data, such as VRT, are not followed."
    )


def _geojson(path: Path) -> Any:
    import geopandas
    from shapely.geometry import shape

    held = json.loads(path.read_bytes())
    if held.get("type") not in ("FeatureCollection", "Feature"):
        raise ClcpError(
            f"{path} is JSON of the type {held.get('type')!r}, without named features. Export it "
            "as a GeoJSON FeatureCollection."
        )
    crs = "OGC:CRS84"
    if stated := held.get("crs"):  # as GeoJSON allowed before 2016
        own = stated.get("properties", {})
        named = str(own.get("name", f"EPSG:{own.get('code')}"))
        if not (code := re.search(r"(EPSG|ESRI|OGC)[:/](?:[\d.]*[:/])?(\d+|CRS\d+)$", named, re.I)):
            raise ClcpError(
                f"The projection of {path} is a link, or has no known name, and links are not "
                "followed. Export it in longitude and latitude, or with an EPSG code."
            )
        crs = f"{code[1]}:{code[2]}".upper()
    features = held.get("features", [held])
    fields = pd.DataFrame([each.get("properties") or {} for each in features], dtype=object)
    shapes = [shape(each["geometry"]) if each.get("geometry") else None for each in features]
    return geopandas.GeoDataFrame(fields, geometry=shapes, crs=crs)


def _zipped(path: Path, layer: str | None, folder: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        found = [name for name in names if name.lower().endswith(".shp")]
        stems = [PurePosixPath(name).stem for name in found]
        layers = stems if len(set(stems)) == len(stems) else [name[:-4] for name in found]
        chosen = found[layers.index(_chosen(layers, layer, path))]
        if any(each.file_size > _LARGEST_PART for each in archive.infolist()):
            raise ClcpError(f"{path} holds a file of over 2 GiB. Simplify the outlines.")
        return _shapefile(chosen, names, archive.open, folder)


def _shapefile(
    name: str, beside: Sequence[str], opened: Callable[[str], IO[bytes]], folder: str | Path
) -> Any:
    import geopandas

    stem = name.rpartition(".")[0]
    for suffix in _PARTS:
        own = [n for n in beside if n.startswith(stem) and n[len(stem) :].lower() == suffix]
        if not own and suffix in _PARTS[:3]:
            raise ClcpError(f"The shapefile {name} lacks its {suffix} file. Put it beside it.")
        for part in own[:1]:
            with opened(part) as source, Path(folder, f"districts{suffix}").open("wb") as copy:
                shutil.copyfileobj(source, copy)
    with (shapes := Path(folder, "districts.shp")).open("rb") as file:
        if file.read(4) != _SHAPEFILE:
            raise ClcpError(f"{name} is not a shapefile, despite its name. Export it again.")
    return geopandas.read_file(shapes)


def _geopackage(path: Path, layer: str | None, folder: Path) -> Any:
    import geopandas

    copy = shutil.copyfile(path, folder / "districts.gpkg")
    with closing(sqlite3.connect(copy, isolation_level=None)) as database:
        schema = database.execute("SELECT type, name, rootpage, sql FROM sqlite_master").fetchall()
        for kind, name, page, sql in schema:
            if kind == "table" and not page and not _SPATIAL_INDEX.fullmatch(sql):
                raise ClcpError(
                    f"{path} has the virtual table {name!r}, which may refer to other data and is "
                    "not followed. Export the districts to a GeoPackage of their own."
                )
            if kind == "view":  # a query, which GDAL would run with its own functions
                database.execute('DROP VIEW "{}"'.format(name.replace('"', '""')))
        tables = {name for kind, name, *_ in schema if kind == "table"}
        listed = database.execute("SELECT table_name FROM gpkg_geometry_columns").fetchall()
    layers = [name for (name,) in listed if name in tables]
    return geopandas.read_file(copy, layer=_chosen(layers, layer, path))


def _chosen(layers: Sequence[str], layer: str | None, path: Path) -> str:
    if not layers:
        raise ClcpError(f"{path} holds no shapefile, nor any table of shapes. Give one that does.")
    if layer in layers or (layer is None and len(layers) == 1):
        return layer or layers[0]
    raise ClcpError(f"{path} has the layer(s) {sorted(layers)}. Choose one of them with layer=.")
