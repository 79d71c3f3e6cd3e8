"""Which column is which: times, leads, members, stations, places, and those that hold values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.table.cells import is_date, is_gap, is_number
from clcp_xr.metadata.axes import USUAL_NAMES
from clcp_xr.metadata.ids import as_text
from clcp_xr.metadata.quantity.units import convertible

# Of two columns that fit a role, the one named first here has it. Underscores do not count.
_NAMES = {
    "run": "forecast_reference_time reference_time reftime init_time init_date init initial_time "
    "initialization_time issue_time issue_date issued issued_at run_time run_date run model_run "
    "base_time base_date fcdate data_date start_time start_date start",
    "valid": "valid_time valid_date valid valid_at validity_time validity_date vt target_time "
    "target_date",
    "time": "datetime timestamp time_utc datetime_utc date mess_datum yyyymmdd yyyymmddhh datum "
    "fecha dato obs_date observation_date observation_time local_date time day",
    "year": "year yyyy yr jahr jaar annee année año ano",
    "month": "month mm mo mon monat maand mois mes",
    "day": "day dd dy tag dag jour dia día",
    "day_of_year": "doy day_of_year yday",
    "hour": "hour hh hr h time time_utc hhmm uhrzeit zeit stunde uur heure hora run_hour init_hour "
    "cycle data_time",
    "minute": "minute minutes",
    "lead": " ".join(sorted(USUAL_NAMES["lead"])) + " lead_time_hours lead_time_days lead_h "
    "lead_time_h lead_minutes step_hours step_h fhr forecast_step forecast_day",
    "member": "member " + " ".join(sorted(USUAL_NAMES["member"])) + " mem ens_member",
    "percentile": "percentile",
    "quantile": "quantile",
    "station": "station_id stations_id stat_id stn_id staid sid station_code station_number "
    "station_no stn station site_id wmo_id wmo wigos_id icao location_id gauge_id id site gauge "
    "location place station_name city estacion estación name region",
    "latitude": "latitude lat breite geobreite latitud",
    "longitude": "longitude lon long lng laenge länge geolaenge longitud",
    "element": "element variable parameter param datatype",
    "value": "data_value value wert",
    "units": "units unit",
}
_ROLES = {role: names.replace("_", "").split() for role, names in _NAMES.items()}
_TIME_NAMES = {name for role in ("run", "valid", "time", "year") for name in _ROLES[role]}
DATES = ("run", "valid", "time")
ACROSS = "columns"
"""As `station_dim`, says that each column is a station."""
_NOTE = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_MEMBER = re.compile(
    r"((m|p|gep|mem|member|ens|number)[_ .]?\d+)|ctrl|control|cntrlfc|cf|c00|gec00"
)
_PERCENTILE = re.compile(r"(?:.*[_ ])?(?:p|q|pct|percentile|quantile)_?(\d+\.?\d*)|(\d+\.?\d*) ?%")
_HOUR = re.compile(r"([01]?\d|2[0-4])(:?\d\d)?")
_QUANTITIES = ("K", "m", "m s-1", "Pa", "W m-2", "J m-2", "kg m-2 s-1")


class Column(NamedTuple):
    position: int
    title: str  # as it is written
    name: str  # without its note
    note: str  # what stands in brackets after the name, or in a row below it

    @property
    def key(self) -> str:
        return self.name.casefold()

    @property
    def units(self) -> str | None:
        """The note, if it gives units. "(min)" and "(2 m)" say something else."""
        if not self.note or re.match(r"(?!0\.0*1 )\d", self.note):
            return None
        known = self.note == "%" or any(convertible(self.note, each) for each in _QUANTITIES)
        return self.note if known else None


def column(title: object, position: int = -1, note: str = "") -> Column:
    text = as_text(title)
    noted = _NOTE.fullmatch(text)
    name, note = (noted[1], noted[2]) if noted else (text, note.strip("()[] "))
    return Column(position, text, name, note.strip())


def names_a_time(title: str, options: Options) -> bool:
    key = column(title).key
    return _plain(key) in _TIME_NAMES or key == column(options.sample_dim or "?").key


def find(columns: Sequence[Column], title: str, origin: str) -> Column | None:
    """Whatever the letter case, unless only that tells two columns apart."""
    wanted = as_text(title)
    for found in (
        [each for each in columns if each.title == wanted],
        [each for each in columns if each.title.casefold() == wanted.casefold()],
        [each for each in columns if each.key == wanted.casefold()],
    ):
        if len(found) > 1:
            raise ClcpError(
                f"{origin} has {len(found)} columns called {title!r}: "
                f"{[each.title for each in found]}. Give each a name of its own, and use that."
            )
        if found:
            return found[0]
    return None


def roles_of(
    columns: Sequence[Column], sample: pd.DataFrame, options: Options, origin: str
) -> dict[str, Column]:
    """The columns that label the rows. `sample` holds some rows, by column position."""
    roles = _stated_roles(columns, options, origin)
    asked = {column(name).key for name in asked_for(options)}

    def take(role: str, candidates: Sequence[Column] = columns) -> None:
        free = {_plain(c.key): c for c in reversed(candidates) if c not in roles.values()}
        names = [name for name in _ROLES[role] if name in free]
        names = [name for name in names if role == "value" or free[name].key not in asked]
        if role not in roles and names:
            roles[role] = free[names[0]]

    cells = {each: _filled(sample[each.position]) for each in columns}
    dated = [each for each in columns if cells[each] and is_date(cells[each][0])]
    for role in DATES:
        take(role, dated)
    if not {"valid", "time"} & set(roles) and any(c.key.startswith("start") for c in dated):
        # A value is labelled by the end of its period.
        ends = [each for each in dated if each.key.startswith("end")]
        roles |= {"valid": ends[0]} if ends else {}
    if not set(roles) & set(DATES):
        for role in ("year", "month", "day", "day_of_year"):
            take(role)
        if "year" not in roles or not {"month", "day_of_year"} & set(roles):
            roles = {role: c for role, c in roles.items() if role not in ("year", "month", "day")}
            for role in DATES:
                take(role, dated or columns)
    # HR may be relative humidity.
    clocks = [c for c in columns if c.key not in ("h", "hr") or all(map(_HOUR.fullmatch, cells[c]))]
    for role in ("hour", "minute"):
        take(role, [each for each in clocks if each not in dated])
    for role in list(_ROLES)[list(_ROLES).index("lead") :]:
        if role != "station" or options.station_dim != ACROSS:
            take(role)
    # Only dates that are plainly dates are taken without a usual name.
    dated = [c for c in dated if c not in roles.values() and c.key not in asked]
    if not has_times(roles) and len(dated) == 1:
        roles["time"] = dated[0]
    for pair in ({"element", "value"}, {"latitude", "longitude"}):
        if not pair <= set(roles):
            roles = {role: each for role, each in roles.items() if role not in pair}
    return roles


def has_times(roles: dict[str, Column]) -> bool:
    return bool({*DATES, "year"} & set(roles))


def value_columns(
    columns: Sequence[Column], roles: dict[str, Column], sample: pd.DataFrame
) -> list[Column]:
    """Those that are named, and hold numbers or nothing at all."""
    free = [each for each in columns if each.title and each not in roles.values()]
    cells = {each: _filled(sample[each.position]) for each in free}
    return [each for each in free if not cells[each] or any(map(is_number, cells[each]))]


def asked_for(options: Options) -> list[str]:
    names = options.variable if isinstance(options.variable, tuple) else [options.variable]
    return [as_text(name) for name in names if name is not None]


def are_members(columns: Sequence[Column]) -> bool:
    return all(_MEMBER.fullmatch(each.key) for each in columns)


def are_station_ids(columns: Sequence[Column]) -> bool:
    return all(re.fullmatch(r"[A-Z]{0,3}\d{3,}", each.name) for each in columns)


def percentiles_of(columns: Sequence[Column]) -> list[float] | None:
    """Of p10, p50, p90 or q0.1, q0.5, q0.9. But p01, p02, p03 are perturbed members."""
    matches = [_PERCENTILE.fullmatch(each.key) for each in columns]
    levels = [float(match[1] or match[2]) for match in matches if match]
    if len(levels) < len(columns) or max(levels) > 100:
        return None
    if max(levels) < 1:
        return [round(100 * level, 9) for level in levels]
    is_count = max(levels) - min(levels) == len(levels) - 1 and len(levels) < 99
    return None if is_count else levels


def member_numbers(columns: Sequence[Column]) -> list[int]:
    """The number that ends each name, with 0 for a control. Otherwise, they are counted."""
    ends = [re.search(r"\d{1,9}$", each.name) for each in columns]
    found = [int(end[0]) if end else 0 for end in ends]
    return found if len(set(found)) == len(found) else list(range(len(found)))


def _stated_roles(columns: Sequence[Column], options: Options, origin: str) -> dict[str, Column]:
    roles = {}
    for argument in ("sample", "member", "lead", "station"):
        title = getattr(options, f"{argument}_dim")
        if title is None or (argument, title) == ("station", ACROSS):
            continue
        stated = column(title)
        found = find(columns, title, origin) or find(columns, stated.name, origin)
        if found is None:
            raise ClcpError(
                f"{argument}_dim={title!r} is not a column of {origin}. Choose from "
                f"{[each.title for each in columns]}."
            )
        is_valid = options.is_truth or _plain(found.key) in _ROLES["valid"]
        role = argument if argument != "sample" else "valid" if is_valid else "run"
        roles[role] = found
    return roles


def _filled(cells: pd.Series) -> list[str]:
    texts = (as_text(cell) for cell in cells.dropna().head(20).tolist())
    return [text for text in texts if not is_gap(text)]


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key)
