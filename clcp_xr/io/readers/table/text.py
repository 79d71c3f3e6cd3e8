"""Tables in text: the encoding, separator, decimal mark and header row are found, not given."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.table.categories import with_categories
from clcp_xr.io.readers.table.cells import GAPS, decimal_mark, is_date, is_number
from clcp_xr.io.readers.table.columns import column, names_a_time
from clcp_xr.io.readers.table.services import HEADERS
from clcp_xr.io.sources.paths import Source

_SAMPLE_BYTES, _PREAMBLE_LINES, _SAMPLE_ROWS = 2**19, 2000, 50
_CHUNK_ROWS = 2**18
# Older releases silently drop the surplus cells of each row that starts one of their chunks.
_PANDAS_COUNTS_CELLS = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class NoTableError(ClcpError):
    """Text that has no rows under a header."""


class _Header(NamedTuple):
    rank: tuple[int, ...]
    separator: str
    titles: list[str]
    notes: list[str]
    body: int  # the line on which the rows begin


def is_text(head: bytes) -> bool:
    """Web pages and JSON are how servers say that a download failed."""
    first, end, rest = head.decode(_encoding(head, guess=False), "replace").lstrip().partition("\n")
    # NULs below a line of cells are damage to a table, which its reader names.
    is_row = re.search(r"\w[,;\t| ]+\w", first) and "\ufffd" not in first
    text = first + end + (rest.replace("\0", "") if is_row else rest)
    return bool(text) and text[0] not in "<{" and not re.search(r"[\x00-\x08\x0e-\x19]", text)


class TextTable:
    """`sample` and what `read` gives have the columns' positions for names."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source = source
        with source.open_unchanged() as file:
            head = file.read(_SAMPLE_BYTES)
            file.seek(max(0, file.seek(0, 2) - _SAMPLE_BYTES // 8) // 4 * 4)
            self.tail = file.read()
        self.encoding = _encoding(head)
        lines = re.split(r"\r\n|\r|\n", head.decode(self.encoding, "replace"))
        lines = lines[: -1 if len(head) == _SAMPLE_BYTES else None][:_PREAMBLE_LINES]
        if damaged := [at for at, line in enumerate(lines[:-1]) if "\0" in line]:
            raise ClcpError(
                f"{source.name} is damaged: line {damaged[0] + 1} holds a NUL byte. Retrieve it "
                "again, or correct that line."
            )
        header = max(_headers(lines, options), key=lambda each: each.rank, default=None)
        if header is None:
            raise NoTableError(
                f"{source.name} is not GRIB, NetCDF, Zarr or a table with a header and rows below "
                f"it: it starts with {lines[0][:60]!r}. Retrieve it again, or leave it out."
            )
        self.header = header
        self.is_padded = f"{header.separator} " in "".join(lines[header.body :])
        notes = dict(enumerate(header.notes))
        self.columns = [column(t, at, notes.get(at, "")) for at, t in enumerate(header.titles)]
        if _states_an_offset(lines[: header.body], header.separator):
            self.columns = [
                c._replace(note="local") if c.key == "time" else c for c in self.columns
            ]
        data = (r for r in lines[header.body :] if _is_data(_cells(r, header.separator), options))
        rows = [_as_quoted(line, header.separator) for line in islice(data, _SAMPLE_ROWS)]
        self.width = max(map(len, [header.titles, *rows]))
        padded = [[*row, *[None] * (self.width - len(row))] for row in rows]
        self.sample = pd.DataFrame(padded, columns=range(self.width), dtype=object)
        cells = [cell.strip() for row in rows for cell in row]
        self.mark = decimal_mark(cells)
        if header.separator == ";" and not any("." in c and is_number(c) for c in cells):
            self.mark = ","

    def read(self, labels: Collection[int], values: Collection[int]) -> pd.DataFrame:
        self._require_whole()
        try:
            try:
                frame = self._parsed(labels, values)
            except UnicodeDecodeError as error:  # the sample was plain ASCII
                self.encoding = _encoding(error.object[error.start :] + b"\n")
                frame = self._parsed(labels, values)
            if not _PANDAS_COUNTS_CELLS:
                self._count_cells()
        except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
            raise self._ragged(str(error).split("C error: ")[-1].strip()) from error
        named = len(self.columns)
        if frame.iloc[:, named:].notna().any(axis=None):
            raise self._ragged(f"some have more than its {named} cells")
        if self.header.separator == _SPACES:
            # Nothing shows which cell a short row lacks.
            first = frame[0][frame[named - 1].isna() & frame[1].notna()].astype(str)
            if not first.str.startswith("#").all():
                raise self._ragged(f"some have fewer than its {named} cells, and only spaces part")
        return frame

    def _parsed(self, labels: Collection[int], values: Collection[int]) -> pd.DataFrame:
        lengths = {
            at: max(len(cell.encode()) for cell in ["", *self.sample[at].dropna()]) for at in labels
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return with_categories(partial(self._chunks, values), lengths)

    def _chunks(self, values: Collection[int], types: dict[int, str]) -> Iterator[pd.DataFrame]:
        separator, last = self.header.separator, len(self.columns) - 1
        gaps = {at: GAPS if at in values else ("",) for at in range(self.width)}
        with self._body() as file:
            # Every column is read: with `usecols`, pandas lets a row that is too long pass.
            yield from pd.read_csv(
                file,
                sep=r"\s+" if separator == _SPACES else separator,
                names=range(self.width),
                index_col=False,
                dtype=types,
                na_values=gaps | ({last: ("",)} if separator == _SPACES else {}),
                keep_default_na=False,
                skipinitialspace=self.is_padded,  # it slows pandas by a third
                decimal="," if self.mark == "," != separator else ".",
                chunksize=_CHUNK_ROWS,
            )

    def _count_cells(self) -> None:
        separator = self.header.separator
        with self._body() as file:
            spaced = (line.replace("\t", " ").strip() for line in file)
            lines, skips = (spaced, True) if separator == _SPACES else (file, self.is_padded)
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=skips)
            if (most := max(map(len, rows), default=0)) > self.width:
                raise ValueError(f"one has {most} cells, where {self.width} are expected")

    @contextmanager
    def _body(self) -> Iterator[io.TextIOWrapper]:
        with io.TextIOWrapper(self.source.open_unchanged(), self.encoding) as file:
            for _ in range(self.header.body):
                file.readline()
            yield file

    def _require_whole(self) -> None:
        if self.encoding.startswith(("utf-16", "utf-32")):
            return
        last = re.split(r"[\r\n]", self.tail.decode(self.encoding, "replace"))[-1]
        cells = _cells(last, self.header.separator)
        is_row = any(is_number(cell) or re.match(r"\d", cell) for cell in cells)
        shortest = self.sample.notna().sum(axis=1).iloc[:-1].min()
        if is_row and len(cells) < shortest and not last.startswith("#"):
            raise ClcpError(
                f"{self.source.name} is truncated: it ends inside a row, at {last[-60:]!r}. "
                "Retrieve it again, or remove that row."
            )

    def _ragged(self, cause: str) -> ClcpError:
        return ClcpError(
            f"The rows of {self.source.name} do not fit its header ({cause}). Retrieve it again if "
            "it is damaged. Otherwise quote the cells that hold the separator, such as numbers "
            "with a decimal comma, or read it with pandas and pass the DataFrame."
        )


def _encoding(head: bytes, guess: bool = True) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    for name, high in (("utf-16-le", head[1:64:2]), ("utf-16-be", head[0:64:2])):
        if high and not any(high):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8-sig"
    except UnicodeDecodeError:
        pass
    # Western text has an accent here and there. Only other scripts give enough to guess from.
    if guess and re.search(rb"[\x80-\xff]{4}", head):
        import charset_normalizer

        usual = ["cp1251", "cp1256", "cp1253", "gb18030", "cp932", "cp949", "big5"]
        whole_lines = head[: head.rfind(b"\n") + 1] or head
        if best := charset_normalizer.from_bytes(whole_lines, cp_isolation=usual).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", head) else "cp1252"


def _headers(lines: list[str], options: Options) -> Iterator[_Header]:
    """Each line that could be the header. The best names a time, and the rows below fit it."""
    for pattern, line in HEADERS.items():
        if re.fullmatch(pattern, lines[0]):
            yield _Header((2,), ",", line.split(","), [], 0)
    text = "".join(lines)
    for separator in (each for each in _SEPARATORS if each in text):
        rows: list[tuple[int, list[str], bool]] = []
        in_a_row = 0
        for at, line in enumerate(lines):
            if any(cells := _cells(line, separator)) and not re.fullmatch(r"[-=_#|,;:\s]+", line):
                is_data = not line.startswith("#") and _is_data(cells, options)
                if not is_data:
                    cells = _cells(line.lstrip("#% ") if "#" in line[:2] else line, separator)
                rows.append((at, cells, is_data))
                in_a_row = in_a_row + 1 if is_data else 0
            if in_a_row > _SAMPLE_ROWS:
                break
        for index, (at, titles, is_data) in enumerate(rows):
            filled, below = sum(map(bool, titles)), rows[index + 1 : index + 7]
            between = list(takewhile(lambda row: not row[2], below))
            body = list(takewhile(lambda row: row[2], below[len(between) :]))
            if (
                is_data
                or filled + (not titles[0] and len(titles) == 2) < 2
                or not body
                or len(between) > 3
            ):
                continue
            fits = sum(_fits(cells, titles) for _, cells, _ in body[:3])
            named = any(names_a_time(title, options) for title in titles)
            if fits or (named and separator != _SPACES):
                rank = (named and fits > 0, fits, named, separator != _SPACES, filled, -at)
                notes = between[0][1] if between and _fits(between[0][1], titles) else []
                yield _Header(rank, separator, titles, notes, body[0][0])


def _states_an_offset(preamble: list[str], separator: str) -> bool:
    """Open-Meteo gives the zone above the table, and none in its times."""
    rows = [_cells(line, separator) for line in preamble]
    stated = (dict(zip(names, cells, strict=False)) for names, cells in pairwise(rows))
    return any(each.get("utc_offset_seconds", "0") != "0" for each in stated)


def _fits(cells: list[str], titles: list[str]) -> bool:
    return not any(cells[len(titles) :]) and not any(titles[len(cells) :])


def _is_data(cells: list[str], options: Options) -> bool:
    """A header may hold numbers too: the ids of stations."""
    if any(is_date(cell) and not cell.isdigit() for cell in cells):
        return True
    return any(map(is_number, cells)) and not any(names_a_time(c, options) for c in cells[:6])


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in _as_quoted(line, separator)]


def _as_quoted(line: str, separator: str) -> list[str]:
    """A cell starts with spaces only if they stand inside its quotes."""
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
