"""Sets of class labels, where leaving out the true class costs more for some classes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from math import lcm
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.core import masks, order
from clcp_xr.core.rank_rule import as_typed
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution.arguments import checks_types
from clcp_xr.execution.blocks import elementwise
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch, Task
from clcp_xr.tasks.scales import ProbabilityScale

_UNLISTED = -1


class Labels(Task):
    """Give the classes that the truth may be in.

    The set at λ holds the classes with probability ≥ 1 − λ. The loss is the true class's cost if
    it is left out, and 0 if not; over a field, the mean of that. With equal costs and α = 0 this
    is split conformal prediction.

    Parameters
    ----------
    costs : mapping, optional
        From every class to its cost. Without it each class costs 1.
    dim : str
        The dimension of the probabilities along which the classes lie. Its labels are matched
        with the truth; without labels, classes are 0, 1, 2, …. A true class that is not among
        them is in no set. EMOS and networks serve classes that are numbers, such as oktas,
        if `costs` lists them.

    Examples
    --------
    >>> Labels(costs={"frost": 1, "clear": 0.05})
    Labels(costs={'frost': 1.0, 'clear': 0.05})
    """

    kind = "labels"
    scale: ProbabilityScale = ProbabilityScale()

    @checks_types
    def __init__(self, costs: Mapping[Any, float] | None = None, *, dim: str = "class") -> None:
        self._dim = dim
        self._costs = None if costs is None else _checked_costs(costs)
        self.loss_bound = max(self._costs.values()) if self._costs else 1.0
        self.alpha_range, self.own_dims = (0.0, max(1.0, self.loss_bound)), (dim,)

    @property
    def dim(self) -> str:
        return self._dim

    @property
    def costs(self) -> dict[Hashable, float] | None:
        return None if self._costs is None else dict(self._costs)

    def ask(self, distribution: Distribution) -> Forecast:
        given = distribution.class_forecast(self._dim, list(self._costs or ()))
        return {"probability": given.where(given.notnull().all(self._dim))}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        probability = self.scale.checked(forecast["probability"])
        return {"included": self.scale.flags(probability, level), "probability": probability}

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        classes = pd.Index(forecast["probability"][self._dim].values)
        if not classes.is_unique:
            raise ClcpError(f"{self._dim!r} lists a class twice. List each once.")
        costs = self._costs

        def position_and_cost(truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            labels = pd.Index(truth.ravel())
            missing = labels.isna() | labels.isin([""])
            position = np.where(missing, np.nan, classes.get_indexer(labels))
            cost = np.ones(len(labels)) if costs is None else _costs_of(labels, missing, costs)
            return position.reshape(truth.shape), cost.reshape(truth.shape)

        truth = cases.ds["truth"]
        position, cost = elementwise(position_and_cost, truth, dtypes=[np.float64] * 2)
        return {"position": position, "cost": cost}

    def cell_scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | float]:
        probability, position = masks.checked_probability(batch["probability"]), batch["position"]
        true = np.take_along_axis(
            probability, np.fmax(position, 0).astype(np.intp)[..., None], axis=-1
        )[..., 0]
        scores = np.where(position == _UNLISTED, np.inf, -true.astype(np.float64))
        return np.where(batch.usable, scores, np.nan), batch["cost"]

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        scores, costs = self.cell_scores(batch)
        counted = ~np.isnan(scores) * (1 if batch.weights is None else batch.weights)
        # Costs as whole multiples of one small unit, in Python's integers: sums stay exact.
        distinct, which = np.unique(costs, return_inverse=True)
        typed = [as_typed(cost) for cost in distinct]
        unit = lcm(*(cost.denominator for cost in typed))
        whole = np.array([int(cost * unit) for cost in typed], object)[which.reshape(scores.shape)]
        lost, totals = whole * counted.astype(object), counted.sum(axis=1)
        allowed = [[_floor(as_typed(a) * unit * int(total)) for a in alphas] for total in totals]
        levels = order.least_level(scores, lost, lost.sum(axis=1), np.array(allowed, object))
        levels[lost.sum(axis=1) == 0] = -np.inf
        levels[totals == 0] = np.nan
        return levels

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        scores, costs = self.cell_scores(batch)
        return order.mean((scores > levels[:, None]) * costs, ~np.isnan(scores), batch.weights)

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        included = self.scale.included(batch["probability"], levels[:, None, None])
        return {"size": order.mean(included.sum(axis=-1), batch.usable, batch.weights)}

    def to_state(self) -> State:
        costs = None if self._costs is None else [list(pair) for pair in self._costs.items()]
        return State({"dim": self._dim, "costs": costs})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        costs = state.settings["costs"]
        return cls(None if costs is None else dict(costs), dim=state.settings["dim"])

    def __repr__(self) -> str:
        given = [f"costs={self._costs!r}"] * (self._costs is not None)
        given += [f"dim={self._dim!r}"] * (self._dim != "class")
        return f"Labels({', '.join(given)})"


def _floor(value: Fraction) -> int:
    return value.numerator // value.denominator


def _checked_costs(costs: Mapping[Any, float]) -> dict[Hashable, float]:
    try:
        pairs = costs.to_series().items() if isinstance(costs, xr.DataArray) else costs.items()
        checked = {np.asarray(label).item(): float(as_typed(cost)) for label, cost in pairs}
    except (AttributeError, TypeError, ValueError):
        checked = {}
    if not checked or min(checked.values()) < 0 or max(checked.values()) == 0:
        raise ClcpError(
            f"costs={costs!r} must map each class to a finite cost, none negative and not all "
            "zero. Write, for example, {'frost': 1, 'clear': 0.05}."
        )
    return checked


def _costs_of(labels: pd.Index, missing: np.ndarray, costs: dict[Hashable, float]) -> np.ndarray:
    found = pd.Index(list(costs)).get_indexer(labels)
    if (unpriced := (found < 0) & ~missing).any():
        raise ClcpError(
            f"The class {labels[unpriced].tolist()[0]!r} of the truth has no cost; costs= lists "
            f"{list(costs)}. Add it, with the same type as in the truth."
        )
    return np.array(list(costs.values()))[found]
