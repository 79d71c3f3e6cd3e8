"""Predictions that are in the Dataset already."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

from clcp_xr.distributions.base import INTERVAL, Forecast
from clcp_xr.distributions.one_answer import UsersOutputs
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.units import canonical, convert, units_of
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model
from clcp_xr.prepare.cases import Cases


def _is_per_cent(units: str | None) -> bool:
    return canonical(units or "").lower() in ("%", "percent")


class Given(Model):
    """Use variables of the Dataset as the predictions, from any model of your own.

    That model must not have been trained on the calibration days, which cannot be checked here.

    Parameters
    ----------
    probability : str, optional
        The variable with the probability of the event (`Mask`) or of each class (`Labels`):
        a fraction, or in per cent if its units are ``"%"`` and the truth's are not.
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
        self.inputs = tuple(dict.fromkeys(self._names.values()))
        # xarray's arithmetic leaves the forecast's units on a probability made from it.
        self.unitless = () if probability is None else (probability,)

    def distribution(self, cases: Cases) -> UsersOutputs:
        return UsersOutputs(cases, repr(self), partial(self._outputs, cases))

    def _outputs(self, cases: Cases, roles: tuple[str, ...]) -> Forecast:
        if lacking := [role for role in roles if role not in self._names]:
            example = ", ".join(f"{role}=..." for role in roles)
            raise ClcpError(
                f"{self!r} lacks {lacking}, which is asked for. Write Given({example})."
            )
        outputs = {}
        for role in roles or self._names:
            name = self._names[role]
            outputs[role] = given = cases.quantity(name) if role in INTERVAL else cases.ds[name]
            # Beside a truth in per cent, such as humidity, those units were only inherited.
            if role == "probability" and _is_per_cent(units_of(given)) > _is_per_cent(cases.units):
                outputs[role] = convert(given, "1", what=repr(name))
            if roles and (cases.layout.member in given.dims or given.dtype.kind not in "biuf"):
                raise ClcpError(
                    f"{name!r} must hold one number for each cell, and has {given.dtype} values "
                    f"over {list(given.dims)}. Reduce any members first, or give no model."
                )
        return outputs

    def to_state(self) -> State:
        return State({"names": self._names})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(**state.settings["names"])

    def __repr__(self) -> str:
        return f"Given({', '.join(f'{role}={name!r}' for role, name in self._names.items())})"
