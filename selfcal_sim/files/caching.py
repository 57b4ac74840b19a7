"""Remembering what slow readers found. A study asks for the same curve many times."""

from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

Content = TypeVar("Content")


def once_per_file(read: Callable[[Path, Any], Content]) -> Callable[[Path, Any], Content]:
    """Keep the result of `read(path, request)` until the file changes. Callers must not alter it."""

    @lru_cache(maxsize=16)
    def remembered(path: Path, request: Any, _version: tuple[int, ...]) -> Content:
        return read(path, request)

    @wraps(read)
    def current(path: Path, request: Any) -> Content:
        status = path.stat()
        return remembered(path, request, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))

    return current
