"""Sounder scans that wait in a buffer of the state. On disk they are messages."""

from dataclasses import dataclass
from typing import SupportsBytes

import numpy as np

from daemon.messages import codec
from daemon.messages.scan import Scan
from processors.instruments import FilterSounder, instruments
from state.records import Buffer
from state.store import Changes


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A scan that is encoded only if it is stored, and decoded only after a restart."""

    scan: Scan

    def __bytes__(self) -> bytes:
        return self.scan.encode()


def put(buffer: Buffer[SupportsBytes], scan: Scan, state: Changes) -> None:
    # The caller may use its arrays again while the scan waits, so the scan gets its own.
    copies = {
        name: value.copy()
        for name, value in scan
        if isinstance(value, np.ndarray) and (value.flags.writeable or not value.flags.owndata)
    }
    for array in copies.values():
        array.setflags(write=False)
    own = _Waiting(scan.model_copy(update=copies) if copies else scan)
    state.hold(buffer, scan.stream, {**state.held(buffer).get(scan.stream, {}), scan.time: own})


def streams(
    buffer: Buffer[SupportsBytes], platform: str, state: Changes
) -> list[tuple[str, FilterSounder]]:
    found = []
    for stream in sorted(state.held(buffer)):
        owner, _, name = stream.partition("/")
        if owner == platform and isinstance(sounder := instruments()[name], FilterSounder):
            found.append((stream, sounder))
    return found


def latest(buffer: Buffer[SupportsBytes], state: Changes) -> dict[str, float]:
    """By platform."""
    return {stream.partition("/")[0]: max(lines) for stream, lines in state.held(buffer).items()}


def take(buffer: Buffer[SupportsBytes], stream: str, time: float, state: Changes) -> Scan:
    """Out of the buffer."""
    rest = dict(state.held(buffer)[stream])
    one = rest.pop(time)
    state.hold(buffer, stream, rest)
    return one.scan if isinstance(one, _Waiting) else Scan(**codec.unpack(bytes(one)))


def take_all(buffer: Buffer[SupportsBytes], platform: str, state: Changes) -> list[Scan]:
    return [
        take(buffer, stream, time, state)
        for stream, _ in streams(buffer, platform, state)
        for time in sorted(state.held(buffer)[stream])
    ]
