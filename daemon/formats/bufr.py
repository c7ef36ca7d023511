"""BUFR messages: finding them in a file, and reading their elements by footprint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import eccodes
import numpy as np

from daemon.errors import Cause, Rejected
from processors.arrays import Bool, Float

START, _END = b"BUFR", b"7777"
_SEARCH_BYTES = 1 << 16


def split(path: Path) -> Iterator[tuple[int, bytes | Rejected]]:
    """Each message with its offset. Bulletin headers between them are passed over."""
    with path.open("rb") as file:
        yield from messages(file, 0, final=True)


def messages(file: BinaryIO, start: int, final: bool) -> Iterator[tuple[int, bytes | Rejected]]:
    """As `split`, from an offset. Unless the file is `final`, a cut message just ends it."""
    while (start := _find(file, start)) >= 0:
        file.seek(start)
        opening = file.read(8)
        size = int.from_bytes(opening[4:7])
        content = opening + file.read(max(size - 8, 0))
        cut = len(content) < max(size, 8)
        if not cut and size > 8 and content.endswith(_END):
            yield start, content
            start += size
        elif cut and not final:
            return
        else:
            problem = "cut short" if cut else "damaged: its end mark is missing"
            yield start, Rejected(Cause.MALFORMED, f"the BUFR message is {problem}")
            start += len(START)


def _find(file: BinaryIO, offset: int) -> int:
    file.seek(offset)
    while len(chunk := file.read(_SEARCH_BYTES)) >= len(START):
        if (found := chunk.find(START)) >= 0:
            return offset + found
        offset = file.seek(offset + len(chunk) - len(START) + 1)
    return -1


class Message:
    """An unpacked message, whose subsets are footprints. Missing values are NaN."""

    def __init__(self, handle: Any) -> None:
        self.handle = handle
        self.size: int = eccodes.codes_get(handle, "numberOfSubsets")
        self.compressed = bool(eccodes.codes_get(handle, "compressedData"))

    def has(self, name: str, rank: int = 1) -> bool:
        return bool(eccodes.codes_is_defined(self.handle, f"#{rank}#{name}"))

    def column(self, name: str, rank: int = 1) -> Float:
        """(footprint) an element's `rank`th occurrence in each subset."""
        if not self.has(name, rank):
            raise Rejected(Cause.MALFORMED, f"the BUFR message has no {name}")
        if self.compressed:  # one value stands for all where they agree
            return np.broadcast_to(self._values(f"#{rank}#{name}"), self.size)
        return self.table(name, rank)[:, -1]

    def optional(self, name: str) -> Float:
        return self.column(name) if self.has(name) else np.full(self.size, np.nan)

    def table(self, name: str, most: int) -> Float:
        """(footprint, occurrence) up to the first `most` occurrences in each subset."""
        if not self.compressed:
            return self._values(name).reshape(self.size, -1)[:, :most]
        ranks = [rank for rank in range(1, most + 1) if rank == 1 or self.has(name, rank)]
        return np.column_stack([self.column(name, rank) for rank in ranks])

    def times(self) -> Float:
        """(footprint) seconds since 1970; NaN where the date is missing or does not exist."""
        year, month, day, hour, minute, second = (
            self.column(name) for name in ("year", "month", "day", "hour", "minute", "second")
        )
        months = np.nan_to_num((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        first, following = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        real &= np.isfinite(year) & (hour < 24) & (minute < 60) & (second < 61)
        seconds = (first + day - 1) * 86400 + hour * 3600 + minute * 60 + second
        return np.where(real, seconds, np.nan)

    def _values(self, key: str) -> Float:
        values = eccodes.codes_get_double_array(self.handle, key)
        return np.where(values == eccodes.CODES_MISSING_DOUBLE, np.nan, values)


@contextmanager
def unpacked(content: bytes) -> Iterator[Message]:
    """Open a message. Whatever ecCodes cannot do with it becomes a rejection."""
    try:
        handle = eccodes.codes_new_from_message(content)
        try:
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
            yield Message(handle)
        finally:
            eccodes.codes_release(handle)
    except (eccodes.CodesInternalError, ValueError, IndexError) as error:
        raise Rejected(Cause.MALFORMED, f"the BUFR message cannot be decoded: {error}") from None


def any_bit(flags: Float, width: int, *bits: int) -> Bool:
    """Whether any of a flag table's bits is set. BUFR counts from 1 at the most significant."""
    mask = sum(1 << (width - bit) for bit in bits)
    return np.asarray(np.nan_to_num(flags).astype(np.int64) & mask != 0)
