"""The steps of `doubles orbit --method posterior`, which draw orbits and check the sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats, length
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import ELEMENTS, Orbits, SpectroscopicOrbits, element_offsets
from astroplate.doubles.orbits import posterior
from astroplate.doubles.orbits.apparent_motion import ApparentMotion
from astroplate.doubles.orbits.keplerian_fit import MAX_PERIOD_ERROR, KeplerFit
from astroplate.doubles.orbits.posterior import Posterior
from astroplate.doubles.orbits.robust_fit import WeightedFit
from astroplate.doubles.orbits.sampling.density import PosteriorDensity, SkyLikelihood
from astroplate.doubles.orbits.sampling.element_space import ElementSpace
from astroplate.doubles.orbits.sampling.mixture import Mixture
from astroplate.doubles.orbits.sampling.state_space import (
    MASS_LOG_SPREAD,
    USUAL_MASS_MSUN,
    StateSpace,
)
from astroplate.doubles.orbits.short_arc import ArcFit
from astroplate.doubles.orbits.solution import (
    ONE_SIGMA,
    OrbitSolution,
    errors_from,
    half_width,
    mass_errors,
    report_measures,
    solar_masses,
)
from astroplate.doubles.orbits.velocities.marginal import weigh_velocities
from astroplate.doubles.orbits.velocities.results import (
    report_amplitudes,
    report_velocities,
    velocity_columns,
    with_error,
)
from astroplate.doubles.orbits.velocities.series import has_velocity_curve
from astroplate.errors import InputError, UntrustedError
from astroplate.notation.numbers import Measured
from astroplate.tables.result_table import Column

Start = ArcFit | list[KeplerFit]

# These limits on `tension` cause a warning and a refusal. For consistent inputs its value is
# about 9.
ODD_TENSION, _MAX_TENSION = 22, 40
_ORBIT_DOF = 5  # the degrees of freedom that an orbit removes from a short arc
_UNITS = ("yr", "arcsec", "", "deg", "deg", "deg", "yr", "solMass")
_BROAD_SIGMAS = 10
_ENOUGH_SHARE = 0.9  # An effective size below this fraction of the draws gets a warning.
_SEED, _SOME_DRAWS = 4747, 500


@dataclass(frozen=True)
class PosteriorRun:
    """The sampling of one pair's posterior. The sample is drawn when it is first needed."""

    pair: Pair
    start: Start
    weighed: list[WeightedFit]  # the start's fit, and on a short arc that of the stars' velocities
    density: PosteriorDensity
    first: Mixture
    year: float  # the mean epoch

    @classmethod
    def of(
        cls, pair: Pair, observed: Observations, start: Start, rival: list[KeplerFit] | None = None
    ) -> "PosteriorRun":
        """Prepare to sample from the fit of a short arc, or from the Keplerian fits of a long arc.

        The errors and the outliers are those that `start` found. `rival` is another reading of a
        short arc's flips that is about as good; the sample then covers both readings.
        """
        assert pair.parallax_arcsec is not None
        starts = [start] if rival is None else [start, rival]
        weighed, used = [_weighed(start)], _weighed(start).used
        if len(np.unique(used.year)) < 2 and used.is_position.all():
            raise InputError("one position gives no orbit. Add another date, or dpmra and dpmdec.")
        year = start.year if isinstance(start, ArcFit) else used.mean_year
        velocities = used[used.is_velocity]
        if isinstance(start, ArcFit):
            velocities = pair.with_rv(observed[observed.kind == Kind.RV], year)
            if observed.is_star_velocity.any():
                weighed.append(weigh_velocities(observed, pair.settings.fit.clip))
                velocities = Observations.joined([velocities, weighed[-1].used])
        space = StateSpace(year, used.size_arcsec, pair.mass_msun, pair.parallax_arcsec)
        if not isinstance(start, ArcFit):
            space = _suited_to(start, space)
        first, *others = (
            posterior.from_arc(s, space) if isinstance(s, ArcFit) else posterior.from_fits(s, space)
            for s in starts
        )
        density = PosteriorDensity(_sky_likelihood(starts), velocities, space)
        first = first.blended(others[0], 0.5) if others else first
        return cls(pair, start, weighed, density, first, year)

    @cached_property
    def found(self) -> Posterior:
        """The sample."""
        return posterior.sample(self.density, self.first, self.pair.settings.doubles.draws)

    @cached_property
    def draws(self) -> Orbits:
        """The orbits of the sample, with the amplitudes of any velocities of the stars."""
        stars, draws = self.density.stars, self.found.draws
        return stars.completed(draws, np.random.default_rng(_SEED)) if stars else draws

    @cached_property
    def tension(self) -> float:
        """The median χ² of the draws minus that of the start, which need not be a bound orbit."""
        if not len(chi2 := self.found.chi2):
            return np.inf
        fit, stars = self.weighed[0], self.density.stars
        free = self.density.sky.misfit(fit.model.motion(fit.fit.parameters[None]))[0]
        for each in self.weighed:
            rows = each.fit.kept & each.observed.is_velocity
            free += np.sum((each.residuals / each.observed.sigma)[rows] ** 2)
        if isinstance(self.start, ArcFit):
            free += np.sum(self.density.velocities.kind == Kind.RV)
        if stars:  # Their deviance holds a term for the mass fraction, which the start's χ² lacks.
            some, own = self.draws[:_SOME_DRAWS], stars.observed
            misfit = np.sum((own.residuals(some) / own.sigma) ** 2, axis=1)
            chi2 = chi2[: len(some)] - stars.deviance(some)[0] + misfit
        return float(np.median(chi2) - free)

    @cached_property
    def least_mass_msun(self) -> float:
        """The least mass that binds a short arc, or the mass of the best Keplerian fit."""
        if not isinstance(self.start, ArcFit):
            return float(self.start[0].orbit.mass_msun[0])
        rv = self.density.velocities.value[self.density.velocities.kind == Kind.RV]
        parallax = self.density.space.parallax_arcsec
        return ApparentMotion.of(self.start).minimum_mass_msun(
            parallax, rv.mean() if len(rv) else 0
        )

    @property
    def finding(self) -> str:
        """A sentence about the mass that would fit."""
        is_arc = isinstance(self.start, ArcFit)
        opening = "The least mass that would fit is" if is_arc else "A free fit has"
        return f"{opening} {solar_masses(self.least_mass_msun)}."

    @property
    def needs_floor(self) -> bool:
        """Whether the fit is poor although the mass is enough, so that the errors are at fault."""
        if not (isinstance(self.start, ArcFit) and ODD_TENSION < self.tension < np.inf):
            return False
        if self.tension > _MAX_TENSION and ApparentMotion.of(self.start).bends_away:
            return False
        n_numbers = int(self.density.sky.observed.is_position.sum())
        is_enough = self.least_mass_msun < float(self.density.space.centres[0])
        return is_enough and n_numbers > _ORBIT_DOF + 1

    @property
    def has_no_orbit(self) -> bool:
        """Whether no bound orbit with this mass and parallax fits the measures."""
        return self.tension > _MAX_TENSION and not self.needs_floor


