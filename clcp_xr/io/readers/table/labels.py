"""Where each row belongs: its run, lead, member and station.

A label is read once, however many rows repeat it. That is what makes a long table quick.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.table.cells import numbers
from clcp_xr.io.readers.table.columns import Column
from clcp_xr.metadata.ids import as_text


class Axis(NamedTuple):
    """`labels[codes]` gives each row's label. A label may come twice."""

    codes: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Axis:
        return cls(*pd.factorize(values))

    @property
    def rows(self) -> np.ndarray:
        return self.labels[self.codes]


@dataclass(frozen=True)
class LabelColumns:
    """`frame` has no category that its rows do not use."""

    frame: pd.DataFrame
    roles: dict[str, Column]
    options: Options
    origin: str

    def _axis(self, role: str, read: Callable[[pd.Index, str], np.ndarray]) -> Axis:
        cells = self.frame[self.roles[role].position]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            codes, distinct = cells.array.codes, cells.array.categories
        else:
            codes, distinct = pd.factorize(cells)
        if codes.min() < 0:
            raise self._blank(role)
        return Axis(codes, read(distinct, role))

    def _blank(self, role: str) -> ClcpError:
        return ClcpError(
            f"{self._where(role)} is empty in a row with a value. Fill it in, or remove the row."
        )

    def _where(self, role: str) -> str:
        return f"Column {self.roles[role].title!r} of {self.origin}"

    def _as_numbers(self, cells: pd.Index, role: str) -> np.ndarray:
        if cells.dtype.kind not in "iuf":  # no label is in the thousands and has a fraction too
            cells = pd.Index([as_text(cell).replace(",", ".") for cell in cells])
        elif cells.dtype == np.float32:
            cells = cells.astype(str)
        return numbers(cells.to_series(), self._where(role), missing=self.options.missing)

    def _numbers(self, role: str) -> Axis:
        axis = self._axis(role, self._as_numbers)
        if np.isnan(axis.labels).any():
            raise self._blank(role)
        return axis
