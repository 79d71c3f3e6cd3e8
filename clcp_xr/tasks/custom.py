"""The user's own nested sets and loss."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from clcp_xr.core import bisection
from clcp_xr.distributions.base import Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.execution.arguments import checks_types
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.base import Batch, Task, known
from clcp_xr.tasks.scales import Scale

Arrays = dict[str, np.ndarray]

_PREDICTION = "prediction:"


class Custom(Task):
    """Your own nested sets and loss, as two NumPy functions of one sample.

    Each sample's critical value is found by bisection. A loss that is seen to rise with λ, or to
    pass `bound`, is refused.

    Parameters
    ----------
    sets : callable
        ``sets(prediction, lam)`` gives a dict of arrays with the shape of the field. They must
        grow with λ. `prediction` is a dict of one sample's arrays: ``"forecast"`` (members last)
        when there is no model; ``"lower"``, ``"median"`` and ``"upper"`` from EMOS or a network;
        and your own names from `Given`, `Function` or `Torch`.
    loss : callable
        ``loss(sets, truth)`` gives one number, or NaN for a sample that has none. Both arguments
        may hold NaN for missing cells.
    lambda_range : (float, float)
        The least and the greatest λ.
    bound : float
        B, which no loss exceeds.
    size : callable, optional
        ``size(sets)`` gives one number, for `verify` to report.
    name : str
        Names the task in outputs, and must match when a saved calibration is loaded.
    monotone : bool
        False for a loss that may rise with λ, as a share of false alarms does. High λ must be the
        safe end. `calibrate` then needs a `grid`, fixed beforehand, and issues only its values.

    Examples
    --------
    >>> task = Custom(
    ...     sets=lambda p, lam: {"ceiling": p["forecast"].mean(-1) + lam},
    ...     loss=lambda sets, truth: np.clip(truth - sets["ceiling"], 0, 5).mean(),
    ...     lambda_range=(0, 20),
    ...     bound=5,
    ...     name="mean overshoot",
    ... )
    >>> task
    Custom(name='mean overshoot')
    """

    kind = "custom"
    takes_weights = False

    @checks_types
    def __init__(
        self,
        *,
        sets: Callable[[Arrays, float], Mapping[str, Any]],
        loss: Callable[[Arrays, np.ndarray], float],
        lambda_range: tuple[float, float] = (0.0, 1.0),
        bound: float = 1.0,
        size: Callable[[Arrays], float] | None = None,
        name: str = "custom",
        monotone: bool = True,
    ) -> None:
        if not (callable(sets) and callable(loss) and (size is None or callable(size))):
            raise ClcpError("sets=, loss= and size= must be functions. See help(clcp.Custom).")
        if (
            np.shape(lambda_range) != (2,)
            or not -np.inf < lambda_range[0] < lambda_range[1] < np.inf
        ):
            raise ClcpError(
                f"lambda_range={lambda_range!r} is not a finite range. Give (least, greatest)."
            )
        if not np.isfinite(bound):
            raise ClcpError(f"bound={bound!r} is not finite. Clip the loss, and give its top.")
        self._sets, self._loss, self._size, self._name = sets, loss, size, str(name)
        self._range, self.loss_bound = (
            (float(lambda_range[0]), float(lambda_range[1])),
            float(bound),
        )
        self.monotone, self.needs_grid = bool(monotone), not monotone
        self.scale, self.alpha_range = Scale(*self._range), (-np.inf, self.loss_bound)

    def ask(self, distribution: Distribution) -> Forecast:
        return {_PREDICTION + name: array for name, array in distribution.variables().items()}

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        return {"truth": cases.truth}

    def _sets_at(self, prediction: Arrays, lam: float) -> Arrays:
        # NumPy rounds a plain float to float32 data's precision, and a float64 scalar not.
        sets = self._sets(prediction, float(lam))
        if not isinstance(sets, Mapping):
            raise ClcpError(
                f"sets= returned a {type(sets).__name__}. Return a dict of arrays, such as "
                "{'warning': p >= 1 - lam}."
            )
        return {name: np.asarray(values) for name, values in sets.items()}

    def _loss_at(self, sample: tuple[Arrays, np.ndarray], lam: float) -> float:
        loss = np.asarray(self._loss(self._sets_at(sample[0], lam), sample[1]), float)
        if loss.size != 1:
            raise ClcpError(f"loss= returned shape {loss.shape}. Return one number for the sample.")
        if loss.item() > self.loss_bound + bisection.ROUNDING * abs(self.loss_bound):
            raise ClcpError(
                f"The loss is {loss.item():g} at λ = {lam:g}, above its bound B = "
                f"{self.loss_bound:g}. Raise bound=, or clip the loss."
            )
        return loss.item()

    def _samples(self, batch: Batch) -> list[tuple[Arrays, np.ndarray] | None]:
        """Each row's prediction and truth; None where no cell has both."""

        def field(name: str, row: int) -> np.ndarray:
            return batch[name][row].reshape((*batch.field_shape, *batch[name].shape[2:]))

        names = [name for name in batch.arrays if name != "truth"]
        return [
            ({n.removeprefix(_PREDICTION): field(n, row) for n in names}, field("truth", row))
            if usable.any()
            else None
            for row, usable in enumerate(batch.usable)
        ]

    def critical(self, batch: Batch, alphas: Sequence[float]) -> np.ndarray:
        return np.array(
            [
                bisection.critical_values(partial(self._loss_at, sample), self._range, alphas)
                if sample
                else [np.nan] * len(alphas)
                for sample in self._samples(batch)
            ]
        )

    def loss(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        pairs = zip(self._samples(batch), levels, strict=True)
        return np.array([self._loss_at(s, lam) if s and lam == lam else np.nan for s, lam in pairs])

    def measure(self, batch: Batch, levels: np.ndarray) -> dict[str, np.ndarray]:
        sizes = [
            self._size(self._sets_at(sample[0], lam))
            if self._size and sample and lam == lam
            else np.nan
            for sample, lam in zip(self._samples(batch), levels, strict=True)
        ]
        return {"size": np.array(sizes, float)}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        layout = cases.layout
        if set(level.dims) & set(layout.field):
            raise ClcpError(
                "A Custom task issues whole fields, so it takes one λ for each. Calibrate each "
                "region or station as a Dataset of its own."
            )
        shape = tuple(cases.ds.sizes[dim] for dim in layout.field)
        arrays = {name.removeprefix(_PREDICTION): array for name, array in forecast.items()}
        own = {
            name: [dim for dim in array.dims if dim not in (*layout.outer, *layout.field)]
            for name, array in arrays.items()
        }
        whole = [*layout.field, *(str(dim) for dims in own.values() for dim in dims)]
        arrays = {name: array.broadcast_like(cases.cells) for name, array in arrays.items()}
        *fields, level = blocks.gathered_together(
            {**arrays, "": level}, layout.sample, whole
        ).values()
        blank = {
            name: np.full((*shape, *(array.sizes[dim] for dim in own[name])), 0.5).astype(
                array.dtype
            )
            for name, array in arrays.items()
        }
        # The names of the outputs must be known before anything is read.
        with np.errstate(all="ignore"):
            names = list(self._sets_at(blank, self._range[1]))
        issued = xr.apply_ufunc(
            partial(self._issue_one, list(arrays), names, shape),
            *fields,
            level,
            input_core_dims=[*([*layout.field, *own[name]] for name in arrays), []],
            output_core_dims=[layout.field] * len(names),
            output_dtypes=[np.float64] * len(names),
            vectorize=True,
            dask="parallelized",
            keep_attrs=False,
        )
        return dict(zip(names, issued if len(names) > 1 else [issued], strict=True))

    def _issue_one(
        self, inputs: list[str], outputs: list[str], shape: tuple[int, ...], *arrays: Any
    ) -> Any:
        *fields, lam = map(np.asarray, arrays)
        usable = known(fields, len(shape)) & ~np.isnan(lam)
        prediction = dict(zip(inputs, fields, strict=True))
        sets = self._sets_at(prediction, lam.item()) if usable.any() else dict.fromkeys(outputs, 0)
        if any(np.shape(sets[name]) not in (shape, ()) for name in outputs):
            raise ClcpError(
                f"sets= must return arrays with the field's shape, {shape}. Reduce them."
            )
        results = tuple(np.where(usable, sets[name], np.nan) for name in outputs)
        return results if len(results) > 1 else results[0]

    def to_state(self) -> State:
        return State(
            {
                "name": self._name,
                "lambda_range": list(self._range),
                "bound": self.loss_bound,
                "monotone": self.monotone,
            }
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        saved = {"monotone": True} | {
            key: value for key, value in state.settings.items() if key != "kind"
        }
        if not isinstance(supplied, cls) or supplied.to_state().settings != saved:
            raise ClcpError(
                f"This calibration was made with a Custom task ({saved}), and files hold no code. "
                "Pass that same task: clcp.load(path, task=task)."
            )
        return supplied

    def __repr__(self) -> str:
        return f"Custom(name={self._name!r})"
