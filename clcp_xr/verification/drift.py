"""Whether new days still look like the calibration days, with a verdict in words."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.calibration.critical_values import CODE, CRITICAL, Scores
from clcp_xr.calibration.record import Record
from clcp_xr.core import time_series

FALSE_ALARM_RATE = 0.05


def test(record: Record, new: Scores) -> xr.Dataset:
    """`drift_p_value` for each lead, region and α, and the attributes `drift` and its verdict."""
    before, after = _in_order(record.scores, "_before"), _in_order(new, "_after")
    lead = record.problem.domain.layout.lead
    if lead in before.indexes:
        before = before.sel({lead: after[lead].values})
    p_value, change = xr.apply_ufunc(
        _one_series,
        before[CRITICAL].variable,
        after[CRITICAL].variable,
        before[CODE].variable,
        after[CODE].variable,
        input_core_dims=[["_before"], ["_after"]] * 2,
        output_core_dims=[(), ()],
        vectorize=True,
    )
    p_value.attrs = {"long_name": "p-value of the test for drift since calibrating", "units": "1"}
    return xr.Dataset({"drift_p_value": p_value}, attrs=_verdict(p_value.values, change.values))


def _in_order(scores: Scores, name: str) -> xr.Dataset:
    ds, sample = scores.to_dataset(), scores.usable.dims[0]
    ds = ds.sortby(sample) if sample in ds.indexes else ds
    return ds.reset_coords(drop=True).rename({sample: name})


def _one_series(
    before: np.ndarray, after: np.ndarray, groups_before: np.ndarray, groups_after: np.ndarray
) -> tuple[float, float]:
    old, new = ~np.isnan(before), ~np.isnan(after)
    return time_series.shift_test(before[old], after[new], groups_before[old], groups_after[new])


def _verdict(p_values: np.ndarray, changes: np.ndarray) -> dict[str, str]:
    tested = ~np.isnan(p_values)
    if not tested.any():
        return {"drift": "untested", "drift_verdict": "Too few samples to test for drift."}
    # One verdict on many leads or regions must not raise more false alarms than one test.
    p_value = min(1.0, p_values[tested].min() * tested.sum())
    evidence = f"(p = {p_value:.2g}; this test raises false alarms at most {FALSE_ALARM_RATE:.0%} "
    evidence += "of the time)"
    if p_value > FALSE_ALARM_RATE:
        return {"drift": "none", "drift_verdict": f"No drift found {evidence}."}
    if (changes[p_values * tested.sum() <= FALSE_ALARM_RATE] > 0).any():
        words = f"Drift: these days need larger sets than the calibration days did {evidence}."
        return {"drift": "harder", "drift_verdict": f"{words} Calibrate again, or use update."}
    words = f"Drift: these days need smaller sets than the calibration days did {evidence}."
    return {"drift": "easier", "drift_verdict": f"{words} Calibrating again would sharpen them."}
