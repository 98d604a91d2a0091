"""The detection of regions of a plate in which a match does not hold."""

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints, as_xy
from astroplate.plate.matching.association import Paired, brightness_class
from astroplate.plate.matching.neighbours import tree_of
from astroplate.plate.models.convex_hull import Hull

_LEAST_IMAGES, _MOST_IMAGES = 10, 20_000
_LEAST_RATE, _MOST_RATE = 0.25, 0.85
_FALSE_ALARM = 0.002  # for a whole plate
_LEAST_EQUAL_SHIFTS, _TOLERANCE_RESIDUALS = 7, 4
_UNKNOWN_MISS_TOLERANCES = 10
_STRAY_PAIRS = 1  # Even an unmatched region sometimes has a pair by accident.


def unmatched_region(images: Complexes, stars: Complexes, paired: Paired) -> Floats:
    """Return how far off each image may be where pairs are expected but not found, and else zero.

    Pairs are expected where both lists have objects of a brightness that is usually paired. Both
    lists hold positions on the sky, brightest first. The result is in their unit: the median
    distance from the stars in those regions to the nearest unpaired image.
    """
    rate = _pairing_rate(np.ones(len(images), dtype=bool), paired.rows)
    likely = np.flatnonzero(rate > _LEAST_RATE)[:_MOST_IMAGES]
    if len(likely) < _LEAST_IMAGES:
        return np.zeros(len(images))
    is_usual = _is_usual(images, stars, paired)
    usual, unpaired_stars = (
        stars[is_usual],
        np.delete(stars, paired.stars)[np.delete(is_usual, paired.stars)],
    )
    is_paired, tree = np.isin(likely, paired.rows), tree_of(images[likely])
    tolerance = _TOLERANCE_RESIDUALS * np.median(np.abs(images[paired.rows] - stars[paired.stars]))
    if len(unpaired_stars):
        # A star that the catalogue lists twice is left unpaired, but its image is not displaced.
        distance, nearest = tree.query(as_xy(unpaired_stars))
        is_paired[nearest[distance < tolerance]] = True
        unpaired_stars = unpaired_stars[distance >= tolerance]
    unmatched = _holes(images[likely], is_paired, usual)
    unmatched |= _outside_hull(
        images[likely], is_paired, usual, Hull.of(as_xy(images[paired.rows]))
    )
    unmatched[~is_paired] |= _displaced(images[likely][~is_paired], unpaired_stars, tolerance)
    unmatched &= ~is_paired
    if not unmatched.any():
        return np.zeros(len(images))
    distance, nearest = tree.query(as_xy(unpaired_stars))
    misses = distance[unmatched[nearest] & Hull.of(as_xy(images)).contains(as_xy(unpaired_stars))]
    # With no star to measure from, all that is known is that the match failed.
    miss = np.median(misses) if len(misses) else _UNKNOWN_MISS_TOLERANCES * tolerance
    return np.asarray(miss * unmatched[tree.query(as_xy(images))[1]])


def left_over_stars(images: Complexes, stars: Complexes, paired: Paired) -> Ints:
    """Return the unpaired stars of a brightness that is usually paired, on or off the plate."""
    if not len(paired.stars):
        return paired.stars
    is_left_over = _is_usual(images, stars, paired, is_anywhere=True)
    is_left_over[paired.stars] = False
    return np.flatnonzero(is_left_over)


def _is_usual(
    images: Complexes, stars: Complexes, paired: Paired, is_anywhere: bool = False
) -> Bools:
    """Mark the stars of a brightness that is usually paired: among the images, or anywhere."""
    is_among = Hull.of(as_xy(images)).contains(as_xy(stars))
    rate = _pairing_rate(is_among, paired.stars)
    return np.asarray((rate > min(_LEAST_RATE, rate.max() / 2)) & (is_among | is_anywhere))


def _holes(images: Complexes, is_paired: Bools, stars: Complexes) -> Bools:
    """Return which images lie in groups of unpaired neighbours too large to be an accident.

    One accidental pair is allowed in a group.
    """
    rate = float(np.clip(is_paired.mean(), _LEAST_RATE, _MOST_RATE))
    k = int(np.log(_FALSE_ALARM / len(images)) / np.log(1 - rate) * 1.25) + 1
    unmatched = np.zeros(len(images), dtype=bool)
    if len(images) >= 2 * k:
        tree, xy = tree_of(images), as_xy(images)
        # Most images have too many pairs among their first few neighbours to need the full search.
        first_few = tree.query(xy, min(k, _STRAY_PAIRS + 2))[1]
        xy = xy[is_paired[first_few].sum(axis=1) <= _STRAY_PAIRS]
        distance, near = tree.query(xy, k)
        seeds = np.flatnonzero(is_paired[near].sum(axis=1) <= _STRAY_PAIRS)
        # Where the catalogue ends, there is nothing to pair with.
        n_stars = tree_of(stars).query_ball_point(
            xy[seeds], distance[seeds, -1], return_length=True
        )
        unmatched[near[seeds[n_stars >= rate * k / 2]]] = True
    return unmatched


def _outside_hull(images: Complexes, is_paired: Bools, stars: Complexes, hull: Hull) -> Bools:
    """Return which images lie outside the convex hull of the pairs, if these are too many.

    Both lists must have far more objects outside the hull than chance would leave there.
    """
    outside = ~hull.contains(as_xy(images))
    rate = max(float(is_paired[~outside].mean()), _LEAST_RATE) if not outside.all() else 1.0
    by_chance = len(hull.corners) * (1 - rate) / rate
    n_stars = np.sum(~hull.contains(as_xy(stars)))
    return outside & bool(min(outside.sum(), n_stars / rate) > 3 * by_chance + _LEAST_IMAGES)


def _displaced(images: Complexes, stars: Complexes, tolerance: float) -> Bools:
    """Return which unpaired images one common shift would move onto unpaired stars."""
    displaced = np.zeros(len(images), dtype=bool)
    if min(len(images), len(stars)) < _LEAST_EQUAL_SHIFTS:
        return displaced
    nearest = tree_of(images).query(as_xy(stars))[1]
    shifts = tree_of(images[nearest] - stars)
    n_equal, n_nearby = (
        shifts.query_ball_point(shifts.data, reach, return_length=True)
        for reach in (tolerance, 5 * tolerance)
    )
    # Random shifts spread evenly, so only 1 in 25 of those within 5 tolerances would be within 1.
    displaced[nearest[(n_equal >= _LEAST_EQUAL_SHIFTS) & (n_equal > n_nearby / 2)]] = True
    return displaced


def _pairing_rate(eligible: Bools, matched: Ints) -> Floats:
    """Return, for each object, the paired fraction of the eligible in its brightness class."""
    classes = brightness_class(np.arange(len(eligible)))
    found = np.bincount(classes[matched], minlength=classes[-1] + 1)
    return np.asarray((found / np.maximum(np.bincount(classes, eligible), 1))[classes])
