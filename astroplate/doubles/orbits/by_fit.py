"""The steps of `doubles orbit --method fit`, which turn Keplerian fits into a solution."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import Orbits, SpectroscopicOrbits, gm_from_mass
from astroplate.doubles.orbits.apparent_motion import SIGNIFICANT_SIGMAS
from astroplate.doubles.orbits.keplerian_fit import KeplerFit
from astroplate.doubles.orbits.solution import (
    OrbitSolution,
    errors_from,
    half_width,
    mass_errors,
    report_measures,
    solar_masses,
)
from astroplate.doubles.orbits.velocities.results import (
    mass_fraction,
    report_amplitudes,
    report_velocities,
    velocity_columns,
    with_error,
)
from astroplate.doubles.orbits.velocities.series import gives_parallax
from astroplate.errors import count

_HEAVIEST_MSUN = 300
_USUAL_MASS_ERROR = 0.1  # the relative error allowed to a stated mass that has none
_SEED = 1844


def solve_by_fit(pair: Pair, fits: list[KeplerFit]) -> OrbitSolution:
    """Return the least-squares orbits, with a stated mass counted as a measurement."""
    fits = _given_mass(fits, pair)
    best = fits[0]
    observed, year = best.weighed.observed, best.to_orbits.year
    report_measures(best.weighed, pair)
    report_velocities(best.weighed, pair)
    _report_unused(best, pair)
    draws = [_with_parallax(f.draws(pair.settings.doubles.draws), f, pair, True) for f in fits]
    each = [_with_parallax(fit.orbit, fit, pair, False) for fit in fits]
    is_node_known = observed.has_rv and _is_motion_seen(draws[0], pair)
    errors = [errors_from(d, o, year, is_node_known) for d, o in zip(draws, each, strict=True)]
    if len(fits) > 1:
        periods = ", ".join(f"{fit.orbit.period[0]:.4g}" for fit in fits)
        pair.notes.warn(f"periods of {periods} years all fit. Add measures to distinguish them.")
    orbits = type(each[0]).joined(each)
    columns = velocity_columns(orbits, draws, observed)
    report_amplitudes(columns, draws[0], observed, pair)
    _check_parallax(best, each[0], draws[0], pair)
    _check_mass(best, each[0], draws[0], pair)
    extra = mass_errors(draws) | columns
    sample = _with_parallax(best.fitting_draws(len(draws[0])), best, pair, True)
    return OrbitSolution(
        pair, "fit", orbits, np.array(errors), year, is_node_known, [best.weighed], extra, sample
    )


def _given_mass(fits: list[KeplerFit], pair: Pair) -> list[KeplerFit]:
    """Add the stated mass to each fit, if it has an error and the fit has a parallax.

    If only some of the periods contradict the mass, those are dropped.
    """
    mass = pair.mass_msun
    if not (mass and mass.error and np.isfinite(fits[0].orbit.parallax[0])):
        return fits
    fits = [fit.given("mass_msun", mass) for fit in fits]
    agreeing = [fit for fit in fits if "mass_msun" not in fit.contradicts]
    if 0 < len(agreeing) < len(fits):
        periods = (f"{f.orbit.period[0]:.4g}" for f in fits if "mass_msun" in f.contradicts)
        pair.notes.inform(
            f"The stated mass rules out other periods that fit: {', '.join(periods)} years."
        )
    return agreeing or fits


def _with_parallax(orbits: Orbits, fit: KeplerFit, pair: Pair, is_drawn: bool) -> Orbits:
    """Return a fit's orbits with an exact stated parallax, or with the dynamical parallax.

    One star's velocities give the masses only with a parallax, which a stated mass can supply.
    """
    parallax, mass = pair.parallax_arcsec, pair.mass_msun
    if parallax and not parallax.error and "parallax" not in fit.contradicts:
        return replace(orbits, parallax=np.full(len(orbits), float(parallax)))
    if not (mass and isinstance(orbits, SpectroscopicOrbits) and np.isnan(orbits.parallax[0])):
        return orbits
    sigmas = np.random.default_rng(_SEED).normal(size=len(orbits)) * is_drawn
    masses = mass * np.exp((mass.error / mass or _USUAL_MASS_ERROR) * sigmas)
    pair.notes.inform("The parallax is the dynamical one, from the stated mass.")
    return replace(orbits, parallax=np.cbrt(orbits.gm / gm_from_mass(masses, 1.0)))


def _report_unused(fit: KeplerFit, pair: Pair) -> None:
    """Warn of the stars' own velocities that the fit could not use."""
    n_given = 0 if pair.observed is None else int(pair.observed.is_star_velocity.sum())
    if n_unused := n_given - int(fit.weighed.observed.is_star_velocity.sum()):
        pair.notes.warn(
            f"the fit leaves out {count(n_unused, 'velocity measure')}, since an instrument's "
            "only velocity just sets its zero point. Add more, or name one instrument for several."
        )


