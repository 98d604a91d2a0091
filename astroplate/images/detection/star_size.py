"""Find whether stars are bright or dark, and how wide they are, from round spots at every scale.

Only isolated, round spots count. A wild pixel is too sharp to be one, and a stroke of ink, a line
or the edge of the plate is not surrounded by sky.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, RowWise
from astroplate.images import filters
from astroplate.images.detection import mesh
from astroplate.images.detection.preview import Preview
from astroplate.images.image import Pixels

FWHM_PER_SIGMA = 2.355
_USUAL_FWHM = 3.0  # for an image that shows no round spot
_CELL = 32
_LEAST_SIGMAS = 7.0
_NARROW, _WIDE = 1.0, 2.0  # the sigmas of the two filters whose ratio gives the width of a spot
_RING = np.array([(5, 0), (4, 4), (0, 5), (-4, 4), (-5, 0), (-4, -4), (0, -5), (4, -4)])
_NEIGHBOURS = np.sign(_RING)
_GREATEST_SIDE = 1600


@dataclass(frozen=True)
class Spots(RowWise):
    """Round spots, bright and dark."""

    sigmas: Floats  # the height over the noise, which is negative for a dark spot
    fwhm: Floats  # in pixels of the image
    weight: Floats  # the image's area over the area that was searched at the spot's scale

    @property
    def are_dark(self) -> bool:
        """Whether the dark spots outweigh the bright ones."""
        return bool(np.sum(self.weight * np.sign(self.sigmas) * np.log(np.abs(self.sigmas))) < 0)

    def faint_star_fwhm(self, is_negative: bool) -> float:
        """Return the width of the smaller stars, as saturation widens the brighter ones."""
        stars = self[(self.sigmas < 0) == is_negative]
        if not len(stars):
            return _USUAL_FWHM
        # The noisiest spots count for less, since some of them are clumps of grain.
        weights = stars.weight * np.minimum(np.abs(stars.sigmas) / (3 * _LEAST_SIGMAS), 1) ** 2
        return float(np.quantile(stars.fwhm, 0.3, weights=weights, method="inverted_cdf"))


def find_spots(preview: Preview) -> Spots:
    """Return the round spots of an image, each from the scale at which it is a few pixels wide."""
    area = preview.overview.size * preview.factor**2
    return Spots.joined(
        [
            _spots_at(pixels, factor, preview.step, area / (pixels.size * factor**2))
            for pixels, factor in _pyramid(preview)
        ]
    )


def _pyramid(preview: Preview) -> Iterator[tuple[Pixels, int]]:
    pixels, factor = preview.detail, 1
    while factor == 1 or min(pixels.shape) >= _CELL:
        top, left = (max(n - _GREATEST_SIDE, 0) // 2 for n in pixels.shape)
        yield pixels[top : top + _GREATEST_SIDE, left : left + _GREATEST_SIDE], factor
        factor *= 2
        pixels = preview.overview if factor == preview.factor else filters.binned(pixels, 2)


def _spots_at(pixels: Pixels, factor: int, step: float, weight: float) -> Spots:
    signal = np.nan_to_num(mesh.without_sky(pixels, _CELL))
    narrow, wide = filters.smoothed(signal, _NARROW), filters.smoothed(signal, _WIDE)
    noise = mesh.cleaned(mesh.cell_statistics(narrow, _CELL)[1])
    noise = np.maximum(
        noise, np.max([np.median(noise), step / 4, 1e-6 * np.abs(narrow).max(), 1e-30])
    )
    surface = mesh.Surface(noise, _CELL, range(len(pixels)), pixels.shape[1])
    sigmas = surface.apply(np.divide, narrow.copy())
    reach = _RING.max()
    is_high = np.abs(sigmas[reach:-reach, reach:-reach]) > _LEAST_SIGMAS
    at = np.flatnonzero(np.pad(is_high, reach))

    def around(image: Pixels, offsets: np.ndarray) -> Pixels:
        """Return the pixels around each candidate, as shares of the candidate's own pixel."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(image.take(at + offsets @ [[image.shape[1]], [1]]) / image.take(at))

    at = at[np.all(around(narrow, _NEIGHBOURS) <= 1, axis=0)]
    at = at[np.all(np.abs(around(narrow, _RING)) < 0.45, axis=0)]
    # A star spills into its neighbours along both axes. A wild pixel, or a pair of them, does not.
    spill = around(signal, _NEIGHBOURS[::2])
    at = at[np.minimum(spill[0] + spill[2], spill[1] + spill[3]) > 0.2]
    # For a Gaussian spot of variance v, wide / narrow = (v + narrow²) / (v + wide²).
    ratio = np.clip(wide.take(at) / narrow.take(at), 0.28, 0.9)
    sigma = np.sqrt((ratio * _WIDE**2 - _NARROW**2) / (1 - ratio))
    spots = Spots(
        sigmas.take(at).astype(float), FWHM_PER_SIGMA * sigma * factor, np.full(len(at), weight)
    )
    return spots[(sigma < 2.0) & ((sigma > 1.0) | (factor == 1))]
