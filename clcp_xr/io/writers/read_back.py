"""Undoing what `cf` did to the labels, for a result that is read back from its file."""

from __future__ import annotations

from clcp_xr.metadata.space.grids import Data


def by_run(data: Data) -> Data:
    """In a file, `time` is the window's end. Make it the run again, as it was in memory."""
    if not {"time", "forecast_reference_time"} <= set(data.coords):
        return data
    end, run = (data[name].variable for name in ("time", "forecast_reference_time"))
    if end.dims != run.dims:
        return data
    return data.drop_vars("forecast_reference_time").assign_coords(
        time=(run.dims, run.values, {"standard_name": "forecast_reference_time"}),
        valid_time=(end.dims, end.values, {"standard_name": "time"}),
    )


def with_text_labels(data: Data) -> Data:
    """In a file, the names along `station` are in `station_label`. Put them back."""
    for name in map(str, list(data.coords)):
        dim, labels = name.removesuffix("_label"), data[name].variable
        if dim != name and dim not in data.coords and labels.dims in ((), (dim,)):
            data = data.drop_vars(name).assign_coords({dim: (labels.dims, labels.values)})
    return data
