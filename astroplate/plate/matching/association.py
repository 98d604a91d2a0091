"""The pairing of images with stars, given the position that a model predicts for each image.

A pair's odds weigh its separation against the density of stars (Sutherland and Saunders 1992). Both
lists are divided into classes of brightness, and the fraction of each class of images that belongs
to each class of stars is estimated from the pairs. So the faint end of a catalogue that is much
deeper than the plate attracts no false pairs, and magnitudes need no calibration.
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints, as_xy
from astroplate.plate.matching.neighbours import local_density, tree_of

_CLASS_ENDS = 12 * 3 ** np.arange(20)  # in rank
_REACH_SIGMAS = 12
# Real residuals have heavy tails, so the likelihood is a two-dimensional Student's t.
_TAIL_DOF = 4
_LEAST_UNMATCHED = 0.1
_ROUNDS = 4
_SAME_STAR_RADII = 5e-5  # in radii of the field
_DOUBLE_SIGMAS, _DOUBLE_RADII = 4.0, 2e-3  # Two stars that are closer than both make one image.
_LEAST_SHARE = 0.05
_LEAST_PROBABILITY = 0.75


def brightness_class(rank: Ints) -> Ints:
    """Return the class of each rank in brightness. The classes end at ranks 12, 36, 108, …."""
    return np.searchsorted(_CLASS_ENDS, rank, side="right")


@dataclass(frozen=True)
class Paired:
    """Pairs of an image and a star, as indices into the two lists."""

    rows: Ints
    stars: Ints


class StarField:
    """The catalogue stars around a plate, brightest first, indexed for pairing.

    The positions `w` are complex numbers in radii of the field. `variance` (on one axis) and `area`
    are in the square of that unit.
    """

    def __init__(self, w: Complexes, variance: Floats, area: float) -> None:
        self.w, self.variance = w, variance
        self.classes = brightness_class(np.arange(len(w)))
        self.starts = np.searchsorted(self.classes, np.arange(self.classes[-1] + 1))
        self.tree = tree_of(w)
        self.trees = [tree_of(part) for part in np.split(w, self.starts[1:])]
        self.density = np.concatenate([local_density(tree, area) for tree in self.trees])
        # Two copies of a star would share its probability, and neither would be accepted. An
        # infinite density gives the second copy odds of zero.
        self.density[self.tree.query_pairs(_SAME_STAR_RADII, output_type="ndarray")[:, 1]] = np.inf

    def associate(self, predicted: Complexes, variance: Floats, classes: Ints) -> Paired:
        """Return the pairs whose probability exceeds 0.75, using each image and star at most once.

        For each image, `predicted` is its position, `variance` the variance of that on one axis,
        and `classes` its class of brightness.
        """
        rows, stars = self._candidates(predicted, variance)
        total = variance[rows] + self.variance[stars]
        chi2 = np.abs(predicted[rows] - self.w[stars]) ** 2 / total
        likelihood = (1 + chi2 / _TAIL_DOF) ** (-_TAIL_DOF / 2 - 1) / (2 * np.pi * total)
        likelihood /= self.density[stars]

        n_images, n_classes = np.bincount(classes)[:, None], len(self.trees)
        block = classes[rows] * n_classes + self.classes[stars]
        uniform = np.bincount(self.classes) / max(len(self.w), len(predicted))
        prior, matched = 0.5 * uniform[self.classes[stars]], np.full(len(n_images), 0.5)
        for _ in range(_ROUNDS):
            odds = prior * likelihood
            unmatched = np.maximum(1 - matched, _LEAST_UNMATCHED)[classes]
            probability = odds / (unmatched + np.bincount(rows, odds, len(predicted)))[rows]
            found = np.bincount(block, probability, len(n_images) * n_classes)
            # A pair must not raise its own prior, so its probability is subtracted. One image's
            # uniform share is added, so that the prior is never zero.
            others = found[block] - probability + uniform[self.classes[stars]]
            prior = others / (n_images[classes[rows], 0] + 1)
            matched = found.reshape(-1, n_classes).sum(axis=1) / (n_images[:, 0] + 1)

        probability = self._with_doubles_joined(rows, stars, probability, variance)
        likely = np.flatnonzero(probability > _LEAST_PROBABILITY)
        likely = likely[np.argsort(-odds[likely], kind="stable")]
        likely = np.sort(likely[np.unique(stars[likely], return_index=True)[1]])
        return Paired(rows[likely], stars[likely])

    def _with_doubles_joined(
        self, rows: Ints, stars: Ints, probability: Floats, variance: Floats
    ) -> Floats:
        """Give an image's whole probability to the brighter star of a double that it blends.

        A catalogue may list two stars that the plate cannot separate. They would share the image's
        probability, and neither would be accepted.
        """
        shared = np.flatnonzero(probability > _LEAST_SHARE)
        shared = shared[np.lexsort([stars[shared], rows[shared]])]
        brighter, fainter = shared[:-1], shared[1:]
        limit = np.minimum(_DOUBLE_SIGMAS * np.sqrt(variance[rows[brighter]]), _DOUBLE_RADII)
        is_double = np.abs(self.w[stars[brighter]] - self.w[stars[fainter]]) < limit
        is_double &= rows[brighter] == rows[fainter]
        joined = probability.copy()
        joined[brighter[is_double]] += probability[fainter[is_double]]
        joined[fainter[is_double]] = 0
        return joined

    def _candidates(self, predicted: Complexes, variance: Floats) -> tuple[Ints, Ints]:
        """Return the pairs of each image with the two nearest stars of each class, within 12σ."""
        reach = _REACH_SIGMAS * np.sqrt(variance + np.percentile(self.variance, 99))
        xy, bound = as_xy(predicted), reach.max()
        # Most images have no star within reach, or just one. One search of all the stars settles
        # those, and only the other images are sought in each class.
        distance, nearest = self.tree.query(xy, 2, distance_upper_bound=bound)
        is_near = distance < reach[:, None]
        lone, crowded = (
            np.flatnonzero(is_near[:, 0] & ~is_near[:, 1]),
            np.flatnonzero(is_near[:, 1]),
        )
        rows, stars = [lone], [nearest[lone, 0]]
        for start, tree in zip(self.starts, self.trees, strict=True):
            distance, index = tree.query(xy[crowded], 2, distance_upper_bound=bound)
            is_near = distance < reach[crowded, None]
            rows.append(crowded[np.nonzero(is_near)[0]])
            stars.append(index[is_near] + start)
        all_rows, all_stars = np.concatenate(rows), np.concatenate(stars)
        order = np.lexsort([all_rows, self.classes[all_stars]])
        return all_rows[order], all_stars[order]
