"""Identify the few stars of a chip from its predicted map, however uncertain that map is.

A pair of an image and a star has the odds p N(d; S) / ((1 − p) ρ) against chance (Sutherland and
Saunders 1992). Here d is their separation, S its covariance, N the normal density, ρ the density of
the images, and p the probability that a star has an image. Each accepted pair improves the map, and
so the odds of the next. The odds of a set of pairs are the product of these.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Floats, Ints, RowWise, apply, determinant, inverse
from astroplate.solver import Fit, Problem, fit_linear

REACH_SIGMAS = 5.0
_SEEN = 0.5  # p; a low value makes the odds cautious.
_LOG_ODDS_OF_SET, _LOG_ODDS_OF_PAIR = np.log(100), np.log(20)
_STARS_TO_START, _MOST_STARTS = 20, 150


@dataclass(frozen=True)
class PossiblePairs(RowWise):
    """Pairs of an image and a star that may be the same object. All angles are in radians."""

    image: Ints
    star: Ints
    offset: Floats  # (n, 2): the star's ξ, η minus the image's predicted ξ, η
    noise: Floats  # (n, 2, 2): the covariance of the measurement and of the catalogue
    spread: Floats  # (n, 2, p): the image's shift by each independent error of the prediction

    def problem(self) -> Problem:
        """Return the problem of finding the prediction's errors, each with a prior of 0 ± 1."""
        n_errors = self.spread.shape[2]
        names = [f"error {k + 1} of the layout" for k in range(n_errors)]
        return Problem(self.spread, self.offset, self.noise, names, np.ones(n_errors))


def nearby(images: Floats, stars: Floats, reach_rad: float) -> tuple[Ints, Ints]:
    """Return the indices of every image and star whose ξ, η are within `reach_rad`."""
    found = KDTree(images).sparse_distance_matrix(KDTree(stars), reach_rad, output_type="ndarray")
    found = np.sort(found, order=("j", "i"))
    return found["i"].astype(int), found["j"].astype(int)


def choose_pairs(pairs: PossiblePairs, n_images: int, n_stars: int, area_rad2: float) -> Ints:
    """Return which of the possible pairs are real, or none if chance or a rival set could be.

    The stars must be numbered from the brightest. `area_rad2` is the area of the chip.
    """
    seen = _SEEN * min(1, n_images / max(n_stars, 1))
    log_prior = float(np.log(seen / (1 - seen) * area_rad2 / n_images))
    # The brightest stars come first among the pairs, so an index means the same in both.
    bright = pairs[np.flatnonzero(np.isin(pairs.star, np.unique(pairs.star)[:_STARS_TO_START]))]
    sets: list[tuple[float, list[int]]] = [(0.0, [])]
    first_odds = _log_odds(bright, [], log_prior)
    for start in np.argsort(-first_odds)[:_MOST_STARTS].tolist():
        if not any(start in chosen for _, chosen in sets):
            sets.append(_grown(bright, start, float(first_odds[start]), log_prior))
    log_odds, best = max(sets)
    rivals = [odds for odds, chosen in sets if 2 * len({*chosen} & {*best}) < max(len(best), 1)]
    if log_odds - np.logaddexp.reduce(rivals) < _LOG_ODDS_OF_SET:
        return np.empty(0, dtype=int)
    # Each pair is judged once more by the others, and must have no rival for its image or star.
    odds = _log_odds(pairs, best, log_prior)
    for index in best:
        alike = np.flatnonzero(
            (pairs.image == pairs.image[index]) | (pairs.star == pairs.star[index])
        )
        odds[alike] = _log_odds(pairs, [k for k in best if k != index], log_prior)[alike]
    is_sure = odds > _LOG_ODDS_OF_PAIR
    for owner in (pairs.image, pairs.star):
        total = np.bincount(owner, np.exp(odds))[owner]
        is_sure &= total - np.exp(odds) < np.exp(odds - _LOG_ODDS_OF_PAIR)
    return np.flatnonzero(is_sure)


def fit_errors(pairs: PossiblePairs, chosen: Ints | list[int]) -> Fit:
    """Fit the prediction's errors to the `chosen` pairs. With none, the result is the prior."""
    kept = np.zeros(len(pairs.image), dtype=bool)
    kept[chosen] = True
    return fit_linear(pairs[np.flatnonzero(kept)].problem())


def _grown(
    pairs: PossiblePairs, start: int, log_odds: float, log_prior: float
) -> tuple[float, list[int]]:
    """Add the likeliest pair to `start` for as long as that raises the odds of the set."""
    chosen = [start]
    while True:
        odds = _log_odds(pairs, chosen, log_prior)
        is_taken = np.isin(pairs.image, pairs.image[chosen]) | np.isin(
            pairs.star, pairs.star[chosen]
        )
        likeliest = int(np.argmax(np.where(is_taken, -np.inf, odds)))
        if is_taken[likeliest] or odds[likeliest] <= 0:
            return log_odds, chosen
        log_odds, chosen = log_odds + float(odds[likeliest]), [*chosen, likeliest]


def _log_odds(pairs: PossiblePairs, chosen: list[int], log_prior: float) -> Floats:
    """Return the logarithm of each pair's odds, given that the `chosen` pairs are real."""
    fit = fit_errors(pairs, chosen)
    left = pairs.spread @ fit.covariance_root
    covariance = pairs.noise + left @ left.swapaxes(1, 2)
    miss = pairs.offset - pairs.spread @ fit.parameters
    chi2 = np.sum(miss * apply(inverse(covariance), miss), axis=1)
    return np.asarray(log_prior - np.log(2 * np.pi * np.sqrt(determinant(covariance))) - chi2 / 2)
