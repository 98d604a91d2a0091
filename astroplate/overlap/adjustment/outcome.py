"""Turn a settled network into the plates and the stars of the solution."""

from dataclasses import replace
from functools import partial

import numpy as np

from astroplate.arrays import (
    TEXT,
    Floats,
    apply,
    chunks,
    diagonal,
    normalised,
    outer,
    propagate,
    transposed,
)
from astroplate.errors import count, listed
from astroplate.messages import Notes, about
from astroplate.motions.tracks import MOTION, PARALLAX, POSITION
from astroplate.overlap.adjustment.ladders import MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import LEAST_REDUNDANCY
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.shared_stars import plate_fit, shared_layout
from astroplate.overlap.adjustment.solving import usual_error_rad
from astroplate.overlap.solution import JointPlate, JointStars
from astroplate.plate.fitting.local_distortions import find_local_distortions
from astroplate.plate.fitting.magnitude_extrapolation import MagnitudeExtrapolation
from astroplate.plate.fitting.model_selection import ModelSelection
from astroplate.plate.fitting.step_selection import check_step
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import UNKNOWN_DRIFT
from astroplate.solver.bundle import transferred_covariance
from astroplate.units import MAS

# A plate is undetermined if its constants give most images this many times their measuring error.
_MOST_AMPLIFICATION = 300
_SAMPLE_ROWS = 200
_NAMED_FRACTION = 0.3  # of the largest error that one constant causes


def undetermined_plates(network: Network) -> dict[int, str]:
    """Return a message for each plate whose constants the stars do not determine, by its index."""
    messages = {}
    for index, plate in enumerate(network.plates):
        assert plate.covariance is not None
        points = plate.points[:: len(plate.points) // _SAMPLE_ROWS + 1]
        variance = diagonal(plate.reduction_covariance(points, plate.covariance)).mean(axis=1)
        if np.nanmedian(variance) > (_MOST_AMPLIFICATION * usual_error_rad(network, index)) ** 2:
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


def joint_plates(settled: Settled, notes: Notes) -> list[JointPlate]:
    """Return the plates of the solution, and report their steps and their own distortions."""
    network, plates = settled.network, []
    for index, (plate, images) in enumerate(zip(network.plates, network.images, strict=True)):
        own = settled.stars.of_plate(index)
        is_alone = images.is_kept & (settled.stars.redundancy[own] < LEAST_REDUNDANCY)
        selection = partial(plate_selection, settled, index)
        if plate.map.correction("step"):
            check_step(selection(), plate.points, of_step := Notes())
            source = plate.placed.source
            notes.add_new(*([about(source, m) for m in kind] for kind in vars(of_step).values()))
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
                selection=selection,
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
        shared_error_rad=abs(_drift(network, np.array([network.images[index].year]))[0, 0]),
        radial=camera.radial_uncertainty if camera else None,
    )


