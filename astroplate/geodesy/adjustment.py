"""The least-squares fit of a station's position, with outliers rejected and errors estimated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astroplate.arrays import Bools, Floats, apply, diagonal, outer, propagate, transposed
from astroplate.geodesy.earth import at_height, geodetic, local_axes
from astroplate.geodesy.lines import LinesOfSight
from astroplate.geodesy.shared_errors import orbit_modes_m, rotation_modes_m
from astroplate.notation.numbers import Measured
from astroplate.solver import Fit, Problem, Rejection, fit_linear, fit_robust, student_widening
from astroplate.units import ARCSEC

# These errors stand in for those that are not stated, until the residuals give better ones.
ASSUMED_DIRECTION_RAD, ASSUMED_RANGE_M, ASSUMED_HEIGHT_M = 1 * ARCSEC, 2.0, 1.0

_FREE_M = 1e6  # This prior lets a degenerate fit show its weak direction, and biases no other fit.
_LOST_M = 1e5  # With a larger error, a step would follow the noise and leave the Earth's surface.
_LEAST_DOF = 1.9  # for estimating an error from residuals
_LEAST_FACTOR = 1e-3
_MEDIAN_DEVIATE = 0.6745
_MAX_ROUNDS, _CONVERGED_M, _CONVERGED_FACTOR = 20, 1e-3, 0.01


class ErrorLevel(NamedTuple):
    """The factor that brings one kind of error into agreement with the residuals."""

    is_stated: bool
    factor: float = 1.0
    dof: float = 0.0

    @property
    def is_estimated(self) -> bool:
        """Whether the residuals alone give the error."""
        return not self.is_stated and self.dof >= _LEAST_DOF

    def updated(self, chi2: float, dof: float) -> "ErrorLevel":
        """Return the level that gives χ² = `dof`. Only an estimated error may fall below 1."""
        level = self._replace(dof=dof)
        factor = self.factor * np.sqrt(chi2 / dof) if dof > 0.5 else 1.0
        return level._replace(factor=max(float(factor), _LEAST_FACTOR if level.is_estimated else 1))

    def widened(self) -> "ErrorLevel":
        """Return the level with Student's allowance for an estimate from few residuals."""
        widening = student_widening(max(self.dof, 2)) if self.is_estimated else 1
        return self._replace(factor=self.factor * widening)


class ErrorLevels(NamedTuple):
    """The levels of the errors of the directions, the ranges and the orbits."""

    direction: ErrorLevel
    range: ErrorLevel
    orbit: ErrorLevel


@dataclass(frozen=True)
class StationFit:
    """A fitted position on Earth-fixed axes, with the residuals of all rows."""

    lines: LinesOfSight
    start_m: Floats  # a point on the Earth's surface near the lines of sight
    position_m: Floats
    covariance_m2: Floats
    kept: Bools
    residuals: Floats  # (n, 3): RA cos δ and Dec in radians, and the range in metres or NaN
    sigma: Floats  # (n, 3), the errors of the measurements, in the same units
    levels: ErrorLevels

    @property
    def local_errors_m(self) -> Floats:
        """The errors towards east, north and the zenith."""
        axes = local_axes(self.position_m)
        return np.sqrt(diagonal(axes @ self.covariance_m2 @ axes.T))

    @property
    def error_ellipsoid(self) -> tuple[Floats, Floats]:
        """The semi-axes of the error ellipsoid in metres, and the direction of the longest.

        The semi-axes are in increasing order, and the direction points above the horizon.
        """
        variances, vectors = np.linalg.eigh(self.covariance_m2)
        longest = vectors[:, -1] * np.copysign(1, vectors[:, -1] @ local_axes(self.start_m)[2])
        return np.sqrt(np.maximum(variances, 0)), longest


