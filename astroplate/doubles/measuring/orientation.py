"""The orientation of a long-focus plate on the sky, from a trail or from known stars."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, as_xy, normalised
from astroplate.doubles.measuring.known_stars import known_stars, mean_offsets
from astroplate.doubles.measuring.plates import ApparentField, LongFocusPlate
from astroplate.doubles.measuring.star_scale import StarScale
from astroplate.errors import InputError, UntrustedError
from astroplate.sky.projection import TangentPlane
from astroplate.sky.stars import Places
from astroplate.solver import (
    Fit,
    Problem,
    Rejection,
    fit_linear,
    fit_robust,
    student_widening,
)
from astroplate.units import ARCSEC, DEG

_SIDEREAL_HOUR_RAD = 15.041 * DEG
_ROUNDS = 3
_WRONG_BEND = 14  # 2 ln of the odds, 1,000 to 1, that a trail bends the wrong way
_TERMS = ("north", "east", "scale", "angle")
_ODD_SCALE, _WRONG_SCALE = 5e-4, 0.02  # relative scale errors for a warning and a refusal
_SCATTER_DOF = 4  # With at least this many degrees of freedom, a trail's scatter gives its error.


@dataclass(frozen=True)
class Orientation:
    """The rotation from a plate's axes to apparent north and east, with its error."""

    turn: complex  # of modulus 1; an offset on the plate times this is the apparent offset
    error_rad: float
    primary: Floats  # the primary's astrometric unit vector
    source: str  # what gave the orientation, in words
    stars: StarScale | None = None  # the fit that gave north, if it gave the scale as well

    def error_towards(self, offset: complex) -> float:
        """Return the error, in radians, that the orientation gives the direction of an offset."""
        return float(self.stars.errors(offset)[1]) if self.stars else self.error_rad


def orient(plate: LongFocusPlate, sigma_rad: float, stars: StarScale | None) -> Orientation:
    """Find north from a trail, or else from a known position angle, or else from known stars.

    `sigma_rad` is the error of one image on one axis. `stars` is the fit that gave the scale,
    if the known stars gave it.
    """
    if plate.images.is_trail.any():
        return _by_trail(plate, sigma_rad, _primary_direction(plate, stars))
    if plate.settings.doubles.pair_theta is not None:
        return _by_angle(plate, sigma_rad, _primary_direction(plate, stars))
    if stars:
        source = f"{stars.n_stars} known stars"
        return Orientation(stars.turn, float(stars.errors(1)[1]), stars.primary, source, stars)
    names, places = known_stars(plate)
    if len(names) < 2:
        raise InputError(
            f"{plate.source}: nothing shows where north is. Add points along a trail, with the id "
            "'trail'; or ra and dec for two stars; or name a --catalog; or set doubles.pair and "
            "doubles.pair_theta."
        )
    return _by_stars(plate, names, places, sigma_rad)


def _primary_direction(plate: LongFocusPlate, stars: StarScale | None) -> Floats:
    """Return the primary's astrometric unit vector: from the stars, the table or the settings."""
    if stars:
        return stars.primary
    names, places = known_stars(plate)
    direction = places.direction[names.index(plate.primary)] if plate.primary in names else None
    direction = plate.stated_direction if direction is None else direction
    if direction is None:
        raise InputError(f"{plate.source}: the primary's RA and Dec are needed. Give --position.")
    return direction


def _by_trail(plate: LongFocusPlate, sigma_rad: float, primary: Floats) -> Orientation:
    """Orient the plate by fitting the trail to the primary's refracted diurnal path.

    This replaces the correction of the chord (7.9, 7.10). The points must be in the order in which
    the star moved, westward, unless `plate.rotation` says roughly where north is.
    """
    trail = plate.images[plate.images.is_trail]
    in_order = trail.offset[np.argsort(trail.jd, kind="stable")]
    run = complex(np.sum((in_order - in_order.mean()) * np.linspace(-1, 1, len(trail))))
    if abs(run) < ARCSEC:
        raise InputError(
            f"{plate.source}: the trail has no length. Give at least two separate points, in the "
            "order in which the star moved."
        )
    turn, rotation = -1j * abs(run) / run, plate.settings.plate.rotation
    if rotation is not None and (turn * np.exp(-1j * rotation * DEG)).real < 0:
        turn = -turn
    sky = plate.sky(float(trail.jd.mean()), primary)
    cos_dec = max(float(np.linalg.norm(np.cross(sky.primary, sky.observer.pole))), 1e-4)
    drift = plate.settings.doubles.drift_north * ARCSEC / _SIDEREAL_HOUR_RAD
    rejection = Rejection.of(plate.settings.fit)
    for _ in range(_ROUNDS):
        offset = trail.offset * turn
        hours_rad = np.arcsin(np.clip(-offset.imag / cos_dec, -1, 1))
        diurnal = sky.apparent_offsets(sky.observer.trail(sky.primary, hours_rad))
        path = diurnal.real + drift * hours_rad
        design = np.column_stack([np.ones(len(path)), offset.imag])
        problem = Problem.scalar(design, offset.real - path, 1.0, ("shift", "tilt"))
        fit = fit_robust(problem, rejection) if rejection else fit_linear(problem)
        turn *= np.exp(1j * np.arctan(fit.parameters[1]))
    opposite = fit_linear(Problem.scalar(design, offset.real + path, 1.0, problem.names), fit.kept)
    if fit.dof * np.log(max(fit.chi2, 1e-300) / max(opposite.chi2, 1e-300)) > _WRONG_BEND:
        plate.notes.warn(
            "the trail bends away from the pole, so θ is likely wrong. Check that its rows are "
            "in the order in which the star moved, and check plate.mirrored."
        )
    error = np.sqrt(fit.covariance[1, 1]) * _unit_error(fit, max(sigma_rad, trail.sigma_rad.max()))
    return Orientation(turn, float(error), sky.primary, f"a trail of {fit.kept.sum()} points")


