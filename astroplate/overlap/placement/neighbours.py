"""Ties between placed plates that overlap on the sky, and yet share too few objects."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Floats, Ints, length, normalised
from astroplate.overlap.placement.common_stars import common_stars
from astroplate.overlap.placement.placed_plate import PlacedPlate, Tie
from astroplate.overlap.placement.quads import ImageList, matching_quads

_PROBES = 48  # the images of each plate by which its overlaps are measured
_LEAST_EXPECTED = 15  # No pattern can be proved with fewer stars.
_LEAST_SHARE = 0.3  # of the expected objects, for a pair of plates to count as tied
_MOST_IMAGES = 1000  # of a plate, in the part that may overlap
_MARGIN = 0.1  # of a plate's radius, by which it may be misplaced


def missing_ties(placed: Sequence[PlacedPlate], objects: list[Ints]) -> list[Tie]:
    """Match by pattern the plates that overlap but share far fewer objects than they should.

    `objects[k][row]` is the number of the object that a row shows, or negative if it has none. The
    ties refer to the indices of `placed`. A pair whose pattern does not match gives no tie.
    """
    if len(placed) < 2:
        return []
    footprints = [_Footprint(plate) for plate in placed]
    shared = _shared_objects(objects)
    ties = []
    for a, b in _suspect_pairs(footprints, shared):
        lists = [footprints[a].images_near(footprints[b]), footprints[b].images_near(footprints[a])]
        hits = matching_quads(lists, _MOST_IMAGES, [0]).get((0, 1))
        if hits is not None and (rows := common_stars(lists[0], lists[1], hits, len(placed))):
            ties.append((a, rows[0], b, rows[1]))
    return ties


class _Footprint:
    """The part of the sky that a plate's images cover, and a sample of the images."""

    def __init__(self, plate: PlacedPlate) -> None:
        self.plate, plane, n = plate, plate.layout.plane, len(plate.standard)
        # Along the plate's own axes the field is a rectangle, whichever way it is turned.
        self.to_axes = np.linalg.inv(plate.layout.jacobian).T
        along = self.to_axes.T @ plate.standard.T
        self.low, self.high = along.min(axis=1), along.max(axis=1)
        rows = np.unique(np.linspace(0, n - 1, _PROBES).astype(int))
        box = np.array([self.low, self.high]) @ plate.layout.jacobian.T
        ends = plate.conditions.astrometric(plane.deproject(np.vstack([box, plate.standard[rows]])))
        self.probes, self.n_images = ends[2:], n
        self.centre = normalised(self.probes.mean(axis=0))
        self.radius = 1.2 * float(length(ends - self.centre).max())  # as a chord

    def contains(self, direction: Floats, margin: float = 0.0) -> Bools:
        """Mark the ICRS directions that lie on the plate, or within `margin` radii of it."""
        plate, extra = self.plate, margin * float(length(self.high - self.low)) / 2
        along = plate.layout.plane.project(plate.conditions.apparent(direction)) @ self.to_axes
        return np.asarray(np.all((along > self.low - extra) & (along < self.high + extra), axis=1))

    def images_near(self, other: "_Footprint") -> ImageList:
        """Return the images of this plate that may lie on the other plate."""
        images = ImageList.of(self.plate.exposure, self.plate.camera)
        return images[other.contains(self.plate.direction[images.rows], _MARGIN)]


def _shared_objects(objects: list[Ints]) -> dict[tuple[int, int], int]:
    """Return the number of objects that each two plates share, with the lower index first."""
    known = [numbers[numbers >= 0] for numbers in objects]
    columns, starts = np.concatenate(known), np.cumsum([0, *map(len, known)])
    shape = len(objects), int(columns.max(initial=0)) + 1
    shows = csr_array((np.ones(len(columns), dtype=np.int32), columns, starts), shape=shape)
    both = triu(shows @ shows.T, 1, format="coo")
    pairs = zip(both.row.tolist(), both.col.tolist(), strict=True)
    return dict(zip(pairs, both.data.tolist(), strict=True))


def _suspect_pairs(
    footprints: list[_Footprint], shared: dict[tuple[int, int], int]
) -> list[tuple[int, int]]:
    """Return the pairs of plates that share under 30% of the images in their overlap."""
    centres = np.array([footprint.centre for footprint in footprints])
    radii = np.array([footprint.radius for footprint in footprints])
    n_images = np.array([footprint.n_images for footprint in footprints])
    expected: dict[tuple[int, int], float] = {}  # the images of the first that lie on the second
    for b, near in enumerate(KDTree(centres).query_ball_point(centres, radii + radii.max())):
        others = [
            a
            for a in near
            if a != b
            and shared.get((min(a, b), max(a, b)), 0) < _LEAST_SHARE * min(n_images[a], n_images[b])
        ]
        if others:
            probes = [footprints[a].probes for a in others]
            sizes = np.array([len(some) for some in probes])
            is_on = footprints[b].contains(np.vstack(probes))
            n_on = np.add.reduceat(is_on.astype(int), np.cumsum(sizes) - sizes)
            for k in np.flatnonzero(n_on).tolist():
                expected[others[k], b] = n_on[k] / sizes[k] * n_images[others[k]]

    # The sample only screens the pairs. Those that it leaves are counted image by image.
    def is_short(a: int, b: int, n_expected: float) -> bool:
        return n_expected >= _LEAST_EXPECTED and shared.get((a, b), 0) < _LEAST_SHARE * n_expected

    def counted(a: int, b: int) -> int:
        return int(footprints[b].contains(footprints[a].plate.direction).sum())

    return [
        (a, b)
        for a, b in sorted({(min(pair), max(pair)) for pair in expected})
        if is_short(a, b, min(expected.get((a, b), np.inf), expected.get((b, a), np.inf)))
        and is_short(a, b, counted(a, b))
        and is_short(a, b, counted(b, a))
    ]
