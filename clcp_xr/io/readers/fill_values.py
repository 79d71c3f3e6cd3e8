"""The flags for gaps in NetCDF and Zarr, put as xarray needs them before it decodes."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

_FLAG_NAMES = re.compile(r"_?(missing|fill|no_?data)_?(value)?", re.IGNORECASE)


def decoded(raw: xr.Dataset, *, decode_times: bool = True) -> xr.Dataset:
    """xarray compares `missing_value` as it is typed, so −999.9 misses its own float32."""
    for array in raw.data_vars.values():
        if array.dtype.kind in "iuf":
            names = [n for n in array.attrs if n != "_FillValue" and _FLAG_NAMES.fullmatch(str(n))]
            flags = [flag for name in names for flag in _as_stored(array.attrs.pop(name), array)]
            if flags:
                array.attrs["missing_value"] = flags[0] if len(flags) == 1 else np.array(flags)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has multiple fill values")
        return xr.decode_cf(raw, decode_times=decode_times)


def _as_stored(declared: Any, array: xr.DataArray) -> list[Any]:
    flags = []
    for text in re.split(r"[\s,]+", " ".join(map(str, np.ravel(declared)))):
        with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
            flag: float = int(text) if text.lstrip("-").isdigit() else float(text.rstrip("f"))
            if array.dtype.kind != "f" and flag % 1:  # it is given unpacked
                flag = (flag - array.attrs.get("add_offset", 0)) / array.attrs.get(
                    "scale_factor", 1
                )
                if abs(flag - round(flag)) > 0.01:
                    continue
            flags.append(array.dtype.type(flag if array.dtype.kind == "f" else round(flag)))
    return flags
