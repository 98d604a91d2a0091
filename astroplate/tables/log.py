"""Read an observing log: a table with a row for each plate, whose columns are settings."""

import json
import os
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astroplate.arrays import Array
from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.numbers import is_blank
from astroplate.notation.yaml_text import Entry
from astroplate.tables.checksums import identity
from astroplate.tables.log_columns import LOG_SPELLINGS, in_setting_unit, log_headings, log_warnings
from astroplate.tables.passport import Passport
from astroplate.tables.reading import TableSource, read_table
from astroplate.tables.table import Table

_USUAL_COLUMNS = (
    *(name for names in LOG_SPELLINGS.values() for name in names),
    *("date-obs", "target_ids", "series", "telescope", "instrument"),
)
_IN_MEMORY = "the log"  # the name in messages of a log that was given from Python
_PIECE_BYTES, _GZIP_RATIO = 2**17, 4
# `name` is as the log gives it, `path` is its `identity`, and `leaf` is its last part. `place` is
# the end of the row's place in a message, and `cells` is a JSON object of the cells with a value.
_SETUP = """
PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000;
CREATE TABLE rows (name TEXT, path BLOB UNIQUE, leaf BLOB, place TEXT, cells TEXT);
CREATE INDEX by_leaf ON rows (leaf);
"""


@dataclass
class LogExcerpt:
    """The part of a log that concerns a few plates. It stands in for the log in a worker."""

    warnings: list[str]
    remarks: list[str]
    rows: dict[Path, list[Entry] | str]  # A plate that has no row has the error message.

    @property
    def plates(self) -> Iterable[Path]:
        """The plates that were looked up."""
        return self.rows.keys()

    def entries(self, plate: Path) -> list[Entry]:
        """Return the settings in a plate's row, or raise `InputError` if the plate has no row."""
        if isinstance(row := self.rows[plate], str):
            raise InputError(row)
        return row


class Log:
    """An observing log, in which the settings of each plate can be looked up.

    An archive's log has hundreds of thousands of rows. They are therefore kept in a temporary
    SQLite database, which moves to the disc as it grows and vanishes however the process ends.
    """

    def __init__(self, path: Path) -> None:
        import sqlite3

        self.path, self.warnings, self.remarks = path, list[str](), list[str]()
        self._db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._db.close)
        self._db.executescript(_SETUP)

    @property
    def plates(self) -> Iterator[Path]:
        """Yield the path of each plate, in the order of the rows."""
        for (name,) in self._db.execute("SELECT name FROM rows ORDER BY rowid"):
            yield self.path.parent / name

    def has_path(self, plate: Path) -> bool:
        """Return whether a row gives the path of this plate, and not only its name."""
        return bool(self._rows("path", identity(plate)))

    def has_name(self, name: str) -> bool:
        """Return whether exactly one row gives this file name, with any folder or with none."""
        return len(self._rows("leaf", name)) == 1

    def entries(self, plate: Path) -> list[Entry]:
        """Return the settings in a plate's row, or raise `InputError` if the plate has no row.

        The row is found by the path from the log's folder, or else by a name that only one row has.
        """
        _, place, cells = self._row(plate)
        origin, folder = f"{self.path}{place}", self.path.parent
        return [Entry(key, value, origin, folder) for key, value in json.loads(cells).items()]

    def excerpt(self, *plates: Path) -> LogExcerpt:
        """Return the rows of these plates, with the log's remarks and warnings."""
        rows: dict[Path, list[Entry] | str] = {}
        for plate in plates:
            try:
                rows[plate] = self.entries(plate)
            except InputError as error:
                rows[plate] = str(error)
        return LogExcerpt(self.warnings, self.remarks, rows)

    def add_rows(self, table: Table, names: Array, cells: dict[str, Array]) -> None:
        """Add a table's rows. A row that names no plate, or a plate twice, raises `InputError`."""
        folder, n_before = self.path.parent, len(table.source)
        columns = (column.tolist() for column in (names, *cells.values()))
        for row, (name, *values) in enumerate(zip(*columns, strict=True)):
            given = {
                k: value for k, value in zip(cells, values, strict=True) if not is_blank(value)
            }
            keys = map(os.fsencode, (identity(folder / name), name.rpartition("/")[2]))
            stored = (name, *keys, table.where(row)[n_before:], json.dumps(given))
            if not (name and self._insert(stored)):
                problem = f"'{name}' is listed twice" if name else "the plate has no name"
                raise InputError(f"{table.where(row)}: {problem}. Give each plate one row.")

    def _insert(self, values: tuple[str | bytes, ...]) -> bool:
        """Add one row, and return False instead if its plate has a row already."""
        sql = "INSERT OR IGNORE INTO rows VALUES (?, ?, ?, ?, ?)"
        try:
            return bool(self._db.execute(sql, values).rowcount)
        except self._db.OperationalError as error:
            raise InputError(
                f"{self.path} cannot be copied to a temporary file: {error}. Set TMPDIR to a "
                "folder with free space."
            ) from None

    def _row(self, plate: Path) -> tuple[str, str, str]:
        if rows := self._rows("path", identity(plate)) or self._rows(
            "path", os.path.realpath(plate)
        ):
            return rows[0]
        is_packed = plate.suffix.lower() in (".gz", ".fz")
        for name in (plate.name, plate.stem, *[Path(plate.stem).stem] * is_packed):
            if len(rows := self._rows("leaf", name)) == 1:
                listed_as = self.path.parent / rows[0][0]
                # The row belongs to another plate if its path leads to another file.
                if not listed_as.is_file() or (plate.exists() and listed_as.samefile(plate)):
                    return rows[0]
        raise InputError(
            f"{plate} is not in {self.path}. Add a row for it, with its path from the log's folder."
        )

    def _rows(self, column: str, key: str) -> list[tuple[str, str, str]]:
        """Return the name, place and cells of up to two rows, which is enough to see a repeat."""
        sql = f"SELECT name, place, cells FROM rows WHERE {column} = ? LIMIT 2"
        return self._db.execute(sql, (os.fsencode(key),)).fetchall()


