"""`ds.clcp.aggregate`: one value for each district, lazily."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.execution import blocks
from clcp_xr.metadata import axes
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.plain_numbers import plain_numbers
from clcp_xr.metadata.space import grids, sphere, stations
from clcp_xr.metadata.space.districts import OUTLINES, REGION, Districts
from clcp_xr.prepare.space.cell_areas import cell_areas
from clcp_xr.prepare.space.district_statistics import STATISTICS, Grouping, of_result, of_values
from clcp_xr.prepare.space.districts import Places, cells_of, places_of, require_places
from clcp_xr.prepare.space.interpolation import grid_dims

_SAME_CELL_KM = 0.02  # more than float32 loses


def aggregate(ds: xr.Dataset, districts: Districts, statistic: str) -> xr.Dataset:
    require_choice("statistic", statistic, list(STATISTICS))
    if not isinstance(districts, Districts):
        raise ClcpError(
            f"Districts are needed, and this is a {type(districts).__name__}. Give it to "
            "clcp.open_regions first."
        )
    ds = stations.with_ids(ds)
    ds = ds.set_coords([name for name in ds if "grid_mapping_name" in ds[name].attrs])
    field = _field(ds)
    places = require_places(field)
    cells = cells_of(field, places, districts)
    kept = [position for position, own in enumerate(cells) if own.size]
    districts, cells = districts.only(kept), [cells[position] for position in kept]
    packed = {name: _packed(places, own) for name, own in zip(districts.names, cells, strict=True)}
    outlines = districts.coordinate(statistic=statistic, cells=json.dumps(packed))
    labels = {REGION: xr.Variable(REGION, districts.names, {"long_name": "district"})}
    for place, units in axes.PLACES.items():
        centres = [feature["properties"][place] for feature in districts.features]
        labels[place] = xr.Variable(REGION, centres, {"standard_name": place, "units": units})
    return _reduced(ds, places, cells, statistic).assign_coords({**labels, OUTLINES: outlines})


def on_known_districts(ds: xr.Dataset, domain: Domain) -> xr.Dataset:
    """If `domain` is of whole districts, `ds` aggregated as its data was: over the same cells."""
    known = domain.coords
    before = known[OUTLINES].attrs if OUTLINES in known.coords else {}
    labels = next((known[n] for n in (REGION, f"{REGION}_label") if n in known.coords), None)
    if REGION in ds.dims and OUTLINES in ds.coords and labels is None and not before:
        raise ClcpError(
            "This was made for cells, and the data is of whole districts. Give the cells, and "
            "aggregate the result; or fit and calibrate on aggregated pairs."
        )
    if "statistic" not in before or labels is None:
        return ds
    remembered, names = json.loads(before["cells"]), grids.as_text(labels.values).ravel().tolist()
    if OUTLINES in ds.coords and "statistic" in ds[OUTLINES].attrs:
        _require_alike(ds[OUTLINES].attrs, before, names)
        return ds
    places = places_of(_field(ds))
    if places is None or set(places.sizes) & {*domain.layout.field, REGION}:
        return ds
    if not set(names) <= set(remembered):
        raise ClcpError(
            "This was made for whole districts, which were renamed after they were aggregated. "
            "Aggregate and rename this data likewise."
        )
    cells = _found(_points(places), [_unpacked(remembered[name]) for name in names])
    if lacking := [name for name, own in zip(names, cells, strict=True) if own is None]:
        raise ClcpError(
            f"This was made for the {before['statistic']} over each district's cells, and this "
            f"data lacks cells of {len(lacking)} of them, first {lacking[0]!r}. Other cells give "
            "other values: give the same grid, or calibrate on this one."
        )
    reduced = _reduced(ds, places, [own for own in cells if own is not None], before["statistic"])
    reduced = reduced.rename({REGION: labels.dims[0]}) if labels.ndim else reduced.squeeze(REGION)
    own = stations.along(known, str(labels.dims[0])) if labels.ndim else {}
    own |= {n: known[n].variable for n in (labels.name, *axes.PLACES, OUTLINES) if n in known}
    return reduced.assign_coords(own)


def _require_alike(now: Mapping[str, str], before: Mapping[str, str], names: list[str]) -> None:
    if now["statistic"] != before["statistic"]:
        raise ClcpError(
            f"This data is each district's {now['statistic']}, but this was made for its "
            f"{before['statistic']}. Aggregate it so, or give the grid itself."
        )
    ours, theirs = json.loads(now["cells"]), json.loads(before["cells"])
    for name in names:
        if name in ours and name in theirs and ours[name] != theirs[name]:
            first, second = _unpacked(ours[name]), _unpacked(theirs[name])
            if _found(first, [second])[0] is None or _found(second, [first])[0] is None:
                raise ClcpError(
                    f"{name!r} was aggregated over other cells than when this was made. Use the "
                    "same grid and outlines, or calibrate on these."
                )


def _field(ds: xr.Dataset) -> xr.DataArray:
    """The variable that spans the most, with any grid mapping named as `locate` wants it."""
    if not ds.data_vars:
        raise ClcpError("The Dataset has no variables. Give one that holds a forecast or a result.")
    field = max(ds.values(), key=lambda array: array.size)
    mapping = [name for name in ds.coords if "grid_mapping_name" in ds[name].attrs]
    return field.assign_attrs(grid_mapping=mapping[0]) if mapping else field


def _reduced(
    ds: xr.Dataset, places: Places, cells: Sequence[np.ndarray], statistic: str
) -> xr.Dataset:
    dims = list(places.sizes)
    stale = [
        name
        for name, variable in ds.variables.items()
        if set(variable.dims) & set(dims) or "grid_mapping_name" in variable.attrs
    ]
    rest = ds.drop_vars([*stale, OUTLINES], errors="ignore")
    if REGION in rest.dims:
        raise ClcpError(f"The data has a dimension {REGION!r} already. Rename it first.")
    sample = next((str(dim) for dim in rest.dims if axes.has_role(ds, dim, "sample")), "")
    ds, flat = blocks.chunked_if_on_disk(ds, sample), np.concatenate(cells)
    # Only the part of the grid that holds a district is read.
    positions = np.unravel_index(flat, list(places.sizes.values()))
    box = {dim: slice(at.min(), at.max() + 1) for dim, at in zip(dims, positions, strict=True)}
    gather = partial(_gathered, tuple(at - at.min() for at in positions))
    arrays: dict[Hashable, xr.DataArray] = {}
    for name, array in ds.items():
        if set(dims) <= set(array.dims):
            if array.dtype.kind not in "biuf":
                raise ClcpError(f"{name!r} holds no numbers, so it has no {statistic}. Drop it.")
            part = xr.DataArray(plain_numbers(array.isel(box).variable), name=name)
            arrays[name] = xr.apply_ufunc(
                gather,
                blocks.gathered(part, sample, list(map(str, dims))),
                input_core_dims=[dims],
                output_core_dims=[[Grouping.DIM]],
                output_dtypes=[np.result_type(part.dtype, np.float32)],
                dask="parallelized",
                dask_gufunc_kwargs={"output_sizes": {Grouping.DIM: flat.size}},
                keep_attrs=True,
            )
            arrays[name].attrs.pop("grid_mapping", None)
    weights = _areas(_field(ds), places)[flat] if statistic == "mean" else None
    grouping = Grouping(statistic, np.array([own.size for own in cells]), weights)
    rest = rest.drop_vars(REGION, errors="ignore")
    return (of_result if "promise" in ds.attrs else of_values)(arrays, rest, grouping)


def _gathered(positions: tuple[np.ndarray, ...], block: np.ndarray) -> np.ndarray:
    where: Any = (..., *positions)
    return np.asarray(block[where], np.result_type(block.dtype, np.float32))


def _areas(field: xr.DataArray, places: Places) -> np.ndarray:
    """Of a grid's cells, from the distances to their neighbours. Stations count alike."""
    if len(grid_dims(field)) != 2:
        return np.ones(places.latitude.size)
    if set(sphere.place_names(field)) == set(places.sizes):
        cells = field.isel({dim: 0 for dim in field.dims if dim not in places.sizes}, drop=True)
        areas = cell_areas(cells).variable.set_dims(places.sizes)
        return areas.transpose(*places.sizes).values.ravel()
    points = _points(places).reshape(*places.sizes.values(), 3)
    if min(points.shape) < 2:
        return np.ones(places.latitude.size)
    order: Any = 2 if min(points.shape) > 2 else 1
    sides = (np.gradient(points, axis=axis, edge_order=order) for axis in (0, 1))
    spanned = np.linalg.norm(np.cross(*sides), axis=-1).ravel()
    return np.where(spanned > 0, spanned, np.nanmedian(spanned))


def _points(places: Places) -> np.ndarray:
    return sphere.points(places.latitude, places.longitude)


def _packed(places: Places, cells: np.ndarray) -> str:
    """Cells are remembered by their places, which no order or cropping of the grid changes."""
    degrees = np.array([places.latitude[cells], places.longitude[cells]], "<f4")
    return base64.b64encode(zlib.compress(degrees.tobytes())).decode()


def _unpacked(text: str) -> np.ndarray:
    degrees = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4").reshape(2, -1)
    return sphere.points(*degrees)


def _found(points: np.ndarray, wanted: Sequence[np.ndarray]) -> list[np.ndarray | None]:
    """Where each list of places is among `points`, or None if one of them is not."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(points[:, 0]))
    tree = KDTree(points[placed])
    near = (tree.query_ball_point(own, _SAME_CELL_KM / sphere.EARTH_KM) for own in wanted)
    return [placed[np.unique(np.concatenate(own))] if all(own) else None for own in near]
