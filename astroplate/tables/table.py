"""An input table as it is in its file: named columns, and the origin of each row."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Array, Floats, Ints
from astroplate.errors import InputError
from astroplate.notation.decimals import as_matrix, read_decimals
from astroplate.notation.numbers import is_blank, is_number, parse_number
from astroplate.notation.yaml_text import Entry
from astroplate.tables.column_aliases import split_unit

# The keyword for a title that speaks of B1950 or FK4, but does not declare the frame.
FK4_REMARK = "FK4_REMARK"
_SHORT_CELL, _MANY_CELLS = 100, 1000


def text_array(cells: Iterable[str]) -> Array:
    """Return the cells as an array of variable-width strings."""
    return np.array(cells if isinstance(cells, list | tuple) else list(cells), dtype=TEXT)


def is_text(column: Array) -> bool:
    """Return whether a column holds variable-width strings."""
    return column.dtype.kind == "T"


def as_utf8(text: Array) -> Array:
    """Encode a text column as fixed-width UTF-8 byte strings."""
    try:
        return text.astype(f"S{np.strings.str_len(text).max(initial=1)}")
    except UnicodeEncodeError:
        return np.array([cell.encode() for cell in text.tolist()])


def as_ascii(column: Array) -> Array:
    """Convert a text column to fixed-width byte strings, on which numpy works faster.

    Raise `ValueError` if any cell is long or is not ASCII.
    """
    width = int(np.strings.str_len(column).max(initial=1))
    if width > _SHORT_CELL:
        raise ValueError("a cell is long")
    return column.astype(f"S{width}")


def may_repeat(column: Array) -> bool:
    """Return whether any text occurs twice in a column. Empty cells are ignored."""
    filled = list(filter(None, column.tolist()))
    return len(set(filled)) < len(filled)


def _plain_numbers(column: Array) -> Floats:
    """Convert a column of ordinary numbers and empty cells at once, or raise `ValueError`."""
    cells, values = as_ascii(column), np.full(len(column), np.nan)
    if len(cells) > _MANY_CELLS and (exact := read_decimals(as_matrix(cells))) is not None:
        return exact
    if b"_" in cells.tobytes():
        raise ValueError("Python would read 1_000 as a number")
    is_filled = (cells != b"") & (cells != b"null")  # Gaia's files have many of the second.
    values[is_filled] = cells[is_filled].astype(float)
    return values


def with_plain_numbers(column: Array) -> Array:
    """Give a text column of numbers decimal points and ASCII minus signs, and keep its digits.

    Only a column with a comma, or with a long or non-ASCII cell, is examined. A column that holds
    anything but numbers and blanks is returned unchanged.
    """
    if not is_text(column):
        return column
    with suppress(ValueError):
        if b"," not in as_ascii(column).tobytes():
            return column
    if not all(is_number(cell) or is_blank(cell) for cell in column.tolist()):
        return column
    return np.strings.replace(np.strings.replace(column, ",", "."), "−", "-")


@dataclass(frozen=True)
class Companions:
    """The fact that the names in a table of measures tell apart the companions of one primary."""

    program: str  # whose numbering it is
    shared: str = ""  # the name of the rows that are of no one companion
    is_named_by_number: bool = False  # If not, an only companion is named after the file.


@dataclass(frozen=True)
class Table:
    """The columns of an input file under their own headings, with the file's metadata.

    The cells of a text file stay text until they are requested as numbers, so no digit is lost.
    """

    source: str
    columns: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    header: tuple[Entry, ...] = ()  # the file's header lines, which may be settings
    keywords: dict[str, Any] = field(default_factory=dict)  # FITS cards, or ECSV's meta
    lines: Ints | None = None  # the line number of each row, for a text file
    sha256: str = ""
    row_numbers: Ints | None = None  # the rows' numbers in the file, for a subset of a table
    format: str = ""  # the name of the file's format, as `inspect` shows it
    ucds: dict[str, str] = field(default_factory=dict)  # the columns' unified content descriptors
    keyword_comments: dict[str, str] = field(default_factory=dict)  # of the FITS cards
    remarks: tuple[str, ...] = ()  # on how the file was read, for a summary
    warnings: tuple[str, ...] = ()  # about the file; each is a sentence that names the file
    is_measured: bool = False  # True if the file is an image, and astroplate made the rows.
    frame: str = ""  # the name of the chip, if the table is one of several chips of a mosaic
    frame_number: int = 0  # the chip's place among the file's tables or images, from 1
    companions: Companions | None = None  # for the measures of a multiple star

    @classmethod
    def of_rows(
        cls, source: str, names: Sequence[str], rows: Mapping[int, Sequence[str]], **rest: Any
    ) -> "Table":
        """Build a table from a mapping of line numbers to the text cells of each row."""
        columns = {
            name: text_array(row[k] for row in rows.values()) for k, name in enumerate(names)
        }
        return cls(source, columns, lines=np.array(list(rows), dtype=int), **rest)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, rows: Ints | slice) -> "Table":
        numbers = np.arange(1, len(self) + 1) if self.row_numbers is None else self.row_numbers
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            lines=None if self.lines is None else self.lines[rows],
            row_numbers=numbers[rows],
        )

    def as_chip(self, frame: str, number: int) -> "Table":
        """Return this table as one chip of its file, with a source that names the chip."""
        source = f"{self.source}, chip {frame}"
        return replace(self, source=source, frame=frame, frame_number=number)

    @property
    def file(self) -> str:
        """The name of the file, which is `source` without the name of any chip."""
        return self.source.removesuffix(f", chip {self.frame}") if self.frame else self.source

    def where(self, row: int) -> str:
        """Return the file and the line or row number of a row, for use in a message."""
        if self.lines is None:
            number = row + 1 if self.row_numbers is None else self.row_numbers[row]
            return f"{self.source}, row {number}"
        return f"{self.source}, line {self.lines[row]}"

    def unit(self, name: str) -> str:
        """Return the unit that the file declares for a column, in its metadata or the heading."""
        return self.units.get(name) or split_unit(name)[1]

    def text(self, name: str) -> Array:
        """Return a column as stripped text, with the empty string for a missing cell."""
        column = self.columns[name]
        if is_text(column):
            return np.strings.strip(column)
        if column.dtype.kind == "f":
            whole = np.isfinite(column) & (column == np.round(column)) & (np.abs(column) < 2**53)
            integers = np.where(whole, column, 0).astype(np.int64).astype(TEXT)
            return np.where(whole, integers, np.where(np.isnan(column), "", column.astype(TEXT)))
        return column.astype(TEXT)

    def numbers(self, name: str, parse: Callable[[str], float] = parse_number) -> Floats:
        """Return a column as floats, with NaN for a missing cell.

        Unless every cell is an ordinary number or is empty, all the cells go through `parse`.
        """
        self._refuse_arrays(name)
        column = self.columns[name]
        with suppress(ValueError, TypeError), np.errstate(all="ignore"):
            values = _plain_numbers(column) if is_text(column) else column.astype(float)
            if not np.isinf(values).any():
                return values
        self._check_one_decimal_mark(name)
        return self.parsed(name, parse)

    def _check_one_decimal_mark(self, name: str) -> None:
        """Refuse a column in which a comma or a point may separate thousands.

        Examples are 1,234 in a column that also has 12.5, and 1.234 in a column that also has 12,5.
        """
        cells = self.text(name)
        for mark, other in (",.", ".,"):
            rows = np.flatnonzero(np.strings.find(cells, mark) >= 0)
            form = re.compile(rf"[+-]?[1-9]\d?\d?[{mark}]\d{{3}}")
            is_mixed = len(rows) and (np.strings.find(cells, other) >= 0).any()
            if is_mixed and all(map(form.fullmatch, cells[rows].tolist())):
                raise InputError(
                    f"{self.where(rows[0])}, column {name}: '{cells[rows[0]]}' may have a "
                    "thousands separator, as other rows have another decimal mark. Use one decimal "
                    "mark throughout, and no thousands separator."
                )

    def _refuse_arrays(self, name: str) -> None:
        if self.columns[name].ndim > 1:
            raise InputError(
                f"{self.source}: column {name} holds arrays. Give one number in each row."
            )

    def parsed(self, name: str, parse: Callable[[str], float]) -> Floats:
        """Apply `parse` to each cell of a column, and give NaN for a blank cell.

        A `ValueError` from `parse` becomes an `InputError` that names the line and the column.
        """
        self._refuse_arrays(name)
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name).tolist()):
            try:
                values[row] = np.nan if is_blank(cell) else parse(cell)
            except ValueError as error:
                raise InputError(f"{self.where(row)}, column {name}: {error}.") from None
        return values
