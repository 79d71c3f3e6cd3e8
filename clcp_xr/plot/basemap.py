"""What lies under and over the cells: land and sea, coasts, borders, districts and a graticule."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clcp_xr.errors import ClcpError
from clcp_xr.io.districts import open_regions
from clcp_xr.metadata.axes import Labelled
from clcp_xr.metadata.space.districts import Districts
from clcp_xr.plot import canvas
from clcp_xr.plot.captions import capital, with_units
from clcp_xr.plot.coasts import NOTICE, Box, Coasts, Geography, source_of, within
from clcp_xr.plot.places import Places
from clcp_xr.plot.projection import View

GivenDistricts = Districts | str | os.PathLike[str] | None

_SEA = "#D9E4EA"
_LINES = {"states": ("#666666", 0.35), "borders": ("#404040", 0.75), "coasts": ("#262626", 0.6)}


@dataclass(eq=False)
class Basemap:
    """Read once, before any figure is made, and drawn on each panel."""

    source: Any
    districts: Districts | None
    notes: list[str]
    _geography: dict[Box, Geography] = field(default_factory=dict)

    @classmethod
    def read(
        cls, result: Labelled, places: Places, districts: GivenDistricts, coasts: Coasts
    ) -> Basemap:
        if isinstance(districts, str | os.PathLike):
            districts = open_regions(districts)
        if not isinstance(districts, Districts | None):
            raise ClcpError(
                f"districts= got a {type(districts).__name__}. Give what clcp.open_regions returns."
            )
        if not places.is_placed:
            wanted = districts is not None or (coasts is not False and places.ticks is None)
            return cls(None, None, ["No coasts or borders: no projection is stated"] * wanted)
        source = None if coasts is False else source_of(coasts)
        notes = [NOTICE] * (source is None and coasts is not False)
        return cls(source, districts or Districts.carried_by(result), notes)

    def draw(self, ax: Axes, view: View) -> None:
        """The axes have their limits by now."""
        if self.source is not None:
            box = view.seen(ax)
            if box not in self._geography:
                self._geography[box] = within(self.source, box)
            geography = self._geography[box]
            if geography.land:
                ax.set_facecolor(_SEA)
            for rings, colour in ((geography.land, "white"), (geography.lakes, _SEA)):
                whole = [ring for ring in _projected(view, rings) if np.isfinite(ring).all()]
                areas = PolyCollection(whole, facecolors=colour, linewidths=0, zorder=0.5)
                ax.add_collection(areas, autolim=False)
            for name, (colour, width) in _LINES.items():
                lines = _projected(view, _uncut(getattr(geography, name)))
                _with_halo(ax, lines, colour, width, name)
        if self.districts is not None:
            shapes = [feature["geometry"]["coordinates"] for feature in self.districts.features]
            rings = _uncut([ring for shape in shapes for ring in view.places.rings(shape)])
            _with_halo(ax, _projected(view, rings), "#333333", 0.45, "districts")


def outline(ax: Axes, lines: list[np.ndarray], colour: str, width: float, name: str) -> None:
    drawn = LineCollection(lines, colors=colour, linewidths=width, zorder=2, gid=name)
    ax.add_collection(drawn, autolim=False)


def _with_halo(ax: Axes, lines: list[np.ndarray], colour: str, width: float, name: str) -> None:
    """So that a dark line also shows on the darkest level."""
    outline(ax, lines, "#FFFFFF73", width + 1, "halo")
    outline(ax, lines, colour, width, name)


def _uncut(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Without the edges along which the data cut their polygons: the date line, and Antarctica."""
    pieces = []
    for line in lines:
        on_cut = (line[:, 0] % 360 == 180) | ((line[:, 0] == 0) & (line[:, 1] < -68))
        on_cut |= line[:, 1] <= -90
        pieces += np.split(line, 1 + np.flatnonzero(on_cut[1:] & on_cut[:-1]))
    return [piece for piece in pieces if len(piece) > 1]


