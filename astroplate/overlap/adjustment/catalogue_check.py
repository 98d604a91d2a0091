"""Compare each catalogue entry with its star's images, reject wrong entries, and find their errors.

A few catalogue stars hold the whole network in place, so a wrong one pulls the plates towards
itself and hides its residual. Each is therefore judged by its leave-one-out residual. Let d be the
images minus the catalogue, M its covariance with exact plates, and T the part that the plates'
errors cause. Then d has the covariance M − T if the entry was in the fit, and M + T if it was not.
"""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats, apply, diagonal, inverse, propagate, transposed
from astroplate.errors import UntrustedError
from astroplate.motions.tracks import MOTION, POSITION
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.star_tracks import StarFits
from astroplate.solver import Rejection, fit_variance
from astroplate.solver.bundle import transferred_covariance
from astroplate.solver.reduced import ViewCovariance
from astroplate.solver.statistics import chi2_limit
from astroplate.solver.variance import variance_deviance

_MOST_LEVERAGE = 0.99
_LOW_LEVERAGE = 0.02  # The plates are so well known at such a star that others cannot drag it.
_WORST_FRACTION = 0.5
_DEVIANCE_FOR_EXCESS = 5.4  # a significance level of 1%, one-sided
_STARS_FOR_SCALE = 8


def check_catalogue(
    network: Network, alone: StarFits, covariance: ViewCovariance, rejection: Rejection | None
) -> Network:
    """Return the network with a new choice of catalogue entries, and their excess variance.

    `alone` holds the stars as fitted to their images, and `covariance` is that of the plates.
    """
    stars, listed = network.stars, network.stars.listed
    wanted = stars.entry >= 0
    spread = transferred_covariance(network.views(wanted), len(listed), covariance)
    own = alone.covariance[listed]
    part = slice(min(stars.n_parameters, MOTION.stop))
    difference, transfer = alone.parameters[listed, part], propagate(own, spread)[:, part, part]
    fixed = own[:, part, part] + stars.catalogue_covariance()[:, part, part]

    whitener = inverse(np.linalg.cholesky(fixed))
    leverage, directions = np.linalg.eigh(propagate(whitener, transfer))
    was_used = network.uses_catalogue[:, None]
    variance = np.where(was_used, 1 - np.minimum(leverage, _MOST_LEVERAGE), 1 + leverage)
    chi2 = np.sum(apply(transposed(directions) @ whitener, difference) ** 2 / variance, axis=1)

    is_usable = network.is_sound[listed]
    dof = np.where(stars.has_motion[listed], MOTION.stop, POSITION.stop)
    excess = chi2 / chi2_limit(rejection.chance, dof) if rejection else 0 * chi2
    if is_usable.sum() >= _STARS_FOR_SCALE:  # If most entries fail, it is their errors that do.
        excess /= max(np.median((chi2 / chi2_limit(0.5, dof))[is_usable]), 1)
    may_be_dragged = network.uses_catalogue & (leverage[:, -1] > _LOW_LEVERAGE)
    is_spared = may_be_dragged & (excess < _WORST_FRACTION * _worst_nearby(network, excess))
    uses_catalogue = is_usable & ((excess <= 1) | is_spared)

    if not uses_catalogue.any():
        raise UntrustedError(
            "no catalogue star agrees with the plates, or all are marked as targets. Check the "
            "catalogue and the dates."
        )

    sample = is_usable & (excess <= 1)
    share = diagonal(transfer) / diagonal(fixed)
    redundancy = np.where(was_used, 1 - np.minimum(share, _MOST_LEVERAGE), 1 + share)

    def estimated(rows: Bools, part: slice, present: float, *, is_stated: bool) -> float:
        known = diagonal(fixed)[rows, part].ravel() - present
        squares, free = difference[rows, part].ravel() ** 2, redundancy[rows, part].ravel()
        return _excess_variance(squares, free, known, is_stated=is_stated)

    of_positions = estimated(sample, POSITION, stars.excess_variance, is_stated=stars.states_errors)
    # Two dates cannot tell errors of the motions from those of the plates, so these need evidence.
    moving = sample & stars.has_motion[listed] & ~stars.lacks_motion
    of_motions = estimated(moving, MOTION, stars.excess_motion_variance, is_stated=True)
    stars = replace(stars, excess_variance=of_positions, excess_motion_variance=of_motions)
    return replace(network, stars=stars, uses_catalogue=uses_catalogue)


def _worst_nearby(network: Network, excess: Floats) -> Floats:
    """Return for each entry the greatest excess among the entries in use on any of its plates."""
    worst, in_use = np.zeros(len(excess)), excess * network.uses_catalogue
    for images in network.images:
        entries = network.stars.entry[images.star]
        entries = entries[entries >= 0]
        worst[entries] = np.maximum(worst[entries], in_use[entries].max(initial=0))
    return worst


def _excess_variance(
    squares: Floats, redundancy: Floats, known: Floats, *, is_stated: bool
) -> float:
    """Return the variance that the catalogue's positions or motions have beyond the known variance.

    Stated errors are raised only on good evidence. Without stated errors, the result is at least
    half of its own standard error, because plates cannot prove a catalogue to be exact.
    """
    if not len(squares):
        return 0.0
    ones = np.ones(len(squares))
    found = fit_variance(squares, redundancy, known, ones, ones[:, None])
    excess = float(np.exp(found.coefficients[0]))
    if not is_stated:
        return max(excess, float(np.sum(redundancy / (2 * known**2)) ** -0.5 / 2))
    gain = variance_deviance(squares, redundancy, known) - found.deviance
    return excess if gain > _DEVIANCE_FOR_EXCESS else 0.0
