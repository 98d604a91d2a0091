"""Checks on a fit, which warn of a suspect result or refuse a result that cannot be trusted."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import (
    Bools,
    Floats,
    apply,
    diagonal,
    inverse,
    length,
    median,
    propagate,
    rms,
    rows_of,
    times,
)
from astroplate.errors import UntrustedError
from astroplate.messages import Notes
from astroplate.notation.angles import Position
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.optics import FOCAL_LENGTH
from astroplate.plate.fitting.gathered_rejections import find_gathering
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.fitting.step_selection import check_step
from astroplate.plate.fitting.wide_lenses import held_out_angles_rad
from astroplate.plate.input.measurements import Points
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.classical import Homographic
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.registry import GEOMETRIC
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.solver import Fit
from astroplate.solver.statistics import outlier_threshold
from astroplate.units import ARCSEC, MAS

# The limit on the median held-out residual, as a fraction of the field's radius. Stars paired at
# random give about 1, and a poor model gives a few per cent.
_MAX_RELATIVE_RESIDUAL = 0.1
_SUSPECT_ASPECT = 0.8  # A warning starts at this fraction of fit.max_aspect.
_FAR_TANGENT_RAD = 0.05
_MAX_FAULTY_FRACTION = 0.2
_SUSPECT_SCALE_CHANGE, _MAX_SCALE_CHANGE = 0.004, 0.06  # relative to the camera's scale
_SUSPECT_RESIDUAL_RATIO = 3  # times the measuring error of the calibration
_FALSE_ALARM_PROBABILITY = 0.002
_WIDE_TANGENT = 1.0  # 45° from the axis
_SUSPECT_REJECTED_FRACTION = 0.25
_PREDICTABLE_LEVERAGE = 0.999
_PATTERN_SIGMAS, _PATTERN_CORRELATION = 4.5, 0.2


def predictable(fit: Fit) -> Bools:
    """Mark the kept stars whose positions the other stars can predict (leverage below 1)."""
    return fit.kept & (fit.leverage < _PREDICTABLE_LEVERAGE)


@dataclass(frozen=True)
class Quality:
    """The findings of the checks on a fit that passed them."""

    cover: float  # the area that the reference stars enclose, over the area expected of them
    faulty: Bools  # marks the rows in regions where the model does not hold, or may not
    fault_error_rad: Floats  # of each row in a region where the stars do not match; else zero


def check_quality(
    selection: ModelSelection,
    pairing: Pairing,
    n_offered: int,
    points: Points,
    plan: ReductionPlan,
    tangent_point: Position | None,
    camera: Camera | None,
    notes: Notes,
) -> Quality:
    """Run every check on a fit. A check warns, or raises `UntrustedError` for a grave fault.

    `n_offered` is the number of paired stars that were offered to the fit.
    """
    fitted = selection.fitted
    # A pattern in the residuals of the whole plate does not affect targets with local solutions.
    is_local = plan.n_local_stars is not None
    check_residuals(fitted, Notes() if is_local else notes)
    if camera or not plan.options.chooses_projection:
        check_projection(fitted)
    check_shape(fitted.layout, tangent_point, plan.max_aspect, notes)
    check_quadrilaterals(fitted, notes)
    if camera:
        check_camera_fits(fitted, camera, plan.options.model == "auto", notes)

    fault_error_rad = np.zeros(len(points)) if pairing.unmatched is None else pairing.unmatched
    faulty = fault_error_rad > 0
    is_automatic = plan.options.model == "auto" or pairing.method == "pattern"
    if not is_local:
        faulty = faulty | selection.patches.contain(points.xy) if selection.patches else faulty
        check_rejections(n_offered - int(fitted.fit.kept.sum()), n_offered, notes)
        check_gathering(fitted, faulty, notes)
    check_faults(faulty, is_automatic, plan.options.mode("step") == "off", notes)
    either_side_rad = check_step(selection, points, notes)
    faulty = faulty | (either_side_rad > 0)
    if is_local:  # A local solution has no step, and so no error for the side of the line.
        fault_error_rad = np.hypot(fault_error_rad, either_side_rad)
    min_cover = 0 if camera else plan.min_cover  # A calibrated camera covers the whole field.
    cover = check_cover(fitted, points.xy, min_cover, is_automatic, notes)
    return Quality(cover, faulty, fault_error_rad)


def check_quadrilaterals(fitted: PlateFit, notes: Notes) -> None:
    """Report how well the two quadrilaterals of the homographic method agree.

    Their difference is compared with the stated errors if there are any, and otherwise with the
    remaining scatter of the fit.
    """
    method, fit, layout = fitted.method, fitted.fit, fitted.layout
    if not isinstance(method, Homographic) or len(method.quadrilaterals) < 2:
        return
    if layout.points.stated_covariance.any():
        stated = (
            propagate(layout.jacobian, layout.points.stated_covariance)
            + layout.catalogue_covariance
        )
        (difference_rad, chi2), dof = method.disagreement(stated[fit.kept]), 1e6
    else:
        (difference_rad, chi2), dof = (
            method.disagreement(fit.problem.covariance[fit.kept]),
            fit.dof - 2,
        )
        chi2 *= dof / max(fit.chi2 - chi2, 1e-12)
    finding = (
        f"two quadrilaterals differ by {difference_rad / ARCSEC:.3f}″ at the centre of the stars"
    )
    if difference_rad > MAS and chi2 > outlier_threshold(
        _FALSE_ALARM_PROBABILITY, 2, np.array(dof)
    ):
        notes.warn(f"the {finding}, more than their errors allow. Check the stars, or use poly3.")
    else:
        notes.inform(f"The {finding}, within their errors.")


def check_residuals(fitted: PlateFit, notes: Notes) -> None:
    """Refuse a fit that cannot predict its own stars, and warn of a pattern in the residuals.

    A fit with no degrees of freedom cannot be checked, and gets a warning.
    """
    fit, layout = fitted.fit, fitted.layout
    if not fitted.has_dof:
        errors = "come only from the stated errors" if fitted.noise.is_known else "are left blank"
        notes.warn(
            f"the fit has no degrees of freedom, so a wrong star would not show, and the errors "
            f"{errors}. Add stars, or choose a simpler model."
        )
        return
    # Residuals are converted to x and y, because a fit that shrinks the field to a point on the
    # sky has small residuals in ξ and η.
    held_out = length(times(fit.loo_residuals, inverse(layout.jacobian).T))[predictable(fit)]
    xy = rows_of(layout.points.xy, fit.kept)
    fraction = float(median(held_out)) / rms(xy - xy.mean(axis=0)) if len(held_out) else 0.0
    if not fraction < _MAX_RELATIVE_RESIDUAL:
        raise UntrustedError(
            f"under model {fitted.map.label} a star left out of the fit is missed by "
            f"{fraction:.0%} of the field's radius. Check that the positions belong to these "
            "images, and that the projection and model suit the camera."
        )
    correlation = neighbour_correlation(xy, apply(fit.problem.whitener, fit.residuals)[fit.kept])
    significant = correlation * np.sqrt(2 * len(xy)) > _PATTERN_SIGMAS
    if significant and correlation > _PATTERN_CORRELATION and fit.sigma_unit_weight > 0.3:
        notes.warn(
            f"neighbouring stars share their residuals (correlation {correlation:.2f}), so model "
            f"{fitted.map.label} leaves a pattern and the errors hold only on average. Try a "
            "model with more terms."
        )


def check_projection(fitted: PlateFit) -> None:
    """Refuse a very wide gnomonic fit that rejected at least half of its outer stars.

    A fisheye lens that is modelled as a pinhole camera fits well in the middle of the field only.
    """
    layout, rejected = fitted.layout, fitted.fit.rejected
    radius = length(layout.standard)
    if layout.plane.projection.name != "gnomonic" or radius.max() <= _WIDE_TANGENT:
        return
    outer = radius > np.percentile(radius, 80)
    if rejected[outer].sum() >= max(outer.sum() / 2, 4):
        raise UntrustedError(
            f"most of the outer stars of this {2 * np.degrees(np.arctan(radius.max())):.0f}° field "
            "were rejected. If the lens is a fisheye, set projection to auto or equidistant."
        )


def check_gathering(fitted: PlateFit, faulty: Bools, notes: Notes) -> None:
    """Warn if rejected stars gather in one part of the field.

    Nothing is said if most of them are among the `faulty` rows, which have a warning of their own.
    """
    layout = fitted.layout
    gathering = find_gathering(layout.points.xy, fitted.fit.rejected, layout.middle)
    if gathering and faulty[layout.rows[gathering.is_rejected]].mean() <= 0.5:
        notes.warn(
            f"{gathering.finding(held_out_angles_rad(fitted))} Check those stars, and leave model "
            "and projection at auto."
        )


def check_shape(
    layout: StarLayout, tangent_point: Position | None, max_aspect: float, notes: Notes
) -> None:
    """Check that the scale is similar in all directions, and that the tangent point is plausible.

    A linear map fits right ascensions in the wrong unit as well as it fits the right unit. Only the
    unequal scales show the mistake.
    """
    off_plate = np.any(
        (layout.tangent_xy < layout.bounds[0]) | (layout.tangent_xy > layout.bounds[1])
    )
    off_rad = float(length(layout.standard).min())
    if tangent_point and off_plate and off_rad > _FAR_TANGENT_RAD:
        notes.warn(
            f"plate.tangent_point is off the plate, {np.degrees(np.arctan(off_rad)):.1f}° from the "
            "nearest reference star. Check the setting."
        )
    max_scale, min_scale = np.linalg.svd(layout.jacobian, compute_uv=False)
    finding = (
        f"the scale is {max_scale / min_scale:.2f} times larger one way across the plate than the "
        "other. Check that RA is not in decimal hours or radians (if so, name the column 'ra [h]' "
        "or 'ra [rad]'), that RA and Dec are not swapped, that no star is mistyped or "
        "misidentified, and that any plate.tangent_point is right. If the pixels are really so "
        "oblong, raise fit.max_aspect."
    )
    if max_scale > max_aspect * min_scale:
        raise UntrustedError(finding)
    if max_scale > _SUSPECT_ASPECT * max_aspect * min_scale:
        notes.warn(finding)


def check_camera_suits(undistorted: StarLayout, camera: Camera, notes: Notes) -> None:
    """Refuse a camera whose handedness or scale differs from the plate's.

    A small difference of scale gives only a warning. `undistorted` is the layout of the stars after
    the camera's distortion is removed.
    """
    ratio = undistorted.scale_rad * camera.optics.values[FOCAL_LENGTH]
    if undistorted.mirrored != camera.optics.mirrored:
        finding = "the plate is the mirror image of the camera's calibration plates"
    elif abs(ratio - 1) > _MAX_SCALE_CHANGE:
        finding = f"the plate's scale is {ratio:.3f} times the camera's"
    else:
        uncertainty = np.sqrt(camera.covariance[FOCAL_LENGTH, FOCAL_LENGTH])
        # A thin triangle of stars fixes the scale across itself poorly.
        xy = undistorted.points.xy
        width = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)[-1]
        uncertainty = np.hypot(
            uncertainty / camera.optics.values[FOCAL_LENGTH],
            (camera.measuring_error or 0) / max(width, 1e-300),
        )
        if abs(ratio - 1) > _SUSPECT_SCALE_CHANGE + 4 * uncertainty:
            notes.warn(f"the plate's scale is {ratio:.4f} times the camera's. Check the camera.")
        return
    raise UntrustedError(
        f"{finding}. Check the camera file's terms, and that this camera took the plate."
    )


def check_camera_fits(fitted: PlateFit, camera: Camera, is_auto: bool, notes: Notes) -> None:
    """Warn if the residuals are far above the calibration's, or report an added polynomial."""
    advice = "Check that this camera took the plate, and that x and y have the same origin."
    points = fitted.layout.points[fitted.fit.kept]
    sigma = np.sqrt(np.median(diagonal(fitted.noise.covariance(points))))
    if camera.measuring_error and sigma > _SUSPECT_RESIDUAL_RATIO * camera.measuring_error:
        ratio = sigma / camera.measuring_error
        notes.warn(f"the residuals are {ratio:.0f} times those of the calibration. {advice}")
    elif is_auto and fitted.map.model.name != GEOMETRIC:
        notes.inform(f"The camera alone fits worse than with model {fitted.map.model.name} added.")


