"""Where the cells of one field lie, and painting them there: on a grid or at stations."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.plot import canvas
from clcp_xr.plot.captions import GREEK, with_units
from clcp_xr.plot.results import narrowed

_EASTWARD = {"x", "rlon", "projection_x_coordinate", "grid_longitude"}


def one_field(result: xr.Dataset, variable: str) -> xr.Dataset:
    """The result for a single day, lead, α and δ, with its cells in the order of a map."""
    array = result[variable]
    free = [
        dim
        for dim in array.dims
        if dim not in GREEK and not any(axes.has_role(array, dim, r) for r in ("sample", "lead"))
    ]
    degrees = _degrees(array)
    placed = [dim for dim in free if not degrees or any(dim in c.dims for c in degrees)]
    several = [dim for dim in placed if array.sizes[dim] > 1]
    result = narrowed(result, variable, several[-2:], "one field")
    for dim in result[variable].dims:
        if dim in result.indexes and result[dim].dtype.kind in "iuf":
            circular = axes.has_role(result, dim, "longitude")
            labels = _in_one_piece(result[dim].values) if circular else result[dim].values
            result = result.isel({dim: np.argsort(labels)})
    return result


@dataclass(frozen=True, eq=False)
class Places:
    x: np.ndarray
    y: np.ndarray
    dims: tuple[Hashable, ...]
    names: tuple[str, str] | None
    """The axis labels, or None for longitude and latitude."""

    @classmethod
    def of(cls, field: xr.DataArray) -> Places:
        degrees = _degrees(field)
        projected = field.ndim == 2 and any(_is_eastward(field, dim) for dim in field.indexes)
        if degrees and not projected:
            latitude, longitude = (c.broadcast_like(field).transpose(*field.dims) for c in degrees)
            return cls._at(_in_one_piece(longitude.values), latitude.values, field.dims, None)
        if field.ndim != 2:
            raise ClcpError(
                "A map needs a grid, or stations with latitude and longitude, and this field has "
                f"the dimensions {list(field.dims)} and no position. Add those two coordinates "
                "with assign_coords, as one value for each station."
            )
        down, across = sorted(field.dims, key=lambda dim: _is_eastward(field, dim))
        x, y = np.meshgrid(_numbers(field, across), _numbers(field, down))
        first, second = (with_units(str(d), field[d].attrs.get("units")) for d in (across, down))
        return cls._at(x, y, (down, across), (first, second))

    @classmethod
    def _at(cls, x: np.ndarray, y: np.ndarray, dims: tuple, names: Any) -> Places:
        """A grid with a hole or a seam becomes dots, as its cells would be smeared across it."""
        if x.ndim == 2 and _is_seamless(x, y):
            return cls(x, y, dims, names)
        return cls(x.ravel(), y.ravel(), dims, names)

    @property
    def on_grid(self) -> bool:
        return self.x.ndim == 2

    @property
    def notes(self) -> list[str]:
        unplaced = np.count_nonzero(np.isnan(self.x + self.y))
        return [f"{unplaced} station(s) have no position, and are not drawn"] * bool(unplaced)

    @property
    def dot_area(self) -> float:
        """In square points, so that dots neither vanish nor bury each other."""
        return float(np.clip(14_000 / self.x.size, 9, 90))

    def values(self, field: xr.DataArray) -> np.ndarray:
        return field.transpose(*self.dims).values.reshape(self.x.shape)

    def paint(self, ax: Axes, values: np.ndarray, *, order: np.ndarray, **colours: Any) -> Any:
        """Where stations overlap, those with the highest `order` lie on top."""
        if self.on_grid:
            return ax.pcolormesh(self.x, self.y, values, shading="nearest", **colours)
        last = np.argsort(order, kind="stable")
        x, y, shown = (array[last] for array in (self.x, self.y, values))
        style: dict = {"edgecolors": canvas.GREY, "linewidths": 0.4, "plotnonfinite": True}
        return ax.scatter(x, y, self.dot_area, shown, **style, **colours)

    def frame(self, ax: Axes) -> None:
        if self.names is not None:
            canvas.label_axes(ax, *self.names)
            return
        for axis, label in ((ax.xaxis, _longitude), (ax.yaxis, _latitude)):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 10]))
            axis.set_major_formatter(FuncFormatter(label))
        known = self.y[np.isfinite(self.y)]
        middle = (known.min() + known.max()) / 2 if known.size else 0
        ax.set_aspect(1 / max(np.cos(np.deg2rad(middle)), 0.2))
        if not self.on_grid:
            ax.set_adjustable("datalim")


def _degrees(field: xr.DataArray) -> list[xr.DataArray]:
    names = [axes.find_coord(field, role) for role in ("latitude", "longitude")]
    return [] if None in names else [field[name].reset_coords(drop=True) for name in names]


def _is_seamless(x: np.ndarray, y: np.ndarray) -> bool:
    for first, second in ((x, y), (x.T, y.T)):
        steps = np.hypot(np.diff(first.astype(float)), np.diff(second.astype(float)))
        before, after = steps[:, :-1], steps[:, 1:]
        jumps = np.maximum(before, after) > 1.9 * np.minimum(before, after)
        if np.isnan(steps).any() or jumps.any():
            return False
    return True


def _is_eastward(field: xr.DataArray, dim: Hashable) -> bool:
    named = {str(dim).lower(), field[dim].attrs.get("standard_name")} & _EASTWARD
    return bool(named) and not axes.has_role(field, dim, "longitude")


def _numbers(field: xr.DataArray, dim: Hashable) -> np.ndarray:
    if field[dim].dtype.kind not in "iuf":
        raise ClcpError(
            f"{dim!r} is not an axis of a map, as its labels are not numbers. Select one of its "
            "values, and give stations the coordinates latitude and longitude."
        )
    return field[dim].values


def _in_one_piece(longitudes: np.ndarray) -> np.ndarray:
    """Cut the circle at its widest gap, so that a region across 0° or 180° stays whole."""
    longitudes = np.asarray(longitudes, float)
    known = np.unique(longitudes[np.isfinite(longitudes)])
    if known.size < 2:
        return longitudes
    gaps = np.diff(known)
    if gaps.max() <= 1.5 * max(known[0] + 360 - known[-1], np.median(gaps) * (known.size > 3)):
        return longitudes
    return np.where(longitudes > known[gaps.argmax()], longitudes - 360, longitudes)


def _longitude(value: float, _: object) -> str:
    east = round((value + 180) % 360 - 180, 6)
    return f"{abs(east):g}°" + ("" if abs(east) in (0, 180) else "E" if east > 0 else "W")


def _latitude(value: float, _: object) -> str:
    north = round(value, 6)
    return f"{abs(north):g}°" + ("" if not north else "N" if north > 0 else "S")
