"""The convex hull of points in a plane, in numpy alone: importing scipy takes too long."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats


@dataclass(frozen=True)
class Hull:
    """Points on a line have a hull of no area, which contains nothing."""

    centre: complex
    corners: Complexes  # complex, from the centre, anticlockwise from the angle −π

    @classmethod
    def of(cls, xy: Floats) -> "Hull":
        points = np.unique(xy[:, 0] + 1j * xy[:, 1])
        centre = complex(points.mean())
        corners = points[points != centre] - centre
        corners = corners[np.lexsort((np.abs(corners), np.angle(corners)))]
        # In a polygon sorted by angle, a corner that turns inwards is never on the hull.
        while len(corners) >= 3:
            convex = _cross(corners - np.roll(corners, 1), np.roll(corners, -1) - corners) > 0
            if convex.all():
                return cls(centre, corners)
            corners = corners[convex]
        return cls(centre, corners[:0])

    @property
    def area(self) -> float:
        return float(np.sum(_cross(self.corners, np.roll(self.corners, -1))) / 2)

    def contains(self, xy: Floats) -> Bools:
        if not len(self.corners):
            return np.zeros(len(xy), dtype=bool)
        points = xy[:, 0] + 1j * xy[:, 1] - self.centre
        after = np.searchsorted(np.angle(self.corners), np.angle(points)) % len(self.corners)
        start, end = self.corners[after - 1], self.corners[after]
        return _cross(end - start, points - start) >= -1e-9 * self.area


def _cross(a: Complexes, b: Complexes) -> Floats:
    return np.asarray((a.conj() * b).imag)
