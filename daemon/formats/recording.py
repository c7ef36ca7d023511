"""Recordings: messages one after another, with nothing between them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

from daemon import codec
from daemon.errors import Cause, Rejected
from daemon.formats.parts import Part, Reading


def begins_one(head: bytes) -> bool:
    """Whether these bytes open a msgpack map whose first key is a string."""
    header = {0xDE: 3, 0xDF: 5}.get(head[0], 1 if 0x80 < head[0] <= 0x8F else 0)
    return 0 < header < len(head) and (0xA0 < head[header] <= 0xBF or head[header] == 0xD9)


def read(path: Path) -> Iterator[dict[Any, Any] | Rejected]:
    """Each message. Nothing marks where one starts, so damage to the framing ends the file."""
    with path.open("rb") as file:
        try:
            yield from (message for _, message in _messages(file, 0))
        except Rejected as rejection:
            yield rejection


def parts(reading: Reading) -> Iterator[Part]:
    return (Part(end, [message]) for end, message in _messages(reading.file, reading.start))


def _messages(file: BinaryIO, first: int) -> Iterator[tuple[int, dict[Any, Any]]]:
    size, start = file.seek(0, os.SEEK_END), first
    file.seek(first)
    unpacker = msgpack.Unpacker(file, max_buffer_size=2 * codec.MAX_MESSAGE_BYTES)
    while start < size:
        try:
            unpacker.skip()
            end = first + unpacker.tell()
            message = codec.unpack(os.pread(file.fileno(), end - start, start))
        except Rejected as rejection:
            problem = f"damaged ({rejection.reason})"
        except msgpack.OutOfData:
            problem = "cut short"
        except (ValueError, msgpack.UnpackException):
            problem = "damaged"
        else:
            yield end, message
            start = end
            continue
        reason = f"the recording is {problem}; {size - start} bytes are left unread"
        raise Rejected(Cause.MALFORMED, reason, f"byte {start}")
