"""Give a residual field or a step to each plate whose residuals have a pattern that needs one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, diagonal
from astroplate.errors import UntrustedError
from astroplate.overlap.adjustment.common_terms import OwnFits
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import LEAST_REDUNDANCY
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.shared_stars import shared_layout, total_covariance
from astroplate.plate.fitting.model_selection import select_model
from astroplate.plate.fitting.plate_fit import solve
from astroplate.plate.reduction.plan import ReductionPlan

_KINDS = ("field", "step")
_CELLS, _STRIPS = 8, 64  # Square cells show a patch or a step, and strips a scanner's wobble.
_CLIPPED_SIGMAS, _PATTERN_SIGMAS = 3.0, 5.0
# A fault on one plate shows more weakly on those that overlap it, so they wait for a later round.
_OF_WORST_NEIGHBOUR = 0.4
_STEP_PRIOR_SIZES = 2.0


def with_faults(settled: Settled, own_fits: OwnFits, tried: set[int]) -> tuple[Network, set[int]]:
    """Return the network with further fields and steps, and the plates that have now been tried.

    The same network is returned if no plate gains one. Plates in `tried` are left as they are.
    """
    network = settled.network
    modes = [
        {ReductionPlan.of(plate.placed.exposure.settings).options.mode(kind) for kind in _KINDS}
        for plate in network.plates
    ]
    waiting = [k for k, own in enumerate(modes) if own != {"off"} and k not in tried]
    pattern = {k: _pattern_sigmas(settled, k) for k in waiting}
    worst = np.zeros(len(network.stars))
    for index, sigmas in pattern.items():
        stars = network.images[index].star
        worst[stars] = np.maximum(worst[stars], sigmas)
    suspect = {
        k for k, own in own_fits.items() if own and any(map(own.fitted.map.correction, _KINDS))
    }
    chosen = [
        k
        for k, sigmas in pattern.items()
        if "on" in modes[k]
        or k in suspect
        or sigmas > max(_PATTERN_SIGMAS, _OF_WORST_NEIGHBOUR * worst[network.images[k].star].max())
    ]
    plates = list(network.plates)
    for index in chosen:
        with suppress(*([] if "on" in modes[index] else [UntrustedError])):
            plates[index] = _with_own_faults(settled, index)
    is_same = all(new is old for new, old in zip(plates, network.plates, strict=True))
    return network if is_same else network.with_plates(plates), tried | set(chosen)


def _pattern_sigmas(settled: Settled, index: int) -> float:
    """Return by how many sigmas the mean residuals in parts of a plate exceed chance."""
    network, own = settled.network, settled.stars.of_plate(index)
    images, redundancy = network.images[index], settled.stars.redundancy[own]
    rows = np.flatnonzero((redundancy > LEAST_REDUNDANCY) & network.is_sound[images.star])
    if not len(rows):
        return 0.0
    sigma = np.sqrt(diagonal(images.covariance[rows]) * redundancy[rows, None])
    scaled = np.clip(settled.stars.residuals[own][rows] / sigma, -_CLIPPED_SIGMAS, _CLIPPED_SIGMAS)
    xy = network.plates[index].points.xy[rows]
    across = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) * (1 + 1e-9) + 1e-300)
    cells, strips = (across * _CELLS).astype(int) @ [1, _CELLS], (across * _STRIPS).astype(int)
    return max(_excess_sigmas(scaled, part) for part in (cells, *strips.T))


def _excess_sigmas(scaled: Floats, part: Sequence[int]) -> float:
    counts = np.bincount(part)
    sums = np.array([np.bincount(part, axis) for axis in scaled.T])[:, counts > 0]
    chi2 = np.sum(sums**2 / counts[counts > 0]) / max(np.mean(scaled**2), 1e-300)
    return float((chi2 - sums.size) / np.sqrt(2 * sums.size))


def _with_own_faults(settled: Settled, index: int) -> PlateTerms:
    """Reduce one plate to its shared stars, and keep the field and the step that this selects.

    If only two plates overlap there, either may have the step, and both get it. A prior then keeps
    the error of the position between the two at about the size of the step.
    """
    plate, layout = settled.network.plates[index], shared_layout(settled, index)
    plan = ReductionPlan.of(plate.placed.exposure.settings)
    layout = replace(layout, likely_good=np.ones(len(layout), dtype=bool))
    try:
        found = select_model(layout, plan.options, plan.rejection, plate.placed.camera).fitted
    except UntrustedError as error:
        raise UntrustedError(f"{plate.placed.source}: {error}") from None
    faults = tuple(c for c in found.map.corrections if c.kind in _KINDS)
    if not faults:
        return plate
    plate = plate.at(plate.levels, plate.shared_level, replace(plate.ladder, faults=faults))
    covariance = total_covariance(layout, settled.network.images[index])
    constants = solve(layout, plate.map, covariance, found.fit.kept, plate.constants).parameters
    limits = dict(plate.limits)
    if step := plate.map.correction("step"):
        own = [plate.map.names.index(name) for name in step.names]
        size_rad = np.linalg.norm(constants[own] / plate.per_radian[own])
        sigma = _STEP_PRIOR_SIZES * size_rad * plate.per_radian[own]
        limits |= dict(zip(step.names, sigma, strict=True))
    return replace(plate, constants=constants, limits=limits)
