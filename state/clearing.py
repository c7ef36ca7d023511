"""What cloud clearing keeps: each platform's alignment and histograms, and the lines that wait."""

import struct
from dataclasses import fields
from typing import SupportsBytes

import numpy as np

from processors.clearing import clearing, imagery
from processors.clearing.alignment import Alignment
from processors.clearing.guess import Guess
from processors.clearing.surface import Histograms
from state.records import Arrays, Buffer, Kind

ALIGNMENT = Kind("alignment", vars, lambda arrays: Alignment(**arrays))
HISTOGRAMS = Kind("histograms", vars, lambda arrays: Histograms(**arrays))

# Imager lines come six a second, so they are stored bare: the numbers of channels and of pixels,
# the channels' own numbers, and then radiances and ties in little-endian single precision.
_SIZES = struct.Struct("<HH")


def _imager_to_bytes(line: imagery.Line) -> bytes:
    arrays = (array.astype("<f4", copy=False).tobytes() for array in (line.radiance, line.ties))
    return b"".join([_SIZES.pack(*line.radiance.shape), bytes(line.channels), *arrays])


def _imager_from_bytes(content: bytes) -> imagery.Line:
    channels, pixels = _SIZES.unpack_from(content)
    start = _SIZES.size + channels
    values = np.frombuffer(content[start:], "<f4")
    radiance, ties = np.split(values, [channels * pixels])
    numbers = tuple(content[_SIZES.size : start])
    return imagery.Line.of(numbers, radiance.reshape(channels, pixels), ties.reshape(2, -1))


def _pack_matched(line: clearing.Line) -> Arrays:
    own = {name: value for name, value in vars(line).items() if value is not None}
    del own["guess"]
    return own | vars(line.guess)


def _unpack_matched(arrays: Arrays) -> clearing.Line:
    own = {name: arrays[name] for name in ("position", "flags", "cloud_fraction")}
    guess = Guess(**{one.name: arrays[one.name] for one in fields(Guess) if one.name in arrays})
    return clearing.Line(
        guess, background=str(arrays["background"]), bias=arrays.get("bias"), **own
    )


_MATCHED = Kind("matched", _pack_matched, _unpack_matched)

IMAGER = Buffer("imager", _imager_to_bytes, _imager_from_bytes)
MATCHED = Buffer(_MATCHED.name, _MATCHED.to_bytes, _MATCHED.from_bytes)
# Sounder scans as messages: those that wait for their imager, and then for their next line.
UNMATCHED = Buffer[SupportsBytes]("unmatched", bytes, bytes)
UNCLEARED = Buffer[SupportsBytes]("uncleared", bytes, bytes)
