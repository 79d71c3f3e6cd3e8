"""How λ is chosen: the keywords of `calibrate`, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from math import ceil
from typing import Any, Literal

import numpy as np
import xarray as xr

from clcp_xr.core import rank_rule
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata.saved_state import State
from clcp_xr.tasks.base import Task

Numbers = float | Sequence[float] | np.ndarray
ByLevel = Numbers | Mapping[str, float]
Control = Literal["loss", "mean"]
SmallGroups = Literal["refuse", "unknown"]

_MEANINGS = {
    "alpha": "the largest loss that is acceptable in one forecast",
    "delta": "the share of forecasts whose loss may exceed alpha",
    "confidence": "the probability that the promise holds for this calibration set",
}


@dataclass(frozen=True)
class Rule:
    alphas: tuple[float, ...]
    deltas: tuple[float, ...]
    """Empty under risk control, which has no δ."""
    listed: tuple[str, ...]
    """Which of "alpha" and "delta" were given as lists, and so are dimensions of results."""
    grid: tuple[float, ...] | None
    confidence: float | None
    control: Control
    small_groups: SmallGroups
    by_severity: tuple[str, ...] = ()
    """Which of the two have one value for each warning level, in the levels' order."""

    @classmethod
    def read(
        cls,
        task: Task,
        *,
        alpha: ByLevel,
        delta: ByLevel | None,
        grid: Numbers | None,
        confidence: float | None,
        control: Control,
        small_groups: SmallGroups,
    ) -> Rule:
        require_choice("control", control, ("loss", "mean"))
        require_choice("small_groups", small_groups, ("refuse", "unknown"))
        if control == "mean" and (delta is not None or confidence is not None):
            raise ClcpError(
                "control='mean' bounds the mean loss by alpha, and makes no promise with delta or "
                "confidence. Leave those out, or leave out control=."
            )
        if control == "loss" and delta is None:
            raise ClcpError(f"delta is needed: {_MEANINGS['delta']}. Give one, such as delta=0.1.")
        if task.needs_grid and grid is None:
            raise ClcpError(
                f"The loss of {task!r} is not monotone, so it can be checked only at values of λ "
                "that are fixed beforehand. Give them, as in grid=np.linspace(0, 1, 101)."
            )
        lowest, highest = task.alpha_range
        alphas = _distinct("alpha", alpha, task.severities)
        if not all(lowest <= value < highest for value in alphas):
            raise ClcpError(
                f"alpha={alpha} is out of range: it is {_MEANINGS['alpha']}, at least {lowest:g} "
                f"and below {highest:g}. For 10%, write 0.1."
            )
        given: dict[str, Any] = {"alpha": alpha, "delta": delta}
        by_severity = tuple(name for name in given if isinstance(given[name], Mapping))
        return cls(
            alphas,
            () if delta is None else probabilities("delta", delta, task.severities),
            tuple(name for name in given if name not in by_severity and np.ndim(given[name])),
            None if grid is None else tuple(sorted(set(lambdas_for(task, "grid", grid)))),
            None if confidence is None else _one_probability("confidence", confidence),
            control,
            small_groups,
            by_severity,
        )

    def at(self, position: int) -> Rule:
        """The rule of one warning level."""
        own: Any = {f"{name}s": (getattr(self, f"{name}s")[position],) for name in self.by_severity}
        return replace(self, by_severity=(), **own)

    def along(self, name: str) -> xr.Variable:
        """The values of "alpha" or "delta", over the dimension so named and perhaps `severity`."""
        values = np.array(getattr(self, f"{name}s"))
        if name in self.by_severity:
            return xr.Variable((SEVERITY, name), values[:, None])
        return xr.Variable(name, values)

    def presented(self, result: Any) -> Any:
        """Label the `alpha` and `delta` dimensions, and drop those that were not lists."""
        names = [name for name in ("alpha", "delta") if name in result.dims]
        first, labels = {name: 0 for name in names if name not in self.listed}, {}
        for name in names:
            values = self.along(name)
            if values.size and set(values.dims) <= set(result.dims):
                values.attrs = {"long_name": _MEANINGS[name]}
                labels[name] = values.isel(first, missing_dims="ignore")
        return result.isel(first).assign_coords(labels)

    def grid_levels(self, task: Task, precision: np.dtype) -> np.ndarray | None:
        return None if self.grid is None else task.scale.levels_of(np.array(self.grid), precision)

    def least_samples(self, task: Task) -> int:
        if self.control == "loss":
            return rank_rule.least_samples(min(self.deltas), self.confidence)
        if min(self.alphas) <= 0:
            raise ClcpError("control='mean' cannot promise a mean loss of 0. Use an alpha above 0.")
        return max(
            1, ceil(rank_rule.as_typed(task.loss_bound) / rank_rule.as_typed(min(self.alphas))) - 1
        )

    def to_state(self) -> State:
        return State(asdict(self))

    @classmethod
    def from_state(cls, state: State) -> Rule:
        settings: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in state.settings.items()
        }
        return cls(**settings)


