"""Estimate each plate's measuring errors from the residuals of its images about their stars.

A residual's expected square is its variance times its redundancy, and the weights of the other
plates enter through that redundancy. Repeating the estimate therefore converges on the restricted
maximum-likelihood variances (Förstner 1979).
"""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, Ints, apply, diagonal, inverse, propagate
from astroplate.errors import UntrustedError
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.star_tracks import StarFits
from astroplate.plate.fitting.measurement_errors import Evidence, MeasurementErrors, describe_noise
from astroplate.solver import Rejection

LEAST_REDUNDANCY = 0.02  # An image with less says nothing of its own error.
_LEAST_DOF = 8  # A plate with fewer degrees of freedom is taken as no better than the usual plate.
CLEAR_VARIANCE_RATIO = 4.0
_MOST_IMAGES = 3000
_MEDIAN_CHI2 = 2 * np.log(2)
_LEAST_SIGMA_RAD = 1e-11


def with_first_errors(network: Network) -> Network:
    """Return the network with wide errors, equal unless the catalogue shows them to differ.

    Where only two plates overlap, the residuals give little but the sum of their variances. The
    later estimates then keep the ratio with which they start.
    """
    placed = [plate.placed for plate in network.plates]
    least = np.array([plate.variance.min() for plate in placed])
    is_measured = np.array([len(p.pairing.rows if p.pairing else ()) >= _LEAST_DOF for p in placed])
    ratio = least / np.median(least[is_measured] if is_measured.any() else least)
    ratio[~is_measured | (np.abs(np.log(ratio)) < np.log(CLEAR_VARIANCE_RATIO))] = 1
    wide = max(np.median(plate.variance) / own for plate, own in zip(placed, ratio, strict=True))
    sigmas = np.sqrt(wide * ratio) / [plate.layout.scale_rad for plate in placed]
    return with_noises(network, [_uniform(sigma) for sigma in sigmas])


def _uniform(sigma: float) -> MeasurementErrors:
    return replace(MeasurementErrors.uniform(sigma), stated_factor=0.0)


def with_rough_errors(network: Network, fits: StarFits) -> Network:
    """Return the network with one error for each plate, from a median that resists outliers."""
    noises: list[MeasurementErrors | None] = []
    for index, plate in enumerate(network.plates):
        own = fits.of_plate(index)
        is_sound = network.is_sound[network.images[index].star]
        rows = np.flatnonzero(is_sound & (np.abs(fits.redundancy[own]) > LEAST_REDUNDANCY))
        redundancy = np.where(fits.is_kept[own], fits.redundancy[own], 2 - fits.redundancy[own])
        free = _free_fraction(network, index, np.minimum(redundancy[rows], 1))
        if 2 * free * redundancy[rows].sum() < _LEAST_DOF:
            noises.append(None)
            continue
        squares = np.sum(fits.residuals[own][rows] ** 2, axis=1) / redundancy[rows]
        sigma_rad = max(np.sqrt(np.median(squares) / _MEDIAN_CHI2 / free), _LEAST_SIGMA_RAD)
        noises.append(_uniform(sigma_rad / plate.placed.layout.scale_rad))
    kept = [noise or plate.noise for noise, plate in zip(noises, network.plates, strict=True)]
    return with_noises(network, kept)


def with_described_errors(network: Network, fits: StarFits, rejection: Rejection | None) -> Network:
    """Return the network with each plate's errors as a function of magnitude and stated error.

    Raises `UntrustedError` if no errors are stated and the residuals can give none.
    """
    evidence = [_evidence(network, index, fits, rejection) for index in range(len(network.plates))]
    dof = np.array([found.redundancy.sum() for found, _ in evidence])
    scale_rad = np.array([plate.placed.layout.scale_rad for plate in network.plates])
    squares_rad = np.array([found.squares.sum() for found, _ in evidence]) * scale_rad**2
    noises = []
    for index, (plate, (found, rows)) in enumerate(zip(network.plates, evidence, strict=True)):
        if dof[index] >= _LEAST_DOF:
            noises.append(describe_noise(found, plate.points.magnitude[rows]))
        elif plate.points.stated_covariance.any():
            noises.append(MeasurementErrors())
        elif dof.sum() > 1:
            variance = max(squares_rad.sum() / dof.sum(), squares_rad[index] / max(dof[index], 2))
            noises.append(MeasurementErrors.uniform(np.sqrt(variance) / scale_rad[index]))
        else:
            raise UntrustedError(
                "the plates have too few stars in common with each other and with the catalogue to "
                "estimate their errors. Add stars or plates, or choose a simpler model."
            )
    return with_noises(network, noises)


def _evidence(
    network: Network, index: int, fits: StarFits, rejection: Rejection | None
) -> tuple[Evidence, Ints]:
    """Return the squared residuals of a plate's ties along x and y, and the rows of those ties."""
    plate, images, own = network.plates[index], network.images[index], fits.of_plate(index)
    rows = network.tie_rows(index)
    rows = rows[
        (fits.redundancy[own][rows] > LEAST_REDUNDANCY) & ~network.is_discordant(index)[rows]
    ]
    free = _free_fraction(network, index, fits.redundancy[own][rows])
    rows = rows[:: len(rows) // _MOST_IMAGES + 1]
    to_plate = inverse(images.xy_to_sky[rows].astype(float))
    residuals = apply(to_plate, fits.residuals[own][rows])
    by_star = np.ascontiguousarray(to_plate) @ network.by_star(images, rows)
    fitted = np.sum(by_star @ fits.covariance[images.star[rows]] * by_star, axis=2)
    leverage = fitted / diagonal(propagate(to_plate, images.covariance[rows]))
    redundancy = free * np.maximum(1 - leverage, 0)
    least = (_LEAST_SIGMA_RAD / plate.placed.layout.scale_rad) ** 2 * redundancy
    squares = residuals**2 / (rejection.variance_kept if rejection else 1) + least
    flaws = plate.placed.exposure.measures.flaws
    of_flaws = np.broadcast_to(flaws.variance[rows, None] if flaws else 0.0, squares.shape)
    stated = diagonal(plate.points.stated_covariance[rows])
    return Evidence(squares, redundancy, of_flaws, stated), rows


def _free_fraction(network: Network, index: int, redundancy: Floats) -> float:
    """Return the fraction of a plate's redundancy that is left after its constants are fitted."""
    plate = network.plates[index]
    is_free = plate.is_own_at(plate.levels) & np.isinf(plate.map.prior_sigma)
    n_constants = float(is_free.sum())
    if plate.local_covariance is not None:
        is_bound = plate.is_own_at(plate.levels) & ~is_free
        left = plate.local_covariance.diagonal()[is_bound] / plate.map.prior_sigma[is_bound] ** 2
        n_constants += float(np.sum(1 - left))
    return max(1 - n_constants / max(2 * float(redundancy.sum()), 1), 0.0)


def with_noises(network: Network, noises: list[MeasurementErrors]) -> Network:
    """Return the network with these measuring errors, and the weights that follow from them."""
    plates = [replace(p, noise=noise) for p, noise in zip(network.plates, noises, strict=True)]
    images = [own.weighted(plate) for own, plate in zip(network.images, plates, strict=True)]
    return replace(network, plates=plates, images=images)
