"""The posterior density of an orbit: the prior times the exact likelihood of the observations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, RowWise, chunks
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import Motion, Orbits
from astroplate.doubles.orbits.sampling.mixture import Mixture
from astroplate.doubles.orbits.sampling.state_space import MIRROR, StateSpace
from astroplate.doubles.orbits.velocities.marginal import MarginalVelocities

_SPARE_DOF = 2
_MOST_FLIP_CHANCE = 0.5


@dataclass(frozen=True)
class SkyLikelihood:
    """The likelihood of the observations on the sky, which a reflection in depth leaves the same.

    The measures that the rows `doubtful` mark may be 180° off. Each has the likelihood of both
    readings, so that no first guess at the flips can bend the orbit.
    """

    observed: Observations  # with every angle as it was stated
    doubtful: Bools
    is_estimated: bool  # The errors were estimated from the scatter.

    def misfit(self, motion: Motion) -> Floats:
        """Return −2 ln likelihood for each path, which is χ² if there is no doubt about anything.

        If the errors were estimated from the scatter, their common factor is integrated out.
        """
        observed, is_position = self.observed, self.observed.is_position
        squares = (observed.residuals(motion) / observed.sigma) ** 2
        chi2 = squares @ is_position
        if self.doubtful.any():
            rows, turned, of_measure = self._other_reading
            stated = squares[:, rows] @ of_measure
            other = (turned.residuals(motion) / turned.sigma) ** 2 @ of_measure
            chance = min(self.doubtful.sum() / observed.may_flip.sum(), _MOST_FLIP_CHANCE)
            either = np.logaddexp(np.log1p(-chance) - stated / 2, np.log(chance) - other / 2)
            chi2 = squares @ (is_position & ~rows) - 2 * either.sum(axis=1)
        if self.is_estimated:
            chi2 = (is_position.sum() + _SPARE_DOF) * np.log(chi2 + _SPARE_DOF)
        return np.asarray(chi2 + squares @ ~is_position)

    @cached_property
    def _other_reading(self) -> tuple[Bools, Observations, Floats]:
        """The rows of the doubtful measures, those rows flipped, and their sums as a matrix."""
        observed = self.observed
        measures = np.unique(observed.row[self.doubtful])
        rows = np.isin(observed.row, measures) & observed.is_position
        return (
            rows,
            observed.flipped(self.doubtful)[rows],
            1.0 * (observed.row[rows, None] == measures),
        )


@dataclass(frozen=True)
class Trials(RowWise):
    """Points of the state space, each of which also stands for its reflection in depth."""

    points: Floats
    log_density: Floats  # of the point and its reflection together; −∞ if they are unbound
    chi2: Floats  # (n, 2): of the point and of its reflection, including the mass and parallax

    def sided(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return each bound point or its reflection, chosen by their likelihoods, and its χ²."""
        own, mirrored = self.chi2.T
        turns = 2 * rng.logistic(size=len(self)) < own - mirrored
        points = np.where(turns[:, None], self.points * MIRROR, self.points)
        return points, np.where(turns, mirrored, own)


@dataclass(frozen=True)
class PosteriorDensity:
    """The density that is sampled. It is made symmetric by adding its reflection in depth."""

    sky: SkyLikelihood
    velocities: Observations  # the radial velocities, of every kind
    space: StateSpace

    @property
    def n_rows(self) -> int:
        """The number of residuals that one orbit needs, which measures the work."""
        return len(self.sky.observed) + len(self.velocities)

    @cached_property
    def stars(self) -> MarginalVelocities | None:
        """The likelihood of the stars' own velocities, if there are any."""
        rows = self.velocities.is_star_velocity
        return MarginalVelocities(self.velocities[rows]) if rows.any() else None

    def at(self, points: Floats) -> Trials:
        """Evaluate the density at (n, 8) points."""
        orbits = self.space.orbits(points)
        log_density, chi2 = np.full(len(points), -np.inf), np.full((len(points), 2), np.inf)
        bound = np.flatnonzero(np.isfinite(orbits.period) & np.isfinite(orbits.a))
        for part in chunks(len(bound), 16 * self.n_rows, 64):
            rows = bound[part]
            both = self.sky.misfit(orbits[rows])[:, None] + self._velocity_misfit(orbits[rows])
            log_density[rows] = np.logaddexp(*(-both.T / 2))
            log_density[rows] += self.space.log_prior(points[rows], orbits[rows])
            chi2[rows] = both + self.space.prior_chi2(points[rows])[:, None]
        return Trials(points, np.nan_to_num(log_density, nan=-np.inf, neginf=-np.inf), chi2)

    def weighted_draws(
        self, proposal: Mixture, n: int, rng: np.random.Generator
    ) -> tuple[Trials, Floats]:
        """Draw n points, and return the bound points with their log importance weights."""
        trials = self.at(proposal.draw(n, rng))
        trials = trials[np.isfinite(trials.log_density)]
        both = proposal.with_reflection(MIRROR)
        return trials, trials.log_density - both.log_density(trials.points)

    def _velocity_misfit(self, orbits: Orbits) -> Floats:
        """Return −2 ln likelihood of the radial velocities, for each orbit and its reflection."""
        misfit = np.zeros((2, len(orbits)))
        if len(relative := self.velocities[self.velocities.kind == Kind.RV]):
            own = relative.residuals(orbits)
            misfit += np.sum((np.array([own, 2 * relative.value - own]) / relative.sigma) ** 2, 2)
        if self.stars:
            misfit += self.stars.deviance(orbits)
        return misfit.T
