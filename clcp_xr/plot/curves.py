"""Curves from a report of `verify`: what a promise costs, and how it held over time."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.units import units_of
from clcp_xr.plot import canvas, captions
from clcp_xr.plot.report import Verified
from clcp_xr.plot.results import narrowed
from clcp_xr.plot.timeline import Timeline

_MARKERS = "osD^vP*X"


def trade_off(report: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw what a stricter promise costs: the mean size of the sets, for each α and δ.

    Parameters
    ----------
    report : xarray.Dataset
        From `verify` of a calibration with a list of α, of δ or of both, or its file, with one
        lead, level and region selected.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    verified = Verified.read(report)
    verified.require_all_days()
    listed = [dim for dim in captions.GREEK if verified.report.sizes.get(dim, 1) > 1]
    if not listed:
        raise ClcpError(
            "A trade-off needs several values of alpha or delta, and this report has one of "
            "each. Calibrate with lists, as in alpha=[0.05, 0.1, 0.2], delta=[0.05, 0.1, 0.2]."
        )
    verified = Verified(
        narrowed(verified.report, "mean_size", listed, "one lead, level and region")
    )
    size = verified.report["mean_size"].sortby(listed).transpose(*listed).compute()
    across, curves = listed[-1], np.atleast_2d(size.values)
    if len(curves) > len(_MARKERS):
        raise ClcpError(f"{len(curves)} values of alpha are too many lines. Select at most 8.")

    ax = canvas.axes_for(ax, (6.4, 4.8))
    colours = colormaps["viridis"](np.linspace(0.05, 0.75, len(curves)))
    lines = [
        ax.plot(size[across].values, curve, marker=marker, color=colour, markersize=5)[0]
        for curve, colour, marker in zip(curves, colours, _MARKERS, strict=False)
    ]
    meaning = {
        "alpha": "α: the mean loss allowed" if verified.of_mean else "α: the loss allowed",
        "delta": f"δ: the share of {verified.samples} whose loss may exceed α",
    }
    name = str(verified.report["size"].attrs.get("long_name", "size"))
    if name.startswith("share"):
        ax.yaxis.set_major_formatter(canvas.percentages())
    name = f"mean {name.removeprefix('mean ')}" + f" on {verified.samples}" * (
        "hits" in verified.report
    )
    canvas.label_axes(ax, meaning[across], captions.with_units(name, units_of(size)))
    ax.update_datalim([(size[across].values[0], 0)])
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    canvas.as_chart(ax)
    if len(listed) == 2:
        for line, alpha in zip(lines, size["alpha"].values, strict=True):
            line.set_label(captions.named(size, "alpha", alpha))
        canvas.legend_below(ax, lines, columns=4)
    absent = np.count_nonzero(~np.isfinite(curves))
    notes = verified.notes + [f"{absent} size(s) are unknown or unbounded"] * bool(absent)
    canvas.head(ax, "What a stricter promise costs", notes, synthetic=captions.is_synthetic(report))
    return ax


def exceedance(report: xr.Dataset, *, last: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw how often the loss exceeded α as time went on, beside the promised δ.

    Only samples with a loss count: for a mask, the days with the event. With
    ``control="mean"``, the mean loss is drawn beside α.

    Parameters
    ----------
    report : xarray.Dataset
        From `verify`, or its file, with one lead, level, region, α and δ selected.
    last : int, optional
        How many of the latest samples the running share is taken over. By default a quarter of
        them, and at most 100.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    verified = Verified.read(report)
    sample = verified.sample_dim
    verified = Verified(narrowed(verified.report, "loss", [sample], "one promise"))
    timeline = Timeline.of(verified.report, sample)
    values = verified.report["loss" if verified.of_mean else "exceeded"].values[timeline.order]
    x, values = timeline.x[~np.isnan(values)], values[~np.isnan(values)]
    if not values.size:
        raise ClcpError("None of these days has a loss. Select days or a region with the event.")
    last = min(100, max(1, values.size // 4)) if last is None else last
    if not isinstance(last, int | np.integer) or not 1 <= last <= values.size:
        raise ClcpError(f"last={last!r} must count {verified.samples}. Give 1 to {values.size}.")

    ax = canvas.axes_for(ax, (8.4, 4.2))
    totals = np.r_[0, np.cumsum(values)]
    running = (totals[last:] - totals[:-last]) / last
    so_far = (totals[1:] / np.arange(1, values.size + 1))[last - 1 :]
    bound = verified.report[verified.bound].item()
    promised = f"Promised: at most {captions.named(report, verified.bound, bound)}"
    handles: list[Artist] = [ax.axhline(bound, color=canvas.INK, ls="--", lw=1, label=promised)]
    for share, colour, width, label in (
        (running, canvas.SKY, 1.3, f"Over the last {last:,} {verified.samples}"),
        (so_far, canvas.BLUE, 2.2, f"Over all so far ({values.size:,} in the end)"),
    ):
        style: dict = {"color": colour, "lw": width, "marker": "o" if share.size == 1 else ""}
        handles += ax.step(x[last - 1 :], share, where="post", label=label, **style)
    if not verified.of_mean:
        failed = x[values > 0]
        style = {"color": canvas.VERMILION, "transform": ax.get_xaxis_transform()}
        label = f"Loss above α ({failed.size:,})"
        handles += ax.plot(failed, np.full(failed.size, 0.97), "|", label=label, **style)
        ax.yaxis.set_major_formatter(canvas.percentages())
    ax.update_datalim([(x[0], 0), (x[-1], 0)])
    timeline.frame(ax)
    top = 1.15 * max(running.max(), so_far.max(), 1.5 * bound)
    ax.set_ylim(min(running.min(), -0.01 * top), top)
    canvas.as_chart(ax)
    canvas.label_axes(ax, timeline.label, verified.measure)
    canvas.legend_below(ax, handles)
    title = "Mean loss over time" if verified.of_mean else "Exceedance over time"
    canvas.head(ax, title, verified.notes, synthetic=captions.is_synthetic(report), width=72)
    return ax
