"""A fit of measures that also finds the flipped angles, the outliers and the errors.

A position angle is called flipped if it is wrong by 180°, as when the two stars are confused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.doubles.input.observations import Observations
from astroplate.doubles.kepler import Motion
from astroplate.doubles.orbits.velocities.series import (
    is_in_series,
    jitter_groups,
    velocity_floor,
    wild_velocities,
    with_velocity_floor,
)
from astroplate.solver import (
    Fit,
    Rejection,
    differenced,
    fit_linear,
    fit_nonlinear,
    fit_robust,
    student_widening,
)

_MAX_ROUNDS, _VARIANCE_STEPS = 8, 6
_ERAS = (1900, 1975)  # The eras are early micrometers, later micrometers, and speckle and CCDs.
_MIN_IN_ERA = 12
_MIN_DOF = 1.5
_TOO_HIGH_SIGMAS = 2.6  # The false-alarm probability is 1 in 200.
_MIN_ARCSEC = 1e-6
_MAD_TO_SIGMA = 1.48
_WORST_CHI2 = 16.0
_MIN_KM_S = 1e-5


@dataclass(frozen=True)
class MotionModel:
    """A path on the sky as a function of parameters, which have Gaussian priors centred on zero."""

    motion: Callable[[Floats], Motion]  # gives a path for each row of parameters
    names: Sequence[str]
    steps: Floats  # for numerical derivatives
    prior_sigma: Floats
    # Each gives, for the paths, the residuals in sigmas of a value such as a stated mass.
    stated: tuple[Callable[[Any], Floats], ...] = ()

    def fit(
        self,
        observed: Observations,
        start: Floats,
        kept: Bools | None = None,
        precision: float = 1e-4,
    ) -> Fit:
        """Fit the parameters by nonlinear least squares, using the rows `kept` or else all rows.

        The stated values affect the parameters and their covariance, but are not rows of the fit.
        """

        def residuals(rows: Floats) -> Floats:
            paths = self.motion(rows)
            return np.column_stack([observed.residuals(paths), *(of(paths) for of in self.stated)])

        n, ones = len(observed), np.ones(len(self.stated))
        sigma = np.append(observed.sigma, ones)
        linearise = differenced(residuals, self.steps, sigma, self.names, self.prior_sigma)
        used = None if kept is None else np.append(kept, ones > 0)
        fit = fit_nonlinear(linearise, start, used, precision)
        return replace(fit, problem=fit.problem[:n], kept=fit.kept[:n]) if self.stated else fit

    def stated_chi2(self, parameters: Floats) -> float:
        """Return the χ² of the stated values for one set of parameters."""
        return float(sum(of(self.motion(parameters[None]))[0] ** 2 for of in self.stated))

    def flips(self, observed: Observations, parameters: Floats) -> Bools:
        """Return whether each row marks a measure that is flipped, for one set of parameters."""
        return observed.flips(self.motion(parameters[None]))

    def residuals(self, observed: Observations, parameters: Floats) -> Floats:
        """Return observed minus computed, made independent, for one set of parameters."""
        return np.asarray(observed.residuals(self.motion(parameters[None]))[0])


@dataclass(frozen=True)
class WeightedFit:
    """A fit, with the errors, flips and rejections that it adopted for the measures."""

    model: MotionModel
    fit: Fit
    observed: Observations  # with the flips corrected, and with the adopted errors
    stated_sigma: Floats
    flipped: Bools
    is_guessed: Bools  # The row's era has too few measures to estimate its error.

    @property
    def used(self) -> Observations:
        """The observations that were not rejected."""
        return self.observed[self.fit.kept]

    @property
    def is_estimated(self) -> bool:
        """Whether most errors on the sky come from the scatter, and so are themselves uncertain."""
        is_changed = (self.observed.sigma != self.stated_sigma)[~self.observed.is_velocity]
        return bool(2 * is_changed.sum() > len(is_changed))

    @property
    def widening(self) -> float:
        """Student's factor on the fit's errors, or 1 if the measures' stated errors are used."""
        is_changed = np.mean(self.observed.sigma != self.stated_sigma) > 0.5
        return student_widening(max(self.fit.dof, 1)) if self.is_estimated or is_changed else 1.0

    @property
    def residuals(self) -> Floats:
        """Observed minus computed for every row, including the rejected rows."""
        return self.model.residuals(self.observed, self.fit.parameters)


