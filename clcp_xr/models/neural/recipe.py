"""What a recipe decides: a network's inputs and loss, its schedule, and what its outputs mean."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import torch
import xarray as xr

from clcp_xr.distributions.base import Distribution
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.field_blocks import Arrays
from clcp_xr.models.neural.unet import UNet
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event

Network = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float = 0.0
    one_cycle: bool = False
    averaged: float = 0.0
    """The share of the training that a running mean of the weights spans. That mean is what is
    validated and kept, so that a small validation set cannot pick an epoch for its noise."""


class Survey(Protocol):
    """Running sums over the training rows. Each piece of the data has its own, to be merged."""

    def add(self, rows: Arrays) -> None: ...

    def merge(self, other: Self) -> None: ...


class Recipe(ABC):
    """A way to train, with the scalers that it estimated from the training data."""

    name: ClassVar[str]
    width: ClassVar[int]
    depth: ClassVar[int]
    shortcut: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def training_arrays(cls, cases: Cases, event: Event | None) -> dict[str, xr.DataArray]:
        """The `truth` to learn, and what else the recipe reads beside forecast and predictors."""

    @classmethod
    def wanted(cls, rows: Arrays, event: Event | None) -> np.ndarray:
        """Which rows to learn from, among those that have a forecast and a truth."""
        return np.ones(len(rows["truth"]), bool)

    @classmethod
    @abstractmethod
    def survey(cls, cases: Cases) -> Callable[[], Survey]:
        """What starts a survey. It goes to the workers, so it holds no data."""

    @classmethod
    @abstractmethod
    def estimate(cls, survey: Any, cases: Cases, event: Event | None) -> Self:
        """Fit the scalers, from the survey of all wanted rows."""

    @abstractmethod
    def schedule(self, examples: int, event: Event | None) -> Schedule: ...

    @abstractmethod
    def validation(self, samples: int, random: np.random.Generator) -> np.ndarray:
        """The positions of the tenth of the samples that chooses the epoch."""

    @property
    @abstractmethod
    def channels(self) -> tuple[int, int]:
        """How many maps the network takes and gives."""

    def initialise(self, network: UNet) -> None:  # noqa: B027
        """Adjust the weights of a new network."""

    @abstractmethod
    def examples(self, rows: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inputs; the target, NaN where there is none; and each cell's weight in the loss."""

    @abstractmethod
    def loss(self, outputs: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        """The loss of each cell, as (rows, y, x)."""

    @abstractmethod
    def prediction_arrays(self, cases: Cases) -> dict[str, xr.DataArray]:
        """What `predict` reads, beside or in place of the inputs. Refuses what it cannot serve."""

    @abstractmethod
    def predict(self, rows: Arrays, network: Network) -> np.ndarray:
        """One value for each of the network's outputs, along axis 1; NaN where they are unknown."""

    @abstractmethod
    def distribution(self, cases: Cases, predicted: list[xr.DataArray]) -> Distribution:
        """What the values from `predict` mean."""

    def __str__(self) -> str:
        return f"{self.name} recipe"

    @abstractmethod
    def to_state(self) -> State: ...

    @classmethod
    @abstractmethod
    def from_state(cls, state: State) -> Self: ...


def pinball(error: torch.Tensor, level: float) -> torch.Tensor:
    """The quantile loss of `error`, which is the truth less the predicted quantile."""
    return torch.maximum(level * error, (level - 1) * error)
