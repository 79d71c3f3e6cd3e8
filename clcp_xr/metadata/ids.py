"""Ids of stations and members: the same id, whatever type and spelling a file gave it."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

ABSENT, REPEATED = -1, -2
_BLANK = {"", "nan", "None", "<NA>"}
_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0*)?")


def as_text(label: Any) -> str:
    """As a label is compared: 260.0 is "260", and an accent is the same however it is stored."""
    if isinstance(label, bytes):
        try:
            label = label.decode()
        except UnicodeDecodeError:
            label = label.decode("latin-1")
    elif isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return unicodedata.normalize("NFC", str(label).strip())


def texts(labels: np.ndarray) -> np.ndarray:
    """As text without padding. A missing id is empty."""
    found = (as_text(label).replace("\0", " ").strip() for label in labels.ravel().tolist())
    return np.array(["" if text in _BLANK else text for text in found], str).reshape(labels.shape)


def decoded(labels: xr.Variable) -> xr.Variable:
    """In memory, with bytes as text. Characters along a second dimension are joined."""
    labels = labels.compute(scheduler="synchronous") if labels.chunks else labels
    values = labels.values
    if labels.ndim == 2:
        values = np.array([row[0][:0].join(row) for row in values.tolist()])
    elif not (values.size and isinstance(values.flat[0], bytes)):
        return labels
    return xr.Variable(labels.dims[:1], texts(values), labels.attrs)


def positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` stands in `labels`: ABSENT, or REPEATED if either has it twice.

    Leading zeros and letter case count only where they tell two ids of one list apart.
    """
    exact = [texts(labels), texts(wanted)]
    loose = [np.array([_loose(text) for text in each.tolist()], str) for each in exact]
    merges = any(len(set(a)) != len(set(b)) for a, b in zip(exact, loose, strict=True))
    ours, theirs = map(pd.Index, exact if merges else loose)
    first = np.flatnonzero(~ours.duplicated() & (ours != ""))
    found = np.r_[first, ABSENT][ours[first].get_indexer(theirs)]
    repeated = theirs.duplicated(keep=False) | theirs.isin(ours[ours.duplicated()])
    return np.where(repeated & (found >= 0), REPEATED, found)


def _loose(text: str) -> str:
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text.casefold()


def is_count(labels: np.ndarray) -> bool:
    """Whether these only number the positions, from 0 or from 1."""
    if labels.dtype.kind not in "iuf" or not labels.size or labels.min() not in (0, 1):
        return False
    return np.array_equal(np.sort(labels), np.arange(len(labels)) + labels.min())
