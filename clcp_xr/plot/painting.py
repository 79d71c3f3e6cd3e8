"""Painting a layer on axes: as cells of a grid, as stations, or as whole districts."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba, to_rgba_array
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from clcp_xr.metadata.space.districts import REGION
from clcp_xr.plot import basemap, canvas, captions
from clcp_xr.plot.coasts import Coasts
from clcp_xr.plot.colours import CLEAR
from clcp_xr.plot.layer import HATCHED, OUTLINED, Layer, Mark, marker_style
from clcp_xr.plot.places import Places
from clcp_xr.plot.projection import View

_MOST_NAMES = 60


def draw(ax: Axes, layer: Layer, view: View, under: basemap.Basemap, dots: float = 1) -> Any:
    """One field. `dots` scales the area of stations. Returns what a colour bar describes."""
    places, painted = view.places, None
    codes = places.values(layer.codes)
    if layer.values is not None and layer.scale is not None:
        values = np.where(codes < 0, places.values(layer.values), np.nan)
        painted = _paint(ax, view, values, dots, cmap=layer.scale.cmap, norm=layer.scale.norm)
    if (codes >= 0).any():
        colours = to_rgba_array([kind.colour for kind in layer.kinds])
        if places.on_grid and under.source is not None:
            colours[(colours == to_rgba(CLEAR)).all(axis=1), 3] = 0.55  # the sea shows through
        known = np.where(codes < 0, np.nan, codes)
        norm = Normalize(-0.5, len(colours) - 0.5)
        _paint(ax, view, known, dots, by_code=True, cmap=ListedColormap(colours), norm=norm)
    basemap.frame(ax, view, view.limits())
    under.draw(ax, view)
    if places.on_grid and under.source is not None:
        # Land beyond the grid must not pass for land without a warning.
        rim = _edges(view, np.ones(codes.shape, bool), ax) if np.ptp(places.x) < 350 else []
        basemap.outline(ax, rim, canvas.GREY, 0.8, "edge of the grid")
    if places.outlines is not None:
        _name_districts(ax, view, np.ravel(layer.codes[REGION].values))
    for mark in layer.marks:
        _mark(ax, view, mark, dots)
    return painted


def single_map(
    layer: Layer,
    result: xr.Dataset,
    truth: xr.Dataset | xr.DataArray | None,
    ax: Axes | None,
    districts: basemap.GivenDistricts,
    coasts: Coasts,
) -> Axes:
    """With its heading and legend."""
    projection = getattr(ax, "projection", None)
    if coasts is None and ax is not None and projection is None:
        coasts = False
    view = View.of(Places.of(layer.codes, on_earth=projection is not None), projection)
    under = basemap.Basemap.read(result, view.places, districts, coasts)
    ax = canvas.axes_for(ax, (5.4 if layer.values is None else 5.9, 6.2))
    painted = draw(ax, layer, view, under)
    if layer.values is not None and np.isfinite(layer.values).any():
        canvas.colour_bar(painted, ax.inset_axes((1.03, 0, 0.04, 1)), str(layer.values.name))
    if handles := layer.handles(counted=True):
        longest = max(len(str(handle.get_label())) for handle in handles)
        canvas.legend_below(ax, handles, columns=2 if longest <= 34 else 1)
    notes = [*captions.context(result), *layer.notes, *view.places.notes, *under.notes]
    canvas.head(ax, layer.title, notes, synthetic=captions.is_synthetic(result, truth), width=42)
    return ax


def _paint(
    ax: Axes, view: View, values: np.ndarray, dots: float, by_code: bool = False, **colours: Any
) -> Any:
    """Cells with NaN are left out. Where stations overlap, the most serious lies on top."""
    places, style = view.places, view.style | colours
    if places.on_grid:
        return ax.pcolormesh(*places.corners, values, rasterized=values.size > 5000, **style)
    shown = np.flatnonzero(~np.isnan(values))
    shown = shown[np.argsort(-values[shown], kind="stable")] if by_code else shown
    if places.outlines is not None:
        areas = PathCollection(_districts(places, shown), array=values[shown], lw=0, **style)
        return ax.add_collection(areas, autolim=False)
    style |= {"edgecolors": "#595959", "linewidths": 0.4, "zorder": 2.5}
    x, y = places.x[shown], places.y[shown]
    return ax.scatter(x, y, _dot_area(places, dots), values[shown], **style)


def _dot_area(places: Places, dots: float) -> float:
    """In square points, so that dots neither vanish nor bury each other."""
    return float(np.clip(dots * 14_000 / places.x.size, min(14, 90 * dots), 90 * dots))


def _districts(places: Places, which: np.ndarray) -> list[Path]:
    shapes = [places.rings((places.outlines or [])[position]) for position in which]
    return [Path.make_compound_path(*(Path(r, closed=True) for r in rings)) for rings in shapes]


def _name_districts(ax: Axes, view: View, names: np.ndarray) -> None:
    """From the largest down, as long as no name covers another."""
    places, taken = view.places, list[Bbox]()
    sizes = [np.ptp(np.concatenate(places.rings(each)), 0).prod() for each in places.outlines or ()]
    points = view.from_places(np.stack([places.x, places.y], axis=1))
    style = {"fontsize": 7.5, "ha": "center", "va": "center", "zorder": 4, **canvas.VERBATIM}
    ax.apply_aspect()
    for position in np.argsort(sizes)[::-1][:_MOST_NAMES]:
        x, y = points[position]
        text = ax.text(x, y, str(names[position]), style, clip_on=True)
        text.set_bbox({"facecolor": "#FFFFFFB3", "linewidth": 0, "pad": 1})
        if (box := text.get_window_extent().padded(2)).count_overlaps(taken):
            text.remove()
        else:
            taken.append(box)


def _mark(ax: Axes, view: View, mark: Mark, dots: float) -> None:
    places, where = view.places, view.places.values(mark.where)
    x, y = places.x[where], places.y[where]
    ink: dict = {"facecolors": "none", "edgecolors": canvas.INK, "zorder": 3, "gid": mark.name}
    ink |= view.style
    if mark.style not in (HATCHED, OUTLINED):
        size = float(np.clip(170 * np.sqrt(dots / where.size), 1.5, 7))
        label = f"{mark.name} ({where.sum():,})"
        ax.plot(x, y, label=label, zorder=3, **marker_style(mark.style, size), **view.style)
    elif places.outlines is not None:
        shapes = _districts(places, np.flatnonzero(where))
        ax.add_collection(PathCollection(shapes, hatch=mark.style, **ink), autolim=False)
    elif not places.on_grid:
        ax.scatter(x, y, _dot_area(places, dots), hatch=mark.style * 2, linewidths=1.1, **ink)
    else:
        if mark.style:
            runs = PathCollection(_runs(places, where), hatch=mark.style, lw=0, **ink)
            ax.add_collection(runs, autolim=False)
        basemap.outline(ax, _edges(view, where, ax), canvas.INK, 1.2, f"edge of {mark.name}")


def _runs(places: Places, where: np.ndarray) -> list[Path]:
    """A polygon for each unbroken stretch of a row."""
    corners = np.stack(places.corners, axis=-1)
    rows, columns = np.nonzero(np.diff(where, axis=1, prepend=False, append=False))
    stretches = zip(rows[::2], columns[::2], columns[1::2] + 1, strict=True)
    rings: list = [
        [corners[r, a:b], corners[r + 1, a:b][::-1], [corners[r, a]]] for r, a, b in stretches
    ]
    return [Path(np.concatenate(ring), closed=True) for ring in rings]


def _edges(view: View, where: np.ndarray, ax: Axes) -> list[np.ndarray]:
    """The sides of cells that have the area on one hand only, but for those across a map's seam."""
    corners, found = np.stack(view.places.corners, axis=-1), []
    for points, inside in ((corners, where), (corners.swapaxes(0, 1), where.T)):
        rows, columns = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
        found.append(np.stack([points[rows, columns], points[rows + 1, columns]], axis=1))
    edges = view.from_places(np.concatenate(found).reshape(-1, 2)).reshape(-1, 2, 2)
    return list(edges[np.abs(edges[:, 0, 0] - edges[:, 1, 0]) < 0.6 * np.ptp(ax.get_xlim())])
