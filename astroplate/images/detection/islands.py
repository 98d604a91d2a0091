"""Find the connected groups of pixels above the sky, and the extent of any group of them.

The work is done on runs, which are unbroken pieces of a row, and are far fewer than the pixels.
This saves about 5% of `python -m benchmarks.scans` over `scipy.ndimage.label`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from astroplate.arrays import Bools, Ints, RowWise
from astroplate.images.detection.groups import greatest, renumbered
from astroplate.images.detection.mesh import Surface
from astroplate.images.image import Pixels


@dataclass(frozen=True)
class Lit(RowWise):
    """The pixels that belong to objects, in the order of the image."""

    row: Ints
    column: Ints
    height: Pixels  # of the filtered image
    noise: Pixels  # of the filtered image
    island: Ints  # the connected group of pixels, from 0
    is_seed: Bools  # The pixel is above the detection threshold, or on a faint line.

    def boxes(self, of: Ints) -> Ints:
        """Return the first and last column, and the first and last row, of each group, (n, 4)."""
        is_end = np.ones(len(self), dtype=bool)
        differs = (of[1:] != of[:-1]) | (self.row[1:] != self.row[:-1])
        is_end[1:-1] = differs[1:] | differs[:-1]
        at = np.flatnonzero(is_end)
        of, ends = of.take(at), (self.column.take(at), self.row.take(at))
        sides = [sign * greatest(of, sign * along) for along in ends for sign in (-1, 1)]
        return np.column_stack(sides).astype(int)


def lit_pixels(sigmas: Pixels, noise: Surface, is_lit: Bools, is_seed: Bools) -> Lit:
    """Return the pixels of each connected group that holds a seed. Every seed must be lit.

    `sigmas` is the filtered image over its `noise`.
    """
    n_columns = sigmas.shape[1]
    start, stop = _runs(is_lit)
    island = _islands(start, stop, n_columns + 1)
    has_seed = np.zeros(len(start), dtype=bool)
    has_seed[island[np.searchsorted(stop, _runs(is_seed)[0])]] = True
    kept = np.flatnonzero(has_seed[island])
    length, (row, column) = stop[kept] - start[kept], np.divmod(start[kept], n_columns + 1)
    row, column = row.repeat(length), _ranges(column, length)
    at = row * n_columns + column
    own_noise, island = noise.at(row, column), renumbered(island[kept]).repeat(length)
    return Lit(row, column, sigmas.take(at) * own_noise, own_noise, island, is_seed.take(at))


def islands_of(row: Ints, column: Ints) -> Ints:
    """Return the connected group of each of a few pixels, which are in the order of the image."""
    width = int(column.max(initial=0)) + 3
    at = row * width + column
    first = np.flatnonzero(np.diff(at, prepend=-2) > 1)
    length = np.diff(first, append=len(at))
    return _islands(at[first], at[first] + length, width).repeat(length)


def _runs(is_set: Bools) -> tuple[Ints, Ints]:
    """Return where each run starts and stops, in the flattened image with one column added."""
    changes = np.empty((len(is_set), is_set.shape[1] + 1), dtype=bool)
    changes[:, 0], changes[:, -1] = is_set[:, 0], is_set[:, -1]
    np.not_equal(is_set[:, 1:], is_set[:, :-1], out=changes[:, 1:-1])
    ends = np.flatnonzero(changes)
    return ends[::2].copy(), ends[1::2].copy()


def _islands(start: Ints, stop: Ints, width: int) -> Ints:
    """Return the connected group of each run. Runs that meet at a corner are connected."""
    first_below = np.searchsorted(stop, start + width)
    n_below = np.searchsorted(start, stop + width, side="right") - first_below
    below = _ranges(first_below, n_below)
    links = np.ones(len(below)), below, np.r_[0, np.cumsum(n_below)]
    graph = csr_array(links, shape=(len(start), len(start)))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def _ranges(first: Ints, length: Ints) -> Ints:
    """Return the ranges of whole numbers with these starts and lengths, one after another."""
    numbers = (first - np.cumsum(length) + length).repeat(length)
    numbers += np.arange(len(numbers))
    return np.asarray(numbers)
