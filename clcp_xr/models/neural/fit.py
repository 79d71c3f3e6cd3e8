"""Fitting a network to cases: the checks and the order of work."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from dask.utils import parse_bytes
from torch import nn

from clcp_xr.distributions.shaping import Shaping
from clcp_xr.errors import ClcpError, whole_number
from clcp_xr.execution.progress import progress_of
from clcp_xr.models import field_blocks
from clcp_xr.models.neural import devices, torch_settings
from clcp_xr.models.neural.default_recipe import DefaultRecipe
from clcp_xr.models.neural.inference import Runner, as_input
from clcp_xr.models.neural.model import RECIPES, NetworkModel
from clcp_xr.models.neural.probe import Probe
from clcp_xr.models.neural.recipe import Recipe, Schedule
from clcp_xr.models.neural.ring import Ring, ring_of
from clcp_xr.models.neural.trained_networks import BuiltIn, UsersOwn
from clcp_xr.models.neural.trainer import Trainer
from clcp_xr.models.neural.training_data import Examples
from clcp_xr.models.neural.training_rows import Source
from clcp_xr.models.neural.unet import UNet
from clcp_xr.models.neural.weights import own_copy, weights_of
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event

_TILE = 128
"""Our networks learn from tiles of a field that is larger than this, to bound their memory."""
_MOST_CELLS_IN_BATCH = 2**18
_PROBE_SIDE = 32
_LEAST_OF = {"epochs": 1, "batch_size": 2, "width": 1, "depth": 0}


def fit_network(
    cases: Cases,
    architecture: str | nn.Module,
    *,
    event: Event | None,
    recipe: str,
    predictors: tuple[str, ...],
    seed: int,
    device: str | torch.device,
    progress: bool | None,
    **options: Any,
) -> NetworkModel:
    """Train ``"unet"``, ``"ndnn"`` or a copy of the user's module.

    The options are `epochs`, `batch_size`, `learning_rate`, `memory`, and the `width` and `depth`
    of our networks. See docs/guides/networks.md.
    """
    if len(cases.layout.field) != 2:
        raise ClcpError(
            f"A network needs a grid of two dimensions, and the field here is "
            f"{list(cases.layout.field)}. For stations and single points, use fit(model='emos')."
        )
    if recipe not in list(RECIPES):
        raise ClcpError(f"There is no recipe {recipe!r}. Choose from {list(RECIPES)}.")
    kind = RECIPES[recipe]
    options = _checked(options, architecture)
    device = devices.parse(device)
    seed, chosen = whole_number("seed", seed, least=0), devices.choose(device)
    random = np.random.default_rng(seed)
    built_in = isinstance(architecture, str)

    arrays = field_blocks.model_inputs(cases, predictors) | kind.training_arrays(cases, event)
    source = Source(field_blocks.arranged(cases, arrays), kind, event)
    fitted = kind.estimate(source.survey(kind.survey(cases), progress=progress), cases, event)
    usable = np.flatnonzero(source.rows_of_sample)
    held_out = np.zeros(len(source.rows_of_sample), bool)
    held_out[usable[fitted.validation(len(usable), random)]] = True

    network: BuiltIn | UsersOwn
    ring = ring_of(cases)
    with torch_settings.standard(), ExitStack() as training:
        if isinstance(architecture, str):
            arguments = _arguments(architecture, fitted, options)
            if ring:
                arguments["ring"] = list(ring)
            # A tile does not go round. What is learnt on it serves the whole ring all the same.
            tiled = ring is not None and source.field_shape[ring.axis] > _TILE
            in_training: dict[str, Any] = {**arguments, "ring": None if tiled else ring}
            with torch_settings.seeded(seed):
                module: nn.Module = (unet := UNet(**in_training))
            fitted.initialise(unet)
        else:
            # The user's module may draw random numbers as it trains, as dropout does.
            training.enter_context(torch_settings.seeded(seed, chosen))
            module = _tried(own_copy(architecture), fitted, source.field_shape)
        tile = _TILE if built_in else None
        examples = Examples(source, fitted, held_out, memory=options["memory"], tile=tile)
        schedule = _schedule(fitted.schedule(examples.count, event), examples, options)
        trainer = Trainer(module, fitted, schedule, chosen, built_in)
        with progress_of("Training", show=progress) as report:
            losses = trainer.run(examples, random, report)
    if built_in:
        network = BuiltIn(arguments, weights_of(module))
    else:
        network = UsersOwn(module, (fitted.channels[0], *source.field_shape))
    probe = _probe(network, examples.first_inputs, source.field_shape, ring)
    model = NetworkModel(fitted, network, predictors, losses, probe, device)
    model.shaping = Shaping() if kind is DefaultRecipe else None
    return model


def _probe(
    network: BuiltIn | UsersOwn, maps: np.ndarray, field: tuple[int, ...], ring: Ring | None
) -> Probe:
    """Made on the CPU, where torch is most exact. Our networks take a small field for it."""
    shape = list(field)
    if built_in := isinstance(network, BuiltIn):
        shape = [min(size, _PROBE_SIDE) for size in field]
        if ring:
            shape[ring.axis] = field[ring.axis]
    return Runner(network.build, "cpu", built_in=built_in).probed(maps, tuple(shape))


def _checked(options: Mapping[str, Any], architecture: Any) -> dict[str, Any]:
    known = ["epochs", "batch_size", "learning_rate", "memory"]
    known += ["width", "depth"] if isinstance(architecture, str) else []
    if unknown := sorted(set(options) - set(known)):
        raise ClcpError(f"This network has no option {unknown}. Choose from {known}.")
    checked = dict(options)
    for name in options.keys() & _LEAST_OF.keys():
        checked[name] = whole_number(name, options[name], least=_LEAST_OF[name])
    rate = options.get("learning_rate", 1.0)
    if not isinstance(rate, Real) or not 0 < float(rate) < np.inf:
        raise ClcpError(f"learning_rate={rate!r} is not a positive number. Give one that is.")
    try:
        checked["memory"] = whole_number("memory", parse_bytes(options.get("memory", "1GB")))
    except (AttributeError, TypeError, ValueError) as error:
        raise ClcpError(f"memory={options['memory']!r} is no size. Write memory='2GB'.") from error
    return checked


def _arguments(architecture: str, recipe: Recipe, options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "inputs": recipe.channels[0],
        "outputs": recipe.channels[1],
        "width": options.get("width", recipe.width),
        "depth": options.get("depth", recipe.depth),
        "skips": architecture == "unet",
        "shortcut": architecture == "unet" and recipe.shortcut,
    }


def _schedule(schedule: Schedule, examples: Examples, options: Mapping[str, Any]) -> Schedule:
    fitting = max(1, _MOST_CELLS_IN_BATCH // examples.cells)
    given = {k: options[k] for k in ("epochs", "batch_size", "learning_rate") if k in options}
    return replace(schedule, **{"batch_size": min(schedule.batch_size, fitting), **given})


def _tried(module: nn.Module, recipe: Recipe, field_shape: tuple[int, ...]) -> nn.Module:
    """Check the user's module on one field, which also gives lazy layers their size."""
    takes, gives = ((1, channels, *field_shape) for channels in recipe.channels)
    needs = (
        f"With recipe={recipe.name!r}, a module must turn (batch, {takes[1]}, y, x) in float32 "
        f"into (batch, {gives[1]}, y, x)"
    )
    remedy = (
        "Change it; torch.nn.LazyConv2d finds its number of inputs itself, and with "
        "recipe='paper' the inputs are the members."
    )
    try:
        inputs = as_input(np.zeros(takes, np.float32), module, torch_settings.CPU, built_in=False)
        shape = tuple(module(inputs).shape)
    except Exception as error:  # whatever the user's code raises
        raise ClcpError(f"{needs}, and this one failed: {error}. {remedy}") from error
    if shape != gives:
        raise ClcpError(f"{needs}, and this one turned {takes} into {shape}. {remedy}")
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise ClcpError("The module has nothing to train. Use it as it is, with clcp.Torch.")
    return module
