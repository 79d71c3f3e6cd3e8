"""The one description that every reader gives, whatever the format."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr

from clcp_xr.metadata.time.intervals import statistic_of

_STALE = ("GRIB_", "valid_", "actual_range", "coordinates", "step_type", "_")


@dataclass(frozen=True)
class Fields:
    """Some fields of one variable. A reader gives as many of these as suit its files.

    `values` is NaN where missing, and its labels, in any order, say the rest:

    run       `time`: dates. For truth, and for a forecast with no lead, the valid time.
    lead      `step`: timedeltas, each at the end of what its value covers. Truth has none.
    member    `number`, if there are members.
    interval  The coordinate `interval`, on `time`, `step` or both: the seconds that a value
              covers, or NaN if unknown. The attribute `cell_methods` names the statistic.
              See `time/intervals.py`.
    place     Any other dimensions, with `latitude` and `longitude` where they are known.
              Levels, percentiles or thresholds are one more dimension, matched by its labels.
    units     The attribute `units`.
    """

    values: xr.DataArray
    origin: str  # what messages call the file
    present: xr.DataArray | None = None  # on time, number and step; None if no field is absent
    precision: float = 0.0  # the step between two packed values
    scalar_step: bool = False  # the one lead was no dimension in the input, nor is in the result
    cropped: bool = False  # the reader has called `crop` itself, so as to read less


def with_lasting_attrs(array: xr.DataArray) -> xr.DataArray:
    """Drop the encoding and the attributes that would be false of the joined, reduced array."""
    attrs = {key: value for key, value in array.attrs.items() if not str(key).startswith(_STALE)}
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if statistic := statistic_of(array):
        attrs["cell_methods"] = f"time: {statistic}"
    array = array.drop_encoding()
    array.attrs = attrs
    return array
