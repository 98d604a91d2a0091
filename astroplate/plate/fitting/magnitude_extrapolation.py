"""The errors of objects that are fainter or brighter than all the reference stars.

The stars say nothing about such an object. A magnitude equation may go on, stop or bend beyond
them, and the measuring noise may grow, towards the plate's limit or towards saturation. So the
errors come from priors, which `python -m benchmarks.magnitudes` compares with real plates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, diagonal, median, outer
from astroplate.messages import Notes
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.fitting.measurement_errors import MeasurementErrors
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.magnitude_equation import is_varied
from astroplate.solver import Problem, fit_linear

_MARGIN_MAG = 0.1  # Magnitudes are no better than this, so the stars' range reaches this far.
_FAR_MAG = 1.0  # An object that is farther from the stars' range is flagged.
# The RMS slope of an equation that the stars do not show, in measuring errors per magnitude.
_TYPICAL_SLOPE = 0.7
_STOP_PROBABILITY = 0.5  # of an equation that the stars do show
_BEND_FRACTION = 0.3  # the RMS change of its slope on each axis, as a fraction of the whole slope
# The RMS of the added noise, in measuring errors per magnitude. It lies between the steady noise of
# well exposed photographic images and the steeply growing noise of faint CCD images.
_NOISE_GROWTH = 0.65
_MAX_GROWTH_MAG = 6.0  # The noise stops growing here, as a noisier image would not be detected.
_END_FRACTION = 0.1  # The stated error at an end of the range is that of this part of the stars.
_MAX_STARS = 10_000


class StarTrends(NamedTuple):
    """What the reference stars show of the way in which errors change with magnitude."""

    end_covariance: Floats  # the stated covariance of x and y at the bright and the faint end
    mean_mag: float
    slope_moment: Floats  # the expected square of the slope of ξ and η in the residuals, (2, 2)


@dataclass(frozen=True)
class MagnitudeExtrapolation:
    """The range of magnitude that a fit's stars cover, and the errors to add beyond that range."""

    fitted: FittedMap
    noise: MeasurementErrors
    n_stars: int
    find_trends: Callable[[], StarTrends]  # It is called only if a point is beyond the range.
    limits_mag: tuple[float, float]
    calibrated_mag: tuple[float, float] | None  # the range of a camera's own magnitude equation
    may_noise_grow: bool  # whether the measuring errors of positions include `noise_covariance`

    @classmethod
    def of(
        cls, fitted: PlateFit, camera: Camera | None, *, may_noise_grow: bool
    ) -> "MagnitudeExtrapolation | None":
        """Return the extrapolation of a fit, or None if its stars' magnitudes give no range."""
        magnitude = fitted.layout.points.magnitude[fitted.fit.kept]
        if not is_varied(magnitude):
            return None
        limits = float(np.fmin.reduce(magnitude)), float(np.fmax.reduce(magnitude))
        known = camera.magnitude if camera else None
        calibrated = (float(known.limits[0]), float(known.limits[1])) if known else None
        return cls(*_of_fit(fitted), limits, calibrated, may_noise_grow)

    def for_fit(self, fitted: PlateFit) -> "MagnitudeExtrapolation":
        """Return the extrapolation of another fit, beyond the same range of magnitude."""
        ranges = self.limits_mag, self.calibrated_mag
        return MagnitudeExtrapolation(*_of_fit(fitted), *ranges, self.may_noise_grow)

    @cached_property
    def trends(self) -> StarTrends:
        """What the stars show of the way in which errors change with magnitude."""
        return self.find_trends()

    def is_far(self, points: Points) -> Bools:
        """Mark the points that are more than a magnitude outside the stars' range."""
        return _outside(points.magnitude, self.limits_mag, _FAR_MAG)

    def equation_covariance(self, points: Points) -> Floats:
        """Return the covariance of ξ and η caused by the magnitude equation, (n, 2, 2), in rad².

        It is zero within the stars' range. Beyond the range, let s be the shift that the fitted
        equation adds after the end of the range. The covariance is P s sᵀ, where P is the
        probability that the equation stops, plus an isotropic part for a bend. If no equation was
        fitted, the slope that the residuals allow takes the place of the fitted slope.
        """
        covariance = np.zeros((len(points), 2, 2), order="F")
        rows, at_end = self._beyond(points)
        if not len(rows):
            return covariance
        beyond, plate_map, constants = points[rows], self.fitted.map, self.fitted.constants
        is_fitted = plate_map.correction("magnitude") is not None
        if not is_fitted:
            # Up to the end of the range, the unfitted shift is already part of the stars' scatter.
            _, mean_mag, slope_moment = self.trends
            lever = (beyond.magnitude - mean_mag) ** 2 - (at_end - mean_mag) ** 2
            covariance[rows] = lever[:, None, None] * slope_moment
            if self.calibrated_mag:
                at_end = np.clip(beyond.magnitude, *self.calibrated_mag)
        if is_fitted or self.calibrated_mag:
            stopped = plate_map.standard(constants, replace(beyond, magnitude=at_end))
            shift = np.nan_to_num(plate_map.standard(constants, beyond) - stopped)
            bend = _BEND_FRACTION**2 * np.sum(shift**2, axis=1)
            covariance[rows] += _STOP_PROBABILITY * outer(shift) + bend[:, None, None] * np.eye(2)
        return covariance

    def noise_covariance(self, points: Points) -> Floats:
        """Return the covariance to add to that of x and y, (n, 2, 2), in measuring units squared.

        At d magnitudes beyond the stars it is (g d)² V / (1 + R), where g is the growth of the
        noise and V the measuring covariance at that end of the range. R is the rise of the stated
        variance from that end, in units of V, so errors that are stated to grow gain little.
        """
        covariance = np.zeros((len(points), 2, 2), order="F")
        rows, at_end = self._beyond(points)
        if not len(rows):
            return covariance
        beyond, noise = points[rows], self.noise
        ends = replace(
            Points.at(np.zeros((2, 2))),
            magnitude=np.array(self.limits_mag),
            stated_covariance=self.trends.end_covariance,
        )
        distance_mag = beyond.magnitude - at_end
        end = (distance_mag > 0).astype(int)
        usual = noise.covariance(ends)[end]
        stated_rise = diagonal(beyond.stated_covariance - ends.stated_covariance[end])
        rise = noise.stated_factor * stated_rise.sum(axis=1) / diagonal(usual).sum(axis=1)
        growth = (_NOISE_GROWTH * np.minimum(np.abs(distance_mag), _MAX_GROWTH_MAG)) ** 2
        covariance[rows] = (growth / (1 + np.maximum(rise, 0)))[:, None, None] * usual
        return covariance

    def _beyond(self, points: Points) -> tuple[Ints, Floats]:
        """Return the rows beyond the stars' range, and the magnitude of the nearer end for each."""
        bright, faint = self.limits_mag
        # A few stars are a sample of a range that reaches one mean gap farther at each end.
        gap_mag = (faint - bright) / max(self.n_stars - 1, 1)
        margin_mag = min(max(gap_mag, _MARGIN_MAG), _FAR_MAG)
        rows = np.flatnonzero(_outside(points.magnitude, self.limits_mag, margin_mag))
        return rows, np.where(
            points.magnitude[rows] < bright, bright - margin_mag, faint + margin_mag
        )


