"""Each object's position, proper motion and parallax, fitted to its images on all the plates."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, RowWise, apply, chunks, diagonal, propagate
from astroplate.solver import Rejection, fit_batch
from astroplate.solver.statistics import outlier_threshold
from astroplate.units import ARCSEC

POSITION, MOTION, PARALLAX = slice(0, 2), slice(2, 4), 4

# A parallax is fitted only if `Images.parallax_factor_rms` exceeds this.
LEAST_FACTOR_RMS = 0.15
_POOR_FIT_PROBABILITY = 1e-4
_ONE_INSTANT_YEARS = 1e-9
_FREE, _FIXED = 1e5, 1e-9  # priors, in arcsec


@dataclass(frozen=True)
class Images(RowWise):
    """The images of n objects on m plates, in radians. NaN in `standard` marks a missing image."""

    year: Floats  # (n, m)
    standard: Floats  # (n, m, 2)
    measuring: Floats  # (n, m, 2, 2)
    reduction: Floats  # (n, m, 2, 2)
    parallax_factors: Floats  # (n, m, 2); zero if no parallax is fitted

    @property
    def present(self) -> Bools:
        """Whether each object has an image on each plate."""
        return np.asarray(~np.isnan(self.standard[..., 0]))

    def parallax_factor_rms(self) -> Floats:
        """Return the RMS of each object's parallax factors about a straight line in time.

        Only this part of the factors separates a parallax from a position and a proper motion.
        """
        weight = self.present / self.present.sum(axis=1, keepdims=True)
        t = self.year - np.sum(weight * self.year, axis=1, keepdims=True)
        f = self.parallax_factors - np.sum(
            weight[..., None] * self.parallax_factors, axis=1, keepdims=True
        )
        spread = np.maximum(np.sum(weight * t**2, axis=1), _ONE_INSTANT_YEARS**2)
        rate = np.sum((weight * t)[..., None] * f, axis=1) / spread[:, None]
        remaining = f - t[..., None] * rate[:, None]
        return np.asarray(np.sqrt(np.sum(weight[..., None] * remaining**2, axis=(1, 2))))


@dataclass(frozen=True)
class TrackPriors(RowWise):
    """What is known of each track beforehand, as a Gaussian centred on zero.

    Only the first q parameters are fitted: 2 for a position, 4 with a motion, 5 with a parallax.
    """

    year: Floats  # the date for which the position is fitted
    weight: Floats  # (n, q, q): the inverse covariance, in radians and years; zero if free


@dataclass(frozen=True)
class Tracks(RowWise):
    """The fitted tracks. The parameters are ξ and η at `year`, their rates, and the parallax.

    Angles are in radians, and rates in radians a year. With `TrackPriors`, there may be fewer than
    five parameters.
    """

    year: Floats  # the weighted mean date, at which position and motion are least correlated
    parameters: Floats  # (n, 5)
    random: Floats  # (n, 5, 5), from the object's own measurements and its prior
    transfer: Floats  # (n, 5, 5), from the plate constants, and shared with neighbours
    kept: Bools  # (n, m)
    residuals: Floats  # (n, m, 2)
    redundancy: Floats  # (n, m, 2): one minus the leverage
    is_poor: Bools  # The images do not lie on one track, so the errors are increased.
    has_parallax: Bools
    widening: Floats  # the factor on the covariance, which is 1 unless the fit is poor

    @property
    def covariance(self) -> Floats:
        """The total covariance of the parameters: random plus transfer."""
        return self.random + self.transfer


def track_design(years: Floats, parallax_factors: Floats, n_parameters: int = 5) -> Floats:
    """Return the derivatives of positions by the first parameters of a track, (…, 2, q).

    `years` is the time since the date of the track's position.
    """
    design = np.zeros((*years.shape, 2, n_parameters))
    design[..., POSITION] = np.eye(2)
    if n_parameters >= MOTION.stop:
        design[..., MOTION] = years[..., None, None] * np.eye(2)
    if n_parameters > PARALLAX:
        design[..., PARALLAX] = parallax_factors
    return design


def fit_tracks(
    images: Images, rejection: Rejection | None, priors: TrackPriors | None = None
) -> Tracks:
    """Fit position = position₀ + motion · (t − t₀) + parallax · factor to each object.

    These are 4.56 and 6.7 of Kiselev (1989). Without `priors`, each object needs two dates. Its
    parallax is held at zero if it has fewer than three images, or if its parallax factors vary too
    little.
    """
    return Tracks.joined(
        _fit(images[rows], rejection, None if priors is None else priors[rows])
        for rows in chunks(len(images), 20 * images.year.shape[1])
    )


def _fit(images: Images, rejection: Rejection | None, priors: TrackPriors | None) -> Tracks:
    present, n = images.present, len(images)
    measuring, reduction = (
        np.nan_to_num(c) / ARCSEC**2 for c in (images.measuring, images.reduction)
    )
    covariance = measuring + reduction + 1e-12 * np.eye(2)
    if priors is None:
        weight = present / diagonal(covariance).sum(axis=-1)
        year = np.sum(weight * images.year, axis=1) / weight.sum(axis=1)
        origin = np.nanmean(images.standard, axis=1)
        q, span = 5, np.abs(present * (images.year - year[:, None])).max(axis=1)
    else:
        year, origin, q, span = priors.year, np.zeros((n, 2)), priors.weight.shape[1], np.ones(n)
    unit = (ARCSEC / np.column_stack([np.ones((n, 2)), span, span, np.ones(n)]))[:, :q]
    squares = unit[:, :, None] * unit[:, None, :]
    known = None if priors is None else priors.weight * squares

    design = track_design((images.year - year[:, None]) / span[:, None], images.parallax_factors, q)
    has_parallax, prior = np.zeros(n, dtype=bool), np.full((n, q), _FREE)
    if q > PARALLAX:
        has_parallax = (images.parallax_factor_rms() > LEAST_FACTOR_RMS) & (present.sum(axis=1) > 2)
        prior[~has_parallax, PARALLAX] = _FIXED
    observed = (images.standard - origin[:, None]) / ARCSEC
    fit = fit_batch(design, observed, covariance, present, prior, rejection, known)

    chi2, dof = fit.chi2, fit.dof
    if known is None:
        random, transfer = (propagate(fit.gains, c).sum(axis=1) for c in (measuring, reduction))
    else:
        chi2 = chi2 + np.sum(fit.parameters * apply(known, fit.parameters), axis=1)
        transfer = propagate(fit.gains, reduction).sum(axis=1) if reduction.any() else 0 * known
        random = fit.covariance - transfer
    limit = 2 * dof + outlier_threshold(_POOR_FIT_PROBABILITY, 2, np.array(1e6))
    is_poor = (dof > 0.5) & (chi2 > limit - 4)
    widening = np.where(is_poor, chi2 / np.maximum(dof, 1), 1)[:, None, None]
    parameters = fit.parameters * unit
    parameters[:, POSITION] += origin
    return Tracks(
        year=year,
        parameters=parameters,
        random=(random * widening + transfer * (widening - 1)) * squares,
        transfer=transfer * squares,
        kept=fit.kept,
        residuals=fit.residuals * ARCSEC,
        redundancy=1 - diagonal(fit.fitted_covariance) / diagonal(covariance),
        is_poor=is_poor,
        has_parallax=has_parallax,
        widening=widening[:, 0, 0],
    )
