"""Solve many views of the same points together, with the points eliminated.

A row belongs to one view and one point: observed ≈ design @ (the view's parameters) + by_point @
(the point's parameters). This is the problem of overlapping plates (Eichhorn 1960), which
photogrammetry calls a bundle adjustment. Each point's few parameters are eliminated from the normal
equations. That leaves the Schur complement, which has a block for each pair of views that share a
point, and `reduced.py` solves it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Floats, Ints, apply, inverse, product, transposed
from astroplate.solver.reduced import ReducedSystem
from astroplate.solver.sparse import Pair

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class PointView:
    """The n rows of one view, each of k numbers. Large arrays are made when they are needed."""

    point: Ints  # (n,), with no point twice
    observed: Callable[[], Floats]  # (n, k)
    covariance: Callable[[], Floats]  # (n, k, k)
    by_point: Callable[[], Floats]  # (n, k, q)
    design: Callable[[], Floats]  # (n, k, p)


def eliminate_points(views: Sequence[PointView], prior_weight: Floats) -> ReducedSystem:
    """Return the normal equations of the views' parameters, with every point's at their best.

    `prior_weight`, (points, q, q), is the inverse covariance of each point's prior, which is
    centred on zero. With the point's rows, it must determine the point.
    """
    normal, right = prior_weight.copy(), np.zeros(prior_weight.shape[:2])
    for view in views:
        by_point = view.by_point()
        weighted = transposed(by_point) @ inverse(view.covariance())
        normal[view.point] += weighted @ by_point
        right[view.point] += apply(weighted, view.observed())
    roots = inverse(np.linalg.cholesky(normal))
    best = apply(transposed(roots), apply(roots, right))
    chi2 = float(np.sum(best * apply(prior_weight, best)))
    blocks: dict[Pair, Floats] = {}
    rights: dict[int, Floats] = {}

    def coupling(a: int) -> Floats:
        """Add view a's own equations, and return its whitened coupling to its points."""
        nonlocal chi2
        view = views[a]
        by_point, whitener = view.by_point(), inverse(np.linalg.cholesky(view.covariance()))
        residuals = apply(whitener, view.observed() - apply(by_point, best[view.point])).ravel()
        design = np.ascontiguousarray(whitener) @ view.design()
        flat = _flat(design)
        blocks[a, a], rights[a] = flat.T @ flat, residuals @ flat
        chi2 += float(residuals @ residuals)
        return roots[view.point] @ transposed(product(whitener, by_point)) @ design

    for a, b, _, of_a, of_b in _shared_points(views, len(best), coupling):
        blocks[a, b] = blocks.get((a, b), 0) - _flat(of_a).T @ _flat(of_b)
    n_numbers = sum(view.observed().size for view in views)
    n_fitted = np.sum(roots @ (normal - prior_weight) * roots)
    return ReducedSystem(blocks, [rights[a] for a in range(len(views))], chi2, n_numbers - n_fitted)


def transferred_covariance(
    views: Sequence[PointView], n_points: int, covariance: Callable[[int, int], Floats]
) -> Floats:
    """Return the covariance U, (points, q, q), that the views' errors give to each point's Bᵀ W y.

    `covariance(a, b)` is that between the parameters of two views. A point whose covariance is C
    with the views held fixed has the exact total covariance C + C U C.
    """
    q = views[0].by_point().shape[2]
    half = np.zeros((n_points, q, q))

    def coupling(a: int) -> Floats:
        view = views[a]
        return transposed(view.by_point()) @ inverse(view.covariance()) @ view.design()

    for a, b, points, of_a, of_b in _shared_points(views, n_points, coupling):
        spread = (_flat(of_a) @ covariance(a, b)).reshape(of_b.shape)
        half[points] += np.einsum("nip,njp->nij", spread, of_b) / (2 if a == b else 1)
    return half + transposed(half)


def touching_views(points: Sequence[Ints], n_points: int) -> list[Pair]:
    """Return the pairs of views a ≤ b that have a point in common, given each view's points."""
    touches = _touching(points, n_points).tocoo()
    return [
        (a, b) for a, b in zip(touches.row.tolist(), touches.col.tolist(), strict=True) if a <= b
    ]


def _touching(points: Sequence[Ints], n_points: int) -> "csr_array":
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *map(len, points)])
    ones = np.ones(starts[-1], np.int32)
    sees = csr_array((ones, np.concatenate(points), starts), shape=(len(points), n_points))
    return csr_array(sees @ sees.T)


def _flat(stack: Floats) -> Floats:
    return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])


def _shared_points(
    views: Sequence[PointView], n_points: int, make: Callable[[int], Floats]
) -> Iterator[tuple[int, int, Ints, Floats, Floats]]:
    """Yield views a ≤ b that share points, those points, and their rows of make(a) and make(b).

    `make` is called once for each view. Views are visited so that neighbours come close together,
    and an array is freed after its last neighbour.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    touches = _touching([view.point for view in views], n_points)
    neighbours = np.split(touches.indices, touches.indptr[1:-1])
    waiting, row_of = np.diff(touches.indptr), np.full(n_points, -1)
    held: dict[int, Floats] = {}
    for a in reverse_cuthill_mckee(touches, symmetric_mode=True).tolist():
        own, points = make(a), views[a].point
        yield a, a, points, own, own
        row_of[points] = np.arange(len(points))
        for b in (b for b in neighbours[a].tolist() if b in held):
            rows = row_of[views[b].point]
            shared = np.flatnonzero(rows >= 0)
            of_a, of_b, common = own[rows[shared]], held[b][shared], views[b].point[shared]
            yield (a, b, common, of_a, of_b) if a < b else (b, a, common, of_b, of_a)
        row_of[points], held[a] = -1, own
        waiting[neighbours[a]] -= 1
        held = {b: array for b, array in held.items() if waiting[b]}
