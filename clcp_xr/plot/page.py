"""The layout of a page of maps. It is worked out in inches, as each map has a fixed shape."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clcp_xr.plot import canvas
from clcp_xr.plot.layer import Layer
from clcp_xr.plot.projection import View

_RIGHT, _GAP, _LINE, _TICKS = 0.3, 0.16, 0.175, 0.32
_NARROWEST, _LEAST_PANEL = 6.4, 3.05
_LETTERS_AN_INCH = 14.5  # at 9 points


class Page:
    def __init__(self, view: View, count: int, columns: int | None) -> None:
        self._view, self._count = view, count
        limits, ticks = view.limits(), view.places.ticks
        tall = view.aspect(limits) * (limits[3] - limits[1]) / (limits[2] - limits[0])
        if ticks is not None:
            tall = float(np.clip(len(ticks[1]) / 36, 0.12, 0.8))
        most = 2 if tall < 0.55 else 3 if tall < 0.8 else 5
        most = max(most, int(np.ceil(np.sqrt(count))))
        self._columns = columns if columns and columns <= 10 else -(-count // -(-count // most))
        width = max({1: 7.4, 2: 5.6, 3: 4.1}.get(self._columns, 0), _LEAST_PANEL)
        self._height = min(width * tall, 6.4)
        self._width = self._height / tall
        self._pitch = max(self._width, _LEAST_PANEL) + _GAP
        names = ticks[1] if ticks else []
        self._left = 0.3 + max([5, *map(len, names)]) / _LETTERS_AN_INCH
        self._has_names = view.projection is None and view.places.own_axes is not None
        self._left += 0.3 * self._has_names
        self._across = max(self._left + self._columns * self._pitch - _GAP + _RIGHT, _NARROWEST)
        self._down = 0.2

    @property
    def dots(self) -> float:
        """The size of a panel, as a share of a single map's."""
        return min(1.3, self._width * self._height / 20)

    def laid_out(
        self,
        figure: Figure | None,
        *,
        title: str,
        notes: Sequence[str],
        synthetic: bool,
        headings: Sequence[tuple[str, list[str]]],
        layer: Layer,
        footnotes: Sequence[str],
    ) -> list[Axes]:
        """Write all the words, from the top down. Returns the panels, still empty."""
        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        self.figure = figure
        figure.set_layout_engine("none")
        texts = self._paragraph(title, 14, fontweight="bold", color=canvas.INK)
        for note in notes:
            texts += self._paragraph(note, 9.5)
        if synthetic:
            texts += self._paragraph(canvas.SYNTHETIC, 9.5, fontweight="bold", color=canvas.STAMP)
        letters = int((self._pitch - _GAP) * _LETTERS_AN_INCH)
        headings = [
            (first, [part for line in rest for part in textwrap.wrap(line, letters)])
            for first, rest in headings
        ]
        room = 0.16 + _LINE * max(bool(first) + len(rest) for first, rest in headings)
        tops = []
        for _ in range(0, self._count, self._columns):
            tops.append(self._down + room)
            self._down += room + self._height
        self._down += _TICKS + 0.2 * self._has_names
        bar, has_bar = self._down + 0.05, layer.values is not None
        self._down += 0.7 * has_bar
        legend, handles = self._down, layer.handles(counted=False)
        widths = [0.62 + len(str(each.get_label())) / 13.5 for each in handles]
        fit = len(handles) if sum(widths) < self._room else int(self._room // max(widths))
        self._down += 0.23 * -(-len(handles) // max(fit, 1)) + 0.08
        for footnote in footnotes:
            texts += self._paragraph(footnote, 8)
        self._down += 0.14

        figure.set_size_inches(self._across, self._down)
        for down, text, style in texts:
            x, y = self._at(self._left, down)
            figure.text(x, y, text, va="top", **style, **canvas.VERBATIM)
        panels = [self._panel(i, tops, *heading) for i, heading in enumerate(headings)]
        if layer.values is not None:
            ax = figure.add_axes(self._box(self._left, bar, min(4.5, self._room), 0.14))
            canvas.colour_bar(layer.scale, ax, str(layer.values.name), across=True)
        if handles:
            place: dict = {"loc": "upper left", "bbox_to_anchor": self._at(self._left, legend)}
            tight: dict = {
                "borderaxespad": 0,
                "borderpad": 0,
                "columnspacing": 1.3,
                "frameon": False,
            }
            drawn = figure.legend(
                handles=handles, ncols=max(fit, 1), fontsize=9.5, **place, **tight
            )
            for label in drawn.get_texts():
                label.set(**canvas.VERBATIM)
        return panels

    @property
    def _room(self) -> float:
        return self._across - self._left - _RIGHT

    def _paragraph(self, text: str, points: float, **style: Any) -> list[tuple[float, str, Any]]:
        letters = self._room * _LETTERS_AN_INCH * 9 / points * (0.87 if style else 1.04)
        style, lines = {"fontsize": points, "color": canvas.SMALL_PRINT} | style, []
        for line in textwrap.wrap(text, int(letters)):
            lines.append((self._down, line, style))
            self._down += points / 50
        return lines

    def _panel(self, position: int, tops: list[float], first: str, rest: list[str]) -> Axes:
        row, column = divmod(position, self._columns)
        box = self._box(self._left + column * self._pitch, tops[row], self._width, self._height)
        ax = canvas.axes_for(self.figure.add_axes(box, projection=self._view.projection), (0, 0))
        is_lowest = position + self._columns >= self._count
        ax.tick_params(labelsize=8, labelleft=not column, labelbottom=is_lowest, length=2)
        ax.xaxis.label.set_visible(is_lowest)
        ax.yaxis.label.set_visible(not column)
        canvas.small_print(ax, rest)
        points = 10.5 if self._pitch > 3.6 else 9
        style = {"fontsize": points, "fontweight": "bold", "y": 1, **canvas.VERBATIM}
        ax.set_title(first, loc="left", pad=6 + 72 * _LINE * len(rest), **style)
        return ax

    def _at(self, left: float, down: float) -> tuple[float, float]:
        return left / self._across, 1 - down / self._down

    def _box(self, left: float, top: float, width: float, height: float) -> Any:
        return (*self._at(left, top + height), width / self._across, height / self._down)
