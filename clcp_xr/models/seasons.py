"""The time of year as a predictor: what it is, and whether a record is long enough to use it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.prepare.cases import Cases

# In years. A shorter record cannot tell the season from a spell of weather.
_LEAST_SPAN, _LONGEST_GAP = 0.9, 1 / 6


def years(cases: Cases, *, day_passed: int = 0) -> np.ndarray | None:
    """Each sample's date as a year with a fraction, in any calendar. None without dates."""
    sample = cases.layout.sample
    for name in (sample, *cases.ds.coords):
        dates = cases.ds[name]
        if dates.dims == (sample,) and axes.holds_dates(dates) and dates.notnull().all():
            days = dates.dt.dayofyear - 1 + day_passed
            return (dates.dt.year + days / dates.dt.days_in_year).to_numpy()
    return None


def required_years(cases: Cases, *, day_passed: int = 0) -> xr.DataArray:
    if (found := years(cases, day_passed=day_passed)) is None:
        raise ClcpError(
            "This model reads the time of year, and a forecast has no date. Label each along "
            f"{cases.layout.sample!r} with its date, as in training."
        )
    return xr.DataArray(found, dims=[cases.layout.sample])


def harmonics(cases: Cases) -> int:
    """Two waves a year where the record covers it, one where it covers only some seasons."""
    if (found := years(cases)) is None or np.ptp(found) < _LEAST_SPAN:
        return 0
    phases = np.sort(found % 1)
    return 2 if np.diff(phases, append=phases[0] + 1).max() < _LONGEST_GAP else 1


def waves(years: np.ndarray, harmonics: int) -> list[np.ndarray]:
    """The cosine and the sine of each harmonic."""
    angles = [2 * np.pi * (years % 1) * (harmonic + 1) for harmonic in range(harmonics)]
    return [wave(angle) for angle in angles for wave in (np.cos, np.sin)]
