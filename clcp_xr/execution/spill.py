"""Arrays that are put aside on disk, to be gone through a second time."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from tempfile import TemporaryFile, gettempdir

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError


class Spill:
    """Keeps values and dimensions, and no coordinates. Its file has no name, so none is left."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        self._dims: list[dict[str, tuple[Hashable, ...]]] = []

    def add(self, arrays: Mapping[str, xr.DataArray]) -> None:
        try:
            for array in arrays.values():
                np.save(self._file, array.values, allow_pickle=False)
            self._file.flush()
        except OSError as error:
            raise ClcpError(
                f"Could not keep the models' outputs in {gettempdir()} ({error}). Set TMPDIR to a "
                "folder with more room, or use fewer days."
            ) from error
        self._dims.append({name: array.dims for name, array in arrays.items()})

    def __iter__(self) -> Iterator[dict[str, xr.DataArray]]:
        self._file.seek(0)
        for dims in self._dims:
            yield {name: xr.DataArray(np.load(self._file), dims=own) for name, own in dims.items()}

    def close(self) -> None:
        self._file.close()
