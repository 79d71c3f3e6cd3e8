"""Synthetic GRIB messages with any keys."""

import eccodes
import numpy as np

from clcp_xr.io.readers.grib.handles import opened

SMALL = {
    "Ni": 3,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": 41.0,
    "latitudeOfLastGridPointInDegrees": 40.0,
    "longitudeOfFirstGridPointInDegrees": 20.0,
    "longitudeOfLastGridPointInDegrees": 22.0,
    "iDirectionIncrementInDegrees": 1.0,
    "jDirectionIncrementInDegrees": 1.0,
}


def coded(values, edition=2, grid=SMALL, size=6, sample="regular_ll_sfc", **keys):
    """A message from the run of 1 July 2021. The keys are set in their order."""
    handle = eccodes.codes_grib_new_from_samples(f"{sample}_grib{edition}")
    for key, value in (grid | {"dataDate": 20210701, "dataTime": 0} | keys).items():
        (eccodes.codes_set_array if key == "pl" else eccodes.codes_set)(handle, key, value)
    eccodes.codes_set(handle, "bitsPerValue", keys.get("bitsPerValue", 24))
    eccodes.codes_set_values(handle, np.zeros(size) + np.ravel(values))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def rain(values, steps, template=8, **keys):
    total = {"parameterCategory": 1, "parameterNumber": 8, "typeOfStatisticalProcessing": 1}
    product = {"centre": "kwbc", "productDefinitionTemplateNumber": template}
    return coded(values, **product, **total, stepRange=steps, **keys)


def globe(rows, columns, west=0.0):
    """The keys of a global grid, from north to south."""
    return {
        "Ni": columns,
        "Nj": rows,
        "latitudeOfFirstGridPointInDegrees": 90.0,
        "latitudeOfLastGridPointInDegrees": -90.0,
        "longitudeOfFirstGridPointInDegrees": west,
        "longitudeOfLastGridPointInDegrees": west + 360 - 360 / columns,
        "iDirectionIncrementInDegrees": 360 / columns,
        "jDirectionIncrementInDegrees": 180 / (rows - 1),
    }


def stored_values(message):
    """As ecCodes gives them, with NaN for a gap."""
    with opened(message) as handle:
        eccodes.codes_set(handle, "missingValue", 1e36)
        values = eccodes.codes_get_values(handle)
    return np.where(values == 1e36, np.nan, values)
