"""The table of formats, and the call that hands each source to its reader."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import count, groupby

import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.execution.progress import progress_of
from clcp_xr.io.readers import cf, netcdf, zarr
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.grib import reader as grib
from clcp_xr.io.readers.table import reader as table
from clcp_xr.io.remote.stores import ZARR_MARKERS
from clcp_xr.io.sources.paths import Finder, Format, Source
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time.times import listed

# A file has the first format that recognises it.
FORMATS = {
    "xarray": Format(cf.read, types=(xr.DataArray, xr.Dataset)),
    "NetCDF": Format(netcdf.read, netcdf.is_netcdf, suffixes=(".nc", ".nc4")),
    "Zarr": Format(zarr.read, markers=ZARR_MARKERS),
    "GRIB": Format(grib.read, grib.is_grib, grib.SUFFIXES, together=True, head=grib.HEAD_BYTES),
    "table": Format(
        table.read,
        table.is_table,
        types=(pd.DataFrame, pd.Series),
        together=True,
        may_be_notes=table.SUFFIXES,
    ),
}


def find_sources(given: object, options: Options) -> list[Source]:
    return [source for source in _with_notes(given, options) if not source.is_note]


def _with_notes(given: object, options: Options) -> list[Source]:
    return Finder(FORMATS, options.storage_options or {}, options.unpack_limit).sources(given)


def read(given: object, options: Options) -> list[Fields]:
    """The fields of one variable, from everything that the user gave."""
    sources = _with_notes(given, options)
    found = _contents([source for source in sources if not source.is_note], options)
    variable, names = options.variable, {name for each in found for name in each.names}
    asked = options._replace(variable=variable or next(iter(names), None))
    if skipped := [each.name for each in sources if each.is_note and table.holds(each, asked)]:
        warn(
            f"Tables that lie beside other data are taken for notes and left out, yet these hold "
            f"{asked.variable!r}: {listed(skipped)}. To read them, name them as well."
        )
    is_clear = variable is not None or len(names) == 1
    if is_clear and (parts := [fields for each in found for fields in each.fields]):
        return parts
    cause = "Say which variable to read" if variable is None else f"There is no {variable!r}"
    raise ClcpError(f"{cause}. The variables present are {sorted(names)}; name one.")


def _contents(sources: list[Source], options: Options) -> list[Contents]:
    has_files = any(source.content is None for source in sources)
    ordered = sorted(sources, key=lambda each: each.format if FORMATS[each.format].together else "")
    done = count(1)
    with progress_of("Opening files", show=has_files and options.progress) as report:

        def counted(group: Iterable[Source]) -> Iterator[Source]:
            for source in group:
                yield source
                report(next(done), len(sources))

        return [
            contents
            for name, group in groupby(ordered, lambda source: source.format)
            for contents in FORMATS[name].read(counted(group), options)
        ]
