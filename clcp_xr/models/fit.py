"""Training a model of a kind that is named."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model, Training
from clcp_xr.models.ensemble import Ensemble
from clcp_xr.models.field_blocks import predictor_names
from clcp_xr.models.registry import is_torch_module
from clcp_xr.prepare.cases import Cases, Naming, find_cases
from clcp_xr.prepare.quantity.directions import refuse_directions
from clcp_xr.prepare.thresholds import Event


@dataclass(frozen=True, eq=False)
class Fitting:
    """The arguments of `ds.clcp.fit` that do not say which model to train."""

    task: State | None
    """Only remembered."""
    event: Event | None
    """That of a mask, which a network may be trained for."""
    recipe: str
    predictors: Sequence[str]
    seed: int
    device: str
    progress: bool | None

    def cases(self, ds: xr.Dataset, naming: Naming) -> Cases:
        given = [self.predictors] if isinstance(self.predictors, str) else self.predictors
        if any(isinstance(name, str) and name == (naming.truth or "truth") for name in given):
            raise ClcpError("The truth is not known at forecast time. Take it out of predictors=.")
        cases = find_cases(ds, ("forecast", *predictor_names(given)), naming)
        refuse_directions(cases, "a fitted model")
        if self.event is not None:
            self.event.threshold.on(cases)  # refuses one that does not fit, before the work is done
        return cases

    def fit(self, cases: Cases, model: Any, **options: Any) -> Model:
        """A network, "emos", "climatology", or the "raw" ensemble, which has nothing to learn."""
        predictors = predictor_names(self.predictors)
        options |= {"event": self.event, "predictors": predictors, "progress": self.progress}
        fitted: Model
        if is_network(model):
            from clcp_xr.models.neural.fit import fit_network

            own: Any = {"recipe": self.recipe, "seed": self.seed, "device": self.device}
            fitted = fit_network(cases, model, **own, **options)
        elif model == "raw":
            fitted = Ensemble()
        else:
            from clcp_xr.models.emos.fit import fit_emos

            fitted = fit_emos(cases, model == "climatology", **options)
        return self.remembering(fitted, cases)

    def fit_classifier(self, ds: xr.Dataset, model: Any, naming: Naming, **options: Any) -> Model:
        from clcp_xr.models.classifier import fit_classifier

        if self.predictors or options:
            raise ClcpError(
                "A classifier takes its features from one variable, and its settings from its "
                "own constructor. Name the variable with forecast=, and leave the rest out."
            )
        return self.remembering(*fit_classifier(ds, model, naming))

    def remembering(self, model: Model, cases: Cases) -> Model:
        model.training = Training.of(cases, self.task)
        return model


def is_network(model: Any) -> bool:
    return is_torch_module(model) or (isinstance(model, str) and model in ("unet", "ndnn"))
