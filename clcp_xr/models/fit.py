"""`ds.clcp.fit`: choosing which kind of model to train."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.models.base import FittedModel
from clcp_xr.models.registry import is_torch_module
from clcp_xr.prepare.cases import Naming, find_cases
from clcp_xr.tasks.base import Task, require_task


def fit(
    ds: xr.Dataset,
    task: Task,
    model: Any,
    naming: Naming,
    *,
    recipe: str,
    predictors: Sequence[str],
    seed: int,
    device: str,
    progress: bool | None,
    options: dict[str, Any],
) -> FittedModel:
    require_task(task)
    predictors = (predictors,) if isinstance(predictors, str) else tuple(predictors)
    if (naming.truth or "truth") in predictors:
        raise ClcpError("The truth is not known at forecast time. Take it out of predictors=.")
    is_network = is_torch_module(model) or (isinstance(model, str) and model in ("unet", "ndnn"))
    if not is_network and recipe != "default":
        raise ClcpError(f"recipe={recipe!r} is for 'unet' and 'ndnn'. Leave it out.")
    if hasattr(model, "fit") and not is_network:
        from clcp_xr.models.classifier import fit_classifier

        if predictors or options:
            raise ClcpError(
                "A classifier takes its features from one variable, and its settings from its "
                "own constructor. Name the variable with forecast=, and leave the rest out."
            )
        return fit_classifier(ds, task, model, naming)
    if not is_network and not (isinstance(model, str) and model == "emos"):
        raise ClcpError(
            f"{model!r} is not a model that can be fitted. Choose 'emos', 'unet' or 'ndnn', or "
            "give a torch module or a scikit-learn classifier."
        )
    cases = find_cases(ds, ("forecast", *predictors), naming)
    if not is_network:
        from clcp_xr.models.emos.fit import fit_emos

        return fit_emos(cases, task, predictors=predictors, progress=progress, **options)
    from clcp_xr.models.neural.fit import fit_network

    settings: dict[str, Any] = {
        "recipe": recipe,
        "seed": seed,
        "device": device,
        "progress": progress,
    }
    return fit_network(cases, task, model, predictors=predictors, **settings, **options)
