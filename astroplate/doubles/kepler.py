"""Keplerian orbits of a companion about its primary, computed for many orbits at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints, RowWise, length, normalised

TURN = 2 * np.pi
KM_S_PER_AU_YEAR = 4.740470464
ELEMENTS = ("period", "a", "e", "i", "node", "omega", "t_peri")


class Rates(NamedTuple):
    """The velocity (arcsec/yr), acceleration (arcsec/yr²) and radial velocity of a companion."""

    velocity: Complexes
    acceleration: Complexes
    recession_km_s: Floats


class Motion(Protocol):
    """A set of paths on the sky. Results have a row for each path and a column for each epoch."""

    def position(self, years: Floats) -> Complexes:
        """Return the positions at these epochs, as north + i·east in arcsec."""

    def rates(self, years: Floats) -> Rates:
        """Return the velocities and accelerations at these epochs."""


@runtime_checkable
class StarMotion(Protocol):
    """A set of models that also give each star's own radial velocity."""

    def star_velocities(self, years: Floats, is_secondary: Bools, instrument: Ints) -> Floats:
        """Return the velocity in km/s that each instrument would measure, as (models, epochs)."""


def gm_from_mass(mass_msun: Floats | float, parallax_arcsec: Floats | float) -> Floats:
    """Return GM = 4π²·M·parallax³ (Kepler's third law), in arcsec³/yr²."""
    return np.asarray(TURN**2 * mass_msun * parallax_arcsec**3)


def wrapped(angle_rad: Floats) -> Floats:
    """Return the angles reduced to the range from −π to π."""
    return np.asarray(angle_rad - TURN * np.rint(angle_rad / TURN))


def eccentric_anomaly(mean_rad: Floats, e: Floats | float) -> Floats:
    """Solve Kepler's equation M = E − e sin E, and return E between −π and π.

    The method (Markley 1995) needs no iteration, and is exact to rounding error for any e below 1.
    """
    signed = wrapped(mean_rad)
    m = np.abs(signed)
    alpha = (3 * np.pi**2 + 1.6 * np.pi * (np.pi - m) / (1 + e)) / (np.pi**2 - 6)
    d = 3 * (1 - e) + alpha * e
    q = 2 * alpha * d * (1 - e) - m * m
    r = (3 * alpha * d * (d - 1 + e) + m * m) * m
    w = np.cbrt(r + np.sqrt(q * q * q + r * r)) ** 2
    first = (2 * r * w / (w * w + w * q + q * q) + m) / d
    sin, cos = e * np.sin(first), e * np.cos(first)
    residual, derivative = first - sin - m, 1 - cos
    step = -residual / (derivative - 0.5 * residual * sin / derivative)
    step = -residual / (derivative + step * (sin / 2 + step * cos / 6))
    step = -residual / (derivative + step * (sin / 2 + step * (cos / 6 - step * sin / 24)))
    return np.asarray(np.copysign(first + step, signed))


def in_plane(mean_rad: Floats, e: Floats) -> tuple[Floats, Floats]:
    """Return the Thiele-Innes X and Y: the position in the plane of the orbit, in units of a."""
    anomaly = eccentric_anomaly(mean_rad, e)
    return np.cos(anomaly) - e, np.sqrt(1 - e * e) * np.sin(anomaly)


