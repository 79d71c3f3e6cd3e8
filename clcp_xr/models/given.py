"""Predictions that are in the Dataset already."""

from __future__ import annotations

from typing import Any, Self

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Task

_QUANTILES = ("lower", "median", "upper")


class Given(Model):
    """Use variables of the Dataset as the predictions, from any model of your own.

    That model must not have been trained on the calibration days, which cannot be checked here.

    Parameters
    ----------
    probability : str, optional
        The variable with the probability of the event (`Mask`) or of each class (`Labels`).
    lower, median, upper : str, optional
        The variables with a low quantile, the median and a high quantile (`Band`).
    **others : str
        Further variables, under the names that a `Custom` task knows them by.

    Examples
    --------
    >>> Given(lower="q05", median="q50", upper="q95")
    Given(lower='q05', median='q50', upper='q95')
    """

    kind = "given"

    def __init__(
        self,
        *,
        probability: str | None = None,
        lower: str | None = None,
        median: str | None = None,
        upper: str | None = None,
        **others: str,
    ) -> None:
        roles = {"probability": probability, "lower": lower, "median": median, "upper": upper}
        self._names = {role: name for role, name in (roles | others).items() if name is not None}
        if not self._names or not all(isinstance(name, str) for name in self._names.values()):
            raise ClcpError(
                "Given takes names of variables in the Dataset. Write Given(probability='p'), or "
                "Given(lower='q05', median='q50', upper='q95')."
            )

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._names.values()))

    @property
    def unitless(self) -> tuple[str, ...]:
        # xarray's arithmetic leaves the forecast's units on a probability made from it.
        return tuple(name for role, name in self._names.items() if role == "probability")

    def check_task(self, task: Task) -> None:
        lacking = [role for role in task.predictions or () if role not in self._names]
        if lacking:
            example = ", ".join(f"{role}=..." for role in task.predictions or ())
            raise ClcpError(f"{self!r} lacks {lacking}, for {task!r}. Write Given({example}).")

    def predict(self, cases: Cases, task: Task) -> xr.Dataset:
        predictions = {}
        for role in task.predictions or self._names:
            name = self._names[role]
            given = cases.quantity(name) if role in _QUANTILES else cases.ds[name]
            if task.predictions and (
                cases.layout.member in given.dims or given.dtype.kind not in "biuf"
            ):
                raise ClcpError(
                    f"{name!r} must hold one number for each cell, and has {given.dtype} values "
                    f"over {list(given.dims)}. Reduce any members first, or give no model."
                )
            predictions[role] = given
        return xr.Dataset(predictions)

    def to_state(self) -> State:
        return State({"names": self._names})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(**state.settings["names"])

    def __repr__(self) -> str:
        return f"Given({', '.join(f'{role}={name!r}' for role, name in self._names.items())})"