def _projected(view: View, lines: list[np.ndarray]) -> list[np.ndarray]:
    """Broken where they leave the map on one side and come back on the other."""
    moved = [view.from_degrees(line) for line in lines]
    if view.style:
        half = np.ptp(view.projection.x_limits) / 2
        for position, line in enumerate(moved):
            jumps = 1 + np.flatnonzero(np.abs(np.diff(line[:, 0])) > half)
            moved[position] = np.insert(line, jumps, np.nan, axis=0)
    return moved


def frame(ax: Axes, view: View, limits: Box) -> None:
    """Limits, shape and the labels along the edges."""
    places = view.places
    ax.set_xlim(limits[::2])
    ax.set_ylim(limits[1::2])
    if places.ticks is not None:
        _label_table(ax, places.ticks)
        canvas.label_axes(
            ax, *(capital(str(own.name)) * (own.size > 1) for own in places.own_axes or ())
        )
        return
    ax.set_aspect(view.aspect(limits))
    if view.projection is not None:
        _graticule(ax, view)
    elif places.own_axes is None:
        for axis, label in ((ax.xaxis, _longitude), (ax.yaxis, _latitude)):
            axis.set_major_locator(_round_numbers())
            axis.set_major_formatter(FuncFormatter(label))
    else:
        across, down = places.own_axes
        canvas.label_axes(ax, _own_axis(ax.xaxis, across), _own_axis(ax.yaxis, down))


def _own_axis(axis: Axis, own: xr.DataArray) -> str:
    """Gives it short ticks with no common factor, and returns its label."""
    units = own.attrs.get("units")
    in_km = units in ("m", "metre", "meter", "metres", "meters") and np.ptp(own.values) > 5e3
    axis.set_major_locator(_round_numbers())
    axis.set_major_formatter(lambda value, _: f"{value / (1000 if in_km else 1):.9g}")
    return with_units(str(own.name), "km" if in_km else units)


def _label_table(ax: Axes, ticks: tuple[list[str], list[str]]) -> None:
    for axis, names, most in zip((ax.xaxis, ax.yaxis), ticks, (6, 30), strict=True):
        every = -(-len(names) // most)
        axis.set_ticks(range(0, len(names), every), names[::every], **canvas.VERBATIM)
    ax.invert_yaxis()


def _graticule(ax: Axes, view: View) -> None:
    """Meridians are labelled where they meet the lower edge, and parallels the left."""
    west, south, east, north = view.seen(ax)
    along = np.linspace(west, east, 181), np.linspace(max(south, -89.9), min(north, 89.9), 181)
    limits = ax.get_xlim(), ax.get_ylim()
    labels: tuple[Callable[..., str], ...] = (_longitude, _latitude)
    for own, (axis, label) in enumerate(zip((ax.xaxis, ax.yaxis), labels, strict=True)):
        other, (first, last) = 1 - own, along[own][[0, -1]]
        values = list(_round_numbers(7).tick_values(first, last))
        values = [value for value in values if first <= value <= last]
        lines = [np.insert(along[other][:, None], own, value, axis=1) for value in values]
        lines, ticks = _projected(view, lines), {}
        for value, line in zip(values, lines, strict=True):
            apart = line[:, other] - limits[other][0]
            for at in np.flatnonzero(apart[:-1] * apart[1:] < 0)[:1]:
                share = apart[at] / (apart[at] - apart[at + 1])
                meets = line[at, own] + share * (line[at + 1, own] - line[at, own])
                if abs(meets - np.mean(limits[own])) < 0.46 * np.ptp(limits[own]):
                    ticks[meets] = label(value, None)
        outline(ax, lines, "#00000026", 0.4, "graticule")
        axis.set_visible(True)
        axis.set_ticks(list(ticks), list(ticks.values()))


def _round_numbers(most: int = 5) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 3, 5, 6, 10])


def _longitude(value: float, _: object) -> str:
    east = round((value + 180) % 360 - 180, 6)
    return f"{abs(east):g}°" + ("" if abs(east) in (0, 180) else "E" if east > 0 else "W")


def _latitude(value: float, _: object) -> str:
    north = round(value, 6)
    return f"{abs(north):g}°" + ("" if not north else "N" if north > 0 else "S")