def solve_by_posterior(run: PosteriorRun) -> OrbitSolution:
    """Return a typical orbit of the posterior, with its errors and the draws."""
    pair, year = run.pair, run.year
    if run.needs_floor:
        floor = _floor(run)
        sky = run.density.sky
        sky = replace(sky, observed=sky.observed.with_floor(floor), is_estimated=True)
        reported, run = run.weighed, replace(run, density=replace(run.density, sky=sky))
        weighed = [replace(w, observed=w.observed.with_floor(floor)) for w in reported]
    else:
        reported = weighed = run.weighed
        if run.tension > ODD_TENSION:
            pair.notes.warn(f"the measures agree poorly with the mass and parallax. {run.finding}")
    _check_size(run.found)
    orbit = _typical(run.draws, run.found.chi2, year)
    report_measures(_with_flips_of(orbit, reported[0]), pair)
    for fit in reported:
        report_velocities(fit, pair)
    _report(run.found, pair)
    _report_parallax(run)

    velocities = run.density.velocities
    is_node_known = velocities.has_rv
    extra = _columns(run, orbit, is_node_known)
    extra |= velocity_columns(orbit, [run.draws], velocities)
    report_amplitudes(extra, run.draws, velocities, pair)
    errors = errors_from(run.draws, orbit, year, is_node_known)[None]
    weighed = [_with_flips_of(orbit, weighed[0]), *weighed[1:]]
    return OrbitSolution(
        pair, "posterior", orbit, errors, year, is_node_known, weighed, extra, run.draws
    )


def _weighed(start: Start) -> WeightedFit:
    return start.weighed if isinstance(start, ArcFit) else start[0].weighed


def _suited_to(fits: list[KeplerFit], space: StateSpace) -> StateSpace:
    """Return the coordinates in which the posterior about these fits is least curved.

    The state changes fast near periastron. So if the elements do not suit, the state is taken at
    the epoch, among the central measures, at which the stars are farthest apart. A stated parallax
    that the velocities contradict is dropped.
    """
    fit = fits[0]
    used, orbit = fit.weighed.used, fit.orbit
    if "parallax" in fit.contradicts:  # A prior this broad leaves the parallax to the velocities.
        own, error = float(orbit.parallax[0]), float(half_width(fit.draws(_SOME_DRAWS).parallax))
        space = replace(space, parallax_arcsec=Measured(own, min(_BROAD_SIGMAS * error, own)))
    is_timed = has_velocity_curve(used) or np.ptp(used.year) > orbit.period[0]
    if is_timed and max(each.period_error for each in fits) < MAX_PERIOD_ERROR:
        return ElementSpace.about(orbit, replace(space, year=fit.to_orbits.year))
    years = np.percentile(used.year[used.is_position], np.arange(25, 76, 5)).tolist()
    return replace(space, year=max(years, key=lambda year: length(orbit.state(year)[0])[0]))


