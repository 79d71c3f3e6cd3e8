"""`ds.clcp.compare`: models side by side, under one promise and on the same splits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.scope import By
from clcp_xr.calibration.settings import Rule
from clcp_xr.calibration.weights import Weights
from clcp_xr.errors import ClcpError, warn, whole_number
from clcp_xr.execution.compute import compute
from clcp_xr.execution.progress import progress_of
from clcp_xr.metadata.quantity.units import canonical
from clcp_xr.prepare.cases import Cases, Naming
from clcp_xr.prepare.split import split
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.wording import words
from clcp_xr.verification.contender import Contender

MODEL = "model"
_CELLS_IN_STRETCH = 2**19
_MOST_STRETCHES_IN_CHUNK = 4


def compare(
    ds: xr.Dataset,
    task: Task,
    models: Mapping[str, Any],
    naming: Naming,
    rule: Rule,
    *,
    splits: int,
    seed: int,
    weights: Weights,
    by: By,
    progress: bool | None,
) -> xr.Dataset:
    if not models or not all(isinstance(name, str) and name for name in models):
        raise ClcpError("Give each model a name, as in {'raw': None, 'emos': model}.")
    splits, seed = whole_number("splits", splits), whole_number("seed", seed, least=0)
    with ExitStack() as stack:
        contenders = {}
        for name, model in models.items():
            with _blamed(name):
                problem, cases = Problem.pose(ds, task, model, naming, weights=weights, by=by)
                problem.refuse_training_samples(cases)
            contenders[name] = stack.enter_context(closing(Contender(problem, cases, rule)))
        _require_comparable(contenders)
        first = next(iter(contenders.values()))
        calibrating = _halves(first.cases, splits, seed)
        report = stack.enter_context(progress_of("Comparing", show=progress))
        # Reading counts as the first half of the work.
        samples, total = calibrating.shape[1], 2 * calibrating.shape[1] * len(contenders)
        for stretch in _stretches(first.cases):
            _read(contenders, stretch)
            report(stretch.stop * len(contenders), total)
        rows = []
        for contender in contenders.values():
            rows.append(contender.cases.as_given(contender.figures(calibrating)))
            report((len(contenders) + len(rows)) * samples, total)
    _explain_gaps(contenders)
    table = rule.presented(_stacked(rows)).assign_coords({MODEL: list(contenders)})
    table.attrs = first.cases.provenance | {
        "title": f"Comparison: calibrated {words(task).title}",
        "task": repr(task),
        "samples": samples,
        "splits": splits,
        "seed": seed,
    }
    return table


def _read(contenders: Mapping[str, Contender], stretch: slice) -> None:
    """All models in one computation, so that they share what is read."""
    lazy = {}
    for name, contender in contenders.items():
        with _blamed(name):
            lazy[name] = contender.outputs(stretch)
    arrays = (array.variable for own in lazy.values() for array in own.values())
    computed = iter(compute(*arrays, label="Reading", show=False))
    for name, own in lazy.items():
        with _blamed(name):
            contenders[name].add(stretch, {key: xr.DataArray(next(computed)) for key in own})


def _halves(cases: Cases, splits: int, seed: int) -> np.ndarray:
    """(split, sample): true in the first half, as `ds.clcp.split` draws it."""
    sample = cases.layout.sample
    count = cases.ds.sizes[sample]
    labels = {name: c.variable for name, c in cases.ds.coords.items() if c.dims == (sample,)}
    numbered = xr.Dataset({"_position": (sample, np.arange(count))}, labels)
    halves = np.zeros((splits, count), bool)
    for offset, half in enumerate(halves):
        part, _ = split(
            numbered,
            (0.5, 0.5),
            method="random",
            block=1,
            gap=0,
            seed=seed + offset,
            sample_dim=sample,
        )
        half[part["_position"].values] = True
    return halves


def _stretches(cases: Cases) -> Iterator[slice]:
    """Runs of samples that fit in memory. Only a chunk that is far larger is cut."""
    sample, sizes = cases.layout.sample, cases.ds.sizes
    cells = prod(sizes[dim] for dim in (*cases.layout.outer[1:], *cases.layout.field))
    wanted = max(1, _CELLS_IN_STRETCH // cells)
    ends = np.ones(sizes[sample] + 1, bool)
    for array in cases.ds.data_vars.values():
        if chunks := array.variable.chunksizes.get(sample):
            inside = np.repeat(np.array(chunks) <= _MOST_STRETCHES_IN_CHUNK * wanted, chunks)
            inside[np.cumsum(chunks) - 1] = False
            ends[1:] &= ~inside
    start = 0
    for stop in np.flatnonzero(ends).tolist():
        if stop - start >= wanted or stop == sizes[sample]:
            yield slice(start, stop)
            start = stop


def _stacked(rows: list[xr.Dataset]) -> xr.Dataset:
    """A model without sets gets NaN, and the labels, of one that has them."""
    fullest = max(rows, key=len)
    blank = xr.full_like(fullest, np.nan, float)
    filled = [row if len(row) == len(fullest) else blank.assign(row.data_vars) for row in rows]
    return xr.concat(filled, MODEL, coords="minimal", compat="override", join="exact")


def _require_comparable(contenders: Mapping[str, Contender]) -> None:
    units = {name: c.cases.units and canonical(c.cases.units) for name, c in contenders.items()}
    if len(set(units.values())) > 1:
        raise ClcpError(
            f"The models work in different units, {units}, so their figures cannot stand side by "
            "side. Give the pool, and fit every model, in the same units."
        )
    if any(MODEL in (*c.problem.scope.kept, c.cases.layout.lead) for c in contenders.values()):
        raise ClcpError(f"The result has a dimension {MODEL!r}, and so has the data. Rename it.")


def _explain_gaps(contenders: Mapping[str, Contender]) -> None:
    refusals = {name: c.refusal for name, c in contenders.items() if c.refusal}
    if len(refusals) == len(contenders):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"The model {name!r} has no sets, so its figures for them are NaN. {refusal}")
    known = {name: c.known_cells for name, c in contenders.items() if not c.refusal}
    if min(known.values()) < 0.99 * max(known.values()):
        warn(
            f"The models are judged on different numbers of values, {known}, since some have no "
            "forecast where others do. For a fair table, mark the truth there as missing."
        )


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except ClcpError as error:
        raise ClcpError(f"With the model {name!r}: {error}") from error
