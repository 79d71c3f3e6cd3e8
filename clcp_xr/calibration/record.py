"""Everything that a calibration holds, and its saved form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration.critical_values import USABLE, Scores
from clcp_xr.calibration.lambda_choice import GROUP, counted
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.scope import Scope
from clcp_xr.calibration.settings import Rule
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.time.date_labels import saved_dates
from clcp_xr.metadata.time.run_hours import warn_of_other_runs
from clcp_xr.models.base import model_state
from clcp_xr.models.registry import model_from_state
from clcp_xr.prepare.cases import Cases, Naming
from clcp_xr.tasks.registry import task_from_state, task_state
from clcp_xr.tasks.wording import words


@dataclass(frozen=True, eq=False)
class Online:
    """The days verified since calibrating. The present level is a function of these alone."""

    scores: Scores
    lag: xr.DataArray
    """How long after a sample's label its truth is known, for each lead."""
    delay: float
    """The part of `lag` that the user gave: seconds for dates, else in the labels' own units."""
    level: xr.DataArray


@dataclass(frozen=True, eq=False)
class Record:
    problem: Problem
    rule: Rule
    precision: str
    scores: Scores
    level: xr.DataArray
    """As calibrated, over `GROUP`, the row dimensions after the sample, `alpha` and `delta`."""
    cost: xr.Dataset | None = None
    """Of a mask on the calibration days, over the same dimensions."""
    online: Online | None = None

    @property
    def current_level(self) -> xr.DataArray:
        return self.level if self.online is None else self.online.level

    @property
    def samples(self) -> np.ndarray | None:
        return sample_labels(self.scores)

    @property
    def n(self) -> xr.DataArray:
        return counted(self.problem, self.scores, self.scores.has_loss)

    def cases(self, ds: xr.Dataset, naming: Naming, *, with_truth: bool) -> Cases:
        """New data, checked against the domain and the calibration's time of day."""
        cases = self.problem.cases(ds, naming, with_truth=with_truth)
        samples = cases.ds[cases.layout.sample]
        warn_of_other_runs(samples, self.samples, self.problem.domain, "the calibration")
        return cases

    def operands(self, cases: Cases) -> dict[str, xr.DataArray]:
        return self.problem.operands(cases, self.precision)

    def lambdas(self, level: xr.DataArray) -> xr.DataArray:
        task = self.problem.task
        lam = task.scale.lambdas_of(level.values)
        grid = self.rule.grid_levels(task, np.dtype(self.precision))
        if grid is not None:
            # The very values that were typed, which 1 + level may miss by rounding.
            nearest = np.minimum(np.searchsorted(grid, level.values), len(grid) - 1)
            lam = np.where(grid[nearest] == level.values, np.array(self.rule.grid)[nearest], lam)
        return _named(level.copy(data=lam), "lam", "calibrated lambda")

    def described(self, level: xr.DataArray, n: xr.DataArray) -> dict[str, xr.DataArray]:
        """λ, n and any probability threshold, as they appear in outputs."""
        task = self.problem.task
        meaning = f"number of calibration {words(task).counted_samples}"
        values = [self.lambdas(level), _named(n.astype(np.int32), "n", meaning)]
        least = task.scale.least_probability(level.values, np.dtype(self.precision))
        if least is not None:
            meaning = "least probability that is in the set"
            values.append(_named(level.copy(data=least), "probability_threshold", meaning))
        return {str(array.name): array for array in values}

    def presented(self, per_group: Any) -> Any:
        """Give the group, `alpha` and `delta` dimensions their public form."""
        groups = self.problem.scope.groups
        if groups is None:
            return self.rule.presented(per_group.isel({GROUP: 0}))
        named = per_group.rename({GROUP: groups.dim}).assign_coords({groups.dim: groups.labels})
        return self.rule.presented(named)

    def to_state(self) -> State:
        problem = self.problem
        parts = {
            "task": task_state(problem.task),
            "model": model_state(problem.model),
            "domain": problem.domain.to_state(),
            "scope": problem.scope.to_state(),
            "rule": self.rule.to_state(),
            "scores": self.scores.to_state(),
            "level": State.of_array(self.level),
        }
        if self.cost is not None:
            parts["cost"] = State.of_dataset(self.cost)
        if self.online is not None:
            online = {
                "scores": self.online.scores.to_state(),
                "lag": State.of_array(self.online.lag),
                "level": State.of_array(self.online.level),
            }
            parts["online"] = State({"delay": self.online.delay}, parts=online)
        return State({"precision": self.precision}, parts=parts)

    @classmethod
    def from_state(cls, state: State, *, task: Any, model: Any) -> Record:
        parts, online = state.parts, None
        if "online" in parts:
            own = parts["online"].parts
            online = Online(
                Scores.from_dataset(own["scores"].to_dataset()),
                own["lag"].to_array(),
                parts["online"].settings["delay"],
                own["level"].to_array(),
            )
        scores = parts["scores"].to_dataset()
        if (sample := scores[USABLE].dims[0]) in scores.indexes:
            scores[sample] = scores[sample].copy(data=saved_dates(scores[sample].values)).variable
        problem = Problem(
            task_from_state(parts["task"], task),
            model_from_state(parts["model"], model),
            Domain.from_state(parts["domain"]),
            Scope.from_state(parts["scope"]),
        )
        return cls(
            problem,
            Rule.from_state(parts["rule"]),
            state.settings["precision"],
            Scores.from_dataset(scores),
            parts["level"].to_array(),
            parts["cost"].to_dataset() if "cost" in parts else None,
            online,
        )


def _named(array: xr.DataArray, name: str, meaning: str) -> xr.DataArray:
    return array.rename(name).assign_attrs(long_name=meaning, units="1")


def sample_labels(scores: Scores) -> np.ndarray | None:
    sample = scores.usable.dims[0]
    return scores.usable[sample].values if sample in scores.usable.indexes else None
