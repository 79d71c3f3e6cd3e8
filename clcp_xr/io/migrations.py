"""Bringing the contents of an older saved file up to the present format, one version at a time."""

from __future__ import annotations

from dataclasses import replace

from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.speeds import is_speed
from clcp_xr.metadata.saved_state import State


def upgraded(state: State, content: str, version: int) -> State:
    if version >= 2:
        return state
    if content == "model":
        return _model_to_2(state)
    model = _model_to_2(state.parts["model"])
    if model.settings["kind"] == "ensemble" and is_speed(Domain.from_state(state.parts["domain"])):
        # Version 1 gave a speed the default of a rate of rain, and its λ holds only with that.
        least = model.parts["own"].settings["min_spread"] or "1 mm/day"
        model = _with_parts(model, own=State({"min_spread": least}))
    return _with_parts(state, model=model)


def _model_to_2(model: State) -> State:
    """In version 1 each model kept its own training, and a network its shaping and its task."""
    kind, own = model.settings["kind"].removeprefix("fitted_"), model.parts["own"]
    parts = {name: part for name, part in own.parts.items() if name == "training"}
    if kind == "network":
        recipe, task = own.parts["recipe"], parts["training"].parts["task"]
        settings = dict(recipe.settings)
        if settings.pop("shaping", False):
            parts["shaping"] = State({"power": 0.75, "small_event": 0.02, "ordinary_event": 0.1})
        if own.settings["recipe"] == "paper" and task.settings["kind"] == "mask":
            recipe = _with_parts(recipe, event=task)
        own = _with_parts(own, recipe=replace(recipe, settings=settings))
    return State({"kind": kind}, parts={"own": own, **parts})


def _with_parts(state: State, **parts: State) -> State:
    return replace(state, parts={**state.parts, **parts})
