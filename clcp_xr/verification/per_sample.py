"""The loss and size of each sample's set, from one reading of the data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from clcp_xr.calibration import updates
from clcp_xr.calibration.critical_values import Scores, score
from clcp_xr.calibration.field_reduction import COLUMN, row_dims
from clcp_xr.calibration.predict import at_leads, row_levels
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.record import Record
from clcp_xr.calibration.settings import Rule
from clcp_xr.execution import blocks
from clcp_xr.execution.compute import compute
from clcp_xr.execution.progress import progress_of
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks import attributes
from clcp_xr.tasks.base import Batch
from clcp_xr.tasks.wording import words

_REPLAY_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class Measured:
    record: Record
    """As it stands after the last sample."""
    scores: Scores
    per_sample: xr.Dataset
    """`loss`, the task's measures, `exceeded` and `lam`, over rows, `alpha` and `delta`."""


def measure(record: Record, cases: Cases, *, progress: bool | None) -> Measured:
    scope = record.problem.scope
    level = at_leads(record.current_level, record, cases)
    dims = row_dims(cases, record.problem)
    sizes = {dim: level.sizes.get(dim) or cases.ds.sizes[dim] for dim in dims}
    codes = scope.groups.sample_codes(cases) if scope.groups else xr.Variable((), 0)
    levels = row_levels(level, xr.DataArray(codes.set_dims(sizes).transpose(*dims)))
    return _at_levels(record, cases, record.operands(cases), levels, progress)


def replay(
    record: Record, cases: Cases, delay: updates.Delay, *, progress: bool | None
) -> Measured:
    """As `measure`, but each sample gets the level that daily updates would have given it."""
    lag, seconds = updates.feedback_lag(record, cases, delay)
    sample, problem = cases.layout.sample, record.problem
    if not cases.ds.indexes[sample].is_monotonic_increasing:
        cases = replace(cases, ds=cases.ds.sortby(sample))
    operands = blocks.gathered_together(record.operands(cases), cases.layout.sample, [])
    parts = []
    with progress_of("Replaying", show=progress) as report:
        # A stretch is held in memory, since its levels depend on its own critical values.
        for stretch in _stretches(operands, cases):
            some = replace(cases, ds=cases.ds.isel({sample: stretch}))
            lazy = [a.isel({sample: stretch}, missing_dims="ignore") for a in operands.values()]
            held = dict(zip(operands, compute(*lazy, label="Reading", show=False), strict=True))
            scores = score(problem, some, held, record.rule, progress=False).scores
            record, levels = updates.advanced(record, some, scores, lag, seconds)
            parts.append(_at_levels(record, some, held, levels, False))
            report(stretch.stop, cases.ds.sizes[sample])
    return Measured(
        record,
        Scores.from_dataset(xr.concat([part.scores.to_dataset() for part in parts], sample)),
        xr.concat([part.per_sample for part in parts], sample),
    )


def _stretches(operands: Mapping[str, xr.DataArray], cases: Cases) -> Iterator[slice]:
    sample = cases.layout.sample
    arrays = [array for array in operands.values() if sample in array.dims]
    return blocks.slabs(arrays, sample, _REPLAY_BYTES)


def _at_levels(
    record: Record,
    cases: Cases,
    operands: Mapping[str, xr.DataArray],
    levels: xr.Variable,
    progress: bool | None,
) -> Measured:
    scores, found = at_levels(record.problem, record.rule, cases, operands, levels, progress)
    lam = record.lambdas(xr.DataArray(levels)).variable
    return Measured(record, scores, found.assign(lam=lam))


def at_levels(
    problem: Problem,
    rule: Rule,
    cases: Cases,
    operands: Mapping[str, xr.DataArray],
    levels: xr.Variable,
    progress: bool | None,
) -> tuple[Scores, xr.Dataset]:
    """`loss`, the task's measures and `exceeded`, over the dimensions of `levels`."""
    task = problem.task
    described = {
        "loss": {"long_name": words(task).loss, "units": "1"},
        **attributes.of_measures(task, cases),
    }
    names = list(described)

    def kernel(batch: Batch, position: int, columns: np.ndarray) -> dict[str, np.ndarray]:
        results = []
        for of_all in np.moveaxis(columns, -1, 0):
            issued, at = task.part(batch, position, of_all), of_all[:, position]
            results.append({"loss": task.loss(issued, at), **task.measure(issued, at)})
        unknown = np.isnan(columns[:, position])
        return {n: np.where(unknown, np.nan, np.stack([r[n] for r in results], 1)) for n in names}

    compared = levels.values.astype(task.scale.precision(operands)).astype(float)
    flat = xr.Variable((*levels.dims[:-2], COLUMN), compared.reshape(*levels.shape[:-2], -1))
    also = [(kernel, dict.fromkeys(names, flat.sizes[COLUMN]))]
    read = score(problem, cases, operands, rule, also=also, levels=flat, progress=progress)
    variables = {
        name: (levels.dims, read.reduced.values(name).reshape(levels.shape), attrs)
        for name, attrs in described.items()
    }
    # By critical values, which are exact, where a loss in floats could round across α.
    exceeded = read.scores.critical.values[..., None] > compared
    if task.severities or not task.monotone:  # then a set may pass below its critical value
        exceeded &= variables["loss"][1] > rule.along("alpha").values[..., None]
    exceeded = np.where(np.isnan(variables["loss"][1]), np.nan, exceeded)
    flag = {"long_name": "1 where the loss exceeded alpha", "units": "1"}
    variables["exceeded"] = (levels.dims, exceeded, flag)
    return read.scores, xr.Dataset(variables, read.scores.usable.coords)
