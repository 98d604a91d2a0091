"""One pair's rows in the tables of `doubles orbit`: its elements, samples and error budget."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.doubles.input.observations import EQUINOX, Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import ELEMENTS, Motion, Orbits
from astroplate.doubles.orbits.amp import INPUTS
from astroplate.doubles.orbits.solution import OrbitSolution
from astroplate.doubles.orbits.straight_line import LINEAR_ELEMENTS, LinearElements, LinearSolution
from astroplate.doubles.provenance import provenance
from astroplate.sky.sphere import to_ra_dec
from astroplate.tables.result_table import Column, ResultTable, stacked
from astroplate.tables.table import is_text, text_array
from astroplate.units import DEG

PairResult = OrbitSolution | LinearSolution

# The name of the column for each correlation of the linear elements, by their indices.
LINEAR_CORRELATIONS = {
    (j, k): f"{LINEAR_ELEMENTS[j]}_{LINEAR_ELEMENTS[k]}_corr" for j, k in combinations(range(4), 2)
}
_UNITS = ("yr", "arcsec", "", "deg", "deg", "deg", "yr")
_LINEAR_UNITS = ("arcsec", "arcsec", "arcsec / yr", "arcsec / yr")
_SEED = 0

# The columns of release 0.1.0 stay in front of all others, whichever pair comes first in a file.
_RELEASED = (
    "name method draw epoch a_au mass parallax ra dec equinox node_known ref_epoch rms_arcsec beta "
    "chi2 family rho theta rv mu psi curvature_radius dynamical_parallax fitted_mass flags "
    "effective_size orbit input moved"
)
_RELEASED_COLUMNS = {
    *(name + end for name in (*ELEMENTS, *_RELEASED.split()) for end in ("", "_error")),
    *(f"{name}_residual" for name in ("theta", "rho", "rv")),
    *(f"{name}_p{percent}" for name in ELEMENTS[:4] for percent in (16, 50, 84)),
}


def measures_used(solution: PairResult) -> tuple[Observations, Bools, Bools]:
    """Return all the measures with flips corrected, and masks of the kept and the flipped rows."""
    weighed = solution.weighed
    kept, flipped = (
        np.concatenate(v) for v in zip(*((w.fit.kept, w.flipped) for w in weighed), strict=True)
    )
    return Observations.joined(w.observed for w in weighed), kept, flipped


def best_path(solution: PairResult) -> Motion:
    """Return the best orbit, or the straight line of an optical pair."""
    return solution.line.path if isinstance(solution, LinearSolution) else solution.orbits[:1]


def labels(text: str, n: int) -> Column:
    """Return a column that has the same text in each of `n` rows."""
    return Column(text_array([text] * n))


def pair_provenance(solution: PairResult) -> dict[str, Any]:
    """Return the metadata of a pair's tables."""
    pair = solution.pair
    return provenance(pair.settings, pair.tables)


def joined_tables(tables: Sequence[ResultTable]) -> ResultTable:
    """Concatenate the tables of several pairs. A column that a pair lacks is blank in its rows."""
    models = {name: column for table in tables for name, column in table.columns.items()}
    blank = [name for name, column in models.items() if is_text(column.values)]
    whole = stacked(
        [
            replace(
                t, columns=t.columns | {n: labels("", len(t)) for n in blank if n not in t.columns}
            )
            for t in tables
        ]
    )
    order = sorted(models, key=lambda name: name not in _RELEASED_COLUMNS)
    checksums = {file: sha for table in tables for file, sha in table.meta["SHA256"].items()}
    return ResultTable({n: whole.columns[n] for n in order}, whole.meta | {"SHA256": checksums})


def orbit_table(solution: PairResult) -> ResultTable:
    """Return a row for each orbit, the best first, or one row with the linear elements."""
    if isinstance(solution, LinearSolution):
        orbits, path, year = _no_orbits(1), best_path(solution), solution.line.year
        elements = errors = np.full((1, len(ELEMENTS)), np.nan)
        node_known, extra = "", _line_columns(solution.line)
    else:
        path = orbits = solution.orbits
        elements, errors, year = solution.elements, solution.errors, solution.year
        node_known, extra = "yes" if solution.is_node_known else "no", solution.extra
    n = len(orbits)
    columns = {"name": labels(solution.pair.name, n), "method": labels(solution.method, n)}
    columns |= _element_columns(elements, errors) | _system_columns(orbits, solution.pair)
    columns["node_known"] = labels(node_known, n)
    columns["ref_epoch"] = _epoch_column(year, n)
    columns["rms_arcsec"] = Column(
        _rms_arcsec(solution, path, n), "arcsec", "RMS residual on one axis", digits=4
    )
    return ResultTable(columns | extra, pair_provenance(solution))