def check_rejections(n_rejected: int, n_paired: int, notes: Notes) -> None:
    """Warn if more than a quarter of the reference stars, and more than one star, were rejected."""
    if n_rejected > max(_SUSPECT_REJECTED_FRACTION * n_paired, 1):
        notes.warn(
            f"{n_rejected} of {n_paired} reference stars were rejected. Check the model, the date "
            "and the stars' identities."
        )


def neighbour_correlation(xy: Floats, residuals: Floats) -> float:
    """Return the correlation between the residuals of neighbouring stars, or 0 if all are zero.

    Neighbours are successive stars on a path that winds over the plate in strips.
    """
    n_strips = max(int(np.sqrt(len(xy) / 2)), 1)
    strip, x = np.empty(len(xy), dtype=int), xy[:, 0]
    strip[np.argsort(xy[:, 1])] = np.arange(len(xy)) * n_strips // len(xy)
    along = rows_of(residuals, np.argsort(np.where(strip % 2, x, -x) + 4 * np.abs(x).max() * strip))
    return float(np.sum(along[1:] * along[:-1]) / max(float(np.sum(along**2)), 1e-300))


def check_faults(faulty: Bools, strict: bool, is_step_off: bool, notes: Notes) -> None:
    """Warn of the rows marked as `faulty`. If `strict`, refuse a plate with too many of them.

    A row is faulty in a region where the stars do not match the catalogue, or are shifted together.
    """
    if not faulty.any():
        return
    finding = (
        f"in {faulty.mean():.0%} of the field the images do not match the catalogue's stars. "
        "Check for a cracked plate, slipped emulsion, joined scans or false detections there."
    )
    remedy = "Set fit.step to auto." if is_step_off else "Try a model with more terms."
    if strict and faulty.mean() > _MAX_FAULTY_FRACTION:
        raise UntrustedError(
            f"{finding} {remedy} If that fails, reduce each undamaged part separately."
        )
    notes.warn(f"{finding} {remedy} The {faulty.sum()} rows there are flagged local_fault.")


