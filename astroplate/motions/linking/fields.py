"""The part of the sky that each plate covers, and which plates overlap.

Distances are chords between unit vectors, so no place on the sphere is special.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Floats, Ints, length, normalised
from astroplate.sky.sphere import east_north

_LEAST_AREA_RAD2 = 1e-20
_TURNS = np.radians(np.arange(180))  # the orientations that are tried for a plate's edges
_BLOCK_ROWS = 256
_NEAREST_PLATES = 12  # A place is looked for on only so many plates, however deep the stack.
_WELL, _BARELY, _APART = range(3)  # how a plate overlaps the plates that have joined


@dataclass(frozen=True)
class Footprint:
    """The box and the circle that hold a plate's images."""

    direction: Floats  # (n, 3), of the images
    axes: Floats  # (3, 3): east, north and the centre, as rows
    bounds: Floats  # (2, 3): the least and the greatest component of the images along each axis
    radius_rad: float

    @classmethod
    def of(cls, direction: Floats) -> "Footprint":
        """Return the footprint of one or more unit vectors. Any centre serves if they cancel."""
        total = np.ones(len(direction)) @ direction
        centre = normalised(total) if length(total) > 1e-6 else direction[0]
        axes = np.vstack([east_north(centre), centre])
        local = axes @ direction.T
        radius_rad = np.sqrt(np.max(local[0] ** 2 + local[1] ** 2 + (1 - local[2]) ** 2))
        return cls(direction, axes, np.array([local.min(1), local.max(1)]), float(radius_rad))

    @property
    def centre(self) -> Floats:
        """The mean direction of the images."""
        return np.asarray(self.axes[2])

    @cached_property
    def area_rad2(self) -> float:
        """The area of the box."""
        return float(np.prod(self.bounds[1, :2] - self.bounds[0, :2])) + _LEAST_AREA_RAD2

    @property
    def spacing_rad(self) -> float:
        """The typical distance between neighbouring images."""
        return float(np.max(self.bounds[1] - self.bounds[0]) / np.sqrt(len(self.direction)))

    def is_near(self, direction: Floats, margin_rad: float = 0.0) -> Bools:
        """Return which directions lie in the box, or within `margin_rad` of it."""
        low, high = self.bounds[:, :, None]
        local = self.axes @ direction.T
        return np.asarray(((local >= low - margin_rad) & (local <= high + margin_rad)).all(axis=0))

    @cached_property
    def edges(self) -> tuple[Floats, Floats]:
        """The outward normals, (4, 3), and the offsets of the smallest rectangle that holds all."""
        normals = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) @ self.axes[:2]
        low, high = np.full(len(normals), np.inf), np.full(len(normals), -np.inf)
        for start in range(0, len(self.direction), _BLOCK_ROWS):
            along = self.direction[start : start + _BLOCK_ROWS] @ normals.T
            low, high = np.minimum(low, along.min(axis=0)), np.maximum(high, along.max(axis=0))
        best = np.argmin(np.prod((high - low).reshape(2, -1), axis=0))
        sides = [best, best + len(_TURNS) // 2]
        return np.vstack([normals[sides], -normals[sides]]), np.append(high[sides], -low[sides])


def is_covered(direction: Floats, footprints: Sequence[Footprint]) -> Bools:
    """Return which directions lie on any of the plates, whether those are rectangular or round."""
    covered = np.zeros(len(direction), dtype=bool)
    if not len(direction):
        return covered
    tree = KDTree([footprint.centre for footprint in footprints])
    radii = np.array([footprint.radius_rad for footprint in footprints])
    normals, offsets = (np.array(part) for part in zip(*(f.edges for f in footprints), strict=True))
    left = np.arange(len(direction))
    for rank in range(1, min(_NEAREST_PLATES, len(footprints)) + 1):
        distance, plate = (found[:, 0] for found in tree.query(direction[left], [rank]))
        along = np.einsum("nij,nj->ni", normals[plate], direction[left])
        covered[left] = (distance <= radii[plate]) & (along <= offsets[plate]).all(axis=1)
        left = left[~covered[left] & (distance <= radii.max())]
    return covered


def neighbours_of(footprints: Sequence[Footprint], margins_rad: Floats) -> list[Ints]:
    """Return for each plate the others whose circles meet its own, once widened by the margins."""
    tree = KDTree([footprint.centre for footprint in footprints])
    reach = np.array([footprint.radius_rad for footprint in footprints]) + margins_rad
    found = []
    for k, centre in enumerate(tree.data):
        near = np.array(tree.query_ball_point(centre, reach[k] + reach.max(), return_sorted=True))
        meets = length(tree.data[near] - centre) <= reach[k] + reach[near]
        found.append(near[meets & (near != k)])
    return found


def joining_order(
    footprints: Sequence[Footprint], neighbours: list[Ints], years: Floats
) -> Iterator[tuple[int, bool]]:
    """Yield each plate's index, and whether it begins a group that overlaps no earlier plate.

    The linked area grows from the first plate, through wide overlaps before narrow ones, so that a
    plate has many stars to tie its magnitudes. Plates near in time to the first come early, so
    that motions are known before the long intervals.
    """
    centres = np.array([footprint.centre for footprint in footprints])
    radii = np.array([footprint.radius_rad for footprint in footprints])
    interval = np.abs(years - years[0]).tolist()
    overlap, is_done = np.full(len(years), _APART), np.zeros(len(years), dtype=bool)
    waiting = sorted((_APART, interval[k], k) for k in range(len(years)))
    while waiting:
        how, _, k = heapq.heappop(waiting)
        if is_done[k]:
            continue
        is_done[k] = True
        yield k, how == _APART
        near = neighbours[k]
        is_wide = length(centres[near] - centres[k]) < np.maximum(radii[near], radii[k])
        new = np.where(is_wide, _WELL, _BARELY)
        for other, better in zip(
            *(v[new < overlap[near]].tolist() for v in (near, new)), strict=True
        ):
            overlap[other] = better
            heapq.heappush(waiting, (better, interval[other], other))
