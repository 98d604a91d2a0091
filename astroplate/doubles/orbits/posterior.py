"""The posterior of an orbit, by adaptive importance sampling of the state vector at one epoch.

A short arc determines the position and velocity on the sky, so they are drawn from its fit. Only
the depth along the line of sight and its rate are drawn from a broad distribution. On a longer arc
fewer draws fit, and the proposal is adapted to them until enough do (Cappé et al. 2008). If that
fails, tempering finds the posterior and gives a new proposal. If even that proposal is poor, the
draws come from Markov chains. The likelihood is always exact.
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, as_xy
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.orbits.keplerian_fit import KeplerFit
from astroplate.doubles.orbits.sampling.density import PosteriorDensity, Trials
from astroplate.doubles.orbits.sampling.element_space import ElementSpace
from astroplate.doubles.orbits.sampling.mixture import Mixture, effective_size, resample, tempered
from astroplate.doubles.orbits.sampling.state_space import MIRROR, StateSpace, folded
from astroplate.doubles.orbits.sampling.tempering import Population, size_of_chains, temper
from astroplate.doubles.orbits.short_arc import ArcFit

_MIN_EFFECTIVE_SIZE = 1000
_SEED = 504
_BATCH, _LEARNING_SIZE = 16_000, 1500
_MAX_ROUNDS, _PATIENCE = 10, 2
# A yield is the effective size as a fraction of the draws. Adaptation stops at a good yield, and
# is taken to have failed below a poor one.
_GOOD_YIELD, _POOR_YIELD = 0.15, 0.05
_FIRST_SHARE = 0.04  # The first proposal keeps this weight, in case adaptation misses a region.
_MAX_DRAWS_EACH, _MAX_RESIDUALS = 30, 1e8
_CHEAP_RESIDUALS = 3e6  # This many residuals take half a second, and they improve the tails.
_MAX_SWEEPS, _SWEEPS_A_SHAPE = 60, 5


@dataclass(frozen=True)
class Posterior:
    """A sample of orbits from the posterior, and the figures that show its quality."""

    draws: Orbits  # of equal weight; none if no bound orbit was found
    chi2: Floats  # of each draw, including the priors on the mass and parallax
    effective_size: float
    n_tried: int
    is_from_chains: bool

    @property
    def is_trusted(self) -> bool:
        """Whether the effective size is enough for the percentiles to be believed."""
        return self.effective_size >= _MIN_EFFECTIVE_SIZE


def from_arc(arc: ArcFit, space: StateSpace) -> Mixture:
    """Return a first proposal: the arc's position and velocity, with a broad range of depths."""
    year = np.array([space.year])
    best, shifted = (
        np.hstack([as_xy(path.position(year, order)[:, 0]) for order in (0, 1)])
        for path in arc.draws(space.gm * np.exp(space.spreads[0]))
    )
    return _at_any_depth(best[0], (shifted - best).T @ (shifted - best), space)


def from_fits(fits: list[KeplerFit], space: StateSpace) -> Mixture:
    """Return a first proposal that covers each of the Keplerian fits with equal weight.

    A fit ignores the mass, so its depth may be far from the posterior's although its path on the
    sky is right. In the state space, half of the proposal therefore takes only that path.
    """
    rng, parts = np.random.default_rng(_SEED), []
    for fit in fits:
        points = space.points(fit.draws(2000, 1.5), rng)
        points = folded(points[np.isfinite(points).all(axis=1)])
        part = Mixture.fitted(points, np.ones(len(points)), rng)
        if not isinstance(space, ElementSpace):
            part = part.blended(_along_path(points[:, :4], space), 0.5)
        parts.append(part)
    mixture = parts[0]
    for number, part in enumerate(parts[1:], 2):
        mixture = mixture.blended(part, 1 / number)
    return mixture


def sample(density: PosteriorDensity, first: Mixture, n_draws: int) -> Posterior:
    """Return `n_draws` orbits of equal weight, starting from the proposal `first`.

    Sampling continues until the effective size reaches `n_draws` or a limit on the work is reached.
    """
    sampler = _Sampler(density, n_draws)
    proposal, found_yield = sampler.adapted(first)
    if found_yield > _POOR_YIELD:
        found = sampler.by_importance(proposal)
        if found.effective_size >= n_draws / 2:
            return found
    population = temper(density, first, sampler.rng)
    if population is None:
        return sampler.by_importance(proposal)
    sampler.n_tried += population.n_tried
    proposal, found_yield = sampler.adapted(population.shape(sampler.rng))
    if found_yield > _POOR_YIELD:
        found = sampler.by_importance(proposal)
        if found.effective_size >= n_draws / 4:
            return found
    return sampler.by_chains(population)


