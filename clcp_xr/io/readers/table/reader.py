"""The reader of tables. Their rows are pooled, so stations may come and go from file to file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.table.columns import has_times
from clcp_xr.io.readers.table.cube import CONFLICTS, Rows, cube
from clcp_xr.io.readers.table.frames import FrameTable, is_parquet
from clcp_xr.io.readers.table.rows import Table
from clcp_xr.io.readers.table.text import NoTableError, TextTable, is_text
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata.axes import OUTER
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time.intervals import INTERVAL_END, UTC_OFFSET, with_length
from clcp_xr.metadata.time.times import DAY, HOUR

SUFFIXES = (".csv", ".tsv", ".parquet")


def is_table(head: bytes) -> bool:
    return is_parquet(head) or is_text(head)


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    if options.conflicts not in CONFLICTS:
        raise ClcpError(
            f"Cannot use conflicts={options.conflicts!r}. Give 'drop', 'first' or 'last'."
        )
    names: set[str] = set()
    found: list[Rows] = []
    skipped: list[ClcpError] = []
    for source in sources:
        # A folder or zip may hold notes and lists of stations too.
        try:
            table = Table(_cells(source, options), source.name, options)
        except NoTableError as error:
            if not source.in_folder or source.name.lower().endswith(SUFFIXES):
                raise
            skipped.append(error)
            continue
        if not source.in_folder or has_times(table.roles) or (table.asked and table.chosen):
            names.update(table.names)
            if (table.asked or len(names) == 1) and (rows := table.rows()):
                found.append(rows)
    if skipped and not names:
        raise skipped[0]
    yield Contents(names, _fields(found, options))


def holds(source: Source, options: Options) -> bool:
    """Whether a file is a table with times and with the variable, by its header alone."""
    try:
        table = Table(_cells(source, options), source.name, options)
    except ClcpError:
        return False
    return has_times(table.roles) and bool(table.chosen)


def _cells(source: Source, options: Options) -> TextTable | FrameTable:
    if source.content is None:
        with source.open_unchanged() as file:
            if not is_parquet(file.read(4)):
                return TextTable(source, options)
    return FrameTable(source, options)


def _fields(tables: list[Rows], options: Options) -> Iterator[Fields]:
    alike = defaultdict(list)
    for rows in tables:
        alike[tuple(rows.axes), rows.across, rows.meaning].append(rows)
    for group in alike.values():
        array = _described(cube(group, options.conflicts), group[0], options)
        present = None
        if not options.is_truth:
            present = array.notnull().any([dim for dim in array.dims if dim not in OUTER])
        yield Fields(array, group[0].origin, present, scalar_step="step" not in array.dims)


def _described(array: xr.DataArray, rows: Rows, options: Options) -> xr.DataArray:
    units, statistic, hours, *_ = rows.meaning
    by_date = options.is_truth and not (rows.axes["time"].labels % DAY).any()
    if by_date and statistic and not hours and options.covers not in (None, "instant"):
        warn(
            f"{rows.origin} has dates but no times of day, and covers= counts back from 00 UTC, so "
            f"each {rows.name!r} is taken to be of the day before its date. If it is of that date, "
            "leave out covers= and pair with daily=True."
        )
    array.attrs |= {"units": units} if units else {}
    array.attrs |= {"cell_methods": f"time: {statistic}"} if statistic else {}
    array.attrs |= {UTC_OFFSET: rows.utc_offset} if rows.utc_offset else {}
    if "percentile" in array.dims:
        array["percentile"].attrs["units"] = "%"
    if hours and "step" not in array.dims:
        array = with_length(array, "time", (hours[1] - hours[0]) * HOUR)
        array = with_length(array, "time", hours[1] * HOUR, INTERVAL_END) if hours[1] else array
    return array
