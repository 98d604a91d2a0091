"""Estimate the background: a smooth trend, such as vignetting, plus what varies from cell to cell.

The median filter that removes bright stars from a mesh also flattens every curved background. So
the filter is applied to what the trend leaves, which is nearly flat.
"""

import numpy as np
from scipy import ndimage

from astroplate.images import filters
from astroplate.images.detection import mesh
from astroplate.images.image import Pixels

_FINE_CELLS = 256  # A mesh with fewer cells along a side is refined, to follow the curvature.
_ROUNDS = 4


def background_of(pixels: Pixels, cell: int) -> tuple[Pixels, float]:
    """Return the background of an image as a mesh, and the mesh's spacing in pixels."""
    level = mesh.cell_statistics(pixels, cell)[0]
    trend = np.zeros_like(level)
    for _ in range(_ROUNDS):
        continued = np.pad(mesh.cleaned(level - trend), 2, "reflect", reflect_type="odd")
        trend += filters.smoothed(continued, 0.8)[2:-2, 2:-2]

    fine = int(np.clip(_FINE_CELLS // max(level.shape), 1, 8))
    shape = [-(-n * fine // cell) for n in pixels.shape]
    at = (np.indices(shape) + 0.5) / fine - 0.5
    trend = ndimage.map_coordinates(_continued(trend, 3), at + 3, order=3, mode="nearest")
    flat = mesh.minus(pixels, trend, cell / fine)
    rest = mesh.cleaned(mesh.cell_statistics(flat, cell)[0])
    return trend + ndimage.map_coordinates(rest, at, order=1, mode="nearest"), cell / fine


def _continued(trend: Pixels, n_cells: int) -> Pixels:
    """Return a smooth mesh extended on all sides, with the curvature that it has near its edges."""
    for _ in range(4):
        bend = trend[0] - 2 * trend[1] + trend[2] if len(trend) > 3 else 0
        for _ in range(n_cells):
            trend = np.vstack([2 * trend[0] - trend[min(1, len(trend) - 1)] + bend, trend])
        trend = np.rot90(trend)
    return trend
