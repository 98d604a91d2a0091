"""Cut a square of pixels around each object, in groups of one size that are measured together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.images.strip import Objects, Strip

# The half-widths of stamps, in bins. A larger object is binned, which bounds the cost of its fits.
_HALF_WIDTHS = np.array([3, 4, 5, 6, 8])
_BINNINGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48])
_REACH = 1.6  # in RMS sizes of the object, beyond which its light says little of its centre
_LEAST_REACH = 1.0  # in FWHM of a faint star, of which only the top is detected
_WINDOW = 0.95  # of the half-width
_PIXELS_AT_ONCE = 2**16  # The arrays of a fit then stay in the processor's cache.


@dataclass(frozen=True)
class Stamps:
    """Squares of m bins around n objects. Lengths are in bins, from the middle of the square."""

    rows: Ints  # of the objects
    middle: Floats  # (n, 2), in the strip's pixels
    binning: int  # the pixels along the side of a bin
    axis: Floats  # the coordinate of each column of bins, and of each row
    values: Floats  # (n, m), the mean signal of each bin, in units of `unit`
    unit: Floats  # about the object's peak signal
    share: Floats  # (n, m), the part of each bin that is neither blank nor another object's
    weight: Floats  # (n, m), for a fit
    start: Floats  # (n, 2), the centre of light

    @cached_property
    def grid(self) -> Floats:
        """The x and y of each bin, (2, m)."""
        return np.array(np.meshgrid(self.axis, self.axis)).reshape(2, -1)


def cut_stamps(strip: Strip) -> Iterator[Stamps]:
    """Yield stamps for all the objects of a strip, with their neighbours masked."""
    objects = strip.objects
    radius = np.maximum(_radii(objects), _LEAST_REACH * strip.appearance.fwhm)
    needed = np.searchsorted(_BINNINGS * _HALF_WIDTHS[-1], radius)
    binnings = _BINNINGS[np.minimum(needed, len(_BINNINGS) - 1)]
    needed = np.searchsorted(_HALF_WIDTHS, radius / binnings)
    halves = _HALF_WIDTHS[np.minimum(needed, len(_HALF_WIDTHS) - 1)]
    for binning, half in sorted(set(zip(binnings.tolist(), halves.tolist(), strict=True))):
        alike = np.flatnonzero((binnings == binning) & (halves == half))
        step = max(_PIXELS_AT_ONCE // ((2 * half + 1) ** 2 * binning), 1)
        for first in range(0, len(alike), step):
            yield _cut(strip, alike[first : first + step], binning, half)


def _radii(objects: Objects) -> Floats:
    """Return the radius in pixels that holds each object's image and a little sky."""
    extent = (objects.box[:, 1::2] - objects.box[:, ::2]).max(axis=1) / 2
    return np.asarray(np.minimum(extent + 1, _REACH * objects.a + 0.5))


def _cut(strip: Strip, rows: Ints, binning: int, half: int) -> Stamps:
    """Return the stamps of the objects in `rows`, each 2 `half` + 1 bins wide."""
    objects, side = strip.objects[rows], (2 * half + 1) * binning
    corner = np.rint(objects.xy - (side - 1) / 2).astype(int)
    middle = corner + (side - 1) / 2
    values, share = binned_squares(strip, corner, 2 * half + 1, binning, objects.label)
    values /= np.maximum(share, 1e-6)
    unit = np.maximum(objects.peak, objects.noise)
    unit = np.where(unit > 0, unit, 1).astype(np.float32)
    # The weight only balances the pixels against the priors; it does not give the errors.
    noise = objects.noise * np.sqrt(strip.appearance.grain_area) / binning
    weight = share / np.maximum(noise / unit, 0.003).astype(np.float32)[:, None] ** 2
    axis, start = np.arange(-half, half + 1, dtype=np.float32), (objects.xy - middle) / binning
    # The fit fades out towards the edge, where a halo or a neighbour's wings would mislead it.
    x, y = axis - start.T[..., None].astype(np.float32)
    squared = (x[:, None] ** 2 + y[..., None] ** 2).reshape(len(rows), -1) / (_WINDOW * half) ** 2
    weight *= np.exp(-np.minimum(squared**2, 20))
    return Stamps(rows, middle, binning, axis, values / unit[:, None], unit, share, weight, start)


def binned_squares(
    strip: Strip, corner: Ints, n_bins: int, binning: int, label: Ints
) -> tuple[Floats, Floats]:
    """Return the mean signal in each bin of some squares, and the usable share of each bin.

    Both are (n, n_bins²). Only the sky and each square's own `label` are usable, and the other
    pixels count as zero.
    """
    along = np.arange(n_bins * binning)
    x, y = corner[:, 0, None, None] + along, corner[:, 1, None, None] + along[:, None]
    signal, is_usable = pixels_at(strip, x, y, label[:, None, None])
    both: Floats = np.array([signal, is_usable], dtype=np.float32)
    if binning > 1:
        mean = np.repeat(np.eye(n_bins, dtype=np.float32), binning, axis=0) / binning
        both = mean.T @ (both @ mean)
    values, share = both.reshape(2, len(corner), -1)
    return values, share


def pixels_at(strip: Strip, x: Ints, y: Ints, label: Ints) -> tuple[Floats, Bools]:
    """Return the signal at some pixels, or 0, and whether each is sky or has the given label."""
    n_rows, n_columns = strip.signal.shape
    column, row = np.clip(x, 0, n_columns - 1), np.clip(y, 0, n_rows - 1)
    index = row * n_columns + column
    labels = strip.labels.take(index)
    is_usable = ((labels == 0) | (labels == label)) & (column == x) & (row == y)
    return strip.signal.take(index) * is_usable, is_usable
