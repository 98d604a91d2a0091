"""An image drawn small, as the background of a plot."""

import io
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from astroplate.images.binning import Binner
from astroplate.images.image import Image, Pixels

if TYPE_CHECKING:  # A batch keeps backdrops even when it draws nothing.
    from matplotlib.axes import Axes

_MOST_SIDE = 1400
_SOFTENING = 6.0  # The stretch is linear up to about this many times the scatter of the sky.


@dataclass(frozen=True)
class Backdrop:
    """A small picture of an image, with dark stars on a pale sky, whatever the image's sign."""

    greys: NDArray[np.uint8]  # from 0 for black to 255 for white; a blank pixel is white
    factor: int  # Each grey stands for a square of this many pixels on a side.
    shape: tuple[int, int]  # the rows and columns of the whole image
    is_seen_from_top: bool  # Viewers show the first row at the top in every format but FITS.

    @classmethod
    def of(cls, image: Image, most_side: int = _MOST_SIDE) -> "Backdrop":
        """Read an image once, and return a picture of at most `most_side` pixels on a side."""
        return cls.of_binned(Binner.to_fit(image, most_side))

    @classmethod
    def of_binned(cls, binner: Binner) -> "Backdrop":
        """Return the picture of a binner's image, which may have been read already."""
        darkness = np.nan_to_num(_stretched(binner.means())).clip(0, 1)
        greys, image = np.rint(255 * (1 - darkness)).astype(np.uint8), binner.image
        return cls(greys, binner.factor, image.shape, image.format not in ("FITS", "array"))

    def as_bytes(self) -> bytes:
        """Return the backdrop as a PNG file, from which `from_bytes` restores it exactly."""
        from PIL import Image as Picture
        from PIL.PngImagePlugin import PngInfo

        data, about = io.BytesIO(), PngInfo()
        geometry = [self.factor, *map(int, self.shape), self.is_seen_from_top]
        about.add_text("geometry", json.dumps(geometry, default=int))
        Picture.fromarray(self.greys).save(data, "png", pnginfo=about, compress_level=1)
        return data.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Backdrop":
        """Read the file that `as_bytes` gave."""
        from PIL import Image as Picture

        with Picture.open(io.BytesIO(data)) as picture:
            factor, n_rows, n_columns, is_seen_from_top = json.loads(picture.info["geometry"])
            return cls(np.asarray(picture), factor, (n_rows, n_columns), is_seen_from_top)

    def draw(self, axes: "Axes") -> None:
        """Draw the picture in the pixel coordinates of the whole image."""
        n_rows, n_columns = self.shape
        height, width = np.multiply(self.greys.shape, self.factor)
        extent = (0.5, width + 0.5, 0.5, height + 0.5)
        axes.imshow(
            self.greys, cmap="gray", vmin=0, vmax=255, origin="lower", extent=extent, zorder=0
        )
        rows = (n_rows + 0.5, 0.5) if self.is_seen_from_top else (0.5, n_rows + 0.5)
        axes.set(xlim=(0.5, n_columns + 0.5), ylim=rows, xlabel="x", ylabel="y")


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
