"""The models that a saved file may name. Each is imported only when it is needed."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

import xarray as xr

from clcp_xr.distributions.shaping import Shaping
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model, Training
from clcp_xr.models.choice import Choice
from clcp_xr.prepare.cases import Naming

_MODELS = {
    "ensemble": ("ensemble", "Ensemble"),
    "given": ("given", "Given"),
    "emos": ("emos.model", "Emos"),
    "network": ("neural.model", "NetworkModel"),
    "torch": ("torch_module", "Torch"),
    "function": ("function", "Function"),
    "classifier": ("classifier", "Classifier"),
}


def model_from_state(state: State, supplied: Any = None) -> Model:
    model = _class_of(state.settings["kind"]).from_state(state.parts["own"], supplied)
    if "training" in state.parts:
        model.training = Training.from_state(state.parts["training"])
    if "shaping" in state.parts:
        model.shaping = Shaping(**state.parts["shaping"].settings)
    if "choice" in state.parts:
        model.choice = Choice(**state.parts["choice"].settings)
    return model


def as_model(given: Any, ds: xr.Dataset, naming: Naming) -> Model:
    """What the user passed as a model, wrapped if it is their own."""
    if isinstance(given, Model):
        return given
    if given is None:
        return _class_of("ensemble")()
    if is_torch_module(given):
        return _class_of("torch")(given)
    if hasattr(given, "fit") or hasattr(given, "predict_proba"):
        from clcp_xr.models.classifier import Classifier, feature_dim

        return Classifier(given, feature_dim(ds, naming))
    if callable(given) and not isinstance(given, type):
        return _class_of("function")(given)
    if isinstance(given, str):
        raise ClcpError(
            f"{given!r} is not a model but a name. Train one on other days first, with "
            f"train.clcp.fit(task, {given!r}), or read a saved one with clcp.load({given!r})."
        )
    raise ClcpError(
        f"{given!r} is not a model. Give none for the raw ensemble, clcp.Given(...), or what "
        "train.clcp.fit(...) returned."
    )


def is_torch_module(candidate: object) -> bool:
    """Without importing torch: whoever has a module has imported it."""
    return "torch" in sys.modules and isinstance(candidate, sys.modules["torch"].nn.Module)


def _class_of(kind: str) -> Any:
    module, name = _MODELS[kind]
    return getattr(import_module(f"clcp_xr.models.{module}"), name)
