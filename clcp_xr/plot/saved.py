"""For `clcp plot`: from any saved result and a selection in words to a picture on disk."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.io.atomic import written_whole
from clcp_xr.metadata import axes
from clcp_xr.metadata.time import times
from clcp_xr.plot import captions
from clcp_xr.plot.bands import band_series
from clcp_xr.plot.comparison import compare
from clcp_xr.plot.curves import exceedance, trade_off
from clcp_xr.plot.panels import briefing, main_variable
from clcp_xr.plot.places import can_be_mapped, is_timed
from clcp_xr.plot.promises import promise
from clcp_xr.plot.results import as_computed

PICTURES = ("PNG", "PDF", "SVG", "JPEG")
_CHARTS: dict[str, Any] = {"promise": promise, "exceedance": exceedance, "trade-off": trade_off}


def figure_of(
    ds: xr.Dataset, labels: Mapping[str, str], show: str | None, given: dict[str, Any]
) -> tuple[Figure, str]:
    """The figure, and what it shows. `given` holds keywords of `briefing`."""
    if "clcp_content" in ds.attrs or "task" not in ds.attrs:
        raise ClcpError(
            "This file is no result, so it has no picture. Give what clcp predict or clcp verify "
            "wrote; clcp info describes a store, a model or a calibration."
        )
    ds = as_computed(ds, [], "predict")
    for name, text in labels.items():
        ds = _selected(ds, name, text)
    try:
        figure, ds = (
            _chart(ds, show, given) if "exceedance" in ds else _map(ds, labels, show, given)
        )
    except ClcpError as error:
        if "isel(" not in str(error):
            raise
        cause = str(error).partition(" Select ")[0]
        raise ClcpError(f"{cause} Choose among them with --select NAME=VALUE.") from None
    return figure, "; ".join([str(ds.attrs.get("title", "Result")), *captions.context(ds)])


def write(
    figure: Figure, formats: Mapping[str | os.PathLike[str], str], *, dpi: int, overwrite: bool
) -> None:
    """Every file appears whole, or none does. The figure is closed."""
    with ExitStack() as drafts:
        drafts.callback(pyplot.close, figure)
        for path, name in formats.items():
            draft = drafts.enter_context(written_whole(path, overwrite=overwrite))
            figure.savefig(draft, format=name.lower(), dpi=dpi)


def _chart(report: xr.Dataset, show: str | None, given: dict[str, Any]) -> tuple[Any, xr.Dataset]:
    is_comparison = "loss" not in report
    if unused := [*given, *["show"] * (is_comparison and show is not None)]:
        raise ClcpError(f"The chart of a report takes no {unused[0]}. Leave that flag out.")
    if is_comparison:
        return np.ravel(compare(report))[0].figure, report
    require_choice("show", show or "promise", list(_CHARTS))
    return _CHARTS[show or "promise"](report).figure, report


def _map(
    issued: xr.Dataset, labels: Mapping[str, str], show: str | None, given: dict[str, Any]
) -> tuple[Any, xr.Dataset]:
    name = main_variable(issued, show)
    array = issued[name]
    several = [dim for dim in array.dims if array.sizes[dim] > 1]
    is_series = name == "lower" and len(several) == 1 and is_timed(array, several[0])
    if is_series and show is None and set(given) <= {"truth", "units"}:
        return band_series(issued, **given).figure, issued
    runs = [d for d in several if axes.has_role(array, d, "sample") and d not in labels]
    if runs and can_be_mapped(array):
        issued = issued.isel({runs[0]: np.argmax(issued[runs[0]].values)})
    return briefing(issued, show=show, **given), issued


def _selected(ds: xr.Dataset, name: str, text: str) -> xr.Dataset:
    """Several labels have commas between them. A month or a day stands for all its runs."""
    if name not in ds.dims and (name not in ds.coords or ds[name].ndim):
        raise ClcpError(f"The result has no {name!r}. Select along one of {list(ds.dims)}.")
    values = np.atleast_1d(ds[name].values)
    known = [captions.label_text(value) for value in values]
    keep = np.zeros(len(values), bool)
    for word in [text] if text in known else [part.strip() for part in text.split(",")]:
        found = _matching(values, known, word)
        if not found.any():
            raise ClcpError(f"The result has no {name} {word}. Choose from {times.listed(known)}.")
        keep |= found
    positions = np.flatnonzero(keep)
    return ds.isel({name: positions.squeeze()}, missing_dims="ignore")


def _matching(values: np.ndarray, known: list[str], word: str) -> np.ndarray:
    if axes.holds_dates(xr.DataArray(values)):
        full = [each if ":" in each else f"{each} 00:00" for each in known]
        start = word.replace("T", " ").removesuffix("Z")
        # Whole fields only, so that 2024-07-1 is not taken for the 10th to the 19th.
        return np.array(
            [f"{each}:00 ".startswith(tuple(start + s for s in "- :")) for each in full]
        )
    with suppress(ValueError):
        if values.dtype.kind == "m":
            return np.asarray(values == pd.Timedelta(word + "h" * word.isdigit()).to_numpy())
        if values.dtype.kind == "f":
            return np.asarray(np.isclose(values, float(word), rtol=1e-6, atol=0))
    return np.array(known) == word
