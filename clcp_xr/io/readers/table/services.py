"""What weather services mean by their tables, as data. Each is known by its column names.

Units are listed only where the service or the column's name fixes them. Climate Data Online and
Meteostat let the user choose, and write the same header either way.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Meaning(NamedTuple):
    """Of one column."""

    units: str | None = None
    statistic: str | None = None
    hours: tuple[int, int] | None = None  # what a value covers, counted from its label
    trace: float | str | None = None  # stands for an amount too small to measure, and is read as 0
    missing: tuple[float, ...] = ()  # besides the service's


class Service(NamedTuple):
    name: str = ""
    marks: tuple[str, ...] = ()  # the columns that give it away
    meanings: Mapping[str, Meaning] = {}
    missing: tuple[float, ...] = ()
    hours_since: str | None = None  # before this date, values covered other hours
    # The column, with {} for the variable, and the pattern in it by which a value is rejected.
    failed_check: tuple[str, str] = ("", "")
    spelling: str | None = None  # of values, where the columns alone do not give it away
    looks_like: Mapping[str, Meaning] = {}  # another service's meanings, under the same header

    def wrote(self, sample: Mapping[str, Iterable[object]]) -> bool:
        if not set(self.marks) <= set(sample):
            return False
        cells = (str(cell) for key in self.meanings for cell in sample.get(key, ()))
        return not self.spelling or any(map(re.compile(self.spelling).fullmatch, cells))


def _each(**groups: Meaning) -> dict[str, Meaning]:
    """The columns that share a meaning are joined by two underscores."""
    return {name: meaning for names, meaning in groups.items() for name in names.split("__")}


_DAY, _HOUR = (0, 24), (-1, 0)
# A day ends when each observer reads the gauge, so no hours are stated.
_GHCN = _each(
    tmax=Meaning("0.1 degC", "maximum"),
    tmin=Meaning("0.1 degC", "minimum"),
    tavg=Meaning("0.1 degC", "mean"),
    tobs=Meaning("0.1 degC"),
    prcp=Meaning("0.1 mm", "sum"),
    snow=Meaning("mm", "sum"),
    snwd=Meaning("mm"),
)
# The flags of measurement, quality and source, and perhaps the hour.
_NOAA_QUALITY = ("{}_attributes", r".?,[A-Z],\w(,\d*)?")
# A table belongs to the first that fits.
SERVICES = (
    Service(
        "DWD",
        ("stations_id", "mess_datum"),
        _each(
            txk=Meaning("degC", "maximum", _DAY),
            tnk__tgk=Meaning("degC", "minimum", _DAY),
            tmk=Meaning("degC", "mean", _DAY),
            rsk=Meaning("mm", "sum", (6, 30)),
            sdk=Meaning("h", "sum"),
            fx=Meaning("m s-1", "maximum"),
            fm=Meaning("m s-1", "mean"),
            pm__vpm=Meaning("hPa", "mean"),
            upm=Meaning("%", "mean"),
            shk_tag=Meaning("cm"),
            tt_tu=Meaning("degC"),
            rf_tu=Meaning("%"),
            r1=Meaning("mm", "sum", _HOUR),
        ),
        missing=(-999,),
        hours_since="2001-04-01",
    ),
    *(
        Service(
            "KNMI",
            ("stn", "yyyymmdd", hour),
            _each(
                t__td=Meaning("0.1 degC"),
                t10n=Meaning("0.1 degC", "minimum", (-6, 0)),
                rh=Meaning("0.1 mm", "sum", _HOUR, trace=-1),
                sq=Meaning("0.1 h", "sum", _HOUR, trace=-1),
                dr=Meaning("0.1 h", "sum", _HOUR),
                ff=Meaning("0.1 m s-1"),
                fh=Meaning("0.1 m s-1", "mean", _HOUR),
                fx=Meaning("0.1 m s-1", "maximum", _HOUR),
                q=Meaning("J cm-2", "sum", _HOUR),
                p=Meaning("0.1 hPa"),
                u=Meaning("%"),
            ),
        )
        for hour in ("hh", "h")
    ),
    Service(
        "KNMI",
        ("stn", "yyyymmdd"),
        _each(
            tx=Meaning("0.1 degC", "maximum", _DAY),
            tn__t10n=Meaning("0.1 degC", "minimum", _DAY),
            tg=Meaning("0.1 degC", "mean", _DAY),
            rh=Meaning("0.1 mm", "sum", _DAY, trace=-1),
            rhx=Meaning("0.1 mm", "maximum", _DAY, trace=-1),
            rd=Meaning("0.1 mm", "sum", (-16, 8)),
            ev24=Meaning("0.1 mm", "sum", _DAY),
            sq=Meaning("0.1 h", "sum", _DAY, trace=-1),
            dr=Meaning("0.1 h", "sum", _DAY),
            fg__fhvec=Meaning("0.1 m s-1", "mean", _DAY),
            fxx__fhx=Meaning("0.1 m s-1", "maximum", _DAY),
            fhn=Meaning("0.1 m s-1", "minimum", _DAY),
            q=Meaning("J cm-2", "sum", _DAY),
            pg=Meaning("0.1 hPa", "mean", _DAY),
            px=Meaning("0.1 hPa", "maximum", _DAY),
            pn=Meaning("0.1 hPa", "minimum", _DAY),
            ug=Meaning("%", "mean", _DAY),
            ux=Meaning("%", "maximum", _DAY),
            un=Meaning("%", "minimum", _DAY),
        ),
    ),
    Service(
        "GHCN-Daily",
        ("id", "element", "data_value", "q_flag"),
        _GHCN,
        missing=(-9999,),
        failed_check=("q_flag", ".+"),
    ),
    # Tenths are padded to five places inside their quotes. In the user's own units they are not.
    Service(
        "GHCN-Daily",
        ("station", "date"),
        _GHCN,
        missing=(-9999,),
        failed_check=_NOAA_QUALITY,
        spelling=r"(?=.{5}$) +-?\d+",
    ),
    # Rain is gathered since a reset that differs by station, so reports overlap.
    Service(
        "Iowa Environmental Mesonet",
        ("station", "valid"),
        _each(
            tmpf__dwpf=Meaning("degF"),
            tmpc__dwpc=Meaning("degC"),
            relh=Meaning("%"),
            sknt=Meaning("knot"),
            p01i=Meaning("inch", "sum", trace="T"),
            p01m=Meaning("mm", "sum", trace="T"),
        ),
    ),
    Service(
        "Global Summary of the Day",
        ("station", "date", "temp_attributes", "frshtt"),
        _each(
            max=Meaning("degF", "maximum"),
            min=Meaning("degF", "minimum"),
            temp__dewp=Meaning("degF", "mean"),
            prcp=Meaning("inch", "sum", missing=(99.99,)),
            sndp=Meaning("inch", missing=(999.9,)),
            wdsp=Meaning("knot", "mean", missing=(999.9,)),
            mxspd__gust=Meaning("knot", "maximum", missing=(999.9,)),
        ),
        missing=(9999.9,),
    ),
    Service(
        "Climate Data Online or Meteostat",
        ("date",),
        _each(prcp=Meaning(statistic="sum"), tavg=Meaning(statistic="mean")),
        missing=(-9999,),
        failed_check=_NOAA_QUALITY,
        looks_like=_GHCN,
    ),
)
# Files that come without a header, by the pattern of their first line.
HEADERS = {
    r"[A-Z]{2}[\w-]{9},\d{8},\w{4},-?\d+,.?,.?,.?,\d*": (
        "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"
    ),
}


def service_of(sample: Mapping[str, Iterable[object]]) -> Service:
    """`sample` holds some cells of each column, by its key."""
    return next((each for each in SERVICES if each.wrote(sample)), Service())
