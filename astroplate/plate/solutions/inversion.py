"""The way from the sky to the plate, which inverts a solution by Newton's method."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import (
    Floats,
    Ints,
    apply,
    chunks,
    determinant,
    has_nan,
    inverse,
    length,
)
from astroplate.plate.fitting.fitted_map import FittedMap
from astroplate.plate.input.measurements import Points
from astroplate.plate.solutions.exposure_solution import ExposureSolution

_GRID_SIDE = 9
_FARTHEST_FIELDS = 5  # Farther from the plate, the errors of a model no longer mean anything.
_MOST_ROUNDS = 60
_CONVERGED_RAD, _ACCEPTED_RAD = 1e-13, 1e-9


def to_plate(
    solution: ExposureSolution, apparent: Floats, objects: Points, exposure_of: Ints
) -> Floats:
    """Return the x and y, (n, 2), at which objects in these apparent directions are measured.

    `objects` gives their magnitudes and colours, and `exposure_of` the index of each one's set of
    repeated images. The result is NaN where the model reaches no such direction.
    """
    fitted, repeats = solution.model.fitted, solution.repeats
    wanted, magnitude = fitted.plane.project(apparent), objects.magnitude
    if repeats:
        objects = replace(objects, magnitude=magnitude - repeats.fainter_mag(exposure_of))
    # A trial point far off the plate may overflow a polynomial, and is then given up.
    with np.errstate(all="ignore"):
        start = _nearest_node(fitted, solution.list.grid(_GRID_SIDE), apparent)
        xy, miss_rad = _newton(fitted, wanted, replace(objects, xy=start), solution.list.bounds)
        # A step leaves a strip of sky that no point of the plate shows.
        gap_rad = length(step_shift_rad(solution, xy))
        xy[~(miss_rad <= _ACCEPTED_RAD + 1.01 * gap_rad)] = np.nan
        xy[solution.fields_beyond(xy) > _FARTHEST_FIELDS] = np.nan
        if local := solution.local:
            chosen = np.where(has_nan(xy), -1, local.choose(np.nan_to_num(xy)))
            for index in np.unique(chosen[chosen >= 0]):
                rows, own = np.flatnonzero(chosen == index), local.models[index].fitted
                near = replace(objects[rows], xy=xy[rows])
                xy[rows] = _newton(own, wanted[rows], near, solution.list.bounds)[0]
        return repeats.unfold(xy, magnitude, exposure_of) if repeats else xy


def step_shift_rad(solution: ExposureSolution, xy: Floats) -> Floats:
    """Return the shift of ξ and η by a step, for the points within that shift of the step's line.

    An object there may be on both sides of the line, or on neither. Other points get zero.
    """
    if not solution.step:
        return np.zeros((len(xy), 2))
    step, constants = solution.step
    shift_rad = step.movement(xy) @ constants
    is_near = np.abs(step.line.offset(xy)) <= length(shift_rad @ inverse(step.jacobian).T)
    return np.where(is_near[:, None], shift_rad, 0.0)


def _nearest_node(fitted: FittedMap, nodes: Floats, apparent: Floats) -> Floats:
    """Return for each direction the nearest node of a grid on the plate, as a first guess."""
    directions = fitted.plane.deproject(fitted.map.geometric(fitted.constants, nodes))
    nearest = [
        np.argmax(np.nan_to_num(apparent[rows] @ directions.T, nan=-2), axis=1)
        for rows in chunks(len(apparent), len(nodes))
    ]
    return np.asarray(nodes[np.concatenate(nearest)])


def _newton(
    fitted: FittedMap, wanted: Floats, start: Points, bounds: Floats
) -> tuple[Floats, Floats]:
    """Return the x, y whose ξ, η are nearest to `wanted`, and by how many radians each misses.

    Each round moves a point by J⁻¹ (wanted − ξη), where J is the Jacobian of the model without its
    corrections. The miss is infinite if the map has folded over at the point, as a polynomial does
    far from its stars.
    """
    xy, best, miss_rad = start.xy.copy(), start.xy.copy(), np.full(len(start), np.inf)
    rows = np.flatnonzero(~has_nan(wanted))
    for _ in range(_MOST_ROUNDS):
        if not len(rows):
            break
        residual = wanted[rows] - fitted.standard(replace(start[rows], xy=xy[rows]))
        better = rows[is_better := length(residual) < miss_rad[rows]]
        best[better], miss_rad[better] = xy[better], length(residual[is_better])
        xy[rows] += apply(inverse(fitted.jacobian(xy[rows])), residual)
        rows = rows[(length(residual) > _CONVERGED_RAD) & np.isfinite(xy[rows]).all(axis=1)]
    handedness = determinant(fitted.jacobian(bounds.mean(axis=0, keepdims=True)))
    return best, np.where(determinant(fitted.jacobian(best)) * handedness > 0, miss_rad, np.inf)