def joint_stars(settled: Settled, notes: Notes) -> JointStars:
    """Return the stars on the sky, with the covariance that all their plates give them."""
    network, fits = settled.network, settled.stars
    stars, n, q = network.stars, len(network.stars), network.stars.n_parameters
    spread = transferred_covariance(network.views(np.ones(n, dtype=bool)), n, settled.covariance)
    transfer = propagate(fits.covariance / fits.widening[:, None, None], spread)
    del spread
    first = _first_tracks(network)
    direction, values = np.empty((n, 3)), np.empty((n, 5))
    random, of_plates = np.zeros((2, n, 5, 5))
    drift = _drift(network, stars.year)
    for rows in chunks(n, 25):
        track, axes = first[rows].copy(), east_north(stars.origin[rows])
        track[:, :q] += fits.parameters[rows]
        direction[rows] = normalised(
            stars.origin[rows] + apply(transposed(axes), track[:, POSITION])
        )
        # Near a pole, east and north turn noticeably between the origin and the final position.
        turn = np.zeros((len(track), 5, 5))
        turn[:, POSITION, POSITION] = east_north(direction[rows]) @ transposed(axes)
        turn[:, MOTION, MOTION], turn[:, PARALLAX, PARALLAX] = turn[:, POSITION, POSITION], 1
        values[rows] = apply(turn, track)
        random[rows] = propagate(turn[:, :, :q], fits.covariance[rows])
        of_plates[rows] = propagate(turn[:, :, :q], transfer[rows])
        if drift.any():
            of_plates[rows, :PARALLAX, :PARALLAX] += np.kron(outer(drift[rows]), np.eye(2))

    catalog_id, is_reference = np.full(n, "", TEXT), np.zeros(n, dtype=bool)
    catalog_id[stars.listed], is_reference[stars.listed] = (
        stars.catalogue.id,
        network.uses_catalogue,
    )
    is_dated = network.plates[0].placed.exposure.time is not None
    _report_catalogue(network, drift, notes)
    return JointStars(
        direction=direction,
        year=stars.year if is_dated else np.full(n, np.nan),
        motion=np.where(stars.has_motion[:, None], values[:, MOTION], np.nan),
        parallax_rad=np.where(fits.has_parallax, values[:, PARALLAX], np.nan),
        random=random,
        transfer=of_plates,
        n_plates=settled.n_images,
        catalog_id=catalog_id,
        is_reference=is_reference,
        is_listed=stars.entry >= 0,
        is_poor=fits.is_poor,
    )


def _first_tracks(network: Network) -> Floats:
    """Return each star's first track at its mean date, as five parameters about its origin."""
    stars = network.stars
    listed, tracks = stars.listed, np.zeros((len(stars), 5))
    # Shifting the epoch in place of the date lets every star have its own date.
    at_zero = replace(stars.catalogue, epoch_year=stars.catalogue.epoch_year - stars.year[listed])
    before, now, after = (
        replace(stars, catalogue=at_zero).first_track(listed, year, None) for year in (-1, 0, 1)
    )
    tracks[listed, POSITION], tracks[listed, MOTION] = now, (after - before) / 2
    tracks[listed, PARALLAX] = np.maximum(stars.catalogue.parallax_rad, 0)
    return tracks


def _drift(network: Network, years: Floats) -> Floats:
    """Return the errors of position and of motion, (n, 2), from catalogue stars with no motion.

    Their common motion shifts the whole solution in proportion to their weight, and no residual can
    show it.
    """
    stars, used = network.stars, network.uses_catalogue
    lacks_motion = stars.lacks_motion[used]
    if not lacks_motion.any():
        return np.zeros((len(years), 2))
    variance = stars.catalogue_covariance()[used, 0, 0] + usual_error_rad(network, 0) ** 2
    share = np.average(lacks_motion, weights=1 / variance)
    since = years - np.median(stars.catalogue.epoch_year[used][lacks_motion])
    return np.asarray(UNKNOWN_DRIFT * share * np.column_stack([since, np.ones(len(years))]))


def _report_catalogue(network: Network, drift: Floats, notes: Notes) -> None:
    stars = network.stars
    drift_mas = np.median(np.abs(drift[:, 0])) / MAS
    if stars.lacks_motion.all() and (drift_mas >= 1 or stars.has_motion.any()):
        notes.warn(
            f"the catalogue stars have no proper motions. The errors include {drift_mas:.0f} mas "
            f"and {UNKNOWN_DRIFT / MAS:.0f} mas/yr for their common drift. Use a catalogue with "
            "proper motions."
        )
    if stars.excess_variance:
        excess_mas = np.sqrt(stars.excess_variance) / MAS
        notes.inform(
            f"Added {excess_mas:.3g} mas in quadrature to the catalogue's errors, as they are too "
            "small for its residuals."
            if stars.catalogue.position_covariance.any()
            else f"The catalogue states no errors, and {excess_mas:.3g} mas was estimated."
        )
