"""The steps of `doubles orbit --method amp`, which give orbits or the reason why there are none."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import KM_S_PER_AU_YEAR, Orbits, gm_from_mass
from astroplate.doubles.orbits import amp
from astroplate.doubles.orbits.amp import CURVATURE, MASS, PARALLAX, AmpCase, AmpInputs, DepthFit
from astroplate.doubles.orbits.apparent_motion import (
    SIGNIFICANT_SIGMAS,
    ApparentMotion,
    gm_over_r3,
    start_of_arc,
)
from astroplate.doubles.orbits.robust_fit import WeightedFit
from astroplate.doubles.orbits.short_arc import fit_arc
from astroplate.doubles.orbits.solution import (
    OrbitSolution,
    errors_from,
    report_measures,
    solar_masses,
)
from astroplate.errors import UntrustedError
from astroplate.notation.numbers import Measured
from astroplate.tables.result_table import Column
from astroplate.tables.table import text_array
from astroplate.units import DEG

_DECISIVE_CHI2 = 9.0
_PARAMETERS = (
    ("rho", "arcsec", 1.0),
    ("theta", "deg", DEG),
    ("mu", "arcsec / yr", 1.0),
    ("psi", "deg", DEG),
)


def solve_by_amp(pair: Pair) -> OrbitSolution:
    """Compute orbits from the apparent motion parameters, and rank them by the measures.

    Complete inputs give two orbits, and incomplete inputs give a family. If no bound orbit exists,
    the `UntrustedError` explains why.
    """
    apparent, arc, older = _apparent(pair)
    pair.notes.inform(str(apparent))
    inputs = AmpInputs.of(apparent, pair.parallax_arcsec, _rv(pair, apparent.year), pair.mass_msun)
    check_may_be_bound(apparent, pair)
    if not (inputs.has(CURVATURE) or inputs.has(PARALLAX, MASS)):
        raise UntrustedError(
            f"{apparent} So the arc alone gives no orbit. Give --parallax and --mass."
        )
    if not (cases := inputs.cases()) or _is_too_light(inputs):
        raise UntrustedError(_no_orbit_reason(apparent, inputs))

    depth = None
    if older is not None and inputs.has(CURVATURE) and inputs.has_rv:
        depth = amp.depth_from(inputs, older, pair.settings.fit.clip)
    if depth:
        report_measures(depth.weighed, pair)
        inputs, cases = _with_depth(inputs, cases, depth, pair)
    weighed = [w for w in (arc, depth and depth.weighed) if w]
    cases, chi2 = _ranked(inputs, cases, _ranking_measures(older, depth, arc))
    _explain(inputs, chi2, pair)

    orbits = Orbits.joined(inputs.orbit(case) for case in cases)
    budgets = np.array([inputs.budget(case) for case in cases])
    if np.isnan(budgets[0]).any():
        pair.notes.warn(
            "within the inputs' errors the pair may be unbound, so the errors of the period and "
            f"semi-major axis are lower limits. Try {_posterior_option(pair)}."
        )
    errors = np.array([amp.total_errors(budget) for budget in budgets])
    is_family = not inputs.has(CURVATURE, PARALLAX, amp.RV, MASS)
    if is_family:
        errors = np.hypot(errors, errors_from(orbits, orbits[:1], inputs.year, inputs.has_rv))
    extra = _columns(apparent, inputs, orbits, chi2, depth)
    extra["family"] = Column(text_array(["yes" if is_family else "no"] * len(orbits)))
    return OrbitSolution(
        pair, "amp", orbits, errors, inputs.year, inputs.has_rv, weighed, extra, budgets=budgets
    )


def check_may_be_bound(apparent: ApparentMotion, pair: Pair) -> None:
    """Raise an error if the path bends away from the primary, which gravity cannot cause."""
    if apparent.bends_away:
        least = ""
        if pair.parallax_arcsec:
            mass = apparent.minimum_mass_msun(pair.parallax_arcsec)
            least = f" At its speed, the pair needs {solar_masses(mass)} to be bound."
        raise UntrustedError(
            "the path bends away from the primary, so neither an orbit nor the straight line of "
            f"an optical pair fits. There is a third star, or the measures are at fault.{least}"
        )


def _posterior_option(pair: Pair) -> str:
    """Return the options that this pair needs for a posterior, as advice."""
    return "--method posterior" + ("" if pair.parallax_arcsec else " with --parallax")


def _apparent(pair: Pair) -> tuple[ApparentMotion, WeightedFit | None, Observations | None]:
    """Return the apparent motion, the fit of the arc, and the measures outside the arc."""
    observed, given = pair.observed and pair.observed.on_sky, pair.settings.amp
    if published := ApparentMotion.published(given):
        return published, None, observed
    assert observed is not None
    in_arc = observed.year >= (given.since or start_of_arc(observed))
    if not len(observed[in_arc].complete()[0]):
        raise UntrustedError("no complete measure is at or after amp.since. Set an earlier year.")
    arc = fit_arc(observed[in_arc], pair.settings.fit.clip, given.epoch)
    report_measures(arc.weighed, pair)
    apparent = ApparentMotion.of(arc)
    if apparent.values[2] < SIGNIFICANT_SIGMAS * apparent.errors[2]:
        raise UntrustedError(
            f"{apparent} The motion is not significant. Add measures, or try "
            f"{_posterior_option(pair)}."
        )
    older = observed[~in_arc]
    has_older = older.may_flip.any() and np.isin(older.kind, (Kind.RHO, Kind.NORTH)).any()
    if not in_arc.all():
        pair.notes.inform(
            f"The arc starts at {observed.year[in_arc].min():.2f}. Set amp.since to change this."
        )
    return apparent, arc.weighed, older if has_older else None


def _rv(pair: Pair, year: float) -> Measured | None:
    """Return the radial velocity from the settings, or else the weighted mean from the table."""
    observed = pair.observed
    if observed is not None and observed.is_star_velocity.any():
        pair.notes.warn(
            "the amp method does not use the stars' own radial velocities. Give their difference "
            f"with --rv, or use {_posterior_option(pair)}."
        )
    if pair.settings.doubles.rv is not None or observed is None or Kind.RV not in observed.kind:
        return pair.settings.doubles.rv
    rv = observed[observed.kind == Kind.RV]
    weights = rv.sigma**-2
    scatter = np.std(rv.value) * (np.ptp(np.append(rv.year, year)) > 0)
    mean = np.average(rv.value, weights=weights)
    return Measured(float(mean), float(max(weights.sum() ** -0.5, scatter)))


def _is_too_light(inputs: AmpInputs) -> bool:
    """Return whether the mass is so small that 8.32a gives a true separation below ρ."""
    rho, *_, parallax, _, mass = inputs.values
    return bool(gm_from_mass(mass, parallax) < gm_over_r3(inputs.values) * rho**3)


def _no_orbit_reason(apparent: ApparentMotion, inputs: AmpInputs) -> str:
    """Return the message that explains why the inputs give no bound orbit."""
    rho, _, mu, _, _, parallax, rv, mass = inputs.values
    if not inputs.has(PARALLAX):
        return "the pair is unbound at every distance. Check the radial velocity and the mass."
    away = np.nan_to_num(rv) * parallax / KM_S_PER_AU_YEAR
    least = apparent.minimum_mass_msun(parallax, float(np.nan_to_num(rv)))
    remedy = f"The least mass that would fit is {solar_masses(least)}."
    if _is_too_light(inputs):
        r = np.cbrt(gm_from_mass(mass, parallax) / gm_over_r3(inputs.values))
        return (
            f"the curvature puts the stars {r / parallax:.4g} au apart, less than their projected "
            f"separation of {rho / parallax:.4g} au: the mass is too small. {remedy} Raise --mass, "
            "check --parallax, or try --method posterior, which allows for the errors."
        )
    speed_km_s = np.hypot(mu, away) / parallax * KM_S_PER_AU_YEAR
    return (
        f"at {speed_km_s:.3g} km/s the pair is unbound; --method auto tests whether it is optical, "
        f"and allows for the errors. {remedy} Check --parallax (mas), ρ (arcsec) and --rv (km/s)."
    )


def _with_depth(
    inputs: AmpInputs, cases: list[AmpCase], depth: DepthFit, pair: Pair
) -> tuple[AmpInputs, list[AmpCase]]:
    """Report the mass that the older measures give, and adopt it if no mass was stated."""
    if not (depth.is_fixed and inputs.has(PARALLAX)):
        return inputs, cases
    mass = depth.mass_msun
    pair.notes.inform(f"The older measures give a mass of {mass:.3g}±{mass.error:.2g} M☉.")
    if inputs.has(MASS):
        return inputs, cases
    values, errors = inputs.values.copy(), inputs.errors.copy()
    values[MASS], errors[MASS] = mass, mass.error
    weighed = replace(inputs, values=values, errors=errors)
    return (weighed, weighed.cases()) if weighed.cases() else (inputs, cases)


def _ranking_measures(
    older: Observations | None, depth: DepthFit | None, arc: WeightedFit | None
) -> Observations | None:
    """Return the measures that rank the orbits: the older measures, or else those of the arc."""
    if depth:
        return depth.weighed.used
    if older is None:
        return arc.used if arc and len(np.unique(arc.used.year)) > 2 else None
    return replace(older, sigma=np.nan_to_num(older.sigma, nan=0.03 * older.size_arcsec))


def _ranked(
    inputs: AmpInputs, cases: list[AmpCase], measures: Observations | None
) -> tuple[list[AmpCase], Floats]:
    """Return the cases in order of χ², and their χ².

    With no measures, χ² is NaN and a family is sorted by increasing eccentricity.
    """
    if measures is None:
        order = sorted(cases, key=lambda case: inputs.orbit(case).e[0]) if len(cases) > 2 else cases
        return order, np.full(len(cases), np.nan)
    chi2 = np.array([amp.chi2_of_case(inputs, case, measures) for case in cases])
    return [cases[k] for k in np.argsort(chi2, kind="stable")], np.sort(chi2)


def _explain(inputs: AmpInputs, chi2: Floats, pair: Pair) -> None:
    """Add notes on the dynamical parallax, and on whether the measures select one orbit."""
    if dynamical := inputs.dynamical_parallax_arcsec():
        pair.notes.inform(
            f"The dynamical parallax is {1000 * dynamical:.4g}±{1000 * dynamical.error:.2g} mas."
        )
    names = {CURVATURE: "curvature", PARALLAX: "parallax", amp.RV: "radial velocity", MASS: "mass"}
    if lacking := [name for k, name in names.items() if not inputs.has(k)]:
        pair.notes.warn(
            f"with no {' and no '.join(lacking)}, these {len(chi2)} orbits are a family, and any "
            f"may be the true one. Use {_posterior_option(pair)} to find their probabilities."
        )
    elif (lead := chi2[-1] - chi2[0]) > _DECISIVE_CHI2:
        pair.notes.inform(f"The measures favour the first orbit, by {lead:.0f} in χ².")
    else:
        found = "" if np.isnan(lead) else f" Their χ² differs by only {lead:.1f}."
        pair.notes.inform(
            f"Two orbits fit, and both are in the table.{found} Older measures would decide "
            "between them."
        )


def _columns(
    apparent: ApparentMotion,
    inputs: AmpInputs,
    orbits: Orbits,
    chi2: Floats,
    depth: DepthFit | None,
) -> dict[str, Column]:
    """Return the columns that only this method adds to the table of orbits."""

    def each(value: float, unit: str) -> Column:
        return Column(np.full(len(orbits), float(value)), unit, digits=8)

    position, _ = orbits.state(inputs.year)
    beta_deg = np.degrees(np.arctan2(position[:, 2], apparent.values[0]))
    columns = {
        "beta": Column(beta_deg, "deg", "Angle from the sky plane, positive away from us", 3)
    }
    columns["chi2"] = Column(
        chi2, description="Chi-square of the measures that rank the orbits", decimals=2
    )
    for k, (name, unit, size) in enumerate(_PARAMETERS):
        value = apparent.values[k] / size
        columns[name] = each(value % 360 if unit == "deg" else value, unit)
        columns[f"{name}_error"] = each(apparent.errors[k] / size, unit)
    inverse_radius, unknown = inputs.values[CURVATURE], Measured(np.nan, np.nan)
    dynamical = inputs.dynamical_parallax_arcsec() or unknown
    is_weighed = depth and depth.is_fixed and inputs.has(PARALLAX)
    mass = depth.mass_msun if depth and is_weighed else unknown
    for name, value, error, unit in (
        (
            "curvature_radius",
            1 / inverse_radius,
            inputs.errors[CURVATURE] / inverse_radius**2,
            "arcsec",
        ),
        ("dynamical_parallax", 1000 * dynamical, 1000 * dynamical.error, "mas"),
        ("fitted_mass", mass, mass.error, "solMass"),
    ):
        columns[name], columns[f"{name}_error"] = each(value, unit), each(error, unit)
    return columns
