"""`ds.clcp.predict`: the calibrated sets for new forecasts."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.calibration import promise
from clcp_xr.calibration.lambda_choice import GROUP
from clcp_xr.calibration.record import Record
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.attributes import describe_sets, describe_statistic


def predict(record: Record, cases: Cases) -> xr.Dataset:
    problem = record.problem
    level = at_leads(record.current_level, record, cases)
    described = record.described(level, at_leads(record.n, record, cases))
    forecast = problem.forecast(cases, record.precision)
    level = level.astype(problem.task.scale.precision(forecast)).astype(float)
    on_cells = record.rule.presented(_on_cells(level, record, cases))
    sets = xr.Dataset(problem.task.sets(forecast, on_cells, cases)).copy()
    describe_sets(problem.task, sets, cases)
    describe_statistic(sets, cases)
    for name, per_group in described.items():
        values = record.rule.presented(_on_cells(per_group, record, cases))
        sets = sets.assign_coords({name: values.assign_attrs(per_group.attrs)})
    sets.attrs = promise.attributes(record, cases)
    return _with_own_tasks(cases.as_given(problem.scope.outlined(cases.labelled(sets), cases)))


def _with_own_tasks(sets: xr.Dataset) -> xr.Dataset:
    """`dask.compute(sets)` loses a variable that another one is made from, by fusing the two."""
    data = {name: array.data for name, array in sets.items()}
    lazy = {n: d.map_blocks(np.asarray, meta=d._meta) for n, d in data.items() if sets[n].chunks}
    return sets.copy(deep=False, data=data | lazy)


def at_leads(per_group: xr.DataArray, record: Record, cases: Cases) -> xr.DataArray:
    """Only the leads that these cases have."""
    lead = record.problem.domain.layout.lead
    if lead is None or lead not in per_group.indexes:
        return per_group
    return per_group.sel({lead: cases.ds[lead].values})


def row_levels(level: xr.DataArray, group: xr.DataArray) -> xr.Variable:
    """The level of each row, over the dimensions of `group`, then `alpha` and `delta`."""
    codes = group.values[..., None, None]
    chosen = np.take_along_axis(level.values, codes, axis=0)
    return xr.Variable((*group.dims, "alpha", "delta"), chosen)


def _on_cells(per_group: xr.DataArray, record: Record, cases: Cases) -> xr.DataArray:
    """Spread values by group over the samples, and values by region over the field."""
    scope, lead = record.problem.scope, cases.layout.lead
    values = per_group.variable
    codes = scope.groups.sample_codes(cases) if scope.groups else 0
    indexers = {GROUP: codes}
    if lead is not None and lead in values.dims and lead in getattr(codes, "dims", ()):
        indexers[lead] = xr.Variable(lead, np.arange(values.sizes[lead]))
    values = values.isel(indexers)
    if scope.regions is not None and scope.region_codes is not None:
        regions = scope.region_codes.variable
        values = values.isel({scope.regions.dim: regions})
        if (regions < 0).any():
            values = values.where(regions >= 0)
    return xr.DataArray(values)
