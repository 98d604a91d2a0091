"""Read ECSV, including Gaia's bulk files, which write `null` for a missing value.

astropy reads the header. It also reads the rows, unless they are many and plain: `np.loadtxt` reads
those several times as fast, and that is most of the work of indexing Gaia.
"""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from astropy.table import Table as AstropyTable

from astroplate.arrays import TEXT, Array
from astroplate.tables.formats.astropy_in import from_astropy, reading_as
from astroplate.tables.table import Table

_MANY_ROWS = 250
_BLOCK_CELLS = 500_000


def read_ecsv(lines: list[str], source: str) -> Table:
    """Read a table from the lines of an ECSV file."""
    names = next((k for k, line in enumerate(lines) if line.strip()[:1] not in "#"), 0)
    with reading_as(source, "ECSV"):
        if len(lines) - names > _MANY_ROWS:
            with suppress(ValueError, OverflowError):
                return _read_plain(tuple(lines[: names + 1]), lines[names + 1 :], source)
        return from_astropy(_through_astropy(lines), source)


def _through_astropy(lines: list[str]) -> Any:
    try:
        return AstropyTable.read(lines, format="ascii.ecsv")
    except ValueError:
        return AstropyTable.read(lines, format="ascii.ecsv", fill_values=[("", "0"), ("null", "0")])


@lru_cache(1)  # Every piece of a large file has the same header.
def _empty_table(head: tuple[str, ...], source: str) -> tuple[Table, list[np.dtype[Any]]]:
    """Return the table that a header describes, with no rows, and the types of its columns."""
    empty = _through_astropy(list(head))
    return from_astropy(empty, source), [column.dtype for column in empty.itercols()]


def _read_plain(head: tuple[str, ...], rows: list[str], source: str) -> Table:
    """Read columns of plain numbers and text, or raise `ValueError` if there is anything else."""
    if any("subtype:" in line or "__serialized_columns__" in line for line in head):
        raise ValueError("a column holds arrays or objects")
    empty, types = _empty_table(head, source)
    rows = [row for row in rows if row.strip()[:1] not in "#"]
    delimiter = "," if any(line.startswith("# delimiter: ','") for line in head) else " "
    step, blocks = _BLOCK_CELLS // len(empty.columns), []
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        cells = np.loadtxt(
            block, object, comments=None, delimiter=delimiter, quotechar='"', ndmin=2
        )
        if cells.shape != (len(block), len(empty.columns)):
            raise ValueError("the rows are not regular")
        blocks.append(list(map(_converted, cells.T, types)))
    columns = {name: _joined(parts) for name, *parts in zip(empty.columns, *blocks, strict=True)}
    return replace(empty, columns=columns)


def _converted(cells: Array, declared: np.dtype[Any]) -> Array:
    """Convert cells to their column's type. Integers with blanks stay text, as from astropy."""
    kind = declared.kind
    if kind in "fiu":
        with suppress(ValueError):
            return cells.astype(declared)
    is_blank = (cells == "") | (cells == "null")
    if kind == "f":
        return np.where(is_blank, "nan", cells).astype(declared)
    if kind == "b" and not is_blank.any():
        return np.asarray((cells == "True") | (cells == "1"))
    return np.strings.strip(np.where(is_blank, "", cells).astype(TEXT))


def _joined(parts: list[Array]) -> Array:
    is_mixed = len({part.dtype for part in parts}) > 1
    return np.concatenate([part.astype(TEXT) for part in parts] if is_mixed else parts)
