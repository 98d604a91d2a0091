"""Turn measured coordinates into positions on the sky, each with its own covariance."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import (
    Floats,
    Ints,
    RowWise,
    apply,
    chunks,
    has_nan,
    outer,
    product,
    propagate,
)
from astroplate.plate.camera.radial_uncertainty import RadialUncertainty
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.fitting.local_distortions import LocalDistortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.measurement_errors import MeasurementErrors
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.models.plate_map import PlateMap
from astroplate.sky.frames import rotation_from_icrs
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north


@dataclass(frozen=True)
class Positions(RowWise):
    """Unit vectors in the output frame, with covariances east and north in radians squared."""

    direction: Floats  # (n, 3)
    measuring: Floats  # (n, 2, 2), from the measurement of the image itself
    reduction: Floats  # (n, 2, 2), from the plate constants, the model and the reference stars

    @property
    def covariance(self) -> Floats:
        """The total covariance: measuring plus reduction (Kiselev 1989, 4.91)."""
        return self.measuring + self.reduction

    def widened(self, error_rad: Floats) -> "Positions":
        """Return a copy with this error on each axis added to each row's reduction covariance."""
        if not error_rad.any():
            return self
        return replace(self, reduction=self.reduction + error_rad[:, None, None] ** 2 * np.eye(2))

    def with_rows(self, rows: Ints, other: "Positions") -> "Positions":
        """Return a copy in which these rows hold the positions of `other`."""
        direction, measuring, reduction = map(
            np.copy, (self.direction, self.measuring, self.reduction)
        )
        direction[rows], measuring[rows], reduction[rows] = (
            other.direction,
            other.measuring,
            other.reduction,
        )
        return Positions(direction, measuring, reduction)


def sky_jacobian(
    plane: TangentPlane, standard: Floats, conditions: ObservingConditions
) -> tuple[Floats, Floats]:
    """Return the directions in the output frame of standard coordinates, and their Jacobians.

    `standard` is (n, 2), in radians. Each Jacobian is d(east, north)/d(ξ, η).
    """
    direction = conditions.published(plane.deproject(standard))
    rotation = rotation_from_icrs(conditions.output_frame)
    return direction, product(
        east_north(direction), product(rotation[None], plane.tangents(standard))
    )


@dataclass(frozen=True)
class PositionModel:
    """A fitted map, with every source of error in the positions that it gives."""

    fitted: FittedMap
    noise: MeasurementErrors
    tail_factor: float = 1.0  # on the measuring variance, for heavy tails
    shared_error_rad: float = 0.0  # the systematic error common to all the reference stars
    extrapolation: MagnitudeExtrapolation | None = None  # beyond the stars' magnitudes
    rival: tuple[PlateMap, Floats] | None = None  # a map that fits as well, and its constants
    radial: RadialUncertainty | None = None
    patches: LocalDistortions | None = None

    @classmethod
    def of(cls, selection: ModelSelection) -> "PositionModel":
        """Return the selected fit and its errors, without the stars."""
        fitted, rival = selection.fitted, selection.rival
        return cls(
            fitted.without_stars,
            fitted.noise,
            fitted.tail_factor,
            selection.shared_error_rad,
            selection.extrapolation,
            (rival.map, rival.constants) if rival else None,
            selection.radial,
            selection.patches,
        )

    def locate(self, points: Points, conditions: ObservingConditions) -> Positions:
        """Compute the position and the covariance of each point.

        The covariances are NaN if the measuring error is unknown, and a direction is NaN where the
        model gives no position. Covariances are rotated into the output frame. They are not
        stretched by refraction, which would change them by parts in a thousand.
        """
        fitted, n = self.fitted, len(points)
        directions = np.empty((3, n)).T
        of_measuring, of_reduction = np.empty((2, 2, n)).T, np.empty((2, 2, n)).T
        nan_if_unknown = 1.0 if self.noise.is_known else np.nan
        for rows in chunks(n, 2 * len(fitted.constants)):
            block = points[rows]
            standard = fitted.standard(block)
            is_undefined = has_nan(standard)[:, None]
            standard = np.where(is_undefined, 0.0, standard)
            direction, to_sky = sky_jacobian(fitted.plane, standard, conditions)
            to_sky = to_sky * nan_if_unknown
            noise = self.noise.covariance(block) * self.tail_factor
            if self.extrapolation and self.extrapolation.may_noise_grow:
                noise += self.extrapolation.noise_covariance(block)
            measuring = propagate(fitted.jacobian(block.xy), noise)
            reduction = fitted.reduction_covariance(block)
            reduction += fitted.map.unknown_covariance(fitted.constants, block)
            reduction += self._model_uncertainty(block, standard)
            directions[rows] = np.where(is_undefined, np.nan, direction)
            of_measuring[rows] = propagate(to_sky, measuring)
            of_reduction[rows] = propagate(to_sky, reduction)
            of_reduction[rows] += self.shared_error_rad**2 * np.eye(2)
        return Positions(directions, of_measuring, of_reduction)

    def to_sky(self, points: Points, conditions: ObservingConditions) -> Floats:
        """Return d(east, north)/d(x, y) at each point, in radians per measuring unit."""
        standard = np.nan_to_num(self.fitted.standard(points))
        turned = sky_jacobian(self.fitted.plane, standard, conditions)[1]
        return np.asarray(turned @ self.fitted.jacobian(points.xy))

    def _model_uncertainty(self, points: Points, standard: Floats) -> Floats:
        """Return the covariance of ξ and η caused by the uncertainty of the model itself.

        It sums an extrapolated magnitude equation, the difference from the rival model, and the
        shift of any local distortion. `standard` holds the points' ξ and η under the selected map.
        The result is (n, 2, 2), in radians squared.
        """
        covariance = (
            self.extrapolation.equation_covariance(points)
            if self.extrapolation
            else np.zeros((len(points), 2, 2), order="F")
        )
        if self.rival is not None:
            plate_map, constants = self.rival
            covariance += outer(np.nan_to_num(plate_map.standard(constants, points) - standard))
        if self.radial is not None:
            covariance += outer(
                apply(self.fitted.jacobian(points.xy), self.radial.shift(points.xy))
            )
        if self.patches is not None:
            covariance += outer(self.patches.shift_at(points.xy))
        return covariance


def locate(selection: ModelSelection, points: Points, conditions: ObservingConditions) -> Positions:
    """Compute the position and the covariance of each point from the selected fit."""
    return PositionModel.of(selection).locate(points, conditions)
