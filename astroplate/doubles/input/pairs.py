"""Collection of all that is known about each pair, from a table and from the settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.doubles.input.gaia import as_measure, is_two_stars
from astroplate.doubles.input.measure_table import ASSUMED_ERRORS, observations_from
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.angles import Position
from astroplate.notation.names import plain_name
from astroplate.notation.numbers import Measured
from astroplate.settings import Request, Settings
from astroplate.settings.sources import ResolvedSettings, qualified
from astroplate.sky import frames
from astroplate.sky.sphere import to_direction
from astroplate.tables import Passport, Table, TableSource, passport_for, read_table
from astroplate.tables.column_aliases import MEASURE_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.units import DEG

HEADER_NAMES = {"object": "doubles.name"} | {
    name: f"doubles.{name}"
    for name in ("name", "position", "primary", "pair", "pair_theta", "parallax", "mass", "rv")
}

_EQUINOX_NAME = {"equinox": "doubles.equinox"}
_ORBITIZE_HEADINGS = {"epoch", "object", "sep", "sep_err", "pa", "pa_err"}


@dataclass(frozen=True)
class Pair:
    """One double star: its measures, ICRS unit vector, parallax and total mass, where known.

    `settings` include those in the table's header. `notes` collects the messages about this pair.
    """

    name: str
    settings: Settings
    observed: Observations | None  # θ is referred to `EQUINOX` if `direction` is known
    direction: Floats | None
    parallax_arcsec: Measured | None
    mass_msun: Measured | None
    table: Table | None = None
    notes: Notes = field(default_factory=Notes)
    instruments: tuple[str, ...] = ()  # the names of those that measured the stars' own velocities

    def with_rv(self, observed: Observations, year: float) -> Observations:
        """Return the observations with the radial velocity from the settings added, if any.

        Its epoch is `doubles.rv_epoch`, or else `year`.
        """
        given = self.settings.doubles
        if given.rv is None:
            return observed
        if not given.rv.error:
            self.notes.warn(
                f"the radial velocity has no error, so {ASSUMED_ERRORS[Kind.RV]} km/s is "
                f"assumed. Write it like {given.rv:g}+-0.1."
            )
        error = given.rv.error or ASSUMED_ERRORS[Kind.RV]
        rv = Observations.one(Kind.RV, given.rv_epoch or year, float(given.rv), error)
        return Observations.joined([observed, rv])


def icrs_direction(position: Position) -> Floats:
    """Return the ICRS unit vector of a position that the user typed in any frame."""
    typed = to_direction(position.ra_deg * DEG, position.dec_deg * DEG)
    return frames.to_icrs(typed, position.frame or "icrs", frames.B1950_YEAR)


def read_pairs(source: TableSource | None, request: Request) -> list[Pair]:
    """Return a pair for each name in the table, or only the pair that `doubles.name` selects.

    With no table, return the one pair that the settings describe.
    """
    settings = request.settings()
    if source is None:
        return [_pair(settings.doubles.name or "pair", settings, None)]
    table = read_table(source, passport_for(settings.plate))
    is_file = bool(table.sha256)
    resolved, columns = measure_columns(table, request)
    settings, table = resolved.settings, columns.table
    columns.require("epoch", "theta", "rho")

    stem = Path(table.source).name.split(".")[0] if is_file else "pair"
    groups = by_name(columns, settings.doubles.name or stem)
    if (wanted := settings.doubles.name and plain_name(settings.doubles.name)) and len(groups) == 1:
        groups = {wanted: next(iter(groups.values()))}
    elif wanted and wanted not in groups:
        raise InputError(f"{table.source} has no pair '{wanted}'. Choose from: {listed(groups)}.")
    return [
        _pair(name, settings, replace(columns, table=table[rows]))
        for name, rows in groups.items()
        if not wanted or wanted == name
    ]


def measure_columns(table: Table, request: Request) -> tuple[ResolvedSettings, Columns]:
    """Return the settings for a table of measures, and its columns under their standard names."""
    resolved = request.resolve(qualified(table.header, HEADER_NAMES | _EQUINOX_NAME))
    settings = resolved.settings
    passport = passport_for(settings.plate)
    if is_two_stars(table):
        table, passport = as_measure(table, settings.catalog), Passport()
    if {heading.lower() for heading in table.columns} >= _ORBITIZE_HEADINGS:
        passport = replace(passport, units={"rho": "mas", "rho_error": "mas"} | passport.units)
    return resolved, Columns(table, passport, MEASURE_SPELLINGS)


def by_name(columns: Columns, unnamed: str) -> dict[str, Ints]:
    """Return the row numbers for each name, in the order of the file.

    A blank name repeats the name above it. Rows before the first name are called `unnamed`.
    """
    if "name" not in columns:
        return {unnamed: np.arange(len(columns.table))}
    groups: dict[str, list[int]] = {}
    name = unnamed
    for row, cell in enumerate(columns.names("name").tolist()):
        groups.setdefault(name := cell or name, []).append(row)
    return {name: np.array(rows) for name, rows in groups.items()}


def _pair(name: str, settings: Settings, columns: Columns | None) -> Pair:
    """Build one pair. A value in the settings overrides the value in the table."""
    given, notes = settings.doubles, Notes()
    direction = icrs_direction(given.position) if given.position else None
    parallax_mas, mass, observed = given.parallax, given.mass, None
    if columns is not None:
        columns.report(
            notes, *(n for n in ("parallax", "mass", "rv", "equinox") if getattr(given, n))
        )
        if direction is None and columns.has_positions:
            positions = to_direction(*columns.positions_rad())
            direction = next(iter(positions[~np.isnan(positions[:, 0])]), None)
        parallax_mas = parallax_mas or _first(columns, "parallax", units.ANGLE, "mas")
        mass = mass or _first(columns, "mass", units.MASS, "msun")
        observed = observations_from(columns, given, direction, notes)
    parallax = parallax_mas and Measured(parallax_mas / 1000, parallax_mas.error / 1000)
    table = None if columns is None else columns.table
    return Pair(name, settings, observed, direction, parallax or None, mass, table, notes)


def _first(columns: Columns, name: str, dimension: units.Dimension, unit: str) -> Measured | None:
    """Return the first value in a column, with its error, or None if the column is blank."""
    values = columns.in_unit(name, dimension, unit)
    errors = np.nan_to_num(columns.errors_in_unit(name, dimension, unit))
    columns.refuse(values <= 0, name, "is not above zero; correct it, or leave it blank")
    rows = np.flatnonzero(values > 0)
    return Measured(values[rows[0]], abs(float(errors[rows[0]]))) if len(rows) else None
