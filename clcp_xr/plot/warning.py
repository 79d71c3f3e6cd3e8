"""The warning map: alone, with its levels and inner mask, or against what happened."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata.quantity.units import convertible, parse_quantity
from clcp_xr.metadata.time.window import windows_of
from clcp_xr.plot import canvas, captions, colours
from clcp_xr.plot.basemap import GivenDistricts
from clcp_xr.plot.coasts import Coasts
from clcp_xr.plot.layer import HATCHED, OUTLINED, Kind, Layer, Mark, scale_for, unknown_kinds
from clcp_xr.plot.outcomes import event_of, outcomes
from clcp_xr.plot.painting import single_map
from clcp_xr.plot.places import one_field
from clcp_xr.plot.results import as_computed
from clcp_xr.plot.truth import Truth, aligned

if TYPE_CHECKING:
    from clcp_xr.calibration.calibration import Calibration


def warning_map(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    calibration: Calibration | None = None,
    ax: Axes | None = None,
    show: Literal["warning", "probability"] = "warning",
    inner: xr.Dataset | None = None,
    districts: GivenDistricts = None,
    coasts: Coasts = None,
) -> Axes:
    """Map one warning, or its levels. With the truth: its hits, misses and false alarms.

    An unknown cell has a colour for its reason. The legend counts cells.

    Parameters
    ----------
    issued : xarray.Dataset
        From `predict` for a `Mask` or an `InnerMask`, or its file, with one day, lead, α and δ
        selected. For the truth or the probability, also select one `severity`.
    truth : xarray.Dataset or xarray.DataArray, optional
        The paired Dataset, or its truth. Only the matching day and cells are read.
    calibration : Calibration, optional
        The one that issued the warning. Needed with `truth` if the threshold is a map, or for
        ``within=`` with a map of regions.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure, in the grid's own coordinates. Cartopy's axes give a projection.
    show : {"warning", "probability"}
        The probability is the model's own, never a shaped one, with the warning outlined.
    inner : xarray.Dataset, optional
        From `predict` for an `InnerMask`, for the same forecast. It is hatched as it was issued.
    districts : Districts or path, optional
        Outlines to draw, from `open_regions`. By default, any that the result carries.
    coasts : bool or path, optional
        Whether to draw coasts and borders, or a file of your own. By default they are drawn,
        except on plain axes that you pass.

    Returns
    -------
    matplotlib.axes.Axes
    """
    issued = as_computed(issued, ["warning"], "predict for a Mask")
    together = truth is None and show == "warning"
    issued = one_field(issued, "warning", also=(SEVERITY,) * together)
    layer = warning_layer(issued, truth, calibration, show, inner)
    return single_map(layer, issued, truth, ax, districts, coasts)


def warning_layer(
    issued: xr.Dataset,
    truth: Truth | None,
    calibration: Calibration | None,
    show: str,
    inner: xr.Dataset | None,
) -> Layer:
    require_choice("show", show, ["warning", "probability"])
    own = [name for name in ("chance", "probability") if name in issued and show != "warning"]
    if show != "warning" and (truth is not None or not own):
        raise ClcpError("show='probability' needs the result's probability, and takes no truth.")
    issued = issued[["warning", *own[:1]]].compute()
    warning = issued["warning"]
    if not (warning.isin([0, 1]) | warning.isnull()).all():
        raise ClcpError("The warning holds values other than 0, 1 and NaN. Give it as issued.")
    if own:
        layer = _probability(issued, issued[own[0]])
    elif truth is not None:
        layer = _verified(issued, outcomes(issued, truth, calibration))
    else:
        layer = (
            _levels(issued)
            if SEVERITY in warning.coords and level_names(issued)
            else _alone(issued)
        )
    notes = [f"A warning counts for events within {w}" for w in [warning.attrs.get("within")] if w]
    notes += ["An inner mask promises nothing about misses"] * _is_inner(issued)
    notes += ["No promise is made for whole districts"] * (
        issued.attrs.get("promise_kind") == "none"
    )
    marks = [] if inner is None else _inner(inner, layer.codes, issued)
    return replace(layer, marks=layer.marks + marks, notes=layer.notes + notes)


def _alone(issued: xr.Dataset) -> Layer:
    warning = issued["warning"]
    yes, no = ("Nearly sure", "Not marked") if _is_inner(issued) else ("Warning", "No warning")
    kinds = [
        Kind(yes, canvas.BLUE if _is_cold(warning) else canvas.VERMILION, warning == 1, True),
        Kind(no, colours.CLEAR, warning == 0, True),
    ]
    return Layer(_title(warning), kinds + unknown_kinds(issued, warning.isnull()))


def level_names(issued: xr.Dataset) -> list[str]:
    """The task lists all its levels in order, whichever of them have been selected."""
    return re.findall(r"'([^']+)': ", issued.attrs["task"])


def _levels(issued: xr.Dataset) -> Layer:
    order = level_names(issued)
    palette = dict(
        zip(order, colours.of_levels(order, cold=_is_cold(issued["warning"])), strict=True)
    )
    several = issued if SEVERITY in issued.dims else issued.expand_dims(SEVERITY)
    names = sorted(map(str, several[SEVERITY].values), key=order.index)
    levels = [several.sel({SEVERITY: name}) for name in names]
    kinds, marks, notes = list[Kind](), [], []
    for position, (name, level) in enumerate(zip(names, levels, strict=True)):
        label = f"{captions.capital(name)}: {captions.with_symbols(event_of(level['warning']))}"
        kinds.insert(0, Kind(label, palette[name], level["warning"] == 1, True))
        below = levels[position - 1]["warning"]
        if position and (lacking := level["warning"].isnull() & below.notnull()).any():
            notes.append(f"Where {name} had too few days to calibrate, it is never issued")
            marks.append(Mark(f"Could be {name}: not calibrated", ".", lacking & (below == 1)))
    mildest = levels[0]["warning"]
    none = "No warning" if names[0] == order[0] else f"No {names[0]} warning"
    kinds += [Kind(none, colours.CLEAR, mildest == 0, True)]
    kinds += unknown_kinds(levels[0], mildest.isnull())
    return Layer(_title(issued["warning"]), kinds, marks, notes=notes)


def _verified(issued: xr.Dataset, found: xr.Dataset) -> Layer:
    warning = issued["warning"]
    warned, quiet, unknown = warning == 1, warning == 0, warning.isnull()
    event, calm = found["event"].variable == 1, found["event"].variable == 0
    caught, justified = found["caught"].variable, found["justified"].variable
    # Misses take the colour that is furthest from the warning's own.
    warm, cold = (canvas.VERMILION, "#EDA04A", "#F9DFA8"), (canvas.BLUE, "#62ADDD", "#BFE0F2")
    (hit, near, false), (miss, _, pale) = (cold, warm) if _is_cold(warning) else (warm, cold)
    reasons = unknown_kinds(issued, unknown)
    kinds = [
        Kind("Miss", miss, quiet & event & ~caught, True),
        Kind("Hit", hit, ~unknown & event, True),
        Kind("False alarm", false, warned & calm & ~justified, True),
        Kind("No warning, no event", colours.CLEAR, quiet & calm, True),
        Kind("Warning, event nearby", near, warned & calm),
        reasons[0],
        Kind("Event, not calibrated", "#4B3A66", reasons[1].where & event),
        Kind("Event, no forecast", canvas.INK, unknown & event),
        *reasons[1:],
        Kind("Warning, truth unknown", "#DDA0C8", warned),
        Kind("No warning, truth unknown", pale, quiet),
    ]
    return Layer(_title(warning), kinds)


def _probability(issued: xr.Dataset, probability: xr.DataArray) -> Layer:
    warning = issued["warning"]
    values = (100 * probability).broadcast_like(warning).rename("The model's probability (%)")
    scale = scale_for(values, "PuBu" if _is_cold(warning) else "YlOrRd")
    scale.norm = PowerNorm(0.5, 0, 100)  # warnings of rare events begin at a few per cent
    marks = [Mark("Nearly sure" if _is_inner(issued) else "Warning", OUTLINED, warning == 1)]
    kinds = unknown_kinds(issued, values.isnull())
    if (unanswered := warning.isnull() & values.notnull()).any():
        marks.append(Mark("Not calibrated: no warning can be given", "x", unanswered))
    return Layer(_title(warning), kinds, marks, values, scale)


def _inner(inner: xr.Dataset, drawn: xr.DataArray, issued: xr.Dataset) -> list[Mark]:
    """Never cut to the outer mask, nor added to: either would change what it promises."""
    inner = as_computed(inner, ["warning"], "predict for an InnerMask")
    if not _is_inner(inner):
        raise ClcpError(f"inner= got the result of {inner.attrs['task']}. Give an InnerMask's.")
    if (own := set(windows_of(inner))) and not set(windows_of(issued)) <= own:
        raise ClcpError("The inner mask is for other hours. Issue both from the same forecast.")
    flags = inner["warning"]
    if several := [dim for dim in captions.GREEK if flags.sizes.get(dim, 1) > 1]:
        raise ClcpError(f"The inner mask has several values of {several}. Select one with .sel.")
    levels = [dim for dim in (SEVERITY, *captions.GREEK) if dim in drawn.dims]
    flags = flags.squeeze([dim for dim in captions.GREEK if dim in flags.dims])
    name = f"Nearly sure: {captions.with_symbols(event_of(flags))}"
    flags = aligned(flags, drawn.isel(dict.fromkeys(levels, 0), drop=True))
    marks = [Mark(name, HATCHED, flags == 1)]
    known = issued["warning"].notnull()
    known = known.any([dim for dim in known.dims if dim not in flags.dims])
    if (unknown := flags.isnull() & known.variable).any():
        marks.append(Mark("Inner mask unknown", "x", unknown))
    return marks


def _is_inner(issued: xr.Dataset) -> bool:
    return str(issued.attrs["task"]).startswith("InnerMask")


def _is_cold(warning: xr.DataArray) -> bool:
    """Low temperatures, and not low humidity or visibility."""
    side, _, threshold = event_of(warning).partition(" ")
    units = parse_quantity(threshold)[1] if re.match(r"[-+.\d]", threshold) else None
    named = "temperature" in str(warning.attrs.get("long_name")).lower()
    return side == "below" and (convertible(units, "K") if units else named)


def _title(warning: xr.DataArray) -> str:
    title = str(warning.attrs.get("long_name", "warning"))
    if "event" in warning.coords:
        quantity = re.sub(r"^warning of | \w+ each level's threshold$", "", title)
        several = np.size(warning["event"]) > 1
        title = f"warning levels for {quantity}" if several else f"warning of {quantity} "
        title += "" if several else event_of(warning)
    return captions.capital(captions.with_symbols(title.removesuffix(" for values")))