def _sky_likelihood(starts: list[Start]) -> SkyLikelihood:
    """Return the likelihood with the first fit's errors, in doubt about any fit's flips."""
    readings = [fit.weighed for s in starts for fit in ([s] if isinstance(s, ArcFit) else s)]
    first = readings[0]
    stated = first.observed.flipped(first.flipped)
    flipped_rows = np.concatenate([w.observed.row[w.flipped] for w in readings])
    doubtful = stated.may_flip & np.isin(stated.row, flipped_rows)
    rows = first.fit.kept & ~stated.is_velocity
    return SkyLikelihood(stated[rows], doubtful[rows], first.is_estimated)


def _with_flips_of(orbit: Orbits, weighed: WeightedFit) -> WeightedFit:
    """Return the fit with the flips that this orbit needs, in place of the fit's own."""
    changed = weighed.observed.flips(orbit)
    observed = weighed.observed.flipped(changed)
    return replace(weighed, observed=observed, flipped=weighed.flipped ^ changed)


def _floor(run: PosteriorRun) -> float:
    """Return the smallest error floor (arcsec) that gives the best draw its expected χ².

    The user is warned that the floor is added.
    """
    observed, found = run.weighed[0].used, run.found
    observed = observed[observed.is_position]
    residuals = observed.residuals(found.draws[np.argmin(found.chi2, keepdims=True)])[0]
    floors = np.abs(residuals).max() * np.geomspace(1e-4, 2, 200)
    chi2 = np.sum(residuals**2 / (observed.sigma**2 + floors[:, None] ** 2), axis=1)
    floor = floors[np.argmax(chi2 <= len(residuals) - _ORBIT_DOF)]
    run.pair.notes.warn(
        f"no orbit fits the measures within their errors, so {floor:.2g}″ is added in "
        "quadrature to each error. Check the errors; a third star could also be the cause."
    )
    return float(floor)


def _check_size(found: Posterior) -> None:
    """Refuse a sample whose effective size is too small."""
    if not found.is_trusted:
        raise UntrustedError(
            f"the posterior has an effective size of only {found.effective_size:.0f}, too small to "
            "trust. On a long arc use --method fit; on a short one check --mass and --parallax."
        )


def _report(found: Posterior, pair: Pair) -> None:
    """Add notes on the effective sample size and the mass prior."""
    size, way = found.effective_size, " in Markov chains" if found.is_from_chains else ""
    pair.notes.inform(
        f"The effective sample size is {size:.0f}, from {found.n_tried} trial orbits{way}."
    )
    if size < _ENOUGH_SHARE * len(found.draws):
        pair.notes.warn(
            f"the {len(found.draws)} draws are equivalent to only {size:.0f} independent draws."
        )
    if pair.mass_msun is None:
        pair.notes.warn(
            f"no mass is given, so its prior is {USUAL_MASS_MSUN} M☉ within a factor of "
            f"{np.exp(MASS_LOG_SPREAD):.1f}. Give --mass."
        )


def _report_parallax(run: PosteriorRun) -> None:
    """Warn if the velocities contradict the stated parallax, so that it was not used."""
    stated, found_mas = run.pair.parallax_arcsec, 1000 * run.draws.parallax
    if stated and stated != run.density.space.parallax_arcsec:
        found = with_error(float(np.median(found_mas)), float(half_width(found_mas)))
        run.pair.notes.warn(
            f"the stated parallax of {1000 * stated:g} mas contradicts the velocities, which give "
            f"{found} mas. The stated parallax is not used; check it."
        )


def _typical(draws: Orbits, chi2: Floats, year: float) -> Orbits:
    """Return the well-fitting draw that is nearest to the medians of period, a, e and i.

    Any amplitudes and zero points of the velocities count too. The medians themselves seldom
    form an orbit that fits the measures.
    """
    elements = draws.elements(year)[:, :4]
    if isinstance(draws, SpectroscopicOrbits):
        elements = np.nan_to_num(np.column_stack([elements, draws.k_km_s, draws.zero_km_s]))
    offsets = (elements - np.median(elements, axis=0)) / np.maximum(half_width(elements), 1e-12)
    distance = np.where(chi2 <= np.median(chi2), np.sum(offsets**2, axis=1), np.inf)
    return draws[np.argmin(distance, keepdims=True)]


def _columns(run: PosteriorRun, orbit: Orbits, is_node_known: bool) -> dict[str, Column]:
    """Return the errors of the mass and parallax, the effective size, and the percentiles.

    The node, ω and the time of periastron are unwrapped about those of `orbit`.
    """
    draws, (own,) = run.draws, orbit.elements(run.year, is_node_known)
    elements = own + element_offsets(draws.elements(run.year, is_node_known), own, is_node_known)
    values = np.column_stack([elements, draws.mass_msun])
    percentiles = np.percentile(values, (ONE_SIGMA[0], 50, ONE_SIGMA[1]), axis=0)
    columns = mass_errors([draws])
    columns["effective_size"] = Column(np.array([run.found.effective_size]), decimals=0)
    for name, unit, three in zip((*ELEMENTS, "mass"), _UNITS, percentiles.T, strict=True):
        for label, value in zip((16, 50, 84), three, strict=True):
            digits = 12 if name == "t_peri" else 7
            columns[f"{name}_p{label}"] = Column(np.array([value]), unit, digits=digits)
    return columns
