"""The odds that an image is an object's, from the object's predicted position."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Floats, Ints, normalised
from astroplate.motions.linking.sightings import Sightings
from astroplate.plate.matching.neighbours import local_density
from astroplate.units import ARCSEC, MAS

# On one axis, field stars' yearly motions follow Student's t with two degrees of freedom and this
# scale.
_MOTION_SCALE = 20 * MAS
LARGE_PARALLAX_RAD = 0.2 * ARCSEC  # the floor of the errors, where parallaxes are expected
_CANDIDATES = 3
_MISTAKEN_KIND = 0.02  # the chance that an object is flagged as a non-star on only one plate
_PRIOR_ODDS = 0.7 / 0.3  # that an object has an image on the next plate
_NEGLIGIBLE_ODDS = 1e-5


class RunningTracks:
    """The straight line through each object's images so far, which grows a plate at a time.

    The sums are taken about the running means (Welford's method), so no precision is lost.
    """

    def __init__(self) -> None:
        self.weight = np.zeros(0)  # the sum of the images' weights w, in rad⁻²
        self.mean = np.zeros((0, 4))  # of the year t and the direction r
        self.moments = np.zeros((0, 4))  # Σ w Δt Δt and Σ w Δt Δr
        self.is_non_star = np.zeros(0, dtype=bool)  # on any plate

    def add(self, objects: Ints, plate: Sightings) -> None:
        """Add each row of a plate to its object."""
        make_room(int(objects.max()) + 1, self.weight, self.mean, self.moments, self.is_non_star)
        before, weight = self.weight[objects], 1 / np.maximum(plate.variance, MAS**2)
        share, mean = weight / (before + weight), self.mean.take(objects, axis=0)
        apart = np.column_stack([np.full(len(plate), plate.year), plate.direction]) - mean
        self.weight[objects] = before + weight
        self.mean[objects] = mean + share[:, None] * apart
        moments = self.moments.take(objects, axis=0)
        self.moments[objects] = moments + (before * share * apart[:, 0])[:, None] * apart
        self.is_non_star[objects[plate.is_non_star]] = True

    def predict(self, objects: Ints, year: float) -> tuple[Floats, Floats]:
        """Return each object's direction at `year`, and its variance on one axis in rad².

        The motion is Σ w Δt Δr / (Σ w Δt² + s⁻²), where s is the scale of the prior on motions.
        """
        mean, moments = self.mean.take(objects, axis=0), self.moments.take(objects, axis=0)
        interval, information = year - mean[:, 0], moments[:, 0] + _MOTION_SCALE**-2
        direction = mean[:, 1:] + moments[:, 1:] * (interval / information)[:, None]
        return normalised(direction), 1 / self.weight[objects] + interval**2 / information


def make_room(n_rows: int, *arrays: Floats | Bools | Ints) -> None:
    """Lengthen arrays in place with zeros, to `n_rows` at least. No view of them may exist."""
    for array in arrays:
        if len(array) < n_rows:
            array.resize((n_rows + n_rows // 8, *array.shape[1:]), refcheck=False)


@dataclass(frozen=True)
class CandidatePairs:
    """The possible pairs of an object and a row of one plate."""

    objects: Ints
    rows: Ints
    odds: Floats  # against no link, from the positions
    which: Ints  # a small number for each object, to sum over its pairs

    def probabilities(self, factor: Floats | float = 1.0) -> Floats:
        """Return each pair's probability, against no link and its rivals for the object or row.

        The odds are first multiplied by `factor`. Only one of two rivals can exceed one half.
        """
        odds = self.odds * factor
        rivals = np.bincount(self.which, odds)[self.which] + np.bincount(self.rows, odds)[self.rows]
        return np.asarray(odds / (1 + rivals - odds))


def candidate_pairs(
    tracks: RunningTracks, objects: Ints, plate: Sightings, rows: Ints, floor_rad: float
) -> CandidatePairs:
    """Pair each of the `objects` with the nearest few of a plate's `rows`.

    At a distance d, with a total variance v on one axis and ρ images to the steradian, the odds are
    (1 + d²/2v)⁻² / (2π v ρ) times the prior odds. This long tail allows both for large motions and
    for variances that are understated.
    """
    if not (len(objects) and len(rows)):
        return CandidatePairs(objects[:0], rows[:0], np.zeros(0), rows[:0])
    predicted, variance = tracks.predict(objects, plate.year)
    variance += floor_rad**2
    # In the plate's own axes the images are nearly flat, and the tree is as quick as in a plane.
    axes, area = plate.footprint.axes, plate.footprint.area_rad2
    tree = KDTree((plate.direction @ axes.T)[rows], balanced_tree=False, compact_nodes=False)
    largest = variance.max() + plate.variance.max()
    reach = (2 * _PRIOR_ODDS * largest * area / (np.pi * len(rows) * _NEGLIGIBLE_ODDS)) ** 0.25
    distance, near = tree.query(predicted @ axes.T, _CANDIDATES, distance_upper_bound=reach)
    is_found = np.isfinite(distance)
    which, distance, near = np.nonzero(is_found)[0], distance[is_found], near[is_found]

    density, is_wanted = np.zeros(len(rows)), np.bincount(near, minlength=len(rows)) > 0
    density[is_wanted] = local_density(tree, area, is_wanted)
    objects, rows = objects[which], rows[near]
    total = variance[which] + plate.variance[rows]
    odds = _PRIOR_ODDS / ((1 + distance**2 / (2 * total)) ** 2 * 2 * np.pi * total * density[near])
    odds[tracks.is_non_star[objects] != plate.is_non_star[rows]] *= _MISTAKEN_KIND
    return CandidatePairs(objects, rows, odds, which)
