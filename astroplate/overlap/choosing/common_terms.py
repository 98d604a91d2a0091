"""Find the terms that overlaps cannot show, from each plate's catalogue stars alone.

Plates with the same centre may all have the same distortion, and then agree with each other
perfectly. A plate that overlaps no other is in the same position. The joint tests would take that
distortion for errors of the catalogue, so such plates are also tested as `reduce` tests them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Ints, apply, diagonal, inverse, length, propagate
from astroplate.errors import UntrustedError
from astroplate.motions.tracks import POSITION
from astroplate.overlap.adjustment.ladders import KINDS, MODEL, Ladder
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import (
    CLEAR_VARIANCE_RATIO,
    LEAST_REDUNDANCY,
    with_noises,
)
from astroplate.overlap.adjustment.plate_terms import whole_layout
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.plate.fitting.model_selection import ModelSelection, select_model
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.models.registry import Polynomial
from astroplate.plate.reduction.plan import ReductionPlan

OwnFits = dict[int, ModelSelection | None]  # by the plate's index

# A star shows a radial distortion if its distances from its plates' middles have this standard
# deviation, in radii of the plate.
_OFF_CENTRE_RADII, _OFF_CENTRE_STARS = 0.08, 30
_MOST_TESTED, _LEAST_STARS, _LEAST_DOF = 7, 6, 10


def fits_to_catalogue(settled: Settled) -> OwnFits:
    """Return the plates that the overlaps cannot test, each with its own fit or None.

    Plates that are tied to each other have one distortion in common, so only some are fitted.
    """
    network = settled.network
    blind = [k for k in _without_offset_ties(settled) if len(_listed(network, k)) >= _LEAST_STARS]
    stacked = [k for k in blind if _is_stacked(settled, k)]
    tested = {*stacked[:: len(stacked) // (_MOST_TESTED + 1) + 1]} | {*blind} - {*stacked}
    fits: OwnFits = dict.fromkeys(blind)
    for index in tested:
        with suppress(UntrustedError):
            fits[index] = _own_fit(network, index)
    return fits


def least_levels(settled: Settled, fits: OwnFits) -> Ints:
    """Return the least level of each kind for each plate. It is 0 where the overlaps can decide."""
    plates = settled.network.plates
    levels = np.zeros((len(plates), len(KINDS)), dtype=int)
    for index, found in fits.items():
        if found:
            levels[index] = _levels_of(found.fitted.map, plates[index].ladder)
        if found and found.rival:  # `reduce` adds its difference to the errors; here it is fitted.
            of_rival, own = _levels_of(found.rival.map, plates[index].ladder), levels[index, MODEL]
            levels[index, MODEL] = np.clip(of_rival[MODEL], own, own + 1)
    stacked = [k for k in fits if _is_stacked(settled, k)]
    if tested := [k for k in stacked if fits[k]]:
        levels[stacked] = np.ceil(np.median(levels[tested], axis=0))
    return levels


def with_catalogue_noise(network: Network, fits: OwnFits) -> Network:
    """Return the network with lower errors for the plates whose own fits clearly show them.

    Two plates that overlap give only the sum of their variances, and may have shared it wrongly.
    """
    noises = [plate.noise for plate in network.plates]
    for index, found in fits.items():
        if found and found.fitted.fit.dof >= _LEAST_DOF:
            stars, own = found.fitted.layout.points, found.fitted.noise
            ratio = diagonal(noises[index].covariance(stars)) / diagonal(own.covariance(stars))
            noises[index] = own if np.median(ratio) > CLEAR_VARIANCE_RATIO else noises[index]
    is_same = all(noise is plate.noise for noise, plate in zip(noises, network.plates, strict=True))
    return network if is_same else with_noises(network, noises)


def _informative(settled: Settled, index: int) -> Ints:
    """Return the rows of a plate that can be compared with another plate or with the catalogue."""
    rows = settled.network.tie_rows(index)
    return rows[settled.stars.redundancy[settled.stars.of_plate(index)][rows] > LEAST_REDUNDANCY]


def _is_stacked(settled: Settled, index: int) -> bool:
    """Return whether most of a plate's stars tie it to other plates, as two dates alone do not."""
    star = settled.network.images[index].star
    return bool(np.sum(settled.n_images[star[_informative(settled, index)]] > 1) > len(star) / 2)


def _without_offset_ties(settled: Settled) -> list[int]:
    """Return the plates whose shared stars lie at the same radius on all their plates."""
    network, sums = settled.network, np.zeros((3, len(settled.network.stars)))
    stars = []
    for index, (plate, images) in enumerate(zip(network.plates, network.images, strict=True)):
        rows, layout = _informative(settled, index), plate.placed.layout
        radius = length(plate.points.xy[rows] - layout.middle) / np.ptp(layout.bounds, axis=0).max()
        stars.append(images.star[rows])
        sums[:, stars[-1]] += (2 * radius) ** np.arange(3)[:, None]
    is_off_centre = sums[2] * sums[0] - sums[1] ** 2 > (_OFF_CENTRE_RADII * sums[0]) ** 2
    return [k for k, own in enumerate(stars) if is_off_centre[own].sum() < _OFF_CENTRE_STARS]


def _listed(network: Network, index: int) -> Ints:
    """Return the plate's rows that show a sound catalogue star, whether it is in use or not."""
    star = network.images[index].star
    return np.flatnonzero((network.stars.entry[star] >= 0) & network.is_sound[star])


def _own_fit(network: Network, index: int) -> ModelSelection:
    """Return the model that the plate's catalogue stars alone call for."""
    plate, images, rows = network.plates[index], network.images[index], _listed(network, index)
    to_plane = inverse(images.to_sky[rows].astype(float))
    stated = network.stars.stated_covariance
    covariance = stated[network.stars.entry[images.star[rows]], POSITION, POSITION]
    layout = replace(
        whole_layout(plate.placed).part(rows),
        standard=-apply(to_plane, images.at_zero[rows]),
        catalogue_covariance=propagate(to_plane, covariance),
    )
    plan = ReductionPlan.of(plate.placed.exposure.settings)
    return select_model(layout, plan.options, plan.rejection, plate.placed.camera)


def _levels_of(plate_map: PlateMap, ladder: Ladder) -> Ints:
    """Return the lowest levels of a ladder that can stand for a map of any model."""
    levels: Ints = ladder.rungs(plate_map.names).max(axis=1)
    model = plate_map.model
    if not ladder.least and ladder.top[MODEL]:  # The ladder holds the complete polynomials.
        radial = [degree for degree in (3, 5, 7) if f"d{degree}" in model.names]
        of_lens = max(radial, default=2)
        levels[MODEL] = (model.degree if isinstance(model, Polynomial) else of_lens) - 1
    return levels
