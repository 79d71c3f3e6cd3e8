"""The raw ensemble as a model: nothing to train."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from clcp_xr.distributions.members import Members
from clcp_xr.distributions.percentiles import Stated
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.speeds import is_speed
from clcp_xr.metadata.quantity.units import convert_number, convertible, parse_quantity
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model
from clcp_xr.prepare.cases import Cases

# Fixed beforehand: a floor estimated from the calibration data would void the guarantee.
_LEAST_SPREAD = {"K": 0.1, "mm": 1.0, "mm/day": 1.0, "hPa": 0.1}
_LEAST_SPREAD_OF_SPEED = {"m/s": 0.1}
_LEAST_SPREAD_OTHERWISE = 1e-3


class Ensemble(Model):
    """The raw ensemble, which is the model when none is given.

    For a band, its 5%, 50% and 95% quantiles. For a mask, a smooth probability from the mean and
    spread of the members, because plain member fractions tie at zero and then warn everywhere.
    Missing members are left out; a cell with fewer than two left is unknown.

    A forecast of percentiles, or of probabilities at thresholds, is used as it is where it answers
    the question, and is interpolated elsewhere.

    Parameters
    ----------
    min_spread : str or float, optional
        A floor for the spread, for dry days and equal members: text with units, or a number in
        the truth's units. The default is 0.1 m/s for a speed; 0.1 K, 1 mm, 1 mm/day or 0.1 hPa,
        whichever the truth converts to; and otherwise 0.001.
    """

    kind = "ensemble"

    def __init__(self, *, min_spread: str | float | None = None) -> None:
        self._min_spread = None if min_spread is None else str(min_spread)
        if self._min_spread and not 0 < parse_quantity(self._min_spread)[0] < np.inf:
            raise ClcpError(f"min_spread={min_spread!r} is not positive. Give one that is.")

    def distribution(self, cases: Cases) -> Members | Stated:
        if cases.domain.axis is not None:
            return Stated(cases, cases.domain.axis, self._floor(cases.domain))
        return Members(cases, self._floor(cases.domain))

    def _floor(self, domain: Domain) -> float:
        units = domain.units
        if self._min_spread is not None:
            value, own_units = parse_quantity(self._min_spread)
            return convert_number(value, own_units, units, what="min_spread", difference=True)
        defaults = _LEAST_SPREAD_OF_SPEED if is_speed(domain) else _LEAST_SPREAD
        for own_units, value in defaults.items():
            if convertible(units, own_units):
                return convert_number(value, own_units, units, what="min_spread", difference=True)
        return _LEAST_SPREAD_OTHERWISE

    def to_state(self) -> State:
        return State({"min_spread": self._min_spread})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(min_spread=state.settings["min_spread"])

    def __repr__(self) -> str:
        given = f"min_spread={self._min_spread!r}" if self._min_spread else ""
        return f"Ensemble({given}){self.remarks}"
