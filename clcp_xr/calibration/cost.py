"""What a mask costs on the calibration days: how often it warns, and how much of that is false.

λ is not known until the data has been read, and it is read once. So each sample keeps its highest
probability, and those of some hundreds of scattered cells, signed by whether a warning is right.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from clcp_xr.calibration.critical_values import Pass, scattered_cells, size_of_pass
from clcp_xr.calibration.field_reduction import Kernel
from clcp_xr.calibration.lambda_choice import GROUP, where
from clcp_xr.calibration.problem import Problem
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch
from clcp_xr.tasks.mask import EventTask

_KEPT_CELLS, _MOST_OF_A_FIELD, _ENOUGH_FOR_AN_ESTIMATE = 2**21, 512, 2**19
NEARLY_ALL = 0.95
_MEANINGS = {
    "n_days": "number of calibration days with a forecast and a truth",
    "n_warned": "number of those days with a warning",
    "false_alarm_ratio": "share of warned cells without the event",
    "quiet_size": "share of cells warned on days without the event",
}


def summaries(problem: Problem, cases: Cases) -> list[tuple[Kernel, Mapping[str, int]]]:
    """What the pass over the data must keep for `measured`; nothing for other tasks than masks."""
    task = problem.task
    if not isinstance(task, EventTask):
        return []
    rows, cells = size_of_pass(problem, cases)
    enough = _ENOUGH_FOR_AN_ESTIMATE // cases.ds.sizes[cases.layout.sample]
    width = min(cells, _MOST_OF_A_FIELD, max(8, min(enough, _KEPT_CELLS // rows)))

    def kernel(batch: Batch, position: int, _: np.ndarray) -> dict[str, np.ndarray]:
        batch = task.part(batch, position)
        some = scattered_cells(batch, width)
        probability = np.where(some.usable, some["probability"].clip(0, 1), np.nan)
        return {
            "highest": batch.probability.highest[:, None],
            "cells": np.copysign(probability, np.where(task.justified(some), 1, -1)),
            "weights": some.weights if some.weights is not None else np.ones((len(some), 1)),
            **({} if task.monotone else {"events": np.any(task.happened(batch), 1, keepdims=True)}),
        }

    widths = {
        "highest": 1,
        "cells": width,
        "weights": 1 if problem.scope.weights is None else width,
    }
    return [(kernel, widths | ({} if task.monotone else {"events": 1}))]


def measured(
    problem: Problem, read: Pass, level: xr.DataArray, rows: xr.Variable
) -> xr.Dataset | None:
    """Over the dimensions of `level`. `rows` is the level of each sample."""
    task, scores = problem.task, read.scores
    if not isinstance(task, EventTask):
        return None
    highest, cells, weights = map(read.reduced.values, ("highest", "cells", "weights"))
    eventful = (
        scores.has_loss.values if task.monotone else read.reduced.values("events")[..., 0] > 0
    )
    probability, false = np.abs(cells), np.signbit(cells)

    def total(which: np.ndarray) -> np.ndarray:
        if weights.shape[-1] == 1:
            return which.sum(axis=-1, dtype=np.int16) * weights[..., 0]
        return np.sum(weights * which, axis=-1)

    def issued(values: np.ndarray, at: np.ndarray) -> np.ndarray:
        warned = task.scale.included(values, at[..., None])
        if task.severities:  # the axis before the cells; each level takes those above it
            warned = np.logical_or.accumulate(warned[..., ::-1, :], axis=-2)[..., ::-1, :]
        return warned & ~np.isnan(values) & ~np.isnan(at)[..., None]

    area, found = total(~np.isnan(cells)), np.full((len(_MEANINGS), *level.shape), np.nan)
    for alpha, delta in np.ndindex(level.shape[-2:]):
        at = rows.values[..., alpha, delta]
        in_set, any_warned = issued(probability, at), issued(highest, at)[..., 0]
        size, false_size = (
            total(in_set) / np.maximum(area, 1),
            total(in_set & false) / np.maximum(area, 1),
        )
        for group in range(level.sizes[GROUP]):
            days = scores.usable.values & (scores.group.values == group) & ~np.isnan(at)
            quiet = days & ~eventful & (area > 0)
            with np.errstate(invalid="ignore"):
                found[:, group, ..., alpha, delta] = [
                    days.sum(axis=0),
                    (days & any_warned).sum(axis=0),
                    false_size.sum(axis=0, where=days) / size.sum(axis=0, where=days),
                    size.sum(axis=0, where=quiet) / quiet.sum(axis=0),
                ]
    sampled = cells.shape[-1] < problem.cells_in_a_loss
    note = {"comment": f"Estimated from {cells.shape[-1]} cells of each field."} if sampled else {}
    cost = {}
    for (name, meaning), values in zip(_MEANINGS.items(), found, strict=True):
        counts, attrs = name.startswith("n_"), {"long_name": meaning, "units": "1"}
        cost[name] = (
            level.dims,
            values.astype(np.int32) if counts else values,
            attrs if counts else attrs | note,
        )
    return xr.Dataset(cost, level.coords)


def objection(problem: Problem, cost: xr.Dataset) -> str | None:
    """What is wrong with the cost of one level, α and δ, and the remedies; if anything is."""
    ratio = np.nan_to_num(cost["false_alarm_ratio"].values)
    if not problem.task.monotone and cost["n_days"].any() and not cost["n_warned"].any():
        return (
            "by a mask that is empty on every calibration day. Use a better model (fit 'auto' "
            "chooses one), or ask for less with a larger alpha or delta."
        )
    if ratio.max() < NEARLY_ALL:
        return None
    worst = np.array(np.unravel_index(ratio.argmax(), ratio.shape))
    others = int((ratio >= NEARLY_ALL).sum()) - 1
    return (
        f"nearly all of the warning is false: {where(problem, cost['n_days'], worst)}it "
        f"{in_words(cost.isel(dict(zip(cost['n_days'].dims, worst, strict=True))))}"
        f"{f' (and likewise for {others} more)' if others else ''}. A promise on misses does not "
        "limit false alarms. Accept more misses with a larger alpha or delta, use a better model "
        "(fit 'auto' chooses one), allow a distance with within=, or bound false alarms with an "
        "InnerMask."
    )


def in_words(cost: xr.Dataset) -> str:
    """Of one level, lead, group and region, or of several together."""
    about = "about " if "comment" in cost["false_alarm_ratio"].attrs else ""

    def span(name: str, form: str) -> str:
        ends = (format(end, form) for end in (cost[name].min().item(), cost[name].max().item()))
        return " to ".join(dict.fromkeys(ends))

    words = f"warns on {span('n_warned', 'd')} of {span('n_days', 'd')} days"
    if cost["false_alarm_ratio"].notnull().any():
        words += f"; {about}{span('false_alarm_ratio', '.0%')} of warned cells are false alarms"
    if cost["quiet_size"].notnull().any():
        words += f"; {about}{span('quiet_size', '.1%')} of the area is warned on quiet days"
    return words
