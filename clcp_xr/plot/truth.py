"""The truth for the very days and cells that a plot shows, or a refusal."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.writers.read_back import by_run, with_text_labels
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.space.districts import INDEX, OUTLINES
from clcp_xr.metadata.time.window import Window, in_words, windows_of
from clcp_xr.plot.captions import label_text

Truth = xr.Dataset | xr.DataArray
Windows = tuple[Window, ...]

_REMEDY = "Give the paired Dataset that these forecasts came from; clcp.pair makes one."
_NOT_LABELS = {"lam", "n", "probability_threshold", "alpha", "delta", "expver", OUTLINES}


def matched(
    truth: Truth, drawn: xr.DataArray, windows: Windows, *, gaps_along: Hashable = None
) -> xr.DataArray:
    """The truth on the dimensions and labels of `drawn`, in memory. Nothing else is read.

    Labels along `gaps_along` that the truth lacks become NaN, as on days that are yet to come.
    """
    observed = with_text_labels(packing.with_step_noted(_variable(truth)))
    observed = by_run(observed) if windows else observed
    _require_paired(truth, observed, drawn, windows)
    if gaps_along in observed.indexes and gaps_along in drawn.indexes:
        known = _positions(observed, drawn, gaps_along) >= 0
        if known.any() and not known.all():
            found = _selected(observed, drawn.isel({gaps_along: known}))
            return found.reindex({gaps_along: drawn[gaps_along]})
    return _selected(observed, drawn)


def aligned(inner: xr.DataArray, drawn: xr.DataArray) -> xr.DataArray:
    """As `matched`, for an inner mask."""
    try:
        return _selected(inner.drop_vars(INDEX, errors="ignore"), drawn)
    except ClcpError as error:
        words = str(error).replace(_REMEDY, "Issue both masks from the same forecast.")
        raise ClcpError(words.replace("The truth", "The inner mask")) from None


def _selected(observed: xr.DataArray, drawn: xr.DataArray) -> xr.DataArray:
    for dim in observed.dims:
        observed = observed.isel({dim: _indexer(observed, drawn, dim)})
    lacking = [dim for dim in drawn.dims if dim not in observed.dims]
    # One truth serves every lead only where samples are labelled by the time they are valid at.
    if lacking and not (_by_valid_time(drawn) and axes.has_role(drawn, lacking[-1], "lead")):
        raise ClcpError(f"The truth lacks the dimension(s) {lacking}. {_REMEDY}")
    _require_same_labels(observed, drawn)
    values = observed.variable.compute().set_dims(dict(drawn.sizes)).transpose(*drawn.dims)
    return xr.DataArray(values.data, drawn.coords, drawn.dims, attrs=observed.attrs)


def _variable(truth: object) -> xr.DataArray:
    if isinstance(truth, xr.Dataset):
        if "truth" not in truth:
            raise ClcpError(
                f"The Dataset has no variable 'truth'; it has {list(truth.data_vars)}. Give the "
                "variable itself, or rename it."
            )
        truth = truth["truth"]
    if not isinstance(truth, xr.DataArray) or truth.dtype.kind not in "biuf":
        raise ClcpError(f"The truth must be labelled numbers, in xarray. {_REMEDY}")
    return truth


def _dates(array: xr.DataArray) -> set[Hashable]:
    return {name for name in array.coords if axes.holds_dates(array[name])}


def _leads(array: xr.DataArray) -> list[xr.DataArray]:
    return [array[name] for name in array.coords if axes.has_role(array, name, "lead")]


def _by_valid_time(array: xr.DataArray) -> bool:
    return _dates(array) == {"valid_time"}


def _require_paired(
    truth: Truth, observed: xr.DataArray, drawn: xr.DataArray, windows: Windows
) -> None:
    """Observations carry the time they were made, and forecasts the time of their run."""
    theirs = windows_of(observed)
    if windows and theirs and not set(windows) <= set(theirs):
        raise ClcpError(
            f"The forecast is {in_words(windows)}, but the truth is {in_words(theirs)}. {_REMEDY}"
        )
    if not _dates(observed) or not _dates(drawn):
        return
    names = {observed[name].attrs.get("standard_name") for name in _dates(observed)}
    paired = (
        (isinstance(truth, xr.Dataset) and "forecast" in truth)
        or "forecast_reference_time" in names
        or bool(theirs or _leads(observed))
        or len(_dates(observed) & _dates(drawn)) > 1
    )
    ahead = bool(_leads(drawn) or len(_dates(drawn)) > 1) and not _by_valid_time(drawn)
    shared = _dates(observed) & _dates(drawn)
    at_odds = any(
        {array[name].attrs.get("standard_name") for array in (observed, drawn)}
        == axes.STANDARD_NAMES["sample"]
        for name in shared
    )
    if not shared or at_odds or ((windows or ahead) and not paired):
        raise ClcpError(
            "Nothing shows that the truth is labelled by the forecast's run, so it could be that "
            f"of another day. {_REMEDY}"
        )


def _positions(observed: xr.DataArray, drawn: xr.DataArray, dim: Hashable) -> np.ndarray:
    axes.require_unique(observed, str(dim))
    labels, wanted = observed[dim].values, np.atleast_1d(drawn[dim].values)
    return grids.positions(labels, wanted, circular=axes.has_role(drawn, dim, "longitude"))


def _indexer(observed: xr.DataArray, drawn: xr.DataArray, dim: Hashable) -> np.ndarray | slice:
    if dim in observed.indexes and dim in drawn.coords and drawn[dim].dims in ((), (dim,)):
        found = _positions(observed, drawn, dim)
        if (found < 0).any():
            absent = np.atleast_1d(drawn[dim].values)[found < 0][0]
            raise ClcpError(f"The truth has no {dim} {label_text(absent)}. {_REMEDY}")
        return found.reshape(drawn[dim].shape)
    # Days without labels could be any days. Cells without labels are in the grid's own order.
    is_cell = dim in drawn.dims and not axes.has_role(drawn, dim, "sample")
    unlabelled = dim not in observed.indexes and dim not in drawn.indexes
    if (is_cell or unlabelled) and observed.sizes[dim] == drawn.sizes.get(dim):
        return slice(None)
    if dim not in drawn.dims and observed.sizes[dim] == 1:
        return np.array(0)
    raise ClcpError(
        f"The truth has {observed.sizes[dim]} values along {dim!r}, and no label says which "
        "belong to this result. Select from both alike, and without drop=True."
    )


def _require_same_labels(observed: xr.DataArray, drawn: xr.DataArray) -> None:
    shared = [name for name in drawn.coords if name in observed.coords and name not in _NOT_LABELS]
    pairs = [(observed[name], drawn[name]) for name in shared]
    pairs += [(a, b) for a in _leads(observed) for b in _leads(drawn) if _timed(a) and _timed(b)]
    for theirs, ours in pairs:
        if "grid_mapping_name" in ours.attrs:
            continue
        first, second = (v.values.ravel() for v in _broadcast(theirs.variable, ours.variable))
        differ = (first != second) & (first == first) & (second == second)
        if {first.dtype.kind, second.dtype.kind} <= set("iuf"):
            turn = 360 if axes.has_role(drawn, ours.name, "longitude") else np.inf
            apart = np.abs(first.astype(float) - second) % turn
            differ &= np.minimum(apart, turn - apart) > (1e-4 if first.dtype.kind == "f" else 0)
        if differ.any():
            raise ClcpError(
                f"The truth is for {theirs.name} {label_text(first[differ][0])}, and the forecast "
                f"for {label_text(second[differ][0])}. {_REMEDY}"
            )


def _timed(lead: xr.DataArray) -> bool:
    return lead.dtype.kind == "m"


def _broadcast(first: xr.Variable, second: xr.Variable) -> list[xr.Variable]:
    sizes = {**first.sizes, **second.sizes}
    return [one.to_base_variable().set_dims(sizes).transpose(*sizes) for one in (first, second)]
