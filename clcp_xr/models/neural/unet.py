"""The paper's two networks: the U-Net of Grönquist et al. (2021), and nDNN, which has no skips."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

from clcp_xr.models.neural.ring import Ring


class UNet(nn.Module):
    """An encoder and a decoder with `width` maps in every hidden layer, for grids of any size.

    `shortcut`, which the paper lacks, adds a linear map from each cell's inputs to its outputs.
    With a `ring`, every layer sees the last column beside the first. The weights are the same.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        *,
        width: int = 32,
        depth: int = 2,
        skips: bool = True,
        shortcut: bool = False,
        ring: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        self.skips, self.ring = skips, Ring(*ring) if ring else None
        axis = self.ring.axis if self.ring else None
        self.down = nn.ModuleList(
            _level(width if level else inputs, width, axis) for level in range(depth + 1)
        )
        self.resized = nn.ModuleList(_convolution(width, width, axis) for _ in range(depth))
        self.up = nn.ModuleList(
            _level(2 * width if skips else width, width, axis) for _ in range(depth)
        )
        self.head = nn.Conv2d(width, outputs, 1)
        self.shortcut = nn.Conv2d(inputs, outputs, 1, bias=False) if shortcut else None

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if self.ring is None or inputs.shape[self.ring.axis] == self.ring.cells:
            return self._outputs(inputs)
        axis, cells = self.ring
        return _continued(self._outputs(inputs.narrow(axis, 0, cells)), axis, before=False)

    def _outputs(self, inputs: torch.Tensor) -> torch.Tensor:
        first, *lower = self.down
        maps = first(inputs)
        finer = []
        for level in lower:
            finer.append(maps)
            if self.ring and maps.shape[self.ring.axis] % 2:
                maps = _continued(maps, self.ring.axis, before=False)
            # Rounding up keeps an odd grid's last row, and never pools a grid down to nothing.
            maps = level(functional.max_pool2d(maps, 2, ceil_mode=True))
        for resized, level in zip(self.resized, self.up, strict=True):
            skip = finer.pop()
            maps = resized(self._enlarged(maps, list(skip.shape[-2:])))
            maps = level(torch.cat([maps, skip], dim=1) if self.skips else maps)
        outputs = self.head(maps)
        return outputs if self.shortcut is None else outputs + self.shortcut(inputs)

    def _enlarged(self, maps: torch.Tensor, size: list[int]) -> torch.Tensor:
        if self.ring is None:
            return functional.interpolate(maps, size=size, mode="bilinear")
        axis, wider = self.ring.axis, list(size)
        maps = _continued(maps, axis)
        wider[axis] = 2 * maps.shape[axis]
        return functional.interpolate(maps, size=wider, mode="bilinear").narrow(axis, 2, size[axis])


class _RingConvolution(nn.Conv2d):
    """Pads one axis with the columns from its other end. Torch's own mode would do so to both."""

    def __init__(self, inputs: int, width: int, axis: int) -> None:
        super().__init__(inputs, width, 3, padding=(1, 0) if axis == -1 else (0, 1), bias=False)
        self.axis = axis

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return super().forward(_continued(maps, self.axis))


def _continued(maps: torch.Tensor, axis: int, *, before: bool = True) -> torch.Tensor:
    """With the first column again after the last, and the last `before` the first."""
    return torch.cat([*[maps.narrow(axis, -1, 1)] * before, maps, maps.narrow(axis, 0, 1)], axis)


def _level(inputs: int, width: int, axis: int | None) -> nn.Sequential:
    return nn.Sequential(_convolution(inputs, width, axis), _convolution(width, width, axis))


def _convolution(inputs: int, width: int, axis: int | None) -> nn.Sequential:
    return nn.Sequential(
        _RingConvolution(inputs, width, axis)
        if axis
        else nn.Conv2d(inputs, width, 3, padding=1, bias=False),
        nn.BatchNorm2d(width),
        nn.ReLU(inplace=True),
    )


def for_inference(network: nn.Module) -> nn.Module:
    """Fold each batch norm into its convolution, which saves a pass over the maps."""
    for layer in list(network.eval().modules()):
        match list(layer.children()):
            case [nn.Conv2d() as convolution, nn.BatchNorm2d() as norm, _]:
                layer.add_module("0", fuse_conv_bn_eval(convolution, norm))
                layer.add_module("1", nn.Identity())
    return network
