"""`ds.clcp.calibrate` and `ds.clcp.losses`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration import cost, lambda_choice
from clcp_xr.calibration.critical_values import Pass, loss_table, score
from clcp_xr.calibration.field_reduction import Kernel, reduce_fields
from clcp_xr.calibration.predict import row_levels
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.record import Record
from clcp_xr.calibration.settings import Numbers, Rule, lambdas_for
from clcp_xr.core import bisection, risk
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError, warn
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks import advice
from clcp_xr.tasks.base import Batch


def calibrate(problem: Problem, cases: Cases, rule: Rule, *, progress: bool | None) -> Record:
    task = problem.task
    problem.refuse_training_samples(cases)
    model, probes = problem.model.for_calibration(cases)
    problem = replace(problem, model=model)
    operands = problem.operands(cases)
    precision = task.scale.precision(operands)
    grid = rule.grid_levels(task, precision)
    also = cost.summaries(problem, cases)
    also += [_loss_curves(problem, grid)] if rule.control == "mean" else []
    read = score(problem, cases, operands, rule, also=also, beside=probes, progress=progress)
    for probe in read.beside:
        problem = replace(problem, model=model.with_probe(probe.item()))
    scores = read.scores
    if not scores.usable.values.any():
        raise ClcpError(
            "No sample has a cell with both a forecast and a truth. Check that the two overlap in "
            "time and place, and that neither is all missing."
        )
    advice.check_threshold(task, read.probe(0), cases, any_loss=bool(scores.has_loss.values.any()))
    lambda_choice.require_enough(problem, scores, rule)

    if rule.control == "mean":
        steps, drops = (read.reduced.values(name) for name in ("steps", "drops"))
        exact = lambda_choice.risk_levels(problem, scores, rule, steps, drops)
    else:
        exact = lambda_choice.conformal_levels(problem, scores, rule)
    level = lambda_choice.settled(problem, exact, rule, precision)
    of_rows = row_levels(level, scores.group)
    costs = cost.measured(problem, read, level, of_rows)
    record = Record(problem, rule, precision.name, scores, level, costs)
    _warn_if_useless(record, read, of_rows)
    return record


def losses(problem: Problem, cases: Cases, lambdas: Numbers) -> xr.DataArray:
    task = problem.task
    values = np.array(lambdas_for(task, "lambdas", lambdas))
    operands = problem.operands(cases)
    levels = task.scale.levels_of(values, task.scale.precision(operands))

    def kernel(batch: Batch, position: int, _: np.ndarray) -> dict[str, np.ndarray]:
        return {"loss": loss_table(task, task.part(batch, position), levels)}

    reduced = reduce_fields(kernel, {"loss": len(levels)}, operands, cases, problem)
    table = reduced.part("loss", "lam").assign_attrs(long_name="loss", units="1")
    labelled = table.assign_coords(lam=("lam", values, {"long_name": "lambda", "units": "1"}))
    return cases.as_given(labelled.to_dataset(name="loss"))["loss"]


def _loss_curves(problem: Problem, grid: np.ndarray | None) -> tuple[Kernel, Mapping[str, int]]:
    """Risk control needs each sample's whole loss curve, where CLCP needs one point of it."""
    task = problem.task
    cell_scores: Any = getattr(task, "cell_scores", None)
    if grid is None and cell_scores is None:
        if np.isinf([task.scale.lowest, task.scale.highest]).any():
            raise ClcpError(f"control='mean' needs values of λ to try for {task!r}. Give grid=.")
        lambdas = np.linspace(task.scale.lowest, task.scale.highest, 1001)
        grid = task.scale.levels_of(lambdas, np.dtype(float))
    width = min(problem.cells_in_a_loss, risk.MOST_STEPS) if grid is None else len(grid)

    def kernel(batch: Batch, position: int, _: np.ndarray) -> dict[str, np.ndarray]:
        batch = task.part(batch, position)
        if grid is None:
            scores, costs = cell_scores(batch)
            steps, drops = risk.steps_of_scores(scores, batch.weights, costs, width)
        else:
            table = loss_table(task, batch, grid)
            table = table if task.monotone else bisection.worst_onward(table)
            steps, drops = risk.steps_of_table(table, grid)
        return {"steps": steps, "drops": drops}

    return kernel, {"steps": width, "drops": width}


def _warn_if_useless(record: Record, read: Pass, levels: xr.Variable) -> None:
    task = record.problem.task
    for position, alpha, delta in np.ndindex(len(task.severities) or 1, *levels.shape[-2:]):
        rule, chosen = (
            record.rule.at(position),
            {SEVERITY: position, "alpha": alpha, "delta": delta},
        )
        at = f"alpha={rule.alphas[alpha]:g}" + (
            f", delta={rule.deltas[delta]:g}" if rule.deltas else ""
        )
        at += f" for {task.severities[position]}," if task.severities else ""
        own = levels.isel(chosen, missing_dims="ignore").values.ravel()
        if reason := advice.useless(task, read.probe(position), own):
            warn(
                f"At {at} the promise is kept, but by a useless set: {reason}. Check the units, "
                "use a better model (fit 'auto' chooses one; probabilities must not tie at zero, "
                "nor spreads be near it), or ask for less with a larger alpha or delta."
            )
        elif record.cost and (
            reason := cost.objection(
                record.problem, record.cost.isel(chosen, missing_dims="ignore")
            )
        ):
            warn(f"At {at} the promise is kept, but {reason}")
        if reason and not task.severities:
            return
