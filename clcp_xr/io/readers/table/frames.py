"""Tables whose cells have types: a DataFrame, a Series, or a Parquet file."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.table.columns import column
from clcp_xr.io.sources.paths import Source


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1")


class FrameTable:
    """As `TextTable`. The index is one more column, or several."""

    mark = None

    def __init__(self, source: Source, options: Options) -> None:
        frame = _parquet(source) if source.content is None else source.content
        if isinstance(frame, pd.Series):
            unnamed = options.variable if isinstance(options.variable, str) else "value"
            frame = frame.to_frame(unnamed if frame.name is None else frame.name)
        if frame.columns.nlevels > 1:
            raise ClcpError(
                f"{source.name} has {frame.columns.nlevels} levels of column names. Move all but "
                "one into the rows, with frame.stack()."
            )
        # After a pivot, the columns' own name says what they are.
        self.across = frame.columns.name
        levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
        titled = [
            (level.name or "", level)
            for level in levels
            if (level.name not in frame.columns if level.name else level.dtype.kind not in "iu")
            or (not level.name and len(level) and level.dtype.kind in "iu" and level.min() > 10**7)
        ]
        titled += [(title, frame.iloc[:, at]) for at, title in enumerate(frame.columns)]
        self.columns = [column(title, at) for at, (title, _) in enumerate(titled)]
        arrays = {at: _plain(cells.array) for at, (_, cells) in enumerate(titled)}
        self.frame = pd.DataFrame(arrays, copy=False)
        self.sample = self.frame.head(50)

    def read(self, labels: Collection[int], values: Collection[int]) -> pd.DataFrame:
        return self.frame


def _plain(cells: pd.api.extensions.ExtensionArray) -> pd.api.extensions.ExtensionArray:
    if isinstance(cells, pd.Categorical):
        return cells.remove_unused_categories()
    return cells.to_timestamp() if isinstance(cells, pd.arrays.PeriodArray) else cells


def _parquet(source: Source) -> pd.DataFrame:
    try:
        with source.open_unchanged() as file:
            return pd.read_parquet(file)
    except ImportError as error:
        raise ClcpError(
            f"{source.name} is Parquet, which needs pyarrow: pip install 'clcp_xr[parquet]'."
        ) from error
    except ClcpError:
        raise
    except (OSError, ValueError) as error:
        raise ClcpError(
            f"{source.name} is a truncated or damaged Parquet file ({error}). Retrieve it again, "
            "or leave it out."
        ) from error
