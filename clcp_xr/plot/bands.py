"""Prediction bands: as a map of one day, and as a series at one place."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity.negative_rain import noise_of
from clcp_xr.metadata.quantity.units import convert, units_of
from clcp_xr.metadata.time.window import windows_of
from clcp_xr.plot import canvas, captions
from clcp_xr.plot.basemap import GivenDistricts
from clcp_xr.plot.coasts import Coasts
from clcp_xr.plot.layer import Kind, Layer, Mark, scale_for, unknown_kinds
from clcp_xr.plot.painting import single_map
from clcp_xr.plot.places import one_field
from clcp_xr.plot.results import as_computed, narrowed
from clcp_xr.plot.timeline import Timeline
from clcp_xr.plot.truth import Truth, matched

EDGES = ["lower", "median", "upper"]
_SHOWN = {"width": "width", "lower": "lower edge", "median": "median", "upper": "upper edge"}


def band_map(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    show: Literal["width", "lower", "median", "upper"] = "width",
    units: str | None = None,
    ax: Axes | None = None,
    districts: GivenDistricts = None,
    coasts: Coasts = None,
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
    ax, districts, coasts
        As in `warning_map`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    issued = one_field(as_computed(issued, EDGES, "predict for a Band"), "lower")
    return single_map(band_layer(issued, truth, show, units), issued, truth, ax, districts, coasts)


def band_layer(issued: xr.Dataset, truth: Truth | None, show: str, units: str | None) -> Layer:
    require_choice("show", show, list(_SHOWN))
    band = _loaded(issued, truth, units)
    values = band["upper"] - band["lower"] if show == "width" else band[show]
    unknown = band["lower"].isnull()
    endless = values.isin([-np.inf, np.inf]) & ~unknown
    marks = [Mark("Unbounded", "*", endless)] if endless.any() else []
    if truth is not None:
        marks += [Mark("Truth above", "^", band["above"]), Mark("Truth below", "v", band["below"])]
        if (unverified := band["truth"].isnull() & ~unknown).any():
            marks.append(Mark("Truth unknown", "x", unverified))
    label = captions.with_units(f"{_SHOWN[show]} of the band", units_of(band["lower"]))
    values = values.where(~endless).rename(label)
    scale = scale_for(values, "GnBu" if show == "width" else "YlOrRd")
    return Layer(_title(issued), unknown_kinds(band, unknown), marks, values, scale)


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
    issued = as_computed(issued, EDGES, "predict for a Band")
    along = _series_dim(issued["lower"])
    issued = narrowed(issued, "lower", [along], f"one series along {along!r}")
    timeline = Timeline.of(issued, along)
    band = _loaded(issued, truth, units, gaps_along=along).isel({along: timeline.order})

    ax = canvas.axes_for(ax, (8.4, 4.2))
    x, lower, median, upper = timeline.steps(*(band[name].values for name in EDGES))
    fill: dict = {"color": canvas.SKY, "alpha": 0.45, "linewidth": 0}
    handles: list[Artist] = [ax.fill_between(x, lower, upper, label="Band", **fill)]
    handles += ax.plot(x, median, color=canvas.BLUE, linewidth=1.1, label="Median")
    endless = Kind("Unbounded", canvas.PURPLE, band["upper"] - band["lower"] == np.inf)
    gaps = Layer("", [*unknown_kinds(band, band["lower"].isnull()), endless])
    codes = timeline.steps(gaps.codes.values)[1]
    for code, (name, colour, *_) in enumerate(gaps.kinds):
        where = codes == code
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
    band = issued[EDGES].compute()
    own = units_of(band["lower"])
    if units is not None and (own is None or not isinstance(units, str)):
        raise ClcpError(
            f"Cannot convert a band in {own or 'no units'} to units={units!r}. Give text such as "
            "'degC' for a band that has units, or leave it out."
        )
    if truth is not None:
        observed = matched(truth, band["lower"], windows_of(issued), gaps_along=gaps_along)
        if own is not None and units_of(observed) is None:
            observed = observed.assign_attrs(units=own)
        # Judged before converting for display, whose rounding could move a value across an edge.
        band["truth"] = convert(observed, own, what="the truth")
        lowest = band["lower"].where(band["lower"] != 0, -noise_of(band["truth"]))
        band["above"], band["below"] = band["truth"] > band["upper"], band["truth"] < lowest
    measured = [name for name in (*EDGES, "truth") if name in band]
    return band.assign({name: convert(band[name], units, what="the band") for name in measured})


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
