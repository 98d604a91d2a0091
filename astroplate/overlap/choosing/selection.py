"""Choose each plate's model, magnitude equation and colour equation with the shared stars in view.

The stars are eliminated once, with more terms than are likely to be needed. Every simpler choice is
then a cheap solution of the same equations, and `term_tests` compares them.
"""

from dataclasses import replace

import numpy as np

from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.ladders import KINDS, MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.solving import PlateEquations
from astroplate.overlap.adjustment.star_tracks import StarFits
from astroplate.overlap.choosing.common_terms import OwnFits, least_levels, with_catalogue_noise
from astroplate.overlap.choosing.neighbourhoods import neighbourhoods
from astroplate.overlap.choosing.term_sizes import term_limits
from astroplate.overlap.choosing.term_tests import choose_levels

# Radial distortion has odd powers only, so the offer goes two degrees above the present model.
_LEVELS_AHEAD = 2
_FIRST_LEVEL, _EQUATIONS_PER_CONSTANT = 2, 4


def with_first_models(network: Network, fits: StarFits) -> Network:
    """Return the network with models up to a cubic, as far as the stars can afford them."""
    levels, n_listed = [], int(network.uses_catalogue.sum())
    shared: dict[Instrument | None, int] = {}
    for index, plate in enumerate(network.plates):
        n_equations = 2 * fits.redundancy[fits.of_plate(index)][network.tie_rows(index)].sum()
        most = min(n_equations / _EQUATIONS_PER_CONSTANT, n_listed)
        maps = plate.ladder.maps[1 : _FIRST_LEVEL + 1]
        levels.append(plate.ladder.least or sum(len(each.names) <= most for each in maps))
        shared[plate.instrument] = max(levels[-1], shared.get(plate.instrument, 0))
    return network.with_plates(
        [
            plate.at(np.zeros(len(KINDS), int), shared[plate.instrument])
            if plate.instrument
            else plate.at(np.array([level, 0, 0]), 0)
            for plate, level in zip(network.plates, levels, strict=True)
        ]
    )


def with_chosen_models(settled: Settled, own_fits: OwnFits) -> Network:
    """Return the network with the terms that the data support. The constants must be solved again.

    The settled network itself is returned if no plate changes.
    """
    network = with_catalogue_noise(settled.network, own_fits)
    plates = network.plates
    if all(np.array_equal(plate.least, plate.ladder.top) for plate in plates):
        return network
    n_listed = int(network.uses_catalogue.sum())
    floors = np.maximum(least_levels(settled, own_fits), [plate.floors for plate in plates])
    levels, do_limits_matter = np.zeros_like(floors), False
    limits: dict[int, dict[str, float]] = {}
    shared: dict[Instrument | None, int] = {None: 0}
    for group in neighbourhoods(network):
        equations = PlateEquations.of(
            network, {k: _offered(plates[k], n_listed) for k in group.tolist()}
        )
        levels[group], of_group = choose_levels(equations, floors[group])
        shared |= {camera: max(level, shared.get(camera, 0)) for camera, level in of_group.items()}
        found, matter = term_limits(equations, levels[group], of_group)
        limits |= dict(zip(group.tolist(), found, strict=True))
        do_limits_matter |= matter
    is_same = all(
        np.array_equal(plate.levels, own) and plate.shared_level == shared[plate.instrument]
        for plate, own in zip(plates, levels, strict=True)
    )
    if is_same and not do_limits_matter:
        return network
    return network.with_plates(
        [
            replace(plate, limits=limits[k]).at(levels[k], shared[plate.instrument])
            for k, plate in enumerate(plates)
        ]
    )


def may_need_more(before: Network, after: Network) -> bool:
    """Return whether a model has risen, so that higher degrees should now be offered."""
    return any(
        old.level < new.level and old.level + _LEVELS_AHEAD < new.ladder.top[MODEL]
        for old, new in zip(before.plates, after.plates, strict=True)
    )


def _offered(plate: PlateTerms, n_listed: int) -> PlateTerms:
    """Return the plate with all the terms that are to be tested.

    If each plate has its own polynomial, only the catalogue keeps the sky from taking any shape of
    that degree. So a model above the cubic needs as many catalogue stars as it has constants.
    """
    levels = plate.ladder.top
    from_level = plate.shared_level if plate.instrument else plate.level
    highest = min(levels[MODEL], max(from_level, 1) + _LEVELS_AHEAD)
    affordable = sum(len(m.model.names) <= n_listed for m in plate.ladder.maps[1:])
    levels[MODEL] = max(min(highest, max(affordable, _FIRST_LEVEL)), plate.levels[MODEL])
    faults = {name for fault in plate.ladder.faults for name in fault.names}
    limits = {name: sigma for name, sigma in plate.limits.items() if name in faults}
    return replace(plate, limits=limits).at(levels, highest if plate.instrument else 0)
