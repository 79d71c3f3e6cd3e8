"""How far below zero packing and interpolation take the rain of a dry day."""

from __future__ import annotations

import xarray as xr

from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.quantities import RAIN, quantity_of

# One tip of a gauge. It is fixed beforehand, as all that a loss rests on must be.
NOISE_MM = 0.2
_LEAST = {RAIN.name: NOISE_MM, "an amount": NOISE_MM}
_LEAST |= dict.fromkeys(["a rate of precipitation", "a rate"], NOISE_MM / 24)  # in an hour


def rain_noise(domain: Domain) -> float:
    """In the truth's units. 0 unless the truth may be rain."""
    return noise_of(domain.labelled_truth)


def noise_of(truth: xr.DataArray) -> float:
    found = quantity_of(truth)
    return _LEAST.get(found[0].name, 0) / found[1] if found else 0
