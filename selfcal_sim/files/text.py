"""The one place where a user's file is recognised by its content, and becomes text."""

import codecs
import gzip
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError

UNDECODED = "\ufffd"  # stands for a byte of a legacy code page
SAVE_AS_UTF8 = "holds a character in an unknown code page; save the file as UTF-8"

# The mark of UTF-32-LE starts with that of UTF-16-LE, so the order matters.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_BYTE_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_BINARY_FORMATS = {
    b"\x1f\x8b": "gzip",
    b"\x89HDF": "HDF5",
    b"PAR1": "Parquet",
    b"IGWD\0": "frame",
    b"PK\x03\x04": "zip or spreadsheet",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"\x93NUMPY": "NumPy",
    b"%PDF": "PDF",
    b"SIMPLE  =": "FITS",
    b"MATLAB 5.0 MAT": "MATLAB",
    b"MATLAB 7.3 MAT": "MATLAB",
    b"SQLite format 3\0": "SQLite",
    b"ARROW1": "Arrow or Feather",
    b"root\0": "ROOT",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"7z\xbc\xaf": "7-Zip",
    **{b"BZh%d1AY" % level: "bzip2" for level in range(1, 10)},
    **{bytes([0x80, protocol]): "pickle" for protocol in range(2, 6)},
}
# How text that is no plain table starts. The first match counts. A header such as "[Hz]" or "<f>" matches none.
_MARKUP = r"(?=<[?!a-z])(?s:.*?)"
_TEXT_FORMATS = {
    "ECSV": r"(.*\n)*?\s*#\s*%ECSV\b",  # also below a title, for its units must not pass as comments
    "LIGO_LW": _MARKUP + r"<(!DOCTYPE\s+)?LIGO_LW\b",
    "VOTable": _MARKUP + r"<VOTABLE\b",
    "HTML": r"(<[?!](?s:.*?))?<(!DOCTYPE\s+)?(html|head|body|table)[\s>]",
    "XML": r"<\?xml|<!DOCTYPE|<!--|<[a-z][\w:.-]*(\s+[\w:]+=|>(?s:.*?)</)",
    "JSON": r'(?:(?://|#|```).*\n\s*)*+(?:\{\s*("[^"\n]*"\s*:|\})|\[\s*([\[{]|("[^"\n]*"|[-+.\de]+)\s*,))',
    "RTF": r"\{\\rtf",
}
_BYTES_SNIFFED = 4096
_TITLE_LINES = 200
_RETURN_AS_NEWLINE = bytes.maketrans(b"\r", b"\n")
_PADDING_BYTES = b"\0\xef\xbb\xbf\xfe\xff"  # byte-order marks, and the zeros of UTF-16 and UTF-32
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_REPLACEMENTS = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\f", " "),
    **dict.fromkeys(("\r\r\n", "\r\n", "\r"), "\n"),
}
Content = TypeVar("Content")


def read_text(path: Path, limit: int = limits.TABLE_BYTES) -> str:
    """Return a file's text, with plain line ends and spaces. It may be gzipped; `limit` is in bytes.

    A legacy code page cannot be told from the bytes, so its characters are allowed only in # comments.
    """
    text = read_text_marking_undecoded(path, limit)
    if UNDECODED in text:
        for number, line in enumerate(text.split("\n"), start=1):
            if UNDECODED in re.split(r"(?:^|\s)#", line, maxsplit=1)[0]:
                raise InputError(f"{path}, line {number}: {SAVE_AS_UTF8}")
    return text


def read_text_marking_undecoded(path: Path, limit: int = limits.TABLE_BYTES) -> str:
    """Return text as `read_text` does, but with UNDECODED left for the caller to judge."""
    text = _decode(_unpacked_bytes(path, limit), path).rstrip("\x1a")
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"{path}: is binary or damaged, not text")
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text


