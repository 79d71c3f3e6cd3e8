"""A fitted EMOS model: lazy prediction, and its saved form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from clcp_xr.distributions.normal import Censored, Normal, Speed
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.execution.threads import by_pieces
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.space import grids
from clcp_xr.models import seasons
from clcp_xr.models.base import Model, Training
from clcp_xr.models.emos import equation, inputs
from clcp_xr.models.emos.equation import Coefficients
from clcp_xr.models.emos.shrinkage import over_leads
from clcp_xr.prepare.cases import Cases

_OWN_DIMS = {name: ["_input"] for name in ("usual", "least", "most")}
_OWN_DIMS |= {"location": ["_term"], "log_scale": ["_term"]}
# As a share of the typical error, on the model's scale, for a law that is censored at zero.
_LEAST_SPREAD = 0.3


@dataclass(eq=False, repr=False)
class Emos(Model):
    """Ensemble model output statistics, as ``ds.clcp.fit(model="emos")`` gives them."""

    kind = "emos"

    _coefficients: Coefficients
    predictors: Sequence[str]
    member_names: Sequence[str]
    harmonics: int
    nonnegative: bool
    reads: inputs.Reads = "cell"
    speed: bool = False
    shares_leads: bool = False

    def __post_init__(self) -> None:
        self.inputs = ("forecast", *self.predictors)

    def sharing_leads(self, cases: Cases) -> Emos:
        """The same, with each lead drawing on those near it. `cases` are what it was fitted on."""
        seconds, days = cases.domain.lead_seconds, np.arange(len(self._coefficients.usual))
        if seconds is not None and seconds.ndim:
            days = seconds.values / 86_400
        samples = cases.ds.sizes[cases.layout.sample]
        shared = Coefficients(*(over_leads(each, days, samples) for each in self._coefficients))
        return replace(self, _coefficients=shared, shares_leads=True)

    def distribution(self, cases: Cases) -> Normal:
        summaries = inputs.summaries(
            cases, self.predictors, self.member_names, self.reads, self.nonnegative
        )
        coefficients = self._coefficients_on(cases)
        arrays = {
            **{f"summary {index}": array for index, array in enumerate(summaries)},
            **coefficients,
            "years": seasons.required_years(cases) if self.harmonics else xr.DataArray(0.0),
        }
        arrays = blocks.gathered_together(arrays, cases.layout.sample, [])
        kernel = partial(
            _location_and_scale, self.harmonics, self.nonnegative, len(self.predictors)
        )
        if all(array.chunks is None for array in arrays.values()):
            kernel = partial(
                by_pieces, kernel, own_axes=[len(_OWN_DIMS.get(n, [])) for n in arrays]
            )
        location, scale = xr.apply_ufunc(
            kernel,
            *arrays.values(),
            input_core_dims=[_OWN_DIMS.get(name, []) for name in arrays],
            output_core_dims=[(), ()],
            output_dtypes=[np.float64] * 2,
            dask="parallelized",
            keep_attrs="drop_conflicts",
        )
        if not (self.nonnegative or self.speed):
            return Normal(cases, location, scale)
        law = Speed if self.speed else Censored
        least_spread = (_LEAST_SPREAD * coefficients["typical_error"]) ** law.power
        return law(cases, location, scale, least_spread)

    def _coefficients_on(self, cases: Cases) -> dict[str, xr.DataArray]:
        """The coefficients of the leads that `cases` have, with their dimensions."""
        domain = cast(Training, self.training).domain
        lead, field = domain.layout.lead, domain.layout.field
        arrays = {}
        for name, values in self._coefficients._asdict().items():
            dims = ["_lead"]
            if name in _OWN_DIMS:
                dims += [*field, *_OWN_DIMS[name]]
                values = values.reshape(len(values), *(domain.sizes[dim] for dim in field), -1)
            arrays[name] = xr.DataArray(values, dims=dims)
        if lead is None:
            return {name: array.isel(_lead=0) for name, array in arrays.items()}
        found = grids.positions(domain.coords[lead].values, cases.domain.coords[lead].values)
        if (found < 0).any():
            raise ClcpError("EMOS was not fitted for all of these leads. Fit it on them too.")
        return {name: array.isel(_lead=xr.Variable(lead, found)) for name, array in arrays.items()}

    def to_state(self) -> State:
        settings: tuple[str, ...] = ("predictors", "member_names", "harmonics", "nonnegative")
        settings += ("reads", "speed", "shares_leads")
        return State({name: getattr(self, name) for name in settings}, self._coefficients._asdict())

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        endless = np.full_like(state.arrays["usual"], np.inf)  # for files that hold no ranges
        return cls(
            Coefficients(**{"least": -endless, "most": endless, **state.arrays}), **state.settings
        )

    def __repr__(self) -> str:
        leads, cells = self._coefficients.usual.shape[:2]
        facts = [
            ("square root" if self.nonnegative else "normal")
            + " censored at zero" * (self.nonnegative or self.speed),
            f"{cells} cells" if cells > 1 else "one point",
            *[f"{leads} leads" + " that share" * self.shares_leads] * (leads > 1),
            *["with neighbourhood"] * (self.reads == "neighbourhood"),
            "seasonal" if self.harmonics else "no season",
            *["members weighted"] * (bool(self.member_names) and not self.nonnegative),
            *[f"predictors {list(self.predictors)}"] * bool(self.predictors),
        ]
        name = "Climatology" if self.reads == "nothing" else "EMOS"
        return f"{name} ({', '.join(facts)}){self.remarks}"


def _location_and_scale(
    harmonics: int, nonnegative: bool, predictors: int, *arrays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first = -1 - len(Coefficients._fields)
    fitted, waves = Coefficients(*arrays[first:-1]), seasons.waves(arrays[-1], harmonics)
    return equation.location_and_scale(arrays[:first], waves, fitted, nonnegative, predictors)
