"""Tell which objects are disturbed by a neighbour that touches them."""

import numpy as np

from astroplate.arrays import Bools, Ints
from astroplate.images.detection.islands import Lit

_FOOT = 0.4  # of the peak. No isophote that gives a centre is lower.


def blended(lit: Lit, of: Ints, summit: Ints, labels: Ints) -> Bools:
    """Return which objects meet another above the foot of their own image.

    `summit` is the highest pixel of each object, and `labels` is the image of `of` + 1. A centre
    comes from the upper part of an image, with the neighbours masked, so a much fainter or a
    distant neighbour hardly moves it.
    """
    island = lit.island[summit]
    has_company = np.bincount(island)[island] > 1
    foot = np.where(has_company, _FOOT * lit.height[summit], np.inf).astype(np.float32)
    at = np.flatnonzero(lit.height > foot.take(of))
    own, steps = of[at] + 1, np.arange(-1, 2)[:, None]
    rows = np.clip(lit.row[at] + steps, 0, labels.shape[0] - 1)
    columns = np.clip(lit.column[at] + steps, 0, labels.shape[1] - 1)
    touches = np.zeros(len(at), dtype=bool)
    for row in rows:
        there = labels.take(row * labels.shape[1] + columns)
        touches |= np.any((there > 0) & (there != own), axis=0)
    return np.bincount(own[touches] - 1, minlength=len(summit)) > 0
