"""`ds.clcp.verify`: what was promised against what happened."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.calibration import promise
from clcp_xr.calibration.critical_values import CRITICAL, USABLE
from clcp_xr.calibration.problem import shared_samples
from clcp_xr.calibration.record import Record, sample_labels
from clcp_xr.calibration.scope import Labelling, label_values, source_of
from clcp_xr.calibration.updates import Delay
from clcp_xr.core import time_series
from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import axes
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.tasks.wording import words
from clcp_xr.verification import drift, per_sample

COVERAGE = 0.95


def verify(
    record: Record,
    cases: Cases,
    *,
    by: str | xr.DataArray | None,
    online: bool,
    delay: Delay,
    progress: bool | None,
) -> xr.Dataset:
    if delay is not None and not online:
        raise ClcpError("delay= belongs to a day-by-day replay. Add online=True, or leave it out.")
    groups = record.problem.scope.groups
    if not isinstance(by, str | xr.DataArray | None):
        raise ClcpError(f"by={by!r} is not one label of the samples. Give one, as in 'time.month'.")
    by = source_of(by) if by is not None else groups.source if groups else None
    if by is not None and not set(label_values(cases, by).dims) <= set(cases.layout.outer):
        raise ClcpError(
            f"by={by!r} labels cells, and here it must label samples. For a loss by region or "
            "station, pass by= to calibrate."
        )
    _warn_if_flattered(record, cases, online)
    if online:
        measured = per_sample.replay(record, cases, delay, progress=progress)
    else:
        measured = per_sample.measure(record, cases, progress=progress)
    if not measured.scores.usable.any():
        raise ClcpError(
            "No sample has a cell with both a forecast and a truth, so there is nothing to "
            "verify. Check that the truth has arrived for these days."
        )
    samples, sample = measured.per_sample, cases.layout.sample
    scores, inner = measured.scores, isinstance(record.problem.task, InnerMask)
    in_order = samples.assign({CRITICAL: scores.critical, USABLE: scores.usable})
    in_order = in_order.sortby(sample) if sample in in_order.indexes else in_order
    report = samples.merge(summary_of(in_order, sample, inner), compat="override", join="exact")
    if by is not None:
        report = _with_breakdown(report, in_order, cases, by, inner)
    tested = drift.test(record, measured.scores)
    report = report.assign(tested.data_vars)
    report.attrs = promise.attributes(measured.record, cases) | tested.attrs
    report.attrs["title"] = f"Verification: calibrated {words(record.problem.task).title}"
    report = record.problem.scope.outlined(report, cases)
    return cases.as_given(record.rule.presented(report), keep=sample)


def summary_of(
    samples: xr.Dataset, sample: str, inner: bool, *, interval: bool = True
) -> xr.Dataset:
    has_loss = samples["loss"].notnull()
    share = "share of samples whose loss exceeded alpha"
    size, unusable = samples["size"], (samples[USABLE] == 0).broadcast_like(has_loss)
    values = {
        "exceedance": (samples["exceeded"].mean(sample), share),
        **(_ends(samples, sample) if interval else {}),
        "mean_loss": (samples["loss"].mean(sample), "mean loss"),
        "mean_size": (size.where(has_loss).mean(sample), "mean size, over samples with a loss"),
        "n": (_count(has_loss, sample), "number of samples with a loss"),
        "n_dropped": (_count(unusable, sample), "number of samples with no usable cell"),
    }
    if "hits" in samples:
        hits, false_alarms, misses = (
            samples[name].sum(sample) for name in ("hits", "false_alarms", "misses")
        )
        quiet, warned = samples["hits"] + samples["misses"] == 0, size > 0
        values |= {
            "quiet_size": (size.where(quiet).mean(sample), "share warned on quiet days"),
            "n_quiet": (_count(quiet, sample), "number of quiet days"),
            "n_warned": (warned.sum(sample).astype(np.int32), "number of days with a warning"),
            "hit_rate": (hits / (hits + misses), "share of event cells that were warned"),
            "false_alarm_ratio": (
                false_alarms / size.sum(sample),
                "share of warned cells without the event",
            ),
        }
        if inner:
            failed = samples["exceeded"].where(warned).mean(sample)
            values["warned_exceedance"] = (
                failed,
                "share of days with a mask whose loss exceeded alpha",
            )
    summary = xr.Dataset()
    for name, (array, text) in values.items():
        units = size.attrs if name == "mean_size" else {"units": "1"}
        summary[name] = xr.Variable(array.dims, array.values, {**units, "long_name": text})
    return summary


def _ends(samples: xr.Dataset, sample: str) -> dict[str, tuple[xr.DataArray, str]]:
    ends = xr.apply_ufunc(
        _interval,
        samples["exceeded"],
        samples[CRITICAL],
        input_core_dims=[[sample]] * 2,
        output_core_dims=[(), ()],
        vectorize=True,
    )
    return {
        f"exceedance_{name}": (end, f"{name} end of the {COVERAGE:.0%} interval of the exceedance")
        for name, end in zip(("lower", "upper"), ends, strict=True)
    }


def _count(which: xr.DataArray, sample: str) -> xr.DataArray:
    """Counts are the same for every α and δ, but for groups that are too small for some."""
    return which.sum(sample).max(["alpha", "delta"]).astype(np.int32)


def _interval(exceeded: np.ndarray, critical: np.ndarray) -> tuple[float, float]:
    counted = ~np.isnan(exceeded)
    return time_series.rate_interval(exceeded[counted] > 0, critical[counted], COVERAGE)


def _with_breakdown(
    report: xr.Dataset, samples: xr.Dataset, cases: Cases, by: str, inner: bool
) -> xr.Dataset:
    sample = cases.layout.sample
    values = label_values(cases, by).reset_coords(drop=True)
    if sample in values.indexes:
        values = values.sel({sample: samples[sample].values})
    labelling = Labelling.of(by, values)
    codes = xr.DataArray(labelling.codes(values))
    apart = breakdown(samples, sample, labelling, codes, inner)
    return report.drop_vars(labelling.dim, errors="ignore").assign(apart.data_vars)


def breakdown(
    samples: xr.Dataset,
    sample: str,
    labelling: Labelling,
    codes: xr.DataArray,
    inner: bool,
    *,
    interval: bool = True,
) -> xr.Dataset:
    parts = [
        summary_of(samples.where(codes == code), sample, inner, interval=interval)
        for code in range(len(labelling.labels))
    ]
    apart = xr.concat(parts, labelling.dim).drop_vars("n_dropped")
    apart = apart.rename({name: f"group_{name}" for name in apart.data_vars})
    return apart.assign_coords({labelling.dim: labelling.labels})


def _warn_if_flattered(record: Record, cases: Cases, online: bool) -> None:
    # Numbered samples from two different sets share numbers without sharing cases.
    if not axes.holds_dates(cases.ds[cases.layout.sample]):
        return
    # A replay judges each day by what was known before it, whatever was fed since.
    updates = None if online or record.online is None else sample_labels(record.online.scores)
    for used, shared in (
        ("train the model", record.problem.trained_on(cases)),
        ("calibrate", shared_samples(cases, record.samples)),
        ("update the calibration", shared_samples(cases, updates)),
    ):
        if shared.size:
            warn(
                f"{shared.size} of these days were used to {used}, which flatters the result. "
                "Verify on other days."
            )
            return
