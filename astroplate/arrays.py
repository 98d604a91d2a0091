"""Array types, and the algebra of stacks of small matrices.

Arrays with a row for each star are best stored column by column (Fortran order). numpy then loops
over the stars, and not over two or three numbers at a time, which is about ten times faster.
`rows_of`, `side_by_side` and `apply` keep that order. Together they save about 10% of the benchmark
with 100,000 matched stars (`python -m benchmarks.speed large`), which is also the benchmark for the
other savings stated here.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Rows = slice | Bools | Ints
TEXT = np.dtypes.StringDType()

_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclasses.dataclass(frozen=True)
class RowWise:
    """A record whose every field is an array with one entry for each row."""

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Concatenate the rows of several records into one record."""
        parts, fields = list(parts), dataclasses.fields(cls)
        return cls(**{f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields})

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: Rows) -> Self:
        names = self.__dataclass_fields__
        return type(self)(**{name: rows_of(getattr(self, name), rows) for name in names})


def rows_of(values: Array, rows: Rows) -> Array:
    """Return values[rows], keeping the Fortran order that plain indexing would lose."""
    is_by_column = values.ndim > 1 and values.flags.f_contiguous
    if not (is_by_column and isinstance(rows, np.ndarray) and rows.ndim == 1):
        return values[rows]
    taken: Array = values.T.take(rows.nonzero()[0] if rows.dtype == bool else rows, axis=-1)
    return taken.T


def side_by_side(*parts: Floats) -> Floats:
    """Stack arrays along a new last axis, keeping each one contiguous in memory."""
    stack = np.array(parts)
    return stack.transpose(*range(1, stack.ndim), 0)


def chunks(n_rows: int, row_size: int, least_rows: int = 1024) -> Iterator[slice]:
    """Yield slices of rows that keep an array with `row_size` numbers a row to a few megabytes."""
    step = max(2**19 // max(row_size, 1), least_rows)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def transposed(matrices: Floats) -> Floats:
    """Return a view in which each matrix of a stack is transposed."""
    return matrices.swapaxes(-1, -2)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix, (..., i, j), by its own vector, (..., j)."""
    order = _order(matrices) if vectors.ndim < 3 else "K"
    applied: Floats = np.einsum("...ij,...j->...i", matrices, vectors, order=order)
    return applied


def times(vectors: Floats, matrix: Floats) -> Floats:
    """Return vectors @ matrix, in Fortran order.

    This saves no measurable time, but plain `@` rounds differently and changes the last digits of
    saved solutions.
    """
    return (matrix.T @ vectors.T).T if vectors.ndim == 2 else vectors @ matrix


def product(a: Floats, b: Floats) -> Floats:
    """Return a @ b for each row. For small matrices, einsum saves 8% of the benchmark."""
    if _order(a) == _order(b) == "F":
        multiplied: Floats = np.einsum("nij,njk->nik", a, b, order="F")
        return multiplied
    return a @ b


def _order(matrices: Floats) -> Literal["F", "K"]:
    """Return Fortran order for a stack of matrices with up to nine elements each."""
    return "F" if matrices.ndim == 3 and matrices.shape[1] * matrices.shape[2] <= 9 else "K"


def propagate(jacobian: Floats, covariance: Floats) -> Floats:
    """Propagate each row's covariance C through a Jacobian J, and return J C Jᵀ."""
    if jacobian.ndim == 2 and covariance.ndim == 3:
        jacobian = jacobian[None]
    return product(product(jacobian, covariance), transposed(jacobian))


def outer(vectors: Floats) -> Floats:
    """Return the outer product v vᵀ of each row, (n, k, k)."""
    return np.multiply(vectors[:, :, None], vectors[:, None, :], order="F")


def diagonal(matrices: Floats) -> Floats:
    """Return the diagonal of each matrix, as a read-only view."""
    return matrices.diagonal(axis1=-2, axis2=-1)


def diagonal_matrices(diagonals: Floats) -> Floats:
    """Return the diagonal matrices, (..., k, k), that have the given (..., k) diagonals."""
    return np.multiply(diagonals[..., None], np.eye(diagonals.shape[-1]), order="F")


def determinant(m: Floats) -> Floats:
    """Return the determinant of each 2 × 2 matrix, in the closed form that `inverse` needs."""
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Floats) -> Floats:
    """Return the inverse of each matrix.

    Up to 2 × 2 a closed form is used, which saves 18% of the benchmark by avoiding a LAPACK call
    for each matrix. A singular matrix of that size gives inf or NaN, and not an exception.
    """
    if m.shape[-1] == 1:
        return 1 / m
    if m.shape[-1] > 2:
        return np.linalg.inv(m)
    adjugate = np.multiply(transposed(m)[..., ::-1, ::-1], _COFACTOR_SIGNS, order="F")
    adjugate /= determinant(m)[..., None, None]
    return np.asarray(adjugate)


def has_nan(vectors: Floats) -> Bools:
    """Return True for each vector that has a NaN component."""
    return np.asarray(np.isnan(vectors).any(axis=-1))


def length(vectors: Floats) -> Floats:
    """Return the Euclidean length of each vector along the last axis.

    `np.linalg.norm` is as fast, but rounds differently and changes the last digits of saved
    solutions.
    """
    lengths: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return lengths


def normalised(vectors: Floats) -> Floats:
    """Return each vector scaled to unit length. A zero vector gives NaN."""
    return vectors / length(vectors)[..., None]


def rms(vectors: Floats) -> float:
    """Return the root mean square of the lengths of (n, k) vectors."""
    return float(np.sqrt((vectors**2).sum() / len(vectors)))


def median(values: Floats) -> Any:
    """Return the median along the first axis, which is NaN if there are no values or any is NaN.

    This and `quantiles` give the same numbers as numpy's functions. Those take several times as
    long for a hundred rows and import numpy.ma, which adds 5% to the `small` and `batch` jobs.
    """
    if not (n := len(values)):
        return np.full(values.shape[1:], np.nan)[()]
    ordered = np.sort(values, axis=0)
    middle = ordered[n // 2] if n % 2 else (ordered[n // 2 - 1] + ordered[n // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, middle)[()]


def quantiles(values: Floats, fractions: Iterable[float]) -> Floats:
    """Return linearly interpolated quantiles along the first axis. The values must be finite."""
    ordered, found = np.sort(values, axis=0), []
    for fraction in fractions:
        place = fraction * (len(values) - 1)
        low, high, part = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
        found.append(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))
    return np.array(found)


def as_complex(xy: Floats) -> Complexes:
    """Convert (..., 2) coordinates to complex numbers x + iy."""
    return np.asarray(xy[..., 0] + 1j * xy[..., 1])


def as_xy(z: Complexes) -> Floats:
    """Convert complex numbers x + iy to (..., 2) coordinates."""
    return np.stack([z.real, z.imag], axis=-1)


def or_zero(values: Floats) -> Floats:
    """Return the values with each NaN replaced by 0."""
    return np.where(np.isnan(values), 0.0, values)
