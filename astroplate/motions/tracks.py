"""Each object's place, motion and parallax, from its images on all the plates."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, RowWise, chunks, diagonal, propagate
from astroplate.solver import Rejection, fit_batch
from astroplate.solver.statistics import outlier_threshold
from astroplate.units import ARCSEC

PLACE, MOTION, PARALLAX = slice(0, 2), slice(2, 4), 4

# What is left of the parallax factors, RMS, once a place and a motion have taken their share.
LEAST_FACTOR_SPREAD = 0.15
_POOR_FIT_CHANCE = 1e-4
_FREE, _FIXED = 1e5, 1e-9  # priors, in arcsec


@dataclass(frozen=True)
class Images(RowWise):
    """Objects by plates, in the common plane. NaN in `place` marks a missing image."""

    year: Floats  # (n, m)
    place: Floats  # (n, m, 2)
    measuring: Floats  # (n, m, 2, 2)
    reduction: Floats  # (n, m, 2, 2)
    factors: Floats  # (n, m, 2), of parallax; zero if none is sought

    @property
    def present(self) -> Bools:
        return np.asarray(~np.isnan(self.place[..., 0]))

    def factor_spread(self) -> Floats:
        weight = self.present / self.present.sum(axis=1, keepdims=True)
        t = self.year - np.sum(weight * self.year, axis=1, keepdims=True)
        f = self.factors - np.sum(weight[..., None] * self.factors, axis=1, keepdims=True)
        slope = np.sum((weight * t)[..., None] * f, axis=1) / np.sum(weight * t**2, axis=1)[:, None]
        left = f - t[..., None] * slope[:, None]
        return np.asarray(np.sqrt(np.sum(weight[..., None] * left**2, axis=(1, 2))))


@dataclass(frozen=True)
class Tracks(RowWise):
    """Parameters are ξ, η at `year`, their yearly change, and the parallax, all in radians."""

    year: Floats  # the weighted mean, where place and motion are least correlated
    parameters: Floats  # (n, 5)
    random: Floats  # (n, 5, 5), from the object's own measures
    transfer: Floats  # (n, 5, 5), which it shares with its neighbours
    kept: Bools  # (n, m)
    residuals: Floats  # (n, m, 2)
    redundancy: Floats  # (n, m, 2): one less the leverage
    is_poor: Bools  # Its images do not lie on one track, and its errors are widened.
    has_parallax: Bools

    @property
    def covariance(self) -> Floats:
        return self.random + self.transfer


def fit_tracks(images: Images, rejection: Rejection | None) -> Tracks:
    """place = place₀ + motion · (t − t₀) + parallax · factor (Kiselev 1989, 4.56 and 6.7)."""
    parts = [
        _fit(images[rows], rejection) for rows in chunks(len(images), 20 * images.year.shape[1])
    ]
    return replace(
        parts[0], **{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])}
    )


def _fit(images: Images, rejection: Rejection | None) -> Tracks:
    present, (n, m) = images.present, images.year.shape
    measuring, reduction = (
        np.nan_to_num(c) / ARCSEC**2 for c in (images.measuring, images.reduction)
    )
    covariance = measuring + reduction + 1e-12 * np.eye(2)
    weight = present / diagonal(covariance).sum(axis=-1)
    year = np.sum(weight * images.year, axis=1) / weight.sum(axis=1)
    origin = np.nanmean(images.place, axis=1)
    span = np.abs(present * (images.year - year[:, None])).max(axis=1)

    design = np.zeros((n, m, 2, 5))
    design[..., PLACE] = np.eye(2)
    design[..., MOTION] = ((images.year - year[:, None]) / span[:, None])[..., None, None] * np.eye(
        2
    )
    design[..., PARALLAX] = images.factors
    has_parallax = (images.factor_spread() > LEAST_FACTOR_SPREAD) & (present.sum(axis=1) > 2)
    prior = np.full((n, 5), _FREE)
    prior[~has_parallax, PARALLAX] = _FIXED
    fit = fit_batch(
        design, (images.place - origin[:, None]) / ARCSEC, covariance, present, prior, rejection
    )

    limit = 2 * fit.dof + outlier_threshold(_POOR_FIT_CHANCE, 2, np.array(1e6))
    is_poor = (fit.dof > 0.5) & (fit.chi2 > limit - 4)
    widening = np.where(is_poor, fit.chi2 / np.maximum(fit.dof, 1), 1)[:, None, None]
    unit = ARCSEC / np.column_stack([np.ones((n, 2)), span, span, np.ones(n)])
    squares = unit[:, :, None] * unit[:, None, :]
    random, transfer = (
        propagate(fit.gains, c).sum(axis=1) * squares for c in (measuring, reduction)
    )
    parameters = fit.parameters * unit
    parameters[:, PLACE] += origin
    redundancy = 1 - diagonal(fit.fitted_covariance) / diagonal(covariance)
    return Tracks(
        *(year, parameters, random * widening + transfer * (widening - 1), transfer, fit.kept),
        *(fit.residuals * ARCSEC, redundancy, is_poor, has_parallax),
    )
