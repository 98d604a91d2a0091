"""Decide whose velocities a table's column `rv` holds, and which column has their errors."""

import re
from dataclasses import replace

import numpy as np

from astroplate.arrays import TEXT, Bools
from astroplate.doubles.input.measure_rows import POSITIONS, VELOCITIES
from astroplate.errors import InputError
from astroplate.notation.numbers import is_blank
from astroplate.tables.column_aliases import folded, split_unit
from astroplate.tables.columns import Columns

_COMPONENT_HEADINGS = ("component", "comp", "star")
_LABELS = {"rv1": ("a", "1", "primary"), "rv2": ("b", "2", "secondary")}
_PLAIN_ERRORS = (("error",), ("e",))
_RELATIVE_WORDS = {"drv", "delta"}


def with_velocities_identified(columns: Columns) -> Columns:
    """Return the columns with the stars' own velocities as rv1 and rv2, and with their errors."""
    columns = _with_plain_error(columns)
    if "rv" not in columns or columns.table.companions:
        return columns
    if _RELATIVE_WORDS & set(folded(columns.headings["rv"]).words):
        return columns
    if found := _components(columns):
        return _split_by_component(columns, *found)
    if "rv" in columns.passport.columns or any(name in columns for name in POSITIONS):
        return columns
    return _with_bare_rv(columns)


def _read_as(columns: Columns, name: str, heading: str, unit: str) -> Columns:
    """Return the columns with one heading given to `name`, and taken from any other name."""
    own = split_unit(heading)[0]
    spellings = {n: tuple(s for s in words if s != own) for n, words in columns.spellings.items()}
    table = replace(columns.table, units=columns.table.units | {heading: unit})
    return replace(columns, table=table, spellings=spellings | {name: (own,)})


def _with_plain_error(columns: Columns) -> Columns:
    """Take a column such as `err` for the error of the only velocity, if it directly follows it."""
    names = [name for name in VELOCITIES if name in columns]
    if len(names) != 1 or (error := f"{names[0]}_error") in columns:
        return columns
    order = list(columns.table.columns)
    heading = next(iter(order[order.index(columns.headings[names[0]]) + 1 :]), "")
    if heading not in columns.unused or folded(heading).words not in _PLAIN_ERRORS:
        return columns
    return _read_as(columns, error, heading, columns.table.unit(heading) or folded(heading).unit)


def _components(columns: Columns) -> tuple[str, dict[str, Bools]] | None:
    """Return the column that tells whose each velocity is, and each star's rows, if there is one.

    Beside positions, such a column may instead name the pair or its companion.
    """
    table, has_rv = columns.table, ~np.isnan(columns.numbers("rv"))
    has_position = ~np.isnan([columns.numbers(name) for name in POSITIONS]).all(0)
    present = {split_unit(heading)[0]: heading for heading in table.columns}
    for word in filter(present.__contains__, _COMPONENT_HEADINGS):
        heading = present[word]
        # A spreadsheet or a column of floats writes 1 as 1.0.
        cells = [re.sub(r"[.,]0*$", "", cell.lower()) for cell in table.text(heading).tolist()]
        stars = {star: has_rv & np.isin(cells, labels) for star, labels in _LABELS.items()}
        is_filled = np.array([not is_blank(cell) for cell in cells])
        if heading in columns.unused:
            is_of_stars = np.any(stars["rv1"] | (stars["rv2"] & ~has_position))
            is_of_stars |= word != "star" and not has_position.any() and is_filled.any()
        else:
            is_of_stars = np.any(stars["rv1"] | stars["rv2"])
            is_of_stars &= not np.any(is_filled & has_position)
            is_of_stars &= heading not in (columns.headings[n] for n in columns.passport.columns)
        if is_of_stars:
            return heading, stars
    return None


def _split_by_component(columns: Columns, heading: str, stars: dict[str, Bools]) -> Columns:
    """Replace the velocities, their errors and the column of components with rv1 and rv2."""
    table, rv = columns.table, columns.headings["rv"]
    if own := [columns.headings[star] for star in stars if star in columns]:
        raise InputError(
            f"{table.source} has both {own[0]} and an {rv} for each {heading}. Keep one of the two."
        )
    if np.any(is_other := ~np.isnan(columns.numbers("rv")) & ~stars["rv1"] & ~stars["rv2"]):
        cell = table.text(heading)[row := int(is_other.argmax())]
        value = f"'{cell}'" if cell else "a blank"
        raise InputError(
            f"{table.where(row)}, column {heading}: {value} is neither star of the pair. Write A, "
            "1 or primary, or B, 2 or secondary, and remove the rows of any other star. If the "
            "column names pairs, rename it to name."
        )
    moved = [name for name in ("rv", "rv_error") if name in columns]
    gone = {heading, *(columns.headings[name] for name in moved)}
    kept = {h: column for h, column in table.columns.items() if h not in gone}
    units = dict(table.units)
    for star, rows in stars.items():
        for name in moved if rows.any() else ():
            new = name.replace("rv", star)
            kept[new] = np.where(rows, columns.text(name), "").astype(TEXT)
            units[new] = columns.unit(name)
    remark = f"In {table.source}, {rv} is the own velocity of the star in the column {heading}."
    # The passport may give columns by their numbers, which have now changed.
    named = {n: columns.headings[n] for n in columns.passport.columns if n not in moved}
    return replace(
        columns,
        table=replace(table, columns=kept, units=units, remarks=(*table.remarks, remark)),
        passport=replace(columns.passport, columns=named),
    )


def _with_bare_rv(columns: Columns) -> Columns:
    """Take the plain rv of a table with no positions as the primary's, with a warning.

    That is what a spectrograph gives. Beside rv1 or a relative motion, it stays relative.
    """
    said = f"{columns.table.source}: the column {columns.headings['rv']} is read as the "
    if any(name in columns for name in ("rv1", "dpmra", "dpmdec")):
        said += (
            "companion's velocity minus the primary's. Rename it to drv if so, or to rv1 or rv2 if "
            "it is one star's own."
        )
    else:
        said += (
            "primary's own velocity. Rename it to rv1 if so, to rv2 if it is the secondary's, or "
            "to drv if it is the companion's minus the primary's."
        )
        given = columns
        for name in ("rv", "rv_error"):
            if name in given and name not in given.passport.columns:
                own = name.replace("rv", "rv1")
                columns = _read_as(columns, own, given.headings[name], given.unit(name))
        if "rv_error" in given.passport.columns:
            named = dict(given.passport.columns)
            named["rv1_error"] = named.pop("rv_error")
            units = given.passport.units | {"rv1_error": given.unit("rv_error")}
            columns = replace(columns, passport=replace(given.passport, columns=named, units=units))
    table = replace(columns.table, warnings=(*columns.table.warnings, said))
    return replace(columns, table=table)
