"""The result of an orbit method for one pair, and the reporting that the methods share."""

from dataclasses import dataclass, field

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import Orbits, element_offsets
from astroplate.doubles.orbits.robust_fit import WeightedFit
from astroplate.errors import InputError, UntrustedError, count, listed
from astroplate.tables.result_table import Column

ONE_SIGMA = (15.87, 84.13)  # percentiles

# Residuals of this many times the stated errors cause a refusal, or a warning.
_REFUSAL_FACTOR = 1000
_WARNING_FACTOR = 4
_NOTABLE_FACTOR = 1.05


@dataclass(frozen=True)
class OrbitSolution:
    """The orbits that one method found for a pair, with their errors and the fitted measures."""

    pair: Pair
    method: str
    orbits: Orbits  # the best first
    errors: Floats  # (orbits, 7): the errors of the elements
    year: float  # the mean epoch
    is_node_known: bool
    weighed: list[WeightedFit]  # the fits that hold the measures as they were used
    extra: dict[str, Column] = field(default_factory=dict)  # the method's own columns
    draws: Orbits | None = None
    budgets: Floats | None = None  # (orbits, 2, inputs, 7); only the AMP method gives them

    @property
    def elements(self) -> Floats:
        """The elements of each orbit, as rows of `ELEMENTS`."""
        return self.orbits.elements(self.year, self.is_node_known)


def half_width(values: Floats) -> Floats:
    """Return half the width of the central 68% of each column, which is σ for a Gaussian."""
    return np.asarray(np.diff(np.percentile(values, ONE_SIGMA, axis=0), axis=0)[0] / 2)


def errors_from(draws: Orbits, orbit: Orbits, year: float, is_node_known: bool) -> Floats:
    """Return the errors of an orbit's seven elements, from the spread of the draws about it."""
    own = orbit.elements(year, is_node_known)[0]
    return half_width(element_offsets(draws.elements(year, is_node_known), own, is_node_known))


def report_measures(weighed: WeightedFit, pair: Pair) -> None:
    """Add notes on the flipped angles, the rejected measures and the adopted errors.

    Raise an error if the errors cannot be estimated, or if the residuals are absurdly large.
    """
    observed, notes = weighed.observed, pair.notes
    if weighed.is_guessed[observed.is_position].all():
        raise InputError(
            "the measures state no errors, and are too few to estimate them. Add "
            "theta_error and rho_error."
        )

    def years(rows: Bools) -> str:
        return listed((f"{year:.3f}" for year in np.sort(observed.year[rows])), 12)

    if (flipped := weighed.flipped & weighed.fit.kept).any():
        notes.inform(f"Flipped {count(int(flipped.sum()), 'angle')} by 180°: {years(flipped)}.")
    for kind, symbol in ((Kind.THETA, "θ"), (Kind.RHO, "ρ"), (Kind.EAST, "the offsets")):
        if (rejected := weighed.fit.rejected & (observed.kind == kind)).any():
            notes.inform(
                f"Rejected {symbol} of {count(int(rejected.sum()), 'measure')}: {years(rejected)}."
            )
    unstated = np.isnan(weighed.stated_sigma) & ~observed.is_velocity
    if unstated.any():
        levels = ", ".join(f"{sigma:.2g}″" for sigma in np.unique(observed.sigma[unstated]))
        source = "are guessed" if weighed.is_guessed.any() else "come from the scatter"
        notes.inform(f"Errors that are not stated {source}: {levels}.")
    if np.any(widened := (observed.sigma > weighed.stated_sigma) & ~observed.is_velocity):
        factor = np.median(observed.sigma[widened] / weighed.stated_sigma[widened])
        if factor > _NOTABLE_FACTOR:
            notes.inform(
                f"The stated errors are too small, and are widened about {factor:.2g} times."
            )
        if factor > _REFUSAL_FACTOR:
            raise UntrustedError(
                f"the residuals are {factor:.0f} times the errors. Check that all the inputs "
                "are of one pair, and in degrees and arcsec."
            )
        if factor > _WARNING_FACTOR:
            notes.warn("the residuals are far larger than the errors. Inspect them with --plot.")


def mass_errors(draws: list[Orbits]) -> dict[str, Column]:
    """Return the columns `mass_error` and `parallax_error`, with a row for each set of draws."""
    mass, parallax = np.array(
        [half_width(np.column_stack([d.mass_msun, 1000 * d.parallax])) for d in draws]
    ).T
    return {
        "mass_error": Column(mass, "solMass", digits=4),
        "parallax_error": Column(np.round(parallax, 5), "mas", digits=4),
    }


def solar_masses(mass_msun: float) -> str:
    """Return a mass for a message, to three significant figures, such as "2,940 solar masses"."""
    return f"{float(f'{mass_msun:.3g}'):,.12g} solar masses"
