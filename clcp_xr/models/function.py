"""A function of the user's, as a model."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.execution.arguments import checks_types
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.saved_state import State
from clcp_xr.models import field_blocks
from clcp_xr.models.code_checksum import fingerprint
from clcp_xr.models.field_blocks import Kernel
from clcp_xr.models.user_code import UsersModel, torch_at_full_precision
from clcp_xr.prepare.cases import Cases

_PYTHON = "{}.{}".format(*sys.version_info)


class Function(UsersModel):
    """Use a function as the model.

    It is called as ``function(forecast, **predictors)`` on DataArrays in memory that hold some
    samples, with whole fields and all members. The forecast is in the truth's units, with its
    dimensions in the order sample, lead, member, field. For a `Mask` the function returns the
    probability; for a `Band`, ``(lower, median, upper)``, or a dict or Dataset with those names.
    Each is a DataArray, or an array with the forecast's axes less the members. Cells without a
    forecast come out as unknown, whatever it returns there.

    It must treat each sample by itself, and must not have been tuned on the calibration days.
    A saved file holds no code: pass it again, as in ``clcp.load(path, model=function)``.

    Parameters
    ----------
    function : callable
    predictors : sequence of str
        Further variables of the Dataset, passed as keywords.
    outputs : sequence of str, optional
        The names of what it returns, for a task of your own.

    Examples
    --------
    >>> def two_kelvin(forecast):
    ...     mean = forecast.mean("number")
    ...     return mean - 2, mean, mean + 2
    >>> Function(two_kelvin)
    Function(two_kelvin)
    """

    kind = "function"

    @checks_types
    def __init__(
        self,
        function: Callable[..., Any],
        *,
        predictors: Sequence[str] = (),
        outputs: Sequence[str] | None = None,
    ) -> None:
        if not callable(function):
            raise ClcpError(f"Function got a {type(function).__name__}. Give something to call.")
        name = getattr(function, "__name__", type(function).__name__)
        super().__init__(name, predictors, outputs)
        self._function = function

    def _kernel(self, cases: Cases, names: Sequence[str]) -> tuple[Kernel, dict[str, Any]]:
        inputs = field_blocks.model_inputs(cases, self._predictors)
        positions = {
            f"position {axis}": xr.DataArray(np.arange(cases.ds.sizes[dim]), dims=dim)
            for axis, dim in enumerate(cases.layout.outer)
        }
        # Lazy coordinates travel in blocks like the data, so that nothing is computed here.
        lazy = {name: c for name, c in cases.ds.coords.items() if c.chunks is not None}
        labels = {f"label {i}": xr.DataArray(c.variable) for i, c in enumerate(lazy.values())}
        call = _Call(
            self._function,
            names,
            self._predictors,
            cases.layout,
            xr.Dataset(coords=cases.ds.coords).drop_vars(lazy),
            dict(zip(lazy, labels, strict=True)),
            {key: (array.dims, array.attrs) for key, array in (inputs | labels).items()},
        )
        return call, field_blocks.arranged(cases, inputs | labels | positions)

    def to_state(self) -> State:
        return State(
            {
                "name": self._name,
                "sha256": fingerprint(self._function),
                "python": _PYTHON,
                "predictors": list(self._predictors),
                "outputs": self._outputs and list(self._outputs),
            }
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        saved = state.settings
        function = supplied._function if isinstance(supplied, Function) else supplied
        if not callable(function):
            raise ClcpError(
                f"This file was made with your own function, {saved['name']}, and holds no code. "
                "Pass the function in again, as in clcp.load(path, model=function)."
            )
        if fingerprint(function) != saved["sha256"]:
            if saved["python"] == _PYTHON:
                raise ClcpError(
                    f"This function is not the {saved['name']} that was saved, so the guarantee "
                    "is not about it. Pass the same function, unchanged, or calibrate again."
                )
            warn(
                f"{saved['name']} was saved under Python {saved['python']}, so it cannot be told "
                "whether this function is the same. Make sure that it is, and save again."
            )
        return cls(function, predictors=saved["predictors"], outputs=saved["outputs"])


@dataclass(frozen=True, eq=False)
class _Call:
    """Puts the labels back on a block, calls the function, and takes them off its result."""

    function: Callable[..., Any]
    outputs: Sequence[str]
    predictors: tuple[str, ...]
    layout: Layout
    labels: xr.Dataset
    lazy_labels: Mapping[Any, str]
    described: Mapping[str, tuple[tuple[Any, ...], Mapping[Any, Any]]]

    def __call__(self, block: field_blocks.Arrays) -> np.ndarray:
        layout = self.layout
        where = {dim: block[f"position {i}"].ravel() for i, dim in enumerate(layout.outer)}
        labels = self.labels.isel(where, missing_dims="ignore")
        labels = labels.assign_coords(
            {name: self._labelled(block, key, labels) for name, key in self.lazy_labels.items()}
        )
        keys = ["forecast", *map(field_blocks.predictor_key, range(len(self.predictors)))]
        forecast, *others = (self._labelled(block, key, labels) for key in keys)
        with torch_at_full_precision():
            returned = self.function(forecast, **dict(zip(self.predictors, others, strict=True)))
        cells = forecast.isel({layout.member: 0}, drop=True) if layout.member else forecast
        parts = [self._bare(part, cells) for part in self._parts(returned)]
        stacked = np.stack(parts, axis=len(layout.outer))
        return stacked[:, None] if layout.lead is None else stacked

    def _labelled(self, block: field_blocks.Arrays, key: str, labels: xr.Dataset) -> xr.DataArray:
        dims, attrs = self.described[key]
        axes = (self.layout.sample, self.layout.lead, self.layout.member, *self.layout.field)
        # A copy, since the function may write to its input.
        values = np.array(block[key][tuple(slice(None) if dim in dims else 0 for dim in axes)])
        coords = {name: c.variable for name, c in labels.coords.items() if set(c.dims) <= set(dims)}
        return xr.DataArray(values, coords, [dim for dim in axes if dim in dims], attrs=attrs)

    def _parts(self, returned: Any) -> list[Any]:
        if isinstance(returned, Mapping):
            parts = [returned[name] for name in self.outputs if name in returned]
        else:
            parts = list(returned) if isinstance(returned, tuple | list) else [returned]
        if len(parts) == len(self.outputs):
            return parts
        raise ClcpError(
            f"The function returned a {type(returned).__name__} that does not hold "
            f"{list(self.outputs)}. Return them in that order as a tuple, or by name in a dict."
        )

    def _bare(self, part: Any, cells: xr.DataArray) -> np.ndarray:
        if not isinstance(part, xr.DataArray) and np.shape(part) == cells.shape:
            part = xr.DataArray(np.asarray(part), dims=cells.dims)
        if not isinstance(part, xr.DataArray) or dict(part.sizes) != dict(cells.sizes):
            found = dict(part.sizes) if isinstance(part, xr.DataArray) else np.shape(part)
            raise ClcpError(
                f"The function returned {found} where {dict(cells.sizes)} was needed. Return one "
                "number for each sample and cell, with the members reduced."
            )
        try:
            xr.align(part, cells, join="exact", copy=False)
        except ValueError as error:
            raise ClcpError(
                "The function returned other labels than it was given, or in another order. "
                "Keep the forecast's."
            ) from error
        return part.transpose(*self.layout.outer, *self.layout.field).to_numpy().astype(np.float64)
