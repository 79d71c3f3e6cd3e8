"""The `Calibration` that users hold, and `load`."""

from __future__ import annotations

import os
import textwrap
from html import escape
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from clcp_xr.calibration import cost, promise, updates
from clcp_xr.calibration.lambda_choice import counted
from clcp_xr.calibration.record import Record
from clcp_xr.calibration.updates import Delay
from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError
from clcp_xr.execution.arguments import checks_types
from clcp_xr.io import saved_files
from clcp_xr.models.base import Model
from clcp_xr.models.registry import model_from_state
from clcp_xr.prepare.cases import Naming
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.wording import words


class Calibration:
    """A task and a model, with the λ that keeps a promise. Immutable.

    Made by `ds.clcp.calibrate`, `Calibration.update` and `clcp.load`.
    """

    __slots__ = ("_record",)
    _record: Record

    def __init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Calibration is immutable. Calibrate again, or use `update`.")

    def __reduce__(self) -> tuple[type[Calibration], tuple[Record]]:
        return Calibration, (self._record,)

    @property
    def task(self) -> Task:
        return self._record.problem.task

    @property
    def model(self) -> Model:
        return self._record.problem.model

    @property
    def alpha(self) -> Any:
        """The largest acceptable loss, as it was given: a number, a tuple, or a dict by level."""
        return self._as_given("alpha", self._record.rule.alphas)

    @property
    def delta(self) -> Any:
        """The share of forecasts that may exceed α, likewise; None under risk control."""
        return self._as_given("delta", self._record.rule.deltas)

    def _as_given(self, name: str, values: tuple[float, ...]) -> Any:
        if name in self._record.rule.by_severity:
            return dict(zip(self.task.severities, values, strict=True))
        return values if name in self._record.rule.listed else next(iter(values), None)

    @property
    def lam(self) -> xr.DataArray:
        """λ, for each group, lead, and listed α and δ."""
        record = self._record
        return record.presented(record.lambdas(record.current_level)).copy(deep=True)

    @property
    def n(self) -> xr.DataArray:
        """How many calibration samples had a loss, for each group and lead."""
        return self._summary()["n"].reset_coords(drop=True)

    @property
    def n_dropped(self) -> xr.DataArray:
        """How many samples had no cell with both a truth and a forecast."""
        return self._summary()["n_dropped"].reset_coords(drop=True)

    @property
    def probability_threshold(self) -> xr.DataArray | None:
        """For masks and labels, the least probability in the set, with no digit lost."""
        return self._summary().get("probability_threshold")

    @property
    def cost(self) -> xr.Dataset | None:
        """For masks, what the promise cost on the calibration days.

        On how many of `n_days` it warned (`n_warned`), its `false_alarm_ratio`, and the share of
        cells warned on days without the event (`quiet_size`). On large fields the last two are
        estimates; `verify` counts every cell.
        """
        found = self._record.cost
        return None if found is None else self._record.presented(found).copy(deep=True)

    @property
    def critical(self) -> xr.DataArray:
        """For each calibration sample, the least λ at which its loss is at most α."""
        levels = self._record.scores.critical.copy()
        lambdas = np.maximum(self.task.scale.lambdas_of(levels.values), self.task.scale.lowest)
        return self._record.rule.presented(levels.copy(data=lambdas).rename("critical"))

    @property
    def promise(self) -> str:
        """What is guaranteed, and on what condition, in words."""
        return promise.in_words(self._record)

    @checks_types
    def update(
        self,
        ds: xr.Dataset,
        *,
        delay: Delay = None,
        forecast: str | None = None,
        truth: str | None = None,
        progress: bool | None = None,
    ) -> Calibration:
        """A new calibration that has also learnt from the newly verified days in `ds`.

        λ rises after each day whose loss exceeded α, and falls a little after every other, so
        that in the long run a share δ of days exceed α under any drift. That promise replaces
        the first one. Days may come one at a time, in batches or out of order, with the same
        result; a day that was seen before changes nothing.

        Parameters
        ----------
        ds : xarray.Dataset
            Forecasts and their truth. A day whose truth is all missing may be fed again later.
        delay : str, float or timedelta, optional
            How long after a forecast's valid time its truth reaches you: days, or text such as
            ``"5D"``. Each day is judged against the λ in force when it was issued. The default
            is the delay of earlier updates, or none.
        forecast, truth : str, optional
            The variables, if not named as when calibrating.
        progress : bool, optional
            By default, shown once the work has taken two seconds.
        """
        cases = self._record.cases(ds, Naming(forecast, truth), with_truth=True)
        return Calibration(updates.update(self._record, cases, delay, progress=progress))

    @checks_types
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write one self-describing NetCDF file, with the task and model, for `clcp.load`.

        The file appears whole or not at all, and holds no pickle.
        """
        state, summary = self._record.to_state(), self._summary()
        summary.attrs = promise.attributes(self._record)
        title = repr(self.task)
        saved_files.write(
            path, "calibration", state, title=title, summary=summary, overwrite=overwrite
        )

    def _summary(self) -> xr.Dataset:
        record = self._record
        dropped = counted(record.problem, record.scores, ~record.scores.usable).astype(np.int32)
        dropped.attrs = {"long_name": "number of samples with no usable cell", "units": "1"}
        values = record.described(record.current_level, record.n) | {"n_dropped": dropped}
        values |= {} if record.cost is None else {str(n): a for n, a in record.cost.items()}
        return record.presented(xr.Dataset(values)).copy(deep=True)

    def _facts(self) -> dict[str, str]:
        summary, attrs = self._summary(), promise.attributes(self._record)
        facts = {"task": attrs["task"], "model": attrs["model"], "alpha": str(self.alpha)}
        facts |= {"delta": str(self.delta)} if self.delta is not None else {}
        facts |= {"lam": _span(summary["lam"])}
        facts["n"] = f"{_span(summary['n'])} {words(self.task).counted_samples}"
        if summary["n_dropped"].any():
            facts["dropped"] = f"{_span(summary['n_dropped'])} with no usable cell"
        if (found := self._record.cost) is not None:
            for name in self.task.severities or [None]:
                own = found if name is None else found.sel({SEVERITY: name})
                facts["cost" if name is None else f"cost of {name}"] = cost.in_words(own)
        if "calibration_start" in attrs:
            facts["period"] = f"{attrs['calibration_start']} to {attrs['calibration_end']}"
        if "updated_through" in attrs:
            facts["updated"] = f"through {attrs['updated_through']}"
        return facts

    def __repr__(self) -> str:
        width = max(map(len, named := self._facts())) + 1
        facts = [f"  {name:<{max(width, 8)}}{value}" for name, value in named.items()]
        return "\n".join(["<clcp Calibration>", *textwrap.wrap(self.promise, 100), *facts])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td style='text-align:left'>{escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return f"<div><b>Calibration</b><p>{escape(self.promise)}</p><table>{rows}</table></div>"


def record_of(calibration: Calibration) -> Record:
    if not isinstance(calibration, Calibration):
        raise ClcpError(
            f"A Calibration is needed, and this is a {type(calibration).__name__}. Make one with "
            "ds.clcp.calibrate, or read one with clcp.load(path)."
        )
    return calibration._record


@checks_types
def load(path: str | os.PathLike[str], *, model: Any = None, task: Task | None = None) -> Any:
    """Read a saved calibration or model. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
        A file written by `Calibration.save`, or by a model's `save`. It may be a URL.
    model : optional
        Your own torch module, classifier or function, if the file was made with one.
    task : Custom, optional
        Your own task, if the file was made with one.

    Returns
    -------
    Calibration or model
        Whichever the file holds.
    """
    content, state = saved_files.read(path)
    try:
        if content == "model":
            return model_from_state(state, model)
        return Calibration(Record.from_state(state, task=task, model=model))
    except (KeyError, TypeError, IndexError) as error:
        raise saved_files.damaged(path, f"{type(error).__name__}: {error}") from error


def _span(values: xr.DataArray) -> str:
    if values.min() == values.max():
        return f"{float(values.min()):.6g}"
    dims = ", ".join(map(str, values.dims))
    return f"{float(values.min()):.6g} to {float(values.max()):.6g} (by {dims})"
