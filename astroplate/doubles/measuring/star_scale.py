"""The scale and handedness of a frame from its known stars, as on any CCD frame.

With z a star's measured offset from the primary and w its apparent offset, both north + i·east,
the model is w = shift + a·z + b·z̄. The factor a holds the scale and the rotation. The term b, for
unequal or oblique axes, is fitted only where the stars demand it.
"""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, as_complex, as_xy, normalised
from astroplate.doubles.measuring.known_stars import known_stars, mean_offsets
from astroplate.doubles.measuring.plates import ApparentField, LongFocusPlate
from astroplate.errors import InputError, UntrustedError, count, listed
from astroplate.sky.stars import Places
from astroplate.solver import (
    Fit,
    Problem,
    Rejection,
    SingularError,
    fit_linear,
    fit_robust,
    student_widening,
)
from astroplate.units import ARCSEC

_TERMS = ("north", "east", "scale", "angle", "stretch", "shear")
_ROUNDS = 3
_DECISIVE = 14  # 2 ln of the odds, 1,000 to 1, at which a handedness is accepted
_SKEWED = 9.2  # χ² on two degrees of freedom, with a false-alarm probability of 1%
_WORST_FIT = 0.02  # the largest scatter, as a fraction of the spread of the stars
_ODD_SCATTER = 5  # in units of the expected errors
_AMPLE_DOF = 8  # With this many degrees of freedom, the stars' scatter alone gives the errors.
_LEAST_RAD = 1e-7 * ARCSEC


@dataclass(frozen=True)
class StarScale:
    """What the known stars give: the scale, north, the primary's position, and their errors."""

    factor: complex  # a
    skew: complex  # b
    covariance: Floats  # (4, 4), of the real and imaginary parts of a and b
    primary: Floats  # the primary's astrometric unit vector
    n_stars: int
    sigma_rad: float  # the stars' scatter on one axis, which bounds the error of one image; or NaN

    @property
    def turn(self) -> complex:
        """The rotation, of modulus 1, from a corrected offset to an apparent offset."""
        return self.factor / abs(self.factor)

    def applied(self, plate: LongFocusPlate) -> LongFocusPlate:
        """Return the plate with its offsets in true radians, but not yet turned to the north."""
        z, size = plate.images.offset, abs(self.factor)
        offset = (self.factor * z + self.skew * z.conj()) / self.turn
        images = replace(plate.images, offset=offset, sigma_rad=size * plate.images.sigma_rad)
        return replace(plate, images=images, is_scaled=True)

    def errors(self, offset: complex) -> Floats:
        """Return the relative error of a length, and the error of its direction in radians.

        `offset` gives the direction, which matters only if the axes are unequal or oblique.
        """
        mirror = np.exp(-2j * np.angle(offset))
        jacobian = as_xy(np.array([1, 1j, mirror, 1j * mirror]) / self.factor).T
        return np.sqrt(np.diag(jacobian @ self.covariance @ jacobian.T))


def with_handedness(plate: LongFocusPlate) -> LongFocusPlate:
    """Return the plate mirrored if its known stars show that, when its scale or hand is unknown.

    Three stars that are not on one line are needed, or two if `plate.mirrored` is set.
    """
    if plate.is_scaled and plate.is_handed:
        return plate
    names, places = _reference_stars(plate)
    if len(names) < 3 - plate.is_handed:
        raise InputError(
            f"{plate.source}: the scale and the handedness must be known, or come from three known "
            f"stars, and there {'is' if len(names) == 1 else 'are'} {len(names)}. Give stars their "
            "ra and dec, or name a --catalog; or give --camera; or both --scale and --set "
            "plate.mirrored=…, which is false if east is to the left of north with x to the right "
            "and y up."
        )
    offsets = mean_offsets(plate, names)[0]
    observed = _apparent(
        plate.sky(plate.mean_jd, normalised(places.direction.mean(axis=0))), places
    )
    odds = _odds_of_mirror(plate, offsets, observed) if len(names) > 2 else 0
    if not plate.is_handed and abs(odds) < _DECISIVE:
        raise UntrustedError(
            f"{plate.source}: the known stars do not show the handedness, because they lie near "
            "one line or do not fit. Check their ids and positions, or set plate.mirrored."
        )
    if odds < _DECISIVE:
        return replace(plate, is_handed=True)
    if plate.is_handed:
        plate.notes.warn(
            "plate.mirrored is wrong: the stars show it to be "
            f"{str(not plate.settings.plate.mirrored).lower()}. Correct the setting, or remove it."
        )
    images = replace(plate.images, offset=plate.images.offset.conj())
    return replace(plate, images=images, is_handed=True, is_mirrored=not plate.is_mirrored)


