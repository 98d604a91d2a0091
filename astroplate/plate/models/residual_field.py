"""The residual field: smooth distortions that no polynomial model follows.

It is a Gaussian process written as a sum of plane waves. Its cost is therefore linear in the number
of stars, and its constants join the same fit and covariance as the model's. Waves in every
direction follow emulsion shifts and the bending of a Schmidt plate. Waves along x alone or y alone
reach much shorter wavelengths, and follow a scanner's wobble. A band of waves is included only if
the stars' residuals give evidence for it.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from astroplate.arrays import Floats, Ints, chunks, diagonal, inverse, length, propagate
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import PlateMap
from astroplate.solver import Fit, select_groups

LEAST_STARS = 40

MOST_STARS = 6000  # The waves are selected from at most this many stars, and fitted to all.
# The waves repeat over this many fields, so that opposite edges are not tied together.
_PERIOD_FIELDS = 1.4
_SHELL_EDGES = (0.5, 1.5, 2.3, 3.2, 4.5, 6, 8, 10, 12, 14)  # in cycles per period
_FINEST_WOBBLE, _STARS_PER_WOBBLE, _NARROW_BAND = 210, 6, 3
# The gain in log evidence that a band needs. Narrow bands are many, so they need a larger gain.
_BROAD_GAIN, _NARROW_GAIN = 4.0, 7.0


@dataclass(frozen=True)
class ResidualField:
    """A sum of plane waves that shift x and y, as a `Correction` of a plate map.

    Each wave has two constants, the amplitudes of its cosine and sine, in the measuring unit.
    """

    origin: Floats
    jacobian: Floats  # d(ξ, η)/d(x, y)
    cycles: Floats  # (m, 2), per measuring unit
    axis: Ints  # the coordinate that each wave shifts: 0 for x, 1 for y
    sigma: Floats  # the prior sigma of each wave's amplitudes

    kind = "field"
    label = "field"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the constants, such as "field:0:cos"."""
        return tuple(f"field:{i}:{part}" for i in range(len(self.axis)) for part in ("cos", "sin"))

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each amplitude, in the measuring unit."""
        return np.repeat(self.sigma, 2)

    def design(self, points: Points) -> Floats:
        """Return the derivatives of ξ and η by the amplitudes, (n, 2, 2m)."""
        columns = waves(points.xy - self.origin, self.cycles)
        return np.multiply(columns[:, None], self.jacobian[:, np.repeat(self.axis, 2)], order="F")

    def unknown_shift(self, constants: Floats, points: Points) -> Floats:
        """Return zeros, because the field depends only on x and y, which every point has."""
        return np.zeros((len(points), 2))

    def describe(self) -> dict[str, Any]:
        """Return the waves and their priors as lists, for the solution file."""
        return {
            "origin": self.origin.tolist(),
            "slope": self.jacobian.tolist(),  # This is its key in format 1 of the solution file.
            "cycles": self.cycles.tolist(),
            "axis": self.axis.tolist(),
            "sigma": self.sigma.tolist(),
        }


def find_field(
    layout: StarLayout, plate_map: PlateMap, fit: Fit, *, insist: bool = False
) -> ResidualField | None:
    """Return the residual field for which the residuals of `fit` give evidence, or None.

    With `insist`, the longest waves are returned if there is no such evidence.
    """
    rows = np.flatnonzero(fit.kept)
    rows = rows[:: len(rows) // MOST_STARS + 1]
    points, to_plate = layout.points[rows], inverse(layout.jacobian)
    cycles, axes, prior = select_waves(
        points.xy - layout.middle,
        fit.residuals[rows] @ to_plate.T,
        np.sqrt(diagonal(propagate(to_plate, fit.problem.covariance[rows]))),
        to_plate @ plate_map.design(fit.parameters, points),
        layout.bounds,
        insist=insist,
    )
    return ResidualField(layout.middle, layout.jacobian, cycles, axes, prior) if len(axes) else None


def select_waves(
    xy: Floats,
    residuals: Floats,
    sigma: Floats,
    trend: Floats,
    bounds: Floats,
    *,
    insist: bool = False,
) -> tuple[Floats, Ints, Floats]:
    """Select waves by their evidence, and return their frequencies, axes and prior sigmas.

    The residuals and their errors `sigma` are along x and y, in the measuring unit. `trend`, (n, 2,
    t), is the design matrix of the model, which is fitted with any choice of waves.
    """
    cycles, groups, least_gain = _bands(bounds, len(xy))
    columns, variance = _single_waves(xy, cycles), np.zeros((2, len(cycles)))
    for axis in (0, 1):
        found = select_groups(
            trend[:, axis], columns, groups, least_gain, residuals[:, axis], sigma[:, axis]
        )
        variance[axis] = found[::2]
    if insist and not variance.any():
        variance[:, : groups[1].stop // 2] = np.mean(sigma**2) / len(xy)
    axes, chosen = np.nonzero(variance)
    return cycles[chosen], axes, np.sqrt(variance[axes, chosen])


def waves(xy: Floats, cycles: Floats) -> Floats:
    """Return the cosine and then the sine of each wave at each point, (n, 2m)."""
    return _single_waves(xy, cycles).astype(float)


def _single_waves(xy: Floats, cycles: Floats) -> Floats:
    """Return `waves` in single precision, and in Fortran order.

    Single precision is ten times faster, and ample for shifts that are a few times the noise.
    """
    both = np.empty((len(cycles), 2, len(xy)), dtype=np.float32)
    for some in chunks(len(cycles), 8 * len(xy), 1):
        turns = cycles[some] @ xy.T
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        np.cos(phase, out=both[some, 0])
        np.sin(phase, out=both[some, 1])
    return both.reshape(2 * len(cycles), len(xy)).T


def _bands(bounds: Floats, n_stars: int) -> tuple[Floats, list[slice], list[float]]:
    """Return the frequencies that `n_stars` can resolve, grouped into bands.

    Each band is a slice of the columns of `waves`, and has a least gain in log evidence.
    """
    period = _PERIOD_FIELDS * np.ptp(bounds, axis=0)
    edges = [edge for i, edge in enumerate(_SHELL_EDGES) if i < 3 or np.pi * edge**2 <= n_stars]
    reach = np.ceil(edges[-1] * period / np.sqrt(period.prod())).astype(int)
    i, j = (a.ravel() for a in np.mgrid[0 : reach[0] + 1, -reach[1] : reach[1] + 1])
    plane = np.column_stack([i, j])[(i > 0) | (j > 0)] / period
    radius = length(plane) * np.sqrt(period.prod())
    cycles = [plane[np.argsort(radius, kind="stable")][: np.sum(radius < edges[-1])]]
    stops = [0, *np.searchsorted(np.sort(radius), edges[1:]).tolist()]
    bands = [(start, stop, _BROAD_GAIN) for start, stop in pairwise(stops) if stop > start]

    finest = min(_FINEST_WOBBLE, n_stars // _STARS_PER_WOBBLE)
    octaves = [0, *(2**k for k in range(2, 8) if 2**k < finest), finest]
    narrow = [*range(0, finest, _NARROW_BAND), finest]
    for along in np.eye(2) / period:
        first = sum(map(len, cycles))
        cycles.append(np.outer(np.arange(1, finest + 1), along))
        for stops, gain in ((octaves, _BROAD_GAIN), (narrow, _NARROW_GAIN)):
            bands += [(first + start, first + stop, gain) for start, stop in pairwise(stops)]
    groups = [slice(2 * start, 2 * stop) for start, stop, _ in bands]
    return np.vstack(cycles), groups, [gain for _, _, gain in bands]
