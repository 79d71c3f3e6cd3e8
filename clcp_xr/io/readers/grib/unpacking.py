"""The values of one GRIB field at some cells, equal to ecCodes' to the bit.

Simple packing is unpacked from just the octets that hold those cells, and CCSDS up to the last of
them. ecCodes decodes any other field whole.
"""

from __future__ import annotations

import math
import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clcp_xr.io.readers.grib.ccsds import Coding, first_integers
from clcp_xr.io.readers.grib.handles import opened
from clcp_xr.io.readers.grib.layout import Cells
from clcp_xr.io.readers.grib.messages import LARGE_GRIB1, NO_BITMAP, Field, Octets, grib1_sections

_SIMPLE, _CCSDS = 0, 42  # templates of GRIB 2
# Section 5: the count, template, reference, binary and decimal scale, and bits for each value.
_REPRESENTATION = struct.Struct(">5xIHfHHB")
# In GRIB 1: spherical harmonics, second-order packing, and matrices or IEEE numbers.
_NOT_SIMPLE = 0x80 | 0x40 | 0x10
_MISSING = float(np.finfo(np.float32).max)


class _Packing(NamedTuple):
    """A value is (integer × 2^binary + reference) / 10^decimal."""

    coded: int  # how many values there are, without those that the bitmap lacks
    bits: int
    reference: float
    binary: int
    decimal: int
    bitmap: bytes | None
    data: Octets
    first: int  # the octet of `data` where the integers start
    ccsds: Coding | None = None

    @property
    def is_exact_in_float32(self) -> bool:
        """Both terms are float32 numbers, so their sum rounds alike with or without float64."""
        is_moderate = abs(self.binary) < 100 and 1e-30 < abs(self.reference or 1) < 1e30
        return self.bits <= 24 and not self.decimal and is_moderate


