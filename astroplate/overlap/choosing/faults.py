"""Give a residual field or a step to each plate whose residuals have a pattern that needs one."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, Ints, diagonal, length
from astroplate.errors import UntrustedError
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import LEAST_REDUNDANCY
from astroplate.overlap.adjustment.plate_terms import PlateTerms
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.shared_stars import shared_layout, total_covariance
from astroplate.overlap.choosing.common_terms import OwnFits
from astroplate.plate.fitting.model_selection import ModelSelection, select_model
from astroplate.plate.fitting.plate_fit import solve
from astroplate.plate.models.linear_solution import Affine, fit_affine
from astroplate.plate.models.plate_map import Correction
from astroplate.plate.models.step import Line, Step
from astroplate.plate.reduction.plan import ReductionPlan

_KINDS = ("field", "step")
_CELLS, _STRIPS = 8, 64  # Square cells show a patch or a step, and strips a scanner's wobble.
_CLIPPED_SIGMAS, _PATTERN_SIGMAS = 3.0, 5.0
# A fault on one plate shows more weakly on those that overlap it, so they wait for a later round.
_OF_WORST_NEIGHBOUR = 0.4
_STEP_PRIOR_SIZES = 2.0
_FEW_PLATES, _STARS_TO_DECIDE = 4, 8


def with_faults(
    settled: Settled, own_fits: OwnFits, tries: Counter[int], *, only_if_few: bool
) -> tuple[Network, Counter[int]]:
    """Return the network with further fields and steps, and how often each plate has been tried.

    The same network is returned if no plate changes. A pattern on many plates is more likely their
    optics, so with `only_if_few` nothing is done about it.
    """
    network = settled.network
    modes = [
        {ReductionPlan.of(plate.placed.exposure.settings).options.mode(kind) for kind in _KINDS}
        for plate in network.plates
    ]
    waiting = [k for k, own in enumerate(modes) if own != {"off"} and not tries[k]]
    pattern = {k: _pattern_sigmas(settled, k) for k in waiting}
    few = max(_FEW_PLATES, len(network.plates) / 4)
    chosen = _worst_plates(network, pattern, _OF_WORST_NEIGHBOUR)
    if len(chosen) <= few:
        chosen = _worst_plates(network, pattern, 1.0)
    elif only_if_few:
        return network, tries
    chosen |= {k for k in waiting if "on" in modes[k] or _has_fault(own_fits.get(k))}
    # A fault bends the neighbours that show it. Once they have recovered, it is seen more clearly.
    again = {k for k, n in tries.items() if n == 1 and network.plates[k].ladder.faults}
    chosen = chosen or (again if len(again) <= few and not only_if_few else set())

    plates = list(network.plates)
    for index in sorted(chosen):
        with suppress(*([] if "on" in modes[index] else [UntrustedError])):
            plates[index] = _with_own_faults(settled, index)
    twins = [twin for index in chosen for twin in _step_twins(settled, index, plates)]
    for index, plate in twins:
        plates[index] = plate
    tries = tries + Counter(chosen) + Counter(2 * [index for index, _ in twins])
    if all(new is old for new, old in zip(plates, network.plates, strict=True)):
        if chosen and not only_if_few:  # The next worst plates may have a fault.
            return with_faults(settled, own_fits, tries, only_if_few=False)
        return network, tries
    return network.with_plates(plates), tries


def _has_fault(selection: ModelSelection | None) -> bool:
    return selection is not None and any(map(selection.fitted.map.correction, _KINDS))


def _worst_plates(network: Network, pattern: dict[int, float], fraction: float) -> set[int]:
    """Return the plates whose pattern is clear, and reaches this fraction of any neighbour's."""
    worst = np.zeros(len(network.stars))
    for index, sigmas in pattern.items():
        stars = network.images[index].star
        worst[stars] = np.maximum(worst[stars], sigmas)
    return {
        k
        for k, sigmas in pattern.items()
        if sigmas >= max(_PATTERN_SIGMAS, fraction * worst[network.images[k].star].max())
    }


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


