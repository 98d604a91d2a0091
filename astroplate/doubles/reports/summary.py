"""The few lines that describe a pair's orbit, or its straight path, in the terminal."""

import numpy as np

from astroplate.doubles.kepler import ELEMENTS
from astroplate.doubles.orbits.amp import INPUTS
from astroplate.doubles.orbits.solution import OrbitSolution
from astroplate.doubles.orbits.straight_line import LINEAR_ELEMENTS, LinearSolution
from astroplate.doubles.orbits.velocities.results import with_error
from astroplate.doubles.reports.orbit_tables import PairResult

# A posterior is lopsided if its central 68% reaches this many times farther on one side of the
# median than on the other.
_LOPSIDED = 1.5
_OFF_CENTRE = 0.75  # A value is far from the median beyond this fraction of that reach.
# The columns that the stars' own velocities give, with their symbols and units in the summary.
_SPECTROSCOPIC = {
    "k1": ("K₁", " km/s"),
    "k2": ("K₂", " km/s"),
    "gamma": ("systemic velocity", " km/s"),
    "mass_ratio": ("mass ratio", ""),
    "mass_primary": ("M₁", " M☉"),
    "mass_secondary": ("M₂", " M☉"),
}


def summary_lines(solution: PairResult, verbose: bool) -> list[str]:
    """Return the best elements, the remarks, and the AMP error budget if there is one.

    The budget of a family of more than two orbits is shown only with `verbose`.
    """
    remarks = [f"  {remark}" for remark in dict.fromkeys(solution.pair.notes.remarks)]
    if isinstance(solution, LinearSolution):
        line = solution.line
        elements = map("{} {}".format, LINEAR_ELEMENTS, map(with_error, line.values, line.errors))
        heading = f"{solution.pair.name}: linear elements at {line.year:.2f}: "
        return [heading + ", ".join(elements), *remarks]
    best = ", ".join(
        f"{name} {_estimate(solution, name, value, error)}"
        for name, value, error in zip(
            ELEMENTS, solution.elements[0], solution.errors[0], strict=True
        )
    )
    lines = [f"{solution.pair.name}: {best}", *_velocity_lines(solution)]
    if any(" to " in line.removeprefix(solution.pair.name) for line in lines):
        lines += [
            "  A range in brackets is the central 68%, given where it is not symmetric.",
            "  The value before it is that of one orbit that fits well, and may lie outside it.",
        ]
    lines.append("  The period and t_peri are in years, a in arcsec, and the angles in degrees.")
    if not solution.is_node_known:
        lines.append("  Adding 180° to both node and omega gives an orbit that fits as well.")
    return [*lines, *remarks, *_budget_lines(solution, verbose)]


def _velocity_lines(solution: OrbitSolution) -> list[str]:
    """Return a line with what the stars' own velocities give, or no line if they give nothing."""
    parts = [
        f"{symbol} {_estimate(solution, name, value, _first(solution, f'{name}_error'))}{unit}"
        for name, (symbol, unit) in _SPECTROSCOPIC.items()
        if not np.isnan(value := _first(solution, name))
    ]
    return ["  " + ", ".join(parts)] if parts else []


def _budget_lines(solution: OrbitSolution, verbose: bool) -> list[str]:
    if solution.budgets is None or (len(solution.budgets) > 2 and not verbose):
        return []
    larger = np.fmax(*np.abs(solution.budgets[0]))
    return [f"  {'Error from':18}" + "".join(f"{name:>10}" for name in ELEMENTS)] + [
        f"  {name:18}" + "".join(f"{change:10.3g}" for change in changes)
        for name, changes in zip(INPUTS, larger, strict=True)
        if changes.any()
    ]


def _first(solution: OrbitSolution, column: str) -> float:
    """Return the best orbit's value in one of the method's own columns, or NaN if it is absent."""
    return float(solution.extra[column].values[0]) if column in solution.extra else np.nan


def _estimate(solution: OrbitSolution, name: str, value: float, error: float) -> str:
    """Format a value with its error, or with its 68% interval if an error would mislead.

    It would if the posterior is lopsided, or if the value lies far from the median.
    """
    low, median, high = (_first(solution, f"{name}_p{percent}") for percent in (16, 50, 84))
    nearer, farther = sorted([median - low, high - median])
    if not (
        nearer > 0 and (farther > _LOPSIDED * nearer or abs(value - median) > _OFF_CENTRE * nearer)
    ):
        return with_error(value, error)
    decimals = int(np.clip(1 - np.floor(np.log10(nearer)), 0, 9))
    return f"{value:.{decimals}f} ({low:z.{decimals}f} to {high:z.{decimals}f})"
