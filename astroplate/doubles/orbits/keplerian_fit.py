"""A weighted Keplerian fit that needs no starting guess."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.orbits.fit_parameters import PARALLAX, OrbitParameters, VelocityParameters
from astroplate.doubles.orbits.period_search import first_guesses
from astroplate.doubles.orbits.robust_fit import (
    WeightedFit,
    capped_chi2,
    fit_measures,
    flip_cost,
)
from astroplate.doubles.orbits.solution import half_width
from astroplate.doubles.orbits.velocities.marginal import weigh_velocities
from astroplate.doubles.orbits.velocities.search import velocity_guesses
from astroplate.doubles.orbits.velocities.series import (
    gives_parallax,
    has_velocity_curve,
    wild_velocities,
    with_velocity_floor,
    without_lone_velocities,
)
from astroplate.errors import UntrustedError
from astroplate.notation.numbers import Measured

MIN_MEASURES, MIN_WITH_VELOCITIES = 4, 2
MAX_PERIOD_ERROR = 0.2  # as a fraction of the period

_SEED = 1729
_FLOOR = 0.05  # This fraction of the separation is added to the errors while guesses are rough.
_MAX_CYCLES, _CYCLES_PER_MEASURE = 120, 3
_MAX_MEASURES, _FINALISTS = 70, 3
_RIVAL_CHI2 = 9.0  # Fits that differ by less than this in χ² are about equally good.
_EXACT = 1e-6  # the relative error of a stated value that has none
_PROFILE_SIGMAS = 3


@dataclass(frozen=True)
class KeplerFit:
    """A least-squares orbit, with its covariance and the measures as they were used."""

    weighed: WeightedFit
    to_orbits: OrbitParameters
    contradicts: tuple[str, ...] = ()  # the stated values that were left out, as Orbits names them
    stated_cost: float = 0.0  # what the stated values add to χ², limited for those left out

    @property
    def orbit(self) -> Orbits:
        """The best-fitting orbit."""
        return self.to_orbits(self.weighed.fit.parameters[None])

    @cached_property
    def widening(self) -> float:
        """The factor by which the formal errors are enlarged.

        χ² may rise more slowly with the period than a parabola does. So the fit is repeated with
        the period held 3σ to each side, and the smaller rise sets the factor.
        """
        weighed, fit = self.weighed, self.weighed.fit
        along = fit.covariance[0] / np.sqrt(fit.covariance[0, 0])
        prior = np.append(1e-4 * along[0], weighed.model.prior_sigma[1:])
        rises = [float(_PROFILE_SIGMAS**2)]
        for side in (-_PROFILE_SIGMAS, _PROFILE_SIGMAS) if along[0] < MAX_PERIOD_ERROR else ():
            shift = side * along
            held = np.append(fit.parameters[0] + shift[0], 0 * shift[1:])

            def motion(rows: Floats, held: Floats = held) -> Orbits:
                return self.to_orbits(rows + held)

            with suppress(UntrustedError):
                model = replace(weighed.model, motion=motion, prior_sigma=prior)
                there = model.fit(weighed.observed, fit.parameters + shift - held, fit.kept)
                moved = there.parameters[PARALLAX] ** 2 - fit.parameters[PARALLAX] ** 2
                stated = model.stated_chi2(there.parameters)
                stated -= weighed.model.stated_chi2(fit.parameters)
                rises.append(there.chi2 - fit.chi2 + moved / prior[PARALLAX] ** 2 + stated)
        return float(weighed.widening * _PROFILE_SIGMAS / np.sqrt(max(min(rises), 1e-4)))

    @property
    def period_error(self) -> float:
        """The relative error of the period."""
        return float(np.sqrt(self.weighed.fit.covariance[0, 0]) * self.widening)

    def draws(self, n: int, widening: float | None = None) -> Orbits:
        """Return n orbits drawn from the fit's covariance, with a fixed seed.

        `widening` replaces the fit's own factor on the errors.
        """
        fit = self.weighed.fit
        normal = np.random.default_rng(_SEED).normal(size=(n, len(fit.parameters)))
        return self.to_orbits(
            fit.parameters + (widening or self.widening) * normal @ fit.covariance_root.T
        )

    def given(self, name: str, stated: Measured) -> "KeplerFit":
        """Return the fit with a stated `parallax` or `mass_msun` as one more measurement.

        The errors of the measures stay as the free fit found them. If χ² would rise by more than 9,
        the data contradict the value: the fit stays free, and `contradicts` names the value.
        """
        weighed, free = self.weighed, self.weighed.fit
        own = getattr(self.draws(200, 1.0), name)
        relative = max(stated.error / stated, _EXACT)
        is_looser = relative > half_width(own) / abs(getattr(self.orbit, name)[0])

        def residual(orbits: Orbits) -> Floats:
            # The two forms agree near the stated value. The second is linear in the velocities, so
            # it stays smooth where poor velocities let the parallax pass through infinity.
            ratio = getattr(orbits, name) / stated
            return np.asarray((1 - ratio if is_looser else 1 / ratio - 1) / relative)

        model = replace(weighed.model, stated=(*weighed.model.stated, residual))
        with suppress(UntrustedError):
            fit = model.fit(weighed.observed, free.parameters, free.kept)
            rise = fit.chi2 - free.chi2 + model.stated_chi2(fit.parameters)
            rise -= weighed.model.stated_chi2(free.parameters)
            moved = fit.parameters[PARALLAX] ** 2 - free.parameters[PARALLAX] ** 2
            rise = (rise + moved / model.prior_sigma[PARALLAX] ** 2) / weighed.widening**2
            if rise <= _RIVAL_CHI2:
                cost = self.stated_cost + model.stated_chi2(fit.parameters)
                return replace(
                    self, weighed=replace(weighed, model=model, fit=fit), stated_cost=cost
                )
        cost = self.stated_cost + _RIVAL_CHI2
        return replace(self, contradicts=(*self.contradicts, name), stated_cost=cost)


def fit_orbits(
    observed: Observations, parallax: Measured | None, clip: float | None, shortest: float | None
) -> list[KeplerFit]:
    """Return the best fit, followed by fits with other periods that are about as good.

    `parallax` is in arcsec, `clip` is the rejection threshold in sigmas, and `shortest` is the
    shortest period to try, in years.
    """
    observed = without_lone_velocities(observed)
    has_curve = has_velocity_curve(observed)
    years = observed.year[observed.complete()[0]]
    least = MIN_WITH_VELOCITIES if has_curve else MIN_MEASURES
    if (n_epochs := len(np.unique(years))) < least:
        raise UntrustedError(f"a fit needs θ and ρ on {least} dates, and there are {n_epochs}.")
    floor = _FLOOR * observed.size_arcsec
    rough = observed.with_floor(floor).on_sky
    span = float(np.ptp(observed.year if has_curve else years))
    refined = _from_positions(observed, rough, floor, shortest) if n_epochs >= MIN_MEASURES else []
    if has_curve:
        rough = with_velocity_floor(observed.with_floor(floor))
        known = _of_distinct_periods(refined, span)[:_FINALISTS]
        periods = np.array([orbit.period[0] for orbit in known])
        guesses = velocity_guesses(observed, floor, periods, shortest)
        known = [o for o in known if np.abs(span / o.period - span / guesses.period).min() < 1]
        refined = _ranked(Orbits.joined([*known, guesses]), rough, rough)

    fits: list[KeplerFit] = []
    for orbit in _of_distinct_periods(refined, span)[:_FINALISTS]:
        limit = _cost(fits[0].orbit, rough, rough.sigma) + 6 * _RIVAL_CHI2 if fits else np.inf
        with suppress(UntrustedError):
            if _cost(orbit, rough, rough.sigma) < limit:
                fits.append(_final_fit(orbit, observed, parallax, clip))
    if not fits:
        raise UntrustedError("no orbit fits these measures. Check them, and their epochs.")

    sigma = min((fit.weighed.observed.sigma for fit in fits), key=lambda s: np.log(s).sum())
    costs = np.array([_cost(fit.orbit, observed, sigma) + fit.stated_cost for fit in fits])
    costs /= fits[0].weighed.widening ** 2
    best, *others = [fits[k] for k in np.argsort(costs) if costs[k] < costs.min() + _RIVAL_CHI2]
    apart = 3 * best.period_error
    return [best, *(f for f in others if abs(np.log(f.orbit.period / best.orbit.period)) > apart)]


def is_alias(fit: KeplerFit, arc: WeightedFit) -> bool:
    """Return whether a Keplerian fit should be rejected in favour of the smooth short arc.

    An orbit that needs whole revolutions or extra flips must fit clearly better than the arc. Any
    other orbit is rejected only if it fits clearly worse. The arc's counterpart for a curve of the
    stars' own velocities is a smooth trend.
    """
    rivals = fit.weighed, arc
    sigmas = [rival.observed.sigma[rival.observed.is_position] for rival in rivals]
    sigma = min(sigmas, key=lambda sigma: np.log(sigma).sum())
    own, smooth = (capped_chi2(r.residuals[r.observed.is_position], sigma) for r in rivals)
    used = fit.weighed.observed
    if has_velocity_curve(stars := used[used.is_star_velocity]):
        trend = weigh_velocities(stars, None)
        own += capped_chi2(fit.weighed.residuals[used.is_star_velocity], stars.sigma)
        smooth += capped_chi2(trend.residuals, stars.sigma)
    is_contrived = (
        np.ptp(arc.observed.year) > fit.orbit.period[0]
        or fit.weighed.flipped.sum() > arc.flipped.sum()
    )
    return bool(own > smooth + (-_RIVAL_CHI2 if is_contrived else _RIVAL_CHI2))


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
    return sorted(refined, key=lambda orbit: _cost(orbit, rough, pooled))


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


def _cost(orbit: Orbits, observed: Observations, sigma: Floats) -> float:
    """Return χ² plus penalties for flips and for short periods, which often fit by chance."""
    residuals, n_flipped = _unflipped_residuals(orbit, observed)
    penalty = flip_cost(n_flipped, int(observed.may_flip.sum()))
    penalty += 4 * np.log1p(np.ptp(observed.year) / orbit.period[0])
    return float(capped_chi2(residuals, sigma) + penalty)


def _of_distinct_periods(orbits: list[Orbits], span: float) -> list[Orbits]:
    """Drop each orbit that is within 0.15 revolutions, over `span` years, of an earlier one."""
    kept: list[Orbits] = []
    for orbit in orbits:
        if all(abs(span / orbit.period - span / other.period) > 0.15 for other in kept):
            kept.append(orbit)
    return kept


def _final_fit(
    orbit: Orbits, observed: Observations, parallax: Measured | None, clip: float | None
) -> KeplerFit:
    """Fit all the observations, starting from this orbit.

    Radial velocities determine the node. If they give a parallax too, the fit is first made without
    the stated parallax, so that a wrong one can neither bend the orbit nor inflate the errors.
    """
    orbit = replace(orbit, parallax=np.array([parallax or np.nan]))
    to_orbits, is_free = OrbitParameters.near(orbit, observed), gives_parallax(observed)
    if is_free and not isinstance(to_orbits, VelocityParameters):
        rv = observed[observed.kind == Kind.RV]
        at_one = replace(orbit, parallax=np.ones(1)).rates(rv.year).recession_km_s[0]
        gain = np.sum(at_one * rv.value / rv.sigma**2) / np.sum((at_one / rv.sigma) ** 2)
        orbit = orbit.mirrored() if gain < 0 else orbit
        orbit = orbit if parallax else replace(orbit, parallax=np.array([1 / max(abs(gain), 1)]))
        to_orbits = replace(to_orbits, first=orbit)
    sigma = max(parallax.error / parallax, 1e-8) if parallax and not is_free else 3.0
    model = to_orbits.model(sigma)
    fit = KeplerFit(fit_measures(model, np.zeros(len(model.names)), observed, clip), to_orbits)
    return fit.given("parallax", parallax) if parallax and is_free else fit
