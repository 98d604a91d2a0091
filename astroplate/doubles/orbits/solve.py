"""The choice of the orbit method that suits a pair's measures."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from astroplate.doubles.input.observations import Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.orbits import optical
from astroplate.doubles.orbits.apparent_motion import SIGNIFICANT_SIGMAS, ApparentMotion
from astroplate.doubles.orbits.by_amp import check_may_be_bound, solve_by_amp
from astroplate.doubles.orbits.by_fit import solve_by_fit
from astroplate.doubles.orbits.by_posterior import (
    ODD_TENSION,
    PosteriorRun,
    solve_by_posterior,
)
from astroplate.doubles.orbits.candidates import MIN_MEASURES, RIVAL_CHI2
from astroplate.doubles.orbits.keplerian_fit import (
    MAX_PERIOD_ERROR,
    KeplerFit,
    fit_orbits,
    is_alias,
)
from astroplate.doubles.orbits.robust_fit import WeightedFit
from astroplate.doubles.orbits.sampling.state_space import MASS_LOG_SPREAD, USUAL_MASS_MSUN
from astroplate.doubles.orbits.short_arc import ArcFit, RoughArc, fit_arc, rough_arc
from astroplate.doubles.orbits.solution import OrbitSolution, solar_masses
from astroplate.doubles.orbits.straight_line import LinearSolution
from astroplate.doubles.orbits.velocities.series import has_velocity_curve
from astroplate.errors import InputError, UntrustedError

_WORST_SCATTER = 0.3  # as a fraction of the separation
_MAX_REJECTED = 0.3
_ABSURD_MASS_RATIO = 50
# A fit's symmetric errors cover the truth only up to the first of these relative errors of the
# period. Below the second, the fit is so sure that it is believed against the stated mass.
_LOOSE_PERIOD, _SURE_PERIOD = 0.1, 0.01
_NO_ORBIT = (
    "the measures follow no orbit that was tried. Check that they are of one pair, with θ in "
    "degrees; for a very fast pair, set doubles.shortest_period."
)


def solve(pair: Pair, wants_draws: bool = False) -> OrbitSolution | LinearSolution:
    """Compute a pair's orbits by the method in `doubles.method`, choosing one if that is 'auto'.

    Under 'auto', an optical pair gets linear elements. The AMP method gives no draws, so with
    `wants_draws` they come from the posterior.
    """
    published = ApparentMotion.published(pair.settings.amp)
    if pair.observed is None and published is None:
        raise InputError(
            "there are no measures. Name a file of them, or set amp.epoch, amp.rho, amp.theta, "
            "amp.mu and amp.psi."
        )
    methods = _OrbitMethods(pair, published)
    method = pair.settings.doubles.method
    if method == "auto":
        method, reason = methods.choice()
        pair.notes.inform(
            f"{reason[0].upper()}{reason[1:]}, so orbits were drawn from the posterior."
            if method == "posterior"
            else f"The method is {method}, because {reason}."
        )
    if method == LinearSolution.method:
        assert methods.line is not None
        return optical.report_optical(methods.line, methods.run.finding)
    if method != "amp":
        return methods.by_fit() if method == "fit" else methods.by_posterior()
    solution = solve_by_amp(pair)
    if not wants_draws:
        return solution
    pair.notes.inform("The samples are drawn from the posterior.")
    return replace(solution, draws=methods.by_posterior().draws)


class _OrbitMethods:
    """The methods for one pair. Intermediate fits are cached, because the methods share them."""

    def __init__(self, pair: Pair, published: ApparentMotion | None) -> None:
        self.pair, self.published = pair, published
        self.clip = pair.settings.fit.clip

    @cached_property
    def observed(self) -> Observations:
        """The measures, together with any published apparent motion parameters."""
        parts = [self.pair.observed, self.published.as_observations() if self.published else None]
        return Observations.joined(part for part in parts if part is not None)

    @cached_property
    def n_epochs(self) -> int:
        """The number of dates with an observation on the sky."""
        return len(np.unique(self.observed.on_sky.year))

    @cached_property
    def rough(self) -> RoughArc:
        """The unweighted line or parabola through the measures."""
        return rough_arc(self.observed)

    @cached_property
    def looks_short(self) -> bool:
        """Whether there are fewer than four epochs, or the measures can be read as a short arc."""
        return self.n_epochs < MIN_MEASURES or self.rough.is_short(self.observed)

    @cached_property
    def orbit_lead(self) -> float:
        """How much better in χ² a Keplerian orbit explains what looks like a short arc.

        A fast periastron passage looks like a run of flips or outliers in a short arc. So if the
        arc needs either, an orbit is fitted too. The lead is −∞ if there is no such rival.
        """
        is_arc = self.n_epochs >= MIN_MEASURES and self.looks_short and self.has_arc
        if self.published or not is_arc:
            return -np.inf
        arc = self.arc.weighed
        if not (arc.flipped.any() or arc.fit.rejected.sum() > 1) or self.search_failure:
            return -np.inf
        best = self.fits[0]
        # Evenly spaced dates let an orbit of many turns mimic an arc, but only with an absurd mass.
        usual_msun = self.pair.mass_msun or USUAL_MASS_MSUN
        is_absurd = best.orbit.mass_msun[0] > _ABSURD_MASS_RATIO * usual_msun
        has_turns = np.ptp(arc.observed.year) > best.orbit.period[0]
        if has_turns and (is_absurd or is_alias(best, arc)):
            return -np.inf
        lead = optical.lead_of(best.weighed, arc)
        own, other = (w.flipped[w.observed.is_position] for w in (arc, best.weighed))
        return -np.inf if np.array_equal(own, other) and lead < RIVAL_CHI2 else lead

    @cached_property
    def is_short(self) -> bool:
        """Whether a short arc is the better reading of the measures, or about as good.

        A nearly straight path sweeps a wide angle if it passes close to the primary, and looks
        ragged if the errors are as large as the separation. It counts as a short arc if the search
        finds only an orbit of whole turns, which fits clearly worse or merely follows the noise.
        """
        if self.n_epochs < MIN_MEASURES:
            return True
        if self.looks_short:
            return self.has_arc and self.orbit_lead < RIVAL_CHI2
        if self.search_failure:
            return False
        best = self.fits[0].weighed
        if np.ptp(self.observed.on_sky.year) < self.fits[0].orbit.period[0]:
            return False
        if optical.follows_noise(best, self.observed, self.clip):
            return self.has_arc
        is_smooth = self.rough.is_smooth(self.observed) and self.has_arc
        return is_smooth and optical.is_clearly_better(self.arc.weighed, best)

    @cached_property
    def has_arc(self) -> bool:
        """Whether a power series can be fitted. It may not converge on whole turns seen edge-on."""
        try:
            return self.arc is not None
        except UntrustedError:
            return False

    @cached_property
    def arc(self) -> ArcFit:
        """The fit of a power series in time to the measures."""
        return fit_arc(self.observed, self.clip, self.published.year if self.published else None)

    @cached_property
    def _search(self) -> list[KeplerFit] | UntrustedError:
        """The outcome of the search for Keplerian orbits, which is too slow to repeat."""
        pair = self.pair
        observed = pair.with_rv(self.observed, self.observed.mean_year)
        shortest = pair.settings.doubles.shortest_period
        try:
            return fit_orbits(observed, pair.parallax_arcsec, self.clip, shortest)
        except UntrustedError as error:
            return error

    @property
    def search_failure(self) -> str | None:
        """The reason why there is no Keplerian fit at all, or None if there is one."""
        return str(self._search) if isinstance(self._search, UntrustedError) else None

    @property
    def fits(self) -> list[KeplerFit]:
        """The Keplerian fits, with the best first."""
        if isinstance(self._search, UntrustedError):
            raise self._search
        return self._search

    @cached_property
    def fit_failure(self) -> str | None:
        """The reason why the Keplerian fit cannot be used, or None if it can."""
        self._check_rv_date()
        if self.search_failure:
            return self.search_failure
        best = self.fits[0]
        if not _is_sound(best.weighed):
            return _NO_ORBIT
        is_fixed = best.period_error < MAX_PERIOD_ERROR
        if is_fixed and not (self.is_short and is_alias(best, self.arc.weighed)):
            return None
        return "the arc is too short for a fit: the period has an error of a fifth or more."

    @cached_property
    def may_fit(self) -> bool:
        """Whether a Keplerian fit is worth trying, and can be used."""
        suits_posterior = self.is_short and self.pair.parallax_arcsec
        return (has_velocity_curve(self.observed) or not suits_posterior) and not self.fit_failure

    @cached_property
    def run(self) -> PosteriorRun:
        """The posterior, which starts from the short arc or from the Keplerian fits."""
        if self.pair.parallax_arcsec is None:
            raise InputError("a posterior needs the parallax. Give --parallax, and --mass too.")
        self._check_rv_date()
        is_long = not (self.is_short or self.search_failure) and _is_sound(self.fits[0].weighed)
        if is_long or self.may_fit:
            return PosteriorRun.of(self.pair, self.observed, self.fits)
        if not _is_sound(self.arc.weighed):
            raise UntrustedError(_NO_ORBIT)
        rival = self.fits if self.orbit_lead > -RIVAL_CHI2 else None
        return PosteriorRun.of(self.pair, self.observed, self.arc, rival)

    @cached_property
    def line(self) -> LinearSolution | None:
        """The straight line through the measures, or None if it does not fit them."""
        line = optical.line_that_fits(self.pair, self.observed, self.run.weighed[0])
        return line if line and _is_sound(line.weighed[0]) else None

    def choice(self) -> tuple[str, str]:
        """Return the name of the most suitable method, and the reason for choosing it."""
        pair = self.pair
        if self.published:
            return "amp", "the apparent motion parameters are given"
        fixed = ""
        if self.may_fit:
            fixed = f"the measures fix the period to {100 * self.fits[0].period_error:.2g}%"
            if not (pair.parallax_arcsec and self._doubt_about_fit()):
                return "fit", fixed
        if pair.parallax_arcsec:
            if self.run.has_no_orbit and self.line and optical.is_tested(self.line):
                return LinearSolution.method, "a straight line fits and no bound orbit does"
            # The stated mass must not bend an orbit that the measures fix.
            if fixed and (self.run.tension > ODD_TENSION or not self.run.found.is_trusted):
                return "fit", fixed
            return "posterior", self._reason_for_posterior()
        if self.is_short and pair.mass_msun:
            return "amp", "the arc is short and there is no parallax"
        if self.fit_failure == _NO_ORBIT:
            raise UntrustedError(_NO_ORBIT)
        motion = f" {ApparentMotion.of(self.arc)}" if self.is_short else ""
        raise UntrustedError(
            f"{self.fit_failure}{motion} Give --parallax and --mass to sample the posterior."
        )

    def by_fit(self) -> OrbitSolution:
        """Return the least-squares orbits."""
        if self.pair.observed is None:
            raise InputError("a fit needs measures. Name a file of them, or use --method amp.")
        if self.fit_failure == _NO_ORBIT:
            raise UntrustedError(_NO_ORBIT)
        if self.fit_failure:
            raise UntrustedError(
                f"{self.fit_failure} Use --method posterior, with --parallax and --mass."
            )
        self._report_readings()
        return solve_by_fit(self.pair, self.fits)

    def by_posterior(self) -> OrbitSolution:
        """Return the posterior, or explain why no bound orbit fits."""
        run = self.run
        if run.has_no_orbit:
            if self.line is None and isinstance(run.start, ArcFit):
                check_may_be_bound(ApparentMotion.of(run.start), self.pair)
            raise optical.no_orbit_error(self.line, run.finding)
        self._report_readings()
        return solve_by_posterior(run)

    def _doubt_about_fit(self) -> str | None:
        """Return why the posterior is better than a usable fit, or None if it is not."""
        best, given = self.fits[0], self.pair.mass_msun
        if best.contradicts:  # The fit names the stated value, and does without it.
            return None
        if (loosest := max(fit.period_error for fit in self.fits)) > _LOOSE_PERIOD:
            return f"a fit fixes the period only to {100 * loosest:.2g}%"
        spread = (given.error / given or 0.1) if given else MASS_LOG_SPREAD
        mass = best.orbit.mass_msun[0]
        is_odd = abs(np.log(mass / (given or USUAL_MASS_MSUN))) > SIGNIFICANT_SIGMAS * spread
        if is_odd and best.period_error > _SURE_PERIOD:
            return f"a fit needs the unlikely mass of {solar_masses(mass)}"
        return None

    def _reason_for_posterior(self) -> str:
        if self.may_fit:
            return str(self._doubt_about_fit())
        if not self.is_short:
            return "the measures do not fix the period"
        swept_deg = np.degrees(self.rough.swept_rad(self.observed.on_sky.year))
        return f"the arc is short ({swept_deg:.1f}°)" if swept_deg else "there is one epoch"

    def _report_readings(self) -> None:
        """Add a note if an orbit explains measures that a short arc would flip or reject."""
        if self.orbit_lead >= RIVAL_CHI2:
            self.pair.notes.inform(
                "A short arc with flipped or rejected measures was also fitted. An orbit through "
                f"a fast passage is better, by {self.orbit_lead:.0f} in χ²."
            )

    def _check_rv_date(self) -> None:
        given = self.pair.settings.doubles
        if given.rv is not None and given.rv_epoch is None and not self.is_short:
            raise InputError(
                "on a long arc the radial velocity needs a date. Set doubles.rv_epoch, or put "
                "the velocity in an rv column."
            )


def _is_sound(weighed: WeightedFit) -> bool:
    """Return whether a fit rejects few measures, and leaves a scatter that can be believed.

    The scatter must be small beside the separation, unless the stated errors explain it.
    """
    observed, rows = weighed.observed, weighed.observed.is_position
    scatter = 1.5 * np.median(np.abs(weighed.residuals[rows])) / observed.size_arcsec
    is_close = scatter <= _WORST_SCATTER or not weighed.is_estimated
    return bool(is_close and weighed.fit.rejected.sum() <= max(_MAX_REJECTED * len(observed), 2))
