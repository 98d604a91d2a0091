"""The steps that take one exposure from its measurements to positions with covariance."""

from dataclasses import replace
from functools import partial

from astroplate.errors import UntrustedError
from astroplate.messages import Notes
from astroplate.plate.fitting.centroid_selection import with_best_centroids
from astroplate.plate.fitting.magnitude_extrapolation import warn_of_far_targets
from astroplate.plate.fitting.wide_lenses import select_lens_and_model
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.flawed_images import with_flaw_errors
from astroplate.plate.reduction.identification import identify, lay_out_stars
from astroplate.plate.reduction.known_camera import (
    beyond_camera,
    camera_under,
    open_camera,
    with_usual_measuring_error,
)
from astroplate.plate.reduction.local.solutions import locate_locally
from astroplate.plate.reduction.local.solving import solve_locally
from astroplate.plate.reduction.multiple_exposures import with_exposure_errors
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.positions import locate
from astroplate.plate.reduction.quality_checks import check_quality
from astroplate.plate.reduction.reference_stars import ReferenceStars
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reduction.satellites import correct_near_objects
from astroplate.plate.reduction.seams import Fitted, check_lone_star, with_displaced_stars


def reduce_exposure(
    exposure: Exposure, reference: ReferenceStars, plan: ReductionPlan
) -> Reduction:
    """Reduce one exposure: identify its stars, fit the model, and give every row a position.

    Raises `UntrustedError`, naming the plate, when no result can be trusted.
    """
    try:
        return _reduce(exposure, reference, plan)
    except UntrustedError as error:
        wide = reference.wide
        through = (
            f" through the stars it shares with {wide.exposure.measures.source}" if wide else ""
        )
        raise UntrustedError(f"{exposure.measures.source}{through}: {error}") from None


def _reduce(exposure: Exposure, reference: ReferenceStars, plan: ReductionPlan) -> Reduction:
    settings, notes = exposure.settings, Notes()

    # 1. Identify the reference stars, and project them on the tangent plane.
    camera = open_camera(settings.camera.file, settings.weather.temperature, notes)
    stars = identify(exposure, reference, plan, notes, camera)
    exposure, pairing, conditions = stars.exposure, stars.pairing, stars.pairing.conditions

    # 2. Select the model and fit it, again if other centroids are better or if more stars are
    # found beyond a seam.
    points, layout = with_usual_measuring_error(
        exposure.measures.points, stars.layout, camera, notes
    )
    calibrated, camera = camera, camera_under(conditions, camera)
    selection = select_lens_and_model(layout, plan.options, plan.rejection, camera)

    def refit(wider: Pairing) -> Fitted:
        options = replace(plan.options, projection=selection.fitted.layout.plane.projection.name)
        found = lay_out_stars(exposure, wider, replace(plan, options=options), Notes(), calibrated)
        _, layout = with_usual_measuring_error(
            exposure.measures.points, found.layout, calibrated, Notes()
        )
        return found, select_lens_and_model(layout, options, plan.rejection, camera)

    if plan.chooses_centroid:
        measured, exposure = exposure, with_best_centroids(exposure, selection.fitted, notes)
        stars = replace(stars, exposure=exposure)
        if exposure.measures is not measured.measures:
            stars, selection = refit(pairing)
            points = exposure.measures.points
    stars, selection = with_displaced_stars(stars, selection, refit)
    pairing, is_target = stars.pairing, exposure.star_rows(stars.pairing.rows) < 0

    # 3. Refuse a fit that cannot be trusted.
    quality = check_quality(
        selection,
        pairing,
        len(stars.offered_rows),
        points,
        plan,
        settings.plate.tangent_point,
        camera,
        notes,
    )
    if plan.options.mode("step") != "off":
        quality = check_lone_star(stars, selection, quality, notes)

    # 4. Compute a position and a covariance for every row.
    add_common_errors = partial(reference.add_common_errors, pairing=pairing, places=stars.places)
    selection = add_common_errors(selection, notes=notes)
    positions = locate(selection, points, conditions)
    warn_of_far_targets(selection.extrapolation, points, is_target, notes)

    # 5. Give each target a solution from its nearest stars, if the plan asks for that.
    local = solve_locally(
        selection.fitted, points, exposure.measures.id, is_target, plan, camera, notes
    )
    local = local and local.with_each(partial(add_common_errors, notes=Notes()))
    positions = locate_locally(positions, local, conditions).widened(quality.fault_error_rad)

    # 6. Correct satellites and other near objects.
    near = NearObjects.of(exposure.columns, is_target, settings.plate.targets, notes)
    positions, geocentric = correct_near_objects(
        positions, near, exposure.jd, settings, conditions, notes
    )

    is_beyond_camera = beyond_camera(points, camera, notes)
    reduction = Reduction(
        exposure=exposure,
        pairing=pairing,
        places=stars.places,
        selection=selection,
        quality=quality,
        positions=positions,
        local=local,
        near=near,
        geocentric=geocentric,
        is_beyond_camera=is_beyond_camera,
        camera=camera,
        wide=reference.wide,
        remarks=tuple(notes.remarks),
        warnings=(*notes.warnings, *reference.warnings),
    )

    # 7. Widen the errors of blended and truncated images, and those of further exposures.
    return with_exposure_errors(with_flaw_errors(reduction))
