"""AAPP level 1c of AMSU-A, MHS and HIRS: brightness temperatures, in records of 4-byte integers.

AAPP writes in its machine's byte order. Its "Data Formats" (NWPSAF-MF-UD-003) defines the layouts;
docs/formats.md says what ours were checked against.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats.common import noaa_quality, timed_records
from daemon.formats.common.noaa_quality import HOTTEST_K, UNUSABLE
from daemon.formats.common.reader_api import (
    ByteOrder,
    Message,
    Part,
    Reading,
    layout,
    platform_named,
    unsupported,
)
from processors.arrays import Float

_FORM = "AAPP level 1c"
_PLATFORMS = {number: f"noaa-{number}" for number in range(15, 20)} | {
    2: "metop-a",
    1: "metop-b",
    3: "metop-c",
}
_IASI = 221
_OTHER_INSTRUMENTS = {6: "MSU", 11: "AMSU-B", _IASI: "IASI"}
_LINES_AT_ONCE = 64
_GRID_BITS = 6  # level 1d has the same header, but for a word that lists its instruments


def _words(size: int, **fields: tuple[int, Any]) -> np.dtype[np.void]:
    """name=(word from 0, shape)."""
    typed = {name: (4 * word, ("i4", shape)) for name, (word, shape) in fields.items()}
    return layout(4 * size, **typed)


_HEADER = _words(
    22,
    header_records=(5, ()),
    satellite=(6, ()),
    instrument=(7, ()),
    year=(11, ()),
    day=(12, ()),
    millisecond=(13, ()),
    count=(18, ()),
    last=(20, (2,)),
)
_LINE = {
    name: (word, ())
    for word, name in enumerate(("line", "year", "day", "millisecond", "status", "problems"))
}


class _Kind(NamedTuple):
    instrument: str
    channels: int
    spare: int  # which of the header's `last` words
    record: np.dtype[np.void]


_KINDS = {
    10: _Kind(
        "amsu-a",
        15,
        1,
        _words(
            768,
            **_LINE,
            channel_problems=(6, (15,)),
            place=(25, (30, 2)),
            angles=(85, (30, 4)),  # the satellite's zenith and azimuth, then the sun's
            tb=(208, (30, 15)),
            view_problems=(658, (30,)),  # bit n: channel n is unreasonable; bit 0: all are missing
        ),
    ),
    12: _Kind(
        "mhs",
        5,
        1,
        _words(
            1152,
            **_LINE,
            channel_problems=(6, (5,)),
            place=(14, (90, 2)),
            angles=(194, (90, 4)),
            tb=(557, (90, 5)),
            view_problems=(1007, (90,)),
        ),
    ),
    5: _Kind(
        "hirs",
        19,
        0,
        _words(
            1664,
            **_LINE,
            channel_problems=(6, (20,)),
            place=(30, (56, 2)),
            angles=(142, (56, 4)),
            tb=(369, (56, 20)),  # the last is the visible channel
            view_problems=(1489, (56,)),
        ),
    ),
}


def _order(head: bytes) -> ByteOrder | None:
    """The format has no mark; but only one byte order makes sense of its header."""
    orders: list[ByteOrder] = ["<", ">"] if len(head) >= _HEADER.itemsize else []
    for order in orders:
        header = np.frombuffer(head, _HEADER.newbyteorder(order), 1)[0]
        known = int(header["instrument"]) in _KINDS.keys() | _OTHER_INSTRUMENTS.keys()
        if known and 0 < header["satellite"] < 1000 and 0 <= header["day"] <= 366:
            return order
    return None


def begins(head: bytes) -> bool:
    return _order(head) is not None


def iasi_refusal() -> Rejected:
    reason = "it is IASI in AAPP's own level 1c; feed the IASI_xxx_1C file that it was made from"
    return Rejected(Cause.UNSUPPORTED_INSTRUMENT, reason)


def parts(reading: Reading) -> Iterator[Part]:
    order = _order(reading.at(0, _HEADER.itemsize)) or "<"
    header = reading.header(0, _HEADER.newbyteorder(order))
    if (code := int(header["instrument"])) == _IASI:
        raise iasi_refusal()
    if code not in _KINDS:
        raise unsupported(_OTHER_INSTRUMENTS.get(code, str(code)), _FORM, "AMSU-A, MHS and HIRS")
    kind = _KINDS[code]
    if 0 < header["last"][kind.spare] < 1 << _GRID_BITS:
        raise Rejected(Cause.MALFORMED, "it is AAPP level 1d; feed the level 1c it was made from")
    platform = platform_named(_PLATFORMS, int(header["satellite"]), _FORM)
    reading.header(0, kind.record)
    first = max(int(header["header_records"]), 1) * kind.record.itemsize

    def decode(records: timed_records.Records, time: Float) -> Iterator[Message]:
        stored, angles = records["tb"][..., : kind.channels], records["angles"]
        tb = noaa_quality.within(stored / 100, 0.01, HOTTEST_K)  # missing is -999999, or 0
        bits = (1 << np.arange(1, kind.channels + 1)) | 1
        unusable = np.isnan(tb) | (records["view_problems"][..., None] & bits != 0)
        quality = noaa_quality.sounder_quality(records, kind.channels)
        fields = noaa_quality.geometry(records["place"], angles[..., 0], angles[..., 2]) | {
            **noaa_quality.in_range(azimuth=angles[..., 1] / 100),
            "tb": tb,
            "quality": np.where(unusable, UNUSABLE, quality).astype(np.uint8),
        }
        shared = {"platform": platform, "instrument": kind.instrument}
        return noaa_quality.messages(shared, records["line"], time, fields)

    record = kind.record.newbyteorder(order)
    yield from timed_records.parts(reading, header, first, record, _LINES_AT_ONCE, decode)
