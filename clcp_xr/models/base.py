"""What every model provides, and what a fitted one remembers."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io import saved_files
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.registry import task_from_state, task_state


class Model(ABC):
    """Turns forecasts into the predictions that a task builds its sets on."""

    kind: ClassVar[str]
    """Its name in saved files, and in `models.registry`."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables of `cases.ds` that it reads. Here the forecast is always "forecast"."""
        return ("forecast",)

    @property
    def unitless(self) -> tuple[str, ...]:
        """The inputs whose `units` attribute means nothing."""
        return ()

    def input_dims(self, task: Task) -> tuple[str, ...]:
        """Dimensions that its inputs have and the truth lacks, apart from members."""
        return task.extra_dims

    @abstractmethod
    def check_task(self, task: Task) -> None:
        """Refuse a task that this model cannot serve."""

    @abstractmethod
    def predict(self, cases: Cases, task: Task) -> xr.Dataset:
        """The variables in `task.predictions`, over `cases.layout.outer` and the field.

        Lazy if the cases are; NaN where the forecast is missing; quantiles in `cases.units`. The
        Dataset's attribute ``minimum`` may declare a value that no band edge goes below.
        """

    @abstractmethod
    def to_state(self) -> State: ...

    @classmethod
    @abstractmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        """Rebuild the model. `supplied` is the `model=` of `clcp.load`: the user's own code."""

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the model alone to one NetCDF file, which `clcp.load` reads. No pickle is used."""
        saved_files.write(path, "model", model_state(self), title=repr(self), overwrite=overwrite)


@dataclass(frozen=True, eq=False)
class Training:
    """What a model was fitted on, and for."""

    task: Task
    domain: Domain
    samples: np.ndarray | None

    @classmethod
    def of(cls, cases: Cases, task: Task) -> Training:
        if cases.samples is None:
            warn(
                f"{cases.layout.sample!r} has no labels, so calibrating on training samples "
                "cannot be noticed. Use ds.clcp.split(), which adds them."
            )
        return cls(task, cases.domain, cases.samples)

    def to_state(self) -> State:
        return State(
            arrays={} if self.samples is None else {"samples": self.samples},
            parts={"task": task_state(self.task), "domain": self.domain.to_state()},
        )

    @classmethod
    def from_state(cls, state: State) -> Training:
        return cls(
            task_from_state(state.parts["task"]),
            Domain.from_state(state.parts["domain"]),
            state.arrays.get("samples"),
        )


class FittedModel(Model):
    """A model trained here.

    The cases that reach `predict` have been brought to the grid, order and units of
    `training.domain`. Their leads may be a subset, and their member count may differ.
    """

    training: Training

    def check_task(self, task: Task) -> None:
        if task != self.training.task:
            raise ClcpError(
                f"This model was fitted for {self.training.task!r}, not for {task!r}. "
                "Use that task, or fit a model for this one."
            )


def model_state(model: Model) -> State:
    return State({"kind": model.kind}, parts={"own": model.to_state()})
