"""The plates of a settled network: which are undetermined, and what is reported of the others."""

from dataclasses import replace
from functools import partial

import numpy as np

from astroplate.arrays import (
    Bools,
    diagonal,
    propagate,
)
from astroplate.errors import count, listed
from astroplate.messages import Notes, about
from astroplate.overlap.adjustment.cameras import field_grid
from astroplate.overlap.adjustment.ladders import MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import LEAST_REDUNDANCY
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled, judged
from astroplate.overlap.adjustment.shared_stars import plate_fit, shared_layout
from astroplate.overlap.adjustment.solving import reference_error_rad, usual_error_rad
from astroplate.overlap.outcome.stars import catalogue_drift
from astroplate.overlap.solution import JointPlate
from astroplate.plate.fitting.local_distortions import find_local_distortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.step_selection import check_step
from astroplate.solver import Rejection

# A plate is undetermined if its constants give most of it this many times their measuring error.
_MOST_AMPLIFICATION = 300
_CHANCE_REJECTIONS, _BEYOND_MAG = 0.003, 0.5
_NAMED_FRACTION = 0.3  # of the largest error that one constant causes


def undetermined_plates(network: Network) -> dict[int, str]:
    """Return a message for each plate whose constants the stars do not determine, by its index."""
    messages = {}
    for index, plate in enumerate(network.plates):
        assert plate.covariance is not None
        points = field_grid(plate.placed.layout)
        variance = diagonal(plate.reduction_covariance(points, plate.covariance)).mean(axis=1)
        if (
            np.nanmedian(variance)
            > (_MOST_AMPLIFICATION * reference_error_rad(network, index)) ** 2
        ):
            error_rad = np.sqrt(plate.covariance.diagonal()) / plate.per_radian
            worst = np.flatnonzero(error_rad > _NAMED_FRACTION * error_rad.max())
            messages[index] = (
                f"{plate.placed.source}: under model {plate.map.label}, the "
                f"{count(len(network.tie_rows(index)), 'star')} that it shares with the catalogue "
                "and the other plates do not determine the constants "
                f"{listed(plate.map.names[i] for i in worst)}. Add catalogue stars or plates that "
                "overlap it, or choose a simpler model."
            )
    return messages


def joint_plates(settled: Settled, notes: Notes, *, with_fits: bool) -> list[JointPlate]:
    """Return the plates of the solution, and report their steps and their own distortions.

    The plates' own fits keep the whole network in memory, so they are there only if asked for.
    """
    network, plates = settled.network, []
    for index, (plate, images) in enumerate(zip(network.plates, network.images, strict=True)):
        own = settled.stars.of_plate(index)
        is_alone = images.is_kept & (settled.stars.redundancy[own] < LEAST_REDUNDANCY)
        selection = partial(plate_selection, settled, index)
        if plate.map.correction("step"):
            check_step(selection(), plate.points, of_step := Notes())
            source = plate.placed.source
            notes.add_new(
                [about(source, remark) for remark in of_step.remarks],
                [about(source, warning) for warning in of_step.warnings],
            )
        assert plate.covariance is not None
        plates.append(
            JointPlate(
                placed=plate.placed_with(plate.covariance),
                model=plate.map.label,
                camera_name=plate.instrument.name if plate.instrument else "",
                measuring_error_rad=usual_error_rad(network, index),
                is_kept=images.is_kept,
                is_tie=images.is_kept & network.is_tie[images.star],
                residuals_rad=np.where(is_alone[:, None], np.nan, settled.stars.residuals[own]),
                selection=selection if with_fits else None,
            )
        )
    if apart := [p.placed.source for p in network.plates if _departs_from_its_camera(p)]:
        notes.warn(
            f"the distortion of {listed(apart)} differs from that of the camera, so terms of their "
            "own were added. Check the column camera, and that x and y have the same origin and "
            "direction on all the plates of a camera."
        )
    return plates


def _departs_from_its_camera(plate: PlateTerms) -> bool:
    return plate.instrument is not None and plate.levels[MODEL] > 0


def plate_selection(settled: Settled, index: int) -> ModelSelection:
    """Return one plate of the solution in the form that an ordinary reduction gives."""
    network = settled.network
    plate, camera = network.plates[index], network.plates[index].placed.camera
    fitted = plate_fit(plate, network.images[index], shared_layout(settled, index))
    return ModelSelection(
        fitted,
        [],
        extrapolation=MagnitudeExtrapolation.of(fitted, camera, may_noise_grow=True),
        patches=find_local_distortions(fitted),
        shared_error_rad=abs(
            catalogue_drift(network, np.array([network.images[index].year]))[0, 0]
        ),
        radial=camera.radial_uncertainty if camera else None,
    )


def with_unseen_errors(settled: Settled, rejection: Rejection | None) -> Settled:
    """Return the solution with the allowances of `reduce` for the images that nothing checks.

    Those are the images fainter or brighter than all of a plate's shared stars, and the images that
    could not be rejected if they lay in a tail of large errors. The constants do not change.
    """
    network, images = settled.network, list(settled.network.images)
    for index, plate in enumerate(network.plates):
        own, points = images[index], plate.points
        is_checked = ~own.is_kept | (
            settled.stars.redundancy[settled.stars.of_plate(index)] > LEAST_REDUNDANCY
        )
        if is_checked.all() or not _may_need_allowance(network, index, is_checked):
            continue
        selection = plate_selection(settled, index)
        tail = (selection.fitted.tail_factor - 1) * ~is_checked
        covariance = own.covariance * (1 + tail[:, None, None])
        if beyond := selection.extrapolation:
            covariance += propagate(own.xy_to_sky, beyond.noise_covariance(points))
            covariance += propagate(own.to_sky, beyond.equation_covariance(points))
        images[index] = replace(own, covariance=covariance)
    if all(new is old for new, old in zip(images, network.images, strict=True)):
        return settled
    network, stars = judged(replace(network, images=images), rejection)
    return Settled(network, settled.covariance, stars)


def _may_need_allowance(network: Network, index: int, is_checked: Bools) -> bool:
    """Return whether many of a plate's images were rejected, or any is beyond the checked ones."""
    magnitude = network.plates[index].points.magnitude
    if network.is_discordant(index).sum() > _CHANCE_REJECTIONS * is_checked.sum() + 2:
        return True
    known = magnitude[is_checked & ~np.isnan(magnitude)]
    if not len(known):
        return False
    beyond_mag = np.abs(magnitude - np.clip(magnitude, known.min(), known.max()))
    return bool(np.any(beyond_mag > _BEYOND_MAG))
