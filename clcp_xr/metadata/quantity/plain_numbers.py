"""Values that come wrapped: in pint's quantities, or in pandas' nullable types."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Array = TypeVar("Array", xr.DataArray, xr.Variable)


def is_pint(values: Any) -> bool:
    return hasattr(type(values), "magnitude") and hasattr(type(values), "units")


def plain_numbers(array: Array) -> Array:
    """With its units as an attribute, and NaN for each gap. Nothing is read."""
    held = (array.variable if isinstance(array, xr.DataArray) else array)._data
    values: Any = held
    if is_pint(held):
        array = array.copy(deep=False, data=values.magnitude)
        array.attrs["units"] = f"{values.units:~D}" or "1"
    elif not isinstance(array.dtype, np.dtype) and array.dtype.kind in "biuf":
        values = pd.array(array.data).to_numpy(float, na_value=np.nan)
        array = array.copy(deep=False, data=values)
    elif isinstance(held, np.ndarray) and held.dtype == object:
        known = ~pd.isna(held)
        if pd.api.types.infer_dtype(held[known]) in ("floating", "mixed-integer-float", "decimal"):
            array = array.copy(deep=False, data=np.where(known, held, np.nan).astype(float))
    return array