def flip_cost(n_flipped: int, n_angles: int) -> float:
    """Return −2 ln of the binomial probability of one set of flips, at the best-fitting rate."""
    counts = np.array([n for n in (n_flipped, n_angles - n_flipped) if n])
    return float(-2 * np.sum(counts * np.log(counts / n_angles)))


def capped_chi2(residuals: Floats, sigma: Floats) -> Floats:
    """Return χ² along the last axis, with each term limited to that of a 4σ residual.

    A residual of NaN counts as 4σ.
    """
    squares = np.nan_to_num((residuals / sigma) ** 2, nan=_WORST_CHI2)
    return np.asarray(np.minimum(squares, _WORST_CHI2).sum(axis=-1))


def fit_measures(
    model: MotionModel, start: Floats, given: Observations, clip: float | None
) -> WeightedFit:
    """Fit a model while correcting flipped angles, rejecting outliers and estimating errors.

    Stated errors are kept unless χ² is too high. Unstated errors come from the scatter. `clip` is
    the rejection threshold in sigmas, or None to keep every measure.
    """
    flipped = model.flips(given, start)
    errors = _VarianceComponents(given)
    # An error floor keeps an outlier with a small stated error from dominating the first fit.
    rough = with_velocity_floor(given.flipped(flipped).with_floor(errors.guess))
    fit = model.fit(rough, start, ~wild_velocities(rough, model.residuals(rough, start)))
    errors.start_from(fit)
    kept = fit.kept
    may_reject = given.is_position | is_in_series(given)
    for number in range(_MAX_ROUNDS):
        before = errors.sigma, kept, flipped
        problem = replace(fit.problem, covariance=errors.sigma[:, None, None] ** 2)
        if clip:
            kept = fit_robust(problem, Rejection(clip, least_sigma=1), kept, search=not number).kept
        kept = given.kept_together(kept | ~may_reject | (not clip))
        errors.refine(fit_linear(problem, kept))
        observed = given.flipped(flipped).with_sigma(errors.sigma)
        fit = model.fit(observed, fit.parameters, kept)
        flipped = flipped ^ model.flips(observed, fit.parameters)
        if np.any(flipped != before[2]):
            observed = given.flipped(flipped).with_sigma(errors.sigma)
            fit = model.fit(observed, fit.parameters, kept)
        elif number and np.all(kept == before[1]) and np.allclose(errors.sigma, before[0], 0.02, 0):
            break
    return WeightedFit(model, fit, observed, given.sigma, flipped, errors.is_guessed)


