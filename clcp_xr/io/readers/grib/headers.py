"""What a GRIB field's header says. ecCodes is asked once for all the fields that are alike."""

from __future__ import annotations

from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from clcp_xr.io.readers.grib.handles import key_of, opened
from clcp_xr.io.readers.grib.messages import Field, Octets, grib1_sections
from clcp_xr.io.readers.grib.products import UNKNOWN, Product, limit_of, product_of
from clcp_xr.io.readers.grib.steps import seasonal_month, steps_of

NO_NUMBER = -(2**15)
_EPOCH = datetime(1970, 1, 1)
# Product templates, and where each repeats the date, as the end of its interval.
_END_DATES = {template: slice(0, 0) for template in (0, 1, 2, 5, 6)} | {
    template: slice(start, start + 7)
    for template, start in {8: 34, 9: 47, 10: 35, 11: 37, 12: 36}.items()
}
_MEMBER_TEMPLATES, _MEMBER_OCTET = (1, 11), 35
_ISSUED = slice(12, 18)  # of section 1: the year in two octets, month, day, hour and minute
_NEGATIVELY_PERTURBED = 2
_SEASONAL_TYPES = {"fcmax": "max", "fcmin": "min", "fcstdev": "sd"}
_REMEMBERED = 4096


class Kind(NamedTuple):
    """What many fields have in common. Names in camel case are ecCodes keys."""

    product: Product
    # Fields that differ in one of these keys are not one variable.
    identity: tuple[tuple[str, Any], ...]
    paramId: int
    typeOfLevel: str
    level: float
    bottomLevel: float | None
    stepType: str
    centre: str
    dataType: str
    experimentVersionNumber: str
    md5GridSection: str
    productDefinitionTemplateNumber: int
    is_monthly: bool
    is_negative: bool  # of two members that share a number


class Header(NamedTuple):
    """`time` is minutes since 1970; `start` and `end` are seconds since `time`."""

    kind: Kind
    time: int
    start: int
    end: int
    number: int


class Headers:
    """Reads headers, and remembers those that may recur with another date or member."""

    def __init__(self) -> None:
        self._headers: dict[tuple[bytes, ...], Header] = {}
        self._kinds: dict[bytes, Kind] = {}

    def of(self, found: Field) -> Header:
        shared, time, number = _without_date_and_member(found)
        if time is not None and (known := self._headers.get(shared)):
            number = known.number if number is None else number
            return Header(known.kind, time, known.start, known.end, number)
        if len(self._headers) + len(self._kinds) > _REMEMBERED:
            self._headers, self._kinds = {}, {}
        timeless = b"" if found.sections else _without_times(found.message)
        header, by_calendar = _read_header(found, self._kinds.get(timeless))
        if timeless:
            self._kinds[timeless] = header.kind
        if time == header.time and number in (None, header.number) and not by_calendar:
            self._headers[shared] = header
        return header


def _without_date_and_member(found: Field) -> tuple[tuple[bytes, ...], int | None, int | None]:
    """The rest of a header, and the time and number taken out of it. None for those left in."""
    if not found.sections:
        product, grid = _grib1_definitions(found.message)
        if len(product) < 28:
            return (), None, None
        year = 100 * (product[24] - 1) + product[12]
        return (product[:12], product[17:], grid), _minutes(year, product[13:17]), None
    product, number = found.sections[4], None
    template = int.from_bytes(product[7:9])
    if (end_date := _END_DATES.get(template)) is None:
        return (), None, None
    product = product[: end_date.start] + product[end_date.stop :]
    if template in _MEMBER_TEMPLATES and len(product) > _MEMBER_OCTET:
        number = product[_MEMBER_OCTET]
        product = product[:_MEMBER_OCTET] + product[_MEMBER_OCTET + 1 :]
    identification = found.sections[1]
    shared = (
        found.message[6:7],
        identification[: _ISSUED.start] + identification[_ISSUED.stop :],
        found.sections.get(2, b""),
        found.sections[3],
        product,
    )
    issued = identification[_ISSUED]
    return shared, _minutes(int.from_bytes(issued[:2]), issued[2:]), number


