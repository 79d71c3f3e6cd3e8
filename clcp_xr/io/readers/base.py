"""What a reader is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time.window import Window
from clcp_xr.prepare.space.regions import Region

UNPACK_LIMIT = 20 * 10**9


class Options(NamedTuple):
    """The arguments of `open_forecast` and `open_truth` that bear on reading."""

    is_truth: bool = False
    variable: Any = None  # a name or None; for a table, also a tuple of columns, one a member
    units: str | None = None  # applied after reading, in place of the reader's own
    missing: tuple[float | str, ...] = ()  # numbers are applied after reading; text is a table's
    windows: tuple[Window, ...] = ()  # these two only guide a choice among fields
    covers: Any = None
    region: Region | None = None
    sample_dim: str | None = None
    member_dim: str | None = None
    lead_dim: str | None = None
    station_dim: str | None = None
    date_format: str | None = None
    conflicts: str | None = None
    grib_keys: Mapping[str, Any] | None = None
    storage_options: Mapping[str, Any] | None = None
    unpack_limit: float = UNPACK_LIMIT
    progress: bool | None = None


class Contents(NamedTuple):
    """The variables in some files, and the fields of the one asked for, or of the only one.

    Make `fields` a generator: it is run only once the choice of variable is known to be clear.
    """

    names: Collection[str]
    fields: Iterable[Fields]
