"""Whether a match holds all over the plate, or only where it began."""

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints, as_xy
from astroplate.plate.hull import Hull
from astroplate.plate.matching.association import Paired, brightness_class

_PAIRS_A_CELL, _MOST_CELLS_A_SIDE = 10, 8
_LEAST_EXPECTED, _BARREN = 6, 0.15


def unmatched_share(images: Complexes, stars: Complexes, paired: Paired) -> float:
    """The share of expected pairs that fall in cells with almost none.

    Both lists are on the sky, brightest first, and turned to the plate's axes.
    A cell expects pairs only as far as it holds both
    images and stars of the brightness that pairs elsewhere.
    """
    side = int(np.clip(np.sqrt(len(paired.rows) / _PAIRS_A_CELL), 2, _MOST_CELLS_A_SIDE))
    xy = as_xy(images)
    low, high = np.percentile(xy, [0.5, 99.5], axis=0)
    edges = np.linspace(low, high, side + 1).T

    def counted(points: Complexes, weights: Floats | None = None) -> Floats:
        return np.histogram2d(points.real, points.imag, list(edges), weights=weights)[0]

    def expected(points: Complexes, eligible: Floats, matched: Ints) -> Floats:
        classes = brightness_class(np.arange(len(points)))
        found = np.bincount(classes[matched], minlength=classes[-1] + 1)
        return counted(
            points, eligible * (found / np.maximum(np.bincount(classes, eligible), 1))[classes]
        )

    on_plate = Hull.of(xy).contains(as_xy(stars)).astype(float)
    due = np.minimum(
        expected(images, np.ones(len(images)), paired.rows), expected(stars, on_plate, paired.stars)
    )
    barren = (due >= _LEAST_EXPECTED) & (counted(images[paired.rows]) < _BARREN * due)
    return float(due[barren].sum() / max(due.sum(), 1))
