"""Writing a result in one format or several. Either every file appears, whole, or none does."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.compute import compute
from clcp_xr.execution.extras import require_extra
from clcp_xr.io import suffixes
from clcp_xr.io.atomic import place_of, store_written_whole, written_whole
from clcp_xr.io.remote.urls import Named
from clcp_xr.io.writers import table
from clcp_xr.io.writers.exported import exported
from clcp_xr.io.writers.geojson import write_geojson
from clcp_xr.io.writers.geotiff import write_geotiff
from clcp_xr.io.writers.netcdf import write_netcdf
from clcp_xr.io.writers.zarr import write_zarr

STREAMED: dict[str, Callable[..., None]] = {"NetCDF": write_netcdf, "Zarr": write_zarr}
"""These are written chunk by chunk. The others take the result from memory."""
_EXPORTS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    "GeoTIFF": write_geotiff,
    "GeoJSON": write_geojson,
    "CSV": table.write_csv,
    "TSV": table.write_tsv,
    "Parquet": table.write_parquet,
}
ALL = (*STREAMED, *_EXPORTS)
_NEEDS = {
    "GeoTIFF": ("geo", "rasterio"),
    "GeoJSON": ("geo", "rasterio", "shapely"),
    "Parquet": ("parquet", "pyarrow"),
}


def require_libraries(name: str) -> None:
    if name in _NEEDS:
        require_extra(f"Writing {name}", *_NEEDS[name])


def write_one(
    ds: xr.Dataset, path: Named, offered: Sequence[str], *, overwrite: bool, progress: bool | None
) -> None:
    name = offered[0] if offered[0] in STREAMED else suffixes.chosen(path, offered)
    suffixes.warn_if_misnamed(path, name)
    write(ds, {path: name}, overwrite=overwrite, progress=progress)


def write(
    ds: xr.Dataset, formats: Mapping[Named, str], *, overwrite: bool, progress: bool | None
) -> xr.Dataset:
    """Returns the result, which is in memory unless it was streamed."""
    for path, name in formats.items():
        require_libraries(name)
        if isinstance(place := place_of(path), Path) and name != "Zarr" and place.is_dir():
            raise ClcpError(f"Could not write {path}: it is a folder. Name a file.")
    if len(formats) > 1 or not set(formats.values()) <= set(STREAMED):
        held = compute(*(array.data for array in ds.values()), label="Computing", show=progress)
        ds = ds.copy(data=dict(zip(ds, held, strict=True)))
    with ExitStack() as drafts:
        for path, name in formats.items():
            whole = store_written_whole if name == "Zarr" else written_whole
            draft: Any = drafts.enter_context(whole(path, overwrite=overwrite))
            if name in STREAMED:
                STREAMED[name](ds, draft, progress)
            else:
                _EXPORTS[name](exported(ds), draft)
    return ds
