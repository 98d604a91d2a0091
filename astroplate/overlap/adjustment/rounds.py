"""Solve for the constants and judge the data in turn, until neither changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Ints, apply, inverse
from astroplate.overlap.adjustment.catalogue_check import check_catalogue
from astroplate.overlap.adjustment.network import Network, LinkedImages
from astroplate.overlap.adjustment.plate_noise import with_described_errors, with_rough_errors
from astroplate.overlap.adjustment.solving import solve_constants, usual_error_rad
from astroplate.overlap.adjustment.star_tracks import StarFits, fit_images, with_catalogue
from astroplate.solver import Rejection
from astroplate.solver.reduced import ReducedFit

_MOST_ROUNDS = 10
# The largest relative change of a plate's error, and the largest fraction of its ties or catalogue
# stars that may come or go, in a round that counts as the last.
_SETTLED_ERROR, _ROUGHLY_SETTLED_ERROR, _SETTLED_TIES = 0.05, 0.25, 0.01


@dataclass(frozen=True)
class Settled:
    """A network whose constants, weights and rejections agree with each other."""

    network: Network
    fit: ReducedFit
    stars: StarFits

    @cached_property
    def n_images(self) -> Ints:
        """The number of each star's images that were kept."""
        return _n_kept(self.network.images, len(self.network.stars))


def judged(network: Network, rejection: Rejection | None) -> tuple[Network, StarFits]:
    """Return the network with its images and stars judged anew, and the stars' fits."""
    alone = fit_images(network, rejection)
    network = _with_verdicts(network, alone, rejection)
    return _with_star_positions(network, alone)


def settle(network: Network, rejection: Rejection | None, *, roughly: bool = False) -> Settled:
    """Repeat the solution, the rejections and the estimate of the errors until they are stable.

    The first solution may be far off, and its errors are then better estimated `roughly`.
    """
    for _ in range(_MOST_ROUNDS):
        before = network
        network, fit = solve_constants(network)
        alone = fit_images(network, rejection)
        network = _with_verdicts(network, alone, rejection)
        network = check_catalogue(network, alone, fit, rejection)
        network = _with_verdicts(network, alone, rejection)
        network, fits = _with_star_positions(network, alone)
        if roughly:
            network = with_rough_errors(network, fits)
        else:
            network = with_described_errors(network, fits, rejection)
        if _is_settled(before, network, _ROUGHLY_SETTLED_ERROR if roughly else _SETTLED_ERROR):
            break
    return Settled(network, fit, fits)


def _with_verdicts(network: Network, alone: StarFits, rejection: Rejection | None) -> Network:
    """Return the network with the rejected images, and with the stars that tie the plates."""
    images = [
        replace(own, is_kept=alone.is_kept[alone.of_plate(index)])
        for index, own in enumerate(network.images)
    ]
    is_shared = _n_kept(images, len(network.stars)) > 1
    is_shared[network.stars.listed[network.uses_catalogue]] = True
    is_poor = alone.is_poor & (rejection is not None)
    is_tie = is_shared & network.is_sound & ~is_poor
    return replace(
        network, images=images, is_poor=is_poor, is_tie=is_tie, estimate=alone.parameters
    )


def _n_kept(images: list[LinkedImages], n_stars: int) -> Ints:
    return np.bincount(np.concatenate([own.star[own.is_kept] for own in images]), minlength=n_stars)


def _with_star_positions(network: Network, alone: StarFits) -> tuple[Network, StarFits]:
    """Join the catalogue to the stars' fits, and find each star's x and y on each of its plates."""
    fits, images = with_catalogue(network, alone), []
    for index, (plate, own) in enumerate(zip(network.plates, network.images, strict=True)):
        shift = apply(inverse(own.xy_to_sky.astype(float)), fits.residuals[fits.of_plate(index)])
        images.append(replace(own, star_xy=plate.points.xy - shift))
    return replace(network, images=images), fits


def _is_settled(before: Network, after: Network, tolerance: float) -> bool:
    if np.mean(before.uses_catalogue != after.uses_catalogue) > 0 and any(
        np.mean((before.uses_catalogue != after.uses_catalogue)[entries]) > _SETTLED_TIES
        for images in after.images
        if len(entries := (own := after.stars.entry[images.star])[own >= 0])
    ):
        return False
    for index in range(len(after.plates)):
        ties = before.tie_rows(index), after.tie_rows(index)
        if len(np.setxor1d(*ties, assume_unique=True)) > _SETTLED_TIES * len(ties[1]) + 2:
            return False
        if abs(np.log(usual_error_rad(after, index) / usual_error_rad(before, index))) > tolerance:
            return False
    return True
