"""An index of GRIB files, kept in memory: what each field is, and where it lies."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib.messages import Field, damaged, fields_in, opened
from clcp_xr.io.sources.paths import Source

NO_NUMBER = -1
PLACE = np.dtype([("file", "i4"), ("offset", "i8"), ("length", "u4"), ("part", "u2")])
# Times are minutes: `time` since 1970, `start` and `end` since `time`.
ROW = np.dtype(
    [
        ("place", PLACE),
        ("kind", "i4"),
        ("time", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("number", "i2"),
    ]
)

# Product templates 4.1 and 4.11, and where each repeats the date, as the end of its interval.
_MEMBER_TEMPLATES = {b"\0\x01": slice(37, 37), b"\0\x0b": slice(37, 44)}
_MEMBER_OCTET = 35
_ISSUED = slice(12, 18)  # of section 1: the year in two octets, month, day, hour and minute
# Ensemble means, spreads, probabilities and percentiles.
_SUMMARY_TEMPLATES = {2, 3, 4, 5, 6, 9, 10, 12, 13, 14}
_SUMMARY_TYPES = {"em", "es", "ep"}


class Kind(NamedTuple):
    """What many fields have in common. The names are ecCodes keys, but for `summary`."""

    shortName: str
    cfVarName: str
    paramId: int
    typeOfLevel: str
    level: float
    stepType: str
    centre: str
    dataType: str
    experimentVersionNumber: str
    md5GridSection: str
    summary: bool

    @property
    def name(self) -> str:
        return self.shortName if self.cfVarName in ("unknown", "~", "") else self.cfVarName


class _Header(NamedTuple):
    kind: Kind
    time: int
    start: int
    end: int
    number: int


@dataclass
class Index:
    """One row for each field of the wanted variable, and the names of all that were seen."""

    sources: list[Source] = field(default_factory=list)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    kinds: list[Kind] = field(default_factory=list)
    names: set[str] = field(default_factory=set)

    def having(self, test: Callable[[Kind], Any]) -> np.ndarray:
        """Which rows are of a kind that passes the test."""
        return np.array([bool(test(kind)) for kind in self.kinds], bool)[self.rows["kind"]]

    def kinds_of(self, chosen: np.ndarray) -> list[Kind]:
        """The kinds of the rows that a mask chooses."""
        return [self.kinds[position] for position in np.unique(self.rows["kind"][chosen])]


def build_index(sources: Iterable[Source], variable: str | None, keys: Mapping[str, Any]) -> Index:
    """Scan the files for `variable`, or for every variable if it is None."""
    known = set(Kind._fields) - {"summary"}
    if not set(keys) <= known:
        raise ClcpError(
            f"grib_keys cannot select by {sorted(set(keys) - known)}. Use any of {sorted(known)}."
        )
    index = Index()
    # Straight into the table: as a tuple, a row takes several times the room.
    index.rows = np.fromiter(_wanted_rows(index, sources, variable, keys), ROW)
    return index


def _wanted_rows(
    index: Index, sources: Iterable[Source], variable: str | None, keys: Mapping[str, Any]
) -> Iterator[tuple[Any, ...]]:
    """The rows of the index. Its sources, kinds and names are noted on the way."""
    positions: dict[Kind, int | None] = {}
    for file, source in enumerate(sources):
        index.sources.append(source)
        for offset, found, (kind, *when_and_who) in _headers_in(source):
            if kind not in positions:
                index.names.add(kind.name)
                wanted = variable in (None, kind.shortName, kind.cfVarName) and all(
                    getattr(kind, key) == value for key, value in keys.items()
                )
                positions[kind] = len(index.kinds) if wanted else None
                index.kinds += [kind] * wanted
            if positions[kind] is not None:
                place = (file, offset, len(found.message), found.part)
                yield (place, positions[kind], *when_and_who)


def _headers_in(source: Source) -> Iterator[tuple[int, Field, _Header]]:
    """Ask ecCodes once for all the fields whose headers differ only in their date and member."""
    import eccodes

    seen: dict[tuple[bytes, ...], _Header] = {}
    kinds: dict[bytes, Kind] = {}
    for offset, found in fields_in(source):
        shared, time, number = _without_date_and_member(found)
        if time is not None and shared in seen:
            known = seen[shared]
            number = known.number if number is None else number
            yield offset, found, _Header(known.kind, time, known.start, known.end, number)
            continue
        try:
            timeless = b"" if found.sections else _without_times(found.message)
            header = _read_header(found, kinds.get(timeless))
        except (eccodes.CodesInternalError, ValueError) as error:
            raise damaged(source, offset) from error
        if timeless:
            kinds[timeless] = header.kind
        if time == header.time and number in (None, header.number):
            seen[shared] = header
        yield offset, found, header


def _without_date_and_member(found: Field) -> tuple[tuple[bytes, ...], int | None, int | None]:
    """The rest of a header, and the time and number taken out of it. None for those left in."""
    if not found.sections:
        product, grid = _grib1_definitions(found.message)
        if len(product) < 28:
            return (), None, None
        year = 100 * (product[24] - 1) + product[12]
        return (product[:12], product[17:], grid), _minutes(year, product[13:17]), None
    product = found.sections.get(4, b"")
    end_date = _MEMBER_TEMPLATES.get(product[7:9])
    if end_date is None or len(product) <= _MEMBER_OCTET:
        return (), None, None
    identification = found.sections[1]
    shared = (
        found.message[6:7],
        identification[: _ISSUED.start] + identification[_ISSUED.stop :],
        found.sections.get(2, b""),
        found.sections[3],
        product[:_MEMBER_OCTET],
        product[_MEMBER_OCTET + 1 : end_date.start] + product[end_date.stop :],
    )
    issued = identification[_ISSUED]
    return shared, _minutes(int.from_bytes(issued[:2]), issued[2:]), product[_MEMBER_OCTET]


@lru_cache(maxsize=64)
def _minutes(year: int, rest: bytes) -> int | None:
    """Since 1970, or None to leave an odd date to ecCodes."""
    try:
        month, day, hour, minute = rest
        return int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) // 60
    except ValueError:
        return None


def _grib1_definitions(grib1: bytes) -> tuple[bytes, bytes]:
    """Of the product, and of the grid if there is one."""
    end = 8 + int.from_bytes(grib1[8:11])
    has_grid = grib1[15] & 0x80
    return grib1[8:end], grib1[
        end : end + int.from_bytes(grib1[end : end + 3])
    ] if has_grid else b""


def _without_times(grib1: bytes) -> bytes:
    """A GRIB 1 product and grid definition, less the date and steps: what decides its kind."""
    product, grid = _grib1_definitions(grib1)
    is_instant = bytes([product[18] == product[19]])
    return product[:12] + product[17:18] + is_instant + product[20:21] + product[25:] + grid


def _read_header(found: Field, kind: Kind | None) -> _Header:
    """Naming a field costs ecCodes most of the time, so a `kind` that is known is kept."""
    import eccodes

    with opened(found.alone()) as handle:

        def get(key: str, to: type, default: Any = None) -> Any:
            if default is not None and not eccodes.codes_is_defined(handle, key):
                return default
            return eccodes.codes_get(handle, key, to)

        data_type = get("dataType", str, "")
        kind = kind or Kind(
            shortName=get("shortName", str),
            cfVarName=get("cfVarName", str, ""),
            paramId=get("paramId", int),
            typeOfLevel=get("typeOfLevel", str, "unknown"),
            level=get("level", float, 0.0),
            stepType=get("stepType", str),
            centre=get("centre", str),
            dataType=data_type,
            experimentVersionNumber=get("experimentVersionNumber", str, ""),
            md5GridSection=get("md5GridSection", str),
            summary=data_type in _SUMMARY_TYPES
            or get("productDefinitionTemplateNumber", int, 0) in _SUMMARY_TEMPLATES,
        )
        day, clock = get("dataDate", int), get("dataTime", int)
        issued = datetime.strptime(f"{day:08d}{clock:04d}", "%Y%m%d%H%M").replace(tzinfo=UTC)
        number = get("number", int, NO_NUMBER)
        eccodes.codes_set(handle, "stepUnits", "m")
        start, end = get("startStep", int), get("endStep", int)
    return _Header(kind, int(issued.timestamp()) // 60, start, end, number)