def _of_fit(fitted: PlateFit) -> tuple[FittedMap, MeasurementErrors, int, Callable[[], StarTrends]]:
    return fitted.without_stars, fitted.noise, int(fitted.fit.kept.sum()), partial(_trends, fitted)


def _trends(fitted: PlateFit) -> StarTrends:
    """Return the trends in a sample of the kept stars that have a magnitude.

    The slope is fitted to the residuals with a prior, which decides alone if the stars are few.
    """
    fit, points = fitted.fit, fitted.layout.points
    rows = np.flatnonzero(fit.kept & ~np.isnan(points.magnitude))
    rows = rows[:: len(rows) // _MAX_STARS + 1]
    rows = rows[np.argsort(points.magnitude[rows])]
    n_end = int(_END_FRACTION * len(rows)) + 1
    end_covariance = points.stated_covariance[np.array([rows[:n_end], rows[-n_end:]])].mean(axis=1)

    magnitude, covariance = points.magnitude[rows], fit.problem.covariance[rows]
    mean_mag = float(magnitude.mean())
    design = (magnitude - mean_mag)[:, None, None] * np.eye(2)
    prior = _TYPICAL_SLOPE * np.sqrt(np.array([median(axis) for axis in diagonal(covariance).T]))
    slope = fit_linear(Problem(design, fit.residuals[rows], covariance, ("xi", "eta"), prior))
    moment = slope.covariance + np.outer(slope.parameters, slope.parameters)
    return StarTrends(end_covariance, mean_mag, moment)


def _outside(magnitude: Floats, limits_mag: tuple[float, float], margin_mag: float) -> Bools:
    return (magnitude < limits_mag[0] - margin_mag) | (magnitude > limits_mag[1] + margin_mag)


def warn_of_far_targets(
    extrapolation: MagnitudeExtrapolation | None, points: Points, is_target: Bools, notes: Notes
) -> None:
    """Warn if most of the targets are more than a magnitude outside the stars' range."""
    if extrapolation is None:
        return
    is_far = extrapolation.is_far(points) & is_target
    n_far, n_targets = np.count_nonzero(is_far), np.count_nonzero(is_target)
    if 2 * n_far <= n_targets:
        return
    bright, faint = extrapolation.limits_mag
    magnitude = np.sort(points.magnitude[is_far])[n_far // 2]
    side, remedy = (
        ("fainter", "Use a deeper catalogue, such as --catalog gaia.")
        if magnitude > faint
        else ("brighter", "Add brighter reference stars, or use a shorter exposure.")
    )
    subject = f"{n_far} of {n_targets} targets are typically" if n_targets > 1 else "the target is"
    notes.warn(
        f"{subject} {max(magnitude - faint, bright - magnitude):.1f} mag {side} than any "
        f"reference star, so the errors there are widened and are only estimates. {remedy}"
    )
