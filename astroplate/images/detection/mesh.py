"""Robust statistics on a mesh of square cells, and the way back from the mesh to pixels."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from astroplate.arrays import Bools, Ints
from astroplate.images.filters import row_blocks
from astroplate.images.image import Pixels

_CLIP_SIGMAS = 2.5
_SAMPLES_ALONG_CELL = 24


def cell_statistics(
    pixels: Pixels, cell: int, is_blank: Bools | None = None
) -> tuple[Pixels, Pixels]:
    """Return the level and the RMS of the sky in each cell, or NaN where a cell is mostly blank.

    Both are computed after outliers, such as stars, are clipped. The last cell of a row or column
    is moved inwards if it would be incomplete. A pixel is blank if it is NaN or `is_blank`.
    """
    step = max(cell // _SAMPLES_ALONG_CELL, 1)
    rows, columns = (_sampled(n, cell, step) for n in pixels.shape)
    samples = np.empty((len(rows), len(columns), rows.shape[1], columns.shape[1]), pixels.dtype)
    for cells, own in zip(samples, rows, strict=True):
        band = slice(own[0], own[-1] + 1, step)
        values = pixels[band].take(columns, axis=1)
        if is_blank is not None:
            values[is_blank[band].take(columns, axis=1)] = np.nan
        cells[:] = values.swapaxes(0, 1)
    by_cell = samples.reshape(len(rows) * len(columns), -1)
    by_cell.sort()
    level, rms = _clipped_statistics(by_cell)
    return level.reshape(len(rows), -1), rms.reshape(len(rows), -1)


def _clipped_statistics(samples: Pixels) -> tuple[Pixels, Pixels]:
    """Return the clipped mean and RMS of each row of sorted samples, which are overwritten."""
    n_samples = samples.shape[1]
    origin = np.arange(len(samples)) * n_samples

    def n_leading(passes: Callable[[Pixels], Bools]) -> Ints:
        """Count by bisection the samples of each row that pass a test, which the lowest do."""
        count = np.zeros(len(samples), int)
        for power in reversed(range(n_samples.bit_length())):
            more = np.minimum(count + 2**power, n_samples)
            count += (more - count) * passes(samples.take(origin + more - 1))
        return count

    n_valid = n_leading(lambda values: ~np.isnan(values))
    first, n_kept = np.zeros_like(n_valid), n_valid
    for _ in range(4):
        low, middle, high = (
            samples.take(origin + first + (share * n_kept).astype(int), mode="clip")
            for share in (0.16, 0.5, 0.84)
        )
        # Stars widen one side only. A side with no width is clipped or quantised, and is ignored.
        narrow, wide = (
            np.minimum(middle - low, high - middle),
            np.maximum(middle - low, high - middle),
        )
        reach = _CLIP_SIGMAS * np.where(narrow > 0.1 * wide, np.minimum(1.2 * narrow, wide), wide)
        first = n_leading(partial(np.greater, middle - reach))
        n_kept = n_leading(partial(np.greater_equal, middle + reach)) - first
    is_kept = (samples >= (middle - reach)[:, None]) & (samples <= (middle + reach)[:, None])
    samples -= middle[:, None]
    samples[~is_kept] = 0
    count = np.where(n_valid > n_samples / 4, n_kept, np.nan)
    mean = samples.sum(axis=1) / count
    variance = np.maximum(np.vecdot(samples, samples) / count - mean**2, 0)
    rms = np.sqrt(variance) / 0.955  # Clipping leaves this share of a normal distribution's RMS.
    return (middle + mean).astype(np.float32), rms.astype(np.float32)


def _sampled(n_pixels: int, cell: int, step: int) -> Ints:
    size = min(cell, n_pixels)
    starts = np.minimum(np.arange(max(round(n_pixels / cell), 1)) * cell, n_pixels - size)
    return np.add.outer(starts, np.arange(min(step // 2, size - 1), size, step))


def cleaned(mesh: Pixels) -> Pixels:
    """Return a mesh with its blank cells filled, and the cells that bright stars spoil replaced."""
    is_blank = np.isnan(mesh)
    if is_blank.all():
        return np.zeros_like(mesh)
    if is_blank.any():
        nearest = ndimage.distance_transform_edt(is_blank, None, False, True)
        mesh = mesh[tuple(nearest)]
    # An odd reflection continues a gradient, which the median would otherwise flatten at the edge.
    # It also keeps a spoilt cell there, which the repeated edge removes.
    repeated = ndimage.median_filter(mesh, 3, mode="nearest")
    continued = ndimage.median_filter(np.pad(mesh, 1, "reflect", reflect_type="odd"), 3)
    return np.asarray(np.minimum(repeated, continued[1:-1, 1:-1]))


class Surface:
    """A mesh's bilinear interpolation at the pixels of some rows, which are counted from the first.

    It is extrapolated for `beyond` cells outside the mesh. It is never held whole.
    """

    def __init__(
        self, mesh: Pixels, cell: float, rows: range, n_columns: int, beyond: float = 0
    ) -> None:
        def between(pixels: Ints, n_cells: int) -> tuple[Ints, Ints, Pixels]:
            at = np.clip((pixels + 0.5) / cell - 0.5, -beyond, n_cells - 1 + beyond)
            before = np.clip(at.astype(int), 0, max(n_cells - 2, 0))
            return before, np.minimum(before + 1, n_cells - 1), (at - before).astype(np.float32)

        above, below, self._down = between(np.arange(rows.start, rows.stop), mesh.shape[0])
        left, right, across = between(np.arange(n_columns), mesh.shape[1])
        mesh = mesh[above[0] : below[-1] + 1]
        self._above = above - above[0]
        self._upper = mesh.take(left, axis=1)
        self._upper += (mesh.take(right, axis=1) - self._upper) * across
        self._slope = np.diff(self._upper, axis=0, append=self._upper[-1:])

    def at(self, row: Ints, column: Ints) -> Pixels:
        """Return the values at some pixels."""
        at = (self._above * self._upper.shape[1]).take(row) + column
        return np.asarray(self._down.take(row) * self._slope.take(at) + self._upper.take(at))

    def apply(self, operation: np.ufunc, pixels: Pixels) -> Pixels:
        """Replace the pixels with `operation(pixels, surface)`, and return them."""
        for part in row_blocks(*pixels.shape):
            above = self._above[part]
            values = self._slope[above]
            values *= self._down[part, None]
            values += self._upper[above]
            operation(pixels[part], values, out=pixels[part])
        return pixels


def minus(pixels: Pixels, mesh: Pixels, cell: float) -> Pixels:
    """Return a small image minus the background that a mesh describes."""
    surface = Surface(mesh, cell, range(len(pixels)), pixels.shape[1], beyond=1)
    return surface.apply(np.subtract, pixels.copy())


def without_sky(pixels: Pixels, cell: int) -> Pixels:
    """Return a small image minus its background."""
    return minus(pixels, cleaned(cell_statistics(pixels, cell)[0]), cell)
