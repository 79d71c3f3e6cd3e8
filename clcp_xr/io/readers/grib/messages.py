"""The bytes of a GRIB file: where each message lies, and its sections."""

from __future__ import annotations

import mmap
import re
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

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


@dataclass(frozen=True)
class Field:
    """One field. A GRIB 2 message may hold several, and `part` counts them."""

    message: bytes
    part: int
    sections: dict[int, bytes]  # empty in GRIB 1

    def alone(self) -> bytes:
        """A message that holds this field only."""
        if not self.sections:
            return self.message
        body = b"".join(self.sections[number] for number in sorted(self.sections)) + END
        return self.message[:8] + (16 + len(body)).to_bytes(8) + body


def fields_in(source: Source) -> Iterator[tuple[int, Field]]:
    """Every field of a file, with the offset of its message. Other bytes are passed over."""
    with (
        source.path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        position = released = 0
        while (offset := _next_start(content, position)) >= 0:
            _warn_of_lost_message(content, position, offset, source)
            position = offset + _length(content[offset : offset + 16], source, offset)
            if position > len(content) or content[position - 4 : position] != END:
                raise damaged(source, offset)
            try:
                yield from ((offset, field) for field in split(content[offset:position]))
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


def split(message: bytes) -> Iterator[Field]:
    """The fields of one message. A later field keeps the sections that it does not repeat."""
    if message[7] == 1:
        yield Field(message, 0, {})
        return
    sections: dict[int, bytes] = {}
    bitmaps: list[bytes] = []
    position, part = 16, 0
    while position < len(message) - len(END):
        length = int.from_bytes(message[position : position + 4])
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
    if not part or position != len(message) - len(END):
        raise IndexError("the sections do not fill the message")


@contextmanager
def opened(message: bytes) -> Iterator[Any]:
    """An ecCodes handle, released afterwards."""
    import eccodes

    with _turn():
        handle = eccodes.codes_new_from_message(message)
        try:
            yield handle
        finally:
            eccodes.codes_release(handle)


def key_of(handle: Any, key: str, to: type | None = None, default: Any = None) -> Any:
    """A key's value, or the default if this message has no such key."""
    import eccodes

    return eccodes.codes_get(handle, key, to) if eccodes.codes_is_defined(handle, key) else default


@cache
def _turn() -> AbstractContextManager[Any]:
    """An ecCodes built without threads can end the process if two of Dask's call it at once."""
    import eccodes

    features = eccodes.codes_get_features(eccodes.CODES_FEATURES_ENABLED)
    return nullcontext() if "_THREADS" in features else threading.RLock()


def damaged(source: Source, offset: int) -> ClcpError:
    return ClcpError(
        f"{source.name} is truncated or damaged: the GRIB message at byte {offset} is not whole. "
        "Retrieve the file again, or leave it out."
    )


def _length(start: bytes, source: Source, offset: int) -> int:
    if len(start) < 16:
        raise damaged(source, offset)
    length = int.from_bytes(start[8:16] if start[7] == 2 else start[4:7])
    if start[7] == 1 and length >= 1 << 23:
        length = _length_of_large_grib1(source, offset)
    if length < 16:
        raise damaged(source, offset)
    return length


def _length_of_large_grib1(source: Source, offset: int) -> int:
    """Above 8 MB, ECMWF codes the length in a way of its own."""
    import eccodes

    with source.path.open("rb", buffering=0) as file:
        file.seek(offset)
        try:
            handle = eccodes.codes_grib_new_from_file(file)
        except eccodes.CodesInternalError:
            raise damaged(source, offset) from None
    length = eccodes.codes_get_message_size(handle)
    eccodes.codes_release(handle)
    return int(length)
