"""`Calibration.update`: following drift from the critical values of newly verified days."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.calibration import lambda_choice
from clcp_xr.calibration.critical_values import CODE, CRITICAL, USABLE, Scores, score
from clcp_xr.calibration.problem import shared_samples
from clcp_xr.calibration.record import Online, Record, sample_labels
from clcp_xr.core import tracking
from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import axes
from clcp_xr.metadata.space import grids
from clcp_xr.prepare.cases import Cases

Delay = str | float | timedelta | np.timedelta64 | None


def update(record: Record, cases: Cases, delay: Delay, *, progress: bool | None) -> Record:
    lag, seconds = feedback_lag(record, cases, delay)
    problem = record.problem
    read = score(problem, cases, record.operands(cases), record.rule, progress=progress)
    return advanced(record, cases, read.scores, lag, seconds)[0]


def feedback_lag(record: Record, cases: Cases, delay: Delay) -> tuple[xr.DataArray, float]:
    """The user's delay plus each lead, and the delay alone. Refuses what cannot be tracked."""
    if record.rule.control == "mean":
        raise ClcpError(
            "Updates track how often the loss exceeds alpha, and control='mean' has no delta to "
            "aim for. Calibrate with delta=."
        )
    if cases.samples is None or record.samples is None or cases.samples.dtype.kind in "UST":
        raise ClcpError(
            f"Updating needs dates or numbers along {cases.layout.sample!r}, here and in the "
            "calibration, to know the order of the days and which were seen. Add them."
        )
    record.problem.refuse_training_samples(cases)
    dated = axes.holds_dates(cases.ds[cases.layout.sample])
    if (
        len(
            {
                type(labels[0]) if dated else labels.dtype.kind in "iuf"
                for labels in (cases.samples, record.samples)
            }
        )
        > 1
    ):
        raise ClcpError(
            "These samples and the calibration's are not labelled alike. Use dates of the same "
            "calendar for both, or numbers for both."
        )
    _warn_of_old_samples(cases, record.samples)
    earlier = record.online
    seconds = _read_delay(delay, dated) if delay is not None else earlier.delay if earlier else 0.0
    if earlier is not None and seconds != earlier.delay:
        unit = 86400 if dated else 1
        raise ClcpError(
            f"This calibration was updated with a delay of {earlier.delay / unit:g}, not "
            f"{seconds / unit:g}; its past would be judged anew. Leave delay= out, or start again "
            "from the calibration as it was first made."
        )
    if earlier is not None:
        return earlier.lag, seconds
    return seconds + (_lead_seconds(record) if dated else xr.DataArray(0.0)), seconds


def advanced(
    record: Record, cases: Cases, new: Scores, lag: xr.DataArray, delay: float
) -> tuple[Record, xr.Variable]:
    """The record after `new`, and the levels that the samples of `new` were issued with."""
    sample = str(record.scores.usable.dims[0])
    fresh = new.to_dataset().reset_coords(drop=True).rename({cases.layout.sample: sample})
    # A calibration day has been counted already.
    unseen = ~fresh[sample].isin(shared_samples(cases, record.samples))
    fresh[CRITICAL], fresh[USABLE] = fresh[CRITICAL].where(unseen), fresh[USABLE] & unseen
    table = _merged(record, fresh, sample)
    issued, level = _replayed(record, table, lag)

    rows = {sample: grids.exact_positions(table[sample].values, fresh[sample].values)}
    lead = record.problem.domain.layout.lead
    if lead in table.indexes:
        rows[str(lead)] = grids.exact_positions(table[lead].values, fresh[lead].values)
    issued = issued.isel(rows)
    verified = table.isel({sample: table[USABLE].values.reshape(table.sizes[sample], -1).any(1)})
    if verified.sizes[sample]:
        record = replace(record, online=Online(Scores.from_dataset(verified), lag, delay, level))
    return record, xr.Variable((cases.layout.sample, *issued.dims[1:]), issued.values)


def _merged(record: Record, fresh: xr.Dataset, sample: str) -> xr.Dataset:
    """All days so far, in time order. What was verified first stands."""
    blank = {CRITICAL: np.nan, USABLE: False, CODE: 0}
    lead = record.problem.domain.layout.lead
    if lead in record.level.indexes:
        fresh = fresh.reindex({lead: record.level[lead]}, fill_value=blank)
    if record.online is None:
        return fresh.sortby(sample)
    known, fresh = xr.align(
        record.online.scores.to_dataset(), fresh, join="outer", fill_value=blank
    )
    return known.where(known[USABLE], fresh).sortby(sample)