def fit_station(lines: LinesOfSight, height_m: Measured | None, clip: float | None) -> StationFit:
    """Fit the station to the lines of sight, and to its height if that is known.

    No starting position is needed. If the geometry is degenerate, the covariance is very large in
    the undetermined direction, and `checks.py` refuses the result.
    """
    model = _StationModel(lines, height_m)
    levels, parameters = model.stated_levels, np.zeros(3 + model.modes_m.shape[2])
    # The first round treats the shared errors as independent. Its three parameters make the search
    # for outliers cheap, and the later rounds only refine the choice.
    rejection = Rejection(clip, least_sigma=1.0) if clip else None
    is_plausible = np.ones(len(lines), dtype=bool)
    if rejection:
        is_plausible = fit_robust(model.rough_problem(levels), rejection).kept
    kept = is_plausible
    for _ in range(_MAX_ROUNDS):
        problem = model.problem(parameters, levels)
        fit = (
            fit_robust(problem, rejection, kept, search=False) if rejection else fit_linear(problem)
        )
        if rejection and (fit.kept & ~is_plausible).any():
            # With a few rows in each pass, the orbits' parameters leave no residuals by which to
            # judge a row. So it comes back only if the rough problem now accepts it too.
            rough = fit_linear(model.rough_problem(levels), is_plausible)
            fit = fit_linear(problem, fit.kept & (is_plausible | ~rejection.outliers(rough)))
        kept, before, levels = fit.kept, levels, model.levels_from(fit, levels)
        is_lost = np.trace(fit.covariance[:3, :3]) > _LOST_M**2
        step_m = 0.0 if is_lost else np.abs(fit.parameters - parameters)[:3].max()
        parameters = parameters if is_lost else fit.parameters
        change = max(abs(a.factor / b.factor - 1) for a, b in zip(levels, before, strict=True))
        if change < _CONVERGED_FACTOR and step_m < max(
            _CONVERGED_M, fit.covariance[0, 0] ** 0.5 / 100
        ):
            break

    widened = ErrorLevels(*(level.widened() for level in levels))
    covariance = fit_linear(model.problem(parameters, widened), fit.kept).covariance
    position_m, jacobian = model.station_m(parameters)
    blank = np.where(lines.has_range[:, None] | [True, True, False], 1.0, np.nan)
    return StationFit(
        lines,
        model.start_m,
        position_m,
        jacobian @ covariance[:3, :3] @ jacobian.T,
        fit.kept,
        model.residuals(parameters)[0] * blank,
        np.sqrt(diagonal(model.measuring_covariance(levels))) * blank,
        levels,
    )


