"""Write result tables as CSV, FITS, ECSV or VOTable, or as aligned text for a terminal."""

import io
import re
from pathlib import Path

import numpy as np

from astroplate.arrays import TEXT, Array, chunks
from astroplate.notation.decimals import as_matrix, fits_fixed, format_fixed, format_shortest
from astroplate.notation.formulas import guarded, is_summary_label
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import as_ascii, is_text

TABLE_SUFFIXES = (".csv", ".fits", ".ecsv", ".vot")

_NEEDS_QUOTES = re.compile(r'[,"\n\r]|\0[\s#]')  # \0 marks a cell's start
_QUOTED, _RISKY_START = b',"\n\r', re.compile(rb"[\s#'=+\-@]")
_MOST_PADDED = 2**22  # characters in a column, so that one long cell cannot fill the memory


def render(table: ResultTable, path: Path) -> bytes:
    """Return the bytes of a result table in the format that the path's extension names."""
    if path.suffix.lower() == ".csv":
        return as_csv(table)
    from astroplate.tables.formats.astropy_out import render_with_astropy

    return render_with_astropy(table, path.suffix.lower())


def as_csv(table: ResultTable) -> bytes:
    """Return a result table as UTF-8 CSV, with its comments and then a line of column names."""
    text = io.BytesIO()
    text.write("".join(f"# {comment}\n" for comment in table.comments).encode())
    text.write(",".join(_quoted(list(table.columns))).encode() + b"\n")
    for rows in chunks(len(table), 4 * len(table.columns)):
        lines = _csv_lines(list(table.columns.values()), rows)
        text.write(_with_last_label_quoted(lines) if rows.stop >= len(table) else lines)
    return text.getvalue()


def _with_last_label_quoted(lines: bytes) -> bytes:
    """Quote a last id such as Total, which would otherwise be read back as a row of totals."""
    start = lines.rfind(b"\n", 0, -1) + 1
    label, comma, rest = lines[start:].partition(b",")
    if not is_summary_label(label.decode()):
        return lines
    return b'%s"%s"%s%s' % (lines[:start], label, comma, rest)


def _csv_lines(columns: list[Column], rows: slice) -> bytes:
    """Format some rows by joining the columns' character matrices and removing the padding.

    `notation/decimals.py` gives the time that this saves.
    """
    parts = []
    for column in columns:
        if (characters := _characters(column, rows)) is None:
            cells = _quoted(formatted_cells(column, rows))
            if len(cells) > 1 and len(cells) * max(map(len, cells)) > _MOST_PADDED:
                middle = rows.start + len(cells) // 2
                halves = slice(rows.start, middle), slice(middle, rows.stop)
                return b"".join(_csv_lines(columns, half) for half in halves)
            characters = as_matrix(np.array([cell.encode() for cell in cells]))
        parts.append(characters)
    ends = np.cumsum([part.shape[1] + 1 for part in parts]).tolist()
    text = np.full((len(parts[0]), ends[-1]), ord(","), np.uint8)
    for part, end in zip(parts, ends, strict=True):
        text[:, end - 1 - part.shape[1] : end - 1] = part
    text[:, -1] = ord("\n")
    return text.tobytes().translate(None, b"\0")


def _characters(column: Column, rows: slice) -> Array | None:
    """Return cells as a character matrix, or None if they must be formatted one by one."""
    values = column.values[rows]
    if values.ndim > 1 or column.digits is not None:
        return None
    if values.dtype.kind == "f":
        if column.decimals is None:
            return format_shortest(values)
        return (
            format_fixed(values, column.decimals) if fits_fixed(values, column.decimals) else None
        )
    try:
        characters = as_matrix(as_ascii(values if is_text(values) else values.astype(TEXT)))
    except ValueError:
        return None
    data = characters.tobytes()
    is_numbers = (
        not data.translate(None, b"\x000123456789.-") and b"-" not in characters[:, 1:].tobytes()
    )
    is_risky = any(map(data.__contains__, _QUOTED)) or _RISKY_START.search(
        characters[:, 0].tobytes()
    )
    return characters if is_numbers or not is_risky else None


def as_aligned_text(table: ResultTable) -> str:
    """Return a result table as text in aligned columns, for a terminal."""
    padded = []
    for name, column in table.columns.items():
        cells = [name, *formatted_cells(column, slice(None))]
        width = max(map(len, cells))
        pad = str.ljust if is_text(column.values) and not column.passed_through else str.rjust
        padded.append([pad(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


def formatted_cells(column: Column, rows: slice) -> list[str]:
    """Format the cells one by one. NaN becomes a blank."""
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
    """Escape spreadsheet formulas, and quote the cells that would otherwise be misread as CSV."""
    joined = "\0".join(["", *cells])
    if any(f"\0{mark}" in joined for mark in "'=+-@\t\r"):
        cells = list(map(guarded, cells))
    if not _NEEDS_QUOTES.search(joined):
        return cells
    return [
        '"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search("\0" + c) else c for c in cells
    ]