def scale_from_stars(plate: LongFocusPlate, sigma: float) -> StarScale:
    """Fit the scale and north to the known stars of a plate whose handedness is known.

    `sigma` is the error of one image on one axis, in the unit of the plate's offsets, or NaN.
    """
    names, places = _reference_stars(plate)
    offsets, n_images = mean_offsets(plate, names)
    sky = plate.sky(plate.mean_jd, normalised(places.direction.mean(axis=0)))
    catalogue = np.trace(places.covariance, axis1=1, axis2=2) / 2
    rough = _fit(plate, offsets, _apparent(sky, places), np.ones(len(names)) * ARCSEC**2, 4)
    size, scatter = abs(complex(*rough.parameters[2:])), rough.sigma_unit_weight * ARCSEC
    spread = size * np.std(offsets[rough.kept])
    if spread < ARCSEC / 100 or scatter > _WORST_FIT * spread:
        raise UntrustedError(
            f"{plate.source}: the known stars do not lie as their images do, so they give no "
            "scale. Check their ids and positions, and plate.mirrored."
        )
    # With one exposure and no stated error, only the stars' scatter shows the measuring error.
    unexplained = np.fmax(scatter**2 - np.median(catalogue), scatter**2 / 4)
    measuring = unexplained if np.isnan(sigma) else (size * sigma) ** 2
    variance = np.fmax(np.nan_to_num(measuring) / n_images + catalogue, _LEAST_RAD**2)
    for _ in range(_ROUNDS):
        fit = _best_model(plate, offsets, _apparent(sky, places), variance)
        primary = sky.astrometric(np.array([complex(*fit.parameters[:2])]))[0]
        sky = ApparentField(sky.observer, primary)

    is_expected = bool(catalogue.all()) and not np.isnan(sigma)
    widening = _widening(fit, is_expected) if measuring >= 0 else np.nan
    covariance, n = np.zeros((4, 4)), len(fit.parameters) - 2
    covariance[:n, :n] = widening**2 * fit.covariance[2:, 2:]
    factor, skew = as_complex(np.append(fit.parameters[2:], np.zeros(4 - n)).reshape(2, 2))
    # The catalogue's errors are not subtracted here: if they were overstated, little would be left.
    squares = np.sum(fit.residuals[fit.kept] ** 2)
    sigma_rad = (
        float(np.sqrt(squares / fit.dof) * student_widening(fit.dof)) if fit.dof >= 1 else np.nan
    )
    found = StarScale(factor, skew, covariance, primary, int(fit.kept.sum()), sigma_rad)
    _report(plate, found, fit, names, is_expected)
    return found


def _reference_stars(plate: LongFocusPlate) -> tuple[list[str], Places]:
    """Return the known stars, without the stars of the system itself if three others remain.

    A catalogue's positions of the pair would otherwise be partly returned as the measure.
    """
    names, places = known_stars(plate)
    is_other = np.isin(names, plate.images.id[plate.images.is_reference].tolist())
    if is_other.sum() < 3:
        return names, places
    return [name for name, other in zip(names, is_other, strict=True) if other], places[is_other]


def _apparent(sky: ApparentField, places: Places) -> Complexes:
    return sky.apparent_offsets(sky.observer.apparent(places.direction))


