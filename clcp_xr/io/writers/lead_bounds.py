"""The interval that each lead covers, for results with a window or an interval on each step."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.metadata.time.intervals import INTERVAL
from clcp_xr.metadata.time.times import HOUR
from clcp_xr.metadata.time.window import windows_of


def with_lead_bounds(ds: xr.Dataset) -> xr.Dataset:
    """CF bounds for `step`. Added to the run, they are each value's valid interval."""
    windows = windows_of(ds)
    if "step" not in ds.indexes or ds["step"].dtype.kind != "m":
        return ds
    edges = np.array([window.seconds for window in windows], "m8[s]").reshape(-1, 2)
    if not windows and INTERVAL in ds.coords and set(ds[INTERVAL].dims) <= {"step"}:
        ends = ds["step"].values.astype("m8[s]")
        edges = np.stack([ends - ds[INTERVAL].values.astype("m8[s]"), ends], axis=-1)
    if not np.array_equal(edges[:, 1], ds["step"].values):
        return ds
    step = ds["step"].variable.to_base_variable()
    seconds = edges.astype(np.int32)
    units, size = ("seconds", 1) if (seconds % HOUR).any() else ("hours", HOUR)
    step.attrs = {**step.attrs, "bounds": "step_bounds"}
    step.encoding = {**step.encoding, "units": units}
    counts = seconds // size
    return ds.assign_coords(step=step).assign(step_bounds=(("step", "bounds"), counts))
