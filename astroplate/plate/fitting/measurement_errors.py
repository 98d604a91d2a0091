"""Estimate the measuring error of every image, from the stated errors and from the residuals.

The residuals also contain the catalogue's errors (Kiselev 1989, 4.20), which are subtracted.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from astroplate.arrays import (
    Floats,
    apply,
    diagonal,
    diagonal_matrices,
    inverse,
    propagate,
    quantiles,
    side_by_side,
)
from astroplate.plate.input.measurements import Points
from astroplate.solver import Fit, fit_variance
from astroplate.solver.long_tails import ErrorDistribution
from astroplate.solver.variance import variance_deviance

_MAX_STARS = 10_000  # This sample determines the error to half a per cent.
_STARS_PER_KNOT = 12
_KNOT_COUNTS = (2, 3, 4, 6, 9)
# The fall in deviance that justifies one more constant (a significance level of 1%), and the fall
# that justifies raising the stated errors (5%, one-sided).
_PENALTY_PER_CONSTANT, _PENALTY_FOR_EXCESS = 6.6, 2.7
_MAX_EXTRAPOLATION_MAG = 1.5  # A rising curve is extrapolated this far.
_MIN_SIGMA_RAD = 1e-11
# Residuals beyond this limit are outliers and not part of a tail, whatever the core is like.
_TAIL_SIGMAS = 12
_NEAR_TAIL_SIGMAS = 6  # Residuals within this limit are part of a tail, even among many blunders.
# If a larger fraction is rejected, the kept stars do not represent the errors of all images.
_MAX_OUTLIER_FRACTION = 0.25
_TAIL_MIN_DOF, _TAIL_SIGNIFICANCE = 40, 2.5
_CLIPPED_KURTOSIS = 1.96  # mean(χ⁴)/mean(χ²)² of a Gaussian in a plane, clipped as by default
# A poor catalogue makes the measuring error uncertain, but `_with_variance_floor` already allows
# for most of that. So the catalogue does not reduce the degrees of freedom below this number.
_LEAST_DOF_LEFT = 10


@dataclass(frozen=True)
class MeasurementErrors:
    """A model of a plate's measuring errors.

    The covariance is `stated_factor` times the stated covariance, plus a variance of exp(curve +
    contrast) in x and exp(curve − contrast) in y. The curve is piecewise linear in magnitude.
    Variances are in the measuring unit squared.
    """

    stated_factor: float = 1.0
    log_variance: Floats = field(default_factory=lambda: np.empty(0))  # the curve at the knots
    knots_mag: Floats = field(default_factory=lambda: np.empty(0))  # empty for a constant curve
    contrast: float = 0.0
    is_hidden: bool = False  # True if the catalogue's errors allow only a rough upper limit
    is_known: bool = True  # False if no errors are stated and the fit has no degrees of freedom

    @classmethod
    def uniform(cls, sigma: float, *, is_known: bool = True) -> "MeasurementErrors":
        """Return a model that adds the error `sigma`, in the measuring unit, to every x and y."""
        return cls(log_variance=np.array([2 * np.log(sigma)]), is_known=is_known)

    @property
    def is_as_stated(self) -> bool:
        """Whether the stated errors are used without change."""
        return self.stated_factor == 1 and not len(self.log_variance)

    def covariance(self, points: Points) -> Floats:
        """Return the covariance of each point's x and y, (n, 2, 2), in measuring units squared."""
        stated = self.stated_factor * points.stated_covariance
        if not len(self.log_variance):
            return stated
        curve = self._curve(points.magnitude)
        log_variance = side_by_side(curve + self.contrast, curve - self.contrast)
        return stated + diagonal_matrices(np.exp(log_variance))

    def _curve(self, magnitude: Floats) -> Floats:
        """Return the logarithm of the added variance at each magnitude.

        Beyond the end knots, a rising curve continues for a short way and a falling curve stays
        level. A point with no magnitude gets the mean variance of the knots.
        """
        knots, values = self.knots_mag, self.log_variance
        if not len(knots):
            return np.full(len(magnitude), values[0])
        curve = np.interp(magnitude, knots, values)
        for end, inner in ((0, 1), (-1, -2)):
            gap = knots[end] - knots[inner]
            beyond = np.clip((magnitude - knots[end]) * np.sign(gap), 0, _MAX_EXTRAPOLATION_MAG)
            curve += beyond * max(values[end] - values[inner], 0) / abs(gap)
        return np.where(np.isnan(magnitude), np.log(np.mean(np.exp(values))), curve)


