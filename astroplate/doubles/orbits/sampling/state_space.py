"""The coordinates in which the posterior of an orbit is sampled, and the prior on them."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.kepler import Orbits, gm_from_mass
from astroplate.notation.numbers import Measured

USUAL_MASS_MSUN, MASS_LOG_SPREAD = 1.5, 1.0  # the log-normal prior of a mass that is not given
MIRROR = np.array([1, 1, 1, 1, -1, -1, 1, 1])  # reflects a point in the plane of the sky


@dataclass(frozen=True)
class StateSpace:
    """The eight coordinates in which orbits are sampled, and the prior on them.

    A point holds the position and velocity on the sky, the depth, its rate, ln mass and ln
    parallax. The last two are in sigmas from the centres of their priors. The depth in arcsec is
    `size_arcsec` × sinh(coordinate), and its rate is in units of about the escape speed.
    """

    year: float
    size_arcsec: float
    mass_msun: Measured | None
    parallax_arcsec: Measured

    @property
    def centres(self) -> Floats:
        """The centres of the priors on the mass (solar masses) and the parallax (arcsec)."""
        return np.array([self.mass_msun or USUAL_MASS_MSUN, self.parallax_arcsec], dtype=float)

    @property
    def spreads(self) -> Floats:
        """The widths of the priors on the mass and the parallax, in the natural logarithm."""
        mass, parallax = self.mass_msun, self.parallax_arcsec
        return np.array([mass.error / mass if mass else MASS_LOG_SPREAD, parallax.error / parallax])

    @property
    def gm(self) -> float:
        """The value of GM at the centres of the priors, in arcsec³/yr²."""
        return float(gm_from_mass(*self.centres))

    def orbits(self, points: Floats) -> Orbits:
        """Convert (n, 8) points to orbits. An unbound point gives NaN."""
        depth = np.clip(points[:, 4], -20, 20)
        mass, parallax = self.mass_and_parallax(points)
        position = np.column_stack([points[:, :2], self.size_arcsec * np.sinh(depth)])
        velocity = np.column_stack([points[:, 2:4], points[:, 5] * self._speed(depth)])
        return Orbits.from_state(
            position, velocity, gm_from_mass(mass, parallax), self.year, parallax
        )

    def points(self, orbits: Orbits, rng: np.random.Generator) -> Floats:
        """Convert orbits to (n, 8) points.

        The mass and parallax are drawn from their priors, conditional on each orbit's GM.
        """
        position, velocity = orbits.state(self.year)
        depth = np.arcsinh(position[:, 2] / self.size_arcsec)
        sigmas = self.sigmas_given(orbits.gm, rng)
        rate = velocity[:, 2] / self._speed(depth)
        return np.column_stack([position[:, :2], velocity[:, :2], depth, rate, sigmas])

    def mass_and_parallax(self, points: Floats) -> Floats:
        """Return the masses in solar masses and the parallaxes in arcsec, with shape (2, n)."""
        return np.asarray(self.centres * np.exp(np.clip(self.spreads * points[:, 6:], -20, 20))).T

    def sigmas_given(self, gm: Floats, rng: np.random.Generator) -> Floats:
        """Draw the last two coordinates from their priors, conditional on each GM."""
        sigmas, lever = rng.normal(size=(len(gm), 2)), self.spreads * [1, 3]
        mismatch = np.log(gm / self.gm) - sigmas @ lever
        return np.asarray(sigmas + np.outer(mismatch, lever) / (lever @ lever + 1e-6))

    def log_mass_prior(self, points: Floats) -> Floats:
        """Return the logarithm of the prior density of the last two coordinates."""
        return np.asarray(points[:, 6:] @ self._stated_spreads - self.prior_chi2(points) / 2)

    def prior_chi2(self, points: Floats) -> Floats:
        """Return the χ² of each point's mass and parallax about their priors.

        A stated error is Gaussian in the value. The default prior on the mass is log-normal.
        """
        spreads, sigmas = self._stated_spreads, points[:, 6:]
        linear = np.expm1(np.clip(spreads * sigmas, -20, 20)) / np.maximum(spreads, 1e-300)
        return np.asarray(np.sum(np.where(spreads > 0, linear, sigmas) ** 2, axis=1))

    def log_prior(self, points: Floats, orbits: Orbits) -> Floats:
        """Return the logarithm of the prior density at each point, up to a constant.

        The prior is log-uniform in a, uniform in e and phase, and isotropic, so its density in the
        elements is sin i / a. Division by the Jacobian from elements to state, GM^1.5 a^0.5 e sin
        i, leaves 1 / (GM^1.5 a^1.5 e).
        """
        in_state = -1.5 * np.log(orbits.gm * orbits.a) - np.log(np.maximum(orbits.e, 1e-12))
        stretch = 0.5 * np.log(np.cosh(np.clip(points[:, 4], -20, 20)))
        return np.asarray(in_state + stretch + self.log_mass_prior(points))

    @property
    def _stated_spreads(self) -> Floats:
        """The same as `spreads`, but zero for a mass that is not stated."""
        return self.spreads * [self.mass_msun is not None, 1]

    def _speed(self, depth: Floats) -> Floats:
        """Return the approximate escape speed at this depth coordinate, in arcsec/yr."""
        return np.asarray(np.sqrt(2 * self.gm / self.size_arcsec / np.cosh(depth)))


def folded(points: Floats) -> Floats:
    """Reflect some points in the plane of the sky, so that they all lie in one of the two modes."""
    hidden = points[:, 4:6] * [1, 2]
    axis = np.linalg.eigh(np.nan_to_num(hidden).T @ np.nan_to_num(hidden)).eigenvectors[:, -1]
    return np.where((hidden @ axis < 0)[:, None], points * MIRROR, points)
