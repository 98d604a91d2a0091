"""A weighted Keplerian fit that needs no starting guess."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.kepler import Orbits
from astroplate.doubles.orbits.candidates import (
    MIN_MEASURES,
    MIN_WITH_VELOCITIES,
    RIVAL_CHI2,
    candidate_orbits,
    orbit_cost,
)
from astroplate.doubles.orbits.fit_parameters import PARALLAX, OrbitParameters, VelocityParameters
from astroplate.doubles.orbits.robust_fit import (
    WeightedFit,
    capped_chi2,
    fit_measures,
)
from astroplate.doubles.orbits.solution import half_width
from astroplate.doubles.orbits.velocities.marginal import weigh_velocities
from astroplate.doubles.orbits.velocities.series import (
    gives_parallax,
    has_velocity_curve,
    without_lone_velocities,
)
from astroplate.errors import UntrustedError
from astroplate.notation.numbers import Measured

MAX_PERIOD_ERROR = 0.2  # as a fraction of the period

_SEED = 1729
_EXACT = 1e-6  # the relative error of a stated value that has none
_PROFILE_SIGMAS = 3
_SHAPE = 3  # The first parameters give the period, the eccentricity and the phase.
_TRIAL_DRAWS, _REFITS = 200, 3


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
        return self.to_orbits(self.weighed.fit.parameters + self._offsets(n, widening))

    def fitting_draws(self, n: int) -> Orbits:
        """Return the same draws, moved where necessary so that they pass through the measures.

        The orbits that fit a loose arc lie along a curved valley, which the covariance leaves on a
        tangent. Each draw keeps its period, eccentricity and phase. Its other parameters are then
        nearly linear, and are refitted to remove what the curvature added to its residuals.
        """
        fit, used, offsets = self.weighed.fit, self.weighed.used, self._offsets(n)
        n_rows = len(self.weighed.observed)
        design = fit.problem.design[:n_rows][fit.kept[:n_rows], 0] / used.sigma[:, None]
        at_best = used.residuals(self.orbit) / used.sigma
        wanted, errors = at_best - offsets @ design.T, np.sqrt(fit.covariance.diagonal())[_SHAPE:]
        linear = design[:, _SHAPE:] * errors
        gain = errors[:, None] * np.linalg.solve(linear.T @ linear + np.eye(len(errors)), linear.T)

        def misses(trial: Floats) -> Floats:
            orbits = self.to_orbits(fit.parameters + trial)
            return np.nan_to_num(used.residuals(orbits) / used.sigma - wanted[: len(trial)])

        if np.median(np.sum(misses(offsets[:_TRIAL_DRAWS]) ** 2, axis=1)) > 1:
            miss = misses(offsets)
            for _ in range(_REFITS):
                trial = offsets + np.pad(miss @ gain.T, ((0, 0), (_SHAPE, 0)))
                is_better = np.sum((after := misses(trial)) ** 2, axis=1) < np.sum(miss**2, axis=1)
                offsets[is_better], miss[is_better] = trial[is_better], after[is_better]
        return self.to_orbits(fit.parameters + offsets)

    def _offsets(self, n: int, widening: float | None = None) -> Floats:
        fit = self.weighed.fit
        normal = np.random.default_rng(_SEED).normal(size=(n, len(fit.parameters)))
        return np.asarray((widening or self.widening) * normal @ fit.covariance_root.T)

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
            if rise <= RIVAL_CHI2:
                cost = self.stated_cost + model.stated_chi2(fit.parameters)
                return replace(
                    self, weighed=replace(weighed, model=model, fit=fit), stated_cost=cost
                )
        cost = self.stated_cost + RIVAL_CHI2
        return replace(self, contradicts=(*self.contradicts, name), stated_cost=cost)


def fit_orbits(
    observed: Observations, parallax: Measured | None, clip: float | None, shortest: float | None
) -> list[KeplerFit]:
    """Return the best fit, followed by fits with other periods that are about as good.

    `parallax` is in arcsec, `clip` is the rejection threshold in sigmas, and `shortest` is the
    shortest period to try, in years.
    """
    observed = without_lone_velocities(observed)
    years = observed.year[observed.complete()[0]]
    least = MIN_WITH_VELOCITIES if has_velocity_curve(observed) else MIN_MEASURES
    if (n_epochs := len(np.unique(years))) < least:
        raise UntrustedError(f"a fit needs θ and ρ on {least} dates, and there are {n_epochs}.")
    rough, candidates = candidate_orbits(observed, shortest)
    fits: list[KeplerFit] = []
    for orbit in candidates:
        limit = orbit_cost(fits[0].orbit, rough, rough.sigma) + 6 * RIVAL_CHI2 if fits else np.inf
        with suppress(UntrustedError):
            if orbit_cost(orbit, rough, rough.sigma) < limit:
                fits.append(_final_fit(orbit, observed, parallax, clip))
    if not fits:
        raise UntrustedError("no orbit fits these measures. Check them, and their epochs.")

    sigma = min((fit.weighed.observed.sigma for fit in fits), key=lambda s: np.log(s).sum())
    costs = np.array([orbit_cost(fit.orbit, observed, sigma) + fit.stated_cost for fit in fits])
    costs /= fits[0].weighed.widening ** 2
    best, *others = [fits[k] for k in np.argsort(costs) if costs[k] < costs.min() + RIVAL_CHI2]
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
    return bool(own > smooth + (-RIVAL_CHI2 if is_contrived else RIVAL_CHI2))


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
