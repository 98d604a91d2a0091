"""Bin, enlarge, dilate and smooth arrays of pixels."""

from collections.abc import Iterator
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from astroplate.arrays import Bools
from astroplate.images.image import Pixels

T = TypeVar("T", bound=np.generic)

_BLOCK_PIXELS = 2**16


def binned(pixels: Pixels, factor: int) -> Pixels:
    """Return the means of square blocks. The last row and column fill an incomplete block."""
    if factor == 1:
        return pixels
    means = combined(np.add, pixels, factor)
    means /= factor**2
    return means


def combined(operation: np.ufunc, pixels: NDArray[T], factor: int) -> NDArray[T]:
    """Return the pixels of each block of `binned` reduced to one value, such as their sum."""
    if factor == 1:
        return pixels
    if any(short := [-n % factor for n in pixels.shape]):
        pixels = np.pad(pixels, [(0, n) for n in short], mode="edge")
    result = np.empty((len(pixels) // factor, pixels.shape[1] // factor), pixels.dtype)
    for part in row_blocks(len(result), factor * pixels.shape[1]):
        block = pixels[part.start * factor : part.stop * factor]
        rows = reduce(operation, (block[k::factor] for k in range(factor)))
        result[part] = reduce(operation, (rows[:, k::factor] for k in range(factor)))
    return result


def dilated(is_set: Bools) -> Bools:
    """Return a mask that is wider by one pixel on every side."""
    taller = is_set.copy()
    taller[1:] |= is_set[:-1]
    taller[:-1] |= is_set[1:]
    wider = taller.copy()
    wider[:, 1:] |= taller[:, :-1]
    wider[:, :-1] |= taller[:, 1:]
    return wider


def row_blocks(n_rows: int, row_pixels: int) -> Iterator[slice]:
    """Yield slices of rows that stay in the processor's cache."""
    step = max(_BLOCK_PIXELS // row_pixels, 1)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def enlarged(cells: NDArray[T], factor: int, shape: tuple[int, ...]) -> NDArray[T]:
    """Return an array of the given shape in which each cell fills a square block."""
    if factor == 1:
        return cells
    result = np.empty(shape, cells.dtype)
    for k in range(factor):
        result[::factor, k::factor] = cells[:, : len(range(k, shape[1], factor))]
    for k in range(1, factor):
        result[k::factor] = result[: shape[0] - k : factor]
    return result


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
    for part in row_blocks(n_rows, width):
        top, n = part.start - reach, part.stop - part.start
        block = np.zeros((n + 2 * reach) * width + 2 * reach, pixels.dtype)
        rows, inner = pixels[max(top, 0) : part.stop + reach], block[reach : len(block) - reach]
        inner.reshape(-1, width)[max(-top, 0) :][: len(rows), :n_columns] = rows
        result[part] = convolved(convolved(block, width), 1).reshape(n, width)[:, :n_columns]
    return result
