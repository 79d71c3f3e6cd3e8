"""A network that was trained here, as a model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from clcp_xr.metadata.saved_state import State
from clcp_xr.models import field_blocks
from clcp_xr.models.base import FittedModel, Training
from clcp_xr.models.neural.architecture import BuiltIn, UsersOwn, network_from_state
from clcp_xr.models.neural.default_recipe import SharpRecipe
from clcp_xr.models.neural.inference import Runner
from clcp_xr.models.neural.paper_recipe import PaperRecipe
from clcp_xr.models.neural.recipe import Recipe
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.mask import Mask

RECIPES: dict[str, type[Recipe]] = {recipe.name: recipe for recipe in (SharpRecipe, PaperRecipe)}


@dataclass(frozen=True, eq=False, repr=False)
class NetworkModel(FittedModel):
    """What ``ds.clcp.fit(task, "unet")`` returns. `history` tells how the training went."""

    kind = "network"

    training: Training
    _recipe: Recipe
    _network: BuiltIn | UsersOwn
    _predictors: tuple[str, ...]
    _losses: np.ndarray
    _device: str = "auto"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("forecast", *self._predictors)

    @property
    def history(self) -> xr.Dataset:
        """`training_loss` and `validation_loss` by `epoch`. The least of the latter was kept."""
        training, validation = self._losses.T.copy()
        return xr.Dataset(
            {"training_loss": ("epoch", training), "validation_loss": ("epoch", validation)},
            {"epoch": 1 + np.arange(len(training))},
        )

    @cached_property
    def _runner(self) -> Runner:
        built_in = isinstance(self._network, BuiltIn)
        return Runner(self._network.build, self._device, channels_last=built_in)

    def predict(self, cases: Cases, task: Task) -> xr.Dataset:
        self.check_task(task)
        inputs = field_blocks.model_inputs(cases, self._predictors)
        arrays = field_blocks.arranged(cases, inputs | self._recipe.prediction_arrays(cases))
        runner = self._runner.configured(field_blocks.block_count(arrays))
        kernel = partial(_predict_block, self._recipe, runner)
        predictions = field_blocks.mapped(kernel, arrays, cases, task.predictions or (), np.float64)
        return self._recipe.describe(predictions)

    def to_state(self) -> State:
        return State(
            {"recipe": self._recipe.name, "predictors": list(self._predictors)},
            {"losses": self._losses},
            {
                "training": self.training.to_state(),
                "recipe": self._recipe.to_state(),
                "network": self._network.to_state(),
            },
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        training = Training.from_state(state.parts["training"])
        task = cast(Mask | Band, training.task)
        return cls(
            training,
            RECIPES[state.settings["recipe"]].from_state(state.parts["recipe"], task),
            network_from_state(state.parts["network"], supplied),
            tuple(state.settings["predictors"]),
            state.arrays["losses"],
        )

    def __repr__(self) -> str:
        kept = f"epoch {1 + np.nanargmin(self._losses[:, 1])} of {len(self._losses)}"
        return f"<{self._network.name} for {self.training.task!r}, {self._recipe}, {kept}>"


def _predict_block(recipe: Recipe, runner: Runner, block: field_blocks.Arrays) -> np.ndarray:
    size = runner.rows_in_batch(prod(block["forecast"].shape[3:]))
    return field_blocks.by_rows(partial(recipe.predict, network=runner), block, size)
