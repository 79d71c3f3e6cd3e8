"""What every task provides: nested sets, their loss, and each sample's critical value."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases


@dataclass(frozen=True)
class Batch:
    """Some samples of a task's operands, each as (rows, cells) plus any dimensions of its own."""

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


class Task(ABC):
    """Nested sets and a loss that never rises as they grow.

    Sets are indexed by a *level* that rises with λ. It is λ itself unless that would lose digits.
    """

    kind: ClassVar[str]
    predictions: ClassVar[tuple[str, ...] | None]
    """The variables that a model must supply; None if the task takes whatever it is given."""
    counted_samples: ClassVar[str] = "samples"
    """What a message calls the samples that have a loss."""
    occasions: ClassVar[str] = "forecasts"
    """What the promise counts."""
    title: ClassVar[str] = "prediction sets"
    loss_name: ClassVar[str] = "the loss"
    never_covered: ClassVar[str] = ""
    """The likely remedy when even the largest set loses too much."""
    probed: ClassVar[tuple[str, ...]] = ()
    """The operands of which `check_probe` and `useless` see a few cells."""
    takes_weights: ClassVar[bool] = True

    @property
    def loss_bound(self) -> float:
        return 1.0

    @property
    def alpha_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def risk_grid(self) -> np.ndarray | None:
        """The levels that risk control searches, for a task that has no `cell_scores`."""
        return None

    @property
    def lambda_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def extra_dims(self) -> tuple[str, ...]:
        """Dimensions that predictions have and the truth lacks."""
        return ()

    def levels_of(self, lambdas: np.ndarray, precision: np.dtype) -> np.ndarray:
        return lambdas

    def lambdas_of(self, levels: np.ndarray) -> np.ndarray:
        return levels

    def to_line(self, levels: np.ndarray) -> np.ndarray:
        """Levels on a scale where equal steps mean about as much everywhere, for updates."""
        return levels

    def from_line(self, positions: np.ndarray) -> np.ndarray:
        return np.clip(positions, *self.lambda_range)

    @abstractmethod
    def operands(self, cases: Cases, predictions: xr.Dataset) -> dict[str, xr.DataArray]:
        """The lazy arrays that `critical` and `measure` need."""

    def precision(self, operands: Mapping[Any, xr.DataArray]) -> np.dtype:
        """The float type in which levels are compared."""
        return np.dtype(np.float64)

    @abstractmethod
    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        """(rows, alphas): the least level with loss ≤ α. NaN where a row has no loss."""

    @abstractmethod
    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        """The loss of each row at its level. NaN where it has none."""

    def loss_table(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        """(rows, levels): the loss of every row at every level."""
        return np.stack([self.loss(batch, np.full(len(batch), at)) for at in levels], axis=1)

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        """The level at which each cell is covered, NaN if it does not count, and its cost."""
        raise NotImplementedError("a task has either cell scores or a risk grid")

    @abstractmethod
    def measures(self, cases: Cases) -> dict[str, dict[str, str]]:
        """The attributes of what `measure` gives, by name."""

    @abstractmethod
    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        """The `size` of each row's set, and whatever else is worth verifying."""

    @abstractmethod
    def usable(self, batch: Batch) -> np.ndarray:
        """(rows, cells): where there is both a truth and a prediction."""

    @abstractmethod
    def issue(self, cases: Cases, predictions: xr.Dataset, level: xr.DataArray) -> xr.Dataset:
        """The lazy sets at `level`, with their CF attributes."""

    def outcome(self, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
        """A loss of at most α, in a forecaster's words. None stands for several α."""
        return f"{self.loss_name} is at most {'alpha' if alpha is None else f'{alpha:g}'}"

    def check_probe(self, probe: Batch, cases: Cases, *, any_loss: bool) -> None:  # noqa: B027
        """Refuse a task that is plainly mistaken, judged on a few cells of every sample."""

    def useless(self, probe: Batch, levels: np.ndarray) -> str | None:
        """Why the sets at these levels tell nothing, if they do not."""
        return None

    @abstractmethod
    def to_state(self) -> State: ...

    @classmethod
    @abstractmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        """Rebuild the task. `supplied` is what the user passed to `load`, for their own code."""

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


def elementwise(function: Any, *arrays: xr.DataArray, dtypes: Sequence[Any]) -> Any:
    """Apply a NumPy function cell by cell, lazily, whatever the chunks."""
    return xr.apply_ufunc(
        function,
        *xr.unify_chunks(*arrays),
        dask="parallelized",
        output_dtypes=list(dtypes),
        output_core_dims=[()] * len(dtypes),
        keep_attrs="drop_conflicts",
    )


def most_cells(alpha: float | None) -> str:
    if alpha is None:
        return "at least a share 1 - alpha of the cells"
    return f"at least {percent(1 - alpha)} of the cells" if alpha else "all the cells"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
