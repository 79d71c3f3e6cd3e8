"""Running a network: built once in each process, fed in batches that shrink to fit."""

from __future__ import annotations

import uuid
from collections import OrderedDict
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil, prod

import dask
import numpy as np
import torch
from torch import nn

from clcp_xr.errors import ClcpError, whole_number
from clcp_xr.execution import fork
from clcp_xr.models.field_blocks import Arrays, Kernel, row_batches
from clcp_xr.models.neural import devices, threads, torch_settings
from clcp_xr.models.neural.probe import Probe
from clcp_xr.models.neural.weights import is_double

# On the CPU, batches are fastest while a layer's maps stay in the cache.
_CELLS_IN_BATCH = {"cpu": 2**15, "accelerator": 2**19}
_NETWORKS_KEPT = 8


@dataclass
class _Built:
    network: nn.Module
    rows_that_fit: float = np.inf


_built: OrderedDict[tuple[str, torch.device], _Built] = OrderedDict()
_building = fork.ProcessLock()


@dataclass(frozen=True, eq=False)
class Runner:
    """A network as Dask ships it: the means to build it, and where to run it."""

    build: Callable[[], nn.Module]
    device: str = "auto"
    batch_size: int | None = None
    built_in: bool = False
    probe: Probe | None = None
    """Checked when the network is built, so once for each process and device."""
    share: threads.Share | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def configured(self, blocks: int | None) -> Runner:
        """With the caller's Dask configuration, which workers elsewhere cannot see."""
        batch_size = dask.config.get("clcp.batch_size", self.batch_size)
        return replace(
            self,
            device=devices.parse(dask.config.get("clcp.device", self.device)),
            batch_size=None if batch_size is None else whole_number("batch_size", batch_size),
            share=None if blocks is None else threads.Share(blocks),
        )

    def in_batches(self, function: Kernel, block: Arrays) -> np.ndarray:
        """Apply a function of rows to a whole block, in batches that suit the device."""
        samples, leads, _, *grid = block["forecast"].shape
        on_cpu = devices.choose(self.device).type == "cpu"
        cells = _CELLS_IN_BATCH["cpu" if on_cpu else "accelerator"]
        batches = ceil(samples * leads / (self.batch_size or max(1, cells // prod(grid))))
        # Even, since a short last batch costs nearly as much as a full one.
        size = ceil(samples * leads / batches)
        with self.share.taken() if self.share else nullcontext(), threads.safe_after_fork():
            result = np.concatenate([function(rows) for rows in row_batches(block, size)])
        return result.reshape(samples, leads, *result.shape[1:])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        device = devices.choose(self.device)
        return self._outputs(self._on(device), device, inputs)

    def probed(self, maps: np.ndarray, shape: tuple[int, ...]) -> Probe:
        """A probe of the network as it computes here. See `Probe.of`."""
        device = devices.choose(self.device)
        return Probe.of(partial(self._on_one_thread, self._new(device), device), maps, shape)

    def _on_one_thread(self, built: _Built, device: torch.device, inputs: np.ndarray) -> np.ndarray:
        """So that a probe takes no cores from other tasks, and is summed in the same order."""
        with threads.limited(1):
            return self._outputs(built, device, inputs)

    def _outputs(self, built: _Built, device: torch.device, inputs: np.ndarray) -> np.ndarray:
        parts, done = [], 0
        while done < len(inputs):
            size = int(min(len(inputs) - done, built.rows_that_fit, self.batch_size or np.inf))
            try:
                parts.append(self._forward(built.network, inputs[done : done + size], device))
                done += size
            except (RuntimeError, MemoryError) as error:
                if not devices.is_out_of_memory(error):
                    raise
                if size == 1:
                    raise _too_large("One field", device) from error
                built.rows_that_fit = size // 2
        return np.concatenate(parts)

    def _forward(self, network: nn.Module, inputs: np.ndarray, device: torch.device) -> np.ndarray:
        with devices.turn(device), torch_settings.standard(device), torch.inference_mode():
            outputs = network(as_input(inputs, network, device, built_in=self.built_in))
            if not isinstance(outputs, torch.Tensor):
                raise ClcpError(
                    f"The module returned a {type(outputs).__name__}. Make it return one tensor, "
                    "with its outputs along axis 1."
                )
            return outputs.to("cpu", torch.float32).contiguous().numpy()

    def _on(self, device: torch.device) -> _Built:
        key = (self.token, device)
        with _building():
            if key not in _built:
                built = self._new(device)
                if self.probe is not None:
                    self.probe.check(partial(self._on_one_thread, built, device), device)
                _built[key] = built
                gpus = torch.cuda.device_count() if device.type == "cuda" else 1
                if len(_built) > _NETWORKS_KEPT * gpus:
                    _built.popitem(last=False)
            _built.move_to_end(key)
            return _built[key]

    def _new(self, device: torch.device) -> _Built:
        try:
            with devices.turn(device), torch_settings.standard():
                return _Built(placed(self.build().eval(), device, built_in=self.built_in))
        except (RuntimeError, MemoryError) as error:
            if not devices.is_out_of_memory(error):
                raise
            raise _too_large("The network", device) from error


def _too_large(what: str, device: torch.device) -> ClcpError:
    return ClcpError(
        f"{what} does not fit in the memory of {device}. Use fewer workers or a smaller region, "
        "or set dask.config.set({'clcp.device': 'cpu'})."
    )


def placed(network: nn.Module, device: torch.device, *, built_in: bool) -> nn.Module:
    if (layout := devices.layout(device, built_in=built_in)) == torch.channels_last:
        return network.to(device, memory_format=layout)  # type: ignore[call-overload]
    return network.to(device)


def as_input(
    maps: np.ndarray, network: nn.Module, device: torch.device, *, built_in: bool
) -> torch.Tensor:
    """In float32, unless a user's module is all float64, as one made under that default is."""
    tensor = torch.from_numpy(np.require(maps, np.float32, "W")).to(device)
    if not built_in and is_double(network):
        tensor = tensor.double()
    return tensor.contiguous(memory_format=devices.layout(device, built_in=built_in))
