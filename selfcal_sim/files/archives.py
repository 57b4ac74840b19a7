"""NumPy archives that are written block by block, so that a job never holds more than one block."""

import zipfile
from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.files.writing import whole_file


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
