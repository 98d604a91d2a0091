"""An image that is open for reading, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from astroplate.errors import InputError

Pixels = NDArray[np.float32]


class BlankImageError(InputError):
    """All the pixels of an image are blank or equal, as on a dead chip of a mosaic."""


@dataclass(frozen=True)
class Image:
    """A grey image whose rows are read in their stored order, so that it need not fit in memory."""

    source: str
    shape: tuple[int, int]  # rows and columns
    # Each call starts at the first row, and yields blocks of whole rows. A blank pixel is NaN.
    read_rows: Callable[[], Iterator[Pixels]]
    format: str = "array"
    keywords: dict[str, Any] = field(default_factory=dict)  # FITS cards
    keyword_comments: dict[str, str] = field(default_factory=dict)
    sha256: str = ""
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    frame: str = ""  # the name of the chip, if the image is one of several chips of a mosaic
    frame_number: int = 0  # the chip's place among the file's images, from 1

    @classmethod
    def of(cls, pixels: NDArray[Any], source: str = "the image") -> "Image":
        """Return the image of a two-dimensional array."""
        n_rows, n_columns = pixels.shape

        def read_rows() -> Iterator[Pixels]:
            return (pixels[at : at + 256].astype(np.float32) for at in range(0, n_rows, 256))

        return cls(source, (n_rows, n_columns), read_rows)
