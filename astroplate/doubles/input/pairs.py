"""Collection of all that is known about each pair, from its tables and from the settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from astroplate.arrays import TEXT, Floats
from astroplate.doubles.input.measure_files import MeasureFile, files_by_pair
from astroplate.doubles.input.measure_rows import (
    RECORD_COLUMNS,
    MeasureRows,
    is_from_measure,
    measure_rows,
)
from astroplate.doubles.input.measure_table import ASSUMED_ERRORS, observations_from
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.angles import Position
from astroplate.notation.numbers import Measured
from astroplate.settings import Request, Settings
from astroplate.sky import frames
from astroplate.sky.sphere import to_direction
from astroplate.tables import Table, TableSource
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.units import DEG

_OVERRIDING = ("parallax", "mass", "rv", "equinox")  # settings that outrank a column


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
    tables: tuple[Table, ...] = ()  # its rows in each file; `observed.row` counts through them all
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
    """Return the pairs in a table or a list of tables, as `pair_readers` describes them."""
    sources = source if isinstance(source, list | tuple) else [source] * (source is not None)
    return [read() for read in pair_readers(sources, request).values()]


def pair_readers(sources: Sequence[TableSource], request: Request) -> dict[str, Callable[[], Pair]]:
    """Return a function that builds each pair, or only the pair that `doubles.name` selects.

    The rows of all the tables are merged by name. A fault in a file as a whole raises `InputError`
    at once, and a fault in one pair's rows only when that pair is built. With no table, there is
    the one pair that the settings describe.
    """
    settings = request.settings()
    if not sources:
        name = settings.doubles.name or "pair"
        return {name: partial(_pair, name, settings, [])}
    files = [MeasureFile.read(source, request) for source in sources]
    seen: dict[str, Table] = {}
    for table in (file.table for file in files if file.table.sha256):
        if (twin := seen.setdefault(table.sha256, table)) is not table:
            raise InputError(f"{table.source} is the same as {twin.source}. Give each file once.")
    wanted = (files[0].settings if len(files) == 1 else settings).doubles.name
    return {
        name: partial(_pair, name, _merged_settings(parts, request), parts)
        for name, parts in files_by_pair(files, wanted).items()
    }


def _merged_settings(files: list[MeasureFile], request: Request) -> Settings:
    """Return the settings with the headers of all these files, of which an earlier one wins."""
    if len(files) == 1:
        return files[0].settings
    entries = {entry.key: entry for file in reversed(files) for entry in file.header}
    return request.resolve(entries.values()).settings


def _pair(name: str, settings: Settings, files: list[MeasureFile]) -> Pair:
    """Build one pair. A value in the settings overrides the value in a table."""
    given, notes = settings.doubles, Notes()
    direction = icrs_direction(given.position) if given.position else None
    parallax_mas, mass = given.parallax, given.mass
    for columns in (file.columns for file in files):
        columns.report(notes, *(n for n in _OVERRIDING if getattr(given, n)))
        if direction is None and columns.has_positions:
            positions = to_direction(*columns.positions_rad())
            direction = next(iter(positions[~np.isnan(positions[:, 0])]), None)
        parallax_mas = parallax_mas or _first(columns, "parallax", units.ANGLE, "mas")
        mass = mass or _first(columns, "mass", units.MASS, "msun")
    parallax = parallax_mas and Measured(parallax_mas / 1000, parallax_mas.error / 1000)
    tables = tuple(file.table for file in files)
    pair = Pair(name, settings, None, direction, parallax or None, mass, tables, notes)
    if not files:
        return pair
    _report_merging(files, settings, notes)
    rows = MeasureRows.joined([_rows(file, len(files) > 1, notes) for file in files])
    if np.all(np.isnan(rows.offset) & np.isnan(rows.polar).any(1)):
        raise InputError(
            f"{listed([table.source for table in tables])}: no row has both theta and rho, or "
            "both offsets. Add one."
        )
    if given.rv is not None and not np.isnan(rows.velocities[:, 0]).all():
        notes.inform("The radial velocity in the settings takes the place of the column rv.")
        rows.velocities[:, 0] = np.nan
    observed, instruments = observations_from(rows, direction, notes)
    return replace(pair, observed=observed, instruments=instruments)


def _rows(file: MeasureFile, is_one_of_several: bool, notes: Notes) -> MeasureRows:
    """Return a file's rows, with a name for the instrument of each.

    An unnamed instrument is called after the file. So is a numbered one if there are other files,
    which may use the same number for another.
    """
    columns = file.columns
    harmless = RECORD_COLUMNS if is_from_measure(columns) else ()
    unused = [heading for heading in columns.unused if heading not in harmless]
    if "instrument" in columns and not ("rv1" in columns or "rv2" in columns):
        unused.append(columns.headings["instrument"])
    if unused:
        notes.inform(f"These columns of {file.table.source} are not used: {listed(unused, 8)}.")
    rows = measure_rows(columns, file.settings.doubles, notes)
    label = Path(file.table.source).name if is_one_of_several else file.stem
    names = [
        f"{label} {name}".strip() if not name or (is_one_of_several and name.isdecimal()) else name
        for name in rows.instrument.tolist()
    ]
    return replace(rows, instrument=np.array(names, dtype=TEXT))


def _report_merging(files: list[MeasureFile], settings: Settings, notes: Notes) -> None:
    """Name the files that are merged, and warn of a header that another one overrules."""
    if len(files) > 1:
        notes.inform(f"The rows of {listed([file.table.source for file in files])} are merged.")
    for file in files[1:]:
        for key in ("parallax", "mass", "rv", "position"):
            own, used = getattr(file.settings.doubles, key), getattr(settings.doubles, key)
            if (
                own is not None
                and own != used
                and any(e.key == f"doubles.{key}" for e in file.header)
            ):
                notes.warn(
                    f"{file.table.source}: its {key} is ignored, as an earlier file gives another. "
                    "Check that the files are of one pair."
                )


def _first(columns: Columns, name: str, dimension: units.Dimension, unit: str) -> Measured | None:
    """Return the first value in a column, with its error, or None if the column is blank."""
    values = columns.in_unit(name, dimension, unit)
    errors = np.nan_to_num(columns.errors_in_unit(name, dimension, unit))
    columns.refuse(values <= 0, name, "is not above zero; correct it, or leave it blank")
    rows = np.flatnonzero(values > 0)
    return Measured(values[rows[0]], abs(float(errors[rows[0]]))) if len(rows) else None