def file_format(path: Path, limit: int) -> str:
    """Name a file's format from its content; `limit` is the largest size allowed, in bytes.

    Text, gzipped or not and in any encoding, is "ECSV", "LIGO_LW", "VOTable", "HTML", "XML", "JSON", "RTF" or
    plain "text". Binary formats are "HDF5", "Parquet", "frame", "FITS" and so on, or "gzipped HDF5" and the like.
    """
    start = _leading_bytes(path, limit, _BYTES_SNIFFED)
    if packed := _format_of(start) == "gzip":
        start = next(_blocks(path, limit, _BYTES_SNIFFED), b"")
    if (name := _format_of(start)) != "text":
        return f"gzipped {name}" if packed else name
    text = start.decode(_wide_encoding(start) or "utf-8", errors="replace").lstrip("\ufeff \t\r\n")
    return next((name for name, pattern in _TEXT_FORMATS.items() if re.match(pattern, text, re.IGNORECASE)), "text")


def unsupported_format(path: Path, name: str, expected: str) -> InputError:
    """Return the fault for a file in the format `name`, where `expected` says what can be read."""
    kind = "is" if name in _TEXT_FORMATS else "is a binary file"
    hint = " (a web page saved in place of the data?)" * (name == "HTML")
    found = f"{name}{hint}" if name in _TEXT_FORMATS else f"({name})"
    return InputError(f"{path}: {kind} {found}, a format that is not supported here; save it as {expected}")


def count_rows(path: Path, limit: int = limits.TABLE_BYTES) -> int:
    """Count a text table's rows without holding it in memory: the lines, less blanks, comments and titles."""
    count, last = 0, b"\n"
    for index, block in enumerate(_blocks(path, limit)):
        block = block.translate(_RETURN_AS_NEWLINE, _PADDING_BYTES)
        if not index:
            top = block.split(b"\n", _TITLE_LINES)[:_TITLE_LINES]
            count -= sum(line[:1] not in b"#" and not re.search(rb"(?<![\w.])\.?\d", line) for line in top)
        codes = np.frombuffer(last + block, np.uint8)
        starts = codes[1:][codes[:-1] == ord("\n")]
        count += int(np.count_nonzero((starts != ord("\n")) & (starts != ord("#"))))
        last = block[-1:] or last
    return count


def _format_of(content: bytes | bytearray) -> str:
    return next((name for start, name in _BINARY_FORMATS.items() if content.startswith(start)), "text")


def _leading_bytes(path: Path, limit: int, count: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= limit:
            with path.open("rb") as file:
                return file.read(min(count, status.st_size))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: is not a regular file")
    raise _too_large(path, limit)


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: is larger than the limit of {limit / 2**20:.4g} MiB")


def _blocks(path: Path, limit: int, size: int = 2**20) -> Iterator[bytes]:
    """Yield a file's bytes, unpacked if it is gzipped, in blocks of `size`."""
    packed = _format_of(_leading_bytes(path, limit, 8)) == "gzip"
    total = 0
    try:
        with gzip.open(path) if packed else path.open("rb") as file:
            while block := file.read(size):
                if (total := total + len(block)) > limit:
                    raise _too_large(path, limit)
                yield block
    except (OSError, EOFError, zlib.error) as error:
        cause = "the gzip file is damaged or cut short" if packed else "cannot be read"
        raise InputError(f"{path}: {cause} ({error})") from None


def _unpacked_bytes(path: Path, limit: int) -> bytearray:
    content = bytearray()
    for block in _blocks(path, limit):
        content += block
    return content


def _decode(content: bytes | bytearray, path: Path) -> str:
    if (name := _format_of(content)) != "text":
        raise InputError(f"{path}: is a binary file ({name}); save it as plain text or CSV")
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the data; run `git lfs pull`")
    encoding = _wide_encoding(content)
    if encoding is None:
        return content.decode("utf-8", errors="replace")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{path}: is binary, or {encoding.upper()} text that is damaged") from None


def _wide_encoding(content: bytes | bytearray) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or by where mostly-ASCII text has its zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    lanes = [content[offset:4096:4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTE_PATTERNS.get((first, second, third, fourth))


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
