"""Trained networks, ours or the user's, and how each is saved and rebuilt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.neural import torch_settings
from clcp_xr.models.neural.inference import as_input
from clcp_xr.models.neural.unet import UNet, for_inference
from clcp_xr.models.neural.weights import own_copy, supplied_module, weights_of, with_weights

_PROBED_VALUES = 256


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A U-Net or an nDNN. It travels to workers as arrays."""

    arguments: Mapping[str, Any]
    weights: Mapping[str, np.ndarray]

    @property
    def name(self) -> str:
        return "unet" if self.arguments["skips"] else "ndnn"

    def build(self) -> nn.Module:
        # Made without values, which would be drawn from the user's random numbers.
        with torch.device("meta"):
            empty = UNet(**self.arguments)
        return for_inference(with_weights(empty.to_empty(device="cpu"), self.weights))

    def to_state(self) -> State:
        return State({"arguments": dict(self.arguments)}, self.weights)


@dataclass(frozen=True, eq=False)
class UsersOwn:
    """The user's architecture, with the weights that were trained here."""

    module: nn.Module
    input_shape: tuple[int, ...]

    @property
    def name(self) -> str:
        return type(self.module).__name__

    def build(self) -> nn.Module:
        return own_copy(self.module)

    @torch_settings.standard()
    def signature(self) -> np.ndarray:
        """Some outputs for a fixed input: weights alone do not show a changed `forward`."""
        maps = np.sin(np.arange(np.prod(self.input_shape), dtype=np.float64))
        maps = maps.reshape(1, *self.input_shape)
        inputs = as_input(maps, self.module, torch_settings.CPU, built_in=False)
        outputs = self.module(inputs).ravel()
        return outputs[:: max(1, len(outputs) // _PROBED_VALUES)].numpy()

    def to_state(self) -> State:
        probe = State({"input_shape": list(self.input_shape)}, {"outputs": self.signature()})
        return State({"name": self.name}, weights_of(self.module), {"probe": probe})


def network_from_state(state: State, supplied: Any) -> BuiltIn | UsersOwn:
    if "arguments" in state.settings:
        return BuiltIn(state.settings["arguments"], state.arrays)
    name, probe = state.settings["name"], state.parts["probe"]
    module = with_weights(own_copy(supplied_module(supplied, name)), state.arrays)
    network = UsersOwn(module, tuple(probe.settings["input_shape"]))
    before, now = probe.arrays["outputs"], network.signature()
    tolerance = 1e-4 * np.abs(np.nan_to_num(before)).max()
    if now.shape != before.shape or not np.allclose(now, before, 0, tolerance, equal_nan=True):
        raise ClcpError(
            f"With the saved weights, this module computes something else than {name} did. "
            "Pass the architecture that was trained, unchanged."
        )
    return network
