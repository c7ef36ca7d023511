"""Whether SQLite's write-ahead log has lost commits (sqlite.org/fileformat2.html, section 4).

SQLite takes a frame with a wrong checksum for the end of the log, as it is after a crash. If the
frame was damaged later, the commits behind it vanish without a word.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_MAGIC = 0x377F0682  # with 1 added, the checksums are of big-endian words
# In 32-bit words. Both kinds of header end with two of salt, and two of checksum.
_HEADER, _FRAME_HEADER = 8, 6
_PAGE_SIZE, _COMMIT = 2, 1  # where, in the log's header and in a frame's


def is_damaged(log: Path) -> bool:
    """No process may be writing it."""
    size = log.stat().st_size // 4 if log.exists() else 0
    if size <= _HEADER:
        return False
    words = np.memmap(log, ">u4", "r", shape=size).view(np.ndarray)
    header, order = words[None, :_HEADER], ">u4" if words[0] & 1 else "<u4"
    expected = _checksums(header[:, :-2].view(order), np.zeros((1, 2), np.uint32))
    if words[0] >> 1 != _MAGIC >> 1 or (expected != header[:, -2:]).any():
        return True  # a header is synced before any frame follows it
    width = _FRAME_HEADER + int(words[_PAGE_SIZE]) // 4
    frames = words[_HEADER:][: (size - _HEADER) // width * width].reshape(-1, width)
    current = (frames[:, 2:4] == header[:, 4:6]).all(axis=1)  # others are from before a checkpoint
    stated, summed = frames[:, 4:6], frames.view(order)
    found = _checksums(summed[:, :2], np.vstack([header[:, -2:], stated])[:-1])
    found = _checksums(summed[:, _FRAME_HEADER:], found)
    dropped = np.cumsum(~current | (found != stated).any(axis=1)) > 0
    # A power cut may tear the last commit. It may also tear a few that needed no sync, and that
    # passes for damage: the state is then kept aside for nothing.
    return bool(np.count_nonzero(dropped & current & (frames[:, _COMMIT] > 0)) > 1)


def _checksums(words: NDArray[np.uint32], before: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """(frame, 2) sums over (frame, word), each going on from its row of `before`."""
    first, second = before.T.astype(np.uint32)
    for column in range(0, words.shape[1], 2):
        first += words[:, column] + second
        second += words[:, column + 1] + first
    return np.column_stack([first, second])
