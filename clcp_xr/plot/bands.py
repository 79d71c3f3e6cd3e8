"""Prediction bands: as a map of one day, and as a series at one place."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata import axes
from clcp_xr.metadata.units import convert, units_of
from clcp_xr.metadata.window import Window
from clcp_xr.plot import canvas, captions
from clcp_xr.plot.places import Places, one_field
from clcp_xr.plot.results import as_computed, narrowed
from clcp_xr.plot.timeline import Timeline
from clcp_xr.plot.truth import Truth, matched

_EDGES = ["lower", "median", "upper"]
_SHOWN = {"width": "width", "lower": "lower edge", "median": "median", "upper": "upper edge"}


def band_map(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    show: Literal["width", "lower", "median", "upper"] = "width",
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map one band. With the truth, mark the cells where it fell above or below.

    Parameters
    ----------
    issued : xarray.Dataset
        From `predict` for a `Band`, or its file, with one day, lead, α and δ selected.
    truth : xarray.Dataset or xarray.DataArray, optional
        The paired Dataset, or its truth. Only the matching day and cells are read.
    show : {"width", "lower", "median", "upper"}
        What the colours stand for.
    units : str, optional
        Convert to these, such as ``"degC"``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_choice("show", show, list(_SHOWN))
    issued = one_field(as_computed(issued, _EDGES, "predict for a Band"), "lower")
    places = Places.of(issued["lower"])
    band = _loaded(issued, truth, units)
    values = places.values(band["upper"] - band["lower"] if show == "width" else band[show])
    unknown = np.isnan(places.values(band["lower"]))
    endless = np.isinf(values) & ~unknown

    ax = canvas.axes_for(ax, (5.8, 6.2))
    # Both scales run from light to dark, and leave grey for the unknown and black for the marks.
    scale = colormaps["GnBu" if show == "width" else "YlOrRd"](np.linspace(0.1, 0.85, 256))
    colours = ListedColormap(scale).with_extremes(bad=canvas.GREY)
    finite = np.where(unknown | endless, np.nan, values)
    painted = places.paint(ax, finite, order=~unknown, cmap=colours)
    places.frame(ax)
    if np.isfinite(finite).any():
        bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
        label = captions.with_units(f"{_SHOWN[show]} of the band", units_of(band["lower"]))
        bar.set_label(label, fontsize=9.5, **canvas.VERBATIM)
        bar.ax.tick_params(labelsize=9)

    marks = {"Unbounded": ("*", endless)} if endless.any() else {}
    if truth is not None:
        marks["Truth above"] = ("^", places.values(band["above"]))
        marks["Truth below"] = ("v", places.values(band["below"]))
        if (unverified := np.isnan(places.values(band["truth"])) & ~unknown).any():
            marks["Truth unknown"] = ("x", unverified)
    handles = [_mark(ax, places, name, *mark) for name, mark in marks.items()]
    if unknown.any():
        handles.append(Patch(color=canvas.GREY, label=f"Unknown: no forecast ({unknown.sum():,})"))
    if handles:
        canvas.legend_below(ax, handles)
    notes = [*captions.context(issued), *places.notes]
    canvas.head(ax, _title(issued), notes, synthetic=captions.is_synthetic(issued, truth))
    return ax


def band_series(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the band at one place, over days or over the leads of one run.

    Parameters
    ----------
    issued : xarray.Dataset
        From `predict` for a `Band`, or its file, with one place, α and δ selected, and either
        one lead or one run.
    truth : xarray.Dataset or xarray.DataArray, optional
        The paired Dataset, or its truth. It may lack some of the days.
    units : str, optional
        Convert to these, such as ``"degC"``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    issued = as_computed(issued, _EDGES, "predict for a Band")
    along = _series_dim(issued["lower"])
    issued = narrowed(issued, "lower", [along], f"one series along {along!r}")
    timeline = Timeline.of(issued, along)
    band = _loaded(issued, truth, units, gaps_along=along).isel({along: timeline.order})

    ax = canvas.axes_for(ax, (8.4, 4.2))
    x, lower, median, upper = timeline.steps(*(band[name].values for name in _EDGES))
    fill: dict = {"color": canvas.SKY, "alpha": 0.45, "linewidth": 0}
    handles: list[Artist] = [ax.fill_between(x, lower, upper, label="Band", **fill)]
    handles += ax.plot(x, median, color=canvas.BLUE, linewidth=1.1, label="Median")
    for name, colour, where in (
        ("Unknown: no forecast", canvas.GREY, np.isnan(lower) & ~np.isnan(x)),
        ("Unbounded", canvas.PURPLE, np.isinf(lower) | np.isinf(upper)),
    ):
        if where.any():
            style: dict = fill | {"color": colour, "transform": ax.get_xaxis_transform()}
            label = f"{name} ({where.sum() // 2:,})"
            handles.append(ax.fill_between(x, 0, 1, where=where.tolist(), label=label, **style))
    if truth is not None:
        handles += _truth_dots(ax, timeline.x, band)
    timeline.frame(ax)
    canvas.as_chart(ax)
    quantity = captions.with_units(_quantity(issued) or "value", units_of(band["lower"]))
    canvas.label_axes(ax, timeline.label, quantity)
    canvas.legend_below(ax, handles, columns=4)
    synthetic = captions.is_synthetic(issued, truth)
    canvas.head(ax, _title(issued), captions.context(issued), synthetic=synthetic, width=72)
    return ax


def _loaded(
    issued: xr.Dataset, truth: Truth | None, units: str | None, *, gaps_along: Hashable = None
) -> xr.Dataset:
    """The edges and any truth, in memory and in `units`, and where the truth fell outside."""
    band = issued[_EDGES].compute()
    own = units_of(band["lower"])
    if units is not None and (own is None or not isinstance(units, str)):
        raise ClcpError(
            f"Cannot convert a band in {own or 'no units'} to units={units!r}. Give text such as "
            "'degC' for a band that has units, or leave it out."
        )
    if truth is not None:
        window = Window.from_attrs(issued.attrs)
        observed = matched(truth, band["lower"], window, gaps_along=gaps_along)
        if own is not None and units_of(observed) is None:
            observed = observed.assign_attrs(units=own)
        # Judged before converting for display, whose rounding could move a value across an edge.
        band["truth"] = convert(observed, own, what="the truth")
        band["above"], band["below"] = band["truth"] > band["upper"], band["truth"] < band["lower"]
    measured = [name for name in (*_EDGES, "truth") if name in band]
    return band.assign({name: convert(band[name], units, what="the band") for name in measured})


def _mark(ax: Axes, places: Places, name: str, marker: str, where: np.ndarray) -> Artist:
    size = float(np.clip(170 / np.sqrt(where.size), 1.5, 7))
    style: dict = {"color": canvas.INK, "markersize": size, "markeredgewidth": size / 8}
    style |= {"v": {"markerfacecolor": "white"}, "x": {"color": "#666666"}}.get(marker, {})
    label = f"{name} ({where.sum():,})"
    return ax.plot(places.x[where], places.y[where], marker, label=label, **style)[0]


def _truth_dots(ax: Axes, x: np.ndarray, band: xr.Dataset) -> list[Artist]:
    truth, outside = band["truth"].values, (band["above"] | band["below"]).values
    known, judged = ~np.isnan(truth), band["lower"].notnull().values
    size = float(np.clip(36 / np.sqrt(x.size), 1.5, 4.5))
    kinds = [
        ("Truth inside", known & judged & ~outside, "o", canvas.INK, size),
        ("Truth outside", outside, "D", canvas.VERMILION, size + 1.5),
    ]
    if (known & ~judged).any():
        kinds.append(("Truth, no forecast", known & ~judged, "+", canvas.INK, size + 1.5))
    dots: list[Artist] = []
    for name, at, marker, colour, points in kinds:
        label = f"{name} ({at.sum():,})"
        dots += ax.plot(x[at], truth[at], marker, color=colour, ms=points, label=label)
    return dots


def _series_dim(edge: xr.DataArray) -> Hashable:
    """Days if there are several, else leads, else the only dimension there is."""
    dims = [dim for dim in edge.dims if dim not in captions.GREEK]
    timed = [dim for role in ("sample", "lead") for dim in dims if axes.has_role(edge, dim, role)]
    placed = [axes.find_coord(edge, role) for role in ("latitude", "longitude")]
    others = [dim for dim in dims if not any(c and dim in edge[c].dims for c in placed)]
    candidates = [dim for dim in timed if edge.sizes[dim] > 1]
    candidates += [dim for dim in others if edge.sizes[dim] > 1] + timed
    if not candidates:
        raise ClcpError(
            f"A series runs along days or leads, and this band has only {list(edge.dims)}. "
            "Select a place and keep the days, or draw band_map."
        )
    return candidates[0]


def _quantity(issued: xr.Dataset) -> str | None:
    quantity = str(issued["median"].attrs.get("long_name", "")).partition("band for ")[2]
    return None if quantity in ("", "the truth") else quantity


def _title(issued: xr.Dataset) -> str:
    quantity = _quantity(issued)
    return f"Band for {quantity}" if quantity else "Prediction band"