def _along_path(on_sky: Floats, space: StateSpace) -> Mixture:
    """Return a proposal that covers these positions and velocities on the sky, at any depth."""
    centre = np.median(on_sky, axis=0)
    # Draws from a loose fit have long tails, which must not set the width.
    limit = 4 * np.median(np.abs(on_sky - centre), axis=0)
    return _at_any_depth(centre, np.cov(np.clip(on_sky - centre, -limit, limit).T), space)


def _at_any_depth(on_sky: Floats, covariance: Floats, space: StateSpace) -> Mixture:
    """Return a proposal with this position and velocity on the sky, and any bound depth."""
    whole = np.diag([0, 0, 0, 0, 0.9**2, 0.45**2 * np.exp(space.spreads[0]), 1, 1])
    whole[:4, :4] = covariance
    return Mixture.single(np.append(on_sky, np.zeros(4)), whole)


class _Sampler:
    """The ways to draw from one posterior, which share the random numbers and count the work."""

    def __init__(self, density: PosteriorDensity, n_draws: int) -> None:
        self.density, self.n_draws = density, n_draws
        self.rng, self.n_tried = np.random.default_rng(_SEED), 0

    def adapted(self, start: Mixture) -> tuple[Mixture, float]:
        """Refit a proposal to its own weighted draws. Return the best proposal, and its yield."""
        proposal = best = start
        best_size, n_idle = 0.0, 0
        for _ in range(_MAX_ROUNDS):
            trials, log_weights = self._batch(proposal)
            size = effective_size(log_weights)
            n_idle = n_idle + 1 if 100 < size < 1.1 * best_size else 0
            best, best_size = (proposal, size) if size > best_size else (best, best_size)
            if size > _GOOD_YIELD * _BATCH or n_idle == _PATIENCE or len(trials) < 4 * len(MIRROR):
                break
            weights, _ = tempered(log_weights, _LEARNING_SIZE)
            rows = resample(weights, 3 * _LEARNING_SIZE, self.rng)
            rows, counts = np.unique(rows, return_counts=True)
            fitted = Mixture.fitted(folded(trials.points[rows]), counts.astype(float), self.rng)
            proposal = fitted.blended(start, _FIRST_SHARE)
        return best, best_size / _BATCH

    def by_importance(self, proposal: Mixture) -> Posterior:
        """Weight new draws from the proposal, since the draws that selected it would be biased."""
        n_draws, n_rows = self.n_draws, self.density.n_rows
        most = max(min(_MAX_DRAWS_EACH * n_draws, _MAX_RESIDUALS / n_rows), 4 * n_draws)
        batches, log_weights, size = [], np.empty(0), 0.0
        for n in range(_BATCH, int(most) + _BATCH, _BATCH):
            trials, more = self._batch(proposal)
            batches.append(trials)
            size = effective_size(log_weights := np.append(log_weights, more))
            is_hopeless = len(batches) > 2 and size < len(batches)
            if is_hopeless or (size >= n_draws and n * n_rows >= _CHEAP_RESIDUALS):
                break
        weights = np.exp(log_weights - log_weights.max(initial=-np.inf))
        return self._resampled(Trials.joined(batches), weights, size, False)

    def by_chains(self, population: Population) -> Posterior:
        """Run on the chains of a tempered population, and keep their points after each sweep."""
        before, sweeps, values = population.n_tried, [], []
        for number in range(_MAX_SWEEPS):
            if number % _SWEEPS_A_SHAPE == 0:
                shape = population.shape(self.rng)
            population = population.moved(shape, self.rng)
            sweeps.append(population.trials)
            orbits = self.density.space.orbits(population.trials.points)
            values.append(orbits.elements(self.density.space.year)[:, :3])
            size = size_of_chains(np.vstack(values), np.tile(population.families, len(values)))
            is_costly = population.n_tried - before > _MAX_DRAWS_EACH * self.n_draws
            if size >= max(_MIN_EFFECTIVE_SIZE, 0 if is_costly else self.n_draws):
                break
        self.n_tried += population.n_tried - before
        trials = Trials.joined(sweeps)
        return self._resampled(trials, np.ones(len(trials)), size, True)

    def _batch(self, proposal: Mixture) -> tuple[Trials, Floats]:
        self.n_tried += _BATCH
        return self.density.weighted_draws(proposal, _BATCH, self.rng)

    def _resampled(
        self, trials: Trials, weights: Floats, size: float, is_from_chains: bool
    ) -> Posterior:
        """Return the sample of equal weight that these weighted trials give."""
        space = self.density.space
        # Sorting by period keeps systematic resampling from adding noise to its percentiles.
        rows = np.argsort(space.orbits(trials.points).period)
        if len(rows):
            rows = rows[resample(weights[rows], self.n_draws, self.rng)]
        points, chi2 = trials[rows].sided(self.rng)
        return Posterior(space.orbits(points), chi2, size, self.n_tried, is_from_chains)
