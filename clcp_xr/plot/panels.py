"""The briefing: a page with a map for each lead day, one legend, and the promise."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata import axes
from clcp_xr.plot import canvas, captions, colours, projection
from clcp_xr.plot.bands import EDGES, band_layer
from clcp_xr.plot.basemap import Basemap, GivenDistricts
from clcp_xr.plot.coasts import Coasts
from clcp_xr.plot.layer import Kind, Layer, scale_for, unknown_kinds
from clcp_xr.plot.page import Page
from clcp_xr.plot.painting import draw
from clcp_xr.plot.places import Places, can_be_mapped, cell_dims, in_order, is_timed
from clcp_xr.plot.results import as_computed
from clcp_xr.plot.truth import Truth
from clcp_xr.plot.warning import level_names, warning_layer

if TYPE_CHECKING:
    from clcp_xr.calibration.calibration import Calibration

_MOST_PANELS = 48
_SCORED = ("Miss", "Hit", "False alarm", "Truth above", "Truth below")


def briefing(
    issued: xr.Dataset,
    truth: Truth | None = None,
    *,
    show: str | None = None,
    inner: xr.Dataset | None = None,
    districts: GivenDistricts = None,
    coasts: Coasts = None,
    calibration: Calibration | None = None,
    units: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a page of maps: a panel for each lead day, headed with its interval in UTC.

    Any other dimension that is left, such as days or α, also gets panels. Warning levels share
    one map; against the truth, or as probabilities, each has a row. What has no position is drawn
    as a table. The projection, coasts and borders need the extra `geo`.

    Parameters
    ----------
    issued : xarray.Dataset
        From `predict` for any task, or its file, usually with one run selected.
    truth : xarray.Dataset or xarray.DataArray, optional
        The paired Dataset, or its truth. For masks and bands.
    show : str, optional
        As in `warning_map` or `band_map`. For `Labels` and `Custom`, the variable to draw.
    inner, districts, coasts, calibration
        As in `warning_map`.
    units : str, optional
        As in `band_map`.
    figure : matplotlib.figure.Figure, optional
        An empty one, which is resized. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    issued = as_computed(issued, [], "predict")
    if figure is not None and (not isinstance(figure, Figure) or figure.axes):
        raise ClcpError("figure= must be a Matplotlib Figure with no axes yet. Give one, or none.")
    name = main_variable(issued, show)
    given = {"truth": truth, "inner": inner, "calibration": calibration, "units": units}
    taken = {"warning": ["truth", "inner", "calibration"], "lower": ["truth", "units"]}
    for keyword in [key for key, value in given.items() if value is not None]:
        if keyword not in taken.get(name, []):
            raise ClcpError(f"A map of {issued.attrs['task']} takes no {keyword}. Leave it out.")
    together = name == "warning" and truth is None and show in (None, "warning")
    issued, cells, across = _arranged(issued, name, together)
    if name == "warning":
        layer = warning_layer(issued, truth, calibration, show or "warning", inner)
    elif name == "lower":
        layer = band_layer(issued, truth, show or "width", units)
    else:
        layer = _any_layer(issued, name)

    shape = [issued.sizes[dim] for dim in across]
    panels = [dict(zip(across, index, strict=True)) for index in np.ndindex(*shape)]
    field = layer.isel(panels[0]).codes
    is_map = can_be_mapped(issued[name])
    places = Places.of(field, on_earth=True) if is_map else Places.table(field, *cells)
    view = projection.View.of(places, projection.chosen_for(places))
    under = Basemap.read(issued, view.places, districts, coasts)
    synthetic = captions.is_synthetic(issued, truth)

    page = Page(view, len(panels), shape[-1] if len(shape) > 1 else None)
    headings = [_heading(issued, panel) for panel in panels]
    if truth is not None:
        for (_, lines), panel in zip(headings, panels, strict=True):
            counts = list(layer.isel(panel).counts().items())
            scored = [f"{n} {c:,}" for n, c in counts if n in _SCORED]
            lines.append(captions.capital(", ".join(scored).lower()))
    drawn = page.laid_out(
        figure,
        title=layer.title.replace(" synthetic ", " ", 1) if synthetic else layer.title,
        notes=[_subtitle(issued), *layer.notes, *view.places.notes, *under.notes],
        synthetic=synthetic,
        headings=headings,
        layer=layer,
        footnotes=_promises(issued, inner),
    )
    for ax, panel in zip(drawn, panels, strict=True):
        draw(ax, layer.isel(panel), view, under, dots=page.dots)
    return page.figure


def main_variable(issued: xr.Dataset, show: str | None) -> str:
    task, names = str(issued.attrs["task"]), [str(name) for name in issued.data_vars]
    if "exceedance" in issued:
        raise ClcpError("This is a report from verify, which has no map. Draw it with promise.")
    if task.startswith(("Mask", "InnerMask", "Band")):
        needed = EDGES if task.startswith("Band") else ["warning"]
        as_computed(issued, needed, "predict")
        return needed[0]
    require_choice("show", show or next(iter(names), ""), names)
    return show or names[0]


def _arranged(
    issued: xr.Dataset, name: str, together: bool
) -> tuple[xr.Dataset, list[Hashable], list[Hashable]]:
    """The result, the dimensions of one panel, and those along which the panels run."""
    array = issued[name]
    several = [d for d in array.dims if array.sizes[d] > 1 and not (together and d == SEVERITY)]
    several.sort(key=lambda dim: (is_timed(array, dim), axes.has_role(array, dim, "lead")))
    cells = cell_dims(array)
    if not can_be_mapped(array):
        timed = [dim for dim in several if is_timed(array, dim)]
        cells = [*timed[:1], *cells[::-1], *timed[1:]][:2]
    single = [dim for dim in array.dims if array.sizes[dim] == 1]
    issued = in_order(issued.squeeze(single), cells)
    if not can_be_mapped(array) and len(cells) < 2:
        blank = ["row", "column"][: 2 - len(cells)]
        issued, cells = issued.expand_dims({dim: [""] for dim in blank}), [*cells, *blank]
    across = [dim for dim in several if dim not in cells]
    if (count := np.prod([issued.sizes[dim] for dim in across])) > _MOST_PANELS:
        sizes = " and ".join(f"{issued.sizes[dim]} along {dim!r}" for dim in across)
        raise ClcpError(
            f"The result has {sizes}, which would be {count} panels. Select at most "
            f"{_MOST_PANELS}, with .sel or as in .isel({across[0]}=-1)."
        )
    return issued, cells, across


def _any_layer(issued: xr.Dataset, name: str) -> Layer:
    """For sets of classes, and for whatever a user's own task issues."""
    values = issued[name].compute()
    if values.dtype.kind not in "biuf":
        raise ClcpError(f"{name!r} holds no numbers. Choose another variable with show=.")
    title = captions.capital(str(issued.attrs.get("title", name)))
    unknown = unknown_kinds(issued, values.isnull())
    if name == "included" or values.dtype.kind == "b":
        yes = Kind("In the set", canvas.BLUE, values == 1, True)
        return Layer(title, [yes, Kind("Left out", colours.CLEAR, values == 0, True), *unknown])
    values = values.astype(float).rename(captions.with_units(name, values.attrs.get("units")))
    return Layer(title, unknown, [], values, scale_for(values, "GnBu"))


