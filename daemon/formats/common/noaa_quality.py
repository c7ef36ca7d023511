"""The fields that most readers make alike: places, angles, and the quality of NOAA's records.

A quality word's bits count from 0 at the least significant (NOAA KLM User's Guide, 8.3.1).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daemon.formats.common.reader_api import Message
from daemon.messages.scan import VERSION
from daemon.messages.scan_fields import onto_edges
from processors.arrays import Bool, Float, Int
from processors.limits import Quality

SUSPECT, UNUSABLE = Quality.SUSPECT.value, Quality.UNUSABLE.value
HOTTEST_K = 500.0  # above sun glint, and below the fill values 65535 and 999999
_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 360),
    "zenith": (-90, 90),
    "azimuth": (-360, 360),
    "solar_zenith": (0, 180),
}


def any_bit(words: Int, *bits: int) -> Bool:
    return np.asarray(words.astype(np.int64) & sum(1 << bit for bit in bits) != 0)


def verdict(unusable: Bool, suspect: Bool) -> Int:
    return np.where(unusable, UNUSABLE, suspect * SUSPECT).astype(np.uint8)


def line_quality(records: NDArray[np.void]) -> Int:
    """(line) from the quality indicator and the scan line's quality flags."""
    status, problems = records["status"], records["problems"]
    return verdict(
        any_bit(status, 31, 28, 27)  # do not use; no calibration; no location
        | any_bit(problems, 22, 15, 13, 10, 7, 4),  # no time, calibration or location
        any_bit(status, 30, 25)  # out of sequence; the instrument's status changed
        | any_bit(problems, 23, 21, 20)  # its time is inferred, jumps or repeats
        | any_bit(problems, 17)  # the Moon is in MHS's view of space
        | any_bit(problems, 9, 8, 6, 5, 3),  # questionable calibration or location
    )


def sounder_quality(records: NDArray[np.void], channels: int) -> Int:
    """(line, 1, channel) from the line's quality and each channel's calibration flags."""
    flags = records["channel_problems"][:, None, :channels]
    moon, corrected = any_bit(flags, 7), any_bit(flags, 6)  # in AMSU-A's view of space
    channel = verdict(
        any_bit(flags, 8) | (moon & ~corrected),  # 8 is a jump in the calibration counts
        any_bit(flags, 5, 4, 3) | moon,  # no good calibration view, so other lines' were used
    )
    return np.asarray(np.maximum(line_quality(records)[:, None, None], channel), np.uint8)


def within(degrees: Float, low: float, high: float) -> Float:
    """NaN outside the range, so that a flipped bit costs one footprint and not its whole scan."""
    degrees = onto_edges(degrees, low, high)
    return np.where((degrees >= low) & (degrees <= high), degrees, np.nan)


def in_range(**degrees: Float) -> dict[str, Float]:
    """A scan's places and angles, each `within` its range."""
    return {name: within(values, *_RANGES[name]) for name, values in degrees.items()}


def geometry(place: Int, zenith: Int, solar_zenith: Int) -> dict[str, Float]:
    """From (line, footprint, 2) places in 1e-4 degrees, and angles in hundredths."""
    lat, lon = place[..., 0] / 1e4, place[..., 1] / 1e4
    return in_range(lat=lat, lon=lon, zenith=zenith / 100, solar_zenith=solar_zenith / 100)


def messages(
    shared: Mapping[str, Any], number: Int | None, time: Float, fields: Mapping[str, NDArray[Any]]
) -> Iterator[Message]:
    """A scan message for each line. `fields` have a leading line axis."""
    for row, seconds in enumerate(time.tolist()):
        line = None if number is None else int(number[row])
        own = {name: values[row] for name, values in fields.items()}
        yield {"v": VERSION, **shared, "time": seconds, "line": line, **own}
