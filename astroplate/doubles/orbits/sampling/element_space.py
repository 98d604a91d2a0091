"""Coordinates for a posterior whose period is fixed by a velocity curve or by whole turns.

The period and the phase are then far more precise than the rest. In the state vector such a
posterior is a thin curved sheet, but in the elements it is nearly Gaussian.
"""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, as_complex, as_xy
from astroplate.doubles.kepler import TURN, Orbits, gm_from_mass, wrapped
from astroplate.doubles.orbits.sampling.state_space import StateSpace


@dataclass(frozen=True)
class ElementSpace(StateSpace):
    """Equinoctial elements, which are regular for circular and face-on orbits, and the same prior.

    A point holds ln P, e cos M and e sin M at the epoch `year`, the mean longitude node + ω + M in
    radians from `longitude_rad`, tan(i/2) times the cosine and the sine of the node, and the mass
    and parallax as in `StateSpace`. For retrograde motion, i becomes 180° − i and the node changes
    sign. A reflection in depth changes the same two coordinates as it does there.
    """

    is_retrograde: bool = False
    longitude_rad: float = 0.0

    @classmethod
    def about(cls, orbit: Orbits, space: StateSpace) -> "ElementSpace":
        """Return the space that is centred on this orbit, with the priors of `space`."""
        own = cls(**vars(space), is_retrograde=bool(orbit.elements(space.year)[0, 3] > 90))
        return replace(own, longitude_rad=float(own._shape(orbit)[0, 3]))

    def orbits(self, points: Floats) -> Orbits:
        """Convert (n, 8) points to orbits. A point with e ≥ 1, or over 180° away, gives NaN."""
        vector, pole = as_complex(points[:, 1:3]), as_complex(points[:, 4:6])
        is_inside = (np.abs(vector) < 1) & (np.abs(points[:, 3]) <= np.pi)
        period = np.where(is_inside, np.exp(np.clip(points[:, 0], -30, 30)), np.nan)
        mass, parallax = self.mass_and_parallax(points)
        a = np.cbrt(gm_from_mass(mass, parallax) * (period / TURN) ** 2)
        anomaly, node, i = np.angle(vector), np.angle(pole), 2 * np.arctan(np.abs(pole))
        omega = self.longitude_rad + points[:, 3] - node - anomaly
        angles = np.degrees([np.pi - i, -node, omega] if self.is_retrograde else [i, node, omega])
        t_peri = self.year - anomaly * period / TURN
        elements = np.column_stack([period, a, np.abs(vector) * is_inside, *angles, t_peri])
        return Orbits.from_elements(elements, parallax)

    def points(self, orbits: Orbits, rng: np.random.Generator) -> Floats:
        """Convert orbits to (n, 8) points, drawing the mass and parallax as `StateSpace` does."""
        return np.column_stack([self._shape(orbits), self.sigmas_given(orbits.gm, rng)])

    def log_prior(self, points: Floats, orbits: Orbits) -> Floats:
        """Return the logarithm of the prior density at each point, up to a constant.

        A uniform e has the density 1/e in its plane, and an isotropic pole has cos⁴(i/2).
        """
        shape = np.maximum(orbits.e, 1e-12) * (1 + np.sum(points[:, 4:6] ** 2, axis=1)) ** 2
        return np.asarray(self.log_mass_prior(points) - np.log(shape))

    def _shape(self, orbits: Orbits) -> Floats:
        """Return the first six coordinates of each orbit."""
        i, node, omega = np.radians(orbits.elements(self.year)[:, 3:6].T)
        i, node = (np.pi - i, -node) if self.is_retrograde else (i, node)
        anomaly = TURN * (self.year - orbits.t_peri) / orbits.period
        longitude = wrapped(node + omega + anomaly - self.longitude_rad)
        vector, pole = orbits.e * np.exp(1j * anomaly), np.tan(i / 2) * np.exp(1j * node)
        return np.column_stack([np.log(orbits.period), as_xy(vector), longitude, as_xy(pole)])
