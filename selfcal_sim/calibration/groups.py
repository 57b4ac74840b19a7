"""Keys that name detectors: `L1`, `H1+L1` for several at once, or `all`."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BeforeValidator

EVERY_DETECTOR = "ALL"


def _tidy_keys(entries: Any) -> Any:
    if not isinstance(entries, dict):
        return {} if entries is None else entries
    tidy = {"+".join(re.split(r"[\s+,]+", str(key).strip().upper())): entry for key, entry in entries.items()}
    if len(tidy) < len(entries):
        raise ValueError("the same detectors are named twice")
    return tidy


BY_DETECTOR = BeforeValidator(_tidy_keys)


def members(key: str, detectors: Sequence[str]) -> list[str]:
    """Return those of `detectors` that a key names."""
    return [name for name in detectors if key == EVERY_DETECTOR or name in key.split("+")]


def narrowest_key(keys: Iterable[str], detector: str, among: Sequence[str] = ()) -> str | None:
    """Return the key that names a detector together with the fewest others, of those `among` or else of any."""

    def size(key: str) -> float:
        return len(members(key, among)) if among else math.inf if key == EVERY_DETECTOR else key.count("+")

    return min((key for key in keys if members(key, [detector])), key=size, default=None)
