"""Writing files whole or not at all, and NumPy archives block by block."""

import contextlib
import os
import uuid
import zipfile
from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is complete and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Remove the scratch files that a killed process left in a folder. No other may be writing there."""
    for path in folder.glob(f".partial-{'[0-9a-f]' * 12}-*"):
        path.unlink(missing_ok=True)


def write_bytes(path: Path, contents: bytes) -> None:
    """Write a file, whole or not at all."""
    with whole_file(path) as scratch:
        scratch.write_bytes(contents)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    write_bytes(path, text.encode())


def write_blocks(path: Path, blocks: Iterable[Mapping[str, Array]]) -> None:
    """Write blocks of named arrays to an .npz file, whole or not at all."""
    with whole_file(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for number, block in enumerate(blocks):
            for name, array in block.items():
                with archive.open(f"{number}/{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)


def read_blocks(paths: Iterable[Path], only: Container[str] | None = None) -> Iterator[dict[str, Array]]:
    """Yield the blocks of some archives, in order: whole, or `only` the arrays of these names."""
    for path in paths:
        with np.load(path, allow_pickle=False) as archive:
            members: dict[str, list[str]] = {}
            for member in archive.files:
                number, _, name = member.partition("/")
                if only is None or name in only:
                    members.setdefault(number, []).append(member)
            for block in members.values():
                yield {member.partition("/")[2]: archive[member] for member in block}
