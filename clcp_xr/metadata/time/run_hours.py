"""Whether new forecasts are from the time of day that a calibration or a model has seen."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.errors import warn
from clcp_xr.metadata import axes
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.time import times


def warn_of_other_runs(
    samples: xr.DataArray, earlier: np.ndarray | None, domain: Domain, what: str
) -> None:
    """At one lead, the 12 UTC run is valid at night where the 00 UTC run is valid by day."""
    if earlier is None or not all(map(axes.holds_dates, (samples, xr.DataArray(earlier)))):
        return
    known, now = np.unique(times.seconds(earlier) % times.DAY), times.seconds(samples.values)
    if len(known) > len(earlier) / 3:  # cases at any hour, rather than runs
        return
    # One side may be labelled by the run, and the other by the valid time.
    if shift := (domain.layout.sample == "valid_time") - (samples.name == "valid_time"):
        if domain.lead_seconds is None or domain.lead_seconds.ndim:
            return
        known = (known - shift * int(domain.lead_seconds.values)) % times.DAY
    now = np.unique(now % times.DAY)
    apart = np.abs((now[:, None] - known + times.DAY // 2) % times.DAY - times.DAY // 2)
    if (other := now[apart.min(axis=1) >= times.HOUR]).size:
        warn(
            f"These forecasts are labelled {_clock(other)}, but {what} is from those of "
            f"{_clock(known)}. At another time of day the errors differ, so it may not hold for "
            "them. Make one for each run, or include every run and calibrate with "
            f"by='{samples.name}.hour'."
        )


def _clock(seconds: np.ndarray) -> str:
    return times.listed([f"{s // times.HOUR:02}:{s // 60 % 60:02}" for s in seconds]) + " UTC"