def _excess_sigmas(scaled: Floats, part: Ints) -> float:
    counts = np.bincount(part)
    sums = np.array([np.bincount(part, axis) for axis in scaled.T])[:, counts > 0]
    chi2 = np.sum(sums**2 / counts[counts > 0]) / max(float(np.mean(scaled**2)), 1e-300)
    return float((chi2 - sums.size) / np.sqrt(2 * sums.size))


def _with_own_faults(settled: Settled, index: int) -> PlateTerms:
    """Reduce one plate to its shared stars, and keep the field and the step that this selects."""
    plate, layout = settled.network.plates[index], shared_layout(settled, index)
    plan = ReductionPlan.of(plate.placed.exposure.settings)
    layout = replace(layout, likely_good=np.ones(len(layout), dtype=bool))
    try:
        found = select_model(layout, plan.options, plan.rejection, plate.placed.camera).fitted
    except UntrustedError as error:
        raise UntrustedError(f"{plate.placed.source}: {error}") from None
    faults = tuple(c for c in found.map.corrections if c.kind in _KINDS)
    if not (faults or plate.ladder.faults):
        return plate
    plate = _with(plate, faults)
    covariance = total_covariance(layout, settled.network.images[index])
    constants = solve(layout, plate.map, covariance, found.fit.kept, plate.constants).parameters
    limits = dict(plate.limits)
    if step := plate.map.correction("step"):
        own = [plate.map.names.index(name) for name in step.names]
        size_rad = np.linalg.norm(constants[own] / plate.per_radian[own])
        sigma = _STEP_PRIOR_SIZES * size_rad * plate.per_radian[own]
        limits |= dict(zip(step.names, sigma, strict=True))
    return replace(plate, constants=constants, limits=limits)


def _with(plate: PlateTerms, faults: tuple[Correction, ...]) -> PlateTerms:
    return plate.at(plate.levels, plate.shared_level, replace(plate.ladder, faults=faults))


def _step_twins(
    settled: Settled, index: int, plates: list[PlateTerms]
) -> Iterator[tuple[int, PlateTerms]]:
    """Yield the plates that might have a plate's step in its place, with a step on the same line.

    Where only two plates overlap, either may be the damaged one. With a step on both, the catalogue
    decides if it can. Otherwise the priors keep the error there at about the size of the step.
    """
    plate, images = plates[index], settled.network.images
    if not isinstance(step := plate.map.correction("step"), Step):
        return
    row_of = np.full(len(settled.network.stars), -1)
    row_of[images[index].star] = np.arange(len(images[index].star))
    n_images = settled.n_images[images[index].star]
    is_beyond = step.line.is_beyond(plate.points.xy)
    if min(np.sum(n_images[side] > 2) for side in (is_beyond, ~is_beyond)) >= _STARS_TO_DECIDE:
        return
    for k, other in enumerate(plates):
        theirs = np.flatnonzero(row_of[images[k].star] >= 0)
        ours = row_of[images[k].star[theirs]]
        n_beyond = int(is_beyond[ours].sum())
        if other.map.correction("step") or min(n_beyond, len(ours) - n_beyond) < _STARS_TO_DECIDE:
            continue
        to_ours = fit_affine(other.points.xy[theirs], plate.points.xy[ours], None)
        twin = Step(
            _line_on(step.line, to_ours),
            to_ours.invert(step.origin),
            other.placed.layout.jacobian,
            step.label,
        )
        limits = {**other.limits, **{name: plate.limits[name] for name in step.names}}
        yield k, replace(_with(other, (*other.ladder.faults, twin)), limits=limits)


def _line_on(line: Line, to_ours: Affine) -> Line:
    """Return a line and its band in another plate's x and y, given the map from those to ours."""
    normals = np.vstack([line.normal, line.band[:, :2]])
    distances = np.vstack([[line.distance] * 2, line.band[:, 2:]])
    turned = normals @ to_ours.jacobian
    size = length(turned)[:, None]
    lines = np.hstack([turned, distances - normals @ to_ours(np.zeros((1, 2))).T]) / size
    return Line(lines[0, :2], float(lines[0, 2]), lines[1:])