def unpack(field: Field, cells: Cells, out: np.ndarray) -> None:
    """Fill `out` with the field's values at these cells, and with NaN where it has none."""
    packing = _packing(field, cells.size)
    if packing is None:
        out[:] = _decoded(field).reshape(cells.size)[cells.start : cells.stop][cells.picked]
        out[out == _MISSING] = np.nan
    elif packing.bitmap is None:
        _scale(_integers(packing, cells.start, cells.stop)[cells.picked], packing, out)
    else:
        octets = np.frombuffer(packing.bitmap, np.uint8)[cells.start // 8 : cells.stop // 8 + 1]
        held = np.unpackbits(octets)[cells.start % 8 :][: cells.stop - cells.start].view(bool)
        before, integers = _ones(packing.bitmap, cells.start), np.zeros(len(held), np.uint32)
        integers[held] = _integers(packing, before, before + int(np.count_nonzero(held)))
        _scale(integers[cells.picked], packing, out)
        out[~held[cells.picked]] = np.nan


def is_simple(field: Field, size: int) -> bool:
    """Whether any rows of the field can be read without the others."""
    packing = _packing(field, size)
    return packing is not None and packing.ccsds is None


def values_by_eccodes(field: Field) -> np.ndarray:
    """All of a field's values in their stored order, with NaN where it has none."""
    values = _decoded(field)
    values[values == _MISSING] = np.nan
    return values


def _decoded(field: Field) -> np.ndarray:
    import eccodes

    section = field.sections.get(5, b"")
    is_ccsds = int.from_bytes(section[9:11]) == _CCSDS and any(section[19:20])
    if is_ccsds and not all(Coding.of(section)[1:]):
        raise ValueError("CCSDS without a block size or interval")  # ecCodes 2.43 would crash
    with opened(field.alone()) as handle:
        eccodes.codes_set(handle, "missingValue", _MISSING)
        return eccodes.codes_get_values(handle)


def _packing(field: Field, size: int) -> _Packing | None:
    """None for anything odd, such as a constant field or counts that differ: ecCodes judges it."""
    packing = _grib2_packing(field.sections) if field.sections else _grib1_packing(field.message)
    if not packing or not 0 < packing.bits <= 32 or abs(packing.binary) > 900:
        return None
    room = 8 * (len(packing.data) - packing.first)
    if packing.ccsds is None and room < packing.coded * packing.bits:
        return None
    if packing.bitmap is not None and 8 * len(packing.bitmap) < size:
        return None
    held = size if packing.bitmap is None else _ones(packing.bitmap, size)
    return packing if held == packing.coded else None


def _grib2_packing(sections: dict[int, bytes]) -> _Packing | None:
    bitmap = sections[6]
    if len(sections[5]) <= _REPRESENTATION.size or bitmap[5] not in (0, NO_BITMAP):
        return None
    coded, template, reference, binary, decimal, bits = _REPRESENTATION.unpack_from(sections[5])
    ccsds = Coding.of(sections[5]) if template == _CCSDS else None
    if template != _SIMPLE and not (ccsds and ccsds.is_readable()):
        return None
    held = None if bitmap[5] else bitmap[6:]
    return _Packing(
        coded, bits, reference, _signed(binary), _signed(decimal), held, sections[7], 5, ccsds
    )


def _grib1_packing(message: Octets) -> _Packing | None:
    _, bitmap, data = grib1_sections(message)
    head, held = message[data : data + 11], message[bitmap:data]
    is_predefined = any(held[4:6])
    if len(head) < 11 or head[3] & _NOT_SIMPLE or not head[10] or is_predefined:
        return None
    length = len(message) - 4 - data
    if length != int.from_bytes(head[:3]) and len(message) < LARGE_GRIB1:
        return None
    bits, unused = head[10], head[3] & 0x0F
    # IBM's floating point: a sign, a power of 16, and a fraction in 24 bits.
    reference = math.ldexp(int.from_bytes(head[7:10]), 4 * ((head[6] & 0x7F) - 64) - 24)
    return _Packing(
        (8 * (length - 11) - unused) // bits,
        bits,
        -reference if head[6] & 0x80 else reference,
        _signed(int.from_bytes(head[4:6])),
        _signed(int.from_bytes(message[34:36])),
        held[6:] if held else None,
        message,
        data + 11,
    )


def _signed(number: int) -> int:
    """GRIB stores a sign and a magnitude, not two's complement."""
    return 0x8000 - number if number & 0x8000 else number


def _ones(bitmap: bytes, count: int) -> int:
    """How many of the first `count` cells have a value."""
    whole, rest = divmod(count, 8)
    ones = int(np.bitwise_count(np.frombuffer(bitmap, np.uint8, whole)).sum())
    return ones + ((bitmap[whole] >> (8 - rest)).bit_count() if rest else 0)


def _integers(packing: _Packing, start: int, stop: int) -> np.ndarray:
    bits = packing.bits
    if packing.ccsds:
        return first_integers(packing.data[packing.first :], stop, bits, packing.ccsds)[start:]
    if bits in (8, 16, 32):
        width = bits // 8
        octets = packing.data[packing.first + start * width : packing.first + stop * width]
        return np.frombuffer(octets, f">u{width}", stop - start)
    # A group of integers fills whole octets, so each of its members recurs at a fixed stride.
    members = 8 // math.gcd(bits, 8)
    stride, width = members * bits // 8, 4 if bits <= 25 else 8
    first, last = start // members, stop // members + 1
    octets = packing.data[packing.first + first * stride : packing.first + last * stride]
    octets = octets.ljust((last - first) * stride + width, b"\0")
    integers = np.empty((last - first, members), f"u{width}")
    for member in range(members):
        octet, skipped = divmod(member * bits, 8)
        words = np.ndarray((last - first,), f">u{width}", octets, octet, (stride,))
        np.right_shift(words, 8 * width - skipped - bits, out=integers[:, member])
    integers &= 2**bits - 1
    return integers.ravel()[start % members :][: stop - start]


def _scale(integers: np.ndarray, packing: _Packing, out: np.ndarray) -> None:
    values = out if packing.is_exact_in_float32 else np.empty(len(out))
    values[:] = integers
    values *= math.ldexp(1.0, packing.binary)
    values += packing.reference
    if packing.decimal:
        values *= _power_of_ten(-packing.decimal)
    if values is not out:
        out[:] = values


@lru_cache(maxsize=64)
def _power_of_ten(exponent: int) -> float:
    """Step by step, and so with the rounding errors of ecCodes."""
    power = 1.0
    for _ in range(abs(exponent)):
        power = power * 10 if exponent > 0 else power / 10
    return power
