"""NetCDF files, classic and HDF5."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import IO

import netCDF4
import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.readers import cf
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.fill_values import decoded
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata.quantity.quantities import quantity_of

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n"))


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    return (cf.contents(open_netcdf(source), source, options) for source in sources)


def open_netcdf(source: Source) -> xr.Dataset:
    """Open a file lazily, or refuse it by name."""
    try:
        with source.path.open("rb") as file:
            # The NetCDF library reads the lost end of a classic file as zeros, with no error.
            if file.read(3) == b"CDF" and _ClassicHeader(file).data_end() > file.seek(0, 2):
                raise EOFError("it is shorter than its header says")
        raw = xr.open_dataset(source.path, engine="netcdf4", cache=False, decode_cf=False)
        return decoded(_with_default_fill(raw))
    except (OSError, EOFError, LookupError, OverflowError) as error:
        raise ClcpError(
            f"{source.name} is a truncated or damaged NetCDF file ({error}). Retrieve it again, "
            "or leave it out."
        ) from error
    except ValueError as error:
        raise ClcpError(
            f"Could not decode {source.name}: {error} Open it with xarray, correct it, and pass "
            "the result."
        ) from error


def _with_default_fill(raw: xr.Dataset) -> xr.Dataset:
    """The NetCDF library has its own marks for values never written. xarray does not know."""
    for array in raw.data_vars.values():
        if "_FillValue" not in array.attrs and (array.dtype.kind == "f" or _spares_fill(array)):
            fill = netCDF4.default_fillvals[f"{array.dtype.kind}{array.dtype.itemsize}"]
            array.attrs["_FillValue"] = array.dtype.type(fill)
    return raw


def _spares_fill(array: xr.DataArray) -> bool:
    """Whether these integers are measurements, of which none would equal the default mark."""
    attrs = array.attrs
    if array.dtype.kind not in "iu" or array.dtype.itemsize not in (2, 4) or "_Unsigned" in attrs:
        return False
    if "scale_factor" in attrs:
        # A step that is not round was made to fit the values to the type's whole range.
        step = float(np.ravel(attrs["scale_factor"])[0])
        return math.isclose(step, float(f"{step:.2g}"), rel_tol=1e-6)
    return quantity_of(array) is not None


class _ClassicHeader:
    """Walks the header of a NetCDF 3 file, from just after its 'CDF'."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        version = self._integer(1)
        self.count_size, self.offset_size = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def data_end(self) -> int:
        """The offset just past the last value."""
        records = self._count()
        lengths = [self._named_count() for _ in self._entries()]
        self._skip_attributes()
        ends, slabs = [0], []
        for _ in self._entries():
            shape = [lengths[self._count()] for _ in range(self._named_count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._integer(4)] * math.prod(filter(None, shape))
            self._count()
            begin = self._integer(self.offset_size)
            if shape and shape[0] == 0:
                slabs.append((begin, size))
            else:
                ends.append(begin + size)
        # Records are padded to four bytes, unless one variable has them to itself.
        record = sum(size + (-size % 4 if len(slabs) > 1 else 0) for _, size in slabs)
        if 0 < records < 256**self.count_size - 1:
            ends += [begin + (records - 1) * record + size for begin, size in slabs]
        return max(ends)

    def _integer(self, size: int) -> int:
        octets = self.file.read(size)
        if len(octets) < size:
            raise EOFError("it ends inside its header")
        return int.from_bytes(octets)

    def _count(self) -> int:
        return self._integer(self.count_size)

    def _entries(self) -> range:
        self._integer(4)
        return range(self._count())

    def _named_count(self) -> int:
        self._skip(self._count())
        return self._count()

    def _skip(self, size: int) -> None:
        self.file.seek(size + -size % 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip(self._count())
            self._skip(_TYPE_SIZES[self._integer(4)] * self._count())
