"""`ds.clcp.fit`: choosing which kind of model to train."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model, Training
from clcp_xr.models.field_blocks import predictor_names
from clcp_xr.models.registry import is_torch_module
from clcp_xr.prepare.cases import Naming, find_cases
from clcp_xr.prepare.directions import refuse_directions
from clcp_xr.prepare.thresholds import Event


def fit(
    ds: xr.Dataset,
    model: Any,
    naming: Naming,
    *,
    task: State | None,
    event: Event | None,
    recipe: str,
    predictors: Sequence[str],
    seed: int,
    device: str,
    progress: bool | None,
    options: dict[str, Any],
) -> Model:
    """`task` is only remembered. `event` is that of a mask, which a network may be trained for."""
    predictors = (predictors,) if isinstance(predictors, str) else tuple(predictors)
    if any(isinstance(name, str) and name == (naming.truth or "truth") for name in predictors):
        raise ClcpError("The truth is not known at forecast time. Take it out of predictors=.")
    predictors, name = predictor_names(predictors), model if isinstance(model, str) else None
    is_network = is_torch_module(model) or name in ("unet", "ndnn")
    if not (is_network or name == "emos" or hasattr(model, "fit")):
        raise ClcpError(
            f"model={model!r} is not one that can be fitted. Choose 'emos', 'unet' or 'ndnn', or "
            "give a torch module or a scikit-learn classifier."
        )
    if not is_network and recipe != "default":
        raise ClcpError(f"recipe={recipe!r} is for 'unet' and 'ndnn'. Leave it out.")
    fitted: Model
    if is_network or name == "emos":
        cases = find_cases(ds, ("forecast", *predictors), naming)
        refuse_directions(cases, "a fitted model")
        if event is not None:
            event.threshold.on(cases)  # refuses one that does not fit, before the work is done
        options = {"event": event, "predictors": predictors, "progress": progress, **options}
    if is_network:
        from clcp_xr.models.neural.fit import fit_network

        fitted = fit_network(cases, model, recipe=recipe, seed=seed, device=device, **options)
    elif name == "emos":
        from clcp_xr.models.emos.fit import fit_emos

        fitted = fit_emos(cases, **options)
    elif predictors or options:
        raise ClcpError(
            "A classifier takes its features from one variable, and its settings from its "
            "own constructor. Name the variable with forecast=, and leave the rest out."
        )
    else:
        from clcp_xr.models.classifier import fit_classifier

        fitted, cases = fit_classifier(ds, model, naming)
    fitted.training = Training.of(cases, task)
    return fitted