class _VarianceComponents:
    """The variances of the measures, estimated by restricted maximum likelihood (Harville 1977).

    The model is variance = stated² + Σ component × pattern. The components are a multiple of the
    stated variance, a floor added to it, a level for each era of the measures with no errors, and
    a jitter for each series of radial velocities.
    """

    def __init__(self, given: Observations) -> None:
        self.is_stated = given.is_position & ~np.isnan(given.sigma)
        self.base = np.nan_to_num(given.sigma) ** 2
        self.guess = float(np.clip(0.03 * given.size_arcsec, 1e-4, 0.3))
        usual = np.median(self.base[self.is_stated]) if self.is_stated.any() else 0.0
        self.least = max(float(usual), _MIN_ARCSEC**2)
        unstated = given.is_position & ~self.is_stated
        era = np.searchsorted(_ERAS, given.year)
        era[np.bincount(era[unstated], minlength=3)[era] < _MIN_IN_ERA] = -1
        eras = [unstated & (era == k) for k in np.unique(era[unstated])]
        self.series = jitter_groups(given)
        self.patterns = np.array(
            [self.base * self.is_stated, self.is_stated, *eras, *self.series], dtype=float
        )
        self.jitters = slice(2 + len(eras), None)
        # A velocity with no stated error needs a jitter, even before there is a fit.
        guesses = [
            velocity_floor(given[rows]) ** 2 * np.isnan(given.sigma[rows]).any()
            for rows in self.series
        ]
        self.components = np.array(
            [0, 0, *[max(self.guess**2, self.least)] * len(eras), *guesses], dtype=float
        )
        self.lowest = np.array(
            [0, 0, *[self.least] * len(eras), *[_MIN_KM_S**2 * (g > 0) for g in guesses]]
        )
        self.is_unstated = np.isnan(given.sigma)
        self.is_guessed = np.zeros(len(given), dtype=bool)

    @property
    def sigma(self) -> Floats:
        """The current error of each observation."""
        return np.asarray(np.sqrt(self.base + self.components @ self.patterns))

    def start_from(self, fit: Fit) -> None:
        """Set each era's variance and each jitter from the median absolute residual.

        Those that have too few measures keep their first guess.
        """
        for k, pattern in enumerate(self.patterns[2:] > 0, 2):
            if (dof := np.sum(1 - fit.leverage[pattern])) >= _MIN_IN_ERA / 2:
                typical = _MAD_TO_SIGMA * np.median(np.abs(fit.residuals[pattern]))
                excess = typical**2 * pattern.sum() / dof - np.median(self.base[pattern])
                self.components[k] = max(excess, self.lowest[k])
        # Beside many good velocities, positions whose errors are too small would all be rejected.
        if self.series and (dof := np.sum(1 - fit.leverage[self.is_stated])) >= _MIN_IN_ERA / 2:
            squares = fit.residuals[self.is_stated, 0] ** 2 / self.base[self.is_stated]
            factor = _MAD_TO_SIGMA**2 * np.median(squares) * len(squares) / dof
            if factor > 1 + 2 * _TOO_HIGH_SIGMAS * np.sqrt(2 / dof):
                self.components[:2] = (factor - 1) / 2, (factor - 1) / 2 * self.least

    def refine(self, fit: Fit) -> None:
        """Update the variance components from the residuals of a fit."""
        if not self.components[:2].any() and _is_too_high(fit, self.is_stated & fit.kept):
            self.components[:2] = 1, self.least
        for k, rows in enumerate(self.series, self.jitters.start):
            # Stars do jitter, so any excess in χ² counts, and not only an improbable one.
            if not self.components[k] and _is_too_high(fit, rows & fit.kept, 0.5, _MIN_DOF):
                self.components[k] = np.median(self.base[rows])
        for _ in range(_VARIANCE_STEPS if self.components.any() else 0):
            variance = self.sigma**2
            fit = fit_linear(replace(fit.problem, covariance=variance[:, None, None]), fit.kept)
            redundancy = np.maximum(1 - fit.leverage, 0) * fit.kept
            found = self.patterns @ (fit.kept * fit.residuals[:, 0] ** 2 / variance**2)
            expected = self.patterns @ (redundancy / variance)
            is_shown = (self.patterns > 0) @ redundancy >= _MIN_DOF
            self.components *= np.where(is_shown, found / np.maximum(expected, 1e-300), 1)
            self.components = np.maximum(self.components, self.lowest)
            self.is_guessed = (~is_shown[2:] @ self.patterns[2:] > 0) & self.is_unstated


def _is_too_high(
    fit: Fit, rows: Bools, sigmas: float = _TOO_HIGH_SIGMAS, least_dof: float = 1
) -> bool:
    """Return whether the χ² of these rows is improbably high (Wilson and Hilferty 1931)."""
    dof = float(np.sum(1 - fit.leverage[rows]))
    chi2 = np.sum(fit.residuals[rows, 0] ** 2 / fit.problem.covariance[rows, 0, 0])
    variance = 2 / (9 * max(dof, 1))
    return dof >= least_dof and np.cbrt(chi2 / dof) > 1 - variance + sigmas * variance**0.5
