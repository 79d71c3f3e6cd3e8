"""Running a network: built once in each process, fed in batches that shrink to fit."""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil, prod
from typing import Any

import dask
import numpy as np
import torch
from torch import nn

from clcp_xr.errors import ClcpError, whole_number
from clcp_xr.models.field_blocks import Arrays, Kernel, row_batches
from clcp_xr.models.neural import devices

# On the CPU, batches are fastest while a layer's maps stay in the cache.
_CELLS_IN_BATCH = {"cpu": 2**15, "accelerator": 2**19}
_NETWORKS_KEPT = 8


@dataclass
class _Built:
    network: nn.Module
    rows_that_fit: float = np.inf


_built: OrderedDict[tuple[str, torch.device], _Built] = OrderedDict()
_building = threading.Lock()


@dataclass(frozen=True, eq=False)
class Runner:
    """A network as Dask ships it: the means to build it, and where to run it."""

    build: Callable[[], nn.Module]
    device: str = "auto"
    batch_size: int | None = None
    channels_last: bool = False
    threads: int | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def configured(self, blocks: int | None) -> Runner:
        """With the caller's Dask configuration, which workers elsewhere cannot see."""
        batch_size = dask.config.get("clcp.batch_size", self.batch_size)
        return replace(
            self,
            device=devices.parse(dask.config.get("clcp.device", self.device)),
            batch_size=None if batch_size is None else whole_number("batch_size", batch_size),
            threads=devices.threads_for(blocks),
        )

    def in_batches(self, function: Kernel, block: Arrays) -> np.ndarray:
        """Apply a function of rows to a whole block, in batches that suit the device."""
        samples, leads, _, *grid = block["forecast"].shape
        on_cpu = devices.choose(self.device).type == "cpu"
        cells = _CELLS_IN_BATCH["cpu" if on_cpu else "accelerator"]
        batches = ceil(samples * leads / (self.batch_size or max(1, cells // prod(grid))))
        # Even, since a short last batch costs nearly as much as a full one.
        size = ceil(samples * leads / batches)
        result = np.concatenate([function(rows) for rows in row_batches(block, size)])
        return result.reshape(samples, leads, *result.shape[1:])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        devices.limit_threads(self.threads)
        device = devices.choose(self.device)
        built, parts, done = self._on(device), [], 0
        while done < len(inputs):
            size = int(min(len(inputs) - done, built.rows_that_fit))
            try:
                parts.append(self._forward(built.network, inputs[done : done + size], device))
                done += size
            except (RuntimeError, MemoryError) as error:
                if not devices.is_out_of_memory(error):
                    raise
                if size == 1:
                    raise ClcpError(
                        f"One field does not fit in the memory of {device}. Use fewer workers or "
                        "a smaller region, or set dask.config.set({'clcp.device': 'cpu'})."
                    ) from error
                built.rows_that_fit = size // 2
        return np.concatenate(parts)

    def _forward(self, network: nn.Module, inputs: np.ndarray, device: torch.device) -> np.ndarray:
        with torch.inference_mode():
            outputs = network(as_tensor(inputs, device, channels_last=self.channels_last))
            if not isinstance(outputs, torch.Tensor):
                raise ClcpError(
                    f"The module returned a {type(outputs).__name__}. Make it return one tensor, "
                    "with its outputs along axis 1."
                )
            return outputs.to("cpu", torch.float32).contiguous().numpy()

    def _on(self, device: torch.device) -> _Built:
        key = (self.token, device)
        with _building:
            if key not in _built:
                network = self.build().eval()
                _built[key] = _Built(placed(network, device, channels_last=self.channels_last))
                if len(_built) > _NETWORKS_KEPT * max(1, torch.cuda.device_count()):
                    _built.popitem(last=False)
            _built.move_to_end(key)
            return _built[key]


def placed(network: nn.Module, device: torch.device, *, channels_last: bool) -> nn.Module:
    layout: dict[str, Any] = {"memory_format": torch.channels_last} if channels_last else {}
    return network.to(device, **layout)


def as_tensor(maps: np.ndarray, device: torch.device, *, channels_last: bool) -> torch.Tensor:
    """Channels last is much faster for convolutions, but breaks `view` in users' modules."""
    tensor = torch.from_numpy(np.require(maps, np.float32, "W")).to(device)
    return tensor.contiguous(
        memory_format=torch.channels_last if channels_last else torch.contiguous_format
    )
