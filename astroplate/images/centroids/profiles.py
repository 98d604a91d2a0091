"""Fit the two profiles of a star: a Gaussian for linear detectors, and one with a flat top."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints
from astroplate.images.centroids.stamps import Stamps
from astroplate.images.strip import Objects
from astroplate.solver import CurveFits, fit_curves

FWHM_PER_SIGMA = 2.355
_LEAST_SIGMA = 0.3  # bins; a narrower image lies in one pixel, and shows no width
# The parameters of both profiles begin with x, y, the height and the sky. The priors on the shape
# keep the fits of faint stars steady, and are too wide to matter for bright stars.
_GAUSSIAN_PRIOR = np.array([3, 3, 10, 0.1, 0.25, 0.25])
_GAUSSIAN_STEP = np.array([1, 1, 1, 0.3, 0.4, 0.4])
_SATURATING_PRIOR = np.array([3, 3, 10, 0.05, 0.2, 0.2, 0.2, 0.15, 0.02, 0.02])
_SATURATING_STEP = np.array([1, 1, 0.5, 0.3, 0.4, 0.4, 0.5, 0.5, 0.1, 0.1])
_GAUSSIAN_STEEPNESS = 2.0  # The saturating profile is then closest to a Gaussian.


@dataclass(frozen=True)
class Estimate:
    """The centres of some stamps by one method, in bins from the middle of each stamp."""

    xy: Floats  # (n, 2)
    gains: Floats  # (n, 2, m): the derivatives of x and y by the value of each bin
    residuals: Floats  # (n, m): the values minus a symmetric profile
    is_found: Bools


@dataclass(frozen=True)
class Profile(Estimate):
    """A fitted profile. Heights are in the stamp's unit, and widths in bins."""

    height: Floats
    sky: Floats
    sigma: Floats  # of the Gaussian that has the same area at half of the height
    fitted: Floats  # (n, m)
    slopes: Floats  # (n, 2, m): the derivatives of the profile by its x and y
    shape: Floats  # (n, k): the parameters after x, y, the height and the sky


def fit_gaussian(stamps: Stamps, objects: Objects, fwhm: float) -> Profile:
    """Fit sky + h g(x) g(y), where g is a Gaussian of unit height integrated over each bin.

    The integration keeps the centre of an undersampled star from being drawn to the middle of its
    pixel. Each axis has its own width. `fwhm` is that of a faint star, in pixels.
    """
    from scipy.special import erf

    edges = np.append(stamps.axis, stamps.axis[-1] + 1).astype(np.float32) - 0.5
    side, root_half_pi = len(stamps.axis), float(np.sqrt(np.pi / 2))

    def curve(parameters: Floats, _: Ints) -> tuple[Floats, Floats]:
        height, sky = parameters[:, 2, None], parameters[:, 3, None]
        sigma = np.exp(parameters[:, 4:, None])
        t = (edges - parameters[:, :2, None]) / sigma
        bell = np.exp(-0.5 * np.minimum(t * t, 50))
        g = np.diff(erf(t * 0.5**0.5)) * (sigma * root_half_pi)
        by_centre, by_width = -np.diff(bell), g - sigma * np.diff(t * bell)
        gx, gy, one = g[:, 0], g[:, 1], np.ones_like(g[:, 0])
        high = gy * height
        of_x = np.stack([by_centre[:, 0], gx, gx, one, by_width[:, 0], gx], axis=1)
        of_y = np.stack([high, by_centre[:, 1] * height, gy, one, high, by_width[:, 1] * height], 1)
        jacobian = np.einsum("kpi,kpj->kpij", of_y, of_x).reshape(len(t), 6, side * side)
        return sky + height * jacobian[:, 2], jacobian

    width = np.log(_first_sigma(stamps, objects, fwhm))
    ones = np.ones(len(width))
    start = np.column_stack([stamps.start, ones, 0 * ones, width, width])
    fit = fit_curves(curve, stamps.values, stamps.weight, start, _GAUSSIAN_PRIOR, _GAUSSIAN_STEP, 2)
    sigma = np.exp(fit.parameters[:, 4:].mean(axis=1))
    return _profile(stamps, fit, sigma)


