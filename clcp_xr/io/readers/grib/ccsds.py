"""The integers of a CCSDS field, from the libaec that ecCodes is linked to.

Called directly, it stops at the last value that is needed, and takes no lock.
"""

from __future__ import annotations

import ctypes
import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_THREE_OCTETS, _BIG_ENDIAN, _PREPROCESSED = 2, 4, 8  # libaec's flags, which GRIB stores as they are


class Coding(NamedTuple):
    flags: int
    block_size: int
    interval: int  # of reference samples, in blocks

    @classmethod
    def of(cls, section5: bytes) -> Coding:
        flags, block_size = (int.from_bytes(section5[at : at + 1]) for at in (21, 22))
        return cls(flags, block_size, int.from_bytes(section5[23:25]))

    def is_readable(self) -> bool:
        """Anything unusual is left to ecCodes."""
        is_plain = not self.flags & ~(_THREE_OCTETS | _BIG_ENDIAN | _PREPROCESSED)
        is_standard = self.block_size in (8, 16, 32, 64) and 0 < self.interval <= 4096
        return is_plain and is_standard and _decoder() is not None


class _Stream(ctypes.Structure):
    """`aec_stream` of libaec.h."""

    _fields_ = (
        ("next_in", ctypes.c_char_p),
        ("avail_in", ctypes.c_size_t),
        ("total_in", ctypes.c_size_t),
        ("next_out", ctypes.c_void_p),
        ("avail_out", ctypes.c_size_t),
        ("total_out", ctypes.c_size_t),
        ("bits_per_sample", ctypes.c_uint),
        ("block_size", ctypes.c_uint),
        ("rsi", ctypes.c_uint),
        ("flags", ctypes.c_uint),
        ("state", ctypes.c_void_p),
    )


def first_integers(octets: bytes, count: int, bits: int, coding: Coding) -> np.ndarray:
    integers = np.empty(count, np.min_scalar_type(2**bits - 1))
    stream = _Stream(
        next_in=octets,
        avail_in=len(octets),
        next_out=integers.ctypes.data,
        avail_out=integers.nbytes,
        bits_per_sample=bits,
        block_size=coding.block_size,
        rsi=coding.interval,
        # The other two flags only say how the integers are to lie in memory.
        flags=(coding.flags & _PREPROCESSED) | (_BIG_ENDIAN if sys.byteorder == "big" else 0),
    )
    if count and (_decoder()(ctypes.byref(stream)) or stream.avail_out):
        raise ValueError("the CCSDS stream is damaged or ends early")
    return integers


@cache
def _decoder() -> Any:
    """None where a library does not show the functions of those that it uses, as on Windows."""
    import eccodes

    try:
        return ctypes.CDLL(eccodes.codes_get_library_path()).aec_buffer_decode
    except (OSError, AttributeError):
        return None