def _is_motion_seen(draws: Orbits, pair: Pair) -> bool:
    """Return whether the velocities vary enough to tell the ascending node from the other."""
    if not isinstance(draws, SpectroscopicOrbits):
        return True
    total = np.nansum(draws.k_km_s, axis=1)
    if np.median(total) > 2 * half_width(total):
        return True
    pair.notes.warn("the velocities show no clear orbital motion, so the node stays unknown.")
    return False


def _described(value: Floats, draws: Floats) -> str:
    return with_error(float(value[0]), float(half_width(draws)))


def _check_parallax(fit: KeplerFit, orbit: Orbits, draws: Orbits, pair: Pair) -> None:
    """Warn if the velocities contradict the stated parallax, and say if they supply one."""
    stated, found = pair.parallax_arcsec, _described(1000 * orbit.parallax, 1000 * draws.parallax)
    if stated and "parallax" in fit.contradicts:
        pair.notes.warn(
            f"the stated parallax of {1000 * stated:g} mas contradicts the velocities, which give "
            f"{found} mas. The stated parallax is not used; check it."
        )
    elif not stated and gives_parallax(fit.weighed.observed):
        pair.notes.inform(f"The orbital parallax is {found} mas.")
    if not isinstance(orbit, SpectroscopicOrbits) or not isinstance(draws, SpectroscopicOrbits):
        return
    # The measured star's share of the relative motion is proportional to the parallax.
    share = 0.5 + abs(mass_fraction(orbit)[0] - 0.5)
    if not share > 1 + SIGNIFICANT_SIGMAS * half_width(mass_fraction(draws)):
        return
    if gives_parallax(fit.weighed.observed):
        pair.notes.warn(
            "the two stars' velocities do not vary in opposite directions. Check which is which."
        )
    elif np.nansum(orbit.k_km_s) > 0:
        name = f"parallax of {1000 * stated:g} mas" if stated else f"mass of {pair.mass_msun:g} M☉"
        pair.notes.warn(
            f"the stated {name} contradicts the velocities, which need a parallax below "
            f"{1000 * orbit.parallax[0] / share:.3g} mas: one star would move faster than the "
            "relative orbit. Check it, and that the velocities are in km/s."
        )


def _check_mass(fit: KeplerFit, orbit: Orbits, draws: Orbits, pair: Pair) -> None:
    """Warn if the orbit's mass contradicts the stated mass, or is absurd."""
    mass, stated = orbit.mass_msun[0], pair.mass_msun
    is_contradicted = "mass_msun" in fit.contradicts
    if stated and not stated.error:
        error = np.hypot(half_width(draws.mass_msun), _USUAL_MASS_ERROR * stated)
        is_contradicted = abs(mass - stated) > SIGNIFICANT_SIGMAS * error
    if stated and is_contradicted:
        advice = "Check it."
        if not gives_parallax(fit.weighed.observed):
            needed_mas = 1000 * orbit.parallax[0] * np.cbrt(mass / stated)
            advice = f"Check it, and the parallax: that mass would need {needed_mas:.4g} mas."
        pair.notes.warn(
            f"the orbit's mass is {_described(orbit.mass_msun, draws.mass_msun)} M☉, not "
            f"{stated:g}. The stated mass is not used. {advice}"
        )
    elif mass > _HEAVIEST_MSUN:
        pair.notes.warn(
            f"the orbit's mass is {solar_masses(mass)}. Check that the parallax is in mas."
        )
