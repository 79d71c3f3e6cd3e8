"""Results and reports as tables: a row for each place, lead and time."""

from __future__ import annotations

import codecs
import json
import math
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.io.writers import exported
from clcp_xr.io.writers.text_rows import Dialect, flag_codes

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_BARE = re.compile(r"[A-Za-z_]\w*|\d{4}-\d\d-\d\dT[\d:]+Z|-\d+(\.\d+)?")
Sizes = dict[Hashable, int]


def write_csv(ds: xr.Dataset, draft: Path, separator: bytes = b",") -> None:
    columns, notes, csv = _columns(ds), exported.notes_of(ds), Dialect(_cell)
    header = separator.join(map(_cell, [*columns, *notes])) + b"\n"
    endings = [b"".join(separator + _cell(text) for text in notes.values()) + b"\n"] * 2
    if exported.is_long(sum(math.prod(sizes.values()) for sizes in _parts(ds))):
        endings[1] = separator + _cell(next(iter(notes.values())))
        endings[1] += separator * (len(notes) - 1) + b"\n"
    texts = [each.values.ravel().tolist() for each in columns.values() if each.dtype.kind in "USOT"]
    with draft.open("wb") as file:
        # Without this mark, Excel reads UTF-8 as a local code page.
        file.write(codecs.BOM_UTF8 * (not f"{header.decode()}{notes}{texts}".isascii()) + header)
        for position, sizes in enumerate(_parts(ds)):
            pieces: list[Any] = []
            for column in columns.values():
                fits = set(column.dims) <= set(sizes)
                pieces += [separator, csv.piece(column, sizes) if fits else b""]
            if not position:
                first = [p if np.ndim(p) == 0 else p[(slice(1),) * p.ndim] for p in pieces[1:]]
                opening = next(csv.rows(first, (1,) * len(sizes)))
                file.write(opening + endings[0])
            skipped = 0 if position else len(opening + endings[1])
            for block in csv.rows([*pieces[1:], endings[1]], tuple(sizes.values())):
                file.write(block[skipped:])
                skipped = 0


def write_tsv(ds: xr.Dataset, draft: Path) -> None:
    write_csv(ds, draft, b"\t")


def write_parquet(ds: xr.Dataset, draft: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    notes = {key: xr.Variable((), text) for key, text in exported.notes_of(ds).items()}
    columns = _columns(ds) | notes
    parts = [
        pa.table({n: _arrow(c, sizes) for n, c in columns.items() if set(c.dims) <= set(sizes)})
        for sizes in _parts(ds)
    ]
    whole = pa.concat_tables(parts, promote_options="default")
    whole = whole.select([name for name in columns if name in whole.column_names])
    # Measured values hardly repeat, so a dictionary of them only takes time.
    repeating = [name for name in whole.column_names if name not in ds or name in exported.SETS[:3]]
    with (
        draft.open("wb") as file,
        # Without Arrow's own schema, readers take the dictionaries for the plain text they hold.
        parquet.ParquetWriter(
            file,
            whole.schema,
            use_dictionary=repeating,
            store_schema=False,
            write_statistics=[name for name in whole.column_names if name in ds.dims],
        ) as writer,
    ):
        writer.write_table(whole)
        attrs = exported.attributes_of(ds).items()
        writer.add_key_value_metadata(
            {k: v if isinstance(v, str) else json.dumps(v) for k, v in attrs}
        )


def _columns(ds: xr.Dataset) -> dict[str, xr.Variable]:
    return exported.labels_of(ds) | {str(name): array.variable for name, array in ds.items()}


def _parts(ds: xr.Dataset) -> Iterator[Sizes]:
    """The rows come in one part, but for variables with a dimension that the others lack.

    So a report's breakdown by season follows its days, and does not multiply them.
    """
    shapes = {frozenset(array.dims): dict(array.sizes) for array in ds.values()}
    return (sizes for dims, sizes in shapes.items() if not any(dims < other for other in shapes))


def _cell(value: Any) -> bytes:
    if not isinstance(value, str):
        return b"" if value is None else repr(value).encode()
    if value and not _BARE.fullmatch(value):
        # Quotes alone do not keep a spreadsheet from running a formula.
        guard = "'" if _FORMULA.match(value) else ""
        value = '"' + guard + value.replace('"', '""') + '"'
    return value.encode(errors="replace")


def _arrow(column: xr.Variable, sizes: Sizes) -> Any:
    import pyarrow as pa

    def spread(values: np.ndarray) -> np.ndarray:
        return xr.Variable(column.dims, values).set_dims(sizes).transpose(*sizes).values.ravel()

    values = exported.numbers(column.values)
    if "flag_values" in column.attrs and (codes := flag_codes(values)) is not None:
        return pa.array(spread(codes), mask=spread(codes < 0))
    if values.dtype.kind == "M":
        moments = spread(values.astype("M8[ms]").view(np.int64))
        lacking = spread(np.isnat(values)) if np.isnat(values).any() else None
        return pa.array(moments, pa.timestamp("ms", "UTC"), mask=lacking)
    if values.dtype.kind in "biuf":
        native = values.astype(values.dtype.newbyteorder("="), copy=False)
        return pa.array(spread(native), from_pandas=bool(np.isnan(values).any()))
    texts = [text if text is None else str(text) for text in exported.plain(values).flat]
    coded = pa.array(texts, pa.string()).dictionary_encode()
    rows = spread(coded.indices.fill_null(-1).to_numpy().reshape(values.shape))
    lacking = rows < 0 if coded.null_count else None
    return pa.DictionaryArray.from_arrays(
        pa.array(rows, mask=lacking), coded.dictionary, safe=False
    )
