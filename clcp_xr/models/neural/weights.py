"""A module's weights as plain arrays, which are saved without pickle."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from clcp_xr.errors import ClcpError
from clcp_xr.models.neural import torch_settings


@torch_settings.standard()
def weights_of(module: nn.Module) -> dict[str, np.ndarray]:
    weights = {}
    for name, tensor in module.state_dict().items():
        if not isinstance(tensor, torch.Tensor) or nn.parameter.is_lazy(tensor):
            raise ClcpError(
                f"{name!r} in the module's state_dict is not an initialised tensor, so it cannot "
                "be saved or checked. Keep only trained tensors there."
            )
        tensor = tensor.detach().cpu()
        tensor = torch.view_as_real(tensor) if tensor.is_complex() else tensor
        tensor = tensor.float() if tensor.dtype == torch.bfloat16 else tensor
        weights[name] = tensor.numpy().copy()
    return weights


@torch_settings.standard()
def with_weights(module: nn.Module, weights: Mapping[str, np.ndarray]) -> nn.Module:
    """Load the weights into `module`, which must have a place of the same shape for each."""
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    for name, own in module.state_dict().items():
        if name in tensors and own.is_complex():
            tensors[name] = torch.view_as_complex(tensors[name])
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise ClcpError(
            "The saved weights do not fit this module. Pass the architecture that was trained. "
            + " ".join(str(error).split())[:300]
        ) from error
    return module


def is_double(module: nn.Module) -> bool:
    weights, buffers = (
        {tensor.dtype for tensor in tensors if tensor.is_floating_point()}
        for tensors in (module.parameters(), module.buffers())
    )
    return weights == {torch.float64} and buffers <= weights


@torch_settings.standard()
def own_copy(module: nn.Module) -> nn.Module:
    """A copy on the CPU, which nothing that the user does later can change."""
    try:
        return copy.deepcopy(module).cpu().eval()
    except Exception as error:  # whatever the user's attributes raise
        raise ClcpError(
            f"The module cannot be copied ({error}). Remove what copy.deepcopy refuses, such as "
            "open files, locks and tensors that are kept from a forward pass."
        ) from error


def supplied_module(supplied: Any, name: str) -> nn.Module:
    if not isinstance(supplied, nn.Module):
        raise ClcpError(
            f"This file was made with your own module, {name}, and holds no code. Pass the module "
            "in again, as in clcp.load(path, model=module)."
        )
    return supplied