def check_cover(
    fitted: PlateFit, xy: Floats, min_cover: float, strict: bool, notes: Notes
) -> float:
    """Return the fraction of the field covered by reference stars, and warn if it is small.

    Cross-validation tests a model only where there are stars. So `strict` turns the warning into a
    refusal, for use when the program and not the user chose the model or the pairs.
    """
    cover = _cover(fitted, xy)
    if cover < min_cover and fitted.hull.area > 0 and fitted.hull.contains(xy).mean() < 0.5:
        share = f"only {cover:.0%}" if cover >= 0.01 else "less than 1%"
        finding = f"the reference stars cover {share} of the field."
        if strict:
            raise UntrustedError(
                f"{finding} Use a wider catalogue, or set fit.min_cover to 0 to extrapolate."
            )
        notes.warn(f"{finding} Outside the stars, the errors are valid only if the model is.")
    return cover


def _cover(fitted: PlateFit, xy: Floats) -> float:
    """Return the area that the reference stars enclose, over the area expected of random stars.

    The result is at most 1, and is 1 if the field has no area or there are fewer than three stars.
    """
    n_stars = int(fitted.fit.kept.sum())
    if n_stars == len(xy):  # The stars are the whole field.
        return 1.0
    low, high = fitted.layout.bounds
    field = Hull.of(rows_of(xy, np.all((xy >= low) & (xy <= high), axis=1)))
    # This is the mean fraction of a square that n random points enclose, to a few per cent.
    expected = (n_stars - 2) / (n_stars + 7)
    if field.area == 0 or expected <= 0:
        return 1.0
    return min(fitted.hull.area / field.area / expected, 1.0)
