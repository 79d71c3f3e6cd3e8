"""What every task is: nested sets, their loss, and each sample's critical value."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from clcp_xr.core import masks
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.scales import Scale


@dataclass(frozen=True)
class Batch:
    """Some samples of a forecast and its truth, each as (rows, cells) plus any axes of its own."""

    arrays: Mapping[str, np.ndarray]
    weights: np.ndarray | None
    field_shape: tuple[int, ...]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def rows(self, which: np.ndarray) -> Batch:
        weights = None if self.weights is None else self.weights[which]
        return Batch(
            {n: array[which] for n, array in self.arrays.items()}, weights, self.field_shape
        )

    @cached_property
    def usable(self) -> np.ndarray:
        """(rows, cells): where there is both a forecast and a truth."""
        return known(list(self.arrays.values()), 2)

    @cached_property
    def probability(self) -> masks.Probabilities:
        """The array of that name, checked once for all that use it."""
        return masks.checked_rows(self["probability"])


class Task(ABC):
    """Nested sets, and a loss that is least at the highest λ.

    Sets are indexed by a *level*, which `scale` turns into λ. A task whose loss is a sum over cells
    may add `cell_scores(batch)`: the level that covers each cell, and the cost of missing it. Risk
    control is then exact, and needs no grid.
    """

    kind: ClassVar[str]
    """Its name in saved files, and in `tasks.registry`."""
    scale = Scale()
    loss_bound = 1.0
    alpha_range = (0.0, 1.0)
    takes_weights = True
    monotone = True
    """If the loss may rise with λ, a critical value is one from which on it stays within α."""
    needs_grid = False
    """Whether critical values are found from the loss on the user's grid, and not by `critical`."""
    severities: tuple[str, ...] = ()
    """The names of its parts, if it has several that each get a promise."""
    own_dims: tuple[str, ...] = ()
    """Dimensions that its forecast has and the truth lacks."""

    @abstractmethod
    def ask(self, distribution: Distribution) -> Forecast:
        """The lazy arrays that the sets are built on."""

    @abstractmethod
    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        """The lazy sets at `level`, NaN where they are unknown."""

    @abstractmethod
    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        """The loss of each row at its level. NaN where it has none."""

    @abstractmethod
    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        """(rows, alphas): the least level with loss ≤ α. NaN where a row has no loss."""

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        """The lazy arrays that a batch holds beside the forecast."""
        return {"truth": cases.numeric_truth}

    def part(self, batch: Batch, position: int, levels: np.ndarray | None = None) -> Batch:
        """The arrays of one severity; given (rows, severities) levels, as it is issued."""
        return batch

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        """The `size` of each row's set, and whatever else `attributes.of_measures` names."""
        return {"size": np.full(len(batch), np.nan)}

    def to_state(self) -> State:
        return State()

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        """Rebuild the task. `supplied` is what the user passed to `load`, for their own code."""
        return cls()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Task)
            and self.kind == other.kind
            and self.to_state().equals(other.to_state())
        )

    def __hash__(self) -> int:
        return hash(self.kind)


def require_task(task: object) -> None:
    if not isinstance(task, Task):
        raise ClcpError(
            f"The first argument must be a task, and is {task!r}. Give one such as "
            "clcp.Mask(above='35 degC') or clcp.Band()."
        )


def known(arrays: Sequence[np.ndarray], leading: int) -> np.ndarray:
    """Over the first `leading` axes: whether each array has any value along its others."""
    missing = np.zeros(arrays[0].shape[:leading], bool)
    for array in arrays:
        if array.dtype.kind == "f":
            own = tuple(range(leading, array.ndim))
            missing |= np.isnan(array).all(axis=own) if own else np.isnan(array)
    return ~missing
