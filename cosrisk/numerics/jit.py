"""Compilation of the hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` with Numba, cached on disk wherever a cache can be written.

    Numba's cache misses a change to a callee in another file, so kernels that call each other
    stay in one file.
    """
    try:
        return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # a read-only install with no writable home
        return cast(Function, njit(nogil=True, error_model="numpy")(function))