def samples_needed(delta: float, confidence: float | None = None) -> int:
    """How many calibration samples a promise needs, at the very least.

    For a mask, only days with the event count; with leads or groups, each needs this many. At
    this minimum λ is set by the single worst sample, so several times as many give smaller sets.

    Parameters
    ----------
    delta : float
        The share of forecasts whose loss may exceed α.
    confidence : float, optional
        As in `calibrate`. The answer is then the least n with 1 − (1 − δ)ⁿ ≥ confidence.

    Examples
    --------
    >>> samples_needed(0.1), samples_needed(0.1, confidence=0.9)
    (9, 22)
    """
    return rank_rule.least_samples(
        _one_probability("delta", delta),
        None if confidence is None else _one_probability("confidence", confidence),
    )


def lambdas_for(task: Task, keyword: str, given: Numbers) -> tuple[float, ...]:
    values = _numbers(keyword, given)
    lowest, highest = task.scale.lowest, task.scale.highest
    # A grid made by adding up steps ends a rounding error past its last value.
    if min(values) < lowest - 1e-12 or max(values) > highest + 1e-12:
        raise ClcpError(
            f"{keyword}= runs from {min(values):g} to {max(values):g}, but λ of {task!r} lies in "
            f"[{lowest:g}, {highest:g}]. Keep to that range."
        )
    return tuple(min(max(value, lowest), highest) for value in values)


def probabilities(keyword: str, given: ByLevel, levels: Sequence[str] = ()) -> tuple[float, ...]:
    values = _distinct(keyword, given, levels)
    if not all(0 < value < 1 for value in values):
        raise ClcpError(
            f"{keyword}={given} is out of range: it is {_MEANINGS[keyword]}, strictly between 0 "
            "and 1. For 10%, write 0.1."
        )
    return values


def _one_probability(keyword: str, given: float) -> float:
    if np.ndim(given):
        raise ClcpError(f"{keyword}={given} is a list. Give one number.")
    return probabilities(keyword, given)[0]


def _distinct(keyword: str, given: ByLevel, levels: Sequence[str]) -> tuple[float, ...]:
    if isinstance(given, Mapping):
        if not levels or set(given) != set(levels):
            named = f"the levels are {list(levels)}" if levels else "there are no named levels"
            raise ClcpError(
                f"{keyword}= names {list(given)}, and {named}. Give one number for all, or one "
                "for each level."
            )
        return _numbers(keyword, [given[level] for level in levels])
    values = _numbers(keyword, given)
    if len(set(values)) < len(values):
        raise ClcpError(f"{keyword}={given} repeats a value. List each once.")
    return values


def _numbers(keyword: str, given: Numbers) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.asarray(given))
    except ValueError:
        values = np.array([])
    numeric = values.dtype.kind in "iuf" and values.ndim == 1 and values.size
    if not numeric or not np.isfinite(values).all():
        raise ClcpError(
            f"{keyword}={given!r} is not a finite number, nor a flat list of them. Give one, "
            f"such as {keyword}=0.1."
        )
    return tuple(float(rank_rule.as_typed(value)) for value in values)
