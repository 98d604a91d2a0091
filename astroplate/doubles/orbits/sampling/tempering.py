"""Sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), for posteriors of awkward shape.

Near an edge-on orbit or a periastron the posterior is a thin, curved sheet, which importance
sampling may never find. Here a population of orbits passes through the densities
start^(1 − β) × posterior^β, as β rises from 0 to 1. At each stage it is resampled, and then moved
by Metropolis steps whose shape is learnt from the population.
"""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.doubles.orbits.sampling.density import PosteriorDensity, Trials
from astroplate.doubles.orbits.sampling.mixture import Mixture, resample, tempered
from astroplate.doubles.orbits.sampling.state_space import MIRROR, folded

_N_CHAINS, _FIRST_DRAWS = 1500, 12_000
_MIN_BOUND = 32
_KEPT_SHARE = 0.4  # Each rise of β leaves this effective fraction of the population.
_MAX_STAGES = 60
_TRAVEL, _MAX_MOVES = 1.0, 12  # A stage ends when the accepted h² sum to `_TRAVEL` for each chain.
_GOOD_ACCEPTANCE = 0.3


@dataclass(frozen=True)
class Population:
    """Markov chains of equal weight, for the density start^(1 − β) × posterior^β."""

    density: PosteriorDensity
    start: Mixture  # symmetric in depth
    beta: float
    trials: Trials  # the present point of each chain
    families: Ints  # the first draw from which each chain descends
    step: float = 1.0  # the usual size h of a move, as in `Mixture.near`
    n_tried: int = 0

    def shape(self, rng: np.random.Generator) -> Mixture:
        """Return a mixture fitted to the chains, on one side of the plane of the sky."""
        points, counts = np.unique(folded(self.trials.points), axis=0, return_counts=True)
        return Mixture.fitted(points, counts.astype(float), rng)

    def moved(self, shape: Mixture, rng: np.random.Generator) -> "Population":
        """Return the population after enough Metropolis steps to move a chain across a component.

        The steps leave `shape` unchanged, so they are accepted by the ratio density / shape.
        """
        shape = shape.with_reflection(MIRROR)
        trials, step, travel, n = self.trials, self.step, 0.0, len(self.trials)
        height, n_tried = self._log_ratio(trials, shape), self.n_tried
        while travel < _TRAVEL and n_tried < self.n_tried + _MAX_MOVES * n:
            # Steps of many sizes serve both the thin and the broad parts of the posterior.
            steps = np.minimum(step * np.exp(rng.normal(size=n)), 1)
            tried = self.density.at(shape.near(trials.points, steps, rng))
            new_height = self._log_ratio(tried, shape)
            accepted = new_height + rng.exponential(size=n) > height
            trials = Trials.joined([trials, tried])[np.arange(n) + n * accepted]
            height = np.where(accepted, new_height, height)
            travel, n_tried = travel + np.mean(accepted * steps**2), n_tried + n
            step = min(step * np.exp(2 * (accepted.mean() - _GOOD_ACCEPTANCE)), 3.0)
        return replace(self, trials=trials, step=step, n_tried=n_tried)

    def cooled(self, rng: np.random.Generator) -> "Population":
        """Raise β as far as the weights allow, and resample the chains."""
        left = 1 - self.beta
        gain = self.trials.log_density - self.start.log_density(self.trials.points)
        weights, power = tempered(left * gain, _KEPT_SHARE * _N_CHAINS)
        rows = resample(weights, _N_CHAINS, rng)
        beta = 1 - left * (1 - power)
        return replace(self, beta=beta, trials=self.trials[rows], families=self.families[rows])

    def _log_ratio(self, trials: Trials, shape: Mixture) -> Floats:
        """Return the logarithm of the tempered density divided by that of `shape`."""
        start = (1 - self.beta) * self.start.log_density(trials.points)
        return self.beta * trials.log_density + start - shape.log_density(trials.points)


def temper(
    density: PosteriorDensity, start: Mixture, rng: np.random.Generator
) -> Population | None:
    """Bring a population from `start` to the posterior.

    Return None if `start` holds almost no bound orbit, or if β has not reached 1 in 60 stages.
    """
    trials, _ = density.weighted_draws(start, _FIRST_DRAWS, rng)
    if len(trials) < _MIN_BOUND:
        return None
    both, families = start.with_reflection(MIRROR), np.arange(len(trials))
    population = Population(density, both, 0.0, trials, families, n_tried=_FIRST_DRAWS)
    for _ in range(_MAX_STAGES):
        population = population.cooled(rng)
        population = population.moved(population.shape(rng), rng)
        if population.beta == 1:
            return population
    return None


def size_of_chains(values: Floats, families: Ints) -> float:
    """Return the least effective sample size of several quantities, given as (draws, quantities).

    Draws of one family share an ancestor or a chain, and different families are almost independent.
    So the variance of a mean is the sum of the squares of the families' summed deviations (Chan and
    Lai 2013). Chains that never move count as one draw a family. Ranks stand in for the values,
    which may have no variance.
    """
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in values.T])
    deviations = ranks - ranks.mean(axis=0)
    sums = np.array([np.bincount(families, column) for column in deviations.T])
    n_families = len(families) ** 2 / np.sum(np.bincount(families) ** 2.0)
    # Deviations from the sample's own mean lose one family's worth of variance.
    sizes = len(values) * np.sum(deviations**2, axis=0) / np.maximum(np.sum(sums**2, axis=1), 1)
    return float(min(sizes.min() * (1 - 1 / n_families), len(values)))
