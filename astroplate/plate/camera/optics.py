"""The conversion between directions in the camera's own frame and measured x, y.

The frame's first axis is the optical axis. A star's ideal image a is the focal length times its
tangential coordinates. Distortion moves it to

    b = a (1 + D₃r² + D₅r⁴ + D₇r⁶) + decentring · a³/r + 2 tangential · r² + conj(tangential) · a²,

with a complex and r = |a|: Kiselev's radial law (1.34), his double wave (1.54), and Brown's (1966)
single wave. The measuring machine then gives x = centre_x + Re b + skew · Im b and
y = centre_y + aspect · Im b. All lengths are in the measuring unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import (
    Complexes,
    Floats,
    as_complex,
    inverse,
    product,
    side_by_side,
    transposed,
)
from astroplate.sky.projection import Projection, TangentPlane

TERMS = (
    *("centre_x", "centre_y", "focal_length", "aspect", "skew", "d3", "d5", "d7"),
    *("decentring_cos", "decentring_sin", "tangential_x", "tangential_y"),
)
CENTRE, FOCAL_LENGTH, ASPECT, SKEW = [0, 1], 2, 3, 4
RADIAL, DECENTRING, TANGENTIAL = [5, 6, 7], [8, 9], [10, 11]
# The indices in `TERMS` of the optional terms, under the names that users see.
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
_MOST_ROUNDS = 40
_TOLERANCE = 1e-13  # as a fraction of the focal length


def pinhole(centre: Floats, focal_length: float) -> Floats:
    """Return the values of `TERMS` for a camera with no distortion, measured without error."""
    return np.array([*centre, focal_length, 1.0, *[0.0] * (len(TERMS) - 4)])


@dataclass(frozen=True)
class Optics:
    """A camera's projection and distortion, with the aspect and skew of the measuring machine."""

    projection: Projection
    mirrored: bool
    values: Floats  # of `TERMS`; or a row of them for each star, all with one radial law

    @cached_property
    def plane(self) -> TangentPlane:
        """The tangent plane about the optical axis, in the camera's own frame."""
        return TangentPlane(_AXIS, self.projection)

    def image(self, direction: Floats) -> Floats:
        """Return the measured x, y, (n, 2), of unit vectors in the camera's frame."""
        return self._measured(self._distorted(self._ideal(self.plane.project(direction))))

    def direction(self, xy: Floats) -> Floats:
        """Return the unit vectors in the camera's frame, (n, 3), of points measured at `xy`."""
        return self.plane.deproject(self.standard(xy))

    def standard(self, xy: Floats) -> Floats:
        """Return tangential coordinates about the optical axis, in radians, for measured x, y.

        The distortion is inverted by Newton's method, to 10⁻¹³ of the focal length or for 40 steps.
        """
        v = self.values
        across = (xy[:, 1] - v[..., 1]) / v[..., ASPECT]
        target = xy[:, 0] - v[..., 0] - v[..., SKEW] * across + 1j * across
        a, tolerance2 = target, (_TOLERANCE * v[..., FOCAL_LENGTH]) ** 2
        for _ in range(_MOST_ROUNDS):
            residual = target - self._distorted(a)
            if not np.any(_squared(residual) > tolerance2):
                break
            by_a, by_conjugate = self._distortion_derivatives(a)
            step = by_a.conj() * residual - by_conjugate * residual.conj()
            step *= 1 / (_squared(by_a) - _squared(by_conjugate))
            # Near the fold a full step would overshoot, so a step is limited to a quarter of |a|.
            quarters = 4 * np.sqrt(_squared(step) / np.maximum(_squared(a), 1e-100))
            a = a + step * (1 / np.maximum(quarters, 1))
        return side_by_side(self._handedness * a.real, a.imag) / v[..., [FOCAL_LENGTH]]

    def derivatives(
        self, direction: Floats, terms: Sequence[int] = range(len(TERMS))
    ) -> tuple[Floats, Floats]:
        """Return the derivatives of x, y by `values`, (n, 2, terms), and by direction, (n, 2, 3).

        `terms` holds the indices in `TERMS` of the values that are wanted.
        """
        f, standard = self.values[..., FOCAL_LENGTH], self.plane.project(direction)
        a = self._ideal(standard)
        by_a, by_conjugate = self._distortion_derivatives(a)

        def moved(shift: Complexes | Floats) -> Floats:
            return self._sheared(by_a * shift + by_conjugate * shift.conj())

        by_values = np.zeros((len(a), 2, len(terms)), order="F")
        for column, term in enumerate(terms):
            if term in CENTRE:
                by_values[:, term, column] = 1
            elif term in (ASPECT, SKEW):
                by_values[:, int(term == ASPECT), column] = self._distorted(a).imag
            elif term == FOCAL_LENGTH:
                by_values[:, :, column] = moved(a * (1 / f))
            else:
                by_values[:, :, column] = self._sheared(self._distortion_by(term, a))

        by_standard = np.array([moved(self._handedness * f).T, moved(np.asarray(1j * f)).T]).T
        tangents = self.plane.tangents(standard)
        to_plane = product(inverse(product(transposed(tangents), tangents)), transposed(tangents))
        return by_values, product(by_standard, to_plane)

    def radial_shift(self, r: Floats) -> Floats:
        """Return the outward shift by radial distortion at radius `r`, in the measuring unit."""
        return r * (self._radial_factor(r**2) - 1)

    @property
    def radial_degree(self) -> int:
        """The highest power of the radius in the radial law: 1, 3, 5 or 7."""
        return 3 + 2 * int(np.flatnonzero(self._radial).max(initial=-1))

    @property
    def _handedness(self) -> int:
        return 1 if self.mirrored else -1

    def _ideal(self, standard: Floats) -> Complexes:
        """Return the undistorted image a of each point, as a complex number."""
        f = self.values[..., FOCAL_LENGTH]
        return np.asarray(f * self._handedness * standard[..., 0] + 1j * f * standard[..., 1])

    @cached_property
    def _radial(self) -> list[np.float64]:
        return list(self.values.reshape(-1, len(TERMS))[0, RADIAL])

    @cached_property
    def _fold_radius(self) -> float:
        """The radius at which the derivative of the radial law falls to `_LEAST_STRETCH`.

        Farther out the law could turn back and have no inverse, so the radial factor is held
        constant there. The radius is infinite if the derivative never falls so low.
        """
        d3, d5, d7 = self._radial
        if not (d5 or d7):  # The usual law needs no search for roots, which is slow.
            return float((_LEAST_STRETCH - 1) / (3 * d3)) ** 0.5 if d3 < 0 else np.inf
        f2 = self.values[..., FOCAL_LENGTH].flat[0] ** 2
        stretch = [7 * d7 * f2**3, 5 * d5 * f2**2, 3 * d3 * f2, 1 - _LEAST_STRETCH]
        roots = np.roots(stretch if np.isfinite(stretch).all() else [])
        return float(
            np.sqrt(f2 * np.min(roots.real[(roots.imag == 0) & (roots.real > 0)], initial=np.inf))
        )

    def _radial_factor(self, r2: Floats) -> Floats:
        """Return the factor by which radial distortion stretches a radius, given its square."""
        r2, (d3, d5, d7) = np.minimum(r2, self._fold_radius**2), self._radial
        return np.asarray(1 + r2 * (d3 + r2 * (d5 + r2 * d7)))

    @cached_property
    def _asymmetric_terms(self) -> tuple[Complexes, Complexes]:
        """The complex coefficients of decentring (double wave) and tangential (single wave)."""
        return as_complex(self.values[..., DECENTRING]), as_complex(self.values[..., TANGENTIAL])

    @cached_property
    def _is_symmetric(self) -> bool:
        return not self.values[..., DECENTRING + TANGENTIAL].any()

    def _distorted(self, a: Complexes) -> Complexes:
        """Return the distorted image b of each ideal image a."""
        r2 = _squared(a)
        b = a * self._radial_factor(r2)
        if not self._is_symmetric:
            double, single = self._asymmetric_terms
            b = b + double * _double_wave(a) + 2 * single * r2 + single.conj() * a**2
        return b

    def _distortion_by(self, term: int, a: Complexes) -> Complexes:
        """Return the derivative of `_distorted` by one radial, decentring or tangential term."""
        r2 = _squared(a)
        if term in RADIAL:
            return np.asarray(a * np.minimum(r2, self._fold_radius**2) ** (RADIAL.index(term) + 1))
        if term in DECENTRING:
            return (1, 1j)[DECENTRING.index(term)] * _double_wave(a)
        unit = (1, 1j)[TANGENTIAL.index(term)]
        return np.asarray(2 * unit * r2 + unit.conjugate() * a**2)

    def _distortion_derivatives(self, a: Complexes) -> tuple[Complexes, Complexes]:
        """Return the derivatives of `_distorted` by a and by the conjugate of a."""
        r2, (d3, d5, d7) = _squared(a), self._radial
        growth = (d3 + r2 * (2 * d5 + 3 * d7 * r2)) * (r2 < self._fold_radius**2)
        by_a, by_conjugate = self._radial_factor(r2) + growth * r2 + 0j, growth * a**2
        if not self._is_symmetric:
            r, (double, single) = np.sqrt(r2), self._asymmetric_terms
            turn = (a / np.maximum(r, 1e-300)) ** 2
            by_a += 2.5 * double * r * turn + 4 * (single * a.conj()).real
            by_conjugate += -0.5 * double * r * turn**2 + 2 * single * a
        return by_a, by_conjugate

    def _sheared(self, b: Complexes) -> Floats:
        """Apply the aspect and skew of the measuring machine, and return (n, 2)."""
        v = self.values
        return side_by_side(b.real + v[..., SKEW] * b.imag, v[..., ASPECT] * b.imag)

    def _measured(self, b: Complexes) -> Floats:
        return self._sheared(b) + self.values[..., CENTRE]


def _squared(z: Complexes) -> Floats:
    """Return |z|², without the square root that `np.abs` takes."""
    return np.asarray(z.real**2 + z.imag**2)


def _double_wave(a: Complexes) -> Complexes:
    """Return a³/|a|, which is the shift by a unit of decentring."""
    return np.asarray(a**2 * a / np.maximum(np.abs(a), 1e-300))