@lru_cache(maxsize=64)
def _minutes(year: int, rest: bytes) -> int | None:
    """Since 1970, or None to leave an odd date to ecCodes."""
    try:
        month, day, hour, minute = rest
        return (datetime(year, month, day, hour, minute) - _EPOCH) // timedelta(minutes=1)
    except ValueError:
        return None


def _grib1_definitions(grib1: Octets) -> tuple[bytes, bytes]:
    """Of the product, and of the grid if there is one."""
    grid, bitmap, _ = grib1_sections(grib1)
    return grib1[8:grid], grib1[grid:bitmap]


def _without_times(grib1: Octets) -> bytes:
    """A GRIB 1 product and grid definition, less the date and steps: what decides its kind."""
    product, grid = _grib1_definitions(grib1)
    is_instant = bytes([product[18] == product[19]])
    return product[:12] + product[17:18] + is_instant + product[20:21] + product[25:] + grid


def _read_header(found: Field, kind: Kind | None) -> tuple[Header, bool]:
    """And whether its steps depend on its date. Naming is slow, so a known `kind` is kept."""
    with opened(found.alone()) as handle:
        day, clock = key_of(handle, "dataDate", int), key_of(handle, "dataTime", int)
        issued = datetime.strptime(f"{day:08d}{clock:04d}", "%Y%m%d%H%M")
        month = seasonal_month(handle, issued)
        kind = kind or _kind(handle, month is not None)
        number = key_of(handle, "number", int, NO_NUMBER)
        steps = month if month and kind.is_monthly else steps_of(handle, issued)
    start = min(steps.start, steps.end - kind.product.seconds)
    number = NO_NUMBER if kind.product.dim else number
    minutes = (issued - _EPOCH) // timedelta(minutes=1)
    return Header(kind, minutes, start, steps.end, number), steps.by_calendar


def _kind(handle: Any, names_month: bool) -> Kind:
    product, data_type = product_of(handle), key_of(handle, "dataType", str, "")
    level_type, step_type = (key_of(handle, k, str, UNKNOWN) for k in ("typeOfLevel", "stepType"))
    is_monthly = names_month and step_type == "instant"
    if is_monthly:
        step_type = _SEASONAL_TYPES.get(data_type, "avg")
    return Kind(
        product=product,
        identity=_identity(handle, product),
        paramId=key_of(handle, "paramId", int),
        typeOfLevel=level_type,
        level=key_of(handle, "level", float, 0.0),
        bottomLevel=key_of(handle, "bottomLevel", float) if "Layer" in level_type else None,
        stepType="accum" if product.seconds else step_type,
        centre=key_of(handle, "centre", str),
        dataType=data_type,
        experimentVersionNumber=key_of(handle, "experimentVersionNumber", str, ""),
        md5GridSection=key_of(handle, "md5GridSection", str),
        productDefinitionTemplateNumber=key_of(handle, "productDefinitionTemplateNumber", int, 0),
        is_monthly=is_monthly,
        is_negative=key_of(handle, "typeOfEnsembleForecast", int) == _NEGATIVELY_PERTURBED,
    )


def _identity(handle: Any, product: Product) -> tuple[tuple[str, Any], ...]:
    keys = ["derivedForecast", "probabilityType"]
    if product.quantity.shortName in (UNKNOWN, "~"):
        keys += ["discipline", "parameterCategory", "parameterNumber", "indicatorOfParameter"]
    found = {key: key_of(handle, key, int) for key in keys}
    if found["probabilityType"] is not None and not product.dim:
        found |= {
            f"{end.lower()}Limit": limit_of(handle, f"{end}Limit") for end in ("Lower", "Upper")
        }
    return tuple((key, value) for key, value in found.items() if value is not None)
