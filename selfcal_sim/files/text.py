"""The one place where a user's file becomes text."""

import codecs
import gzip
import re
import stat
import zlib
from pathlib import Path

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
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_REPLACEMENTS = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\f", " "),
    **dict.fromkeys(("\r\r\n", "\r\n", "\r"), "\n"),
}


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
    """Return the binary format that a file starts like ("HDF5", "Parquet", "frame", ...), or "text"."""
    return _format_of(_leading_bytes(path, limit, 8))


def _format_of(content: bytes) -> str:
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


def _unpacked_bytes(path: Path, limit: int) -> bytes:
    if file_format(path, limit) != "gzip":
        return _leading_bytes(path, limit, limit)
    content = bytearray()
    try:
        with gzip.open(path) as file:
            while len(content) <= limit and (block := file.read(2**20)):
                content += block
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from None
    if len(content) > limit:
        raise _too_large(path, limit)
    return bytes(content)


def _decode(content: bytes, path: Path) -> str:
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


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or by where mostly-ASCII text has its zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    lanes = [content[offset:4096:4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTE_PATTERNS.get((first, second, third, fourth))