@dataclass(frozen=True)
class _StationModel:
    """The problem as a function of its parameters.

    The first three are the station's offsets from `start_m` in metres: east and north along the
    ellipsoid, and up. The others are the shared errors, with those of the orbits first.
    """

    lines: LinesOfSight
    height_m: Measured | None

    @cached_property
    def start_m(self) -> Floats:
        height_m = float(self.height_m or 0)
        return at_height(np.median(self.lines.single_fixes_m(height_m), axis=0), height_m)

    @cached_property
    def _orbit_modes_m(self) -> Floats:
        return orbit_modes_m(self.lines)

    @cached_property
    def modes_m(self) -> Floats:
        return np.dstack([self._orbit_modes_m, rotation_modes_m(self.lines, self.start_m)])

    @property
    def _orbit_terms(self) -> slice:
        return slice(3, 3 + self._orbit_modes_m.shape[2])

    @property
    def stated_levels(self) -> ErrorLevels:
        observed = self.lines.observed
        return ErrorLevels(
            ErrorLevel(not np.isnan(observed.covariance_rad2).all()),
            ErrorLevel(not np.isnan(observed.range_error_m[self.lines.has_range]).all()),
            ErrorLevel(True),
        )

    def station_m(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the station's Earth-fixed position, and its Jacobian by the three offsets."""
        level = local_axes(self.start_m)[:2]
        height_m = geodetic(self.start_m)[2] + parameters[2]
        position_m = at_height(self.start_m + parameters[:2] @ level, height_m)
        up = local_axes(position_m)[2]
        return position_m, np.vstack([level - np.outer(level @ up, up), up]).T

    def residuals(self, parameters: Floats) -> tuple[Floats, Floats]:
        station_m, shifts_m = self.station_m(parameters)[0], self.modes_m @ parameters[3:]
        return self.lines.residuals(self.lines.computed_m(station_m, shifts_m))

    def measuring_covariance(self, levels: ErrorLevels) -> Floats:
        """Return the covariance of each row's direction and range, (n, 3, 3).

        A row that states no error gets the median of the other rows, or else the assumed error.
        """
        stated, range_error_m = (
            self.lines.observed.covariance_rad2,
            self.lines.observed.range_error_m,
        )
        usual_rad2, usual_m = ASSUMED_DIRECTION_RAD**2, ASSUMED_RANGE_M
        if levels.direction.is_stated:
            usual_rad2 = float(np.nanmedian(diagonal(stated)))
        if levels.range.is_stated:
            usual_m = float(np.nanmedian(range_error_m[self.lines.has_range]))
        covariance = np.zeros((len(stated), 3, 3))
        covariance[:, :2, :2] = np.where(np.isnan(stated), usual_rad2 * np.eye(2), stated)
        covariance[:, :2, :2] *= levels.direction.factor**2
        covariance[:, 2, 2] = (np.nan_to_num(range_error_m, nan=usual_m) * levels.range.factor) ** 2
        return covariance

    def problem(self, parameters: Floats, levels: ErrorLevels) -> Problem:
        """Return the problem for the parameters themselves, linearised at these values."""
        lines, (station_m, by_offsets) = self.lines, self.station_m(parameters)
        residuals, jacobian = self.residuals(parameters)
        jitter_m = lines.relative_velocity_m_s(station_m) * lines.observed.time_error_s[:, None]
        in_space_m2 = lines.satellite.covariance_m2 + outer(jitter_m)
        covariance = self.measuring_covariance(levels) + propagate(jacobian, in_space_m2)
        design = np.dstack([-jacobian @ by_offsets, jacobian @ self.modes_m])
        prior = np.ones(len(parameters))
        prior[:3], prior[self._orbit_terms] = _FREE_M, levels.orbit.factor
        if self.height_m is not None:
            prior[2] = self.height_m.error if self.height_m.error > 0 else ASSUMED_HEIGHT_M
        names = ["east", "north", "height", *(f"shared error {k}" for k in range(len(prior) - 3))]
        k = 3 if lines.has_range.any() else 2
        observed = residuals + design @ parameters
        return Problem(design[:, :k], observed[:, :k], covariance[:, :k, :k], names, prior)

    def rough_problem(self, levels: ErrorLevels) -> Problem:
        """Return the problem for the station alone, with the shared errors as independent ones."""
        full = self.problem(np.zeros(3 + self.modes_m.shape[2]), levels)
        design = full.design[:]
        modes = design[..., 3:] / full.prior_weight[3:]
        return replace(
            full,
            design=design[..., :3],
            covariance=full.covariance + modes @ transposed(modes),
            names=full.names[:3],
            prior_sigma=1 / full.prior_weight[:3],
        )

    def levels_from(self, fit: Fit, levels: ErrorLevels) -> ErrorLevels:
        """Return the levels at which each kind of error has a χ² equal to its redundancy."""
        whitener, kept = fit.problem.whitener, fit.kept
        squares = apply(whitener, fit.residuals) ** 2
        redundancy = 1 - diagonal(propagate(whitener, fit.fitted_covariance))
        direction = levels.direction.updated(squares[kept, :2].sum(), redundancy[kept, :2].sum())
        has_range = self.lines.has_range
        used = kept & has_range
        ranges = levels.range.updated(squares[used, 2:].sum(), redundancy[used, 2:].sum())
        if 2 * used.sum() < has_range.sum() > 2:
            # If most ranges are rejected, they are not outliers: their errors are too small.
            excess = np.sqrt(np.median(squares[has_range, 2])) / _MEDIAN_DEVIATE
            ranges = ranges._replace(factor=levels.range.factor * max(float(excess), 1))
        terms, variance = self._orbit_terms, levels.orbit.factor**2
        orbit = levels.orbit.updated(
            float(np.sum(fit.parameters[terms] ** 2)) / variance,
            float(np.sum(1 - diagonal(fit.covariance)[terms] / variance)),
        )
        return ErrorLevels(direction, ranges, orbit)