def _replayed(
    record: Record, table: xr.Dataset, lag: xr.DataArray
) -> tuple[xr.Variable, xr.DataArray]:
    task, level, scores = record.problem.task, record.level, Scores.from_dataset(table)
    streams = level.shape

    def by_stream(of: Scores) -> np.ndarray:
        """(samples, streams), with NaN outside each sample's own group."""
        codes = np.arange(streams[0]).reshape(-1, *[1] * (of.group.ndim - 1))
        inside = (of.group.values[:, None] == codes)[..., None]
        positions = np.where(inside, task.scale.to_line(of.critical.values)[:, None], np.nan)
        return np.broadcast_to(positions[..., None], (len(positions), *streams)).reshape(
            len(positions), -1
        )

    times = _times(sample_labels(scores))
    lags = lag.variable.set_dims(dict(level.sizes)).transpose(*level.dims).values.ravel()
    known = np.searchsorted(times, times[:, None] - lags, side="right")
    known = np.minimum(known, np.arange(len(times))[:, None])
    start = task.scale.to_line(level.values).ravel()
    deltas = (
        record.rule.along("delta").set_dims(dict(level.sizes)).transpose(*level.dims).values.ravel()
    )
    step = tracking.step_size(by_stream(record.scores), start)
    issued, last = tracking.replay(by_stream(scores), known, start, step, deltas)

    def as_levels(positions: np.ndarray) -> np.ndarray:
        levels = np.where(positions == start, level.values.ravel(), task.scale.from_line(positions))
        grid = record.rule.grid_levels(task, np.dtype(record.precision))
        if grid is not None:
            levels = np.minimum(levels, grid[-1]) if task.needs_grid else levels
            # Past the top of the grid, leaving it is the only way to keep the promise.
            levels = np.where(levels > grid[-1], levels, lambda_choice.on_grid(levels, grid))
        return levels.reshape(*positions.shape[:-1], *streams)

    own_group = scores.group.values[:, None, ..., None, None]
    issued = np.take_along_axis(as_levels(issued), own_group, axis=1)[:, 0]
    dims = (*scores.usable.dims, "alpha", "delta")
    return xr.Variable(dims, issued), level.copy(data=as_levels(last))


def _times(labels: np.ndarray | None) -> np.ndarray:
    """Seconds for dates, and the labels themselves for numbers."""
    values = np.asarray(labels)
    if values.dtype.kind in "iuf":
        return values.astype(float)
    return pd.to_timedelta(values - values[0]).total_seconds().to_numpy()


def _read_delay(delay: Delay, dated: bool) -> float:
    value = np.nan
    if isinstance(delay, Real) and not isinstance(delay, np.timedelta64):
        value = float(delay) * (86400 if dated else 1)
    # pandas would read bare digits as nanoseconds, and is giving up "d" for days.
    elif dated and not re.fullmatch(r"[\d.\s]*", str(delay)):
        spelled = re.sub(r"(?<=[\d ])d\b", "D", delay) if isinstance(delay, str) else delay
        with suppress(ValueError, TypeError):
            value = pd.Timedelta(spelled).total_seconds()
    if not 0 <= value < np.inf:
        raise ClcpError(
            f"delay={delay!r} is not a length of time. Give a number of days, or text such as "
            "'5D' or '36h'; for samples that are not dates, a number."
        )
    return value


def _lead_seconds(record: Record) -> xr.DataArray:
    """A truth cannot be known before the forecast's lead has passed."""
    domain = record.problem.domain
    if domain.lead_seconds is None and domain.layout.lead is not None:
        raise ClcpError(
            f"The leads {domain.layout.lead!r} have no units, so it is not known when their truth "
            "arrives. Make them timedeltas, or give them the units 'hours' or 'days', and "
            "calibrate again."
        )
    return xr.DataArray(0.0 if domain.lead_seconds is None else domain.lead_seconds)


def _warn_of_old_samples(cases: Cases, calibrated: np.ndarray) -> None:
    samples, repeated = cases.ds[cases.layout.sample].values, shared_samples(cases, calibrated)
    if repeated.size and samples.dtype.kind in "iuf":
        warn(
            f"{repeated.size} of these samples have the numbers of calibration samples, and are "
            "skipped as seen. If they are new, go on counting from where those ended."
        )
    elif samples.min() < calibrated.max() and repeated.size < (samples <= calibrated.max()).sum():
        warn(
            "Some of these days come before the calibration period ends, so tracking them looks "
            "ahead. Give only later days, or add these to the calibration."
        )
