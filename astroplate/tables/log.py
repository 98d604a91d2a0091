"""An observing log: a table with a row for each plate, whose columns are settings."""

import re
from collections.abc import Mapping
from pathlib import Path

from astroplate.errors import InputError, listed
from astroplate.notation.numbers import is_blank, is_number, parse_number
from astroplate.notation.yaml_text import Entry
from astroplate.tables.names import split_unit
from astroplate.tables.passport import Passport
from astroplate.tables.reading import read_table
from astroplate.tables.table import Table

_PLATE_COLUMNS = ("plate", "file", "filename", "path")
_USUAL_COLUMNS = (*_PLATE_COLUMNS, "time", "date", "centre", "temperature", "pressure")
# For each unit: what to add, and then what to multiply by.
_DEGREES = {"c": (0, 1), "k": (-273.15, 1), "f": (-32, 5 / 9)}
_CONVERSIONS: dict[str, Mapping[str, tuple[float, float]]] = {
    "temperature": _DEGREES,
    "temp": _DEGREES,
    "pressure": {"hpa": (0, 1), "mbar": (0, 1), "mmhg": (0, 1.333224), "inhg": (0, 33.8639)},
    "humidity": {"%": (0, 0.01)},
    "wavelength": {"um": (0, 1), "µm": (0, 1), "nm": (0, 1e-3)},
    "height": {"m": (0, 1), "km": (0, 1000), "ft": (0, 0.3048)},
    "ra": {"deg": (0, 1), "h": (0, 15)},
}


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
    for key in set(keys) & set(_CONVERSIONS):
        cells[key] = _in_our_unit(table, keys[key], _CONVERSIONS[key])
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


def _in_our_unit(table: Table, heading: str, known: Mapping[str, tuple[float, float]]) -> list[str]:
    declared, cells = table.unit(heading), table.text(heading).tolist()
    unit = re.sub(r"^(°|deg(?=.))|[ _]", "", declared.lower())
    if not unit or not any(map(is_number, cells)):
        return list(cells)
    if unit not in known:
        raise InputError(
            f"{table.source}, column {heading}: the unit '{declared}' is not one of "
            f"{', '.join(known)}. Convert the values."
        )
    zero, factor = known[unit]
    return [f"{(parse_number(c) + zero) * factor:.10g}" if is_number(c) else c for c in cells]
