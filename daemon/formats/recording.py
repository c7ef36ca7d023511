"""Recordings: messages one after another, with nothing between them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from daemon import codec
from daemon.errors import Cause, Rejected


def begins_one(head: bytes) -> bool:
    """Whether these bytes open a msgpack map whose first key is a string."""
    header = {0xDE: 3, 0xDF: 5}.get(head[0], 1 if 0x80 < head[0] <= 0x8F else 0)
    return 0 < header < len(head) and (0xA0 < head[header] <= 0xBF or head[header] == 0xD9)


def read(path: Path) -> Iterator[dict[Any, Any] | Rejected]:
    """Each message. Nothing marks where one starts, so damage to the framing ends the file."""
    with path.open("rb") as file, path.open("rb") as framing:
        unpacker = msgpack.Unpacker(framing, max_buffer_size=2 * codec.MAX_MESSAGE_BYTES)
        size, start = path.stat().st_size, 0
        while start < size:
            try:
                unpacker.skip()
                item = codec.unpack(file.read(unpacker.tell() - start))
            except Rejected as rejection:
                problem = f"damaged ({rejection.reason})"
            except msgpack.OutOfData:
                problem = "cut short"
            except (ValueError, msgpack.UnpackException):
                problem = "damaged"
            else:
                yield item
                start = unpacker.tell()
                continue
            reason = f"the recording is {problem}; {size - start} bytes are left unread"
            yield Rejected(Cause.MALFORMED, reason, f"byte {start}")
            return
