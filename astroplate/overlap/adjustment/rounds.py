"""Solve for the constants and judge the data in turn, until neither changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats, Ints, apply, inverse
from astroplate.overlap.adjustment.catalogue_check import check_catalogue
from astroplate.overlap.adjustment.network import LinkedImages, Network
from astroplate.overlap.adjustment.plate_noise import with_described_errors, with_rough_errors
from astroplate.overlap.adjustment.solving import solve_constants, usual_error_rad
from astroplate.overlap.adjustment.star_tracks import StarFits, fit_images, with_catalogue
from astroplate.solver import Rejection
from astroplate.solver.reduced import ViewCovariance

_MOST_ROUNDS = 10
# In the last round, each plate's error, ties and catalogue stars change by at most these fractions.
_SETTLED_ERROR, _ROUGHLY_SETTLED_ERROR, _SETTLED_TIES, _SETTLED_REFERENCES = 0.05, 0.25, 0.01, 0.02
_GROWTH_OF_TIES, _FALL_OF_ERROR = 0.05, 0.7


@dataclass(frozen=True)
class Settled:
    """A network whose constants, weights and rejections agree with each other."""

    network: Network
    covariance: ViewCovariance  # of the plates' constants
    stars: StarFits

    @cached_property
    def n_images(self) -> Ints:
        """The number of each star's images that were kept."""
        return _n_kept(self.network.images, len(self.network.stars))


@dataclass(frozen=True)
class Standing:
    """The few figures for each plate that show whether a network is still changing."""

    n_ties: Ints
    n_references: Ints
    error_rad: Floats

    @classmethod
    def of(cls, network: Network) -> "Standing":
        """Count each plate's ties and catalogue stars in use, and find its usual error."""
        is_reference = network.reference_stars()
        plates = range(len(network.plates))
        return cls(
            np.array([len(network.tie_rows(k)) for k in plates]),
            np.array([np.count_nonzero(is_reference[own.star]) for own in network.images]),
            np.array([usual_error_rad(network, k) for k in plates]),
        )

    def is_near(self, before: "Standing", tolerance: float) -> bool:
        """Return whether the counts have hardly changed, and the errors within the tolerance."""
        return bool(
            np.all(np.abs(self.n_ties - before.n_ties) <= _SETTLED_TIES * self.n_ties + 2)
            and np.allclose(self.n_references, before.n_references, rtol=_SETTLED_REFERENCES)
            and np.allclose(self.error_rad, before.error_rad, rtol=tolerance, atol=0)
        )

    def has_grown(self, before: "Standing") -> bool:
        """Return whether some plate has gained so much that new links could gain more."""
        has_more_ties = self.n_ties > (1 + _GROWTH_OF_TIES) * before.n_ties + 2
        return bool(np.any(has_more_ties | (self.error_rad < _FALL_OF_ERROR * before.error_rad)))


def judged(network: Network, rejection: Rejection | None) -> tuple[Network, StarFits]:
    """Return the network with its images and stars judged anew, and the stars' fits."""
    alone = fit_images(network, rejection)
    network = _with_verdicts(network, alone, rejection)
    return _with_star_positions(network, alone)


def settle(network: Network, rejection: Rejection | None, *, roughly: bool = False) -> Settled:
    """Repeat the solution, the rejections and the estimate of the errors until they are stable.

    The first solution may be far off, and its errors are then better estimated `roughly`.
    """
    tolerance = _ROUGHLY_SETTLED_ERROR if roughly else _SETTLED_ERROR
    for _ in range(_MOST_ROUNDS - 1):
        before, settled = Standing.of(network), _round(network, rejection, roughly)
        if Standing.of(network := settled.network).is_near(before, tolerance):
            return settled
        del settled  # It is large, and the next solution needs the memory.
    return _round(network, rejection, roughly)


def _round(network: Network, rejection: Rejection | None, roughly: bool) -> Settled:
    """Solve for the constants, and judge the images, the catalogue and the errors in turn."""
    network, covariance = solve_constants(network)
    alone = fit_images(network, rejection)
    network = _with_verdicts(network, alone, rejection)
    network = check_catalogue(network, alone, covariance, rejection)
    network, fits = _with_star_positions(_with_verdicts(network, alone, rejection), alone)
    if roughly:
        return Settled(with_rough_errors(network, fits), covariance, fits)
    return Settled(with_described_errors(network, fits, rejection), covariance, fits)


def _with_verdicts(network: Network, alone: StarFits, rejection: Rejection | None) -> Network:
    """Return the network with the rejected images, and with the stars that tie the plates."""
    images = [
        replace(own, is_kept=alone.is_kept[alone.of_plate(index)])
        for index, own in enumerate(network.images)
    ]
    is_tie = (_n_kept(images, len(network.stars)) > 1) & ~(alone.is_poor & (rejection is not None))
    # Catalogue stars may be few, and are often too bright to agree well. So they only lose weight.
    is_tie[network.stars.listed[network.uses_catalogue]] = True
    is_tie &= network.is_sound
    return replace(
        network, images=images, widening=alone.widening, is_tie=is_tie, estimate=alone.parameters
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
