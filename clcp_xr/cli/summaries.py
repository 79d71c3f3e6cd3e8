"""What the commands say of calibrations, models, datasets and verifications."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import dask
import xarray as xr

from clcp_xr.calibration import promise
from clcp_xr.calibration.calibration import Calibration, record_of
from clcp_xr.cli.console import Report
from clcp_xr.cli.printout import listing, plain, rows, table
from clcp_xr.metadata import axes
from clcp_xr.models.base import Model
from clcp_xr.tasks.registry import task_from_state

_SUMMARY = (
    *("n", "exceedance", "exceedance_lower", "exceedance_upper", "mean_loss", "mean_size"),
    *("warned_exceedance", "n_dropped", "n_warned", "n_quiet", "quiet_size", "hit_rate"),
    *("false_alarm_ratio", "drift_p_value"),
)


def calibration(calibration: Calibration) -> Report:
    record = record_of(calibration)
    values = xr.Dataset({"lam": calibration.lam, "n": calibration.n})
    values["n_dropped"] = calibration.n_dropped
    if calibration.probability_threshold is not None:
        values["probability_threshold"] = calibration.probability_threshold
    values = values.assign(calibration.cost or {})
    # `rows` has λ and n in one form, however many of them there are.
    attrs = {k: v for k, v in promise.attributes(record).items() if k not in ("lambda", "n")}
    facts = {"content": "calibration", **plain(attrs), "members": record.problem.domain.members}
    if (axis := record.problem.domain.axis) is not None:
        facts |= {"members": None, "forecast": str(axis)}
    facts |= {
        "field": dict(record.problem.domain.sizes),
        "updated_days": _updated_days(calibration),
    }
    facts["rows"] = rows(values)
    details = f"\n\n{table(facts['rows'])}" if values.dims else ""
    return Report(facts, repr(calibration).partition("\n")[2] + details)


def update(before: Calibration, after: Calibration) -> Report:
    now, added = calibration(after), _updated_days(after) - _updated_days(before)
    # A lead or a region of a known day may get its truth later than the rest.
    changed = _verified(after) != _verified(before)
    news = f"Added {added} day(s)." if changed else "No new day; the file is unchanged."
    return Report({"added": added, "changed": changed, **now.facts}, f"{news}\n{now.text}")


def _verified(calibration: Calibration) -> int:
    online = record_of(calibration).online
    return 0 if online is None else int(online.scores.usable.sum())


def _updated_days(calibration: Calibration) -> int:
    online = record_of(calibration).online
    return 0 if online is None else len(online.scores.usable)


def model(model: Model) -> Report:
    facts: dict[str, Any] = {"content": "model", "model": repr(model)}
    if model.training is not None:
        if model.training.task is not None:
            facts["task"] = repr(task_from_state(model.training.task))
        if period := promise.period(model.training.samples):
            facts["training_start"], facts["training_end"] = period
    if model.choice is None:
        return Report(facts, listing(facts))
    return Report(facts | {"choice": asdict(model.choice)}, f"{listing(facts)}\n\n{model.choice}")


def dataset(ds: xr.Dataset) -> Report:
    facts: dict[str, Any] = {"content": "dataset", "sizes": plain(ds.sizes)}
    facts["variables"] = {str(name): plain(a.attrs.get("units")) for name, a in ds.items()}
    facts |= period(ds)
    attrs = plain(ds.attrs)
    named = [name + f" ({units})" * bool(units) for name, units in facts["variables"].items()]
    return Report(facts | {"attributes": attrs}, listing(attrs | facts | {"variables": named}))


def period(ds: xr.Dataset) -> dict[str, str]:
    """When the first and the last forecast began."""
    for name in ("forecast_reference_time", "time"):
        if name in ds.coords and ds[name].size and axes.holds_dates(ds[name]):
            times = ds[name].values
            return {"start": plain(times.min()), "end": plain(times.max())}
    return {}


def issued(written: xr.Dataset, *, shared: bool) -> dict[str, Any]:
    """Counted in the file itself, so that a run that knows nothing cannot pass for a quiet day.

    A cluster does the counting only if the file is `shared` with its workers.
    """
    name = next(n for n in ("warning_level", "warning", "included", "lower") if n in written)
    values = written[name].variable.chunk("auto")
    levels = values.attrs["flag_meanings"].split()[1:] if name.startswith("warning") else []
    unknown, *warned = dask.compute(
        values.isnull().sum(),
        *((values == level).sum() for level in range(1, len(levels) + 1)),
        scheduler=None if shared else "threads",
    )
    counts: dict[str, Any] = {"cells": values.size, "unknown": int(unknown)}
    if levels:
        counts["warned"] = sum(map(int, warned))
    if name == "warning_level":
        counts["levels"] = dict(zip(levels, map(int, warned), strict=True))
    return period(written) | counts


def verification(report: xr.Dataset) -> Report:
    facts = plain(report.attrs)
    facts["rows"] = rows(report[[name for name in _SUMMARY if name in report]])
    parts = [textwrap.fill(f"Promised: {facts['promise']}", 100), table(facts["rows"])]
    groups: Mapping[str, str] = {f"group_{n}": n for n in _SUMMARY if f"group_{n}" in report}
    if groups:
        facts["groups"] = rows(report[list(groups)].rename(groups))
        parts.append(table(facts["groups"]))
    parts.append(textwrap.fill(facts["drift_verdict"], 100))
    return Report(facts, "\n\n".join(parts))
