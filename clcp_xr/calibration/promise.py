"""A calibration's promise, in words and as attributes of what it issues."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from clcp_xr.calibration.record import Record, sample_labels
from clcp_xr.calibration.settings import Rule
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.metadata.quantity.negative_rain import rain_noise
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.window import attrs_of
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks import wording
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.wording import percent, words


def kind(record: Record) -> str:
    if record.online is not None:
        return "long_run"
    if record.rule.control == "mean":
        return "mean_loss"
    return "per_forecast" if record.rule.confidence is None else "this_calibration"


def in_words(record: Record) -> str:
    rule, task = record.rule, record.problem.task
    levels = getattr(task, "masks", {})
    sentences = [
        f"{name}: {_sentence(record, mask, rule.at(position))}"
        for position, (name, mask) in enumerate(levels.items())
    ]
    condition = _CONDITIONS[kind(record)].format(percent(rule.confidence or 0))
    return ". ".join([*(sentences or [_sentence(record, task, rule)]), condition])


def _sentence(record: Record, task: Task, rule: Rule) -> str:
    alpha = rule.alphas[0] if len(rule.alphas) == 1 else None
    units = record.problem.domain.units
    outcome = wording.outcome(task, alpha, single_cell=_single_cell(record), units=units)
    if rule.control == "mean":
        bound = "alpha" if alpha is None else f"{alpha:g}"
        sentence = f"Averaged over {words(task).occasions}, {words(task).loss} is at most {bound}"
    else:
        share = percent(1 - rule.deltas[0]) if len(rule.deltas) == 1 else "a share 1 - delta"
        sentence = f"On at least {share} of {words(task).occasions}, {outcome}"
    sentence += ", with cells counted by their weights" * (record.problem.scope.weights is not None)
    if isinstance(task, Band) and (noise := rain_noise(record.problem.domain)):
        sentence += f" (where the band ends at 0, a truth down to {-noise:.3g} {units} counts as 0)"
    separate = " and ".join(map(repr, _separate(record)))
    return sentence + f"; this is so for each {separate} separately" * bool(separate)


_EXCHANGEABLE = "if new forecasts are exchangeable with those used to calibrate."
_CONDITIONS = {
    "per_forecast": f"This holds on average over calibration sets, {_EXCHANGEABLE}",
    "mean_loss": f"It says nothing of any one forecast, and holds {_EXCHANGEABLE}",
    "this_calibration": "This holds for this calibration set with {} confidence, if its samples "
    "and new ones are independent and identically distributed.",
    "long_run": "That share is approached in the long run, under any drift, as long as updates go "
    "on. Nothing is promised for any one forecast or short period.",
}


def _separate(record: Record) -> list[str]:
    """The dimensions along which each position has a promise of its own."""
    scope = record.problem.scope
    labelled = [labelling.dim for labelling in (scope.groups, scope.regions) if labelling]
    return [*record.problem.domain.layout.outer[1:], *scope.kept, *labelled]


def _single_cell(record: Record) -> bool:
    sizes, kept = record.problem.domain.sizes, record.problem.scope.kept
    return all(size == 1 for dim, size in sizes.items() if dim not in kept)


def period(samples: np.ndarray | None) -> tuple[str, str] | None:
    if samples is None or not len(samples):
        return None
    index = pd.Index(samples)
    return times.label(index.min()), times.label(index.max())


def attributes(record: Record, cases: Cases | None = None) -> dict[str, Any]:
    """What every output says of where it came from."""
    rule, problem = record.rule, record.problem
    attrs: dict[str, Any] = {
        "title": f"Calibrated {words(problem.task).title}",
        "promise": in_words(record),
        "promise_kind": kind(record),
        "task": repr(problem.task),
        "model": repr(problem.model),
        "alpha": _number_or_list(rule.alphas),
    }
    if separate := [*_separate(record), *[SEVERITY] * bool(problem.task.severities)]:
        attrs["promise_for_each"] = ", ".join(separate)
    if problem.task.severities:
        attrs["warning_levels"] = ", ".join(problem.task.severities)
    if rule.deltas:
        attrs["delta"] = _number_or_list(rule.deltas)
    if kind(record) == "this_calibration":
        attrs["confidence"] = rule.confidence
    described = record.described(record.current_level, record.n)
    for name, key in (("lam", "lambda"), ("n", "n")):
        if described[name].size == 1:
            attrs[key] = described[name].values.ravel()[0]
    if span := period(record.samples):
        attrs["calibration_start"], attrs["calibration_end"] = span
    if record.online is not None and (span := period(sample_labels(record.online.scores))):
        attrs["updated_through"] = span[1]
    attrs |= attrs_of(problem.domain.windows)
    return attrs | ({} if cases is None else cases.provenance)


def _number_or_list(values: tuple[float, ...]) -> float | np.ndarray:
    return values[0] if len(values) == 1 else np.array(values)
