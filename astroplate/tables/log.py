"""Read an observing log: a table with a row for each plate, whose columns are settings."""

import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from astroplate.arrays import Array
from astroplate.errors import InputError, listed
from astroplate.notation.numbers import is_blank
from astroplate.notation.yaml_text import Entry
from astroplate.tables.checksums import identity
from astroplate.tables.log_columns import LOG_SPELLINGS, in_setting_unit, log_headings, log_warnings
from astroplate.tables.passport import Passport
from astroplate.tables.reading import read_table
from astroplate.tables.table import Table

_USUAL_COLUMNS = (
    *(name for names in LOG_SPELLINGS.values() for name in names),
    *("date-obs", "camera.file"),
)


class Log:
    """An observing log, in which the settings of each plate can be looked up.

    It is held as columns of text, because an archive's log has hundreds of thousands of rows.
    """

    def __init__(
        self, table: Table, names: Array, cells: dict[str, Array], warnings: list[str]
    ) -> None:
        self.warnings, self.remarks = warnings, list(table.remarks)
        self.path, self._table, self._names, self._cells = Path(table.source), table, names, cells
        self._by_path = _Lookup(partial(_identity_of, self.path.parent, names), len(names))
        self._by_name = _Lookup(partial(_file_name_of, names), len(names))

    @property
    def plates(self) -> Iterator[Path]:
        """Yield the path of each plate, in the order of the rows."""
        return (self.path.parent / name for name in self._names)

    def has_path(self, plate: Path) -> bool:
        """Return whether a row gives the path of this plate.

        A match by name alone does not count.
        """
        return bool(self._by_path.rows(identity(plate)))

    def entries(self, plate: Path) -> list[Entry]:
        """Return the settings in a plate's row, or raise `InputError` if the plate has no row.

        The row is found by the path from the log's folder, or else by a name that only one row has.
        """
        row = self._row(plate)
        given = {key: cells[row] for key, cells in self._cells.items() if not is_blank(cells[row])}
        return [
            Entry(k, value, self._table.where(row), self.path.parent) for k, value in given.items()
        ]

    def check_distinct(self) -> None:
        """Raise `InputError` if a row names no plate, or if a plate is listed twice."""
        twice = [
            r
            for r in self._by_path.maybe_repeated()
            if self._row(self.path.parent / self._names[r]) < r
        ]
        for row in [*np.flatnonzero(self._names == ""), *twice]:
            name = self._names[row]
            problem = f"'{name}' is listed twice" if name else "the plate has no name"
            raise InputError(f"{self._table.where(row)}: {problem}. Give each plate one row.")

    def _row(self, plate: Path) -> int:
        if rows := self._by_path.rows(identity(plate)) or self._by_path.rows(
            os.path.realpath(plate)
        ):
            return rows[0]
        for name in (plate.name, plate.stem):
            if len(rows := self._by_name.rows(name)) == 1:
                listed_as = self.path.parent / self._names[rows[0]]
                # The row belongs to another plate if its path leads to another file.
                if not listed_as.is_file() or (plate.exists() and listed_as.samefile(plate)):
                    return rows[0]
        raise InputError(
            f"{plate} is not in {self.path}. Add a row for it, with its path from the log's folder."
        )


class _Lookup:
    """An index that finds rows by a text key, and stores only a checksum of each key.

    For 20,000 plates the log's two indexes take 1.4 MB. Dictionaries take 9 MB, which would add 14%
    to the memory of a batch of that size in benchmarks/archive.py, if it had a log.
    """

    def __init__(self, key_of: Callable[[int], str], n_rows: int) -> None:
        self._key_of = key_of
        sums = np.fromiter((_checksum(key_of(row)) for row in range(n_rows)), np.uint32, n_rows)
        self._order = np.argsort(sums, kind="stable")
        self._sums = sums[self._order]

    def maybe_repeated(self) -> list[int]:
        """Return the rows whose key has the same checksum as the key of an earlier row."""
        return sorted(self._order[1:][np.diff(self._sums) == 0].tolist())

    def rows(self, key: str) -> list[int]:
        """Return the first two rows that have this key, which is enough to detect a repeat."""
        checksum = np.uint32(_checksum(key))
        rows = self._order[
            self._sums.searchsorted(checksum) : self._sums.searchsorted(checksum, "right")
        ]
        return list(islice((int(row) for row in rows if self._key_of(row) == key), 2))


def _checksum(key: str) -> int:
    return zlib.crc32(os.fsencode(key))


def _identity_of(folder: Path, names: Array, row: int) -> str:
    return identity(folder / names[row])


def _file_name_of(names: Array, row: int) -> str:
    return str(names[row]).rpartition("/")[2]


def read_log(path: Path, date_order: str | None = None) -> Log:
    """Read an observing log, and convert its columns to the units of the settings.

    Columns `ra` and `dec` are joined into `centre`, unless the log has that column.
    """
    usual = {name: name for name in _USUAL_COLUMNS}
    table = read_table(path, Passport(columns=usual, section="", date_order=date_order))
    keys = log_headings(table)
    warnings, column = log_warnings(table, keys), keys.pop("plate", None)
    if column is None:
        raise InputError(
            f"{path}: there is no column plate among {listed(table.columns)}. Add one with the "
            "file names."
        )
    cells = {key: in_setting_unit(table, key, heading) for key, heading in keys.items()}
    if "ra" in cells and "dec" in cells and "centre" not in cells:
        ra, dec = cells["ra"], cells["dec"]
        cells["centre"] = np.where((ra != "") & (dec != ""), ra + " " + dec, "")
    log = Log(replace(table, columns={}), table.text(column), cells, warnings)
    log.check_distinct()
    return log
