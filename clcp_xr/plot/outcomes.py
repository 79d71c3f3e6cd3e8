"""Where a warning's event happened, and which warnings caught it, as `verify` counts them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.quantity.units import convert_number, parse_quantity, units_of
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.space.districts import INDEX
from clcp_xr.metadata.time.window import windows_of
from clcp_xr.plot.places import cell_dims
from clcp_xr.plot.truth import Truth, matched
from clcp_xr.prepare.cases import Cases, Naming, find_cases
from clcp_xr.prepare.space.neighbourhoods import Neighbourhoods
from clcp_xr.prepare.thresholds import strict
from clcp_xr.tasks.mask import EventTask

if TYPE_CHECKING:
    from clcp_xr.calibration.calibration import Calibration
    from clcp_xr.calibration.problem import Problem


def outcomes(issued: xr.Dataset, truth: Truth, calibration: Calibration | None) -> xr.Dataset:
    """`event` is 1, 0 or NaN. `caught` and `justified`: a warning, or the event, is near enough."""
    warning = issued["warning"]
    problem = None if calibration is None else _problem(calibration, str(issued.attrs["task"]))
    levels = [dim for dim in (SEVERITY, "alpha", "delta") if dim in warning.dims]
    drawn = warning.isel(dict.fromkeys(levels, 0), drop=True)
    observed = matched(truth, drawn, windows_of(issued))
    if SEVERITY not in warning.dims:
        event = _events(observed, warning, problem)
    else:
        masks = [warning.isel({SEVERITY: i}) for i in range(warning.sizes[SEVERITY])]
        event = xr.Variable.concat([_events(observed, m, problem) for m in masks], SEVERITY)
    event = event.set_dims(dict(warning.sizes)).transpose(*warning.dims)
    found = xr.Dataset({"event": event, "caught": warning.variable, "justified": event})
    if (within := warning.attrs.get("within")) and (dims := cell_dims(warning)):
        near = _neighbourhoods(issued, dims, str(within), problem)
        found = found.assign({name: near.maximum(found[name]) for name in ("caught", "justified")})
    return found.assign({name: found[name] == 1 for name in ("caught", "justified")})


def event_of(warning: xr.DataArray) -> str:
    """Such as "above 35 degC". Of several levels, that of the first."""
    named = warning["event"].values if "event" in warning.coords else warning.attrs.get("event")
    return str(np.ravel(np.array(named))[0])


def _problem(calibration: Calibration, task: str) -> Problem:
    from clcp_xr.calibration.calibration import record_of

    problem = record_of(calibration).problem
    if not isinstance(problem.task, EventTask) or repr(problem.task) != task:
        raise ClcpError(
            f"The warning is for {task}, and the calibration for {problem.task!r}. Give the "
            "calibration that issued it."
        )
    return problem


def _events(observed: xr.DataArray, warning: xr.DataArray, problem: Problem | None) -> xr.Variable:
    if problem is None:
        return _as_stated(observed, event_of(warning)).variable
    if problem.task.severities and SEVERITY not in warning.coords:
        raise ClcpError("The warning no longer says which level it is. Select without drop=True.")
    levels = getattr(problem.task, "masks", None)
    task: Any = levels[warning[SEVERITY].item()] if levels else problem.task
    layout = problem.domain.layout
    selected = [dim for dim in (*layout.outer, *layout.field) if dim not in observed.dims]
    ds = observed.to_dataset(name="truth").expand_dims(selected)
    if "valid_time" in ds.coords and layout.sample not in ds["valid_time"].dims:
        dims = (layout.sample, *ds["valid_time"].dims)
        ds = ds.assign_coords(valid_time=ds["valid_time"].variable.set_dims(dims))
    return task.event.happened(Cases(ds, layout, problem.domain)).squeeze(selected).variable


def _as_stated(observed: xr.DataArray, event: str) -> xr.DataArray:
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


def _neighbourhoods(
    issued: xr.Dataset, dims: list, within: str, problem: Problem | None
) -> Neighbourhoods:
    """Only cells that share a loss can catch each other's events."""
    warning = issued["warning"]
    cells = warning.isel({dim: 0 for dim in warning.dims if dim not in dims})
    cells = cells.drop_attrs(deep=False)
    cells = cells.drop_vars([name for name in cells.coords if cells[name].dtype.kind in "mM"])
    one_day = xr.Dataset({"flags": cells.expand_dims("day")})
    cases = find_cases(one_day, ["flags"], Naming(sample_dim="day"), with_truth=False)
    kept = [dim for dim in dims if dim in issued.attrs.get("promise_for_each", "").split(", ")]
    regions = None if problem is None else problem.scope.region_codes
    varies = set(issued["lam"].dims) if "lam" in issued.coords else set()
    if INDEX in issued.coords:
        zones = issued[INDEX].variable
    elif regions is not None:
        zones = grids.on_grid(regions, cells, what="the regions").variable
    elif problem is None and varies & (set(dims) - set(kept)):
        raise ClcpError(
            f"A warning within {within} counts only in its own region, and the result does not "
            "hold the regions. Pass calibration= as well."
        )
    else:
        zones = xr.Variable((), 0)
    for dim in kept:
        zones = zones * issued.sizes[dim] + xr.Variable(dim, np.arange(issued.sizes[dim]))
    km = convert_number(*parse_quantity(within), "km", what="within=")
    return Neighbourhoods(replace(cases, zones=zones), km)