def read_log(
    source: TableSource, date_order: str | None = None, settings: Iterable[str] = ()
) -> Log:
    """Read an observing log, and convert its columns to the units of the settings.

    Columns `ra` and `dec` are joined into `centre`, unless the log has that column. The names of
    the `settings` help to tell the line of headings from the rows. The paths in a log that is a
    table in memory start from the working folder.
    """
    usual = {name: name for name in (*_USUAL_COLUMNS, *settings)}
    passport = Passport(columns=usual, section="", date_order=date_order)
    is_file = isinstance(source, str | os.PathLike)
    path = Path(source if is_file else _IN_MEMORY)
    log, keys = Log(path), dict[str, str]()
    for table in _pieces(path, passport) if is_file else [_in_memory(source, passport)]:
        if not keys:
            keys = log_headings(table)
            log.warnings += log_warnings(table, keys)
        if "plate" not in keys:
            raise InputError(
                f"{path}: there is no column plate among {listed(table.columns)}. Add one with the "
                "file names."
            )
        Notes(log.remarks, log.warnings).add_new(table.remarks, table.warnings)
        log.add_rows(table, table.text(keys["plate"]), _setting_columns(table, keys))
    return log


def _in_memory(source: TableSource, passport: Passport) -> Table:
    from astroplate.tables.in_memory.coordinates import with_positions_as_text
    from astroplate.tables.in_memory.kinds import as_astropy_table

    table = read_table(with_positions_as_text(as_astropy_table(source)), passport)
    return replace(table, source=_IN_MEMORY)


def _pieces(path: Path, passport: Passport) -> Iterator[Table]:
    """Yield the rows of a log in tables of a bounded size. A log with no rows is refused."""
    has_rows = False
    if os.path.isfile(path) and path.stat().st_size > _PIECE_BYTES // _GZIP_RATIO:  # noqa: PTH113
        from astroplate.tables.pieces.reading import read_pieces

        for table in read_pieces(path, passport, _PIECE_BYTES):
            has_rows = True
            yield table
    if not has_rows:
        yield read_table(path, passport)


def _setting_columns(table: Table, headings: dict[str, str]) -> dict[str, Array]:
    """Return the text of each column by its key, in the unit of the setting."""
    cells = {k: in_setting_unit(table, k, own) for k, own in headings.items() if k != "plate"}
    if "ra" in cells and "dec" in cells and "centre" not in cells:
        ra, dec = cells["ra"], cells["dec"]
        cells["centre"] = np.where((ra != "") & (dec != ""), ra + " " + dec, "")
    return cells
