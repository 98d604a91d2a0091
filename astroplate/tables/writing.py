"""Result tables as CSV, FITS, ECSV, VOTable, or aligned text for a terminal."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.arrays import Array, Ints, chunks
from astroplate.notation.decimals import comma_rows, is_printable
from astroplate.notation.formulas import guarded
from astroplate.tables.table import Table, is_text
from astroplate.version import __version__

TABLE_FORMAT = 1
TABLE_SUFFIXES = (".csv", ".fits", ".ecsv", ".vot")

_NEEDS_QUOTES = re.compile(r'[,"\n\r]|\0[\s#]')  # \0 marks a cell's start


@dataclass(frozen=True)
class Column:
    values: Array
    unit: str = ""
    description: str = ""
    decimals: int | None = None  # in text; None keeps every digit
    passed_through: bool = False  # text from an input, which may really be numbers
    digits: int | None = None  # significant ones, in place of `decimals`


@dataclass(frozen=True)
class ResultTable:
    columns: dict[str, Column]
    meta: dict[str, Any] = field(default_factory=dict)  # provenance, under FITS-length keys

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).values)


def provenance(settings: dict[str, str], inputs: Iterable[Table] = ()) -> dict[str, Any]:
    """What a table says of its making."""
    return {
        "CREATOR": f"astroplate {__version__}",
        "FORMAT": TABLE_FORMAT,
        "SETTINGS": settings,
        "SHA256": {table.source: table.sha256 for table in inputs if table.sha256},
    }


def stacked(tables: list[ResultTable], order: Ints | slice = slice(None)) -> ResultTable:
    """One under another, then in `order`. A column that only some have is blank in the rest."""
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


def render(table: ResultTable, path: Path) -> bytes:
    """In the format that the path's extension names."""
    if path.suffix.lower() == ".csv":
        return as_csv(table)
    from astroplate.tables.astropy_out import render_with_astropy

    return render_with_astropy(table, path.suffix.lower())


def as_csv(table: ResultTable) -> bytes:
    blocks = [",".join(_quoted(list(table.columns))).encode()]
    for rows in chunks(len(table), 2 * len(table.columns)):
        cells = []
        for is_fixed, run in groupby(table.columns.values(), partial(_is_fixed, rows=rows)):
            if is_fixed:
                cells.append(comma_rows([(c.values[rows], c.decimals or 0) for c in run]))
            else:
                cells += [_quoted(_cells(column, rows)) for column in run]
        blocks.append("\n".join(map(",".join, zip(*cells, strict=True))).encode())
    return b"\n".join([*blocks, b""])


def _is_fixed(column: Column, rows: slice) -> bool:
    values = column.values[rows]
    is_number = values.dtype.kind == "f" and values.ndim == 1
    return is_number and column.decimals is not None and is_printable(values, column.decimals)


def as_aligned_text(table: ResultTable) -> str:
    padded = []
    for name, column in table.columns.items():
        cells = [name, *_cells(column, slice(None))]
        width = max(map(len, cells))
        pad = str.ljust if is_text(column.values) and not column.passed_through else str.rjust
        padded.append([pad(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


def _cells(column: Column, rows: slice) -> list[str]:
    values = column.values[rows]
    if values.ndim > 1:
        return [" ".join(map(str, row.ravel())) for row in values]
    if values.dtype.kind != "f":
        return list(map(str, values.tolist()))
    if column.decimals is not None:
        cells = map(f"{{:z.{column.decimals}f}}".format, values.tolist())
    elif column.digits is not None:
        cells = map(f"{{:z.{column.digits}g}}".format, values.tolist())
    else:
        cells = map(str, values.tolist() if values.itemsize == 8 else values)
    return ["" if cell == "nan" else cell for cell in cells]


def _quoted(cells: list[str]) -> list[str]:
    joined = "\0".join(["", *cells])
    if any(f"\0{mark}" in joined for mark in "'=+-@\t\r"):
        cells = list(map(guarded, cells))
    if not _NEEDS_QUOTES.search(joined):
        return cells
    return [
        '"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search("\0" + c) else c for c in cells
    ]
