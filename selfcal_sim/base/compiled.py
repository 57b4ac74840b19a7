"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, and keep the machine code on disk."""
    options = {"contract", "reassoc", "arcp", "nsz"}  # not "nnan" or "ninf": both carry meaning here
    return cast(Function, numba.njit(cache=True, fastmath=options, error_model="numpy")(function))
