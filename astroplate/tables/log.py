"""An observing log: a table with a row for each plate, whose columns are settings."""

import re
from pathlib import Path

from astroplate.errors import InputError, listed
from astroplate.notation.numbers import is_blank
from astroplate.notation.yaml_text import Entry
from astroplate.tables.names import split_unit
from astroplate.tables.passport import Passport
from astroplate.tables.reading import read_table

_PLATE_COLUMNS = ("plate", "file", "filename", "path")
_USUAL_COLUMNS = (*_PLATE_COLUMNS, "time", "date", "centre", "temperature", "pressure")


def read_log(path: Path, date_order: str | None = None) -> dict[str, list[Entry]]:
    """Each plate's entries, under its name as the log writes it."""
    usual = {name: name for name in _USUAL_COLUMNS}
    table = read_table(path, Passport(columns=usual, section="", date_order=date_order))
    keys = {re.sub(r"[ \-]", "_", split_unit(heading)[0]): heading for heading in table.columns}
    column = next((keys.pop(name) for name in _PLATE_COLUMNS if name in keys), None)
    if column is None:
        raise InputError(
            f"{path}: no column plate among {listed(table.columns)}. Add one with the file names."
        )
    cells = {key: table.text(heading).tolist() for key, heading in keys.items()}
    if "ra" in cells and "dec" in cells and not {"centre", "center"} & set(cells):
        cells["centre"] = [
            f"{a} {d}" if a and d else "" for a, d in zip(cells["ra"], cells["dec"], strict=True)
        ]

    rows: dict[str, list[Entry]] = {}
    for row, name in enumerate(table.text(column).tolist()):
        if not name or name in rows:
            problem = f"'{name}' is listed twice" if name else "the plate has no name"
            raise InputError(f"{table.where(row)}: {problem}. Give each plate one row.")
        given = {key: values[row] for key, values in cells.items() if not is_blank(values[row])}
        rows[name] = [
            Entry(key, value, table.where(row), path.parent) for key, value in given.items()
        ]
    return rows
