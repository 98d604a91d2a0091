"""From a direction in the camera's own frame to measured x, y, and back.

The frame's first axis is the optical one. A star's ideal image a is the focal length times its
tangential coordinates. Distortion moves it to

    b = a (1 + D₃r² + D₅r⁴ + D₇r⁶) + decentring · a³/r + 2 tangential · r² + conj(tangential) · a²,

with a complex and r = |a|: Kiselev's radial law (1.34), his double wave (1.54), and Brown's (1966)
single one. The measuring machine then gives x = centre_x + Re b + skew · Im b and
y = centre_y + aspect · Im b. All lengths are in the measuring unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Complexes, Floats, apply, as_complex, inverse, transposed
from astroplate.sky.projection import Projection, TangentPlane

TERMS = (
    *("centre_x", "centre_y", "focal_length", "aspect", "skew", "d3", "d5", "d7"),
    *("decentring_cos", "decentring_sin", "tangential_x", "tangential_y"),
)
CENTRE, FOCAL_LENGTH, ASPECT, SKEW = [0, 1], 2, 3, 4
RADIAL, DECENTRING, TANGENTIAL = [5, 6, 7], [8, 9], [10, 11]
# The terms that a camera may lack, by the names that users know them by.
OPTIONAL = {
    "aspect": [ASPECT],
    "skew": [SKEW],
    "d3": [5],
    "d5": [6],
    "d7": [7],
    "decentring": DECENTRING,
    "tangential": TANGENTIAL,
}

_AXIS = np.array([1.0, 0, 0])
_LEAST_STRETCH = 0.1
_MOST_ROUNDS, _CLOSURE = 40, 1e-13  # of the focal length


def pinhole(centre: Floats, focal_length: float) -> Floats:
    return np.array([*centre, focal_length, 1.0, *[0.0] * (len(TERMS) - 4)])


@dataclass(frozen=True)
class Optics:
    projection: Projection
    mirrored: bool
    values: Floats  # of `TERMS`; or a row of them for each star, all with one radial law

    @cached_property
    def plane(self) -> TangentPlane:
        return TangentPlane(_AXIS, self.projection)

    def image(self, direction: Floats) -> Floats:
        return self._measured(self._distorted(self._ideal(self.plane.project(direction))))

    def direction(self, xy: Floats) -> Floats:
        return self.plane.deproject(self.standard(xy))

    def standard(self, xy: Floats) -> Floats:
        """Tangential coordinates about the optical axis, by Newton's method."""
        v = self.values
        across = (xy[:, 1] - v[..., 1]) / v[..., ASPECT]
        target = xy[:, 0] - v[..., 0] - v[..., SKEW] * across + 1j * across
        a = target
        for _ in range(_MOST_ROUNDS):
            miss = target - self._distorted(a)
            if not np.any(np.abs(miss) > _CLOSURE * np.abs(v[..., FOCAL_LENGTH])):
                break
            by_a, by_conjugate = self._stretch(a)
            step = by_a.conj() * miss - by_conjugate * miss.conj()
            step /= np.abs(by_a) ** 2 - np.abs(by_conjugate) ** 2
            # Near a fold a whole step would overshoot.
            a = a + step / np.maximum(4 * np.abs(step) / np.maximum(np.abs(a), 1e-300), 1)
        ideal: Floats = np.column_stack([self._hand * a.real, a.imag])
        return ideal / v[..., [FOCAL_LENGTH]]

    def derivatives(self, direction: Floats) -> tuple[Floats, Floats]:
        """Of x, y: by the values, (n, 2, 12), and by the direction, (n, 2, 3)."""
        v, standard = self.values, self.plane.project(direction)
        a, f = self._ideal(standard), v[..., FOCAL_LENGTH]
        by_a, by_conjugate = self._stretch(a)
        r = np.abs(a)
        held, wave = np.minimum(r, self._fold), a**3 / np.maximum(r, 1e-300)

        def moved(shift: Complexes) -> Complexes:
            return by_a * shift + by_conjugate * shift.conj()

        by_values = np.zeros((len(a), 2, len(TERMS)))
        by_values[:, 0, 0] = by_values[:, 1, 1] = 1
        by_values[:, 1, ASPECT] = by_values[:, 0, SKEW] = self._distorted(a).imag
        shifts = [moved(a / f), a * held**2, a * held**4, a * held**6, wave, 1j * wave]
        shifts += [2 * r**2 + a**2, 1j * (2 * r**2 - a**2)]
        for term, shift in zip(
            [FOCAL_LENGTH, *RADIAL, *DECENTRING, *TANGENTIAL], shifts, strict=True
        ):
            by_values[:, :, term] = self._sheared(shift)

        unit = f * np.ones_like(a)
        by_standard = np.stack(
            [self._sheared(moved(u)) for u in (self._hand * unit, 1j * unit)], -1
        )
        tangents = self.plane.tangents(standard)
        return by_values, by_standard @ inverse(transposed(tangents) @ tangents) @ transposed(
            tangents
        )

    def radial_shift(self, r: Floats) -> Floats:
        return r * (self._radial_factor(r) - 1)

    @property
    def _hand(self) -> int:
        return 1 if self.mirrored else -1

    def _ideal(self, standard: Floats) -> Complexes:
        return np.asarray(
            self.values[..., FOCAL_LENGTH] * apply(standard, np.array([self._hand, 1j]))
        )

    @cached_property
    def _radial(self) -> Floats:
        return self.values.reshape(-1, len(TERMS))[0, RADIAL]

    @cached_property
    def _fold(self) -> float:
        """The radius where the radial law would turn back. Beyond it the factor is held."""
        d3, d5, d7 = self._radial
        f2 = self.values[..., FOCAL_LENGTH].flat[0] ** 2
        stretch = [7 * d7 * f2**3, 5 * d5 * f2**2, 3 * d3 * f2, 1 - _LEAST_STRETCH]
        roots = np.roots(stretch if np.isfinite(stretch).all() else [])
        return float(
            np.sqrt(f2 * np.min(roots.real[(roots.imag == 0) & (roots.real > 0)], initial=np.inf))
        )

    def _radial_factor(self, r: Floats) -> Floats:
        r2, (d3, d5, d7) = np.minimum(r, self._fold) ** 2, self._radial
        return np.asarray(1 + r2 * (d3 + r2 * (d5 + r2 * d7)))

    @cached_property
    def _waves(self) -> tuple[Complexes, Complexes]:
        return as_complex(self.values[..., DECENTRING]), as_complex(self.values[..., TANGENTIAL])

    def _distorted(self, a: Complexes) -> Complexes:
        r, (double, single) = np.abs(a), self._waves
        b = a * self._radial_factor(r)
        if double.any() or single.any():
            b = b + double * a**3 / np.maximum(r, 1e-300) + 2 * single * r**2 + single.conj() * a**2
        return b

    def _stretch(self, a: Complexes) -> tuple[Complexes, Complexes]:
        """The derivatives of `_distorted` by a and by its conjugate."""
        r, (d3, d5, d7), (double, single) = np.abs(a), self._radial, self._waves
        growth = (d3 + r**2 * (2 * d5 + 3 * d7 * r**2)) * (r < self._fold)
        by_a, by_conjugate = self._radial_factor(r) + growth * r**2 + 0j, growth * a**2
        if double.any() or single.any():
            turn = (a / np.maximum(r, 1e-300)) ** 2
            by_a += 2.5 * double * r * turn + 4 * (single * a.conj()).real
            by_conjugate += -0.5 * double * r * turn**2 + 2 * single * a
        return by_a, by_conjugate

    def _sheared(self, b: Complexes) -> Floats:
        v = self.values
        return np.column_stack([b.real + v[..., SKEW] * b.imag, v[..., ASPECT] * b.imag])

    def _measured(self, b: Complexes) -> Floats:
        return self._sheared(b) + self.values[..., CENTRE]
