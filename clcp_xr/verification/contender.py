"""One model in a comparison: what is kept of it as the pool is read, and its figures after."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.calibration import lambda_choice
from clcp_xr.calibration.critical_values import CRITICAL, USABLE, Scores, score
from clcp_xr.calibration.predict import row_levels
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.settings import Rule
from clcp_xr.distributions.base import Forecast
from clcp_xr.distributions.one_answer import OneAnswer
from clcp_xr.errors import ClcpError
from clcp_xr.execution.spill import Spill
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks import advice
from clcp_xr.tasks.base import Batch
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.verification import field_scores, per_sample, report

_SPLIT, _SCORED = "_split", "scored:"
_PROBED_CELLS = 4096


class Contender:
    """λ is not known until all is read, so the model's outputs wait on disk to be measured."""

    def __init__(self, problem: Problem, cases: Cases, rule: Rule) -> None:
        self.problem, self.cases, self.rule = problem, cases, rule
        self.refusal: ClcpError | None = None
        """Why it has no sets, if it has none."""
        self.known_cells = 0
        self._spill, self._sample = Spill(), cases.layout.sample
        self._stretches: list[slice] = []
        self._scores: list[xr.Dataset] = []
        self._probes: list[dict[str, np.ndarray]] = []
        self._sums: field_scores.Sums | None = None

    def close(self) -> None:
        self._spill.close()

    def outputs(self, stretch: slice) -> Forecast:
        """Lazy, and all from one run of the model."""
        problem, cases = self.problem, self._within(stretch)
        distribution = problem.model.distribution(problem.scope.zoned(cases))
        try:
            forecast = problem.asked(distribution)
        except ClcpError as error:
            if not isinstance(distribution, OneAnswer):
                raise
            self.refusal, forecast = error, {}
        scored = field_scores.of_cells(problem, distribution, forecast)
        operands = problem.with_observed(forecast, cases) if forecast else {}
        return operands | {_SCORED + name: array for name, array in scored.items()}

    def add(self, stretch: slice, outputs: Forecast) -> None:
        """Take in the computed `outputs` of the next stretch."""
        cases = self._within(stretch)
        operands = {name: array for name, array in outputs.items() if not name.startswith(_SCORED)}
        scored = {n.removeprefix(_SCORED): a for n, a in outputs.items() if n not in operands}
        sums = field_scores.Sums.of(self.problem, cases, scored)
        self._sums = sums if self._sums is None else self._sums + sums
        if self.refusal:
            return

        def count(batch: Batch, position: int, _: np.ndarray) -> dict[str, np.ndarray]:
            return {"known": self.problem.task.part(batch, position).usable.sum(1, keepdims=True)}

        also = [(count, {"known": 1})]
        read = score(self.problem, cases, operands, self.rule, also=also, progress=False)
        self.known_cells += int(read.reduced.values("known").sum())
        self._scores.append(read.scores.to_dataset())
        probe = read.probe(0).arrays
        self._probes.append({n: a.flat[:: 1 + a.size // _PROBED_CELLS] for n, a in probe.items()})
        self._stretches.append(stretch)
        self._spill.add(operands)
        self._precision = self.problem.task.scale.precision(operands)

    def figures(self, calibrating: np.ndarray) -> xr.Dataset:
        """`calibrating` is (split, sample): true where the sample calibrates, and else verifies."""
        assert self._sums is not None
        own = self._sums.scores(self.problem, self.cases)
        if self.refusal:
            return own
        scores = Scores.from_dataset(self._joined(self._scores))
        try:
            levels = self._levels(scores, calibrating)
        except ClcpError as error:
            self.refusal = error
            return own
        return self._verified(scores, levels, calibrating).assign(own.data_vars).merge(own.coords)

    def _levels(self, scores: Scores, calibrating: np.ndarray) -> list[xr.DataArray]:
        problem, rule, task = self.problem, self.rule, self.problem.task
        probe = {n: np.concatenate([p[n] for p in self._probes])[None] for n in self._probes[0]}
        any_loss = bool(scores.has_loss.any())
        advice.check_threshold(task, Batch(probe, None, ()), self.cases, any_loss=any_loss)
        whole = scores.to_dataset()
        halves = [Scores.from_dataset(whole.isel({self._sample: own})) for own in calibrating]
        needed = [rule.at(i).least_samples(task) for i in range(len(task.severities) or 1)]
        spare = [(lambda_choice.counted(problem, h, h.has_loss) - needed).min() for h in halves]
        try:
            lambda_choice.require_enough(problem, halves[np.argmin(spare)], rule)
        except ClcpError as error:
            raise ClcpError(f"Half of the pool calibrates, and in one split {error}") from None
        exact = (lambda_choice.conformal_levels(problem, half, rule) for half in halves)
        return [lambda_choice.settled(problem, each, rule, self._precision) for each in exact]

    def _verified(
        self, scores: Scores, levels: Sequence[xr.DataArray], calibrating: np.ndarray
    ) -> xr.Dataset:
        problem, sample, parts = self.problem, self._sample, []
        # The splits ride along `delta`, so that one pass measures them all.
        level, deltas = xr.concat(levels, "delta"), len(self.rule.deltas)
        for stretch, operands in zip(self._stretches, self._spill, strict=True):
            rows, cases = row_levels(level, scores.group[stretch]), self._within(stretch)
            parts.append(per_sample.at_levels(problem, self.rule, cases, operands, rows, False)[1])
        measured, summaries = self._joined(parts), []
        measured = measured.assign({CRITICAL: scores.critical, USABLE: scores.usable})
        inner, groups = isinstance(problem.task, InnerMask), problem.scope.groups
        for split, own in enumerate(calibrating):
            columns = slice(split * deltas, (split + 1) * deltas)
            samples = measured.isel({sample: ~own, "delta": columns})
            summary = report.summary_of(samples, sample, inner, interval=False)
            if groups:
                codes = xr.DataArray(scores.group.variable[~own])
                apart = report.breakdown(samples, sample, groups, codes, inner, interval=False)
                summary = summary.assign(apart.data_vars)
            summaries.append(summary)
        each = xr.concat(summaries, _SPLIT)
        mean = each.mean(_SPLIT, keep_attrs=True)
        for name in ("mean_size", "exceedance"):
            long_name = f"standard deviation of {name} among the splits"
            deviation = ((each[name] - mean[name]) ** 2).mean(_SPLIT) ** 0.5
            mean[f"{name}_std"] = deviation.assign_attrs(mean[name].attrs, long_name=long_name)
        return mean.assign_coords(scores.usable.to_dataset().drop_dims(sample).coords)

    def _within(self, stretch: slice) -> Cases:
        return replace(self.cases, ds=self.cases.ds.isel({self._sample: stretch}))

    def _joined(self, parts: Sequence[xr.Dataset]) -> xr.Dataset:
        return xr.concat(parts, self._sample, coords="minimal", compat="override")
