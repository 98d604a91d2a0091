"""A first pass over an image, which keeps a reduced copy and some patches at full resolution."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from astroplate.images.filters import binned
from astroplate.images.image import Image, Pixels

PATCH = 256
_PATCHES_ALONG_SIDE = 4
_OVERVIEW_PIXELS = 2_500_000
# The overview is binned no further, so that it still shows the sky between the stars.
_GREATEST_FACTOR = 8


@dataclass(frozen=True)
class Preview:
    """Enough of an image to estimate its background, its noise and the size of its stars."""

    overview: Pixels  # the means of square blocks
    factor: int  # the side of a block, which is a power of two
    # Patches at full resolution, side by side, or the whole of a small image.
    detail: Pixels
    step: float  # between neighbouring pixel values, or 0 if they are not quantised


class Rows:
    """Hands out an image's rows in order, in blocks of any height."""

    def __init__(self, image: Image) -> None:
        self._blocks: Iterator[Pixels] = image.read_rows()
        self._rest = np.empty((0, image.shape[1]), np.float32)

    def fill(self, block: Pixels) -> Pixels:
        """Copy the next rows into the block, and return it."""
        done = 0
        while done < len(block):
            if not len(self._rest):
                self._rest = next(self._blocks)
            n = min(len(self._rest), len(block) - done)
            block[done : done + n], self._rest = self._rest[:n], self._rest[n:]
            done += n
        if not np.isfinite(block.sum()):
            block[np.isinf(block)] = np.nan
        return block


def preview_of(image: Image) -> Preview:
    """Read an image once, and return its preview."""
    n_rows, n_columns = image.shape
    factor = 1
    while n_rows * n_columns > _OVERVIEW_PIXELS * factor**2 and factor < _GREATEST_FACTOR:
        factor *= 2
    if min(image.shape) < PATCH:
        factor = 1
    # The patches avoid the outer parts, where a scan shows the margin of the plate.
    shares = np.linspace(0.2, 0.8, _PATCHES_ALONG_SIDE)
    tops, lefts = ((shares * (n // PATCH)).astype(int) * PATCH for n in image.shape)
    rows, overview, patches = Rows(image), [], []
    for top in range(0, n_rows, PATCH):
        block = rows.fill(np.empty((min(PATCH, n_rows - top), n_columns), np.float32))
        overview.append(_binned_over_blanks(block, factor))
        if factor > 1 and top in tops:
            patches.append(np.hstack([block[:, at : at + PATCH] for at in np.unique(lefts)]))
    whole = np.vstack(overview)
    detail = np.vstack(patches) if patches else whole
    return Preview(whole, factor, detail, _step_between_values(detail))


def _binned_over_blanks(block: Pixels, factor: int) -> Pixels:
    means = binned(block, factor)
    if factor == 1 or not np.isnan(means).any():
        return means
    is_valid = ~np.isnan(block)
    with np.errstate(invalid="ignore"):
        return binned(np.nan_to_num(block), factor) / binned(is_valid.astype(np.float32), factor)


def _step_between_values(pixels: Pixels) -> float:
    values = np.unique(pixels[np.isfinite(pixels)])
    if len(values) < 2:
        return 0.0
    step = float(np.percentile(np.diff(values), 25))
    # The grey of a colour picture mixes three channels, and so hides their step of one.
    is_8_bit = values[0] >= 0 and 64 < values[-1] < 255.01 and np.mean(pixels == values[0]) > 1e-4
    return max(step, 1.0) if is_8_bit else step
