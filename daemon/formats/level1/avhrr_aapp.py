"""AVHRR at full resolution in AAPP level 1b."""

from collections.abc import Iterator

import numpy as np

from daemon.formats.common import satpy_bridge, timed_records
from daemon.formats.common.reader_api import Message, Part, Reading, layout, platform_named
from daemon.formats.level1 import avhrr_l1b, klm_l1b
from processors.arrays import Float

_BYTES = 22016
_HEADER = layout(
    316, **klm_l1b.HEADER, enabled=(116, "u4"), count=(128, "u2"), constants=(280, "(3,3)i4")
).newbyteorder("<")
_LINE = layout(
    _BYTES,
    **klm_l1b.LINE,
    status=(24, "u4"),
    problems=(28, "u4"),
    channel_problems=(32, "(3,)u2"),
    place=(640, "(51,2)i4"),  # of every 40th pixel from the 25th
).newbyteorder("<")
_CHANNEL_3B_ENABLED = 1 << 10


def begins(head: bytes) -> bool:
    """The format has no mark, but its header holds the wavenumber of channel 4, times 1000."""
    if len(head) < _HEADER.itemsize:
        return False
    header = np.frombuffer(head, _HEADER, 1)[0]
    return bool(0 < header["satellite"] < 256 and 900e3 < header["constants"][1, 0] < 950e3)


def parts(reading: Reading) -> Iterator[Part]:
    opening = bytearray(reading.header(0, np.dtype((np.void, _BYTES))).tobytes())
    header = np.frombuffer(opening, _HEADER, 1)[0]
    platform = platform_named(klm_l1b.PLATFORMS, int(header["satellite"]), "AAPP level 1b")
    # The header records a switch from 3a to 3b only once the pass is over, so go by each line.
    header["enabled"] |= _CHANNEL_3B_ENABLED

    def decode(records: timed_records.Records, time: Float) -> Iterator[Message]:
        content = bytes(opening) + records.view((np.void, _BYTES)).tobytes()
        name = "hrpt_any_20000101_0000_00000.l1b"
        fields = avhrr_l1b.calibrated("avhrr_l1b_aapp", name, content, zenith="sensor_zenith_angle")
        fields |= _places(records["place"] / 1e4)
        return avhrr_l1b.messages(platform, records, records["line"], time, fields)

    yield from timed_records.parts(reading, header, _BYTES, _LINE, avhrr_l1b.LINES_AT_ONCE, decode)


def _places(ties: Float) -> dict[str, Float]:
    """Satpy does this in single precision, and is then two pixels out near 0 and 180 degrees."""
    from geotiepoints.geointerpolator import GeoInterpolator

    rows = np.arange(len(ties))
    given, wanted = (rows, np.arange(24, 2048, 40)), (rows, np.arange(2048))
    with satpy_bridge.guarded():
        lon, lat = GeoInterpolator((ties[..., 1], ties[..., 0]), given, wanted, 1, 3).interpolate()
    return {"lat": lat.astype(np.float32), "lon": lon.astype(np.float32)}
