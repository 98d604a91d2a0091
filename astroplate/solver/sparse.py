"""Solve symmetric systems of dense blocks, and invert them where the matrix has a block.

This is the multifrontal Cholesky method (Duff and Reid 1983), with the recurrence of Takahashi,
Fagan and Chen (1973) for the inverse. scipy's sparse solvers give no such partial inverse, and the
whole inverse is too large.
"""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.errors import UntrustedError
from astroplate.solver.linear import TOO_LARGE, SingularError, involved_names

Pair = tuple[int, int]  # two nodes, the lower number first

# A parameter is undetermined if elimination leaves less than this fraction of its diagonal element.
_LEAST_PIVOT = 1e-13


@dataclass(frozen=True)
class Front:
    """Nodes that are eliminated together, and the later nodes to which they are then connected."""

    own: list[int]
    boundary: list[int]
    children: list[int]  # the earlier fronts whose boundaries this front receives
    pairs: list[Pair]  # the blocks of the matrix that enter here


def elimination_fronts(n_nodes: int, pairs: Iterable[Pair]) -> list[Front]:
    """Return the fronts in an order that creates few new blocks: always the least connected node.

    `pairs` lists the blocks of the matrix, with those on the diagonal.
    """
    pairs = list(pairs)
    reach = [{node} for node in range(n_nodes)]
    for a, b in pairs:
        reach[a].add(b)
        reach[b].add(a)
    queue = sorted((len(near), node) for node, near in enumerate(reach))
    front_of: dict[int, int] = {}
    fronts: list[Front] = []
    while queue:
        degree, node = heapq.heappop(queue)
        if node in front_of or degree != len(near := reach[node]):
            continue
        own = {other for other in near if reach[other] <= near}
        boundary = near - own
        for other in boundary:
            reach[other] = (reach[other] | boundary) - own
            heapq.heappush(queue, (len(reach[other]), other))
        front_of |= dict.fromkeys(own, len(fronts))
        fronts.append(Front(sorted(own), sorted(boundary), [], []))
    for index, front in enumerate(fronts):
        front.boundary.sort(key=front_of.__getitem__)
        if front.boundary:
            fronts[front_of[front.boundary[0]]].children.append(index)
    for a, b in pairs:
        fronts[min(front_of[a], front_of[b])].pairs.append((a, b))
    return fronts


class SparseCholesky:
    """The factorisation of a positive definite matrix whose rows are grouped into nodes."""

    def __init__(
        self, blocks: Mapping[Pair, Floats], fronts: Sequence[Front], names: Sequence[str]
    ) -> None:
        """Factorise the matrix, or raise `SingularError` with the `names` of the rows at fault."""
        n_nodes = sum(len(front.own) for front in fronts)
        self._fronts = fronts
        self._starts = np.cumsum([0] + [len(blocks[a, a]) for a in range(n_nodes)]).tolist()
        self._rows = [self._rows_of(front.own + front.boundary) for front in fronts]
        # For each front: the inverse L⁻¹ of its own triangle, and L⁻¹ times its boundary columns.
        self._factors: list[tuple[Floats, Floats]] = []
        diagonal = np.concatenate([blocks[a, a].diagonal() for a in range(n_nodes)])
        updates: dict[int, Floats] = {}
        for index, front in enumerate(fronts):
            spans, rows = self._spans(front), self._rows[index]
            matrix = np.zeros((len(rows), len(rows)))
            for a, b in front.pairs:
                matrix[spans[a], spans[b]] = blocks[a, b]
                matrix[spans[b], spans[a]] = blocks[a, b].T
            for child in front.children:
                matrix[self._within(spans, child)] += updates.pop(child)
            n = spans[front.own[-1]].stop
            root, coupling = _eliminate(
                matrix[:n], diagonal[rows[:n]], [names[i] for i in rows[:n]]
            )
            updates[index] = matrix[n:, n:] - coupling.T @ coupling
            self._factors.append((root, coupling))

    def solve(self, right: Floats) -> Floats:
        """Return the solution x of matrix @ x = right."""
        x = right.copy()
        steps = list(zip(self._rows, self._factors, strict=True))
        for rows, (root, coupling) in steps:
            own, later = np.split(rows, [len(root)])
            x[own] = root @ x[own]
            x[later] -= x[own] @ coupling
        for rows, (root, coupling) in reversed(steps):
            own, later = np.split(rows, [len(root)])
            x[own] = (x[own] - coupling @ x[later]) @ root
        return x

    def inverse_blocks(self) -> dict[Pair, Floats]:
        """Return the exact blocks of the inverse, for the pairs at which the matrix has a block."""
        blocks: dict[Pair, Floats] = {}
        of_boundary: dict[int, Floats] = {}
        for index in reversed(range(len(self._fronts))):
            front, (root, coupling) = self._fronts[index], self._factors[index]
            later, gain = of_boundary.pop(index, np.zeros((0, 0))), root.T @ coupling
            cross = -gain @ later
            inverse = np.block([[root.T @ root - cross @ gain.T, cross], [cross.T, later]])
            spans = self._spans(front)
            blocks |= {(a, b): inverse[spans[a], spans[b]].copy() for a, b in front.pairs}
            of_boundary |= {child: inverse[self._within(spans, child)] for child in front.children}
        return blocks

    def _rows_of(self, nodes: list[int]) -> Ints:
        return np.concatenate([np.arange(self._starts[a], self._starts[a + 1]) for a in nodes])

    def _spans(self, front: Front) -> dict[int, slice]:
        """Return the rows that each node has in the dense matrix of a front."""
        spans, start = {}, 0
        for node in front.own + front.boundary:
            spans[node] = slice(start, start := start + self._starts[node + 1] - self._starts[node])
        return spans

    def _within(self, spans: dict[int, slice], child: int) -> tuple[Ints, Ints]:
        """Return the index of a child's boundary in the dense matrix of its parent."""
        parts = (spans[node] for node in self._fronts[child].boundary)
        rows = np.concatenate([np.arange(part.start, part.stop) for part in parts])
        return rows[:, None], rows


def _eliminate(rows: Floats, diagonal: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Return L⁻¹ and L⁻¹ B for the rows [A B], with L Lᵀ = A.

    `diagonal` is that of A before any elimination. L⁻¹ B comes from a substitution, because a
    product with L⁻¹ would lose the weakly determined directions in rounding errors.
    """
    from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs

    matrix, boundary = np.hsplit(rows, [len(rows)])
    if not len(rows):
        return matrix, boundary
    if not np.isfinite(matrix).all():
        raise UntrustedError(TOO_LARGE)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix / (scale[:, None] * scale)
    lower, failed = dpotrf(scaled, lower=True)
    if failed or lower.diagonal().min() ** 2 < _LEAST_PIVOT:
        values, vectors = np.linalg.eigh(scaled)
        is_null = values <= max(_LEAST_PIVOT, values[0])
        raise SingularError(involved_names(vectors[:, is_null].T, names))
    coupling = (
        dtrtrs(lower, boundary / scale[:, None], lower=True)[0] if boundary.size else boundary
    )
    return dtrtri(lower, lower=True)[0] / scale, coupling
