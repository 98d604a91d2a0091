"""Bin an image, if possible while its rows are being read for another purpose."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from astroplate.images.image import Image, Pixels


class Binner:
    """Averages an image over squares of `factor` pixels on a side.

    If all the rows of `watched` have been read, the image is not decoded again.
    """

    def __init__(self, image: Image, factor: int) -> None:
        self.image, self.factor = image, factor
        self.watched = replace(image, read_rows=self._read_rows)
        self._means: Pixels | None = None

    @classmethod
    def to_fit(cls, image: Image, most_side: int) -> "Binner":
        """Return the finest binner whose result has at most `most_side` values on a side."""
        return cls(image, -(-max(image.shape) // most_side))

    def means(self) -> Pixels:
        """Return the mean of each square. A square with a blank pixel is NaN."""
        if self._means is None:
            for _ in self._read_rows():
                pass
        assert self._means is not None
        return self._means

    def _read_rows(self) -> Iterator[Pixels]:
        """Yield the image's rows, and bin them on the first complete pass."""
        if self._means is not None:
            yield from self.image.read_rows()
            return
        factor, (n_rows, n_columns) = self.factor, self.image.shape
        tops, lefts = np.arange(0, n_rows, factor), np.arange(0, n_columns, factor)
        sums, first = np.zeros((len(tops), len(lefts)), np.float32), 0
        for block in self.image.read_rows():
            for top in range(-(first % factor), len(block), factor):
                line = block[max(top, 0) : top + factor].sum(axis=0)
                sums[(first + top) // factor] += np.add.reduceat(line, lefts)
            # The reader may stop at the last block, without asking for another.
            if (first := first + len(block)) == n_rows:
                areas = np.outer(np.diff(tops, append=n_rows), np.diff(lefts, append=n_columns))
                self._means = (sums / areas).astype(np.float32)
            yield block
