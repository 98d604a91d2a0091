"""The statement of a weighted least-squares problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats, Rows, apply, chunks, inverse


@dataclass(frozen=True)
class LazyDesign:
    """A design matrix too large to hold, which makes its rows on demand."""

    make_rows: Callable[[Rows], Floats]

    def __getitem__(self, rows: Rows) -> Floats:
        return self.make_rows(rows)


Design = Floats | LazyDesign


@dataclass(frozen=True)
class Problem:
    """observed ≈ design @ parameters, in n rows of k numbers each.

    A row is what is kept, rejected or left out as a whole, such as the two coordinates of a star.
    Its k numbers may be correlated; different rows are independent.
    """

    design: Design  # (n, k, p)
    observed: Floats  # (n, k)
    covariance: Floats  # (n, k, k)
    names: Sequence[str]  # of the p parameters
    prior_sigma: Floats | None = None  # (p,) Gaussian priors about zero; inf leaves one free

    @classmethod
    def scalar(
        cls, design: Floats, observed: Floats, sigma: Floats | float, names: Sequence[str]
    ) -> "Problem":
        """One number a row: design (n, p), observed (n,), and standard errors."""
        variance = np.broadcast_to(np.square(sigma), observed.shape)
        return cls(design[:, None, :], observed[:, None], variance[:, None, None], names)

    @classmethod
    def unweighted(cls, design: Design, observed: Floats, names: Sequence[str]) -> "Problem":
        n, k = observed.shape
        return cls(design, observed, np.broadcast_to(np.eye(k), (n, k, k)), names)

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, rows: Rows) -> "Problem":
        return replace(
            self,
            design=self.design[rows],
            observed=self.observed[rows],
            covariance=self.covariance[rows],
        )

    @property
    def row_size(self) -> int:
        return int(self.observed.shape[1])

    @cached_property
    def prior_weight(self) -> Floats:
        """1/σ of each prior, zero for a free parameter."""
        return np.zeros(len(self.names)) if self.prior_sigma is None else 1 / self.prior_sigma

    @cached_property
    def cholesky(self) -> Floats:
        c = self.covariance
        if self.row_size == 1:
            return np.sqrt(c)
        if self.row_size > 2:
            return np.linalg.cholesky(c)
        lower = np.zeros(c.shape)
        lower[:, 0, 0] = np.sqrt(c[:, 0, 0])
        lower[:, 1, 0] = c[:, 1, 0] / lower[:, 0, 0]
        lower[:, 1, 1] = np.sqrt(np.maximum(c[:, 1, 1] - lower[:, 1, 0] ** 2, 1e-14 * c[:, 1, 1]))
        return lower

    @cached_property
    def whitener(self) -> Floats:
        """The matrices that turn each row's errors into independent ones of unit variance."""
        return inverse(self.cholesky)

    def whitened(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """The rows, design and observations with unit weights, a chunk at a time."""
        for rows in chunks(len(self), self.row_size * len(self.names)):
            whitener = self.whitener[rows]
            yield rows, whitener @ self.design[rows], apply(whitener, self.observed[rows])
