"""Array types, and the one way that a function becomes a compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Float = NDArray[np.floating[Any]]
Int = NDArray[np.integer[Any]]
Bool = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, free of the GIL, and with NumPy's NaN arithmetic.

    The cache notices edits to a kernel's own file only, so a kernel calls no kernel elsewhere.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered and fused, which lets their loops vectorise.

    NaN and infinity keep their meaning. Results repeat exactly on one machine.
    """
    options = {"cache": True, "nogil": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(fastmath={"reassoc", "contract"}, **options)(function))


def singles(values: ArrayLike) -> Float:
    """As `doubles`, for the kernels that take whole hyperspectral scans."""
    return _required(values, np.float32)


def doubles(values: ArrayLike) -> Float:
    """The one array type that kernels are compiled for, so that no input causes a new compile."""
    return _required(values, np.float64)


def _required(values: ArrayLike, dtype: type) -> Float:
    """Most arrays are already so, and np.require takes ten times as long to find that out."""
    if type(values) is np.ndarray and values.dtype == dtype and values.flags.carray:
        return values
    return np.require(values, dtype, ["C", "A", "W", "E"])
