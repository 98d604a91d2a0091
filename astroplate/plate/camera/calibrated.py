"""A calibrated camera, and the corrections and priors that it gives to a reduction."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, length
from astroplate.plate.camera.attitude import ANGLES
from astroplate.plate.camera.geometric import Geometric
from astroplate.plate.camera.optics import ASPECT, CENTRE, FOCAL_LENGTH, SKEW, TERMS, Optics
from astroplate.plate.camera.radial_uncertainty import RadialUncertainty
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.residual_field import waves
from astroplate.sky.projection import STEREOGRAPHIC, TangentPlane

MAGNITUDE_TERMS = ("x", "y", "radial", "x_squared", "y_squared")

_RADIUS_MARGIN = 1.15
# Refraction compresses the sky by 3·10⁻⁴ at the zenith, and vertically by 10⁻³ at altitude 30°.
_REFRACTION_SIGMA = 5e-4


@dataclass(frozen=True)
class CorrectionMap:
    """Shifts of x and y that every plate shares, as a sum of plane waves."""

    origin: Floats
    cycles: Floats  # (m, 2), per measuring unit
    axis: Ints  # the coordinate that each wave shifts: 0 for x, 1 for y
    amplitudes: Floats  # (m, 2), of the cosine and the sine

    def shift(self, points: Points) -> Floats:
        """Return the shift of x and y at each point, (n, 2), in the measuring unit."""
        by_axis = self.amplitudes.reshape(-1, 1) * np.eye(2)[np.repeat(self.axis, 2)]
        return waves(points.xy - self.origin, self.cycles) @ by_axis


@dataclass(frozen=True)
class MagnitudeEquation:
    """A camera's shifts of x and y as a function of magnitude minus `mean`.

    There is a linear and a quadratic term on each axis, and a linear term that is proportional to
    the radius from `origin`.
    """

    origin: Floats
    mean: float
    limits: Floats  # Beyond these magnitudes, the quadratic term continues along its tangent.
    constants: Floats  # of `MAGNITUDE_TERMS`

    def design(self, points: Points) -> Floats:
        """Return the derivatives of x and y by the constants, (n, 2, 5); zero if no magnitude."""
        m = np.nan_to_num(points.magnitude - self.mean)[:, None, None]
        within = np.clip(m, self.limits[0] - self.mean, self.limits[1] - self.mean)
        radial = (points.xy - self.origin)[:, :, None]
        return np.concatenate([m * np.eye(2), m * radial, within * (2 * m - within) * np.eye(2)], 2)

    def shift(self, points: Points) -> Floats:
        """Return the shift of x and y at each point, (n, 2), in the measuring unit."""
        return self.design(points) @ self.constants


@dataclass(frozen=True)
class CameraAdjustment:
    """What a calibrated camera does to x and y before a plate model is applied to them."""

    map: CorrectionMap | None
    magnitude: MagnitudeEquation | None
    optics: Optics | None  # whose distortion is removed, unless the model itself has it

    def __call__(self, points: Points) -> Floats:
        """Return the adjusted x and y, (n, 2), in the measuring unit."""
        xy = points.xy - sum(part.shift(points) for part in (self.map, self.magnitude) if part)
        if self.optics is None:
            return xy
        standard, values = self.optics.standard(xy), self.optics.values
        handedness = 1 if self.optics.mirrored else -1
        return np.asarray(values[CENTRE] + values[FOCAL_LENGTH] * standard * [handedness, 1])


@dataclass(frozen=True)
class Thermal:
    """The change of a camera's scale with temperature.

    The scale, in angle per measuring unit, grows by the fraction `coefficient` for each °C above
    `reference_c`.
    """

    coefficient: float
    coefficient_error: float
    reference_c: float
    spread_c: float  # the standard deviation of temperature among the calibration plates


@dataclass(frozen=True)
class Camera:
    """A calibrated camera: its optics, their uncertainty, and any empirical corrections."""

    optics: Optics
    covariance: Floats  # of `optics.values`
    variation: Floats = field(default_factory=lambda: np.zeros(len(TERMS)))  # from plate to plate
    measuring_error: float | None = None  # on one axis, in the measuring unit
    thermal: Thermal | None = None
    map: CorrectionMap | None = None
    magnitude: MagnitudeEquation | None = None
    is_apparent: bool = True  # whether it is free of refraction and aberration
    radius: float = np.inf  # from the optical centre to the farthest star that was kept
    radial_error: Floats | None = None  # the coefficients of a `RadialUncertainty`

    @property
    def radial_uncertainty(self) -> RadialUncertainty | None:
        """The error from the radial term that the calibration left out, if it is known."""
        if self.radial_error is None:
            return None
        return RadialUncertainty(self.optics.values[CENTRE], self.radius, self.radial_error)

    def is_beyond(self, xy: Floats) -> Bools:
        """Mark the points so far outside the calibrated radius that the radial law is in doubt.

        That is 15% outside, or less where the law's error already exceeds the measuring error.
        """
        excess = length(xy - self.optics.values[CENTRE]) / self.radius
        beyond: Bools = excess > _RADIUS_MARGIN
        if (radial := self.radial_uncertainty) and self.measuring_error:
            beyond |= (excess > 1) & (length(radial.shift(xy)) > self.measuring_error)
        return beyond

    def trusted_circle(self) -> Floats | None:
        """Return the x, y and radius of the circle at which `is_beyond` begins, if there is one."""
        if not np.isfinite(self.radius):
            return None
        centre, radii = (
            self.optics.values[CENTRE],
            np.linspace(1, _RADIUS_MARGIN, 1000) * self.radius,
        )
        is_beyond = self.is_beyond(centre + np.outer(radii, [1, 0]))
        return np.append(centre, radii[np.argmax(is_beyond) if is_beyond.any() else -1])

    @property
    def scale_rad(self) -> float:
        """The scale on the optical axis, in radians per measuring unit.

        It is the geometric mean of the scales along x and y.
        """
        values = self.optics.values
        return float(1 / values[FOCAL_LENGTH] / np.sqrt(values[ASPECT]))

    def at(self, temperature_c: float | None) -> "Camera":
        """Return the camera as it applies to one plate taken at this temperature.

        The focal length is corrected for temperature. The covariance gains the error of that
        correction, and the variation between plates. If the temperature is unknown, the error
        follows from the spread of temperature among the calibration plates.
        """
        values, variance = self.optics.values.copy(), self.variation**2
        if thermal := self.thermal:
            excess_c = 0.0 if temperature_c is None else temperature_c - thermal.reference_c
            relative_error = thermal.coefficient_error * excess_c
            relative_error = (
                thermal.coefficient * thermal.spread_c if temperature_c is None else relative_error
            )
            variance[FOCAL_LENGTH] += (values[FOCAL_LENGTH] * relative_error) ** 2
            values[FOCAL_LENGTH] *= 1 - thermal.coefficient * excess_c
        optics, covariance = (
            replace(self.optics, values=values),
            self.covariance + np.diag(variance),
        )
        return replace(
            self, optics=optics, covariance=covariance, variation=0 * variance, thermal=None
        )

    def in_unknown_air(self) -> "Camera":
        """Return the camera with a covariance that allows for uncorrected refraction.

        This covers aberration too, and is meant for a plate whose site is not known.
        """
        sigma = np.zeros(len(TERMS))
        sigma[[FOCAL_LENGTH, ASPECT, SKEW]] = (
            _REFRACTION_SIGMA * self.optics.values[FOCAL_LENGTH],
            _REFRACTION_SIGMA,
            _REFRACTION_SIGMA,
        )
        return replace(self, covariance=self.covariance + np.diag(sigma**2))

    def corrected(self, points: Points) -> Floats:
        """Return x and y minus the shifts of the correction map and the magnitude equation."""
        return self.adjustment(undistorts=False)(points)

    def undistorted(self, points: Points) -> Floats:
        """Return the x and y that an ideal camera and an ideal measuring machine would give."""
        return self.adjustment(undistorts=True)(points)

    def adjustment(self, *, undistorts: bool) -> CameraAdjustment:
        """Return the function `undistorted`, or else `corrected`, in a form that can be stored."""
        return CameraAdjustment(self.map, self.magnitude, self.optics if undistorts else None)

    def conformal(self, points: Points) -> Floats:
        """Return stereographic coordinates about the optical axis, in radians, for matching.

        This projection preserves the shapes of small patterns of stars, even for a fisheye lens.
        """
        plane = TangentPlane(self.optics.plane.centre, STEREOGRAPHIC)
        return np.nan_to_num(plane.project(self.optics.direction(self.corrected(points))))

    def as_model(self, layout: StarLayout, form: str = "camera") -> Geometric:
        """Return the camera as a plate model, with three free angles and a prior on the optics.

        The other constants are the independent modes of the covariance, each with a sigma of 1.
        """
        sigma = np.sqrt(np.diag(self.covariance))
        unit = np.where(sigma > 0, sigma, 1)
        variances, modes = np.linalg.eigh(self.covariance / np.outer(unit, unit))
        used = variances > 1e-12
        basis = unit[:, None] * modes[:, used] * np.sqrt(variances[used])
        names = tuple(f"camera:{i}" for i in range(basis.shape[1]))
        return Geometric.about(
            layout, f"geometric ({form})", self.optics, basis, names, np.ones(len(names))
        )


@dataclass(frozen=True)
class CameraUncertainty:
    """A camera's uncertainty, as a `Correction` to a polynomial in the undistorted x and y."""

    model: Geometric

    kind = "camera"
    label = "camera"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the constants, one for each mode of the camera's covariance."""
        return self.model.camera_names

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each mode."""
        return self.model.camera_sigma

    def design(self, points: Points) -> Floats:
        """Return the derivatives of ξ and η by the modes, (n, 2, p), at the calibrated values."""
        variables = self.model.plate_axes.variables(points.xy)
        return self.model.design(np.zeros(len(self.model.names)), variables)[:, :, len(ANGLES) :]

    def unknown_shift(self, constants: Floats, points: Points) -> Floats:
        """Return zeros, because the correction depends only on x and y, which every point has."""
        return np.zeros((len(points), 2))

    def describe(self) -> dict[str, Any]:
        """Return the calibrated optics and the approximate attitude, for the solution file."""
        return dict(self.model.describe(np.zeros(len(self.model.names)))["camera"])
