"""The stars of a settled network, on the sky and with their full covariances."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import (
    TEXT,
    Floats,
    apply,
    chunks,
    normalised,
    outer,
    propagate,
    transposed,
)
from astroplate.motions.tracks import MOTION, PARALLAX, POSITION
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.solving import usual_error_rad
from astroplate.overlap.solution import JointStars
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import UNKNOWN_DRIFT
from astroplate.solver.bundle import transferred_covariance
from astroplate.units import MAS

_UNSTATED_MOTION_ERROR = 1 * MAS  # a year; it is quoted for a catalogue motion that has no error


def joint_stars(settled: Settled, *, has_common_error: bool) -> JointStars:
    """Return the stars on the sky, with the covariance that all their plates give them.

    With `has_common_error`, the excess that was put down to the catalogue is really the plates'.
    """
    network, fits = settled.network, settled.stars
    stars, n, q = network.stars, len(network.stars), network.stars.n_parameters
    spread = transferred_covariance(network.views(np.ones(n, dtype=bool)), n, settled.covariance)
    transfer = propagate(fits.covariance, spread)
    del spread
    first = _first_tracks(network)
    direction, values = np.empty((n, 3)), np.empty((n, 5))
    random, of_plates = np.zeros((2, n, 5, 5), np.float32)  # These are the largest arrays.
    drift = catalogue_drift(network, stars.year)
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
        of_plates[rows, POSITION, POSITION] += has_common_error * stars.excess_variance * np.eye(2)
        if drift.any():
            of_plates[rows, :PARALLAX, :PARALLAX] += np.kron(outer(drift[rows]), np.eye(2))

    is_unstated = network.uses_catalogue & ~stars.catalogue.motion_covariance.any(axis=(1, 2))
    random[stars.listed[is_unstated], MOTION, MOTION] += _UNSTATED_MOTION_ERROR**2 * np.eye(2)

    catalog_id, is_reference = np.full(n, "", TEXT), np.zeros(n, dtype=bool)
    catalog_id[stars.listed], is_reference[stars.listed] = (
        stars.catalogue.id,
        network.uses_catalogue,
    )
    is_dated = network.plates[0].placed.exposure.time is not None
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


def catalogue_drift(network: Network, years: Floats) -> Floats:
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
