"""Measure each object of a strip by every method."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, RowWise, diagonal
from astroplate.images.centroids.isophotes import isophote_centre
from astroplate.images.centroids.noise import SkyNoise, errors_of, pixel_noise
from astroplate.images.centroids.profiles import Estimate, fit_gaussian, fit_saturating, stretch_of
from astroplate.images.centroids.stamps import Stamps, cut_stamps
from astroplate.images.centroids.trails import measure_trails
from astroplate.images.strip import Strip
from astroplate.settings.measuring import CENTROIDS

METHODS = CENTROIDS
_ISOPHOTE_LEVELS = (0.4, 0.9), (0.7, 1.0)  # of the methods isophote and core


@dataclass(frozen=True)
class Centres(RowWise):
    """The measurements of objects. Positions count columns and rows of the strip, from 0."""

    xy: Floats  # (n, methods, 2), in the order of `METHODS`
    covariance: Floats  # (n, methods, 2, 2), in pixels squared
    asymmetry: Floats  # (n, methods), as `errors_of` gives it; NaN for a trail or a failed fit
    flux: Floats  # It keeps growing for saturated stars.
    sigma: Floats  # the width of the fitted Gaussian, in pixels
    stretch: Complexes  # as `stretch_of` gives it, in pixels squared
    height: Floats  # of the saturating profile
    is_flat: Bools  # The saturating profile fits better than the Gaussian, which overshoots.
    is_saturated: Bools  # Only `population` can tell.
    length: Floats  # of a trail, in pixels; NaN for any other object
    angle_rad: Floats  # of a trail, or else of the major axis, from +x towards +y

    @property
    def is_trail(self) -> Bools:
        """A mask of the objects that were measured as trails."""
        return ~np.isnan(self.length)


def measure_centres(strip: Strip) -> Centres:
    """Return the centres of a strip's objects by each method, with the errors of the sky's noise.

    A trail has the same centre under every method.
    """
    n, k, sky = len(strip.objects), len(METHODS), SkyNoise(strip)
    centres = Centres(
        xy=np.empty((n, k, 2)),
        covariance=np.empty((n, k, 2, 2)),
        asymmetry=np.empty((n, k), np.float32),
        flux=np.empty(n),
        sigma=np.empty(n),
        stretch=np.empty(n, complex),
        height=np.empty(n),
        is_flat=np.zeros(n, bool),
        is_saturated=np.zeros(n, bool),
        length=np.full(n, np.nan),
        angle_rad=strip.objects.angle_rad.copy(),
    )
    noise = pixel_noise(strip)
    for stamps in cut_stamps(strip):
        _measure_stamps(strip, stamps, sky, noise[stamps.rows], centres)
    for trails in measure_trails(strip, noise):
        rows = trails.rows
        centres.xy[rows], centres.covariance[rows] = trails.xy[:, None], trails.covariance[:, None]
        centres.length[rows], centres.angle_rad[rows] = trails.length, trails.angle_rad
        centres.flux[rows], centres.asymmetry[rows] = strip.objects.flux[rows], np.nan
    return centres


def _measure_stamps(
    strip: Strip, stamps: Stamps, sky: SkyNoise, noise: Floats, centres: Centres
) -> None:
    """Measure one group of stamps, and fill in their rows of `centres`."""
    rows, binning, objects = stamps.rows, stamps.binning, strip.objects[stamps.rows]
    gaussian = fit_gaussian(stamps, objects, strip.appearance.fwhm)
    saturating = fit_saturating(stamps, objects, gaussian)
    estimates: list[Estimate] = [gaussian, saturating]
    estimates += [isophote_centre(stamps, saturating, *levels) for levels in _ISOPHOTE_LEVELS]
    covariance, asymmetry = errors_of(
        estimates, stamps, sky.factor(len(stamps.axis), binning), noise / stamps.unit
    )
    # An object with no centre that a fit can find is known only to within its own size.
    is_found = np.column_stack([estimate.is_found for estimate in estimates])
    is_found &= diagonal(covariance).min(axis=-1) > 0
    size = np.maximum(objects.a, 0.5)[:, None, None, None] ** 2 * np.eye(2)
    centres.covariance[rows] = np.where(is_found[..., None, None], covariance * binning**2, size)
    centres.asymmetry[rows] = np.where(is_found, asymmetry, np.nan)
    centres.xy[rows] = stamps.middle[:, None] + binning * np.stack([e.xy for e in estimates], 1)

    # The detected pixels miss the wings of a faint star, and the Gaussian a bright star's halo.
    sigma = gaussian.sigma * binning
    volume = 2 * np.pi * sigma**2 * gaussian.height * stamps.unit * gaussian.is_found
    centres.flux[rows] = np.clip(volume, objects.flux, 2 * np.abs(objects.flux))
    centres.sigma[rows], centres.height[rows] = sigma, saturating.height * stamps.unit
    centres.stretch[rows] = stretch_of(saturating) * binning**2
    is_closer = np.sum(saturating.residuals**2 - gaussian.residuals**2, axis=1) < 0
    centres.is_flat[rows] = is_closer & (gaussian.height + gaussian.sky > stamps.values.max(axis=1))
