"""Arrange an ephemeris for the templates: the cells, the missing transits and the disc."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.notation.angles import format_dec, format_ra
from astroplate.ratan.ephemeris import Ephemeris
from astroplate.ratan.phrases import Phrase
from astroplate.ratan.reports import disc_sketch
from astroplate.tables.result_table import Column
from astroplate.tables.writing import formatted_cells
from astroplate.web.form import Submission
from astroplate.web.planner import chosen_columns
from astroplate.web.wording import Complaint

_DISC_RADIUS = 100  # in the units of the drawing
_DEGREES_PER_UNIT_OF_TIME = {"ra": 1, "sidereal_time": 15}  # the columns that are shown in hours
_IN_ARC = ("source_azimuth", "source_altitude", "mirror_altitude", "dec")


@dataclass(frozen=True)
class ShownColumn:
    """One column of the table on the page."""

    unit: str  # a key of the section `unit` in `wording.toml`, or empty
    cells: list[str]


def shown_result(ephemeris: Ephemeris, form: Submission) -> dict[str, Any]:
    """Return the values that `result.html` shows. A row that does not exist adds a complaint."""
    source, n_rows = ephemeris.at.view.source, len(ephemeris.transits)
    columns = {
        name: _shown(name, column, form.is_sexagesimal)
        for name, column in chosen_columns(ephemeris, form).columns.items()
        if name != "object"
    }
    row = int(form.valid.get("row", 0))
    if row > n_rows:
        form.complaints["row"], row = Complaint("field.row.remedy"), 0
    return {
        "name": source.name,
        "has_disc": source.body is not None,
        "mode": ephemeris.mode,
        "clock": "UTC" if ephemeris.keeper.is_utc else "UT1",
        "days": dict.fromkeys(
            [ephemeris.first_day, ephemeris.date_of(len(ephemeris.midnights) - 2)]
        ),
        "n_rows": n_rows,
        "columns": {name: column for name, column in columns.items() if any(column.cells)},
        "missing": _missing(ephemeris),
        "remarks": [note for note in ephemeris.notes.remarks if isinstance(note, Phrase)],
        "warnings": [note for note in ephemeris.notes.warnings if isinstance(note, Phrase)],
        "row": row,
        "disc": _drawing(ephemeris, row - 1) if row and source.body else None,
    }


def _shown(name: str, column: Column, is_sexagesimal: bool) -> ShownColumn:
    """Format a column as the command does, or as sexagesimal angles."""
    if is_sexagesimal and name in _DEGREES_PER_UNIT_OF_TIME:
        degrees = column.values * _DEGREES_PER_UNIT_OF_TIME[name]
        return ShownColumn("hms", [format_ra(value, 3) for value in degrees.tolist()])
    if is_sexagesimal and name in _IN_ARC and not np.isnan(column.values).any():
        cells = [format_dec(value, 2) for value in column.values.tolist()]
        return ShownColumn("dms", cells if name == "dec" else [cell.lstrip("+") for cell in cells])
    return ShownColumn(column.unit, formatted_cells(column, slice(None)))


def _missing(ephemeris: Ephemeris) -> list[tuple[str, str, int]]:
    """Return each day and reason that has no transit, as the date, its azimuths and the reason."""
    refusals = ephemeris.refusals
    azimuths: dict[tuple[int, int], list[str]] = {}
    for day, reason, k in zip(refusals.day, refusals.reason, refusals.azimuth, strict=True):
        azimuths.setdefault((day, reason), []).append(f"{ephemeris.azimuths_deg[k]:.9g}°")
    return [
        (str(ephemeris.date_of(day)), ", ".join(listed), int(reason))
        for (day, reason), listed in azimuths.items()
    ]


def _drawing(ephemeris: Ephemeris, row: int) -> dict[str, Any]:
    """Return the sketch of the disc in the coordinates of SVG, with north up and east left."""
    sketch = disc_sketch(ephemeris, row)

    def scaled(points: Floats) -> Any:
        return np.round(-points * _DISC_RADIUS / sketch.radius_arcsec, 2).tolist()

    def path(points: Floats) -> str:
        """Return the data of an SVG path, which lifts the pen over hidden points."""
        is_seen = ~np.isnan(points[:, 0])
        commands = np.where(np.append(False, is_seen[:-1]), "L", "M")[is_seen]
        pairs = zip(commands, scaled(points[is_seen]), strict=True)
        return "".join(f"{command}{x} {y}" for command, (x, y) in pairs)

    return {
        "radius": sketch.radius_arcsec,
        "limb": path(sketch.limb),
        "parallels": {latitude: path(points) for latitude, points in sketch.parallels.items()},
        "axis": path(sketch.axis),
        "beam": path(sketch.beam),
        "pole": scaled(sketch.pole),
        "is_pole_visible": sketch.is_pole_visible,
        "feature": None if sketch.feature is None else scaled(sketch.feature),
    }