def sample_table(solution: PairResult) -> ResultTable:
    """Return a row for each draw. An optical pair's draws come from the line's covariance."""
    if isinstance(solution, LinearSolution):
        line, n = solution.line, solution.pair.settings.doubles.draws
        scaled = np.random.default_rng(_SEED).multivariate_normal(np.zeros(4), line.correlations, n)
        draws, elements = _no_orbits(n), np.full((n, len(ELEMENTS)), np.nan)
        extra = {"ref_epoch": _epoch_column(line.year, n)}
        extra |= _linear_element_columns(line.values + scaled * line.errors)
    else:
        assert solution.draws is not None
        draws, extra = solution.draws, {}
        elements = draws.elements(solution.year, solution.is_node_known)
    columns = {"name": labels(solution.pair.name, len(draws))}
    columns["draw"] = Column(np.arange(1, len(draws) + 1))
    columns |= _element_columns(elements) | _system_columns(draws, solution.pair)
    return ResultTable(columns | extra, pair_provenance(solution))


def budget_table(solution: PairResult) -> ResultTable | None:
    """Return the change that each input's error causes in the elements, or None without AMP."""
    if isinstance(solution, LinearSolution) or solution.budgets is None:
        return None
    columns = _budget_columns(solution.pair.name, solution.budgets)
    return ResultTable(columns, pair_provenance(solution))


def no_budget(meta: dict[str, Any]) -> ResultTable:
    """Return the table of the error budget with no rows."""
    return ResultTable(_budget_columns("", np.empty((0, 2, len(INPUTS), len(ELEMENTS)))), meta)


def _budget_columns(name: str, budgets: Floats) -> dict[str, Column]:
    orbit, side, given = (index.ravel() for index in np.indices(budgets.shape[:3]))
    columns = {
        "name": labels(name, len(orbit)),
        "orbit": Column(orbit + 1),
        "input": Column(text_array(INPUTS)[given]),
        "moved": Column(text_array(("up", "down"))[side]),
    }
    changes = budgets.reshape(-1, len(ELEMENTS))
    for element, unit, values in zip(ELEMENTS, _UNITS, changes.T, strict=True):
        columns[element] = Column(values, unit, digits=4)
    return columns


def _no_orbits(n: int) -> Orbits:
    return Orbits.from_elements(np.full((n, len(ELEMENTS)), np.nan))


def _epoch_column(year: float, n: int) -> Column:
    return Column(np.full(n, year), "yr", "The mean epoch", 4)


def _element_columns(elements: Floats, errors: Floats | None = None) -> dict[str, Column]:
    columns = {}
    for k, (name, unit) in enumerate(zip(ELEMENTS, _UNITS, strict=True)):
        columns[name] = Column(elements[:, k], unit, digits=12 if name == "t_peri" else 10)
        if errors is not None:
            columns[f"{name}_error"] = Column(errors[:, k], unit, digits=4)
    return columns


def _linear_element_columns(values: Floats, errors: Floats | None = None) -> dict[str, Column]:
    columns = {}
    for k, (name, unit) in enumerate(zip(LINEAR_ELEMENTS, _LINEAR_UNITS, strict=True)):
        columns[name] = Column(values[:, k], unit, digits=10)
        if errors is not None:
            columns[f"{name}_error"] = Column(errors[:, k], unit, digits=4)
    return columns


def _line_columns(line: LinearElements) -> dict[str, Column]:
    """Return the columns of the linear elements, with their errors and correlations."""
    return _linear_element_columns(line.values[None], line.errors[None]) | {
        name: Column(np.array([line.correlations[at]]), decimals=6)
        for at, name in LINEAR_CORRELATIONS.items()
    }


def _system_columns(orbits: Orbits, pair: Pair) -> dict[str, Column]:
    """Return the columns for the size in au, the mass, the parallax and the sky position."""
    position = (np.nan, np.nan) if pair.direction is None else to_ra_dec(pair.direction)
    ra, dec = (np.full(len(orbits), angle / DEG) for angle in position)
    return {
        "a_au": Column(orbits.a / orbits.parallax, "AU", digits=7),
        "mass": Column(orbits.mass_msun, "solMass", "Total mass of the two stars", digits=6),
        "parallax": Column(1000 * orbits.parallax, "mas", digits=7),
        "ra": Column(ra, "deg", decimals=6),
        "dec": Column(dec, "deg", decimals=6),
        "equinox": Column(EQUINOX + 0 * ra, "yr", "Equinox of the node", 1),
    }


def _rms_arcsec(solution: PairResult, paths: Motion, n_paths: int) -> Floats:
    """Return the RMS residual of the kept measures from each path, or NaN if there are none."""
    if solution.weighed:
        observed, kept, _ = measures_used(solution)
        if len(used := observed[kept & observed.is_position]):
            return np.asarray(np.sqrt(np.mean(used.plain_residuals(paths) ** 2, axis=1)))
    return np.full(n_paths, np.nan)
