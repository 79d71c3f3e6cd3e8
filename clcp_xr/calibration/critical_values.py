"""From fields to what a calibration keeps of each sample: its critical values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from clcp_xr.calibration.field_reduction import COLUMN, Kernel, Reduced, reduce_fields
from clcp_xr.calibration.problem import Problem
from clcp_xr.execution import size_limits
from clcp_xr.execution.compute import compute
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch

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

    @property
    def has_loss(self) -> xr.DataArray:
        return self.critical.isel(alpha=0, drop=True).notnull()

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

    def probe(self) -> Batch:
        """A few cells of every sample: enough to tell a mistaken task or a useless set."""
        arrays = {
            name.removeprefix(_PROBE): self.reduced.part(name).values.reshape(-1, width)
            for name, width in self.reduced.widths.items()
            if name.startswith(_PROBE)
        }
        return Batch(arrays, None, ())


def score(
    problem: Problem,
    cases: Cases,
    operands: Mapping[str, xr.DataArray],
    alphas: tuple[float, ...],
    *,
    also: tuple[Kernel, Mapping[str, int]] | None = None,
    levels: xr.Variable | None = None,
    progress: bool | None,
) -> Pass:
    """Read the data once, for its critical values and whatever the kernel in `also` adds."""
    task, scope = problem.task, problem.scope
    rows = prod(cases.ds.sizes[dim] for dim in (*cases.layout.outer, *scope.kept))
    cells = prod(size for dim, size in cases.domain.sizes.items() if dim not in scope.kept)
    width = min(cells, max(8, min(64, 200_000 // rows)))
    extra_kernel, extra_widths = also or (None, {})
    plain = {*cases.layout.outer, *cases.layout.field}
    can_probe = all(a.dtype.kind in "biuf" and set(a.dims) <= plain for a in operands.values())
    probed = tuple(operands) if can_probe else ()

    def kernel(batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        critical = task.critical(batch, alphas)
        probe = _probe(batch, probed, width)
        return {
            "critical": critical,
            "usable": _usable_rows(batch, probe, critical)[:, None],
            **{_PROBE + name: values for name, values in probe.arrays.items()},
            **(extra_kernel(batch, levels) if extra_kernel else {}),
        }

    widths = {"critical": len(alphas), "usable": 1, **{_PROBE + name: width for name in probed}}
    widths |= extra_widths
    regions = len(scope.regions.labels) if scope.regions else 1
    size_limits.check_kept(rows * regions * sum(widths.values()))
    group = scope.groups.sample_codes(cases) if scope.groups else xr.Variable((), 0)
    reduced = reduce_fields(
        kernel,
        widths,
        operands,
        cases,
        scope,
        levels=levels,
        progress=progress,
    )
    (table,) = compute(reduced.table, label="Scoring", show=progress)
    reduced = replace(reduced, table=table)
    usable = reduced.part("usable").isel({COLUMN: 0}).astype(bool)
    group = group.set_dims(dict(usable.sizes)).transpose(*usable.dims)
    critical = reduced.part("critical", "alpha").copy()
    return Pass(Scores(critical, usable, usable.copy(data=group.values.copy())), reduced)


def _probe(batch: Batch, names: tuple[str, ...], width: int) -> Batch:
    count = prod(batch.field_shape)
    # Evenly spaced cells could all fall in one column of the grid.
    scattered = (np.arange(width) * _GOLDEN_RATIO % 1 * count).astype(np.intp)
    cells = np.arange(width) % count if count <= width else scattered
    return Batch({name: batch[name][:, cells] for name in names}, None, (width,))


def _usable_rows(batch: Batch, probe: Batch, critical: np.ndarray) -> np.ndarray:
    """Whole fields are searched only where neither a loss nor the probe has settled it."""
    usable = ~np.isnan(critical[:, 0])
    if not usable.all() and probe.arrays:
        usable |= probe.usable.any(axis=1)
    if not usable.all():
        usable[~usable] = batch.rows(~usable).usable.any(axis=1)
    return usable
