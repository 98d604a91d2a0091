"""Choose the reference stars around a point, and lay them out for a fit of their own."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats, Ints, length
from astroplate.errors import UntrustedError, count
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.models.linear_solution import (
    COLLINEAR_STARS,
    StarLayout,
    fit_affine,
    is_collinear,
)
from astroplate.plate.models.step import Step
from astroplate.solver import Rejection

# The stars are chosen from a pool of the nearest stars, which is this many times larger.
_POOL_FACTOR = 3
_MIN_STARS = 3


def stars_around(whole: PlateFit, xy: Floats, n_stars: int, max_distance: float) -> Ints:
    """Return the indices of the stars around `xy`, taken from the four quadrants in turn.

    They lie within `max_distance`, in the measuring unit, and on the same side of any fitted step.
    """
    step, stars = whole.map.correction("step"), whole.layout.points.xy
    distance = length(stars - xy)
    if isinstance(step, Step):
        distance[step.line.is_beyond(stars) != step.line.is_beyond(xy)] = np.nan
    last = min(_POOL_FACTOR * n_stars, len(stars)) - 1
    pool = np.flatnonzero(distance <= np.fmin(np.partition(distance, last)[last], max_distance))
    pool = pool[np.argsort(distance[pool], kind="stable")[: last + 1]]
    quadrant = (stars[pool] > xy) @ [2, 1]
    rank_in_quadrant = np.cumsum(quadrant[:, None] == np.arange(4), axis=0)[
        np.arange(len(pool)), quadrant
    ]
    return np.sort(pool[np.argsort(rank_in_quadrant, kind="stable")[:n_stars]])


def part_of(layout: StarLayout, stars: Ints) -> StarLayout:
    """Return the layout of some of the stars, or raise `UntrustedError` if they are too few.

    The tangent plane is unchanged, because the optical centre is the same.
    """
    if len(stars) < _MIN_STARS:
        raise UntrustedError(
            f"the search found only {count(len(stars), 'star')}. Raise fit.radius."
        )
    part = layout.part(stars)
    return replace(part, bounds=np.array([part.points.xy.min(axis=0), part.points.xy.max(axis=0)]))


def with_own_linear_solution(part: StarLayout, rejection: Rejection | None) -> StarLayout:
    """Return the layout with the linear solution of its own stars, in place of the plate's."""
    if is_collinear(part.points.xy):
        raise UntrustedError(COLLINEAR_STARS.format(count(len(part), "reference star")))
    affine = fit_affine(part.points.xy, part.standard, rejection)
    return replace(part, likely_good=affine.kept, jacobian=affine.jacobian)
