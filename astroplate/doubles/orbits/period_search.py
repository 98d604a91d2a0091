"""First guesses at an orbit, from a grid over its period, eccentricity and phase.

At each grid point the positions are linear in the Thiele-Innes constants (Hartkopf, McAlister and
Franz 1989). The squares and the product of the two coordinates also follow a linear model, and they
do not change when θ is wrong by 180°.
"""

from functools import cache

import numpy as np

from astroplate.arrays import Complexes, Floats, as_xy, chunks, length, transposed
from astroplate.doubles.kepler import TURN, Orbits, in_plane

ECCENTRICITIES = np.array([0.05, 0.25, 0.45, 0.6, 0.75, 0.87, 0.95])
BINS, _PHASES = 2048, 32
_CYCLE_STEP = 0.08
_GUESSES, _SECTORS = 5, 6
_CLEAN = 0.02  # A fit that leaves at most this fraction of the sum of squares has no flips.
_RIDGE = 1e-10


def first_guesses(
    years: Floats, positions: Complexes, weights: Floats, most_cycles: float
) -> Orbits:
    """Return starting orbits for the few periods that fit the positions best.

    `years` must be sorted. `most_cycles` is the largest number of revolutions to try within them.
    """
    root = np.sqrt(weights)
    cycles = np.concatenate(
        [np.geomspace(0.02, 0.5, 14), np.arange(0.56, most_cycles, _CYCLE_STEP)]
    )
    periods = np.ptp(years) / cycles
    xy = as_xy(positions)
    guesses, left = _scan(years, xy, root, periods, is_squared=False)
    if left > _CLEAN:
        guesses += _scan(years, xy, root, periods, is_squared=True)[0]
    return Orbits(*map(np.array, zip(*guesses, strict=True)))


@cache
def plane_table() -> Floats:
    """Return the Thiele-Innes X and Y for each eccentricity, over two turns of the mean anomaly."""
    mean_rad = TURN * np.arange(2 * BINS) / BINS
    return np.stack(in_plane(mean_rad, ECCENTRICITIES[:, None]), axis=-1)


def _products(xy: Floats) -> Floats:
    x, y = xy[..., 0], xy[..., 1]
    return np.stack([x * x, np.sqrt(2) * x * y, y * y], axis=-1)


def _scan(
    years: Floats, xy: Floats, root: Floats, periods: Floats, is_squared: bool
) -> tuple[list[tuple[object, ...]], float]:
    """Search the grid. Return the guesses, and the unexplained fraction of the sum of squares.

    With `is_squared`, fit the squares and the product of the coordinates, which ignore flips.
    """
    table = _products(plane_table()) if is_squared else plane_table()
    if is_squared:  # The error of x² is proportional to x.
        root = root / np.hypot(length(xy), np.median(length(xy)) / 2)
    observed = root[:, None] * (_products(xy) if is_squared else xy)
    phases = np.arange(0, BINS, BINS // _PHASES)
    bins = ((years - years[0]) / periods[:, None] % 1 * BINS).astype(int)
    explained = np.empty((len(periods), len(ECCENTRICITIES), _PHASES))
    for rows in chunks(len(periods), table.shape[0] * _PHASES * observed.size, 1):
        design = table.take(bins[rows, None] + phases[:, None], axis=1) * root[:, None]
        right = transposed(design) @ observed
        normal = transposed(design) @ design + _RIDGE * np.sum(root**2) * np.eye(table.shape[-1])
        explained[rows] = np.sum(right * np.linalg.solve(normal, right), (-1, -2)).swapaxes(0, 1)

    best = explained.max(axis=(1, 2))
    is_peak = (best >= np.append(best[1:], 0)) & (best >= np.append(0, best[:-1]))
    peaks = np.flatnonzero(is_peak)
    # The longest period is the simplest explanation, so it is tried even if its aliases fit better.
    peaks = np.union1d(peaks[np.argsort(-best[peaks])[:_GUESSES]], peaks[:1])
    guesses: list[tuple[object, ...]] = []
    # The squares can fit a wrong phase equally well, so the best period is tried at several phases.
    sectors = np.arange(_PHASES) * _SECTORS // _PHASES
    nodes = {(peak, int(np.argmax(explained[peak]))) for peak in peaks.tolist()}
    top = int(np.argmax(best))
    for sector in range(_SECTORS * is_squared):
        nodes.add((top, int(np.argmax(explained[top] * (sectors == sector)))))
    for peak, node in sorted(nodes):
        k, phase = divmod(node, _PHASES)
        plane = plane_table()[k, bins[peak] + phases[phase]]
        (a, b), (f, g) = _constants(plane * root[:, None], xy * root[:, None], is_squared)
        north, east = complex(a, f), complex(b, g)
        axes = np.array([north, east, np.sqrt(-(north**2) - east**2)])
        t_peri = years[0] - periods[peak] * phase / _PHASES
        guesses.append((periods[peak], ECCENTRICITIES[k], t_peri, axes, np.nan))
    return guesses, float(1 - best.max() / np.sum(observed**2))


def _constants(plane: Floats, xy: Floats, may_flip: bool) -> Floats:
    """Return the Thiele-Innes constants [[A, B], [F, G]] by linear least squares.

    With `may_flip`, the signs of the positions and the constants are refined in turn, from several
    starting guesses.
    """
    solve = np.linalg.pinv(plane)
    if not may_flip:
        return solve @ xy
    turns = np.exp(1j * np.linspace(0, np.pi, 12, endpoint=False))
    along = xy @ np.linalg.svd(xy, full_matrices=False).Vh[0]
    signs = np.sign(as_xy(turns) @ plane.T * along)[..., None]
    for _ in range(5):
        constants = solve @ (signs * xy)
        signs = np.sign(np.sum(plane @ constants * xy, axis=-1))[..., None]
    best = np.argmin(np.sum((plane @ constants - signs * xy) ** 2, axis=(1, 2)))
    return np.asarray(constants[best] * (-1 if signs[best].sum() < 0 else 1))
