"""A task, a model and the data's domain: all that a calibration is, apart from its λ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration.scope import By, Scope, Weights, with_labels
from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import grids, times
from clcp_xr.metadata.domain import Domain
from clcp_xr.models.base import FittedModel, Model
from clcp_xr.models.ensemble import Ensemble
from clcp_xr.models.registry import as_model
from clcp_xr.prepare.cases import Cases, Naming, find_cases
from clcp_xr.prepare.new_cases import conform
from clcp_xr.tasks.base import Task, require_task


@dataclass(frozen=True, eq=False)
class Problem:
    task: Task
    model: Model
    domain: Domain
    scope: Scope

    @classmethod
    def pose(
        cls, ds: xr.Dataset, task: Task, model: Any, naming: Naming, *, weights: Weights, by: By
    ) -> tuple[Problem, Cases]:
        require_task(task)
        model = as_model(model, ds, naming)
        if weights is not None and not task.takes_weights:
            raise ClcpError(f"weights= cannot reach inside the loss of {task!r}. Apply them there.")
        model.check_task(task)
        ds, extra_dims = with_labels(ds, by), model.input_dims(task)
        if isinstance(model, FittedModel):
            domain = model.training.domain
            cases = conform(
                ds, domain, model.inputs, naming, with_truth=True, extra_dims=extra_dims
            )
        else:
            cases = find_cases(
                ds, model.inputs, naming, unitless=model.unitless, extra_dims=extra_dims
            )
        return cls(task, model, cases.domain, Scope.read(cases, weights=weights, by=by)), cases

    def cases(self, ds: xr.Dataset, naming: Naming, *, with_truth: bool) -> Cases:
        """New data, checked against the domain."""
        if self.scope.groups is not None:
            ds = with_labels(ds, self.scope.groups.source)
        cases = conform(
            ds,
            self.domain,
            self.model.inputs,
            naming,
            with_truth=with_truth,
            extra_dims=self.model.input_dims(self.task),
        )
        self._warn_of_other_members(cases.domain)
        return cases

    def _warn_of_other_members(self, now: Domain) -> None:
        is_raw, known = isinstance(self.model, Ensemble), self.domain.member_labels
        if now.members != self.domain.members:
            effect = "its quantiles and spread" if is_raw else "the model"
            warn(
                f"The forecast has {now.members} members, and the calibration had "
                f"{self.domain.members}. That changes {effect}, so the promise may not hold. "
                "Check that no member is missing, or calibrate with this number."
            )
        elif not is_raw and known is not None and now.member_labels is not None:
            absent = known[grids.exact_positions(now.member_labels, known) < 0]
            if absent.size:
                warn(
                    f"The forecast has no members labelled {times.listed(list(map(str, absent)))}, "
                    "as the calibration had. If the model tells members apart, the promise may not "
                    "hold. Label them as before, or calibrate on this ensemble."
                )

    def predictions(self, cases: Cases) -> xr.Dataset:
        return self.model.predict(cases, self.task)

    def operands(self, cases: Cases) -> dict[str, xr.DataArray]:
        return self.task.operands(cases, self.predictions(cases))

    def trained_on(self, cases: Cases) -> np.ndarray:
        """The samples of `cases` that the model was fitted on."""
        fitted = self.model.training.samples if isinstance(self.model, FittedModel) else None
        return shared_samples(cases, fitted)

    def refuse_training_samples(self, cases: Cases) -> None:
        shared = self.trained_on(cases)
        if shared.size:
            raise ClcpError(
                f"{shared.size} of these {cases.ds.sizes[cases.layout.sample]} samples were used "
                f"to train the model (the first is {times.label(shared[0])}), and on training data "
                "it looks better than it is. Calibrate on other days; ds.clcp.split() keeps them "
                "apart."
            )


def shared_samples(cases: Cases, earlier: np.ndarray | None) -> np.ndarray:
    samples = cases.samples
    if samples is None or earlier is None:
        return np.array([])
    return samples[grids.exact_positions(earlier, samples) >= 0]
