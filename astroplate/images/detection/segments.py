"""Divide the pixels above the sky among objects, with a watershed that ignores shallow dips.

Each pixel climbs to a peak. A peak is an object of its own only if it rises well above the saddle
that joins it to a higher peak. So noise does not shred a flat top, a halo or a spike.
"""

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.images.detection.groups import greatest, renumbered
from astroplate.images.detection.islands import Lit
from astroplate.images.image import Pixels

_DIP_SHARE = 0.3  # of the detection threshold
_MAP_PIXELS = 2**17


def separate(
    lit: Lit, shape: tuple[int, ...], threshold: float, contrast: float
) -> tuple[Ints, Floats]:
    """Return the object of each pixel, from 0, and the highest saddle on each object's border."""
    uphill, later = _neighbours(lit, shape)
    summits = np.flatnonzero(uphill == np.arange(len(lit)))
    basin = np.full(len(lit) + 1, -1, np.int32)
    basin[summits] = np.arange(len(summits))
    basin[:-1] = basin.take(_roots(uphill))

    borders = []
    for neighbour in later:
        here = np.flatnonzero((neighbour < len(lit)) & (basin.take(neighbour) != basin[:-1]))
        there = neighbour[here]
        borders.append((basin[here], basin[there], np.minimum(lit.height[here], lit.height[there])))
    one, other, saddle = (np.concatenate(parts) for parts in zip(*borders, strict=True))
    peak = lit.height[summits]
    # A star on the slope of another rises less above the saddle than above the sky.
    noise = lit.noise[summits]
    least_dip = np.maximum(_DIP_SHARE * threshold * noise, contrast * peak)
    least_dip[peak < threshold * noise] = np.inf
    owner, highest = _merge_basins(
        peak, least_dip, np.r_[one, other], np.r_[other, one], np.r_[saddle, saddle]
    )
    return renumbered(owner).take(basin[:-1]), highest[np.unique(owner)]


def _neighbours(lit: Lit, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Return the highest of the nine pixels around each, and the four that follow it, (4, n).

    Both are indices among the n lit pixels, and n stands for a pixel that is not lit.
    """
    width, n = shape[1] + 2, len(lit)
    forward = np.array([1, width - 1, width, width + 1])
    height = np.append(lit.height, np.float32(-np.inf))
    uphill, later = np.arange(n), np.empty((4, n), np.int32)
    # A few rows are mapped at a time, so that the map stays in the processor's cache.
    n_rows = max(_MAP_PIXELS // width, 8)
    for top in range(0, shape[0], n_rows):
        before, start, stop, after = np.searchsorted(
            lit.row, (top - 1, top, top + n_rows, top + n_rows + 1)
        )
        at = (lit.row[before:after] - (top - 1)) * width + lit.column[before:after] + 1
        index = np.full((n_rows + 2) * width, n, np.int32)
        index[at] = np.arange(before, after)
        around = index.take(at[start - before : stop - before] + np.r_[forward, -forward][:, None])
        later[:, start:stop] = around[:4]
        highest, best = np.arange(start, stop, dtype=np.int32), height[start:stop]
        for neighbour, there in zip(around, height.take(around), strict=True):
            highest += (neighbour - highest) * (there > best)
            best = np.maximum(there, best)
        uphill[start:stop] = highest
    return uphill, later


def _merge_basins(
    peak: Pixels, least_dip: Pixels, one: Ints, other: Ints, saddle: Pixels
) -> tuple[Ints, Floats]:
    """Join each basin with too shallow a dip to the higher basin across its highest saddle."""
    n = len(peak)
    rank = np.argsort(np.argsort(peak, kind="stable"))
    owner: Ints = np.arange(n)
    while True:
        highest = greatest(one, saddle, n)
        joins = (saddle == highest[one]) & (rank[other] > rank[one])
        joins &= peak[one] - saddle < least_dip[one]
        if not joins.any():
            return owner, highest
        owner[one[joins]] = other[joins]
        owner = _roots(owner)
        one, other = owner[one], owner[other]
        differ = one != other
        one, other, saddle = one[differ], other[differ], saddle[differ]


def _roots(parent: Ints) -> Ints:
    while not np.array_equal(above := parent.take(parent), parent):
        parent = above
    return parent
