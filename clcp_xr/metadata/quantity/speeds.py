"""Telling a speed from a rate of rain, since both are a length in a time."""

from __future__ import annotations

import re

from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.quantities import RAIN, names_of
from clcp_xr.metadata.quantity.units import convert_number, convertible


def is_speed(domain: Domain) -> bool:
    """Rain's units are far less than 1 km/h, but for CF's own m s-1, where only a name tells."""
    units = domain.units
    if not convertible(units, "m/s") or convert_number(1, units, "m/s", what="truth") < 0.1:
        return False
    return not any(re.search(RAIN.names, name) for name in names_of(domain.labelled_truth))
