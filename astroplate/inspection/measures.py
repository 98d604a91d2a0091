"""Statements about a file of a double star's measures: its pairs, forms and instruments."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from astroplate.doubles.input.measure_files import MeasureFile
from astroplate.doubles.input.measure_rows import measure_rows
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.input.pairs import Pair, read_pairs
from astroplate.errors import count
from astroplate.inspection.facts import Fact
from astroplate.messages import Notes, about
from astroplate.settings import Request
from astroplate.tables import Table
from astroplate.tables.columns import Columns

_VELOCITIES = {
    Kind.RV: "relative velocities",
    Kind.RV_PRIMARY: "primary's velocities",
    Kind.RV_SECONDARY: "secondary's velocities",
}


def inherited_units(columns: Columns) -> dict[str, str]:
    """Return the unit that each column of errors takes from its quantity, if that declares one."""
    units = {f"{name}_error": columns.unit(name) for name in columns.headings}
    of_axes = [units.get(f"{name}_error") for name in ("major_error", "raoff", "rho")]
    units |= dict.fromkeys(("major_error", "minor_error"), next(filter(None, of_axes), ""))
    return {name: unit for name, unit in units.items() if unit}


def measure_facts(table: Table, request: Request, notes: Notes) -> Iterator[Fact]:
    """Yield each pair with the number of its measures of each form, and with its instruments.

    A file with only velocities makes no pair, and is described by itself.
    """
    file = MeasureFile.read(table, request)
    if not file.has_positions:
        yield from _velocity_facts(file, notes)
        return
    for pair in read_pairs(table, request):
        notes.add_new(pair.notes.remarks, [about(pair.name, w) for w in pair.notes.warnings])
        yield from _pair_facts(pair)


def _pair_facts(pair: Pair) -> Iterator[Fact]:
    observed = pair.observed
    assert observed is not None
    years, n_measures = observed.year, len(np.unique(observed.row))
    span = f"{n_measures} measures, {years.min():.2f} to {years.max():.2f}"
    yield Fact("pair", pair.name, source=span)
    is_polar = np.isin(observed.kind, (Kind.RHO, Kind.THETA))
    forms = {
        "θ or ρ": is_polar,
        "offsets": observed.kind == Kind.NORTH,
        **{name: observed.kind == kind for kind, name in _VELOCITIES.items()},
    }
    for name, rows in forms.items() if not is_polar.all() else ():
        if rows.any():
            yield Fact(name, str(len(np.unique(observed.row[rows]))), source=f"pair {pair.name}")
    for number, name in enumerate(pair.instruments):
        yield Fact(
            "zero point", name, source=count(int(np.sum(observed.instrument == number)), "value")
        )


def _velocity_facts(file: MeasureFile, notes: Notes) -> Iterator[Fact]:
    file.columns.report(notes)
    rows = measure_rows(file.columns, file.settings.doubles, notes)
    is_given = ~np.isnan(rows.velocities)
    for name, own in zip(_VELOCITIES.values(), is_given.T, strict=True):
        if own.any():
            span = f"{rows.year[own].min():.2f} to {rows.year[own].max():.2f}"
            yield Fact(name, str(own.sum()), source=span)
    for name, n in Counter(np.repeat(rows.instrument, is_given[:, 1:].sum(1)).tolist()).items():
        yield Fact("zero point", name or file.stem, source=count(n, "value"))
    notes.inform("For an orbit, give this file to doubles orbit beside a file of positions.")
