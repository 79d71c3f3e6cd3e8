"""Models side by side: a panel for each figure of `compare`."""

from __future__ import annotations

from itertools import product
from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from clcp_xr.plot import canvas, captions
from clcp_xr.plot.results import as_computed

_COLOURS = (canvas.BLUE, canvas.VERMILION, "#009E73", canvas.PURPLE, "#E69F00", canvas.SKY)
_MARKERS = "osD^v"
_PANELS = {
    "mean_size": "mean size",
    "exceedance": "exceedance (dashed: δ)",
    "false_alarm_ratio": "false alarm ratio",
    "crps": "CRPS",
    "brier_score": "Brier score",
}
_BIN = "probability_bin"


def compare(table: xr.Dataset) -> np.ndarray:
    """Draw the result of `ds.clcp.compare`. Lower is better in all panels but two.

    Exceedance should be near δ or below it, and the reliability curve near the diagonal. Each
    warning level, α and δ gets its own panels. Leads, or else regions, lie along the x axis, and
    any further dimension is averaged. Whiskers are one standard deviation among the splits.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
    """
    from matplotlib import pyplot

    table = as_computed(table, ["mean_size", "exceedance", "crps"], "ds.clcp.compare")
    table = table if "model" in table.dims else table.expand_dims("model")
    apart = [dim for dim in ("severity", "alpha", "delta") if dim in table["mean_size"].dims]
    along, *averaged = [d for d in table["mean_size"].dims if d not in ("model", *apart)] or [None]
    names = [name for name in _PANELS if name in table and table[name].notnull().any()]
    names += ["observed_frequency"] * ("observed_frequency" in table)
    choices = list(product(*(range(table.sizes[dim]) for dim in apart)))
    columns = len(names) if apart or len(names) < 4 else 3
    rows = ceil(len(names) * len(choices) / columns)
    figure = pyplot.figure(figsize=(max(3.2 * columns, 7), 2.7 * rows + 1), layout="constrained")
    for position, (choice, name) in enumerate(product(choices, names), start=1):
        ax = canvas.axes_for(figure.add_subplot(rows, columns, position), (0, 0))
        part = table.isel(dict(zip(apart, choice, strict=True)))
        if name == "observed_frequency":
            title = _reliability(ax, part)
        else:
            title = _figure(ax, part, name, along)
        said = ", ".join(captions.named(part, dim, part[dim].values) for dim in apart)
        title = f"{said}\n{title}".strip()
        ax.set_title(title, loc="left", fontsize=10, fontweight="bold", **canvas.VERBATIM)
    said = ", ".join(
        captions.named(table, name, table[name].values)
        for name in captions.GREEK
        if name in table.coords and not table[name].ndim
    )
    notes = [f"{table.attrs['samples']} samples, halved at random {table.attrs['splits']} times"]
    notes += [f"means over {', '.join(map(str, averaged))}"] * bool(averaged)
    notes += [canvas.SYNTHETIC] * captions.is_synthetic(table)
    heading = f"{captions.with_symbols(table.attrs['task'])}   {said}\n{'; '.join(notes)}"
    figure.suptitle(heading, x=0.01, ha="left", fontsize=10.5, wrap=True, **canvas.VERBATIM)
    labels = table["model"].values.tolist()
    handles = [Line2D([], [], **_style(i)) for i in range(len(labels))]
    legend = figure.legend(
        handles, labels, loc="outside lower left", ncols=min(len(labels), 5), frameon=False
    )
    for text in legend.get_texts():
        text.set(**canvas.VERBATIM)
    return np.array(figure.axes)


def _style(position: int) -> dict:
    colour, marker = _COLOURS[position % len(_COLOURS)], _MARKERS[position % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5}


def _figure(ax: Axes, part: xr.Dataset, name: str, along: object) -> str:
    values = part[name].mean([dim for dim in part[name].dims if dim not in ("model", along)])
    count, upright = values.sizes["model"], along in values.dims
    least = float(part["delta"]) if name == "exceedance" else 1e-12
    if upright:
        labels = [captions.label_text(label) for label in values[along].values]
        joined = "-" if values[along].dtype.kind in "mf" else ""
        for position, own in enumerate(values.transpose("model", along).values):
            ax.plot(own, linestyle=joined, **_style(position))
        ticks = range(0, len(labels), ceil(len(labels) / 5))
        ax.set_xticks(ticks, [labels[i] for i in ticks], **canvas.VERBATIM)
        canvas.label_axes(ax, "Lead" if values[along].dtype.kind == "m" else str(along), "")
        canvas.as_chart(ax)
        ax.set_ylim(0, 1.12 * np.nanmax([*values.values.ravel(), least]))
    else:
        colours = [_style(position)["color"] for position in range(count)]
        spread = part.get(f"{name}_std", xr.zeros_like(values)).fillna(0).values
        ax.barh(range(count), values, 0.6, color=colours, xerr=spread, error_kw={"lw": 0.8})
        for position, (value, more) in enumerate(zip(values.values, spread, strict=True)):
            text = "no answer" if np.isnan(value) else f"{value:.3g}"
            place = (np.nan_to_num(value) + more, position)
            ax.annotate(text, place, (4, 0), textcoords="offset points", va="center", fontsize=8.5)
        ax.set_yticks(range(count), part["model"].values.tolist(), **canvas.VERBATIM)
        canvas.as_chart(ax, grid="x")
        ax.set(xlim=(0, 1.25 * np.nanmax([*(values + spread), least])), ylim=(count - 0.5, -0.5))
    (ax.yaxis if upright else ax.xaxis).set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if name == "exceedance":
        (ax.axhline if upright else ax.axvline)(least, color=canvas.INK, linestyle="--", lw=1)
    title = "share of cells warned" if name == "mean_size" and "hit_rate" in part else _PANELS[name]
    return captions.with_units(title, part[name].attrs.get("units"))


def _reliability(ax: Axes, part: xr.Dataset) -> str:
    share = part["bin_share"].fillna(0)
    others = [dim for dim in share.dims if dim not in ("model", _BIN)]
    curves = part[["mean_probability", "observed_frequency"]].weighted(share).mean(others)
    ax.plot([0, 1], [0, 1], color=canvas.GREY, linewidth=1)
    for position in range(part.sizes["model"]):
        own = curves.isel(model=position).dropna(_BIN)
        ax.plot(own["mean_probability"], own["observed_frequency"], **_style(position))
    canvas.label_axes(ax, "The model's probability", "Observed frequency")
    canvas.as_chart(ax, grid="both")
    return "Reliability"