@dataclass(frozen=True)
class Evidence:
    """The squared residuals along x and y, with what is known of their variances.

    Each array is (n, 2). All but the redundancy are in the measuring unit squared.
    """

    squares: Floats
    redundancy: Floats  # 1 minus the leverage
    catalogue: Floats  # the variance of the catalogue's positions
    stated: Floats  # the stated measuring variance

    def fit(self, known: Floats, factor: Floats, basis: Floats) -> tuple[Floats, float]:
        """Fit variance = known + factor · exp(basis @ c), and return c and the deviance."""
        squares, redundancy = self.squares.ravel(), self.redundancy.ravel()
        basis = basis.reshape(len(squares), -1)
        fitted = fit_variance(squares, redundancy, known.ravel(), factor.ravel(), basis)
        return fitted.coefficients, fitted.deviance


def estimate_measurement_errors(
    fit: Fit, points: Points, jacobian: Floats, catalogue_covariance: Floats, variance_kept: float
) -> MeasurementErrors:
    """Return the simplest model of the measuring errors that the kept stars support.

    Stated errors are never lowered. `jacobian` is d(ξ, η)/d(x, y) at each star, and
    `catalogue_covariance` is in radians squared. `variance_kept` is the fraction of the variance
    that clipping leaves; dividing by it removes the bias of clipping.
    """
    rows = np.flatnonzero(fit.kept)
    rows = rows[:: len(rows) // _MAX_STARS + 1]
    to_plate = inverse(jacobian[rows])

    def along_axes(covariance: Floats) -> Floats:
        return diagonal(propagate(to_plate, covariance[rows]))

    min_variance = (_MIN_SIGMA_RAD * np.abs(to_plate).max()) ** 2
    residuals = apply(to_plate, fit.residuals[rows])
    redundancy = 1 - along_axes(fit.fitted_covariance) / along_axes(fit.problem.covariance)
    evidence = Evidence(
        residuals**2 / variance_kept + min_variance * np.abs(redundancy),
        redundancy,
        along_axes(catalogue_covariance),
        diagonal(points.stated_covariance[rows]),
    )
    return describe_noise(evidence, points.magnitude[rows])


def describe_noise(evidence: Evidence, magnitude: Floats) -> MeasurementErrors:
    """Return the model of the measuring errors that best explains the squared residuals.

    Stated errors are kept as they are, multiplied by a factor, or given an added variance,
    whichever has the lowest deviance after a penalty for each constant.
    """
    noise, score = _best_curve(evidence, magnitude)
    if not evidence.stated.any():
        return _with_variance_floor(noise, evidence)

    known = evidence.catalogue + evidence.stated
    excess, deviance = evidence.fit(known, evidence.stated, np.ones(known.shape))
    as_stated = variance_deviance(evidence.squares, evidence.redundancy, known)
    alternatives = [
        (as_stated - _PENALTY_FOR_EXCESS, MeasurementErrors()),
        (score, noise),
        (deviance, MeasurementErrors(stated_factor=1 + float(np.exp(excess[0])))),
    ]
    return min(alternatives, key=lambda scored: scored[0])[1]


def _best_curve(evidence: Evidence, magnitude: Floats) -> tuple[MeasurementErrors, float]:
    """Return the best variance to add to the stated variance, and its penalised deviance."""
    n = len(magnitude)
    known, ones = evidence.catalogue + evidence.stated, np.ones((n, 2))
    penalty = max(_PENALTY_PER_CONSTANT, float(np.log(n)))

    def attempt(knots: Floats, with_contrast: bool) -> tuple[MeasurementErrors, float]:
        weights = _interpolation_weights(magnitude, knots)
        basis = np.repeat(weights[:, None, :], 2, axis=1)
        if with_contrast:
            basis = np.concatenate([basis, (ones * [1, -1])[..., None]], axis=2)
        coefficients, deviance = evidence.fit(known, ones, basis)
        contrast = float(coefficients[-1]) if with_contrast else 0.0
        noise = MeasurementErrors(1.0, coefficients[: weights.shape[1]], knots, contrast)
        return noise, deviance + penalty * (len(coefficients) - 1)

    redundant_stars = evidence.redundancy.sum() / 2
    best = attempt(np.empty(0), False)
    given = np.sort(magnitude[~np.isnan(magnitude)])
    for index, n_knots in enumerate(_KNOT_COUNTS):
        enough = min(len(given), redundant_stars) >= _STARS_PER_KNOT * n_knots
        # Try two counts beyond the best so far, as a straight line cannot follow a U-shaped curve.
        hopeless = index >= 2 and len(best[0].knots_mag) < _KNOT_COUNTS[index - 2]
        if not enough or hopeless or given[2] >= given[-3]:
            break
        best = min(best, attempt(_knots(given, n_knots), False), key=lambda tried: tried[1])
    if redundant_stars >= _STARS_PER_KNOT:
        best = min(best, attempt(best[0].knots_mag, True), key=lambda tried: tried[1])
    return best


def _knots(sorted_magnitudes: Floats, n_knots: int) -> Floats:
    """Return knots halfway between equal steps in magnitude and equal counts of stars.

    Equal counts alone would give the few bright stars too little influence.
    """
    inner = sorted_magnitudes[2:-2]
    by_count = quantiles(inner, np.linspace(0, 1, n_knots))
    return np.asarray(by_count + np.linspace(inner[0], inner[-1], n_knots)) / 2


def _interpolation_weights(magnitude: Floats, knots: Floats) -> Floats:
    """Return the weight of each knot in a linear interpolation at each magnitude, (n, knots).

    A star with no magnitude gives all knots the same weight.
    """
    if not len(knots):
        return np.ones((len(magnitude), 1))
    weights = np.column_stack([np.interp(magnitude, knots, unit) for unit in np.eye(len(knots))])
    return np.nan_to_num(weights, nan=1 / len(knots))


def _with_variance_floor(noise: MeasurementErrors, evidence: Evidence) -> MeasurementErrors:
    """Raise the measuring variance to at least half of the standard error of its estimate.

    A poor catalogue can hide the measuring error, but that does not prove the error to be zero.
    """
    if np.any(evidence.catalogue <= 0):
        return noise
    resolution = np.sum(evidence.redundancy / (2 * evidence.catalogue**2)) ** -0.5
    floor = np.log(resolution / 2 * len(noise.log_variance) ** 0.5)
    is_hidden = bool(np.all(noise.log_variance < floor))
    return replace(noise, log_variance=np.maximum(noise.log_variance, floor), is_hidden=is_hidden)


def tail_factor(fit: Fit) -> float:
    """Return the factor, 1 or more, that restores the variance of a clipped non-Gaussian tail.

    Blends and flaws give real plates a tail of errors that continues from the core. The stars in
    the tail are rightly rejected, but a target is as likely to be in the tail as a star is.
    Outliers beside a Gaussian core are a separate population, and give a factor of 1. The core is
    tested by its kurtosis (Mardia 1970).
    """
    core = fit.loo_chi2[fit.kept]
    near = fit.loo_chi2[fit.rejected & (fit.loo_chi2 < _TAIL_SIGMAS**2)]
    if not len(near) or not core.any():
        return 1.0
    excess = np.mean(core**2) / np.mean(core) ** 2 - _CLIPPED_KURTOSIS
    is_heavy = fit.dof >= _TAIL_MIN_DOF and excess > _TAIL_SIGNIFICANCE * 2 / np.sqrt(len(core))
    if not is_heavy and fit.rejected.mean() <= _MAX_OUTLIER_FRACTION:
        return 1.0
    return float(max(np.mean(np.concatenate([core, near])) / max(np.mean(core), 2), 1))


def error_distribution(
    fit: Fit, noise: MeasurementErrors, measuring: Floats, catalogue_covariance: Floats
) -> ErrorDistribution:
    """Return the distribution of a target's error, from the stars' leave-one-out residuals.

    `measuring` is the covariance that each star is finally quoted, in radians squared. It may
    exceed the covariance that weighted the fit. Rejected stars count too, unless they are blunders.
    With no degrees of freedom, the errors are taken as Gaussian.
    """
    if fit.dof <= 0.5:
        return ErrorDistribution.gaussian(np.inf)
    weighted, own, catalogue = (
        c[:, 0, 0] + c[:, 1, 1] for c in (fit.problem.covariance, measuring, catalogue_covariance)
    )
    chi2 = fit.loo_chi2 * weighted / (own + catalogue)
    is_near, is_far = chi2 < _NEAR_TAIL_SIGMAS**2, chi2 > _TAIL_SIGMAS**2
    # A tail thins outwards. If the far residuals outnumber the middling ones, both are blunders.
    is_tail = np.count_nonzero(~is_near) >= 2 * np.count_nonzero(is_far)
    is_counted = fit.kept | (~is_far if is_tail else is_near)
    # Only the measuring share of the residuals tells of the measuring error (Satterthwaite 1946).
    dof = fit.dof * float(np.mean((1 - catalogue / weighted) ** 2))
    dof = np.inf if noise.is_as_stated else max(dof, min(fit.dof, _LEAST_DOF_LEFT))
    return ErrorDistribution.fitted_to(chi2[is_counted & np.isfinite(chi2)], dof)
