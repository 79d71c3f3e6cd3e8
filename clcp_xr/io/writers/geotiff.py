"""Results as cloud-optimised GeoTIFF, on the grid's own cells: nothing is resampled."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.writers import cf, exported
from clcp_xr.metadata.space import sphere
from clcp_xr.metadata.space.georeference import Axis, Georeference, georeference, transformer_to
from clcp_xr.metadata.space.grids import take

_OTHERWISE = "Write GeoJSON, a table or NetCDF, or regrid to even latitudes and longitudes."
_MOST_BANDS = 65_535


def write_geotiff(ds: xr.Dataset, draft: Path) -> None:
    import rasterio

    grid = _grid(ds)
    cells = (grid.y.dim, grid.x.dim)
    ds = take(ds, {grid.y.dim: grid.y.order[::-1], grid.x.dim: grid.x.order})
    names = [n for n, a in ds.items() if set(cells) <= set(a.dims) and a.dtype.kind in "biuf"]
    bands = [(name, *field) for name in names for field in exported.fields(ds, name, cells)]
    if not 0 < len(bands) <= _MOST_BANDS:
        raise ClcpError(
            f"A GeoTIFF holds 1 to {_MOST_BANDS} fields, and this result has {len(bands)}. "
            "Select other days, or write a table or NetCDF."
        )
    # One type serves all bands. Rounding would move a set's edge, but does a probability no harm.
    exact = [ds[name].dtype for name in names if name not in ("probability", "chance")]
    dtype = np.result_type(np.float32, *exact)
    (south, height), (west, width) = _spacing(grid.y), _spacing(grid.x)
    rows, columns = len(grid.y.centres), len(grid.x.centres)
    # In memory: GDAL may only log a full disk, and would leave what it cannot store in a side file.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="COG",
            count=len(bands),
            height=rows,
            width=columns,
            dtype=dtype,
            nodata=np.nan,
            crs=rasterio.crs.CRS.from_wkt(grid.crs.to_wkt()),
            transform=rasterio.Affine(width, 0, west, 0, -height, south + rows * height),
            compress="DEFLATE",
            level=1,
            blocksize=512 if len(bands) < 32 else 128,
            resampling="NEAREST",  # an overview must not invent a level between two
            bigtiff="IF_SAFER",
        ) as file:
            file.update_tags(**_tags(exported.attributes_of(ds)))
            for band, (name, values, labels) in enumerate(bands, start=1):
                attrs = cf.writable(ds[name].attrs)
                file.write(values.astype(dtype, copy=False), band)
                file.set_band_description(band, _description(ds[name], labels))
                file.set_band_unit(band, attrs.get("units", ""))
                file.update_tags(band, **_tags(attrs | labels | {"variable": name}))
        with memory.open() as file:
            _require_same_crs(grid, file.crs)
        draft.write_bytes(memory.getbuffer())


def _grid(ds: xr.Dataset) -> Georeference:
    if (grid := georeference(ds)) is not None:
        return grid
    places = sphere.place_names(ds)
    if not places:
        raise ClcpError(
            "A GeoTIFF needs a grid whose place on Earth is known, and this result has no latitude "
            "and longitude, nor a projection (a CF grid mapping). Add them, or write a table."
        )
    cause = (
        "is a curvilinear grid, with no projection (CF grid mapping) whose rows its cells follow"
        if ds[places[0]].ndim == 2
        else "has stations, districts or an unstructured grid of points"
    )
    raise ClcpError(f"A GeoTIFF holds a regular grid, and this result {cause}. {_OTHERWISE}")


def _spacing(axis: Axis) -> tuple[float, float]:
    """The first edge, and the size of a pixel. A Gaussian grid's rows are even enough."""
    count, centres = len(axis.centres), axis.centres
    size = np.ptp(centres) / (count - 1) if count > 1 else np.ptp(axis.edges)
    if np.abs(centres[0] + size * np.arange(count) - centres).max() > size / 20:
        raise ClcpError(
            f"A GeoTIFF holds a regular grid, and {axis.dim!r} is unevenly spaced. {_OTHERWISE}"
        )
    return centres[0] - size / 2, size


def _require_same_crs(grid: Georeference, stored: Any) -> None:
    if stored:
        x, y = grid.x.centres[len(grid.x.centres) // 2], grid.y.centres[len(grid.y.centres) // 2]
        ours, theirs = (
            sphere.points(*transformer_to(crs).transform(x, y, direction="INVERSE")[::-1])
            for crs in (grid.crs, stored.to_wkt())
        )
        if not sphere.km_apart(ours, theirs) > 0.01:
            return
    name = str(grid.crs.to_cf().get("grid_mapping_name", grid.crs.name))
    name = "a rotated pole" if name == "rotated_latitude_longitude" else name
    raise ClcpError(
        f"GeoTIFF has no keys for this grid's projection ({name}), "
        f"so its cells would be shown in the wrong place. {_OTHERWISE}"
    )


def _description(array: xr.DataArray, labels: dict[str, Any]) -> str:
    """As in "warning, 2020-07-01T12:00:00Z/2020-07-02T12:00:00Z, severity=red"."""
    valid = dict.fromkeys(labels[key] for key in ("valid_start", "valid_end") if labels.get(key))
    own = [f"{dim}={labels[str(dim)]}" for dim in array.dims if dim in labels]
    return ", ".join(filter(None, [str(array.name), "/".join(valid), *own]))


def _tags(attrs: dict[str, Any]) -> dict[str, str]:
    reserved = ("bidx", "ns")  # rasterio's own keywords
    return {
        key: str(np.asarray(value).tolist())
        for key, value in attrs.items()
        if value is not None and key not in reserved
    }
