"""Columns of labels, read as bytes and turned into categories.

pandas' own categories take half as long again to read, and make 7 of the id 007.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import numpy as np
import pandas as pd

_WORD = 8  # bytes


def with_categories(
    read: Callable[[dict[int, str]], Iterable[pd.DataFrame]], lengths: Mapping[int, int]
) -> pd.DataFrame:
    """`read` takes dtypes, and gives chunks. `lengths` are the bytes expected of each label."""
    types = {at: f"S{(length // _WORD + 1) * _WORD}" for at, length in lengths.items()}
    others, labels = [], []
    for chunk in read(types):
        found = {at: _distinct(np.ascontiguousarray(chunk[at], types[at])) for at in types}
        widths = {at: np.strings.str_len(cells).max(initial=0) for at, (_, cells) in found.items()}
        if cut := {at: 4 * int(n) for at, n in widths.items() if f"S{n}" == types[at]}:
            return with_categories(read, {**lengths, **cut})
        others.append(chunk.drop(columns=list(types)))
        labels.append(found)
    frame = pd.concat(others, ignore_index=True)
    for at in types:
        frame[at] = _joined([each[at] for each in labels])
    return frame.sort_index(axis=1)


def _joined(chunks: list[tuple[np.ndarray, np.ndarray]]) -> pd.Categorical:
    """An empty cell is missing."""
    positions, cells = _distinct(np.concatenate([cells for _, cells in chunks]))
    filled = cells != b""
    positions = np.where(filled, filled.cumsum() - 1, -1)[positions]
    positions = positions.astype(np.min_scalar_type(-len(cells) - 2))
    own = np.split(positions, np.cumsum([len(cells) for _, cells in chunks[:-1]], dtype=int))
    codes = np.concatenate([each.take(codes) for each, (codes, _) in zip(own, chunks, strict=True)])
    texts = [cell.decode() for cell in cells[filled].tolist()]
    return pd.Categorical.from_codes(codes, texts, validate=False)


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `pd.factorize`, which is quick only for numbers. So each cell is hashed to one."""
    first, *rest = words = cells.view(np.uint64).reshape(len(cells), cells.itemsize // _WORD).T
    changes = np.flatnonzero(reduce(np.logical_or, (word[1:] != word[:-1] for word in words))) + 1
    if len(changes) < len(cells) // 8:  # the table is sorted by this column
        starts = np.r_[0, changes]
        codes, distinct = _distinct(cells[starts])
        return codes.repeat(np.diff(starts, append=len(cells))), distinct
    hashes = first
    for word in rest:
        hashes = hashes * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
        hashes += word
    codes, distinct = pd.factorize(hashes, size_hint=2**14)
    examples = np.empty(len(distinct), int)
    examples[codes] = np.arange(len(codes))
    # Where the hash and all other words agree, so does the last.
    if not all((word[examples].take(codes) == word).all() for word in words[:-1]):
        _, examples, codes = np.unique(cells, return_index=True, return_inverse=True)
    return codes.astype(np.min_scalar_type(len(examples))), cells[examples]
