"""From fields to what a calibration keeps of each sample: its critical values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod

import numpy as np
import xarray as xr

from clcp_xr.calibration.field_reduction import COLUMN, Kernel, Reduced, reduce_fields
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.settings import Rule
from clcp_xr.core import bisection
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.execution import size_limits
from clcp_xr.execution.compute import compute
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch, Task

# Private names, since these travel beside the user's own coordinates.
CRITICAL, USABLE, CODE = "_critical", "_usable", "_code"
_PROBE = "probe:"
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Scores:
    """Over the row dimensions. The sample dimension comes first."""

    critical: xr.DataArray
    """Levels, with a last dimension `alpha`. NaN where a sample has no loss."""
    usable: xr.DataArray
    """Whether any cell had both a truth and a prediction."""
    group: xr.DataArray
    """The position of each sample's group; 0 throughout if there are no groups."""

    @cached_property
    def has_loss(self) -> xr.DataArray:
        return self.usable.copy(deep=False, data=~np.isnan(self.critical.values[..., 0]))

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset({CRITICAL: self.critical, USABLE: self.usable, CODE: self.group})

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Scores:
        return cls(ds[CRITICAL], ds[USABLE].astype(bool), ds[CODE].astype(np.int64))

    def to_state(self) -> State:
        return State.of_dataset(self.to_dataset())


@dataclass(frozen=True, eq=False)
class Pass:
    """What one reading of the data gave."""

    scores: Scores
    reduced: Reduced
    beside: Sequence[xr.DataArray]

    def probe(self, position: int) -> Batch:
        """A few cells of every sample of one severity, to tell a mistake or a useless set by."""
        own = (..., position, slice(None)) if SEVERITY in self.reduced.table.dims else ...
        arrays = {
            name.removeprefix(_PROBE): self.reduced.values(name)[own].reshape(-1, width)
            for name, width in self.reduced.widths.items()
            if name.startswith(_PROBE)
        }
        return Batch(arrays, None, ())


def score(
    problem: Problem,
    cases: Cases,
    operands: Mapping[str, xr.DataArray],
    rule: Rule,
    *,
    also: Sequence[tuple[Kernel, Mapping[str, int]]] = (),
    beside: Sequence[xr.DataArray] = (),
    levels: xr.Variable | None = None,
    progress: bool | None,
) -> Pass:
    """Read the data once, for its critical values and whatever the kernels in `also` add.

    Lazy arrays `beside` are computed from that same reading.
    """
    task, scope = problem.task, problem.scope
    rows, cells = size_of_pass(problem, cases)
    width = min(cells, max(8, min(64, 200_000 // rows)))
    plain = {*cases.layout.outer, *cases.layout.field}
    can_probe = all(a.dtype.kind in "biuf" and set(a.dims) <= plain for a in operands.values())

    def kernel(whole: Batch, position: int, levels: np.ndarray) -> dict[str, np.ndarray]:
        batch, alphas = task.part(whole, position), rule.at(position).alphas
        if task.needs_grid:
            grid = np.array(rule.grid)
            critical = bisection.last_safe_on_grid(loss_table(task, batch, grid), grid, alphas)
        else:
            critical = task.critical(batch, alphas)
        probe = scattered_cells(batch, width) if can_probe else Batch({}, None, ())
        results = {"critical": critical, "usable": _usable_rows(batch, probe, critical)[:, None]}
        results |= {_PROBE + name: values for name, values in probe.arrays.items()}
        for other, _ in also:
            results |= other(whole, position, levels)
        return results

    probed = task.part(Batch(dict.fromkeys(operands, np.empty(0)), None, ()), 0).arrays
    widths = {"critical": len(rule.at(0).alphas), "usable": 1}
    widths |= {_PROBE + name: width for name in probed if can_probe}
    widths |= {name: columns for _, own in also for name, columns in own.items()}
    size_limits.check_kept(rows * sum(widths.values()))
    group = scope.groups.sample_codes(cases) if scope.groups else xr.Variable((), 0)
    reduced = reduce_fields(
        kernel, widths, operands, cases, problem, levels=levels, progress=progress
    )
    table, *others = compute(reduced.table, *beside, label="Scoring", show=progress)
    reduced = replace(reduced, table=table)
    usable = table.isel({COLUMN: 0}).copy(data=reduced.values("usable")[..., 0] > 0)
    group = group.set_dims(dict(usable.sizes)).transpose(*usable.dims)
    critical = reduced.part("critical", "alpha").copy()
    return Pass(Scores(critical, usable, usable.copy(data=group.values.copy())), reduced, others)


def size_of_pass(problem: Problem, cases: Cases) -> tuple[int, int]:
    """How many losses there are, and the most cells in one."""
    scope = problem.scope
    rows = prod(cases.ds.sizes[dim] for dim in (*cases.layout.outer, *scope.kept))
    rows *= (len(scope.regions.labels) if scope.regions else 1) * (
        len(problem.task.severities) or 1
    )
    return rows, problem.cells_in_a_loss


def loss_table(task: Task, batch: Batch, levels: np.ndarray) -> np.ndarray:
    """(rows, levels): the loss of every row at every level."""
    table = np.stack([task.loss(batch, np.full(len(batch), at)) for at in levels], axis=1)
    falling = (np.diff(table[:, np.argsort(levels)]) <= 0).all(axis=1) | np.isnan(table).all(axis=1)
    for row in table[~falling]:
        bisection.check_curve(task.scale.lambdas_of(levels), row, monotone=task.monotone)
    return table


def scattered_cells(batch: Batch, width: int) -> Batch:
    """So many cells from all over the field. A smaller field is filled up with NaN."""
    count = prod(batch.field_shape)
    cells = _scattered(count, width)

    def chosen(array: np.ndarray) -> np.ndarray:
        # `take` is the faster, but would first copy an array that is broadcast.
        return array.take(cells, axis=1) if array.flags.c_contiguous else array[:, cells]

    arrays = {name: chosen(array) for name, array in batch.arrays.items()}
    if count < width:
        arrays = {n: np.where(np.arange(width) < count, a, np.nan) for n, a in arrays.items()}
    return Batch(arrays, None if batch.weights is None else chosen(batch.weights), (width,))


@lru_cache(maxsize=256)
def _scattered(count: int, width: int) -> np.ndarray:
    """Evenly spaced cells could all fall in one column of the grid."""
    if count <= width:
        return np.arange(width) % count
    return np.sort(np.arange(width) * _GOLDEN_RATIO % 1 * count).astype(np.intp)


def _usable_rows(batch: Batch, probe: Batch, critical: np.ndarray) -> np.ndarray:
    """Whole fields are searched only where neither a loss nor the probe has settled it."""
    usable = ~np.isnan(critical[:, 0])
    if not usable.all() and probe.arrays:
        usable |= probe.usable.any(axis=1)
    if not usable.all():
        usable[~usable] = batch.rows(~usable).usable.any(axis=1)
    return usable