@dataclass(frozen=True)
class Orbits(RowWise):
    """Elliptical orbits, one in each row. `period` and `t_peri` are in years.

    The real part of `axes` is a vector of length a towards periastron, as north, east and depth.
    The imaginary part is the same vector turned by 90° in the direction of motion.
    """

    period: Floats
    e: Floats
    t_peri: Floats
    axes: Complexes  # (n, 3): the Thiele-Innes constants A + iF, B + iG and C + iH, in arcsec
    parallax: Floats  # arcsec; NaN where unknown

    @classmethod
    def from_elements(cls, elements: Floats, parallax: Floats | float = np.nan) -> "Orbits":
        """Build orbits from rows of `ELEMENTS`, in years, arcsec and degrees."""
        period, a, e, _, _, _, t_peri = elements.T
        i, node, omega = np.radians(elements[:, 3:6].T)
        line = np.column_stack([np.cos(node), np.sin(node), 0 * node])
        ahead = np.column_stack([-np.sin(node) * np.cos(i), np.cos(node) * np.cos(i), np.sin(i)])
        axes = (a * np.exp(-1j * omega))[:, None] * (line + 1j * ahead)
        return cls(period, e, t_peri, axes, np.broadcast_to(parallax, e.shape))

    @classmethod
    def from_state(
        cls, position: Floats, velocity: Floats, gm: Floats, year: float, parallax: Floats
    ) -> "Orbits":
        """Build orbits from (n, 3) positions in arcsec and velocities in arcsec/yr at `year`.

        An unbound state gives an orbit of NaN.
        """
        r = length(position)
        with np.errstate(invalid="ignore", divide="ignore"):
            inverse_a = 2 / r - length(velocity) ** 2 / gm
            a = 1 / np.where(inverse_a > 0, inverse_a, np.nan)
            e_cos, e_sin = 1 - r / a, np.sum(position * velocity, axis=1) / np.sqrt(gm * a)
            e = np.minimum(np.hypot(e_cos, e_sin), 1 - 1e-12)
            anomaly, rate = np.arctan2(e_sin, e_cos), np.sqrt(gm / a**3)
            now = (np.cos(anomaly) - e) + 1j * np.sqrt(1 - e * e) * np.sin(anomaly)
            outward = position / r[:, None]
            ahead = np.cross(normalised(np.cross(position, velocity)), outward)
            axes = (a * now / np.abs(now))[:, None] * (outward + 1j * ahead)
        return cls(TURN / rate, e, year - (anomaly - e_sin) / rate, axes, parallax)

    @property
    def a(self) -> Floats:
        """The semi-major axis, in arcsec."""
        return length(self.axes.real)

    @property
    def gm(self) -> Floats:
        """The gravitational parameter GM, in arcsec³/yr²."""
        return np.asarray(TURN**2 * self.a**3 / self.period**2)

    @property
    def mass_msun(self) -> Floats:
        """The total mass of the two stars. It is NaN where the parallax is unknown."""
        return self.gm / gm_from_mass(1.0, self.parallax)

    @property
    def amplitude_arcsec_yr(self) -> Floats:
        """The semi-amplitude of the relative radial velocity, 2π a sin i / (P √(1 − e²))."""
        return np.asarray(TURN * np.abs(self.axes[:, 2]) / self.period / np.sqrt(1 - self.e**2))

    def velocity_curve(self, years: Floats) -> Floats:
        """Return cos(ν + ω) + e cos ω, the relative radial velocity divided by its amplitude.

        The shape is (orbits, epochs). An orbit that is exactly face-on is taken to have ω = 90°.
        """
        _, _, x_rate, y_rate = self._in_plane_with_rates(years)
        phase = np.angle(self.axes[:, 2:])
        unit = (self.period * np.sqrt(1 - self.e**2) / TURN)[:, None]
        return np.asarray(unit * (np.cos(phase) * x_rate + np.sin(phase) * y_rate))

    def mirrored(self) -> Self:
        """Return the orbits reflected in the plane of the sky.

        Only a radial velocity can distinguish an orbit from its reflection.
        """
        return replace(self, axes=self.axes * [1, 1, -1])

    def elements(self, year: float, is_node_known: bool = True) -> Floats:
        """Return rows of `ELEMENTS`, in years, arcsec and degrees.

        `t_peri` is the last periastron before `year`, unless the next is within a quarter of a
        period. An unknown node is put below 180°. For a face-on orbit, only node + ω has a meaning.
        """
        pole = np.cross(self.axes.real, self.axes.imag)
        node = np.arctan2(pole[:, 0], -pole[:, 1])
        i = np.arctan2(np.hypot(pole[:, 0], pole[:, 1]), pole[:, 2])
        node = node % (TURN if is_node_known else np.pi)
        omega = -np.angle(self.axes[:, 0] * np.cos(node) + self.axes[:, 1] * np.sin(node))
        t_peri = self.t_peri + self.period * np.floor((year - self.t_peri) / self.period + 0.25)
        angles = np.degrees([i, node, omega % TURN])
        return np.column_stack([self.period, self.a, self.e, *angles, t_peri])

    def position(self, years: Floats) -> Complexes:
        """Return the positions as north + i·east in arcsec, with shape (orbits, epochs)."""
        x, y = in_plane(self._mean_anomaly(years), self.e[:, None])
        return self.on_sky(x, y)

    def rates(self, years: Floats) -> Rates:
        """Return the velocities and accelerations, with shape (orbits, epochs)."""
        x, y, x_rate, y_rate = self._in_plane_with_rates(years)
        attraction = (TURN / self.period[:, None]) ** 2 / np.hypot(x, y) ** 3
        away = self.axes[:, 2:].real * x_rate + self.axes[:, 2:].imag * y_rate
        return Rates(
            self.on_sky(x_rate, y_rate),
            -attraction * self.on_sky(x, y),
            away * KM_S_PER_AU_YEAR / self.parallax[:, None],
        )

    def state(self, year: float) -> tuple[Floats, Floats]:
        """Return the position (arcsec) and velocity (arcsec/yr) in space, each of shape (n, 3)."""
        x, y, x_rate, y_rate = self._in_plane_with_rates(np.array([year]))
        p, q = self.axes.real, self.axes.imag
        return p * x + q * y, p * x_rate + q * y_rate

    def _mean_anomaly(self, years: Floats) -> Floats:
        return (years - self.t_peri[:, None]) * (TURN / self.period[:, None])

    def _in_plane_with_rates(self, years: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        e = self.e[:, None]
        x, y = in_plane(self._mean_anomaly(years), e)
        axis_ratio, rate = np.sqrt(1 - e * e), TURN / self.period[:, None] / (1 - e * (x + e))
        return x, y, -rate * y / axis_ratio, rate * axis_ratio * (x + e)

    def on_sky(self, x: Floats, y: Floats) -> Complexes:
        """Project the Thiele-Innes X and Y, or their derivatives, to north + i·east."""
        north, east = self.axes[:, :1], self.axes[:, 1:2]
        return np.asarray((north.real + 1j * east.real) * x + (north.imag + 1j * east.imag) * y)


@dataclass(frozen=True)
class SpectroscopicOrbits(Orbits):
    """Orbits with the amplitudes and the zero points of the two stars' own radial velocities.

    ω is that of the companion, so the companion has the velocity γ + K₂ (cos(ν + ω) + e cos ω),
    and the primary has γ − K₁ (cos(ν + ω) + e cos ω).
    """

    k_km_s: Floats  # (n, 2): K₁ and K₂; NaN where unknown
    zero_km_s: Floats  # (n, instruments): the systemic velocity γ as each instrument measures it

    @classmethod
    def of(cls, orbits: Orbits, k_km_s: Floats, zero_km_s: Floats) -> "SpectroscopicOrbits":
        """Return these orbits with amplitudes and zero points added."""
        own = orbits.period, orbits.e, orbits.t_peri, orbits.axes, orbits.parallax
        return cls(*own, k_km_s, zero_km_s)

    def star_velocities(self, years: Floats, is_secondary: Bools, instrument: Ints) -> Floats:
        """Return the velocity in km/s that each instrument would measure, as (orbits, epochs)."""
        signed = np.where(is_secondary, self.k_km_s[:, 1:], -self.k_km_s[:, :1])
        return np.asarray(self.zero_km_s[:, instrument] + signed * self.velocity_curve(years))


def element_offsets(elements: Floats, of: Floats, is_node_known: bool) -> Floats:
    """Return each row of `elements` minus the single set `of`.

    Whole turns are removed from the angles, and whole periods from `t_peri`. If the node is
    unknown, the node and ω may also change together by 180°.
    """
    offsets = elements - of
    node_turn = 360 if is_node_known else 180
    turned = node_turn * np.rint(offsets[:, 4] / node_turn)
    offsets[:, 4:6] -= turned[:, None]
    offsets[:, 5] -= 360 * np.rint(offsets[:, 5] / 360)
    offsets[:, 6] -= elements[:, 0] * np.rint(offsets[:, 6] / elements[:, 0])
    return offsets
