"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}  # not "nnan" or "ninf": both carry meaning here


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, and keep the machine code on disk."""
    return cast(Function, numba.njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile into the compiled functions that call this one."""
    return cast(Function, numba.njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy")(function))