def fit_saturating(stamps: Stamps, objects: Objects, gaussian: Profile) -> Profile:
    """Fit sky + h / (1 + qⁿ), where q is the square of an elliptical radius.

    The top is flat, as that of an overexposed image is, and n sets how steep the edge is. With
    q = u² + v², u = A (dx + s dy) and v = B dy, any parameters give an ellipse. Outside the star
    the sky may slope, as it does in the halo of a neighbour.
    """
    x, y = stamps.grid

    def curve(parameters: Floats, _: Ints) -> tuple[Floats, Floats]:
        x0, y0, height, sky, log_a, log_b, shear, log_n = parameters.T[:8, :, None]
        a, b, n = np.exp(log_a), np.exp(log_b), np.exp(log_n)
        dy = y - y0
        u, v = a * (x - x0 + shear * dy), b * dy
        uu, vv = u * u, v * v
        q = uu + vv + 1e-6
        power = np.clip(n * np.log(q), -20, 20)
        jacobian = np.empty((10, *q.shape), q.dtype)
        shape = np.divide(1, 1 + np.exp(power), out=jacobian[2])
        outside, plane = 1 - shape, parameters[:, 8:] @ stamps.grid
        by_power = outside * shape * (plane - height)
        by_q = by_power / q * (2 * n)
        by_dx = by_q * u * a
        jacobian[0], jacobian[3] = -by_dx, 1
        np.subtract(jacobian[0] * shear, by_q * v * b, out=jacobian[1])
        of_shape = (by_q, uu), (by_q, vv), (by_dx, dy), (by_power, power)
        factors = *of_shape, (outside, x), (outside, y)
        for derivative, pair in zip(jacobian[4:], factors, strict=True):
            np.multiply(*pair, out=derivative)
        return sky + height * shape + outside * plane, jacobian.swapaxes(0, 1)

    # The moments of a faint image are mostly noise, so its ellipse starts nearer to a circle.
    snr = objects.flux / np.maximum(objects.noise * np.sqrt(objects.area), 1e-30)
    trust = 1 - 1 / (1 + (snr / 30) ** 2)
    ratio = np.clip(objects.a / np.maximum(objects.b, 0.3), 1, 10) ** trust
    cos, sin = np.cos(objects.angle_rad), np.sin(objects.angle_rad)
    xx, xy = cos**2 / ratio + sin**2 * ratio, cos * sin * (1 / ratio - ratio)
    radius = np.clip(gaussian.sigma, 2 * _LEAST_SIGMA, stamps.axis[-1]) * FWHM_PER_SIGMA / 2
    ones = np.ones(len(xx))
    shape = np.log([np.sqrt(xx) / radius, 1 / np.sqrt(xx) / radius]).T
    start = np.column_stack(
        [gaussian.xy, 0.9 * ones, 0 * ones, shape, xy / xx, np.log(_GAUSSIAN_STEEPNESS) * ones]
    )
    start = np.pad(start, ((0, 0), (0, 2)))
    fit = fit_curves(
        curve, stamps.values, stamps.weight, start, _SATURATING_PRIOR, _SATURATING_STEP, 2
    )
    sigma = np.exp(-fit.parameters[:, 4:6].mean(axis=1)) * 2 / FWHM_PER_SIGMA
    return _profile(stamps, fit, sigma)


def stretch_of(saturating: Profile) -> Complexes:
    """Return (a² − b²) exp(2iθ) in bins², for a saturating profile's RMS sizes and angle θ."""
    log_a, log_b, shear = saturating.shape[:, :3].T
    xx, yy = np.exp(-2 * log_a), np.exp(-2 * log_b)
    return np.asarray((xx + (shear**2 - 1) * yy - 2j * shear * yy) * (2 / FWHM_PER_SIGMA) ** 2)


def _first_sigma(stamps: Stamps, objects: Objects, fwhm: float) -> Floats:
    """Return a first guess of each Gaussian's sigma in bins, from its flux and its peak."""
    own = np.sqrt(np.maximum(objects.flux, 0) / (2 * np.pi * stamps.unit))
    sigma = np.maximum(own, np.minimum(fwhm / FWHM_PER_SIGMA, 1.5 * own)) / stamps.binning
    return np.asarray(np.clip(sigma, _LEAST_SIGMA, stamps.axis[-1]))


def _profile(stamps: Stamps, fit: CurveFits, sigma: Floats) -> Profile:
    """Return a fit as a profile. One that has left its object falls back on the centre of light."""
    xy, height, sky = fit.parameters[:, :2], fit.parameters[:, 2], fit.parameters[:, 3]
    shape = fit.parameters[:, 4:]
    is_near = np.abs(xy - stamps.start).max(axis=1) < 0.6 * stamps.axis[-1]
    is_found = is_near & (height > 0) & (sigma < 2 * stamps.axis[-1])
    xy = np.where(is_found[:, None], xy, stamps.start)
    residuals = (stamps.values - fit.fitted) * stamps.share
    return Profile(
        xy, fit.gains, residuals, is_found, height, sky, sigma, fit.fitted, fit.slopes, shape
    )
