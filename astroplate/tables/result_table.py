"""A table of results in memory, before it is written in any format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Array, Bools, Ints
from astroplate.tables.table import Table
from astroplate.version import __version__

TABLE_FORMAT = 1


@dataclass(frozen=True)
class Column:
    """The values of one result column, with their unit, description and precision in text."""

    values: Array
    unit: str = ""
    description: str = ""
    decimals: int | None = None  # the decimals to write in text; None keeps every digit
    passed_through: bool = False  # True for text copied from an input, which may be numbers
    digits: int | None = None  # significant digits to write, if `decimals` is None


@dataclass(frozen=True)
class ResultTable:
    """Named result columns of equal length, in output order, with the table's metadata."""

    columns: dict[str, Column]
    meta: dict[str, Any] = field(default_factory=dict)  # provenance, with keys that fit FITS
    comments: tuple[str, ...] = ()  # header lines for CSV, which cannot hold `meta`

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).values)


def provenance(settings: dict[str, str], inputs: Iterable[Table] = ()) -> dict[str, Any]:
    """Return the metadata that record a result's origin: version, settings and input checksums."""
    return {
        "CREATOR": f"astroplate {__version__}",
        "FORMAT": TABLE_FORMAT,
        "SETTINGS": settings,
        "SHA256": {table.file: table.sha256 for table in inputs if table.sha256},
    }


def stacked(tables: list[ResultTable], order: Ints | slice = slice(None)) -> ResultTable:
    """Concatenate the rows of several tables, and put them in `order`.

    A column that only some tables have is NaN in the other rows. The metadata are those of the
    first table. A single table is returned unchanged.
    """
    if len(tables) == 1:
        return tables[0]
    models = {name: column for table in tables for name, column in table.columns.items()}
    columns = {}
    for name, model in models.items():
        parts = [
            t.columns[name].values if name in t.columns else np.full(len(t), np.nan) for t in tables
        ]
        columns[name] = replace(model, values=np.concatenate(parts)[order])
    return ResultTable(columns, tables[0].meta)


def joined_flags(marks: dict[str, Bools], n_rows: int) -> Array:
    """Return for each row the names of the flags that are set, separated by semicolons."""
    marks = {name: mark for name, mark in marks.items() if mark.any()}
    bits = sum(mark.astype(int) << place for place, mark in enumerate(marks.values()))
    spelled = [
        ";".join(name for place, name in enumerate(marks) if pattern >> place & 1)
        for pattern in range(2 ** len(marks))
    ]
    return words_by_index(spelled, np.broadcast_to(bits, n_rows))


def words_by_index(words: Sequence[str], which: Ints) -> Array:
    """Return a text column that holds `words[k]` for each index k. The words must be ASCII."""
    # numpy selects byte strings about three times as fast as variable-width strings.
    return np.array(words, "S").take(which).astype(TEXT)