def _heading(issued: xr.Dataset, panel: dict[Hashable, Any]) -> tuple[str, list[str]]:
    """When it is valid, and what else tells it from the other panels."""
    one = issued.isel(panel)
    shared = captions.selection(issued).split(", ")
    own = [part for part in captions.selection(one).split(", ") if part not in shared]
    if SEVERITY in panel and "event" in one.coords:
        own.insert(1, captions.with_symbols(one["event"].item()))
    when = captions.validity(one)
    if when.run is not None and captions.validity(issued).run is None:
        own.append(f"run of {captions.label_text(when.run)}")
    words = ", ".join(own)
    words = words if words[:1] in captions.GREEK.values() else captions.capital(words)
    first, *rest = [*filter(None, [captions.briefly(when), words]), ""]
    return first, rest[:-1]


def _subtitle(issued: xr.Dataset) -> str:
    run, _, end = captions.validity(issued)
    when = "" if end is None else f"Valid {captions.label_text(end)}"
    when = when if run is None else f"Run of {run.strftime('%Y-%m-%d %H:%M')} UTC"
    return ", ".join(filter(None, [when, captions.selection(issued)]))


def _promises(issued: xr.Dataset, inner: xr.Dataset | None) -> list[str]:
    """A line for each level that is drawn. The result states those of all its levels."""
    lines = [str(issued.attrs.get("promise", ""))]
    if SEVERITY in issued.coords and (names := level_names(issued)):
        starts = "|".join([*(re.escape(f"{name}: ") for name in names), "This holds", "It says"])
        unseen = tuple(f"{name}: " for name in set(names) - set(np.ravel(issued[SEVERITY])))
        lines = re.split(rf"(?<=\.) (?={starts})", lines[0])
        lines = [line for line in lines if not line.startswith(unseen)]
    if inner is not None and "promise" in inner.attrs:
        lines.append(f"Hatched: {inner.attrs['promise'].partition('. This holds')[0]}.")
    plain = {"'step'": "lead", "'region'": "region", ": On ": ": on "}
    lines = [re.sub("|".join(plain), lambda found: plain[found[0]], line) for line in lines]
    return [captions.capital(captions.with_symbols(line)) for line in lines]
