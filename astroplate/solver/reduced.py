"""The sparse normal equations that `bundle.py` leaves for the views, and their solution.

The parameters are grouped into nodes. Each view is a node, and so is each set of parameters that
several views share. The equations can be solved many times, with other priors or with some
parameters fixed, without another pass over the data.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.solver.sparse import Front, Pair, SparseCholesky, elimination_fronts


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on each parameter of a node. A sigma of 0 fixes it, and inf frees it."""

    names: Sequence[str]
    centre: Floats
    sigma: Floats


@dataclass(frozen=True)
class ReducedSystem:
    """The quadratic form χ²(θ) = chi2 − 2 rightᵀ θ + θᵀ N θ, with N held as its upper blocks."""

    blocks: dict[Pair, Floats]
    right: list[Floats]
    chi2: float
    dof: float  # before any of these parameters is fitted
    # For a view that shares parameters: their node, and the matrix G in θ = own + G @ shared.
    sharing: Mapping[int, tuple[int, Floats]] = field(default_factory=dict)

    def with_pairs(self, pairs: Iterable[Pair]) -> "ReducedSystem":
        """Return the system with blocks of zeros, so that these pairs get covariances too."""
        sizes = [len(right) for right in self.right]
        zeros = {(a, b): np.zeros((sizes[a], sizes[b])) for a, b in set(pairs) - self.blocks.keys()}
        return replace(self, blocks=self.blocks | zeros)

    def with_sharing(self, sharing: Mapping[int, tuple[int, Floats]]) -> "ReducedSystem":
        """Return the system with further nodes for shared parameters, numbered after the views."""
        blocks, right = dict(self.blocks), dict(enumerate(self.right))
        for view, (node, matrix) in sharing.items():
            right[node] = right.get(node, 0) + self.right[view] @ matrix

        def add(a: int, b: int, block: Floats) -> None:
            if a <= b:
                blocks[a, b] = blocks.get((a, b), 0) + block

        for (a, b), upper in self.blocks.items():
            for row, column, block in [(a, b, upper), (b, a, upper.T)][: 1 + (a != b)]:
                if column in sharing:
                    node, matrix = sharing[column]
                    add(row, node, block := block @ matrix)
                    if row in sharing:
                        add(sharing[row][0], node, sharing[row][1].T @ block)
        rights = [right[node] for node in range(len(right))]
        return replace(self, blocks=blocks, right=rights, sharing=sharing)

    @cached_property
    def fronts(self) -> list[Front]:
        """The order in which the nodes are eliminated."""
        return elimination_fronts(len(self.right), self.blocks)

    def solve(self, priors: Sequence[Prior]) -> "ReducedFit":
        """Minimise χ² plus the penalty of the priors, of which there is one for each node.

        Raises `SingularError`, with the names of the parameters, if some are not determined.
        """
        free: list[Ints] = [np.flatnonzero(prior.sigma) for prior in priors]
        blocks = {(a, b): block[free[a]][:, free[b]] for (a, b), block in self.blocks.items()}
        for a, prior in enumerate(priors):
            blocks[a, a] += np.diag(prior.sigma[free[a]] ** -2.0)
        names = [p.names[i] for p, rows in zip(priors, free, strict=True) for i in rows.tolist()]
        factors = SparseCholesky(blocks, self.fronts, names)

        values = [prior.centre.astype(float) for prior in priors]
        pulls = zip(self.pulls(values), free, strict=True)
        steps = factors.solve(np.concatenate([pull[rows] for pull, rows in pulls]))
        parts = np.split(steps, np.cumsum([len(rows) for rows in free])[:-1])
        for value, rows, step in zip(values, free, parts, strict=True):
            value[rows] += step
        terms = zip(values, self.right, self.pulls(values), strict=True)
        chi2 = self.chi2 - sum(float(value @ (right + pull)) for value, right, pull in terms)
        return ReducedFit(self, values, max(chi2, 0.0), free, factors)

    def pulls(self, values: list[Floats]) -> list[Floats]:
        """Return right − N θ for each node, which is minus half the gradient of χ²."""
        pulls = [right.copy() for right in self.right]
        for (a, b), block in self.blocks.items():
            pulls[a] -= block @ values[b]
            if a != b:
                pulls[b] -= values[a] @ block
        return pulls


@dataclass(frozen=True)
class ReducedFit:
    """The solution of a `ReducedSystem`."""

    system: ReducedSystem
    parameters: list[Floats]  # of each node
    chi2: float  # without the penalty of the nodes' priors
    free: list[Ints]  # the parameters of each node that were not fixed
    factors: SparseCholesky

    @property
    def n_free(self) -> int:
        """The number of parameters that were not fixed."""
        return sum(map(len, self.free))

    @cached_property
    def covariance(self) -> "ViewCovariance":
        """The covariances of the parameters, in a record that does not keep the large factors."""
        sizes = [len(values) for values in self.parameters]
        return ViewCovariance(self.factors.inverse_blocks(), self.free, sizes, self.system.sharing)


@dataclass(frozen=True)
class ViewCovariance:
    """The covariance between the parameters of any two views that have a point in common."""

    blocks: dict[Pair, Floats]  # between the free parameters of the nodes
    free: list[Ints]
    sizes: list[int]
    sharing: Mapping[int, tuple[int, Floats]]

    def __call__(self, a: int, b: int) -> Floats:
        """Return the covariance between the whole parameters, own plus shared, of two views."""
        terms = product(self._parts(a), self._parts(b))
        return np.asarray(sum(g @ self._block(i, j) @ h.T for (i, g), (j, h) in terms))

    def own_variance(self, node: int) -> Floats:
        """Return the variance of each parameter of one node, which is 0 for a fixed parameter."""
        variance = np.zeros(self.sizes[node])
        variance[self.free[node]] = self.blocks[node, node].diagonal()
        return variance

    def _parts(self, view: int) -> list[tuple[int, Floats]]:
        """Return each node of a view, with the matrix that its free parameters multiply."""
        parts: list[tuple[int, Floats]] = [(view, np.eye(self.sizes[view]))]
        parts += [self.sharing[view]] if view in self.sharing else []
        return [(node, matrix[:, self.free[node]]) for node, matrix in parts]

    def _block(self, a: int, b: int) -> Floats:
        return self.blocks[a, b] if a <= b else self.blocks[b, a].T