def _unit_error(fit: Fit, sigma_rad: float) -> float:
    """Return the error of one point of a trail, in radians.

    A trail is less accurate than an image, so its own scatter is used if it has enough points.
    """
    if fit.dof < 1:
        return sigma_rad
    if fit.dof < _SCATTER_DOF:
        return max(sigma_rad, fit.sigma_unit_weight)
    return fit.sigma_unit_weight * student_widening(fit.dof)


def _by_angle(plate: LongFocusPlate, sigma_rad: float, primary: Floats) -> Orientation:
    """Orient the plate by ψ₀, the known ICRS position angle of one star from another.

    This is Kiselev's method. The error combines the measuring error with the error of ψ₀.
    """
    given = plate.settings.doubles
    if given.pair is None or given.pair_theta is None:
        raise InputError("doubles.pair_theta needs two stars. Set doubles.pair to their ids.")
    names = [name.strip() for name in given.pair.split(",")]
    offsets, n_images = mean_offsets(plate, names)
    if not (chord := offsets[1] - offsets[0]):
        raise InputError("the stars of doubles.pair coincide. Name two separate stars.")
    sky = plate.sky(plate.mean_jd, primary)
    turn = np.exp(1j * given.pair_theta * DEG) * abs(chord) / chord
    for _ in range(_ROUNDS):
        first, second = sky.astrometric(offsets * turn)
        turn *= np.exp(
            1j * (given.pair_theta * DEG - np.arctan2(*TangentPlane(first).project(second)))
        )
    measuring = sigma_rad * np.sqrt(np.sum(1 / n_images)) / abs(chord)
    error = np.hypot(measuring, given.pair_theta.error * DEG)
    return Orientation(turn, float(error), sky.primary, "the pair " + " and ".join(names))


def _by_stars(
    plate: LongFocusPlate, names: list[str], places: Places, sigma_rad: float
) -> Orientation:
    """Orient the plate by fitting a shift, a rotation and a scale to the known stars.

    The shift gives the primary's position, on which north depends. The scale is only a check.
    """
    offsets, n_images = mean_offsets(plate, names)
    catalogue = np.trace(places.covariance, axis1=1, axis2=2) / 2
    variance = np.nan_to_num(sigma_rad) ** 2 / n_images + catalogue
    variance = np.maximum(variance, 1e-24)
    columns = (1 + 0 * offsets, 1j + 0 * offsets, offsets, 1j * offsets)
    design = np.stack([as_xy(column) for column in columns], axis=-1)
    sky: ApparentField = plate.sky(plate.mean_jd, normalised(places.direction.mean(axis=0)))
    for _ in range(_ROUNDS):
        observed = as_xy(sky.apparent_offsets(sky.observer.apparent(places.direction)))
        fit = fit_linear(Problem(design, observed, variance[:, None, None] * np.eye(2), _TERMS))
        shift, turn = complex(*fit.parameters[:2]), complex(*fit.parameters[2:])
        sky = ApparentField(sky.observer, sky.astrometric(np.array([shift]))[0])
    excess = max(np.nan_to_num(fit.sigma_unit_weight), 1) if variance.min() > 1e-24 else 0
    error = float(np.sqrt(fit.covariance[2, 2]) * excess)
    finding = f"the known stars make the scale {abs(turn):.5f} times the given scale"
    if abs(abs(turn) - 1) > _WRONG_SCALE or error > _WRONG_SCALE:
        raise UntrustedError(
            f"{plate.source}: {finding}. Check the scale, the stars' positions and plate.mirrored."
        )
    if abs(abs(turn) - 1) > _ODD_SCALE + 4 * np.hypot(error, plate.scale_error):
        plate.notes.warn(f"{finding}. Check the scale and the stars' positions.")
    return Orientation(turn / abs(turn), error, sky.primary, f"{len(names)} known stars")
