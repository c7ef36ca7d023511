"""What AVHRR's two level 1b formats share: calibration by Satpy, and the lines' quality.

Satpy calibrates and locates the pixels, a block of lines at a time. It gives neither the lines'
times nor their quality, so we read those. Pixels keep the order in which they were scanned.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daemon.formats.common import noaa_quality, satpy_bridge
from daemon.formats.common.noaa_quality import any_bit, in_range, within
from daemon.formats.common.reader_api import Message
from processors.arrays import Bool, Float

LINES_AT_ONCE = 180  # half a minute, and about 40 MB while Satpy works on it
_CHANNELS = {"3b": 3, "4": 4, "5": 5}
_WIDEST_TIE_DEGREES = 3.0  # between neighbouring tie points; it is 1.7 at the edge of the scan


def calibrated(reader: str, name: str, content: bytes, **geometry: str) -> dict[str, Float]:
    """(line, pixel) fields, from the datasets so named. Channel 3 is NaN on lines that hold 3a."""
    with tempfile.TemporaryDirectory() as folder, satpy_bridge.guarded():
        (copy := Path(folder, name)).write_bytes(content)
        names = [*_CHANNELS, *geometry.values()]
        scene = satpy_bridge.load(reader, [copy], names)
        arrays = satpy_bridge.computed([scene[name] for name in names])
    fields = dict(zip(geometry, arrays[len(_CHANNELS) :], strict=True))
    fields["zenith"] = within(np.abs(fields["zenith"]), 0, 90)
    return fields | {"tb": np.stack(arrays[: len(_CHANNELS)], axis=-1)}


def _located(ties: Float) -> Bool:
    """(line) from (line, tie point, 2) places.

    Pixels are placed by a spline, which would spread one wrong tie point far along the line.
    """
    lat, lon = np.radians(ties).transpose(2, 0, 1)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    steps = np.degrees(np.linalg.norm(np.diff(points, axis=1), axis=-1))
    return np.asarray(((steps > 0) & (steps < _WIDEST_TIE_DEGREES)).all(axis=1))


def messages(
    platform: str,
    records: NDArray[np.void],
    number: NDArray[np.uint16] | None,
    time: Float,
    fields: dict[str, Float],
) -> Iterator[Message]:
    lost = ~_located(records["place"] / 1e4)[:, None]
    for name, degrees in in_range(lat=fields["lat"], lon=fields["lon"]).items():
        fields[name] = np.where(lost, np.nan, degrees)
    fields["tb"][~(fields["tb"] > 0)] = np.nan  # what the Planck function makes of fill
    channel = records["channel_problems"]
    quality = np.maximum(
        noaa_quality.line_quality(records)[:, None],
        # Not calibrated; or questionable, or with no good view of the black body or of space.
        noaa_quality.verdict(any_bit(channel, 7), any_bit(channel, 6, 5, 4)),
    )
    shared = {"platform": platform, "instrument": "avhrr", "channels": [*_CHANNELS.values()]}
    spread = {"quality": np.broadcast_to(quality[:, None], fields["tb"].shape)}
    for item in noaa_quality.messages(shared, number, time, fields | spread):
        if not item["quality"].any():
            del item["quality"]  # it would be a third of the message
        yield item
