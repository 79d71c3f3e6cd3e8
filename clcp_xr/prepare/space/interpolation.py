"""The values of a grid at given places, lazily."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.metadata.quantity.quantities import DIRECTION, size_as
from clcp_xr.metadata.quantity.units import units_of
from clcp_xr.metadata.space import georeference, sphere, stations
from clcp_xr.metadata.space.grids import take
from clcp_xr.prepare.space import interpolation_weights
from clcp_xr.prepare.space.interpolation_weights import Neighbours

_DEGREES = re.compile(r"(arc_?|angular_)?deg(ree)?s?([ _]?(true|t))?|°", re.I)


def grid_dims(array: xr.DataArray) -> tuple[Hashable, ...]:
    """The dimensions of a grid whose place on Earth is known. Stations are no grid."""
    names = sphere.place_names(array)
    dims = tuple(dict.fromkeys(dim for name in names for dim in array[name].dims))
    if len(dims) == 1:
        dim = str(dims[0])
        is_mesh = array[names[0]].dims == array[names[1]].dims
        if not is_mesh or stations.is_named(array, dim) or stations.id_names(array, dim):
            return ()
    return dims if 0 < len(dims) <= 2 else _projected_dims(array)


def _projected_dims(array: xr.DataArray) -> tuple[Hashable, ...]:
    return (
        georeference.projected_dims(array)
        if array.attrs.get("grid_mapping") in array.coords
        else ()
    )


def locate(
    array: xr.DataArray, latitude: np.ndarray, longitude: np.ndarray, method: str
) -> Neighbours:
    """The neighbours of each place, among the cells along `grid_dims`."""
    dims, names, nearest = grid_dims(array), sphere.place_names(array), method == "nearest"
    places = sphere.points(latitude, longitude)
    known = np.isfinite(places[:, 0])
    wanted = [np.where(known, each, 0.0) for each in (latitude, longitude)]
    if names and set(array[names[0]].dims) == set(dims):
        grid = sphere.points(*(array[name].transpose(*dims).values for name in names))
        cells, weights = interpolation_weights.on_points(
            grid, sphere.points(*wanted), nearest=nearest
        )
    else:
        if names and all(array[name].ndim == 1 for name in names):
            labels, circular = [array[name].values for name in names], True
        else:
            labels, wanted, circular = _projected(array, dims, *wanted)
        cells, weights = interpolation_weights.on_axes(
            interpolation_weights.along_axis(labels[0], wanted[0], nearest=nearest),
            interpolation_weights.along_axis(
                labels[1], wanted[1], nearest=nearest, circular=circular
            ),
            len(labels[1]),
        )
    weights[~known] = np.nan
    # A corner of no weight is not read, for it may be missing.
    heaviest = np.take_along_axis(cells, np.nan_to_num(weights).argmax(axis=1)[:, None], axis=1)
    width = 1 if nearest else None
    return Neighbours(np.where(weights > 0, cells, heaviest)[:, :width], weights[:, :width])


def _projected(
    array: xr.DataArray, dims: tuple[Hashable, ...], latitude: np.ndarray, longitude: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray], bool]:
    """The grid's axes and the places, both in the projection's terms, and whether x is an angle."""
    labels, transformer, circular = _projection(array, dims)
    x, y = transformer.transform(longitude, latitude)
    far = 1e12  # for the other side of the Earth, which a projection may not reach
    return labels, [np.where(np.isfinite(each), each, far) for each in (y, x)], circular


def projected_places(array: xr.DataArray) -> list[xr.Variable]:
    """The latitude and longitude of each cell of a grid that has only a grid mapping."""
    dims = grid_dims(array)
    (y, x), transformer, _ = _projection(array, dims)
    longitude, latitude = transformer.transform(*np.meshgrid(x, y), direction="INVERSE")
    return [xr.Variable(dims, latitude), xr.Variable(dims, longitude)]


def _projection(
    array: xr.DataArray, dims: tuple[Hashable, ...]
) -> tuple[list[np.ndarray], Any, bool]:
    crs = georeference.crs_of(array)
    labels = georeference.axis_values(array, dims, crs)
    return labels, georeference.transformer_to(crs), crs.is_geographic


def at_places(array: xr.DataArray, around: Neighbours, like: xr.Variable) -> xr.DataArray:
    """The array with the dimensions of `like` in place of its grid's. NaN outside the grid."""
    dims, inside = grid_dims(array), np.isfinite(around.weights[:, 0])
    cells = np.where(inside[:, None], around.cells, around.cells[inside.argmax()])
    positions = np.unravel_index(cells, [array.sizes[dim] for dim in dims])
    stale = [name for name in array.coords if set(array[name].dims) & set(dims)]
    attrs = dict(array.attrs)
    array = array.drop_vars([*stale, attrs.pop("grid_mapping", None)], errors="ignore")
    # Only the tiles that hold a place are read. A whole field is cheaper to slice than to gather.
    kept = {
        dim: np.unique(each)
        if array.chunks and len(array.variable.chunksizes[dim]) > 1
        else np.arange(each.min(), each.max() + 1)
        for dim, each in zip(dims, positions, strict=True)
    }
    array = take(array, kept)
    if array.chunks:  # chunking the Variable leaves the coordinates in memory
        array = array.copy(deep=False, data=array.variable.chunk(dict.fromkeys(dims, -1)).data)
    within = [np.searchsorted(*each) for each in zip(kept.values(), positions, strict=True)]
    corners: Any = (..., *within)
    dtype = np.result_type(array.dtype, np.float32)
    turn = full_turn(array) if cells.shape[1] > 1 else None

    def weighted(block: np.ndarray) -> np.ndarray:
        values = mixed(block[corners], lambda each: (each * around.weights).sum(-1), turn)
        return values.astype(dtype).reshape(*values.shape[:-1], *like.shape)

    own = {f"_place{axis}": size for axis, size in enumerate(like.shape)}
    result = xr.apply_ufunc(
        weighted,
        array,
        input_core_dims=[dims],
        output_core_dims=[list(own)],
        output_dtypes=[dtype],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": own},
        keep_attrs=True,
    )
    result.attrs = attrs
    return result.rename(dict(zip(own, like.dims, strict=True)))


def full_turn(array: xr.DataArray) -> float | None:
    """A full circle in the units of an angle, however it is named. None for anything else."""
    if size := size_as(DIRECTION, array):
        return 360 / size
    units = units_of(array) or ""
    if units.lower() in ("rad", "radian", "radians"):
        return 2 * np.pi
    words = f"{array.name} {array.attrs.get('standard_name')} {array.attrs.get('long_name')}"
    if _DEGREES.fullmatch(units):  # some files give temperatures in bare degrees
        return None if re.search("temp|t2m|tm(ax|in)", words, re.I) else 360.0
    return 360.0 if not units and re.search("direction|wdir", words, re.I) else None


def mixed(values: Any, mix: Callable[[Any], Any], turn: float | None) -> Any:
    """`mix(values)`. Directions are mixed as vectors, so that 350° and 10° give 0°, not 180°."""
    if turn is None:
        return mix(values)
    angles = values.astype(float) * (2 * np.pi / turn)
    mean = np.arctan2(mix(np.sin(angles)), mix(np.cos(angles))) * (turn / 2 / np.pi)
    return mean.round(9) % turn
