"""Refusing to treat a direction as a number on a line."""

from __future__ import annotations

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.quantities import is_direction
from clcp_xr.prepare.cases import Cases


def refuse_directions(cases: Cases, what: str) -> None:
    """Either of the truth and the forecast may bear the name that tells."""
    units = cases.units or "degree"
    for role in {"truth", "forecast"} & set(cases.ds.data_vars):
        attrs = cases.ds[role].attrs | {"units": units}
        labelled = xr.DataArray(0, name=cases.domain.names.get(role), attrs=attrs)
        if is_direction(labelled if cases.units else labelled.rename(None)):
            raise ClcpError(
                f"The truth is a direction, and {what} would take 350° and 10° to lie far apart. "
                "Calibrate the wind's components or its speed, or sectors with clcp.Labels."
            )
