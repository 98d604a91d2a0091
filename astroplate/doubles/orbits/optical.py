"""The verdict on a pair that no bound orbit fits: it is optical only if a straight line does."""

import numpy as np

from astroplate.doubles.input.observations import Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.orbits.robust_fit import WeightedFit, capped_chi2, flip_cost
from astroplate.doubles.orbits.solution import report_measures
from astroplate.doubles.orbits.straight_line import LinearSolution, fit_line
from astroplate.errors import UntrustedError

_CLEAR_SIGMAS = 4.5  # A χ² exceeds its mean by this many sigmas about once in 300 times.
# An orbit's three extra parameters gain up to 14 in χ² by chance, and the choice among some 1,000
# periods and phases gains 2 ln 1000 more.
_SEARCH_CHI2 = 28.0
_MOST_WIDENING = 4  # of the stated errors


def lead_of(first: WeightedFit, second: WeightedFit) -> float:
    """Return how much better one fit explains the same positions than another, in −2 ln likelihood.

    Each pays for its χ², its flips and the size of its errors. If errors come from the scatter,
    the lead shrinks to allow for their uncertainty.
    """

    def cost(fit: WeightedFit) -> float:
        rows = fit.observed.is_position
        sigma = fit.observed.sigma[rows]
        flips = flip_cost(int(fit.flipped.sum()), int(fit.observed.may_flip.sum()))
        return float(capped_chi2(fit.residuals[rows], sigma) + 2 * np.log(sigma).sum() + flips)

    return (cost(second) - cost(first)) / max(first.widening, second.widening) ** 2


def is_clearly_better(freer: WeightedFit, plain: WeightedFit) -> bool:
    """Return whether a fit leads another by more than its extra parameters could gain by chance."""
    n_more = max(freer.fit.n_effective - plain.fit.n_effective, 2)
    return bool(lead_of(freer, plain) > n_more + _CLEAR_SIGMAS * np.sqrt(2 * n_more))


def follows_noise(orbit: WeightedFit, observed: Observations, clip: float | None) -> bool:
    """Return whether an orbit leads a straight line by no more than a search of noise would."""
    try:
        return lead_of(orbit, fit_line(observed, clip)[1]) < _SEARCH_CHI2
    except UntrustedError:
        return False


def line_that_fits(pair: Pair, observed: Observations, curve: WeightedFit) -> LinearSolution | None:
    """Return the straight line through the measures, or None if it does not fit them.

    It does not fit if `curve`, a freer path, is clearly better, or if the stated errors are far
    too small for the line.
    """
    try:
        line, weighed = fit_line(observed, pair.settings.fit.clip)
    except UntrustedError:
        return None
    is_curved = is_clearly_better(curve, weighed)
    growth = (weighed.observed.sigma / weighed.stated_sigma)[np.isfinite(weighed.stated_sigma)]
    if is_curved or (len(growth) and np.median(growth) > _MOST_WIDENING):
        return None
    return LinearSolution(pair, line, [weighed])


def report_optical(solution: LinearSolution, finding: str) -> LinearSolution:
    """Add the notes on an optical pair, and return it. `finding` names the mass that would fit."""
    pair = solution.pair
    report_measures(solution.weighed[0], pair)
    pair.notes.warn(
        "the pair is optical: a straight line fits, and no bound orbit with this mass and parallax "
        f"does. {finding} If the pair is known to be bound, check --mass and --parallax (mas)."
    )
    if pair.observed is not None and pair.observed.is_star_velocity.any():
        pair.notes.inform("The linear elements do not use the radial velocities.")
    return solution


def no_orbit_error(line: LinearSolution | None, finding: str) -> UntrustedError:
    """Return the error for a pair that no bound orbit fits, and that gets no linear elements."""
    checks = "Check --mass, --parallax (mas), ρ (arcsec) and --rv"
    if line is None:
        return UntrustedError(
            "neither a bound orbit with this mass and parallax nor a straight line fits the "
            f"measures. {finding} {checks}; a third star could also be the cause."
        )
    opening = "no bound orbit fits the measures with this mass and parallax"
    if not is_tested(line):
        return UntrustedError(
            f"{opening}, and they are too few to show that the pair is optical. {finding} {checks}."
        )
    return UntrustedError(
        f"{opening}, but a straight line does, so the pair is optical. {finding} {checks}, or use "
        "--method auto for the linear elements."
    )


def is_tested(line: LinearSolution) -> bool:
    """Return whether there are more numbers than the four through which a line must pass."""
    return line.weighed[0].fit.dof > 0.5