def _fit(
    plate: LongFocusPlate,
    offsets: Complexes,
    observed: Complexes,
    variance: Floats,
    n_terms: int,
    kept: Bools | None = None,
) -> Fit:
    """Fit the first `n_terms` of the model to the stars `kept`, or else with outliers rejected."""
    terms = (np.ones(len(offsets)), offsets, offsets.conj())[: n_terms // 2]
    design = np.stack([as_xy(unit * term) for term in terms for unit in (1 + 0j, 1j)], axis=-1)
    covariance = variance[:, None, None] * np.eye(2)
    problem = Problem(design, as_xy(observed), covariance, _TERMS[:n_terms])
    rejection = Rejection.of(plate.settings.fit) if kept is None else None
    try:
        return fit_robust(problem, rejection) if rejection else fit_linear(problem, kept)
    except SingularError:
        raise UntrustedError(
            f"{plate.source}: the images of the known stars coincide, or lie on one line. Check "
            "their x and y, or add other stars."
        ) from None


def _odds_of_mirror(plate: LongFocusPlate, offsets: Complexes, observed: Complexes) -> float:
    """Return 2 ln of the odds that the mirrored offsets, and not these, match the sky.

    Both are fitted to the stars that the better of the two fits keeps.
    """
    variance, hands = np.full(len(offsets), ARCSEC**2), (offsets, offsets.conj())
    fits = [_fit(plate, z, observed, variance, 4) for z in hands]
    kept = min(fits, key=lambda fit: np.nan_to_num(fit.sigma_unit_weight, nan=np.inf)).kept
    direct, mirrored = (_fit(plate, z, observed, variance, 4, kept) for z in hands)
    least = (_LEAST_RAD / ARCSEC) ** 2
    return float(direct.dof * np.log(max(direct.chi2, least) / max(mirrored.chi2, least)))


def _best_model(
    plate: LongFocusPlate, offsets: Complexes, observed: Complexes, variance: Floats
) -> Fit:
    """Return the fit with equal, square axes, unless an F test prefers the fit with six terms."""
    square = _fit(plate, offsets, observed, variance, 4)
    try:
        skewed = _fit(plate, offsets, observed, variance, 6)
    except UntrustedError:  # Stars on one line cannot show a skew.
        return square
    if skewed.dof < 2:
        return square
    chi2 = fit_linear(square.problem, skewed.kept).chi2
    # This is the F test on two and dof degrees of freedom, written as a χ².
    gain = skewed.dof * np.log(max(chi2, 1e-300) / max(skewed.chi2, 1e-300))
    return skewed if gain > _SKEWED else square


def _widening(fit: Fit, is_expected: bool) -> float:
    """Return the factor on the formal errors. `is_expected` says that all errors are stated.

    With few stars, stated errors are believed unless χ² is too high by two standard deviations.
    """
    is_plausible = fit.chi2 < fit.dof + 2 * np.sqrt(2 * fit.dof)
    if fit.dof < 1 or (is_expected and is_plausible and fit.dof < _AMPLE_DOF):
        return 1.0
    estimated = fit.sigma_unit_weight * student_widening(fit.dof)
    return estimated if fit.dof >= _AMPLE_DOF else max(1.0, estimated)


def _report(
    plate: LongFocusPlate, found: StarScale, fit: Fit, names: list[str], is_expected: bool
) -> None:
    """Add notes on the scale, on rejected stars, and on what the stars cannot check."""
    notes, size = plate.notes, abs(found.factor)
    error = size * found.errors(1)[0]
    axes = f", with axes unequal by {2 * abs(found.skew) / size:.2g}" if found.skew else ""
    notes.inform(
        f"the scale from {count(found.n_stars, 'known star')} is {size:.7g}"
        f"{f'±{error:.2g}' if error >= 0 else ''}″ per unit of x{axes}, and the frame is "
        f"{'mirrored' if plate.is_mirrored else 'not mirrored'}."
    )
    if rejected := [name for name, bad in zip(names, fit.rejected, strict=True) if bad]:
        notes.inform(f"the scale rejects {count(len(rejected), 'star')}: {listed(rejected)}.")
    if fit.dof < 1:
        notes.warn("two stars give the scale, so a wrong position cannot show. Add a third star.")
    elif is_expected and fit.sigma_unit_weight > _ODD_SCATTER:
        notes.warn(
            f"the known stars scatter {fit.sigma_unit_weight:.0f} times as much as their errors. "
            "Check their proper motions; for a distorted field, give --camera."
        )
    images = plate.images
    if own := [
        n for n in names if n != plate.primary and not images.is_reference[images.id == n].any()
    ]:
        notes.warn(
            f"the positions of {listed(own, 3)} help to set the scale and north, so their measures "
            "partly repeat those positions. Give three other stars the role reference."
        )
