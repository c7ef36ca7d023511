"""Arrays rearranged so that they compress: rounded, and with like bytes together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.arrays import kernel

MANTISSA_BITS = 23  # of a single-precision number
# From this exponent up, a number is left alone: rounding could carry it into infinity or the sign.
_HIGHEST_EXPONENTS = 0x7F00_0000
_WORD = np.uint32


def byte_planes(array: NDArray[Any], bits: int = MANTISSA_BITS) -> NDArray[np.uint8]:
    """(byte, value): every value's lowest byte, then the next, as HDF5's shuffle filter has them.

    Single-precision values are first rounded to `bits` bits of mantissa, which changes each by at
    most 2^-(bits + 1) of itself, and leaves its lowest bits zero. Other types keep every bit.
    """
    flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
    size, planes = flat.itemsize, np.empty((flat.itemsize, flat.size), np.uint8)
    words = flat.view(f"<u{size}")
    words.flags.writeable = False  # so that one compiled form serves every array
    if size == 4:
        _round_and_split(words, MANTISSA_BITS - bits if flat.dtype.kind == "f" else 0, planes)
    else:
        for at, plane in enumerate(planes):
            np.right_shift(words, 8 * at, out=plane, casting="unsafe")
    return planes


@kernel
def _round_and_split(words: Any, dropped: int, planes: Any) -> None:
    """The casts keep the arithmetic in 32 bits, which doubles its speed."""
    half, kept = _WORD((1 << dropped) >> 1), _WORD(0xFFFF_FFFF << dropped & 0xFFFF_FFFF)
    a, b, c, d = planes[0], planes[1], planes[2], planes[3]
    for i in range(words.size):
        word = words[i]
        if np.int32(word & _WORD(0x7FFF_FFFF)) < np.int32(_HIGHEST_EXPONENTS):
            word = _WORD(_WORD(word + half) & kept)
        a[i], b[i] = np.uint8(word), np.uint8(_WORD(word >> _WORD(8)))
        c[i], d[i] = np.uint8(_WORD(word >> _WORD(16))), np.uint8(_WORD(word >> _WORD(24)))
