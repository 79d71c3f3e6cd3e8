"""Which format the name of an output promises."""

from __future__ import annotations

from collections.abc import Sequence

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.remote.urls import Named, file_name, shown

SUFFIXES = {
    "NetCDF": ".nc .nc4 .cdf .netcdf .h5 .hdf5",
    "Zarr": ".zarr",
    "GeoTIFF": ".tif .tiff .geotiff .gtiff .cog",
    "GeoJSON": ".geojson .json",
    "CSV": ".csv",
    "TSV": ".tsv",
    "Parquet": ".parquet .pq .parq",
    "PNG": ".png",
    "JPEG": ".jpg .jpeg",
    "SVG": ".svg",
    "PDF": ".pdf",
    "an image": ".gif .webp .bmp .eps .ps .svgz .avif .jp2 .heic .mp4",
    "GRIB or BUFR": ".grib .grib1 .grib2 .grb .grb1 .grb2 .gb2 .bufr",
    "a GIS file": ".shp .dbf .gpkg .gdb .kml .kmz .gml .gpx .fgb .topojson .geojsonl .geojsons "
    ".geoparquet .mbtiles .pmtiles .vrt .asc .wkt",
    "a spreadsheet": ".xlsx .xlsm .xls .ods",
    "text": ".txt .md .html .htm .xml .yaml .yml .toml .jsonl .ndjson .doc .docx .odt .pptx",
    "an archive": ".zip .gz .tgz .bz2 .xz .zst .tar .7z",
    "another program's data": ".npy .npz .pkl .pickle .joblib .pt .pth .ckpt .onnx .safetensors "
    ".feather .arrow .mat .rds .sqlite .db",
}
_FORMATS = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes.split()}
TABLES = ("CSV", "TSV", "Parquet")


def format_of(path: Named) -> str | None:
    return _FORMATS.get(file_name(path).suffix.lower())


def chosen(path: Named, offered: Sequence[str]) -> str:
    """The format that the name promises, or for any other name the first on offer."""
    named = format_of(path) or offered[0]
    if named not in offered:
        raise ClcpError(f"{path} is named as {named}, which is not written here. {_hint(offered)}")
    return named


def warn_if_misnamed(path: Named, written: str) -> None:
    """For the methods that have always taken any name, and so cannot refuse one."""
    if (named := format_of(path)) not in (None, written):
        warn(f"{shown(path)} is named as {named}, but is written as {written}. {_hint([written])}")


def _hint(offered: Sequence[str]) -> str:
    endings = [f"{SUFFIXES[name].split()[0]} ({name})" for name in offered if name in SUFFIXES]
    return f"End the name in {' or '.join(endings)}." if endings else "Leave the suffix out."
