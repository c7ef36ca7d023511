"""What the readers share. A file is read part by part, so that it can be read while it grows."""

import errno
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected
from daemon.formats.common.scan_assembly import Footprints
from processors.arrays import Float

Message = dict[str, Any]
ByteOrder = Literal["<", ">"]
Item = Message | Footprints | Rejected

_LONGEST_MESSAGE_BYTES = 1 << 24  # of BUFR


class Part(NamedTuple):
    """A message or some records, and the offset from which reading can go on after them."""

    end: int
    items: Iterable[Item]
    most_zeros: int = 1024  # a longer run of zero bytes is a part of the file not yet written
    header_end: int = 0  # a header before this offset is mostly zeros, and says nothing of gaps


class Block(NamedTuple):
    """Scans of one stream whose values are known to be in range. See `scan.admit_block`."""

    shared: Message
    time: Float
    fields: Mapping[str, NDArray[Any]]  # each with a leading axis of scans


class Foreign(Rejected):
    """Another instrument's file, such as VIIRS's. It is no fault in a decoder's folder."""


@dataclass(frozen=True)
class Reading:
    """An open file, already unpacked."""

    file: BinaryIO
    platforms: Mapping[str, int]
    start: int = 0  # or the end of an earlier part
    final: bool = True  # else the file may grow, and a cut end is no error
    notes: set[str] = field(default_factory=set)  # what a reader remembers of this file
    name: str = ""  # for the log

    def at(self, offset: int, size: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(size)

    def header(self, offset: int, layout: np.dtype[np.void]) -> np.void:
        if len(content := self.at(offset, layout.itemsize)) < layout.itemsize:
            raise Rejected(Cause.MALFORMED, "the file is cut short in its header")
        header: np.void = np.frombuffer(content, layout)[0]
        return header

    @property
    def size(self) -> int:
        return self.file.seek(0, os.SEEK_END)


def layout(size: int, /, **fields: tuple[int, Any]) -> np.dtype[np.void]:
    """A record of `size` bytes, of which only these fields are wanted: name=(offset, type)."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size}
    )


def unsupported(name: str, form: str, readable: str) -> Rejected:
    reason = f"it holds {name}; of {form}, sounderd reads {readable}"
    return Rejected(Cause.UNSUPPORTED_INSTRUMENT, reason)


def platform_named(names: Mapping[Any, str], code: object, form: str) -> str:
    if code not in names:
        raise Rejected(Cause.UNKNOWN_PLATFORM, f"satellite {code!r} of {form} is not known")
    return names[code]


def unreadable(error: OSError) -> Rejected:
    """For a file that the system will not let us read. Its content may well be sound."""
    if error.errno == errno.EISDIR:
        return Rejected(Cause.UNREADABLE, "the folder holds no files")
    return Rejected(Cause.UNREADABLE, f"it cannot be read: {error.strerror or error}")


def is_unwritten(file: BinaryIO, start: int, part: Part) -> bool:
    """Whether a part reaches into a gap, such as a download leaves while it fills a file."""
    if is_sparse(file, start, part.end):
        return True
    start = max(start, part.header_end)
    length = max(part.end - start, 0) or _LONGEST_MESSAGE_BYTES  # a damaged one has no known end
    content = os.pread(file.fileno(), length + part.most_zeros, start)
    return bytes(part.most_zeros + 1) in content


def is_sparse(file: BinaryIO, start: int, end: int) -> bool:
    """Whether the file system knows of bytes between these offsets that were never written."""
    place = file.tell()
    try:
        return start < end and file.seek(start, os.SEEK_HOLE) < end
    finally:
        file.seek(place)
