"""Results of `predict` and `verify` in one form, whether from memory or read back from a file."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.writers.read_back import by_run, with_text_labels
from clcp_xr.metadata.time.window import stated_windows, with_own_windows


def as_computed(result: object, variables: Collection[str], maker: str) -> xr.Dataset:
    """Check that `result` is what `maker` returns, and undo what `to_netcdf` did to its labels."""
    if not isinstance(result, xr.Dataset):
        raise ClcpError(f"Got a {type(result).__name__}. Give the whole Dataset from {maker}.")
    if not set(variables) <= set(result.data_vars):
        raise ClcpError(
            f"This plot needs {list(variables)}, and the Dataset has {list(result.data_vars)}. "
            f"Give the result of {maker}."
        )
    if "task" not in result.attrs:
        raise ClcpError(
            "The Dataset has lost the attributes that say what it is. Give the result of "
            f"{maker}, changed only by .sel or .isel."
        )
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise ClcpError(f"The result is empty along {empty}. Check the selection that made it.")
    if any("_FillValue" in result[name].attrs for name in variables):
        raise ClcpError(
            "The file was opened without decoding, so unknown values look like numbers. Open it "
            "with xarray's defaults."
        )
    result = with_text_labels(result.drop_vars(["time_bounds", "step_bounds"], errors="ignore"))
    result = with_own_windows(result)
    mappings = [name for name in result.data_vars if "grid_mapping_name" in result[name].attrs]
    result = result.set_coords(mappings)
    if "forecast_reference_time" in result.coords and "time" not in result.variables:
        result = result.rename(forecast_reference_time="time")
    return by_run(result) if stated_windows(result.attrs) else result


def narrowed(result: xr.Dataset, variable: str, keep: Collection[Hashable], one: str) -> xr.Dataset:
    """Leave `variable` only the dimensions in `keep`. The others must hold a single value."""
    others = [dim for dim in result[variable].dims if dim not in keep]
    if several := [dim for dim in others if result.sizes[dim] > 1]:
        counts = " and ".join(f"{result.sizes[dim]} along {dim!r}" for dim in several)
        example = ", ".join(f"{dim}=0" for dim in several)
        raise ClcpError(
            f"This plot shows {one}, and the result has {counts}. Select one first: by label "
            f"with .sel, or as in .isel({example})."
        )
    return result.squeeze(others)
