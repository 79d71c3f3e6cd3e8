"""One table: what it holds, and the rows of the variable that is asked for."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.table import columns
from clcp_xr.io.readers.table.axes import Labeller
from clcp_xr.io.readers.table.cells import is_gap, numbers
from clcp_xr.io.readers.table.columns import ACROSS, DATES, Column
from clcp_xr.io.readers.table.cube import Rows
from clcp_xr.io.readers.table.frames import FrameTable
from clcp_xr.io.readers.table.services import Meaning, service_of
from clcp_xr.io.readers.table.text import TextTable
from clcp_xr.metadata.ids import as_text
from clcp_xr.metadata.quantity.unit_spellings import canonical, split_factor

_SUMMARY = re.compile(r"(grand )?totals?|sum|summe|mean|average", re.IGNORECASE)


class Table:
    def __init__(self, cells: TextTable | FrameTable, origin: str, options: Options) -> None:
        self.cells, self.origin, self.options = cells, origin, options
        self.roles = columns.roles_of(cells.columns, cells.sample, options, origin)
        self.positions = {each.key.replace(" ", "_"): each.position for each in cells.columns}
        self.service = service_of({key: cells.sample[at] for key, at in self.positions.items()})
        self.values = columns.value_columns(cells.columns, self.roles, cells.sample)
        self.asked = columns.asked_for(options)
        self.chosen, self.across = self._choice()

    @property
    def names(self) -> list[str]:
        if "element" in self.roles:
            return sorted({as_text(each) for each in self._column("element").dropna().unique()})
        if self.across or (self.chosen and not self.asked):
            return [self._name()]
        return [each.name for each in self.values]

    def rows(self) -> Rows | None:
        """None if the variable is not here."""
        if not self.chosen:
            return None
        if not columns.has_times(self.roles):
            raise ClcpError(
                f"None of the columns of {self.origin} looks like the time: "
                f"{[each.title for each in self.cells.columns]!r:.300}. Name it with sample_dim=."
            )
        frame, name = self._frame, self._name()
        if "element" in self.roles:
            wanted = [each.casefold() for each in self.asked or self.names]
            if len(self.asked) > 1:
                raise ClcpError(f"{self.origin} has a row for each element. Name just one.")
            elements = self._column("element")
            found = [e for e in elements.dropna().unique() if as_text(e).casefold() in wanted]
            if not found and not (len(self.names) == 1 and wanted == [self.chosen[0].key]):
                return None
            frame = frame[elements.isin(found)] if found else frame
            name = as_text(found[0]) if found else self.names[0]
        frame = self._without_remarks(frame)
        if frame.empty:
            raise ClcpError(f"{self.origin} has no rows. Retrieve it again, or leave it out.")
        if len(frame) < len(self._frame):
            frame = frame.copy()
            for at in frame.select_dtypes("category"):
                frame[at] = frame[at].cat.remove_unused_categories()
        labeller = Labeller(frame, self.roles, self.options, self.origin)
        axes = labeller.axes()
        meaning = self.service.meanings.get(name.casefold(), Meaning())
        values = [self._numbers(frame, each, meaning) for each in self.chosen]
        meaning = self._with_units(meaning, name, frame, values)
        since = self.service.hours_since
        if since and axes["time"].labels.min() < pd.Timestamp(since).timestamp():
            meaning = meaning._replace(hours=None)
        labelled = dict(zip(self._labels_across(), values, strict=True))
        places = labeller.places(axes.get("station"))
        offset = labeller.utc_offset(axes["time"].labels)
        return Rows(self.origin, name, meaning, axes, labelled, self.across, places, offset)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        labels = [each.position for role, each in self.roles.items() if role != "value"]
        return self.cells.read(labels, [each.position for each in self.chosen])

    def _column(self, role: str) -> pd.Series:
        return self._frame[self.roles[role].position]

    def _choice(self) -> tuple[list[Column], str | None]:
        """The columns of values to read, and the dimension that runs over them."""
        if "element" in self.roles:
            return [self.roles["value"]], None
        found = [columns.find(self.cells.columns, name, self.origin) for name in self.asked]
        chosen = [each for each in found if each is not None]
        if chosen and len(chosen) < len(found):
            raise ClcpError(
                f"{self.origin} has no column {self.asked[found.index(None)]!r}. Choose from "
                f"{[each.name for each in self.values]}."
            )
        if len(set(chosen)) < len(chosen):
            raise ClcpError(f"A column is named twice in {self.asked}. Name each once.")
        is_list = len(chosen) > 1 or isinstance(self.options.variable, tuple)
        if "station" not in self.roles and self.values:
            pivoted = "station" in str(getattr(self.cells, "across", "")).casefold()
            if self.options.station_dim == ACROSS or pivoted:
                return chosen or self.values, "station"
            if not chosen and not is_list and columns.are_station_ids(self.values):
                return self.values, "station"
        if not self.asked and len(self.values) > 1 and not self.options.is_truth:
            is_list = bool(columns.are_members(self.values) or columns.percentiles_of(self.values))
            chosen = self.values if is_list else []
        if not (chosen and is_list):
            return chosen or (self.values if not self.asked and len(self.values) == 1 else []), None
        across = "percentile" if columns.percentiles_of(chosen) else "number"
        across = "station" if self.options.is_truth else across
        if {"number": "member"}.get(across, across) in self.roles:
            if len(chosen) == 1:
                return chosen, None
            raise ClcpError(
                f"Each column in {self.asked} would be one {across}, but {self.origin} has a "
                "column for that. Name just one."
            )
        return chosen, across

    def _labels_across(self) -> list[object]:
        if self.across == "number":
            return [*columns.member_numbers(self.chosen)]
        if self.across == "percentile":
            return [*(columns.percentiles_of(self.chosen) or ())]
        return [each.name if self.across else "" for each in self.chosen]

    def _name(self) -> str:
        if not self.across:
            return self.chosen[0].name
        if len(self.asked) == 1 and self.across == "station" and len(self.chosen) > 1:
            return self.asked[0]
        # Of tmax_1 and tmax_2, the name says what the values are.
        stems = {re.sub(r"[_ .][a-z]*[\d.]+$", "", each.key) for each in self.chosen}
        plain = "truth" if self.options.is_truth else "forecast"
        return stems.pop() if len(stems) == 1 < len(self.chosen) else plain

    def _without_remarks(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Leave out empty rows, notes, the header where it comes again, and a row of totals."""
        time = next(self.roles[role] for role in (*DATES, "year") if role in self.roles)
        cells = frame[time.position]
        empty = frame[[each.position for each in self.chosen]].isna().all(axis=1).to_numpy()
        unwanted = np.zeros(len(frame), bool)
        if empty.any():
            undated = [c for c in cells[empty].dropna().unique() if not _is_label(as_text(c))]
            unwanted[empty] = (cells[empty].isna() | cells[empty].isin(undated)).to_numpy()
            if "station" in self.roles:
                unwanted |= empty & frame[self.roles["station"].position].isna().to_numpy()
        if isinstance(cells.dtype, pd.CategoricalDtype):
            titles = cells.cat.categories.intersection([time.title, f"\ufeff{time.title}"])
            unwanted |= cells.isin(titles).to_numpy() if len(titles) else False
        if len(frame) and not unwanted.all():
            last = len(frame) - 1 - unwanted[::-1].argmin()
            is_summary = any(_SUMMARY.fullmatch(as_text(cell)) for cell in frame.iloc[last])
            unwanted[last] = is_summary and not _is_label(as_text(cells.iloc[last]))
        return frame[~unwanted] if unwanted.any() else frame

    def _numbers(self, frame: pd.DataFrame, column: Column, meaning: Meaning) -> np.ndarray:
        where = f"Column {column.title!r} of {self.origin}"
        missing = (*self.options.missing, *self.service.missing, *meaning.missing)
        values = numbers(frame[column.position], where, self.cells.mark, missing, meaning.trace)
        if (flags := self._flags(column.key)) is not None:
            cells, pattern = frame[flags], self.service.failed_check[1]
            failed = [c for c in cells.dropna().unique() if re.fullmatch(pattern, as_text(c))]
            values[cells.isin(failed)] = np.nan
        return values

    def _flags(self, name: str) -> int | None:
        """The position of the service's quality flags for a variable."""
        title = self.service.failed_check[0]
        return self.positions.get(title.format(name.casefold())) if title else None

    def _warn_if_tenths(self, name: str, given: str, values: list[np.ndarray]) -> None:
        """Saving a table again loses the spelling by which its service is known."""
        other = self.service.looks_like.get(name.casefold(), Meaning()).units or ""
        factor, plain = split_factor(other)
        if factor == 1 or canonical(given) != canonical(plain) or self._flags(name) is None:
            return
        if _are_whole(values):
            warn(
                f"Every {name!r} in {self.origin} is a whole number, and files with this header "
                f"may be in tenths. It is read in {given}; for tenths, give units={other!r}."
            )

    def _with_units(
        self, meaning: Meaning, name: str, frame: pd.DataFrame, values: list[np.ndarray]
    ) -> Meaning:
        """The table's own word outranks its service's. May rescale `values`, in place."""
        stated = {each.units for each in self.chosen}
        if "units" in self.roles:
            cells = frame[self.roles["units"].position].dropna().unique()
            stated |= {as_text(cell) for cell in cells if not is_gap(as_text(cell))}
        found = sorted({canonical(units) for units in stated if units})
        if len(found) > 1:
            raise ClcpError(
                f"{self.origin} gives {name!r} in several units: {found}. Convert them to one, or "
                "put each in a table of its own."
            )
        units, given = found[0] if found else meaning.units, self.options.units
        if given and not units:
            self._warn_if_tenths(name, given, values)
        factor, plain = split_factor(units or "")
        if factor == 1 or (given and (found or split_factor(given)[0] != 1)):
            return meaning._replace(units=units)
        if not found and not _are_whole(values):
            return meaning._replace(units=None)  # tenths are whole: someone has converted these
        if given:
            cause = f"{self.service.name} writes {name!r} in {units}, as {self.origin} seems to"
            if canonical(given) != canonical(plain):
                raise ClcpError(f"{cause}, not in {given}. Leave out units=, or rename the column.")
            warn(f"{cause}, so it is read that way and converted to {given}. Leave out units=.")
        for each in values:
            each /= round(1 / factor, 9)  # 301 / 10 is 30.1, and 301 * 0.1 is not
        return meaning._replace(units=plain)


def _are_whole(values: list[np.ndarray]) -> bool:
    return not any((each % 1 > 0).any() for each in values)


def _is_label(text: str) -> bool:
    """Whether the text is meant as a date, even if it is a wrong one."""
    return bool(re.match(r"\d|\w+[-,./ ]+(\w+ )?\d", text))
