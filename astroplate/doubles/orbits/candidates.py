"""The search for the few rough orbits that deserve a full fit, and the cost that ranks them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.observations import Observations
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.orbits.fit_parameters import OrbitParameters
from astroplate.doubles.orbits.period_search import first_guesses
from astroplate.doubles.orbits.robust_fit import (
    capped_chi2,
    flip_cost,
)
from astroplate.doubles.orbits.velocities.search import velocity_guesses
from astroplate.doubles.orbits.velocities.series import (
    has_velocity_curve,
    wild_velocities,
    with_velocity_floor,
)
from astroplate.errors import UntrustedError

MIN_MEASURES, MIN_WITH_VELOCITIES = 4, 2
_FLOOR = 0.05  # This fraction of the separation is added to the errors while guesses are rough.
_MAX_CYCLES, _CYCLES_PER_MEASURE = 120, 3
_MAX_MEASURES, _FINALISTS = 70, 3
# Most pairs have no flips, but among a few measures the binomial cost of one is very small.
_ANY_FLIP_CHI2 = 4.0
RIVAL_CHI2 = 9.0  # Fits that differ by less than this in χ² are about equally good.


def candidate_orbits(
    observed: Observations, shortest: float | None
) -> tuple[Observations, list[Orbits]]:
    """Return the observations with the rough errors that the search used, and the best orbits.

    `shortest` is the shortest period to try, in years.
    """
    years, floor = observed.year[observed.complete()[0]], _FLOOR * observed.size_arcsec
    rough, span, refined = observed.with_floor(floor).on_sky, float(np.ptp(years)), []
    if len(np.unique(years)) >= MIN_MEASURES:
        refined = _from_positions(observed, rough, floor, shortest)
    if has_velocity_curve(observed):
        rough, span = with_velocity_floor(observed.with_floor(floor)), float(np.ptp(observed.year))
        known = _of_distinct_periods(refined, span)[:_FINALISTS]
        periods = np.array([orbit.period[0] for orbit in known])
        guesses = velocity_guesses(observed, floor, periods, shortest)
        known = [o for o in known if np.abs(span / o.period - span / guesses.period).min() < 1]
        refined = _ranked(Orbits.joined([*known, guesses]), rough, rough)
    finalists = _of_distinct_periods(refined, span)[:_FINALISTS]
    return rough, finalists + _without_flips(finalists[:1], rough)


def _from_positions(
    observed: Observations, rough: Observations, floor_arcsec: float, shortest: float | None
) -> list[Orbits]:
    """Return the orbits that a search of the positions alone finds, with the best first."""
    rows, positions = observed.complete()
    years = observed.year[rows]
    n_epochs, span = len(np.unique(years)), float(np.ptp(years))
    most = span / shortest if shortest else min(_MAX_CYCLES, _CYCLES_PER_MEASURE * n_epochs)
    # A subset of the measures is enough to find the period, and it is faster.
    chosen = np.unique(np.linspace(0, len(years) - 1, _MAX_MEASURES).astype(int))
    rows, positions, years = rows[chosen], positions[chosen], years[chosen]
    few = rough[np.isin(rough.row, observed.row[rows])] if n_epochs > _MAX_MEASURES else rough
    weights = 1 / (np.nan_to_num(observed.sigma[rows]) ** 2 + floor_arcsec**2)
    return _ranked(first_guesses(years, positions, weights, min(most, 5000)), few, rough)


def _ranked(guesses: Orbits, few: Observations, rough: Observations) -> list[Orbits]:
    """Refine the guesses on the observations `few`, and sort them by their fit to `rough`."""
    refined = []
    for k in range(len(guesses)):
        with suppress(UntrustedError):
            refined.append(_refined(guesses[k : k + 1], few))
    pooled = _pooled(refined, rough)
    return sorted(refined, key=lambda orbit: orbit_cost(orbit, rough, pooled))


def _refined(orbit: Orbits, rough: Observations) -> Orbits:
    """Improve a first guess by a quick fit that allows for flipped angles and wild velocities."""
    to_orbits = OrbitParameters.near(orbit, rough)
    model = to_orbits.model()
    parameters: Floats = np.zeros(len(model.names))
    before = None
    for _ in range(3):
        residuals = rough.plain_residuals(to_orbits(parameters[None]))[0]
        flipped, wild = rough.looks_flipped(residuals), wild_velocities(rough, residuals)
        if before is not None and np.all((flipped | wild) == before):
            break
        parameters = model.fit(rough.flipped(flipped), parameters, ~wild, 0.3).parameters
        before = flipped | wild
    orbit = to_orbits(parameters[None])
    is_upside_down = 2 * flipped.sum() > rough.may_flip.sum()
    return replace(orbit, axes=orbit.axes * [-1, -1, 1]) if is_upside_down else orbit


def _without_flips(orbits: list[Orbits], rough: Observations) -> list[Orbits]:
    """Return orbits near these that need fewer flips and fit about as well, if there are any.

    A measure that seems flipped may lie on the other side of a quick periastron passage. So each
    orbit is fitted again to the measures as stated. Offsets are used, since they lead the fit past
    the primary, where the residual in θ is a barrier.
    """
    found = []
    for orbit in orbits:
        if n_flipped := rough.flips(orbit).sum():
            with suppress(UntrustedError):
                to_orbits = OrbitParameters.near(orbit, rough)
                model = to_orbits.model()
                fit = model.fit(rough.as_offsets(), np.zeros(len(model.names)), precision=0.03)
                other = _refined(to_orbits(fit.parameters[None]), rough)
                loss = orbit_cost(other, rough, rough.sigma) - orbit_cost(orbit, rough, rough.sigma)
                if rough.flips(other).sum() < n_flipped and loss < RIVAL_CHI2:
                    found.append(other)
    return found


def _unflipped_residuals(orbit: Orbits, observed: Observations) -> tuple[Floats, int]:
    """Return the residuals after flipped angles are corrected, and the number of such angles."""
    flipped = observed.flips(orbit)
    return observed.flipped(flipped).residuals(orbit)[0], int(flipped.sum())


def _pooled(orbits: list[Orbits], rough: Observations) -> Floats:
    """Return the errors, rescaled to match the scatter about the best of these orbits.

    The velocities have a factor of their own.
    """
    parts = [rows for rows in (~rough.is_velocity, rough.is_velocity) if rows.any()]
    sigmas = (np.abs(_unflipped_residuals(orbit, rough)[0]) / rough.sigma for orbit in orbits)
    each = [[max(1.5 * np.median(own[rows]), 0.05) for rows in parts] for own in sigmas]
    best = min(each, key=lambda own: np.sum(np.log(own) @ parts), default=np.ones(len(parts)))
    return np.asarray(rough.sigma * (np.array(best) @ parts))


def orbit_cost(orbit: Orbits, observed: Observations, sigma: Floats) -> float:
    """Return χ² plus penalties for flips and for short periods, which often fit by chance."""
    residuals, n_flipped = _unflipped_residuals(orbit, observed)
    penalty = flip_cost(n_flipped, int(observed.may_flip.sum())) + _ANY_FLIP_CHI2 * (n_flipped > 0)
    penalty += 4 * np.log1p(np.ptp(observed.year) / orbit.period[0])
    return float(capped_chi2(residuals, sigma) + penalty)


def _of_distinct_periods(orbits: list[Orbits], span: float) -> list[Orbits]:
    """Drop each orbit that is within 0.15 revolutions, over `span` years, of an earlier one."""
    kept: list[Orbits] = []
    for orbit in orbits:
        if all(abs(span / orbit.period - span / other.period) > 0.15 for other in kept):
            kept.append(orbit)
    return kept
