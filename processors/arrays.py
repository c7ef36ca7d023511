"""Array types, and the one way that a function becomes a compiled kernel."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from processors.kernel_cache import compiled

Float = NDArray[np.floating[Any]]
Int = NDArray[np.integer[Any]]
Bool = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def also_in_kernels(function: _Function) -> _Function:
    """An equation in plain NumPy, which kernels can call with single numbers."""
    return cast(_Function, register_jitable(error_model="numpy", forceinline=True)(function))


def kernel(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, free of the GIL, and with NumPy's NaN arithmetic."""
    return cast(_Function, compiled(function))


def vector_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered and fused, which lets their loops vectorise.

    NaN and infinity keep their meaning. Results repeat exactly on one machine.
    """
    return cast(_Function, compiled(function, fastmath={"reassoc", "contract"}))


def short_kernel(function: _Function) -> _Function:
    """A `vector_kernel` that keeps the GIL, as it ends sooner than another thread could wake."""
    return cast(_Function, compiled(function, nogil=False, fastmath={"reassoc", "contract"}))


def singles(values: ArrayLike) -> Float:
    """As `doubles`, for the kernels that take whole hyperspectral scans."""
    return _required(values, np.float32)


def doubles(values: ArrayLike) -> Float:
    """The one array type that kernels are compiled for, so that no input causes a new compile."""
    return _required(values, np.float64)


def read_only(values: NDArray[Any], dtype: type) -> NDArray[Any]:
    """For a kernel that only reads a message's array, which `singles` would have to copy."""
    flags = values.flags
    if values.dtype != dtype or not (flags.c_contiguous and flags.aligned):
        values = np.array(values, dtype, order="C")
    elif flags.writeable:
        values = values.view()
    else:
        return values
    values.setflags(write=False)
    return values


def flag_bits(findings: Mapping[Any, Bool], dtype: type) -> Int:
    """Each element's flags, from the elements that have each flag."""
    bits: Int = np.fromiter(findings, dtype, len(findings))
    return np.asarray(np.bitwise_or.reduce(np.array(list(findings.values())) * bits[:, None]))


def _required(values: ArrayLike, dtype: type) -> Float:
    """The array itself if it is contiguous, aligned and writable, as most are; or else a copy."""
    if type(values) is np.ndarray and values.dtype == dtype and values.flags.carray:
        return values
    return np.array(values, dtype, order="C")
