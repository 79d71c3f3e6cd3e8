"""A network that was trained here, as a model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import Distribution
from clcp_xr.metadata.saved_state import State
from clcp_xr.models import field_blocks
from clcp_xr.models.base import Model
from clcp_xr.models.neural.default_recipe import DefaultRecipe
from clcp_xr.models.neural.inference import Runner
from clcp_xr.models.neural.paper_recipe import PaperRecipe
from clcp_xr.models.neural.probe import Probe, probe_parts, saved_probe
from clcp_xr.models.neural.recipe import Recipe
from clcp_xr.models.neural.trained_networks import BuiltIn, UsersOwn, network_from_state
from clcp_xr.prepare.cases import Cases

RECIPES: dict[str, type[Recipe]] = {recipe.name: recipe for recipe in (DefaultRecipe, PaperRecipe)}


@dataclass(eq=False, repr=False)
class NetworkModel(Model):
    """What ``ds.clcp.fit(model="unet")`` returns. `history` tells how the training went."""

    kind = "network"

    _recipe: Recipe
    _network: BuiltIn | UsersOwn
    _predictors: tuple[str, ...]
    _losses: np.ndarray
    _probe: Probe | None
    _device: str = "auto"

    def __post_init__(self) -> None:
        self.inputs = ("forecast", *self._predictors)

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
        return Runner(self._network.build, self._device, built_in=built_in, probe=self._probe)

    def distribution(self, cases: Cases) -> Distribution:
        inputs = field_blocks.model_inputs(cases, self._predictors)
        arrays = field_blocks.arranged(cases, inputs | self._recipe.prediction_arrays(cases))
        runner = self._runner.configured(field_blocks.block_count(arrays))
        kernel = partial(runner.in_batches, partial(self._recipe.predict, network=runner))
        predicted = field_blocks.mapped(kernel, arrays, cases, self._recipe.channels[1])
        return self._recipe.distribution(cases, predicted)

    def to_state(self) -> State:
        return State(
            {"recipe": self._recipe.name, "predictors": list(self._predictors)},
            {"losses": self._losses},
            {"recipe": self._recipe.to_state(), "network": self._network.to_state()}
            | probe_parts(self._probe),
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(
            RECIPES[state.settings["recipe"]].from_state(state.parts["recipe"]),
            network_from_state(state.parts["network"], supplied),
            tuple(state.settings["predictors"]),
            state.arrays["losses"],
            saved_probe(state),
        )

    def __repr__(self) -> str:
        kept = f"epoch {1 + np.nanargmin(self._losses[:, 1])} of {len(self._losses)}"
        return f"<{self._network.name}, {self._recipe}{self.remarks}, {kept}>"
