"""What all EPS native products share: a chain of records, of which the first is a text header.

EUMETSAT's EPS Generic Product Format Specification defines them. Everything is big-endian.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats.common.reader_api import Message, Reading, layout
from daemon.formats.common.timed_records import Records
from processors.arrays import Float

MAIN_HEADER, SECOND_HEADER, CONSTANTS, DATA = 1, 2, 5, 8  # kinds of record
DUMMY = 13  # the group of the records that stand for lost lines

_START = {
    "kind": (0, "u1"),
    "group": (1, "u1"),
    "subclass": (2, "u1"),
    "size": (4, ">u4"),
    "day": (8, ">u2"),  # from 2000
    "millisecond": (10, ">u4"),
}
START = layout(20, **_START)
_MOST_BYTES = 4 << 20  # a line of IASI has 2.7 million
_YEAR_2000 = 946684800


class Opening(NamedTuple):
    """What comes before a file's first line."""

    platform: str
    headers: dict[tuple[int, int], bytes]  # by kind and subclass

    def constants(self, subclass: int, form: np.dtype[np.void]) -> np.void | None:
        content = self.headers.get((CONSTANTS, subclass), b"")
        return np.frombuffer(content, form)[0] if len(content) == form.itemsize else None


class Product(NamedTuple):
    """One instrument's level 1."""

    name: str
    lines: tuple[np.dtype[np.void], ...]  # the layout of each version, known by its size
    at_once: int  # lines
    # A scan message for each record, at these times; None for one that does not view the Earth.
    decode: Callable[[Opening, Records, Float], Iterable[Message | None]]
    most_zeros: int = 0  # as in `Part`, where it is not half the size of a line


def line_layout(size: int, **fields: tuple[int, Any]) -> np.dtype[np.void]:
    """A data record. `degraded` has two flags: the instrument's, and the processing's."""
    return layout(size, **_START, degraded=(20, "(2,)u1"), **fields).newbyteorder(">")


def times(records: Records) -> Float:
    """(line) seconds since 1970."""
    return np.asarray(_YEAR_2000 + records["day"] * 86400.0 + records["millisecond"] / 1000)


def walk(reading: Reading, offset: int) -> Iterator[tuple[int, int, np.void]]:
    """Each record's start, its end, and its first fields."""
    while content := reading.at(offset, START.itemsize):
        start = np.frombuffer(content.ljust(START.itemsize, b"\0"), START)[0]
        size = int(start["size"]) if len(content) == START.itemsize else START.itemsize
        if not START.itemsize <= size <= _MOST_BYTES:
            raise Rejected(Cause.MALFORMED, f"a record claims {size} bytes", f"byte {offset}")
        if offset + size > reading.size:
            raise Rejected(Cause.MALFORMED, "the last record is cut short", f"byte {offset}")
        yield offset, offset + size, start
        offset += size
