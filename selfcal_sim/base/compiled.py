"""The one way in which inner loops are compiled."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}  # not "nnan" or "ninf": both carry meaning here


def _built_in(namespace: dict[str, Any]) -> Iterator[bytes]:
    """Yield all that a module's machine code may hold: its source, its numbers, and the same of what it inlines."""
    yield Path(namespace["__file__"]).read_bytes()
    for value in namespace.values():
        if isinstance(value, int | float | complex):
            yield repr(value).encode()
        elif is_jitted(value) and value.py_func.__globals__ is not namespace:
            yield from _built_in(value.py_func.__globals__)


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, and keep the machine code on disk.

    Numba watches only the function's own file. It files the code under the function's name, so a digest in that
    name keeps it from loading code that was built from other versions of the rest. Import compiled functions
    and constants by name, for the digest to find them.
    """
    digest = hashlib.sha256(b"\0".join([Path(__file__).read_bytes(), *_built_in(function.__globals__)]))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    return cast(Function, numba.njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile into the compiled functions that call this one."""
    return cast(Function, numba.njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy")(function))
