"""Points in a plane, held as complex numbers, and their neighbours."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Complexes, Floats, as_xy

_DENSITY_NEIGHBOURS = 5


def tree_of(z: Complexes) -> Any:
    return KDTree(as_xy(z), balanced_tree=False, compact_nodes=False)


def local_density(tree: Any, area: float) -> Floats:
    """Points per unit area about each point, so that a cluster does not pass for a coincidence.

    It is never below the mean over `area`.
    """
    mean = tree.n / area
    if tree.n <= _DENSITY_NEIGHBOURS:
        return np.full(tree.n, mean)
    reach = tree.query(tree.data, [_DENSITY_NEIGHBOURS + 1])[0][:, 0]
    local = (_DENSITY_NEIGHBOURS - 1) / np.maximum(np.pi * reach**2, 1e-12 * area)
    return np.asarray(np.maximum(local, mean))
