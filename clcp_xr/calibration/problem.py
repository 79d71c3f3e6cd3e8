"""A task, a model and the data's domain: all that a calibration is, apart from its λ."""

from __future__ import annotations

import re
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.calibration.scope import By, Scope, with_labels
from clcp_xr.calibration.weights import Weights
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.distributions.shaping import Shaped
from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.date_labels import saved_dates
from clcp_xr.models.base import Model
from clcp_xr.models.ensemble import Ensemble
from clcp_xr.models.given import Given
from clcp_xr.models.registry import as_model
from clcp_xr.prepare.cases import Cases, Naming
from clcp_xr.prepare.new_cases import conform
from clcp_xr.tasks.base import Task, require_task
from clcp_xr.tasks.labels import Labels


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
        if isinstance(task, Labels) and isinstance(model, Ensemble):  # members may be codes
            raise ClcpError(
                "The raw ensemble has no probabilities for classes. Name yours with "
                "clcp.Given(probability=...), or fit a classifier."
            )
        ds = with_labels(ds, by)
        cases = model.cases(ds, naming, with_truth=True, extra_dims=_extra_dims(ds, task, model))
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
            extra_dims=_extra_dims(ds, self.task, self.model),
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

    def forecast(self, cases: Cases, precision: str | None = None) -> Forecast:
        """From the model, through its shaping, to what the task asks for.

        In no more than a calibration's `precision`, so that ties stay ties.
        """
        return self.asked(self.model.distribution(self.scope.zoned(cases)), precision)

    def asked(self, distribution: Distribution, precision: str | None = None) -> Forecast:
        if self.model.shaping is not None:
            distribution = Shaped(distribution, self.model.shaping)
        forecast = self.task.ask(distribution)
        if precision == "float32":
            return {name: array.astype(np.float32) for name, array in forecast.items()}
        return forecast

    def operands(self, cases: Cases, precision: str | None = None) -> Forecast:
        """The arrays of a batch."""
        return self.with_observed(self.forecast(cases, precision), cases)

    def with_observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        # No set is made from the chance, which is there for people.
        forecast = {n: a for n, a in forecast.items() if not re.fullmatch(r"(\d+:)?chance", n)}
        return forecast | self.task.observed(forecast, self.scope.zoned(cases))

    @property
    def cells_in_a_loss(self) -> int:
        """Of the largest, where regions differ."""
        scope, codes = self.scope, self.scope.region_codes
        cells = prod(size for dim, size in self.domain.sizes.items() if dim not in scope.kept)
        if codes is None:
            return cells
        return cells // codes.size * int(np.bincount(codes.values[codes.values >= 0]).max())

    def trained_on(self, cases: Cases) -> np.ndarray:
        """The samples of `cases` that the model was fitted on."""
        training = self.model.training
        return shared_samples(cases, training.samples if training else None)

    def refuse_training_samples(self, cases: Cases) -> None:
        shared = self.trained_on(cases)
        if shared.size:
            raise ClcpError(
                f"{shared.size} of these {cases.ds.sizes[cases.layout.sample]} samples were used "
                f"to train the model (the first is {times.label(shared[0])}), and on training data "
                "it looks better than it is. Calibrate on other days; ds.clcp.split() keeps them "
                "apart."
            )


def _extra_dims(ds: xr.Dataset, task: Task, model: Model) -> tuple[str, ...]:
    """Classes and severities come with the data only where the user gives their probabilities."""
    named = model.inputs if isinstance(model, Given) and isinstance(ds, xr.Dataset) else ()
    given = {dim for name in named if name in ds for dim in ds[name].dims}
    return model.own_dims or tuple(dim for dim in task.own_dims if dim in given)


def shared_samples(cases: Cases, earlier: np.ndarray | None) -> np.ndarray:
    samples = cases.samples
    if samples is None or earlier is None:
        return np.array([])
    ours, theirs = samples, earlier
    if "M" in (ours.dtype.kind, theirs.dtype.kind):  # one side may write a date as 20200701
        ours, theirs = (saved_dates(each, numbers=True) for each in (ours, theirs))
    return samples[grids.exact_positions(theirs, ours) >= 0]
