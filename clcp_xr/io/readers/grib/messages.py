"""The bytes of a GRIB file: where each message lies, and its sections."""

from __future__ import annotations

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, TypeAlias

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.sources.paths import Source

START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
# The first bytes of a message, where a file breaks off. The last letters of a text are not.
_CUT_START = re.compile(rb"(?<![A-Za-z ])G(R(I(B.{0,3})?)?)?\Z", re.DOTALL)
_BINARY = re.compile(rb"[^\x00-\x03\t-\r -~]")
END = b"7777"
NO_BITMAP, _EARLIER_BITMAP = 255, 254
# Pages that were read count as this process's memory until they are released.
_MAPPED_BYTES = 16 * 2**20
_SHORT = 2**16  # octets that are cheaper to copy than to come back for
LARGE_GRIB1 = 2**23


@dataclass(frozen=True)
class Stretch:
    """Octets of an open file, which are read when they are indexed or sliced."""

    file: IO[bytes] | mmap.mmap
    offset: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, key: int | slice) -> Any:
        if not isinstance(key, slice):
            return self[key : key + 1][0]
        start, stop, _ = key.indices(self.length)
        self.file.seek(self.offset + start)
        return self.file.read(max(0, stop - start))


Octets: TypeAlias = bytes | Stretch


def octets_at(file: IO[bytes] | mmap.mmap, offset: int, length: int) -> Octets:
    """Long ones stay in the file, since a header or a few rows may be all that is needed."""
    if length > _SHORT:
        return Stretch(file, offset, length)
    file.seek(offset)
    return file.read(length)


class Field(NamedTuple):
    """One field. A GRIB 2 message may hold several, and `part` counts them."""

    message: Octets
    part: int
    sections: dict[int, Any]  # empty in GRIB 1; the bitmap and data are Octets, the rest bytes

    def alone(self) -> bytes:
        """A message that holds this field only."""
        if not self.sections:
            return self.message[:]
        body = [self.sections[number][:] for number in sorted(self.sections)]
        length = 16 + sum(map(len, body)) + len(END)
        return b"".join([self.message[:8], length.to_bytes(8), *body, END])


def fields_in(source: Source) -> Iterator[tuple[int, Field]]:
    """Every field of a file, with the offset of its message. Other bytes are passed over.

    A field can be read only until the last one has been given.
    """
    with (
        source.path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        position = released = 0
        skips = False
        while (offset := _next_start(content, position)) >= 0:
            _warn_of_lost_message(content, position, offset, source)
            position = offset + (length := _length(content, offset))
            if skips != (length > _SHORT) and hasattr(mmap, "MADV_RANDOM"):
                skips = not skips  # or else the system reads far ahead of each header
                content.madvise(mmap.MADV_RANDOM if skips else mmap.MADV_NORMAL)
            if length < 16 or position > len(content) or content[position - 4 : position] != END:
                raise damaged(source, offset)
            try:
                for field in split(octets_at(content, offset, length)):
                    yield offset, field
            except (KeyError, IndexError):
                raise damaged(source, offset) from None
            if position - released > _MAPPED_BYTES and hasattr(mmap, "MADV_DONTNEED"):
                content.madvise(mmap.MADV_DONTNEED)
                released = position
        if _CUT_START.search(content[max(position, len(content) - 8) :]):
            raise damaged(source, position)
        _warn_of_lost_message(content, position, len(content), source)


def _next_start(content: mmap.mmap, position: int) -> int:
    found = START.search(content, position)
    return found.start() if found else -1


def _warn_of_lost_message(content: mmap.mmap, start: int, stop: int, source: Source) -> None:
    """A bulletin's text may hold the end mark too, as part of a number."""
    end = content.rfind(END, start, stop)
    if end >= 0 and (end + len(END) == stop or _BINARY.search(content, start, end)):
        warn(
            f"{source.name} has lost the start of a GRIB message, which ends at byte "
            f"{end + len(END)}. Its whole messages are read. Retrieve it again to have them all."
        )


def split(message: Octets) -> Iterator[Field]:
    """The fields of one message. A later field keeps the sections that it does not repeat."""
    if message[7] == 1:
        yield Field(message, 0, {})
        return
    sections: dict[int, Octets] = {}
    bitmaps: list[Octets] = []
    position, part, end = 16, 0, len(message) - len(END)
    while position < end:
        length = int.from_bytes(message[position : position + 4])
        section: Octets
        if length > _SHORT and isinstance(message, Stretch) and message[position + 4] >= 6:
            section = Stretch(message.file, message.offset + position, min(length, end - position))
        else:
            section = message[position : position + length]
        number = section[4]
        if number == 6 and section[5] == _EARLIER_BITMAP:
            section = bitmaps[-1]
        elif number == 6 and section[5] != NO_BITMAP:
            bitmaps.append(section)
        sections[number] = section
        position += length
        if number == 7:
            yield Field(message, part, {key: sections[key] for key in {1, 3, 4, 5, 6, *sections}})
            part += 1
    if not part or position != end:
        raise IndexError("the sections do not fill the message")


def damaged(source: Source, offset: int) -> ClcpError:
    return ClcpError(
        f"{source.name} is truncated or damaged: the GRIB message at byte {offset} is not whole. "
        "Retrieve the file again, or leave it out."
    )


def grib1_sections(message: Octets) -> tuple[int, int, int]:
    """Where the grid definition, the bitmap and the data start. The first two may be empty."""
    head = message[:16]
    grid = 8 + int.from_bytes(head[8:11])
    bitmap = grid + (int.from_bytes(message[grid : grid + 3]) if head[15] & 0x80 else 0)
    data = bitmap + (int.from_bytes(message[bitmap : bitmap + 3]) if head[15] & 0x40 else 0)
    return grid, bitmap, data


def _length(content: mmap.mmap, offset: int) -> int:
    """Of the message that starts there, or 0 if the file ends before that is said."""
    start = content[offset : offset + 16]
    if len(start) < 16:
        return 0
    length = int.from_bytes(start[8:16] if start[7] == 2 else start[4:7])
    if start[7] == 1 and length >= LARGE_GRIB1:
        # ECMWF counts in units of 120 octets, and puts the excess in place of the data's length.
        data = offset + grib1_sections(Stretch(content, offset, len(content) - offset))[2]
        if (excess := int.from_bytes(content[data : data + 3])) < 120:
            return 120 * (length - LARGE_GRIB1) - excess + len(END)
    return length
