"""The table of `doubles orbit --residuals`: every measure, with observed minus computed."""

import numpy as np

from astroplate.arrays import Array, Floats
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.reports.orbit_tables import (
    PairResult,
    best_path,
    labels,
    measures_used,
    pair_provenance,
)
from astroplate.tables.result_table import Column, ResultTable, joined_flags
from astroplate.tables.table import text_array
from astroplate.units import DEG

# Each quantity's kind, its unit, and the size of that unit in the unit of the observations.
_QUANTITIES = {
    "theta": (Kind.THETA, "deg", DEG),
    "rho": (Kind.RHO, "arcsec", 1),
    "rv": (Kind.RV, "km / s", 1),
    "raoff": (Kind.EAST, "arcsec", 1),
    "decoff": (Kind.NORTH, "arcsec", 1),
    "rv1": (Kind.RV_PRIMARY, "km / s", 1),
    "rv2": (Kind.RV_SECONDARY, "km / s", 1),
}
_ALWAYS = ("theta", "rho")
_BEFORE_FLAGS = (*_ALWAYS, "rv")


def residual_table(solution: PairResult) -> ResultTable | None:
    """Return a row for each measure, with its residuals from the best orbit or from the line.

    The errors are those that the fit adopted. A solution with no measures gives None.
    """
    if not solution.weighed:
        return None
    observed, kept, flipped = measures_used(solution)
    residuals = observed.plain_residuals(best_path(solution))[0]
    rows, at = np.unique(observed.row, return_inverse=True)

    def spread(values: Array, kind: Kind) -> Floats:
        column = np.full(len(rows), np.nan)
        column[at[observed.kind == kind]] = values[observed.kind == kind]
        return column

    epoch = np.zeros(len(rows))
    epoch[at] = observed.year
    columns = {"name": labels(solution.pair.name, len(rows)), "epoch": Column(epoch, "yr", "", 5)}
    later: dict[str, Column] = {}
    marks = {"flipped": spread(flipped, Kind.THETA) == 1}
    for name, (kind, unit, size) in _QUANTITIES.items():
        if name not in _ALWAYS and not np.any(observed.kind == kind):
            continue
        values = observed.value / size
        parts = {
            "": values % 360 if kind == Kind.THETA else values,
            "_error": observed.sigma / observed.lever / size,
            "_residual": residuals / observed.lever / size,
        }
        (columns if name in _BEFORE_FLAGS else later).update(
            {name + end: Column(spread(v, kind), unit, decimals=6) for end, v in parts.items()}
        )
        marks[f"{name}_rejected"] = spread(kept, kind) == 0
    if (is_own := observed.is_star_velocity).any():
        which = np.full(len(rows), -1)
        which[at[is_own]] = observed.instrument[is_own]
        later["instrument"] = Column(text_array([*solution.pair.instruments, ""])[which])
    columns["flags"] = Column(joined_flags(marks, len(rows)))
    return ResultTable(columns | later, pair_provenance(solution))
