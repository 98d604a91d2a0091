"""Find the terms that all the plates lack alike, from the pattern of the catalogue's residuals.

Plates of one telescope have the same cubic distortion. Models of the second degree then fit their
overlaps perfectly, and bend the whole sky by a cubic instead. A common magnitude equation is just
as invisible. Only the catalogue stars show these, and would otherwise be blamed for them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, Ints, apply, inverse, product
from astroplate.errors import UntrustedError
from astroplate.motions.tracks import POSITION
from astroplate.overlap.adjustment.ladders import KINDS, MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.choosing.neighbourhoods import neighbourhoods
from astroplate.plate.models.registry import Polynomial
from astroplate.plate.models.terms import design_of, full
from astroplate.sky.projection import EQUIDISTANT, TangentPlane
from astroplate.sky.sphere import east_north, median_direction
from astroplate.solver import Fit, Problem, fit_linear
from astroplate.solver.statistics import chi2_limit, outlier_threshold

_FALSE_ALARM_PROBABILITY, _ACCEPTABLE_PROBABILITY = 0.01, 0.05
_LEAST_DOF, _MOST_STARS, _CUBIC, _MOST_CONSTANTS = 4, 5000, 3, len(full(7))
# With many stars the faintest pattern is significant, so it must also be this part of their χ².
_LEAST_SHARE = 0.1


def missing_levels(settled: Settled) -> Ints:
    """Return for each plate and each kind how many more levels the catalogue calls for."""
    network = settled.network
    missing = np.zeros((len(network.plates), len(KINDS)), dtype=int)
    for group in neighbourhoods(network):
        with suppress(UntrustedError):
            missing[group] = _missing(settled, group.tolist())
    return missing


def with_missing_terms(settled: Settled) -> Network:
    """Return the network with the terms that the catalogue calls for, or else the same network."""
    network, plates = settled.network, list(settled.network.plates)
    wanted = [
        np.minimum(more + np.array([plate.level, *plate.levels[1:]]), plate.ladder.top) * (more > 0)
        for plate, more in zip(plates, missing_levels(settled), strict=True)
    ]
    shared = {plate.instrument: plate.shared_level for plate in plates if plate.instrument}
    for plate, floors in zip(plates, wanted, strict=True):
        if plate.instrument:
            shared[plate.instrument] = max(shared[plate.instrument], int(floors[MODEL]))
    for index, (plate, floors) in enumerate(zip(plates, wanted, strict=True)):
        levels = np.maximum(plate.levels, floors * [not plate.instrument, 1, 1])
        shared_level = shared[plate.instrument] if plate.instrument else 0
        if np.any(levels > plate.levels) or shared_level > plate.shared_level:
            plate = replace(plate, floors=tuple(np.maximum(plate.floors, floors).tolist()))
            plates[index] = plate.at(levels, shared_level)
    is_same = all(new is old for new, old in zip(plates, network.plates, strict=True))
    return network if is_same else network.with_plates(plates)


def _missing(settled: Settled, group: list[int]) -> Ints:
    """Fit the residuals of a group of plates with smooth functions of the sky and of magnitude."""
    network, missing = settled.network, np.zeros(len(KINDS), dtype=int)
    stars, offsets, known, values = _catalogue_residuals(network, group)
    if len(stars) < _LEAST_DOF:
        return missing
    covariance = known + network.stars.excess_variance * np.eye(2)
    known_share = float(np.mean(known[:, 0, 0] / covariance[:, 0, 0]))
    is_stated = network.stars.states_errors
    direction = network.stars.origin[stars]
    plane = TangentPlane(median_direction(direction), EQUIDISTANT)
    standard = plane.project(direction)
    to_sky = product(east_north(direction), plane.tangents(standard))
    u, v = (standard / max(np.abs(standard).max(), 1e-300)).T

    def fitted(degree: int, extra: Floats | None = None) -> Fit | None:
        design = to_sky @ design_of(full(degree), {"u": u, "v": v})
        if extra is not None:
            design = np.concatenate([design, extra[:, None, None] * np.eye(2)], axis=2)
        if 2 * len(stars) - design.shape[2] < _LEAST_DOF:
            return None
        return fit_linear(Problem(design, offsets, covariance, ["term"] * design.shape[2]))

    models = [network.plates[k].map.model for k in group]
    degree = int(np.median([m.degree if isinstance(m, Polynomial) else 1 for m in models]))
    trials = {
        (MODEL, more): fitted(degree + more)
        for more in (1, 2)
        if degree + more <= _CUBIC or len(full(degree + more)) <= min(len(stars), _MOST_CONSTANTS)
    }
    for kind, own in enumerate(values, 1):
        if np.isfinite(own).any() and np.nanstd(own) > 0:
            trials[kind, 1] = fitted(degree, np.nan_to_num(own - np.nanmean(own)))
    present = fitted(degree)
    useful = [
        (more, -strength, kind)
        for (kind, more), richer in trials.items()
        if present
        and richer
        and (strength := _strength(present, richer, known_share, is_stated)) > 1
    ]
    if useful:  # Two degrees are added only if one is not enough to show the pattern.
        more, _, kind = min(useful)
        missing[kind] = more
    return missing


def _strength(present: Fit, richer: Fit, known_share: float, is_stated: bool) -> float:
    """Return the gain in χ² from further terms, divided by the gain that a test asks for.

    `known_share` is the part of the variance that is not the catalogue's excess. If the further
    terms leave no more than that, stated errors are believed. Otherwise this is an F test.
    """
    gain, n_terms, dof = present.chi2 - richer.chi2, round(present.dof - richer.dof), richer.dof
    if gain <= _LEAST_SHARE * present.chi2:
        return 0.0
    if is_stated and richer.chi2 < known_share * chi2_limit(_ACCEPTABLE_PROBABILITY, round(dof)):
        return float(gain / known_share / chi2_limit(_FALSE_ALARM_PROBABILITY, n_terms))
    limit = outlier_threshold(_FALSE_ALARM_PROBABILITY, n_terms, np.array(dof))
    return float(gain / max(richer.chi2 / dof, known_share) / limit)


def _catalogue_residuals(
    network: Network, group: list[int]
) -> tuple[Ints, Floats, Floats, list[Floats]]:
    """Return the catalogue stars of some plates, with residuals, covariances and magnitudes.

    Each residual is the weighted mean of the images minus the catalogue. The last entry also has
    the colours.
    """
    field, is_reference = network.stars, network.reference_stars()
    weight, pull = np.zeros((len(field.listed), 2, 2)), np.zeros((len(field.listed), 2))
    sums, counts = np.zeros((2, len(KINDS) - 1, len(field.listed)))
    for index in group:
        images, points = network.images[index], network.plates[index].points
        rows = network.tie_rows(index)
        rows = rows[is_reference[images.star[rows]]]
        entries, own = field.entry[images.star[rows]], inverse(images.covariance[rows])
        weight[entries] += own
        pull[entries] += apply(own, images.offset[rows])
        values = np.array([network.links.magnitudes[index][rows], points.colour[rows]])
        sums[:, entries] += np.nan_to_num(values)
        counts[:, entries] += ~np.isnan(values)
    entries = np.flatnonzero(weight[:, 0, 0])
    entries = entries[:: len(entries) // _MOST_STARS + 1]
    covariance = inverse(weight[entries])
    stated = field.stated_covariance[entries, POSITION, POSITION]
    means = sums[:, entries] / np.where(counts[:, entries] > 0, counts[:, entries], np.nan)
    return field.listed[entries], apply(covariance, pull[entries]), covariance + stated, [*means]
