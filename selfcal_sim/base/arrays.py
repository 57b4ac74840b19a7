"""What every layer does with arrays: their type, records of them by event, linear algebra and random streams."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

RANK_TOLERANCE = 1e-10  # of an eigenvalue, against the largest
_RIDGE = 1e-13  # keeps tangents that repeat each other from making their matrix singular


def as_real(vectors: Array, axes: int = 1) -> Array:
    """View complex vectors as real ones over their last `axes`: a dot product is then Re(conj(x) y)."""
    flat = np.ascontiguousarray(vectors, dtype=complex)
    return flat.reshape(*flat.shape[: flat.ndim - axes], -1).view(float)


class PerEvent:
    """A dataclass whose fields all run over events along their first axis. A field may be another such, or None."""

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(**{name: None if part is None else part[rows] for name, part in vars(self).items()})

    def __setitem__(self, rows: Array, other: Self) -> None:
        for name, part in vars(self).items():
            part[rows] = vars(other)[name]

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def to_arrays(self, prefix: str = "") -> dict[str, Array]:
        """Return all arrays by dotted names that start with `prefix`, as an archive takes them."""
        arrays: dict[str, Array] = {}
        for name, part in vars(self).items():
            if part is not None:
                arrays |= part.to_arrays(f"{prefix}{name}.") if isinstance(part, PerEvent) else {prefix + name: part}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], prefix: str = "") -> Self:
        """Undo `to_arrays`."""
        fields: dict[str, Any] = {}
        for name, kind in cls.__annotations__.items():
            if prefix + name in arrays:
                fields[name] = arrays[prefix + name]
            elif any(key.startswith(f"{prefix}{name}.") for key in arrays):
                fields[name] = (get_args(kind) or [kind])[0].from_arrays(arrays, f"{prefix}{name}.")
        return cls(**fields)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put records end to end."""
        flat = [part.to_arrays() for part in parts]
        return cls.from_arrays({name: np.concatenate([each[name] for each in flat]) for name in flat[0]})

    def placed(self, rows: Array, count: int) -> Self:
        """Return `count` events: these at `rows`, and zeros elsewhere."""
        arrays = {name: np.zeros((count, *part.shape[1:]), part.dtype) for name, part in self.to_arrays().items()}
        for name, part in self.to_arrays().items():
            arrays[name][rows] = part
        return self.from_arrays(arrays)


def precision_of(tangents: Array, widths: Array) -> Array:
    """Return the Fisher matrix plus the prior's precision (E, T, T), for real tangents (E, T, N)."""
    fisher = tangents @ tangents.swapaxes(1, 2)
    diagonal = np.einsum("ett->et", fisher)
    diagonal += _RIDGE * diagonal + widths**-2.0 + 1e-30
    return fisher


def inverse_root(precision: Array) -> Array:
    """Return R (E, T, T) such that R.T R is the inverse of `precision`, whatever its parameters' units."""
    scale = np.einsum("ett->et", precision) ** -0.5
    return np.linalg.inv(np.linalg.cholesky(precision * scale[:, None] * scale[:, :, None])) * scale[:, None]


def random_directions(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return isotropic unit vectors (count, dimensions)."""
    vectors = rng.normal(size=(count, dimensions))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Covariance(NamedTuple):
    """A covariance `matrix` (R, P, P), and a projector (R, P, P) onto what is not constrained at all."""

    matrix: Array
    blind: Array

    def sigma(self, gradients: Array) -> Array:
        """Return the standard errors (R, Q) of quantities with gradients (..., Q, P); infinite where blind."""
        variance, unseen = (np.sum(gradients @ matrix * gradients, axis=-1) for matrix in self)
        return np.where(unseen > 1e-8 * np.sum(gradients**2, axis=-1), np.inf, np.sqrt(np.maximum(variance, 0)))


def invert(precision: Array) -> Covariance:
    """Invert symmetric matrices (..., U, U) where they are positive, and say where they are not."""
    values, vectors = np.linalg.eigh(precision)
    seen = values > RANK_TOLERANCE * np.maximum(values[..., -1:], 1e-100)
    weights = np.divide(1, values, out=np.zeros_like(values), where=seen), ~seen
    return Covariance(*((vectors * weight[..., None, :]) @ vectors.swapaxes(-1, -2) for weight in weights))


def stream(seed: int, *key: str | float) -> np.random.Generator:
    """Return the generator for `key`: the same key always gives the same numbers."""
    words = "\0".join(part if isinstance(part, str) else repr(float(part)) for part in key)
    digest = int.from_bytes(hashlib.sha256(words.encode()).digest()[:16], "little")
    return np.random.default_rng([seed, digest])
