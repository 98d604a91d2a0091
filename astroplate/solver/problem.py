"""The statement of a weighted least-squares problem."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from astroplate.arrays import Bools, Floats, Rows, apply, chunks, inverse

_MAX_HELD = 5_000_000  # A whitened design with more numbers than this is not kept in memory.
# With more rows and a larger kept fraction than these, it is quicker to subtract the rejected rows
# from the sum over all rows.
_MANY_ROWS, _HIGH_KEPT_FRACTION = 4000, 0.9


@dataclass(frozen=True)
class LazyDesign:
    """A design matrix that is too large for memory, and computes its rows on demand."""

    make_rows: Callable[[Rows], Floats]

    def __getitem__(self, rows: Rows) -> Floats:
        return self.make_rows(rows)


Design = Floats | LazyDesign


@lru_cache(8)
def _identities(n: int, k: int) -> Floats:
    """Return a read-only stack of n identity matrices, which takes the memory of only one."""
    return np.broadcast_to(np.eye(k), (n, k, k))


@dataclass(frozen=True)
class Problem:
    """The linear problem observed ≈ design @ parameters, in n rows of k numbers each.

    A row, such as the two coordinates of a star, is kept or rejected as a whole. Its k numbers may
    be correlated, but different rows are independent.
    """

    design: Design  # (n, k, p)
    observed: Floats  # (n, k)
    covariance: Floats  # (n, k, k)
    names: Sequence[str]  # of the p parameters
    prior_sigma: Floats | None = None  # (p,) Gaussian priors centred on zero; inf means no prior

    @classmethod
    def scalar(
        cls, design: Floats, observed: Floats, sigma: Floats | float, names: Sequence[str]
    ) -> "Problem":
        """Make a problem with one number a row, from design (n, p), observed (n,) and errors."""
        variance = np.broadcast_to(np.square(sigma), observed.shape)
        return cls(design[:, None, :], observed[:, None], variance[:, None, None], names)

    @classmethod
    def unweighted(cls, design: Design, observed: Floats, names: Sequence[str]) -> "Problem":
        """Make a problem in which all observations are independent and have unit variance."""
        n, k = observed.shape
        return cls(design, observed, _identities(n, k), names)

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
        """The count k of numbers in each row."""
        return int(self.observed.shape[1])

    @cached_property
    def prior_weight(self) -> Floats:
        """The reciprocal 1/σ of each parameter's prior, which is zero for a free parameter."""
        return np.zeros(len(self.names)) if self.prior_sigma is None else 1 / self.prior_sigma

    @cached_property
    def _is_white(self) -> bool:
        """Whether the problem was made by `unweighted`, so that whitening would change nothing."""
        return not self.covariance.strides[0] and self.covariance is _identities(
            *self.observed.shape
        )

    @cached_property
    def cholesky(self) -> Floats:
        """The lower triangular L of each row, (n, k, k), such that L Lᵀ is its covariance."""
        c = self.covariance
        if self._is_white:
            return c
        if self.row_size == 1:
            return np.sqrt(c)
        if self.row_size > 2:
            return np.linalg.cholesky(c)
        lower = np.zeros(c.shape, order="F")
        lower[:, 0, 0] = np.sqrt(c[:, 0, 0])
        lower[:, 1, 0] = c[:, 1, 0] / lower[:, 0, 0]
        lower[:, 1, 1] = np.sqrt(np.maximum(c[:, 1, 1] - lower[:, 1, 0] ** 2, 1e-14 * c[:, 1, 1]))
        return lower

    @cached_property
    def whitener(self) -> Floats:
        """The matrices L⁻¹, which make each row's errors independent and of unit variance."""
        return inverse(self.cholesky)

    def whitened(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield the slice of rows, the whitened design and the whitened observations, in chunks."""
        return ((rows, block[:-1].T, block[-1].T) for rows, block in self.blocks())

    def blocks(self) -> Iterable[tuple[slice, Floats]]:
        """Return each chunk's slice of rows, and its whitened data as one array (p + 1, k, rows).

        The first p entries are the columns of the design, and the last is the observations.
        """
        is_small = self.observed.size * len(self.names) <= _MAX_HELD
        return self._held_blocks if is_small else self._made_blocks()

    @cached_property
    def _held_blocks(self) -> list[tuple[slice, Floats]]:
        return list(self._made_blocks())

    def _made_blocks(self) -> Iterator[tuple[slice, Floats]]:
        for rows in chunks(len(self), self.row_size * len(self.names)):
            design, observed = self.design[rows], self.observed[rows]
            block = np.empty((len(self.names) + 1, self.row_size, len(observed)))
            if self._is_white:
                block[:-1], block[-1] = design.T, observed.T
            else:
                whitener = self.whitener[rows]
                np.einsum("nij,njp->nip", whitener, design, out=block[:-1].T, order="F")
                block[-1] = apply(whitener, observed).T
            yield rows, block

    def products(self, kept: Bools) -> Floats:
        """Return the normal equations [A b]ᵀ [A b] of the whitened kept rows, without priors."""
        if kept.all():
            return self._all_products
        if len(self) > _MANY_ROWS and kept.mean() > _HIGH_KEPT_FRACTION:
            left_out = self[np.flatnonzero(~kept)]._all_products
            # Subtraction would lose digits if those rows outweighed the rest.
            if np.all(2 * left_out.diagonal() <= self._all_products.diagonal()):
                return self._all_products - left_out
        return self._sum_products(kept)

    @cached_property
    def _all_products(self) -> Floats:
        return self._sum_products(None)

    def _sum_products(self, kept: Bools | None) -> Floats:
        total = np.zeros((len(self.names) + 1,) * 2)
        for rows, block in self.blocks():
            own = block if kept is None else block.compress(kept[rows], axis=2)
            flat = own.reshape(len(total), -1)
            total += flat @ flat.T
        return total
