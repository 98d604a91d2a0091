"""The verdict on a pair that no bound orbit fits: it is optical only if a straight line does."""

import numpy as np

from astroplate.doubles.input.observations import Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.orbits.robust_fit import WeightedFit, capped_chi2, flip_cost
from astroplate.doubles.orbits.solution import report_measures
from astroplate.doubles.orbits.straight_line import LinearSolution, fit_line
from astroplate.errors import UntrustedError

# A curve has three or four more parameters than a line. It gains this much in χ² by chance about
# once in 300 times.
_CURVED_CHI2 = 15.0
_MOST_WIDENING = 4  # of the stated errors


def reading_costs(*fits: WeightedFit) -> list[float]:
    """Return χ² plus the cost of the flips for rival fits of the same positions.

    All are judged by the errors of the fit that needs the smallest. If those errors come from the
    scatter, the costs shrink to allow for their uncertainty.
    """
    sigmas = [fit.observed.sigma[fit.observed.is_position] for fit in fits]
    best = int(np.argmin([np.log(sigma).sum() for sigma in sigmas]))
    return [
        float(capped_chi2(fit.residuals[fit.observed.is_position], sigmas[best]))
        / fits[best].widening ** 2
        + flip_cost(int(fit.flipped.sum()), int(fit.observed.may_flip.sum()))
        for fit in fits
    ]


def line_that_fits(pair: Pair, observed: Observations, curve: WeightedFit) -> LinearSolution | None:
    """Return the straight line through the measures, or None if it does not fit them.

    It does not fit if `curve`, a freer path, is clearly better, or if the stated errors are far
    too small for it.
    """
    try:
        line, weighed = fit_line(observed, pair.settings.fit.clip)
    except UntrustedError:
        return None
    straight, curved = reading_costs(weighed, curve)
    growth = (weighed.observed.sigma / weighed.stated_sigma)[np.isfinite(weighed.stated_sigma)]
    if straight > curved + _CURVED_CHI2 or (len(growth) and np.median(growth) > _MOST_WIDENING):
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
            f"{opening}, and they are too few to show that the pair is optical. {finding} "
            f"{checks}."
        )
    return UntrustedError(
        f"{opening}, but a straight line does, so the pair is optical. {finding} {checks}, or use "
        "--method auto for the linear elements."
    )


def is_tested(line: LinearSolution) -> bool:
    """Return whether there are more numbers than the four through which a line must pass."""
    return line.weighed[0].fit.dof > 0.5
