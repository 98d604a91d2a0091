"""Small patterns that plates have in common, found for all the plates at once.

A quad is an image with three of its four nearest neighbours. Its shape is a code of four numbers
that no shift, turn, scale or reflection changes (as in Lang et al. 2010). Quads are formed among
the brightest images at several depths, so plates that differ in scale or in limiting magnitude
share some. One tree of all the codes shows which plates overlap, with no hint of their positions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Complexes, Floats, Ints, RowWise, as_complex
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.matching.neighbours import tree_of

_NEIGHBOURS = 4
_TRIPLES = np.array(list(combinations(range(1, _NEIGHBOURS + 1), 3)))
_LEAST_DEPTH = 12
_TOLERANCE = 0.012  # of a quad's size, for noise, distortion and the stars' motions
_MOST_ALIKE = 10  # the matches that are kept for each quad
_LEAST_SIDE = 0.1  # of a quad's size; a double star would leave only a triangle
LEAST_QUADS = 2


@dataclass(frozen=True)
class ImageList(RowWise):
    """The images of a plate that may be stars, brightest first."""

    rows: Ints
    z: Complexes  # x + iy, in a projection that keeps shapes if a camera file gives one
    is_ranked: Bools  # True where the image has a magnitude.

    @classmethod
    def of(cls, exposure: Exposure, camera: Camera | None) -> "ImageList":
        """Return a plate's images. Without magnitudes, they keep the order of their rows."""
        measures, points = exposure.measures, exposure.measures.points
        rows = np.argsort(points.magnitude, kind="stable")
        rows = rows[~measures.is_non_star[rows]]
        z = as_complex(camera.conformal(points) if camera else points.xy)
        return cls(rows, z[rows], np.isfinite(points.magnitude[rows]))


def matching_quads(
    lists: Sequence[ImageList], depth: int, sought: Sequence[int]
) -> dict[tuple[int, int], Ints]:
    """Return the quads of equal shape for each pair of lists that has some, among `depth` images.

    At least one list of a pair is among the `sought`. The key has the lower index first. The value
    is (quads, 2, 4): the corners of each quad, as indices into the first and the second list.
    """
    is_ranked = all(images.is_ranked.any() for images in lists)
    quads = [_quads_of(images.z[: depth if is_ranked else None]) for images in lists]
    owner = np.repeat(np.arange(len(lists), dtype=np.int32), [len(some) for some, _ in quads])
    starts = np.searchsorted(owner, np.arange(len(lists) + 1))
    corners, codes = (np.concatenate(parts) for parts in zip(*quads, strict=True))
    del quads
    if not len(codes):
        return {}
    tree = KDTree(codes, leafsize=32, balanced_tree=False, compact_nodes=False)
    found: dict[tuple[int, int], Ints] = {}
    for a in sought:
        own = np.arange(starts[a], starts[a + 1])
        alike = tree.query(codes[own], _MOST_ALIKE + 1, distance_upper_bound=_TOLERANCE)[1]
        is_hit = (alike < tree.n) & (alike != own[:, None])
        lists_hit = owner.take(alike, mode="clip")
        # A shape that a plate repeats is that of a réseau or a similar grid, and proves nothing.
        is_hit &= ~np.any(is_hit & (lists_hit == a), axis=1, keepdims=True)
        ours, theirs, others = own[np.nonzero(is_hit)[0]], alike[is_hit], lists_hit[is_hit]
        for b in np.flatnonzero(np.bincount(others) >= LEAST_QUADS).tolist():
            hits = np.stack([corners[ours[others == b]], corners[theirs[others == b]]], axis=1)
            key = min(a, b), max(a, b)
            if len(hits) > len(found.get(key, ())):
                found[key] = hits if a < b else hits[:, ::-1]
    return found


def _quads_of(z: Complexes) -> tuple[Ints, Floats]:
    """Return the corners, (n, 4), and the codes, (n, 4), of the quads among these images.

    The corners are in order of distance from the first. The code is the position of the second and
    third when the first is at 0 and the last at 1, reflected so that the third is above the axis.
    """
    parts, depth = [np.empty((0, 4), dtype=int)], len(z)
    while depth > _NEIGHBOURS and (depth >= _LEAST_DEPTH or depth == len(z)):
        tree = tree_of(z[:depth])
        near = tree.query(tree.data, _NEIGHBOURS + 1)[1]
        parts += [near[:, [0, *triple]] for triple in _TRIPLES]
        depth //= 2
    corners = np.concatenate(parts)
    # Depths share quads. The key may overflow, which is harmless.
    key = corners @ (np.int64(1_000_003) ** np.arange(4))
    corners = corners[np.unique(key, return_index=True)[1]]
    sides = z[corners[:, 1:]] - z[corners[:, :1]]
    shortest = np.minimum(np.abs(sides[:, 0]), np.abs(sides - np.roll(sides, 1, 1)).min(axis=1))
    is_open = shortest > _LEAST_SIDE * np.abs(sides[:, 2])
    ratios = sides[is_open, :2] / sides[is_open, 2:]
    ratios = np.where(ratios[:, 1:].imag < 0, ratios.conj(), ratios)
    return corners[is_open].astype(np.int32), np.hstack([ratios.real, ratios.imag])
