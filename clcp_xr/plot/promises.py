"""Promised against observed, one row for each promise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from clcp_xr.errors import ClcpError
from clcp_xr.plot import canvas, captions
from clcp_xr.plot.report import Row, Verified

_FEW_ROWS, _MOST_ROWS = 6, 60


def promise(report: xr.Dataset | Mapping[str, xr.Dataset], *, ax: Axes | None = None) -> Axes:
    """Draw promised against observed: δ, and how often the loss did exceed α.

    Each lead, level, region, group, α and δ gets a row, with its 95% interval. With
    ``control="mean"``, the mean loss is drawn against α.

    Parameters
    ----------
    report : xarray.Dataset, or mapping of name to xarray.Dataset
        From `verify`, or its file. Several are drawn one below the other.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    several = isinstance(report, Mapping) and not isinstance(report, xr.Dataset)
    given: Mapping = report if several else {"": report}
    reports = {str(name): Verified.read(one) for name, one in given.items()}
    if len({one.of_mean for one in reports.values()}) != 1:
        raise ClcpError("Give one or more reports, either all with control='mean' or none.")
    first = next(iter(reports.values()))
    notes = [note for note in first.notes if all(note in one.notes for one in reports.values())]
    rows = _rows(reports, notes)

    ax = canvas.axes_for(ax, (7.2, 2.3 + 0.27 * len(rows) + 0.2 * min(len(rows), _FEW_ROWS)))
    handles = _draw_rows(ax, rows, captions.GREEK[first.bound])
    canvas.as_chart(ax, grid="x")
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    same = len({one.measure for one in reports.values()}) == 1
    canvas.label_axes(ax, first.measure if same else "Share of days with loss above α", "")
    if not first.of_mean:
        ax.xaxis.set_major_formatter(canvas.percentages())
    canvas.legend_below(ax, handles, columns=1)
    synthetic = captions.is_synthetic(*given.values())
    canvas.head(ax, "Promised against observed", notes, synthetic=synthetic)
    return ax


def _rows(reports: Mapping[str, Verified], shared_notes: list[str]) -> list[Row]:
    rows = []
    for name, verified in reports.items():
        verified.require_all_days()
        # An α or a lead that differs between reports cannot be said once, above them all.
        own = [note for note in captions.context(verified.report) if note not in shared_notes]
        for row in islice(verified.rows(), _MOST_ROWS + 1):
            label = ", ".join(filter(None, [name, *own, row.name]))
            rows.append(replace(row, name=label or "all days"))
        if len(rows) > _MOST_ROWS:
            shape = verified.report.get("group_exceedance", verified.report["exceedance"]).sizes
            raise ClcpError(
                f"More than {_MOST_ROWS} rows cannot be read, and the report has {dict(shape)}. "
                "Select fewer along those dimensions, with .sel or .isel."
            )
    return rows


def _draw_rows(ax: Axes, rows: list[Row], symbol: str) -> list[Artist]:
    y = np.arange(len(rows))
    promised, observed, lower, upper, binding = (
        np.array([getattr(row, name) for row in rows])
        for name in ("promised", "observed", "lower", "upper", "binding")
    )
    handles: list[Artist] = []
    for at, colour, label in (
        (binding, canvas.INK, f"Promised: at most {symbol}"),
        (~binding, "#B3B3B3", f"{symbol}, not promised for this group"),
    ):
        if at.any():
            handles += ax.plot(promised[at], y[at], "|", color=colour, ms=15, mew=2, label=label)
    broken = lower > promised
    interval = ", with 95% interval" * bool(np.isfinite(lower).any())
    for at, colour, marker, label in (
        (~broken, canvas.BLUE, "o", f"Observed{interval}"),
        (broken, canvas.VERMILION, "D", f"Observed, interval wholly above {symbol}"),
    ):
        if at.any():
            ax.hlines(y[at], lower[at], upper[at], color=colour, linewidth=3, alpha=0.45)
            style: dict = {"color": colour, "clip_on": False, "zorder": 3}
            handles += ax.plot(observed[at], y[at], marker, label=label, **style)
    between = "\n" if len(rows) <= _FEW_ROWS else " "
    names = [f"{row.name}{between}(n = {row.count:,})" for row in rows]
    ax.set_yticks(y, names, **canvas.VERBATIM)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    reach = np.nanmax([1.5 * promised, observed, upper])
    ax.set_xlim(np.nanmin([0, *observed]), 1.06 * reach or 1)
    return handles
