"""Random streams keyed by what they are for, so that no result depends on the order of the work."""

import hashlib

import numpy as np


def stream(seed: int, *key: str | float) -> np.random.Generator:
    """Return the generator for `key`: the same key always gives the same numbers."""
    words = "\0".join(part if isinstance(part, str) else repr(float(part)) for part in key)
    digest = int.from_bytes(hashlib.sha256(words.encode()).digest()[:16], "little")
    return np.random.default_rng([seed, digest])
