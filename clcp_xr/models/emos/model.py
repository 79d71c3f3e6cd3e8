"""A fitted EMOS model: lazy prediction, and its saved form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata import grids
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import FittedModel, Training
from clcp_xr.models.emos import equation, inputs
from clcp_xr.models.emos.equation import Coefficients
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.mask import Mask

_OWN_DIMS = {"usual": ["_input"], "location": ["_term"], "log_scale": ["_term"]}


class Emos(FittedModel):
    """Ensemble model output statistics, as ``ds.clcp.fit(task, "emos")`` gives them.

    What is fitted is the truth's whole distribution, so one model serves any `Mask` or `Band`.
    """

    kind = "emos"

    def __init__(
        self,
        training: Training,
        coefficients: Coefficients,
        *,
        predictors: tuple[str, ...],
        member_names: tuple[str, ...],
        harmonics: int,
        nonnegative: bool,
    ) -> None:
        self.training = training
        self._coefficients = coefficients
        self._predictors = predictors
        self._member_names = member_names
        self._harmonics = harmonics
        self._nonnegative = nonnegative

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("forecast", *self._predictors)

    def check_task(self, task: Task) -> None:
        require_mask_or_band(task)

    def predict(self, cases: Cases, task: Task) -> xr.Dataset:
        self.check_task(task)
        summaries = inputs.summaries(cases, self._predictors, self._member_names)
        arrays = {
            **{f"summary {index}": array for index, array in enumerate(summaries)},
            **self._coefficients_on(cases),
            "years": self._years(cases),
        }
        if isinstance(task, Mask):
            arrays["threshold"] = task.threshold(cases)
        arrays = blocks.gathered_together(arrays, cases.layout.sample, [])
        names = task.predictions or ()
        side = task.side if isinstance(task, Mask) else None
        dtype = np.result_type(np.float64 if side else cases.forecast.dtype, np.float32)
        results = xr.apply_ufunc(
            _Kernel(tuple(arrays), self._harmonics, self._nonnegative, side, dtype),
            *arrays.values(),
            input_core_dims=[_OWN_DIMS.get(name, []) for name in arrays],
            output_core_dims=[()] * len(names),
            output_dtypes=[dtype] * len(names),
            dask="parallelized",
            keep_attrs="drop_conflicts",
        )
        predictions = xr.Dataset(
            dict(zip(names, [results] if side else results, strict=True)),
            attrs={"minimum": 0.0} if self._nonnegative else {},
        )
        for array in predictions.data_vars.values():
            array.attrs = {}
        return predictions

    def _coefficients_on(self, cases: Cases) -> dict[str, xr.DataArray]:
        """The coefficients of the leads that `cases` have, with their dimensions."""
        domain = self.training.domain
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

    def _years(self, cases: Cases) -> xr.DataArray:
        if not self._harmonics:
            return xr.DataArray(0.0)
        years = inputs.years(cases)
        if years is None:
            raise ClcpError(
                "This EMOS model varies with the season, and the forecast has no date. Give "
                f"{cases.layout.sample!r} dates as labels."
            )
        return xr.DataArray(years, dims=[cases.layout.sample])

    def to_state(self) -> State:
        return State(
            {
                "predictors": list(self._predictors),
                "member_names": list(self._member_names),
                "harmonics": self._harmonics,
                "nonnegative": self._nonnegative,
            },
            self._coefficients._asdict(),
            {"training": self.training.to_state()},
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        return cls(
            Training.from_state(state.parts["training"]),
            Coefficients(**state.arrays),
            predictors=tuple(state.settings["predictors"]),
            member_names=tuple(state.settings["member_names"]),
            harmonics=state.settings["harmonics"],
            nonnegative=state.settings["nonnegative"],
        )

    def __repr__(self) -> str:
        leads, cells = self._coefficients.usual.shape[:2]
        facts = [
            "square root censored at zero" if self._nonnegative else "normal",
            f"{cells} cells" if cells > 1 else "one point",
            *[f"{leads} leads"] * (leads > 1),
            "seasonal" if self._harmonics else "no season",
            *["members weighted"] * (bool(self._member_names) and not self._nonnegative),
            *[f"predictors {list(self._predictors)}"] * bool(self._predictors),
        ]
        return f"EMOS ({', '.join(facts)})"


def require_mask_or_band(task: Task) -> None:
    if not isinstance(task, Mask | Band):
        raise ClcpError(
            f"EMOS serves a Mask or a Band, not {task!r}. Use one of those, or another model."
        )


@dataclass(frozen=True)
class _Kernel:
    """One block's predictions: a probability if there is a `side`, else a band."""

    names: tuple[str, ...]
    harmonics: int
    nonnegative: bool
    side: str | None
    dtype: np.dtype

    def __call__(self, *values: np.ndarray) -> np.ndarray | tuple[np.ndarray, ...]:
        arrays = dict(zip(self.names, values, strict=True))
        fitted = Coefficients(*(arrays[name] for name in Coefficients._fields))
        location, scale = equation.distribution(
            [array for name, array in arrays.items() if name.startswith("summary")],
            equation.season_waves(arrays["years"], self.harmonics),
            fitted,
            self.nonnegative,
        )
        if self.side is not None:
            threshold = arrays["threshold"]
            return equation.probability(location, scale, threshold, self.side, self.nonnegative)
        quantiles = equation.band(location, scale, fitted.typical_error, self.nonnegative)
        return tuple(quantile.astype(self.dtype) for quantile in quantiles)
