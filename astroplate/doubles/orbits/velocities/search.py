"""First guesses at an orbit, from a curve of radial velocities and two or more positions.

A periodogram names the likely periods. Near those, and at all long periods, a grid over the
eccentricity and the phase is searched. At each grid point the velocities are linear in K cos ω,
K sin ω and the zero points. With ω known, the positions give a, i and the node.
"""

from functools import cache

import numpy as np

from astroplate.arrays import Complexes, Floats, Ints, chunks
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import TURN, Orbits, in_plane
from astroplate.doubles.orbits.period_search import BINS, ECCENTRICITIES, plane_table
from astroplate.doubles.orbits.velocities.series import (
    VELOCITY_KINDS,
    centred_km_s,
    instrument_design,
    n_informative,
    with_velocity_floor,
)

_PHASES = np.arange(0, BINS, BINS // 32)
_CYCLE_STEP, _ALWAYS_CYCLES, _MAX_CYCLES = 0.07, 8, 20_000
_CYCLES_PER_VELOCITY = 100
_SHORTEST_YEARS = 0.004  # a day and a half
_HARMONICS, _NEIGHBOURS = 3, 3
_MIN_PEAKS, _MAX_PEAKS, _PEAKS_TIMES_DATES = 10, 50, 700
_MODERATE = int(np.searchsorted(ECCENTRICITIES, 0.7))
_GUESSES = 4
_HOPELESS_FACTOR, _HOPELESS_CHI2 = 4, 30  # More than the coarseness of the grid can explain.
_MAX_VELOCITIES, _MAX_POSITIONS = 120, 40
_WILD_SPREADS = 6
_COS_I = np.cos(np.radians(np.arange(10, 171, 4)))


def velocity_guesses(
    observed: Observations, floor_arcsec: float, known_periods: Floats, shortest: float | None
) -> Orbits:
    """Return starting orbits for the few periods that fit the velocities and the positions best.

    `floor_arcsec` is added to the errors of the positions. `known_periods` are tried too, and
    `shortest` is the shortest period to try, all in years.
    """
    velocities = _tamed(with_velocity_floor(observed[observed.is_velocity]))
    start, span = velocities.year.min(), float(np.ptp(observed.year))
    most = span / (shortest or _SHORTEST_YEARS)
    if not shortest:  # A few velocities fit some short period by chance.
        most = min(most, _CYCLES_PER_VELOCITY * max(n_informative(observed) - 8, 0.2))
    most = min(most, _MAX_CYCLES)
    peaks = np.append(_periodogram_peaks(velocities, span, most), span / known_periods)
    near = np.rint(peaks / _CYCLE_STEP)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    steps = np.union1d(near, np.arange(min(_ALWAYS_CYCLES, most) / _CYCLE_STEP)) * _CYCLE_STEP
    periods = span / np.append(np.geomspace(0.05, 0.5, 14), steps[steps > 0.52])

    rows, positions = observed.complete()
    chosen = _spaced(len(rows), _MAX_POSITIONS)
    years, positions = observed.year[rows][chosen], positions[chosen]
    root = 1 / np.hypot(np.nan_to_num(observed.sigma[rows][chosen]), floor_arcsec)
    velocities = velocities[_spaced(len(velocities), _MAX_VELOCITIES)]
    of_velocities, phasors = _scan_velocities(velocities, start, periods)
    of_positions = _scan_positions(years - start, positions, root, periods)

    # Flipped angles spoil the positions' part, so the velocities also choose alone.
    nodes = _best_nodes(of_velocities + of_positions) | _best_nodes(of_velocities)
    # A fit that starts with too sharp a peak can stick, with velocities on the wrong side of it.
    nodes |= _best_nodes((of_velocities + of_positions)[:, :_MODERATE], 1)
    elements = []
    for node in sorted(nodes):
        period, e = periods[node[0]], ECCENTRICITIES[node[1]]
        t_peri, omega = start - period * _PHASES[node[2]] / BINS, np.angle(phasors[node])
        x, y = in_plane(TURN * (years - t_peri) / period, np.array(e))
        for a, i, angle in _orientations((x + 1j * y) * np.exp(1j * omega), positions, root):
            elements.append([period, a, e, *np.degrees([i, angle, omega]), t_peri])
    return Orbits.from_elements(np.array(elements))


def _spaced(n: int, most: int) -> Ints:
    return np.unique(np.linspace(0, n - 1, most).astype(int))


def _tamed(velocities: Observations) -> Observations:
    """Return the velocities in order of time, with little weight for any that are far out."""
    sigma, offsets = velocities.sigma.copy(), np.abs(centred_km_s(velocities))
    for kind in np.unique(velocities.kind):
        rows = velocities.kind == kind
        limit = _WILD_SPREADS * max(np.percentile(offsets[rows], 80), np.median(sigma[rows]))
        sigma[rows] *= np.maximum(offsets[rows] / limit, 1) ** 2
    return velocities.with_sigma(sigma)[np.argsort(velocities.year, kind="stable")]


def _peaks(power: Floats, how_many: int) -> Ints:
    """Return the indices of the highest local maxima."""
    is_peak = (power >= np.append(power[1:], -np.inf)) & (power >= np.append(-np.inf, power[:-1]))
    peaks = np.flatnonzero(is_peak)
    return peaks[np.argsort(-power[peaks])[:how_many]]


def _periodogram_peaks(velocities: Observations, span: float, most_cycles: float) -> Floats:
    """Return the likeliest numbers of revolutions in `span` years.

    The power is the fall in χ² from a sinusoid with free zero points. An eccentric orbit puts power
    in the harmonics, so the peaks of the sum over the first few harmonics are returned too.
    """
    n = int(most_cycles / _CYCLE_STEP) + 2
    side = int(np.sqrt(_HARMONICS * n)) + 1
    power = np.zeros(side * side)
    for kind in np.unique(velocities.kind):
        own = velocities[velocities.kind == kind]
        weights, values, means = _without_zero_points(own)
        angle = TURN * _CYCLE_STEP * (own.year - velocities.year[0]) / span
        # Each frequency is a coarse one plus a fine one, so all the sums are one matrix product.
        coarse, fine = (np.exp(1j * step * np.outer(np.arange(side), angle)) for step in (side, 1))
        signal = np.ravel((coarse * weights * values) @ fine.T).astype(complex)
        norm, square = np.full(len(power), weights.sum()), (coarse**2 * weights @ fine.T**2).ravel()
        for column in means.T:
            mean = ((coarse * column) @ fine.T).ravel()
            norm, square = norm - np.abs(mean) ** 2, square - mean**2
        power += _explained(signal, norm, square, weights.sum())[0]
    summed = np.sum([power[: k * n : k] for k in range(1, _HARMONICS + 1)], axis=0)
    # Few dates have many aliases, but each is quick to try.
    n_peaks = np.clip(_PEAKS_TIMES_DATES // len(np.unique(velocities.year)), _MIN_PEAKS, _MAX_PEAKS)
    return _CYCLE_STEP * np.union1d(_peaks(power[:n], n_peaks), _peaks(summed, n_peaks))


def _without_zero_points(series: Observations) -> tuple[Floats, Floats, Floats]:
    """Return the weights, the velocities minus each instrument's mean, and a matrix for the means.

    The square of a curve's product with a column of the matrix is the part of the curve's weighted
    sum of squares that one zero point absorbs.
    """
    weights, groups = series.sigma**-2.0, instrument_design(series)
    totals = weights @ groups
    values = series.value - groups @ (weights * series.value @ groups / totals)
    return weights, values, groups * weights[:, None] / np.sqrt(totals)


def _explained(
    signal: Complexes, norm: Floats, square: Complexes, total: float
) -> tuple[Floats, Complexes]:
    """Fit values y by Re(c z), and return the fall in χ² and the complex coefficient c.

    The arguments are the weighted sums of y z, |z|², z² and 1. A ridge keeps c finite where z does
    not vary.
    """
    norm = norm + 1e-7 * total
    coefficient = 2 * (norm * signal.conj() - square.conj() * signal)
    coefficient /= norm**2 - np.abs(square) ** 2
    return np.asarray((coefficient * signal).real), np.asarray(coefficient)


@cache
def _velocity_table() -> Complexes:
    """Return exp(iν) + e on the grid. Multiplied by K exp(iω), its real part is the velocity."""
    plane = plane_table()
    return np.asarray(
        np.exp(1j * np.arctan2(plane[..., 1], plane[..., 0])) + ECCENTRICITIES[:, None]
    )


def _on_grid(table: Complexes, elapsed: Floats, periods: Floats) -> Complexes:
    """Return a table's values at these times, as (periods, eccentricities, phases, times)."""
    bins = (elapsed / periods[:, None] % 1 * BINS).astype(int)
    return np.asarray(table.take(bins[:, None] + _PHASES[:, None], axis=1).swapaxes(0, 1))


def _scan_velocities(
    velocities: Observations, start: float, periods: Floats
) -> tuple[Floats, Complexes]:
    """Return χ² at each grid point, and a complex number whose angle is ω there."""
    shape = len(periods), len(ECCENTRICITIES), len(_PHASES)
    left, phasors = np.zeros(shape), np.zeros(shape, dtype=complex)
    for kind in VELOCITY_KINDS:
        if not len(own := velocities[velocities.kind == kind]):
            continue
        weights, values, means = _without_zero_points(own)
        left += weights @ values**2
        for rows in chunks(len(periods), 4 * left[0].size * len(own), 1):
            curve = _on_grid(_velocity_table(), own.year - start, periods[rows])
            sums = curve @ np.column_stack([weights * values, means]).astype(complex)
            norm = (curve.real**2 + curve.imag**2) @ weights
            norm -= np.sum(np.abs(sums[..., 1:]) ** 2, axis=-1)
            square = curve**2 @ weights - np.sum(sums[..., 1:] ** 2, axis=-1)
            gain, coefficient = _explained(sums[..., 0], norm, square, weights.sum())
            left[rows] -= gain
            sign = -1 if kind == Kind.RV_PRIMARY else 1
            phasors[rows] += sign * gain * np.exp(1j * np.angle(coefficient))
    return left, phasors


def _scan_positions(elapsed: Floats, positions: Complexes, root: Floats, periods: Floats) -> Floats:
    """Return χ² at each grid point, from a fit of the Thiele-Innes constants."""
    table, weights = plane_table() @ np.array([1, 1j]), root**2
    left = np.full((len(periods), len(ECCENTRICITIES), len(_PHASES)), weights @ abs(positions) ** 2)
    for rows in chunks(len(periods), 4 * left[0].size * len(elapsed), 1):
        plane = _on_grid(table, elapsed, periods[rows])
        norm, square = (plane.real**2 + plane.imag**2) @ weights, plane**2 @ weights
        for values in (positions.real, positions.imag):
            signal = plane @ (weights * values)
            left[rows] -= _explained(signal, norm, square, weights.sum())[0]
    return left


def _best_nodes(chi2: Floats, how_many: int = _GUESSES) -> set[tuple[int, ...]]:
    """Return the best grid point of each of the few best periods, unless it is hopeless."""
    least = chi2.min(axis=(1, 2))
    return {
        (int(peak), *map(int, np.unravel_index(np.argmin(chi2[peak]), chi2.shape[1:])))
        for peak in _peaks(-least, how_many)
        if least[peak] < _HOPELESS_FACTOR * least.min() + _HOPELESS_CHI2
    }


def _orientations(
    plane: Complexes, positions: Complexes, root: Floats
) -> list[tuple[float, float, float]]:
    """Return a, i and the node that best project positions in the orbit's plane onto the sky.

    `plane` is in units of a, with the real axis towards the node. For each i the projection is one
    complex factor. If ignoring flips gives a far better fit, that is returned too.
    """
    model, seen = (plane.real + 1j * _COS_I[:, None] * plane.imag) * root, positions * root
    squared = np.sqrt(np.sum(seen**2 * model.conj() ** 2, axis=1))[:, None]
    signs = np.where((seen * (squared * model).conj()).real < 0, -1, 1)
    signs *= np.where(signs.sum(axis=1, keepdims=True) < 0, -1, 1)
    found, least = [], np.inf
    for turned in (seen[None], seen * signs):
        factor = np.sum(turned * model.conj(), axis=1) / np.sum(np.abs(model) ** 2, axis=1)
        misfit = np.sum(np.abs(turned - factor[:, None] * model) ** 2, axis=1)
        if misfit[k := np.argmin(misfit)] < least / 2:
            found.append((abs(factor[k]), np.arccos(_COS_I[k]), np.angle(factor[k])))
            least = misfit[k]
    return found
