"""What every model provides, and what a fitted one remembers."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import Distribution
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.errors import warn
from clcp_xr.execution.arguments import checks_types
from clcp_xr.io import saved_files
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.time.date_labels import saved_dates
from clcp_xr.metadata.time.run_hours import warn_of_other_runs
from clcp_xr.models.choice import Choice
from clcp_xr.prepare.cases import Cases, Naming, find_cases
from clcp_xr.prepare.new_cases import conform


class Model(ABC):
    """Turns forecasts into a predictive distribution."""

    kind: ClassVar[str]
    """Its name in saved files, and in `models.registry`."""
    inputs: tuple[str, ...] = ("forecast",)
    """The variables of `cases.ds` that it reads. Here the forecast is always "forecast"."""
    unitless: tuple[str, ...] = ()
    """The inputs whose `units` attribute means nothing."""
    own_dims: tuple[str, ...] = ()
    """Dimensions that its inputs have and the truth lacks, apart from members."""
    training: Training | None = None
    """If it was fitted here. Its cases then come on the grid and in the units of that domain,
    though their leads may be a subset and their number of members another."""
    shaping: Shaping | None = None
    choice: Choice | None = None
    """What was tried, if the model or its shaping was chosen on the training days."""

    @property
    def remarks(self) -> str:
        """For the end of a repr."""
        shaped = ", shaped" if self.shaping and self.shaping.in_words() else ""
        return shaped + (self.choice.in_short() if self.choice else "")

    def __str__(self) -> str:
        return f"{self!r}\n\n{self.choice}" if self.choice else repr(self)

    @abstractmethod
    def distribution(self, cases: Cases) -> Distribution:
        """Over `cases.layout.outer` and the field. Lazy if the cases are."""

    def cases(
        self, ds: xr.Dataset, naming: Naming, *, with_truth: bool, extra_dims: Sequence[str]
    ) -> Cases:
        if self.training is not None:
            domain = self.training.domain
            cases = conform(
                ds, domain, self.inputs, naming, with_truth=with_truth, extra_dims=extra_dims
            )
            samples = cases.ds[cases.layout.sample]
            warn_of_other_runs(samples, self.training.samples, domain, "the model")
            return cases
        # Even where the truth is not needed, it says which units and cells are meant.
        with_truth = with_truth or (naming.truth or "truth") in ds
        return find_cases(
            ds,
            self.inputs,
            naming,
            with_truth=with_truth,
            unitless=self.unitless,
            extra_dims=extra_dims,
        )

    def for_calibration(self, cases: Cases) -> tuple[Model, list[xr.DataArray]]:
        """The model to calibrate, and any lazy probe of it, to be computed in the same pass."""
        return self, []

    def with_probe(self, probe: Any) -> Model:
        """The model as the calibration keeps it."""
        return self

    def to_state(self) -> State:
        return State()

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        """Rebuild the model. `supplied` is the `model=` of `clcp.load`: the user's own code."""
        return cls()

    @checks_types
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the model alone to one NetCDF file, which `clcp.load` reads. No pickle is used."""
        saved_files.write(path, "model", model_state(self), title=repr(self), overwrite=overwrite)


@dataclass(frozen=True, eq=False)
class Training:
    """What a model was fitted on."""

    domain: Domain
    samples: np.ndarray | None
    task: State | None
    """Any task that was named with it, kept unread for the command to calibrate by default."""

    @classmethod
    def of(cls, cases: Cases, task: State | None) -> Training:
        if cases.samples is None:
            warn(
                f"{cases.layout.sample!r} has no labels, so calibrating on training samples "
                "cannot be noticed. Use ds.clcp.split(), which adds them."
            )
        return cls(cases.domain, cases.samples, task)

    def to_state(self) -> State:
        return State(
            arrays={} if self.samples is None else {"samples": self.samples},
            parts={"domain": self.domain.to_state(), **({"task": self.task} if self.task else {})},
        )

    @classmethod
    def from_state(cls, state: State) -> Training:
        domain = Domain.from_state(state.parts["domain"])
        samples = saved_dates(state.arrays["samples"]) if "samples" in state.arrays else None
        return cls(domain, samples, state.parts.get("task"))


def model_state(model: Model) -> State:
    parts = {"own": model.to_state()}
    if model.training is not None:
        parts["training"] = model.training.to_state()
    if model.shaping is not None:
        parts["shaping"] = State(asdict(model.shaping))
    if model.choice is not None:
        parts["choice"] = State(asdict(model.choice))
    return State({"kind": model.kind}, parts=parts)
