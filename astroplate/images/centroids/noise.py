"""Propagate the noise of the pixels into the errors of the centres.

The sky shows how the noise of neighbouring pixels is correlated, but not how it grows on a star.
For that, each centre's weights are turned into a three-lobed pattern. Any symmetric profile gives
zero in that pattern, whereas noise, grain and hidden neighbours act on it as on the centre.
"""

import numpy as np

from astroplate.arrays import Floats
from astroplate.images.centroids.profiles import Estimate
from astroplate.images.centroids.stamps import Stamps, binned_squares
from astroplate.images.strip import Strip

_PATCH = 32  # bins along the side of a patch of sky
_SKY_PIXELS = 2**17
_LEAST_PATCHES = 2
_LEAST_SKY = 0.05  # of the patches' pixels
_WHITE_SHARE = 1e-6  # of the variance; it keeps the covariance of a smooth sky positive definite


class SkyNoise:
    """The covariance of the bins of a stamp, measured on a strip's empty sky."""

    def __init__(self, strip: Strip) -> None:
        self._strip = strip
        self._by_lag: dict[int, Floats] = {}
        self._factors: dict[tuple[int, int], Floats] = {}

    def factor(self, n_bins: int, binning: int) -> Floats:
        """Return the lower triangular L for which L Lᵀ is the covariance of a square's bins.

        It is (n_bins², n_bins²), in units of a pixel's RMS.
        """
        if binning not in self._by_lag:
            self._by_lag[binning] = self._autocovariance(binning)
            self._by_lag[binning][0, 0] *= 1 + _WHITE_SHARE
        if (n_bins, binning) not in self._factors:
            lag = np.subtract.outer(np.arange(n_bins), np.arange(n_bins))
            matrix = self._by_lag[binning][lag[:, None, :, None], lag[None, :, None, :]]
            factor = np.linalg.cholesky(matrix.reshape(n_bins**2, -1))
            self._factors[n_bins, binning] = factor.astype(np.float32)
        return self._factors[n_bins, binning]

    def _autocovariance(self, binning: int) -> Floats:
        """Return the sky's covariance at each lag in bins, from the power spectrum of patches.

        Where there is no sky, or it has no noise, the bins are taken as independent.
        """
        from scipy import fft

        strip, side = self._strip, _PATCH * binning
        n_patches = max(_SKY_PIXELS // side**2, _LEAST_PATCHES)
        # The patches lie around objects, so that they avoid an empty margin.
        chosen = np.linspace(0, len(strip.objects) - 1, n_patches).astype(int)
        scatter = (np.arange(n_patches)[:, None] * [0.7549, 0.5698] % 1 - 0.5) * 4 * _PATCH
        last = np.maximum(np.array(strip.signal.shape[::-1]) - side, 0)
        corner = np.clip(strip.objects.xy[chosen] + scatter - side / 2, 0, last).astype(int)
        values, share = binned_squares(strip, corner, _PATCH, binning, np.zeros(n_patches, int))
        mean = values.sum(axis=1) / np.maximum(share.sum(axis=1), 1)
        values = (values - mean[:, None] * share) / pixel_noise(strip)[chosen, None]
        if share.mean() < _LEAST_SKY or not values.any():
            independent = np.zeros((_PATCH, _PATCH))
            independent[0, 0] = strip.appearance.grain_area / binning**2
            return independent
        power = np.abs(fft.rfft2(values.reshape(-1, _PATCH, _PATCH))) ** 2
        return np.asarray(fft.irfft2(power.sum(axis=0)) / share.sum())


def pixel_noise(strip: Strip) -> Floats:
    """Return the sky's RMS at each object. It is above zero even in an image with no noise."""
    return np.asarray(np.maximum(strip.objects.noise, 1e-6 * np.abs(strip.objects.peak) + 1e-30))


def errors_of(
    estimates: list[Estimate], stamps: Stamps, sky_factor: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return the covariance that the sky's noise gives each centre, and each image's asymmetry.

    The covariance, (n, methods, 2, 2), is G C Gᵀ in bins squared, for the gains G and the bins'
    covariance C = L Lᵀ, where L is `sky_factor`. The asymmetry, (n, methods), is the square of the
    three-lobed pattern over what the sky's noise would give. `noise` is a pixel's RMS, in the unit
    of each stamp.
    """
    from scipy.linalg.blas import strmm

    n, m = stamps.values.shape
    offsets = stamps.grid - estimates[0].xy[..., None].astype(np.float32)
    dx, dy = offsets[:, 0], offsets[:, 1]
    squared = dx * dx + dy * dy + 1e-6
    cos, sin = (dx * dx - dy * dy) / squared, 2 * dx * dy / squared
    covariances, asymmetries = [], []
    for estimate in estimates:
        gx, gy = estimate.gains[:, 0], estimate.gains[:, 1]
        kernels = np.array([gx, gy, gx * cos - gy * sin, gx * sin + gy * cos], np.float32)
        seen = np.sum(np.vecdot(kernels[2:], estimate.residuals) ** 2, axis=0)
        # G L, in place. A product with a triangular matrix takes half the work.
        kernels = strmm(1, sky_factor.T, kernels.reshape(-1, m).T, overwrite_b=True)
        kernels = kernels.T.reshape(4, n, m)
        xx, yy, *of_lobes = np.vecdot(kernels, kernels) * noise**2
        xy = np.vecdot(kernels[0], kernels[1]) * noise**2
        covariances.append(np.column_stack([xx, xy, xy, yy]).reshape(n, 2, 2))
        asymmetries.append(seen / np.maximum(sum(of_lobes), 1e-30))
    return np.stack(covariances, axis=1), np.stack(asymmetries, axis=1)
