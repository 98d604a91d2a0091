"""A small grey copy of an image, which is the background of a plot."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from astroplate.images.image import Image, Pixels

MOST_SIDE = 800
_SOFTENING = 6.0  # The stretch is linear up to about this many times the scatter of the sky.


@dataclass(frozen=True)
class Thumbnail:
    """An image drawn small, with dark stars on a pale sky whatever its sign."""

    shape: tuple[int, int]  # the rows and columns of the full image
    format: str  # as in `Image`
    factor: int  # Each value stands for a square with this number of pixels on a side.
    darkness: NDArray[np.uint8]  # from 0 for white or blank to 255 for black


class ThumbnailMaker:
    """Makes an image's thumbnail. If the rows of `watched` are read, it reads none itself."""

    def __init__(self, image: Image, most_side: int = MOST_SIDE) -> None:
        self._image, self._factor = image, -(-max(image.shape) // most_side)
        self._means: Pixels | None = None
        self.watched = replace(image, read_rows=self._read_rows)

    def means(self) -> Pixels:
        """Return the mean of each square of pixels."""
        if self._means is None:
            for _ in self._read_rows():
                pass
        assert self._means is not None
        return self._means

    def thumbnail(self) -> Thumbnail:
        """Return the thumbnail."""
        darkness = np.nan_to_num(_stretched(self.means())).clip(0, 1)
        levels = np.rint(255 * darkness).astype(np.uint8)
        return Thumbnail(self._image.shape, self._image.format, self._factor, levels)

    def _read_rows(self) -> Iterator[Pixels]:
        """Yield the image's rows, and bin them on the first pass."""
        if self._means is not None:
            yield from self._image.read_rows()
            return
        factor, (n_rows, n_columns) = self._factor, self._image.shape
        tops, lefts = np.arange(0, n_rows, factor), np.arange(0, n_columns, factor)
        sums, first = np.zeros((len(tops), len(lefts)), np.float32), 0
        for block in self._image.read_rows():
            for top in range(-(first % factor), len(block), factor):
                line = block[max(top, 0) : top + factor].sum(axis=0)
                sums[(first + top) // factor] += np.add.reduceat(line, lefts)
            if (first := first + len(block)) == n_rows:
                areas = np.outer(np.diff(tops, append=n_rows), np.diff(lefts, append=n_columns))
                self._means = (sums / areas).astype(np.float32)
            yield block


def _stretched(pixels: Pixels) -> Pixels:
    """Return darknesses from 0 to 1, by an arcsinh stretch about the level of the sky."""
    if not np.isfinite(pixels).any():
        return pixels
    signal = pixels - np.nanmedian(pixels)
    # Stars are small, so they give the curvature of the image a long tail on their own side.
    bumps = 2 * pixels[:, 2:-2] - pixels[:, :-4] - pixels[:, 4:]
    if np.isfinite(bumps).any() and np.nanpercentile(bumps, [0.2, 99.8]).sum() < 0:
        signal = -signal
    scatter = np.nanmedian(np.abs(signal)) or np.nanstd(signal) or 1.0
    shade = np.arcsinh(signal / (_SOFTENING * scatter))
    low, high = -0.4, max(float(np.nanpercentile(shade, 99.95)), 2.0)
    darkness: Pixels = ((shade - low) / (high - low)).astype(np.float32)
    return darkness
