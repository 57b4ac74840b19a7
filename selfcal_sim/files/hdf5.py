"""Opening HDF5 files so that damage is reported as a fault in the input."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Yield the h5py file. What h5py raises on a damaged or oddly laid out file becomes an InputError."""
    import h5py  # slow to import

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the HDF5 file is damaged, cut short or incomplete ({error})") from None


def datasets(group: Any) -> dict[str, Any]:
    """Return every dataset below an h5py group, by its path from there."""
    names: list[str] = []
    group.visit(names.append)
    return {name: item for name in names if hasattr(item := group[name], "dtype")}


def as_text(value: Any) -> str:
    """Return a string that HDF5 stored as bytes or as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
