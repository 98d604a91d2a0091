"""Array types, and the algebra of stacks of small matrices."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Rows = slice | Bools | Ints


@dataclasses.dataclass(frozen=True)
class RowWise:
    """A record whose every field is an array with one entry for each row."""

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        parts, fields = list(parts), dataclasses.fields(cls)
        return cls(**{f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields})

    def __len__(self) -> int:
        return len(getattr(self, dataclasses.fields(self)[0].name))

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[rows] for f in dataclasses.fields(self)})


def chunks(n_rows: int, row_size: int, least_rows: int = 1024) -> Iterator[slice]:
    """Slices that keep a working array of `row_size` numbers a row to a few megabytes."""
    step = max(2**19 // max(row_size, 1), least_rows)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own vector."""
    product: Floats = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def propagate(jacobian: Floats, covariance: Floats) -> Floats:
    """J C Jᵀ for each row."""
    return jacobian @ covariance @ transposed(jacobian)


def diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrices(diagonals: Floats) -> Floats:
    return diagonals[..., None] * np.eye(diagonals.shape[-1])


def determinant(m: Floats) -> Floats:
    """Of 2 × 2 matrices."""
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Floats) -> Floats:
    """In closed form up to 2 × 2, where LAPACK's call for each matrix would dominate."""
    if m.shape[-1] == 1:
        return 1 / m
    if m.shape[-1] > 2:
        return np.linalg.inv(m)
    adjugate = np.stack([m[..., 1, 1], -m[..., 0, 1], -m[..., 1, 0], m[..., 0, 0]], axis=-1)
    return adjugate.reshape(m.shape) / determinant(m)[..., None, None]


def has_nan(vectors: Floats) -> Bools:
    return np.asarray(np.isnan(vectors).any(axis=-1))


def length(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return lengths


def normalised(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]


def rms(vectors: Floats) -> float:
    """Radial root mean square of (n, k) vectors, over n."""
    return float(np.sqrt(np.sum(vectors**2) / len(vectors)))


def as_complex(xy: Floats) -> Complexes:
    return np.asarray(xy[..., 0] + 1j * xy[..., 1])


def as_xy(z: Complexes) -> Floats:
    return np.stack([z.real, z.imag], axis=-1)
