"""Work on values that are divided into groups, where `of` gives the group of each value."""

import numpy as np

from astroplate.arrays import Floats, Ints


def renumbered(numbers: Ints) -> Ints:
    """Return the numbers with the gaps between them closed, so that they count from 0."""
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1).take(numbers))


def greatest(of: Ints, values: np.ndarray, n_groups: int = 0, least: float = -np.inf) -> Floats:
    """Return the greatest value in each group."""
    result = np.full(n_groups or of.max(initial=-1) + 1, least)
    np.maximum.at(result, of, values.astype(float))
    return result


def where_greatest(of: Ints, values: np.ndarray) -> Ints:
    """Return the index of the greatest value in each group."""
    best = greatest(of, values)
    index = np.zeros(len(best), dtype=int)
    at = np.flatnonzero(values == best.astype(values.dtype).take(of))
    index[of[at]] = at
    return index
