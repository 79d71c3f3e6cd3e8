"""Each row's start and lead, or its valid time, from whichever columns give them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.table.cells import is_number
from clcp_xr.io.readers.table.columns import DATES, column
from clcp_xr.io.readers.table.labels import Axis, LabelColumns
from clcp_xr.metadata.ids import as_text
from clcp_xr.metadata.time.text_dates import UnreadableDatesError, parse_dates
from clcp_xr.metadata.time.times import DAY, HOUR, parse_duration

_LEAD_UNITS = {
    r"hour|hr|(\b|_)h$": HOUR,
    r"day|(\b|_)d$": DAY,
    r"min": 60,
    r"sec|(\b|_)s$": 1,
}
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?"
_LOCAL_TIME = re.compile(r"(?i:local.*)|(?!GMT)[A-Z]{1,3}T|MES?Z|(UTC|GMT) ?[-+] ?0?[1-9].*")
_LOCAL_WORDS = {
    "local",
    "localtime",
    "locale",
    "lokal",
    "ortszeit",
    "lst",
    "cet",
    "cest",
    "mez",
    "mesz",
}


class Timing(LabelColumns):
    def axes(self) -> dict[str, Axis]:
        """`time`, and `step` if there are leads, in seconds."""
        dates = {role: self._axis(role, self._dates) for role in DATES if role in self.roles}
        if "year" in self.roles:
            dates["time"] = self._assembled()
        first = "time" if "time" in dates else next(iter(dates))
        dates[first] = self._with_clock(dates[first])
        # A plain `time` is whichever of the two the table does not name.
        run = dates.get("run", dates.get("time"))
        valid = dates.get("valid", dates.get("time") if "run" in dates else None)
        lead = self._lead(run, valid) if "lead" in self.roles else None
        if run is not None and lead is not None:
            if not self.options.is_truth:
                return {"time": run, "step": lead}
            is_named = self.options.sample_dim is not None and valid is not None
            return {"time": valid if valid and is_named else Axis.of(run.rows + lead.rows)}
        if valid is None or self.options.is_truth:
            return {"time": valid or dates[first]}
        if lead is not None:
            return {"time": Axis.of(valid.rows - lead.rows), "step": lead}
        if run is None:
            return {"time": valid}
        lead = Axis.of(valid.rows - run.rows)
        if lead.labels.min() < 0:
            raise ClcpError(
                f"Some rows of {self.origin} are valid before their forecast starts. Name the "
                "column of start times with sample_dim=."
            )
        return {"time": run, "step": lead}

    def _dates(self, cells: pd.Index, role: str) -> np.ndarray:
        format, first = self.options.date_format, as_text(cells[0])
        try:
            if not format and cells.inferred_type == "string" and cells.str.fullmatch(_ISO).all():
                # There may be millions of these, and they read one way only.
                quick = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
                cells = cells if quick.hasnans else quick
            elif not format and re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", first):
                days = self._as_numbers(cells, role)  # as spreadsheets count them
                cells = pd.to_datetime((days - 25569) * DAY, unit="s").round("s")
            dates = parse_dates(cells, format)
        except UnreadableDatesError as error:
            raise ClcpError(
                f"{self._where(role)}: {error.cause} Say how they are written, as in "
                "date_format='%d/%m/%Y' or '%m/%d/%Y', or name another column with sample_dim=."
            ) from None
        if np.isnat(dates).any():
            raise self._blank(role)
        seconds = dates.astype("M8[s]").astype(np.int64)
        if (seconds % DAY).any() and not re.search(r"(Z|[-+]\d\d:?\d\d)$", first):
            self._require_utc(role)
        return seconds

    def _require_utc(self, role: str) -> None:
        own = self.roles[role]
        # Words of the name, as in "time_local", "LocalTime" or "Zeit MEZ".
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", own.name)
        named = any(word.lower() in _LOCAL_WORDS for word in words)
        if named or _LOCAL_TIME.fullmatch(own.note):
            raise ClcpError(
                f"{self._where(role)} is in local time, and forecasts are in UTC. Read it with "
                "pandas, give it its zone with .dt.tz_localize, and pass the DataFrame."
            )

    def _assembled(self) -> Axis:
        weights = {"year": 10**4, "month": 100, "day": 1}
        if "day" not in self.roles and "day_of_year" in self.roles:
            weights = {"year": 1000, "day_of_year": 1}
        total = np.zeros(len(self.frame))
        for role, weight in weights.items():  # a month with no day is labelled by its first
            total += self._numbers(role).rows * weight if role in self.roles else 1
        codes, digits = Axis.of(total)
        try:
            dates = parse_dates(digits, "%Y%m%d" if "day" in weights else "%Y%j")
        except UnreadableDatesError as error:
            raise ClcpError(
                f"The year, month and day of {self.origin}: {error.cause} Correct that row, and "
                "write years in full."
            ) from None
        return Axis(codes, dates.astype("M8[s]").astype(np.int64))

    def _with_clock(self, dates: Axis) -> Axis:
        if "hour" not in self.roles or (dates.labels % DAY).any():
            return dates
        self._require_utc("hour")
        seconds = dates.rows + self._axis("hour", self._clock).rows
        if "minute" in self.roles:
            seconds += 60 * self._numbers("minute").rows.astype(np.int64)
        return Axis.of(seconds)

    def _clock(self, cells: pd.Index, role: str) -> np.ndarray:
        """Of 6, 0600, 06:00 or 6:00 AM. Hour 24 ends the day."""
        texts = [as_text(cell) for cell in cells]
        width = 4 if any(text.isdigit() and len(text) > 2 for text in texts) else 2
        texts = [text.zfill(width) if text.isdigit() else text for text in texts]
        try:
            return parse_dates([f"1970-01-01 {text}" for text in texts]).astype("M8[s]").astype(int)
        except UnreadableDatesError as error:
            raise ClcpError(
                f"{self._where(role)} should hold times of day. "
                f"{error.cause.replace('1970-01-01 ', '').replace('a date', 'one')} Correct or "
                "rename it."
            ) from None

    def _lead(self, run: Axis | None, valid: Axis | None) -> Axis:
        cells = self.frame[self.roles["lead"].position].dropna()
        if cells.empty or is_number(as_text(cells.iloc[0])):
            codes, counts = self._numbers("lead")
            units = self._lead_units(counts, can_check=bool(run and valid))
        else:
            codes, counts = self._axis("lead", self._durations)
            units = [1]
        for unit in units:
            lead = Axis(codes, np.rint(counts * unit).astype(np.int64))
            if run is None or valid is None:
                return lead
            # The valid time may be a bare date.
            late = run.rows + lead.rows - valid.rows
            if ((late >= 0) & (late < (1 if (valid.labels % DAY).any() else DAY))).all():
                return lead
        raise ClcpError(
            f"{self._where('lead')} is not the time from each row's start to its valid time. "
            "Correct the rows, or remove the column that is wrong."
        )

    def _durations(self, cells: pd.Index, role: str) -> np.ndarray:
        return np.array([parse_duration(cell, self._where(role)) for cell in cells])

    def _lead_units(self, counts: np.ndarray, can_check: bool) -> list[int]:
        found = self.roles["lead"]
        for said in (column(self.options.lead_dim or "").note, found.note, found.name):
            for pattern, unit in _LEAD_UNITS.items():
                if re.search(pattern, said.casefold()):
                    return [unit]
        if can_check:
            return list(_LEAD_UNITS.values())
        # Steps such as 6, 12 and 24 are hours. 1, 2, 3 and 30, 60, 90 may be anything.
        if not counts.any() or (not (counts % 3).any() and (counts % 5).any() and counts.max() > 9):
            return [HOUR]
        raise ClcpError(
            f"{self._where('lead')} does not say whether it counts hours or days. Pass "
            f"lead_dim='{found.name} (hours)' or '{found.name} (days)'."
        )
