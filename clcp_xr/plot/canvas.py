"""What all plots share: colours, axes, headings and legends."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import ScaledTranslation

from clcp_xr.errors import ClcpError

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, SKY, VERMILION, PURPLE = "#0072B2", "#56B4E9", "#D55E00", "#CC79A7"
INK, GREY, FAINT = "#1A1A1A", "#8C8C8C", "#E4E4E4"
SMALL_PRINT, STAMP = "#4D4D4D", "#A84300"
SYNTHETIC = "SYNTHETIC DATA, not real weather"

VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Users' names may hold dollar signs, which Matplotlib would otherwise read as formulae."""

_LINE_POINTS = 12.5


def axes_for(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Call this after every check, so that a refusal leaves no empty figure behind."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="compressed")[1]
    elif not isinstance(ax, Axes):
        raise ClcpError(f"ax= got a {type(ax).__name__}. Give one Matplotlib Axes, or none.")
    ax.tick_params(labelsize=9, color=GREY)
    ax.spines[:].set_color(GREY)
    return ax


def as_chart(ax: Axes, *, grid: Any = "y") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis=grid, color=FAINT)
    ax.set_axisbelow(True)


def percentages() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{round(100 * share, 6):g}%")


def label_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, fontsize=9.5, **VERBATIM)
    ax.set_ylabel(textwrap.fill(y, 42), fontsize=9.5, **VERBATIM)


def head(ax: Axes, title: str, notes: Sequence[str], *, synthetic: bool, width: int = 38) -> None:
    """A title of at most `width` characters a line, with small print between it and the axes."""
    lines = [line for note in notes for line in textwrap.wrap(note, int(width * 1.6))]
    if synthetic:
        title, lines = title.replace(" synthetic ", " ", 1), [*lines, SYNTHETIC]
    small_print(ax, lines)
    ax.set_title(
        textwrap.fill(title, width),
        loc="left",
        pad=9 + len(lines) * _LINE_POINTS,
        fontsize=11,
        fontweight="bold",
        **VERBATIM,
    )


def small_print(ax: Axes, lines: Sequence[str]) -> None:
    """Just above the axes."""
    for row, line in enumerate(reversed(lines)):
        stamp = line == SYNTHETIC
        ax.annotate(
            line,
            (0, 1),
            xycoords="axes fraction",
            xytext=(0, 6 + row * _LINE_POINTS),
            textcoords="offset points",
            fontsize=8.5,
            color=STAMP if stamp else SMALL_PRINT,
            fontweight="bold" if stamp else "normal",
            **VERBATIM,
        )


def legend_below(ax: Axes, handles: Sequence[Artist], *, columns: int = 2) -> None:
    """Outside the axes, where it can hide no cell and no day."""
    inches = 0.5 if ax.get_xlabel() else 0.27
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        borderaxespad=0,
        borderpad=0.1,
        ncols=columns,
        columnspacing=1.4,
        frameon=False,
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set(**VERBATIM)


def colour_bar(painted: Any, ax: Axes, label: str, *, across: bool = False) -> None:
    bar = ax.figure.colorbar(painted, cax=ax, orientation="horizontal" if across else "vertical")
    bar.set_label(label, fontsize=9.5, **VERBATIM)
    bar.ax.tick_params(labelsize=9)
