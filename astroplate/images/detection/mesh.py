"""Robust statistics on a mesh of square cells, and the way back from the mesh to pixels."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from astroplate.arrays import Bools, Ints
from astroplate.images.image import Pixels

T = TypeVar("T", bound=np.generic)

_CLIP_SIGMAS = 2.5
_SAMPLES_ALONG_CELL = 24
_BLOCK_PIXELS = 2**16


def binned(pixels: Pixels, factor: int) -> Pixels:
    """Return the means of square blocks. The last row and column fill an incomplete block."""
    if factor == 1:
        return pixels
    if any(short := [-n % factor for n in pixels.shape]):
        pixels = np.pad(pixels, [(0, n) for n in short], mode="edge")
    means = np.empty((len(pixels) // factor, pixels.shape[1] // factor), pixels.dtype)
    for part in _blocks(len(means), factor * pixels.shape[1]):
        block = pixels[part.start * factor : part.stop * factor]
        rows = block[::factor] + block[1::factor]
        for offset in range(2, factor):
            rows += block[offset::factor]
        total = np.add(rows[:, ::factor], rows[:, 1::factor], out=means[part])
        for offset in range(2, factor):
            total += rows[:, offset::factor]
        total /= factor**2
    return means


def _blocks(n_rows: int, row_pixels: int) -> Iterator[slice]:
    """Yield slices of rows that stay in the processor's cache."""
    step = max(_BLOCK_PIXELS // row_pixels, 1)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def enlarged(cells: NDArray[T], factor: int, shape: tuple[int, ...]) -> NDArray[T]:
    """Return an array of the given shape in which each cell fills a square block."""
    if factor == 1:
        return cells
    return cells.repeat(factor, axis=1)[:, : shape[1]].repeat(factor, axis=0)[: shape[0]]


def cell_statistics(pixels: Pixels, cell: int) -> tuple[Pixels, Pixels]:
    """Return the level and the RMS of the sky in each cell, or NaN where a cell is mostly blank.

    Both are computed after outliers, such as stars, are clipped. The last cell of a row or column
    is moved inwards if it would be incomplete.
    """
    step = max(cell // _SAMPLES_ALONG_CELL, 1)
    rows, columns = (_sampled(n, cell, step) for n in pixels.shape)
    samples = np.empty((len(rows), len(columns), rows.shape[1], columns.shape[1]), pixels.dtype)
    for cells, own in zip(samples, rows, strict=True):
        cells[:] = pixels[own[0] : own[-1] + 1 : step].take(columns, axis=1).swapaxes(0, 1)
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
        for part in _blocks(*pixels.shape):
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


def smoothed(pixels: Pixels, sigma: float) -> Pixels:
    """Return an image convolved with a Gaussian, with zeros beyond the edges.

    Sums of shifted slices are several times faster than `scipy.ndimage` for so short a kernel.
    """
    weights = np.exp(-0.5 * (np.arange(int(2.5 * sigma + 0.5) + 1) / sigma) ** 2)
    weights = (weights / (2 * weights.sum() - 1)).astype(np.float32)
    reach, result = len(weights) - 1, np.empty(pixels.shape, pixels.dtype)
    (n_rows, n_columns), width = pixels.shape, pixels.shape[1] + reach

    def convolved(values: Pixels, stride: int) -> Pixels:
        n = len(values) - 2 * reach * stride
        total: Pixels = values[reach * stride :][:n] * weights[0]
        for shift in range(1, reach + 1):
            pair = values[(reach - shift) * stride :][:n] + values[(reach + shift) * stride :][:n]
            pair *= weights[shift]
            total += pair
        return total

    # Each block is flattened, with zeros between its rows, so that every slice is unbroken.
    for part in _blocks(n_rows, width):
        top, n = part.start - reach, part.stop - part.start
        block = np.zeros((n + 2 * reach) * width + 2 * reach, pixels.dtype)
        rows, inner = pixels[max(top, 0) : part.stop + reach], block[reach : len(block) - reach]
        inner.reshape(-1, width)[max(-top, 0) :][: len(rows), :n_columns] = rows
        result[part] = convolved(convolved(block, width), 1).reshape(n, width)[:, :n_columns]
    return result
