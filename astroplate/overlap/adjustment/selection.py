"""Choose each plate's model, magnitude equation and colour equation with the shared stars in view.

The stars are eliminated once, with more terms than are likely to be needed. Every simpler choice is
then a cheap solution of the same equations. A level is accepted for one plate if that plate shows it
clearly, and for all the plates if they show it together. Its constants must lower χ² significantly,
and by more than twice their number, below which they add more error than they remove (Akaike 1974).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.common_terms import OwnFits, least_levels, with_catalogue_noise
from astroplate.overlap.adjustment.ladders import KINDS, MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.solving import PlateEquations
from astroplate.overlap.adjustment.star_tracks import StarFits
from astroplate.overlap.adjustment.term_sizes import term_limits
from astroplate.solver.reduced import ReducedFit
from astroplate.solver.statistics import chi2_limit

# Radial distortion has odd powers only, so the offer goes two degrees above the present model.
_LEVELS_AHEAD = 2
_FALSE_ALARM_PROBABILITY = 1e-3
_MOST_PLATES = 50  # More plates are taken in groups of neighbours, to keep the time linear.
_FIRST_LEVEL, _EQUATIONS_PER_CONSTANT = 2, 4


def with_first_models(network: Network, fits: StarFits) -> Network:
    """Return the network with models up to a cubic, as far as the stars can afford them."""
    plates, n_listed = [], int(network.uses_catalogue.sum())
    for index, plate in enumerate(network.plates):
        n_equations = 2 * fits.redundancy[fits.of_plate(index)][network.tie_rows(index)].sum()
        most = min(n_equations / _EQUATIONS_PER_CONSTANT, n_listed)
        maps = plate.ladder.maps[1 : _FIRST_LEVEL + 1]
        level = max(sum(len(plate_map.names) <= most for plate_map in maps), plate.ladder.least)
        own, shared = (0, level) if plate.instrument else (level, 0)
        plates.append(plate.at(np.array([own, 0, 0]), shared))
    return network.with_plates(plates)


def with_chosen_models(settled: Settled, own_fits: OwnFits) -> Network:
    """Return the network with the terms that the data support. The constants must be solved again.

    The settled network itself is returned if no plate changes.
    """
    network = with_catalogue_noise(settled.network, own_fits)
    plates = network.plates
    if all(np.array_equal(plate.least, plate.ladder.top) for plate in plates):
        return network
    floors = least_levels(settled, own_fits)
    levels, limits, do_limits_matter = np.zeros_like(floors), {}, False
    shared: dict[Instrument | None, int] = {None: 0}
    centres = np.array([plate.placed.layout.plane.centre for plate in plates])
    for group in _neighbourhoods(centres, np.arange(len(plates))):
        equations = PlateEquations.of(network, {k: _offered(plates[k]) for k in group.tolist()})
        levels[group], of_group = _choose(equations, floors[group])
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
        _level(old) < _level(new) and _level(old) + _LEVELS_AHEAD < new.ladder.top[MODEL]
        for old, new in zip(before.plates, after.plates, strict=True)
    )


def _level(plate: PlateTerms) -> int:
    return max(int(plate.levels[MODEL]), plate.shared_level)


def _offered(plate: PlateTerms) -> PlateTerms:
    """Return the plate with all the terms that are to be tested."""
    levels = plate.ladder.top
    from_level = plate.shared_level if plate.instrument else _level(plate)
    highest = min(levels[MODEL], max(from_level, 1) + _LEVELS_AHEAD)
    levels[MODEL] = max(highest, _level(plate))
    faults = {name for fault in plate.ladder.faults for name in fault.names}
    limits = {name: sigma for name, sigma in plate.limits.items() if name in faults}
    return replace(plate, limits=limits).at(levels, highest if plate.instrument else 0)


def _neighbourhoods(centres: Floats, plates: Ints) -> Iterator[Ints]:
    """Yield compact groups of plates, by halving the set across its longest extent."""
    if len(plates) <= _MOST_PLATES:
        yield plates
        return
    order = np.argsort(centres[plates, np.ptp(centres[plates], axis=0).argmax()], kind="stable")
    for half in np.array_split(plates[order], 2):
        yield from _neighbourhoods(centres, half)


def _choose(equations: PlateEquations, floors: Ints) -> tuple[Ints, dict[Instrument, int]]:
    """Return the levels of each plate and of each instrument, which together reach the `floors`."""
    plates, members = equations.plates, equations.members
    top = np.array([plate.levels for plate in plates])
    least = np.array([plate.least for plate in plates])
    floors = np.minimum(floors, top)
    shared_floors = {c: int(np.median(floors[views, MODEL])) for c, views in members.items()}
    floors[[view for views in members.values() for view in views], MODEL] = 0
    least = np.maximum(least, floors)
    shared = {camera: plates[views[0]].shared_level for camera, views in members.items()}
    richest = equations.solve(top, shared)
    common = richest
    if members:
        as_shared = top.copy()
        as_shared[np.concatenate([*members.values()]), MODEL] = 0
        common = equations.solve(as_shared, shared)
    needed = np.maximum(least, [_needed(equations, k, richest, common) for k in range(len(top))])

    levels = top.copy()
    levels[:, MODEL] = needed[:, MODEL]
    for camera in members:

        def with_shared(level: int, camera: Instrument = camera) -> ReducedFit:
            return equations.solve(levels, shared | {camera: level})

        lowest = max(camera.ladder.least, min(shared_floors[camera], shared[camera]))
        shared[camera] = _highest_useful(with_shared, lowest, shared[camera])
    for kind in range(len(KINDS)):

        def for_all(level: int, kind: int = kind) -> Ints:
            trial = levels.copy()
            trial[:, kind] = np.clip(level, needed[:, kind], top[:, kind])
            return trial

        usual = int(np.median(needed[:, kind]))
        level = _highest_useful(
            lambda level: equations.solve(for_all(level), shared), usual, top[:, kind].max()
        )
        levels = for_all(level)
    return levels, shared


def _highest_useful(solve: Callable[[int], ReducedFit], least: int, top: int) -> int:
    """Return the highest level that is better than the level below it, or else `least`."""
    if top <= least:
        return least
    upper = solve(top)
    for level in range(top, least, -1):
        lower = solve(level - 1)
        if _is_useful(lower.chi2 - upper.chi2, upper.n_free - lower.n_free, 1):
            return level
        upper = lower
    return least


def _is_useful(gain: float, n_constants: int, n_tests: int) -> bool:
    if n_constants <= 0:
        return False
    return gain > max(2 * n_constants, chi2_limit(_FALSE_ALARM_PROBABILITY / n_tests, n_constants))


def _needed(equations: PlateEquations, view: int, richest: ReducedFit, common: ReducedFit) -> Ints:
    """Return the levels that one plate clearly needs, by Wald tests on the richest solution.

    All the plates have all the terms there, so one plate's fault does not show in its neighbours.
    `common` gives the instrument's distortion, from which the plate's own is counted.
    """
    plate = equations.stepped(view, richest)
    own = replace(plate, shared=equations.stepped(view, common).shared).own / plate.per_radian
    covariance = richest.covariance(view, view) / np.outer(plate.per_radian, plate.per_radian)
    needed = np.zeros(len(KINDS), dtype=int)
    for kind, rungs in enumerate(plate.rungs):
        above = 0.0
        for level in range(rungs.max(), 0, -1):
            tail = rungs >= level
            chi2 = float(own[tail] @ np.linalg.solve(covariance[tail][:, tail], own[tail]))
            if _is_useful(chi2 - above, int(np.sum(rungs == level)), len(equations.plates)):
                needed[kind] = level
                break
            above = chi2
    return needed
