"""The training loop, which keeps the epoch with the least validation loss."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from math import cos, isfinite, pi

import numpy as np
import torch
from torch import nn

from clcp_xr.errors import ClcpError
from clcp_xr.models.neural import devices, torch_settings
from clcp_xr.models.neural.inference import as_input, placed
from clcp_xr.models.neural.recipe import Recipe, Schedule
from clcp_xr.models.neural.training_data import Example, Examples

_WARM_UP = 0.2


@dataclass(frozen=True)
class Trainer:
    network: nn.Module
    recipe: Recipe
    schedule: Schedule
    device: torch.device
    built_in: bool

    def run(
        self, examples: Examples, random: np.random.Generator, report: Callable[[int, int], None]
    ) -> np.ndarray:
        """Train in place. Returns each epoch's training and validation loss, as (epochs, 2)."""
        try:
            with torch_settings.standard(self.device, gradients=True):
                return self._run(examples, random, report)
        except (RuntimeError, MemoryError) as error:
            if "fork-based multiprocessing" in str(error):
                raise ClcpError(
                    "Torch cannot train in a process that was forked after its parent had trained "
                    f"on a machine with a GPU. {devices.USE_SPAWN}."
                ) from error
            if not devices.is_out_of_memory(error):
                raise
            raise ClcpError(
                f"Training ran out of memory on {self.device}, with batch_size="
                f"{self.schedule.batch_size}. Give a smaller batch_size=, memory= or width=."
            ) from error

    def _run(
        self, examples: Examples, random: np.random.Generator, report: Callable[[int, int], None]
    ) -> np.ndarray:
        schedule, turn = self.schedule, devices.turn(self.device)
        with turn:
            network = placed(self.network, self.device, built_in=self.built_in)
            candidate = copy.deepcopy(network) if schedule.averaged else network
        # Without weight decay, AdamW is Adam.
        optimiser = torch.optim.AdamW(
            network.parameters(),
            schedule.learning_rate,
            weight_decay=schedule.weight_decay,
            fused=self.built_in and self.device.type in ("cpu", "cuda"),
        )
        history, best, least = [], None, np.inf
        means, latest = _float_tensors(candidate), _float_tensors(network)
        total = schedule.epochs * examples.count
        for epoch in range(schedule.epochs):
            network.train()
            done, losses = epoch * examples.count, []
            for batch in examples.training(schedule.batch_size, random):
                if schedule.one_cycle:
                    rate = schedule.learning_rate * _one_cycle(done / total)
                    optimiser.param_groups[0]["lr"] = rate
                done += len(batch.inputs)
                with turn:  # not while examples are read, which may take another network
                    optimiser.zero_grad()
                    loss = self._loss(network, batch)
                    loss.backward()
                    optimiser.step()
                    losses.append((loss.item(), batch.weight.sum()))
                    if candidate is not network:
                        share = len(batch.inputs) / min(done, schedule.averaged * total)
                        for mean, tensor in zip(means, latest, strict=True):
                            mean.lerp_(tensor, min(share, 1.0))
                report(done, total)
            history.append((_weighted_mean(losses), self._validation_loss(candidate, examples)))
            if isfinite(history[-1][1]) and history[-1][1] < least:
                with turn:
                    best, least = copy.deepcopy(candidate.state_dict()), history[-1][1]
        if best is None:
            raise ClcpError(
                "Training diverged: no epoch has a finite validation loss. Lower learning_rate=, "
                "and check the data for fill values that are not marked as missing."
            )
        with turn:
            network.load_state_dict(best)
            network.cpu().eval().zero_grad()
        report(total, total)
        return np.array(history)

    def _validation_loss(self, network: nn.Module, examples: Examples) -> float:
        network.eval()
        losses = []
        for batch in examples.validation(self.schedule.batch_size):
            with devices.turn(self.device), torch.no_grad():
                losses.append((self._loss(network, batch).item(), batch.weight.sum()))
        return _weighted_mean(losses)

    def _loss(self, network: nn.Module, batch: Example) -> torch.Tensor:
        outputs = network(as_input(batch.inputs, network, self.device, built_in=self.built_in))
        target, weight = (torch.from_numpy(array).to(self.device) for array in batch[1:])
        return (self.recipe.loss(outputs.float(), target) * weight).sum() / weight.sum()


def _float_tensors(network: nn.Module) -> list[torch.Tensor]:
    """The weights, and the statistics of batch norm. They share the network's memory."""
    tensors = network.state_dict().values()
    return [tensor for tensor in tensors if tensor.is_floating_point() or tensor.is_complex()]


def _one_cycle(progress: float) -> float:
    """The share of the peak learning rate: up from a 25th, then down to nothing."""
    if progress < _WARM_UP:
        return 1 - 0.96 * (1 + cos(pi * progress / _WARM_UP)) / 2
    return (1 + cos(pi * (progress - _WARM_UP) / (1 - _WARM_UP))) / 2


def _weighted_mean(losses: list[tuple[float, float]]) -> float:
    values, weights = np.array(losses).T
    return float(np.average(values, weights=weights))
