"""The warning map, alone or against what happened."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import packing
from clcp_xr.metadata.units import convert_number, units_of
from clcp_xr.metadata.window import Window
from clcp_xr.plot import canvas, captions
from clcp_xr.plot.places import Places, one_field
from clcp_xr.plot.results import as_computed
from clcp_xr.plot.truth import Truth, matched
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import strict
from clcp_xr.tasks.mask import Mask

if TYPE_CHECKING:
    from clcp_xr.calibration.calibration import Calibration

_NO, _YES, _UNKNOWN = 0, 1, 2
_CLEAR = "#F4F4F1"
# Name, colour and the (warning, event) pairs that it stands for; the most serious comes first.
_Kinds = list[tuple[str, str, list[tuple[int, int]]]]
_ALONE: _Kinds = [
    ("Warning", canvas.VERMILION, [(_YES, _UNKNOWN)]),
    ("No warning", _CLEAR, [(_NO, _UNKNOWN)]),
    ("Unknown: no forecast", canvas.GREY, [(_UNKNOWN, _UNKNOWN)]),
]
_VERIFIED: _Kinds = [
    ("Miss", canvas.BLUE, [(_NO, _YES)]),
    ("Hit", canvas.VERMILION, [(_YES, _YES)]),
    ("False alarm", "#F7CE82", [(_YES, _NO)]),
    ("No warning, no event", _CLEAR, [(_NO, _NO)]),
    ("Event, no forecast", canvas.INK, [(_UNKNOWN, _YES)]),
    ("Unknown: no forecast", canvas.GREY, [(_UNKNOWN, _NO), (_UNKNOWN, _UNKNOWN)]),
    ("Warning, truth unknown", "#DDA0C8", [(_YES, _UNKNOWN)]),
    ("No warning, truth unknown", "#BFE0F2", [(_NO, _UNKNOWN)]),
]


def warning_map(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    calibration: Calibration | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map one warning. With the truth: its hits, misses and false alarms.

    A cell without a forecast or without truth has a colour of its own. The legend counts cells.

    Parameters
    ----------
    issued : xarray.Dataset
        From `predict` for a `Mask`, or its file, with one day, lead, α and δ selected.
    truth : xarray.Dataset or xarray.DataArray, optional
        The paired Dataset, or its truth. Only the matching day and cells are read.
    calibration : Calibration, optional
        The one that issued the warning. Needed with `truth` if the threshold is a map.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    issued = one_field(as_computed(issued, ["warning"], "predict for a Mask"), "warning")
    places = Places.of(issued["warning"])
    warning = issued["warning"].compute()
    if not (warning.isin([0, 1]) | warning.isnull()).all():
        raise ClcpError("The warning holds values other than 0, 1 and NaN. Give it as issued.")
    title = str(warning.attrs.get("long_name", "warning"))
    warned = _states(places.values(warning))
    if truth is None:
        kinds, always_listed, happened = _ALONE, 2, np.full_like(warned, _UNKNOWN)
    else:
        observed = matched(truth, warning, Window.from_attrs(issued.attrs))
        if calibration is None:
            events = _events_as_stated(observed, str(warning.attrs.get("event")))
        else:
            events = _events_as_calibrated(observed, str(issued.attrs["task"]), calibration)
        kinds, always_listed, happened = _VERIFIED, 4, _states(places.values(events))
    codes = np.zeros(warned.shape, int)
    for code, (_, _, pairs) in enumerate(kinds):
        for said, seen in pairs:
            codes[(warned == said) & (happened == seen)] = code

    ax = canvas.axes_for(ax, (5.2, 6.2))
    colours = ListedColormap([colour for _, colour, _ in kinds])
    places.paint(ax, codes, order=-codes, cmap=colours, vmin=-0.5, vmax=len(kinds) - 0.5)
    places.frame(ax)
    counts = np.bincount(codes.ravel(), minlength=len(kinds))
    handles = [
        Patch(facecolor=colour, edgecolor=canvas.GREY, linewidth=0.5, label=f"{name} ({count:,})")
        for code, ((name, colour, _), count) in enumerate(zip(kinds, counts, strict=True))
        if count or code < always_listed
    ]
    canvas.legend_below(ax, handles)
    canvas.head(
        ax,
        captions.capital(captions.with_symbols(title)),
        [*captions.context(issued), *places.notes],
        synthetic=captions.is_synthetic(issued, truth),
    )
    return ax


def _states(flags: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(flags.astype(float)), _UNKNOWN, flags).astype(int)


def _events_as_stated(observed: xr.DataArray, event: str) -> xr.DataArray:
    """1, 0 or NaN for each cell. `event` is like "above 35 degC"."""
    stated = re.fullmatch(r"(above|below) ([-+.\de]+)(?: (.+))?", event)
    if stated is None:
        raise ClcpError(
            "The result does not hold its threshold, so its events cannot be found. Pass "
            "calibration= as well."
        )
    side, value, units, theirs = stated[1], float(stated[2]), stated[3], units_of(observed)
    if units is not None and theirs is None:
        raise ClcpError(
            f"The threshold is in {units}, and the truth has no units. State them, as in "
            "ds['truth'].attrs['units'] = 'K'."
        )
    number = convert_number(value, units, theirs, what="the threshold")
    threshold = strict(xr.DataArray(number), side, observed, packing.noise(observed, theirs))
    passed = observed > threshold if side == "above" else observed < threshold
    return passed.where(observed.notnull())


def _events_as_calibrated(
    observed: xr.DataArray, task: str, calibration: Calibration
) -> xr.DataArray:
    from clcp_xr.calibration.calibration import record_of

    problem = record_of(calibration).problem
    if not isinstance(problem.task, Mask) or repr(problem.task) != task:
        raise ClcpError(
            f"The warning is for {task}, and the calibration for {problem.task!r}. Give the "
            "calibration that issued it."
        )
    layout = problem.domain.layout
    selected = [dim for dim in (*layout.outer, *layout.field) if dim not in observed.dims]
    ds = observed.to_dataset(name="truth").expand_dims(selected)
    if "valid_time" in ds.coords and not ds["valid_time"].ndim:
        ds = ds.assign_coords(valid_time=ds["valid_time"].variable.set_dims(layout.sample))
    events = problem.task.event.happened(Cases(ds, layout, problem.domain))
    return events.squeeze(selected)
