"""An index of GRIB files, kept in memory: what each field is, and where it lies."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clcp_xr.io.readers.grib.headers import Header, Headers, Kind
from clcp_xr.io.readers.grib.keys import Filter
from clcp_xr.io.readers.grib.messages import Field, damaged, fields_in
from clcp_xr.io.sources.paths import Source

PLACE = np.dtype([("file", "i4"), ("offset", "i8"), ("length", "u4"), ("part", "u2")])
# After the place, these are the parts of a `Header`.
ROW = np.dtype(
    [
        ("place", PLACE),
        ("kind", "i4"),
        ("time", "i4"),
        ("start", "i8"),
        ("end", "i8"),
        ("number", "i2"),
    ]
)
# ecCodes names these extremes after the hours that they cover, which change along a forecast.
_BY_HOURS = re.compile(r"(m[xn]2t|m[xn]tpr|10fg|fg10)_?(3|6|24)?")


@dataclass
class Index:
    """One row for each field of the wanted variable, and the names of all that were seen."""

    sources: list[Source] = field(default_factory=list)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    kinds: list[Kind] = field(default_factory=list)
    names: set[str] = field(default_factory=set)

    def each(self, read: Callable[[Kind], Any], rows: np.ndarray) -> np.ndarray:
        """Something about the kind of each row."""
        return np.array([read(kind) for kind in self.kinds])[rows["kind"]]

    def kinds_of(self, rows: np.ndarray) -> list[Kind]:
        return [self.kinds[position] for position in np.unique(rows["kind"])]


def is_named(kind: Kind, variable: str | None) -> bool:
    product = kind.product
    return variable in (None, *product.own[:2], *product.quantity[:2])


def family(name: Any) -> Any:
    """The name without its hours: `mx2t` for `mx2t6`."""
    found = _BY_HOURS.fullmatch(str(name))
    return found[1] if found else name


def build_index(
    sources: Iterable[Source], variable: str | None, keys: Mapping[str, Any] | None
) -> Index:
    """Scan the files for `variable` and its family, or for every variable if it is None."""
    index, chosen = Index(), Filter(keys)
    # Straight into the table: as a tuple, a row takes several times the room.
    index.rows = np.fromiter(_wanted_rows(index, sources, variable, chosen), ROW)
    if keys and index.kinds and not len(index.rows):
        raise chosen.refusal(variable or " or ".join(sorted(index.names)))
    return index


def _wanted_rows(
    index: Index, sources: Iterable[Source], variable: str | None, chosen: Filter
) -> Iterator[tuple[Any, ...]]:
    """The rows of the index. Its sources, kinds and names are noted on the way."""
    positions: dict[Kind, int | None] = {}
    headers, last, position = Headers(), None, None
    for file, source in enumerate(sources):
        index.sources.append(source)
        for offset, found, (kind, *when_and_who) in _headers_in(source, headers):
            if kind is not last and kind not in positions:
                index.names.add(kind.product.quantity.variable)
                relatives = map(family, kind.product.quantity[:2])
                wanted = is_named(kind, variable) or family(variable) in relatives
                positions[kind] = len(index.kinds) if wanted else None
                index.kinds += [kind] * wanted
            position, last = position if kind is last else positions[kind], kind
            if position is not None and chosen.passes(found, kind):
                yield ((file, offset, len(found.message), found.part), position, *when_and_who)


def _headers_in(source: Source, headers: Headers) -> Iterator[tuple[int, Field, Header]]:
    import eccodes

    for offset, found in fields_in(source):
        try:
            header = headers.of(found)
        except (eccodes.CodesInternalError, ValueError, LookupError, OverflowError) as error:
            raise damaged(source, offset) from error
        yield offset, found, header
