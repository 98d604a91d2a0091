"""The tests that choose levels for a group of plates, from one set of normal equations.

A level is accepted for one plate if that plate shows it clearly, and for all the plates if they
show it together. Its constants must lower χ² significantly, and by more than twice their number,
below which they add more error than they remove (Akaike 1974).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.ladders import KINDS, MODEL
from astroplate.overlap.adjustment.solving import PlateEquations
from astroplate.solver.reduced import ReducedFit
from astroplate.solver.statistics import chi2_limit

_FALSE_ALARM_PROBABILITY = 1e-3
# In each round, the plates whose departure is this fraction of the worst get terms of their own.
_OF_WORST_DEPARTURE = (1, 1, 1, 0.5, 0.5, 0.3, 0.1)


def choose_levels(equations: PlateEquations, floors: Ints) -> tuple[Ints, dict[Instrument, int]]:
    """Return the levels of each plate and of each instrument, which together reach the `floors`."""
    plates, members = equations.plates, equations.members
    top = np.array([plate.levels for plate in plates])
    shared = {camera: plates[views[0]].shared_level for camera, views in members.items()}
    richest = equations.solve(top, shared)
    needed = np.array([_clearly_needed(equations, view, richest) for view in range(len(top))])
    needed = np.maximum(needed, [plate.least for plate in plates])
    needed = np.maximum(needed, np.minimum(floors, top))
    sharing = [view for views in members.values() for view in views]
    needed[sharing, MODEL] = 0
    levels = top.copy()
    levels[:, MODEL] = needed[:, MODEL]
    needed[:, MODEL] = levels[:, MODEL] = _with_departures(equations, sharing, levels, shared)

    def with_shared(camera: Instrument, level: int) -> ReducedFit:
        return equations.solve(levels, shared | {camera: level})

    def for_all(kind: int, level: int) -> Ints:
        trial = levels.copy()
        trial[:, kind] = np.clip(level, needed[:, kind], top[:, kind])
        return trial

    def with_all(kind: int, level: int) -> ReducedFit:
        return equations.solve(for_all(kind, level), shared)

    for camera, views in members.items():
        floor = np.clip(int(np.median(floors[views, MODEL])), camera.ladder.least, shared[camera])
        shared[camera] = _highest_useful(partial(with_shared, camera), int(floor), shared[camera])
    for kind in range(len(KINDS)):
        usual = int(np.median(needed[:, kind]))
        levels = for_all(kind, _highest_useful(partial(with_all, kind), usual, top[:, kind].max()))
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
    by_chance = float(chi2_limit(_FALSE_ALARM_PROBABILITY / n_tests, n_constants))
    return gain > max(2 * n_constants, by_chance)


def _clearly_needed(equations: PlateEquations, view: int, richest: ReducedFit) -> Ints:
    """Return the levels that one plate needs, by Wald tests on the richest solution.

    All the plates have all the terms there, so one plate's fault does not show in its neighbours.
    """
    plate = equations.stepped(view, richest)
    values = plate.constants / plate.per_radian
    covariance = richest.covariance(view, view) / np.outer(plate.per_radian, plate.per_radian)
    needed = np.zeros(len(KINDS), dtype=int)
    for kind in range(1 if plate.instrument else MODEL, len(KINDS)):
        rungs = plate.rungs[kind]
        tails = [rungs > level for level in range(plate.levels[kind] + 1)]
        left = np.array(
            [values[t] @ np.linalg.solve(covariance[t][:, t], values[t]) for t in tails]
        )
        needed[kind] = _highest_clear(-left, np.bincount(rungs), len(equations.plates))
    return needed


def _with_departures(
    equations: PlateEquations, sharing: list[int], levels: Ints, shared: dict[Instrument, int]
) -> Ints:
    """Return the levels of the models, raised for each plate that differs from its instrument.

    Such a plate bends the shared distortion and its neighbours, so the worst plates go first.
    """
    levels = levels.copy()
    for fraction in _OF_WORST_DEPARTURE if sharing else ():
        pulls = equations.system.pulls(equations.solve(levels, shared).parameters)
        found = {}
        for view in sharing:
            plate, own = equations.plates[view], levels[view]
            trials = (np.maximum(own, [level, 0, 0]) for level in range(plate.levels[MODEL] + 1))
            gains = np.array(
                [pulls[view] @ equations.local_covariance(view, t) @ pulls[view] for t in trials]
            )
            level = _highest_clear(gains, np.bincount(plate.rungs[MODEL]), len(levels))
            if level > own[MODEL]:
                found[view] = level, gains[level] - gains[0]
        if not found:
            break
        worst = max(gain for _, gain in found.values())
        for view, (level, gain) in found.items():
            if gain >= fraction * worst:
                levels[view, MODEL] = level
    return levels[:, MODEL]


def _highest_clear(gains: Floats, n_constants: Ints, n_plates: int) -> int:
    """Return the highest level at which one plate's χ² clearly falls, given its fall at each."""
    steps = enumerate(np.diff(gains), 1)
    return max((k for k, gain in steps if _is_useful(gain, n_constants[k], n_plates)), default=0)
