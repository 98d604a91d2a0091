"""Give a table in the layout of orbitize! the meaning that it has in that program.

Lengths are in mas, angles in the ICRS, and epochs are MJD or JD. Object 0 is the primary, and its
`rv` is its own velocity. The `rv` of a companion is relative to the primary if orbitize! takes the
companion as massless. With the primary's velocities it fits the companion's mass, and then models
both stars' velocities about the barycentre, plus the same zero point for each instrument.
"""

import re
from dataclasses import replace
from itertools import accumulate, chain

import numpy as np

from astroplate.arrays import TEXT, Array
from astroplate.errors import InputError
from astroplate.notation.numbers import is_number
from astroplate.tables.column_aliases import folded, split_unit
from astroplate.tables.table import Companions, Table, text_array

_QUANTITIES = ("quant1", "quant1_err", "quant2", "quant2_err", "quant12_corr")
_FORMS = {
    "radec": ("raoff", "raoff_err", "decoff", "decoff_err", "radec_corr"),
    "seppa": ("sep", "sep_err", "pa", "pa_err", "seppa_corr"),
    "rv": ("rv", "rv_err"),
}
_OTHERS = ("quant_type", "rv1_err", "rv2_err")
_UNITS = {"raoff": "mas", "decoff": "mas", "sep": "mas", "pa": "deg", "rv": "km/s"}
_MJD_ZERO = 2_400_000.5
_PRIMARY = "0"


def with_orbitize_meaning(table: Table) -> Table:
    """Return an orbitize! table with its units, frame and companions, and any other unchanged."""
    headings = _headings(table)
    if not {"epoch", "object"} <= set(headings):
        return table
    if {"quant_type", "quant1"} <= set(headings):
        table = _spread_by_type(table, headings)
        headings = _headings(table)
    forms = [form for form, names in _FORMS.items() if set(names[:4]) <= set(headings)]
    if not forms or (forms == ["rv"] and {"ra", "x", "theta", "rho"} & set(headings)):
        return table
    usual = {headings[n]: u for n, u in _UNITS.items() if n in headings}
    table = replace(table, units=table.units | {h: table.unit(h) or u for h, u in usual.items()})
    cells = table.text(headings["object"]).tolist()
    if not all(re.fullmatch(r"(\d+([.,]0*)?)?", cell) for cell in cells):
        return table  # These are the names of pairs, which orbitize! would refuse.
    # A blank repeats the number above it, as a blank name does in any table of measures.
    objects = text_array(accumulate((re.sub(r"\D.*", "", k) for k in cells), lambda a, b: b or a))
    table = replace(
        table,
        columns=table.columns | {headings["object"]: objects},
        format=f"orbitize! ({table.format})" if table.format else "orbitize!",
        keywords={"RADESYS": "ICRS"} | table.keywords,
        companions=Companions("orbitize!", _PRIMARY, is_named_by_number=True),
    )
    return _with_stars_apart(_with_mjd(table, headings["epoch"]), headings, objects)


def _headings(table: Table) -> dict[str, str]:
    """Return the table's headings by orbitize!'s names for them, so that 'Sep Err' is sep_err."""
    named = {split_unit(heading)[0]: heading for heading in table.columns}
    if "object" not in named:
        return named
    ours = {folded(name).words: name for name in chain(_QUANTITIES, _OTHERS, *_FORMS.values())}
    return {ours.get(folded(name).words, name): heading for name, heading in named.items()}


def _spread_by_type(table: Table, headings: dict[str, str]) -> Table:
    """Replace quant1 and quant2 with the columns that each row's quant_type names."""
    kinds = np.strings.lower(table.text(headings["quant_type"]))
    if unknown := [row for row, kind in enumerate(kinds.tolist()) if kind not in _FORMS]:
        raise InputError(
            f"{table.where(unknown[0])}, column quant_type: '{kinds[unknown[0]]}' is not known. "
            "Write radec, seppa or rv."
        )
    packed = [headings[name] for name in (*_QUANTITIES, "quant_type") if name in headings]
    columns = {h: column for h, column in table.columns.items() if h not in packed}
    for form in dict.fromkeys(kinds.tolist()):
        for name, quantity in zip(_FORMS[form], _QUANTITIES, strict=False):
            cells = table.text(headings[quantity]) if quantity in headings else ""
            columns[name] = np.where(kinds == form, cells, "").astype(TEXT)
    return replace(table, columns=columns)


def _with_mjd(table: Table, heading: str) -> Table:
    """Declare the epochs as MJD, and convert any JD. Dates, and a column of years, are left."""
    cells = table.text(heading).tolist()
    if table.unit(heading) or not all(is_number(cell) or not cell for cell in cells):
        return table
    days = table.numbers(heading)
    if not np.any((days < 1600) | (days > 2200)):
        return table
    columns = table.columns | {heading: np.where(days > _MJD_ZERO, days - _MJD_ZERO, days)}
    return replace(table, columns=columns, units=table.units | {heading: "MJD"})


def _with_stars_apart(table: Table, headings: dict[str, str], objects: Array) -> Table:
    """Move the primary's velocities to rv1, and then those of an only companion to rv2.

    With several companions the primary's velocities are not fitted, so theirs stay relative.
    """
    if "rv" not in headings:
        return table
    is_primary, has_rv = objects == _PRIMARY, ~np.isnan(table.numbers(headings["rv"]))
    of_primary, of_companion = np.any(has_rv & is_primary), np.any(has_rv & ~is_primary)
    is_double_lined = of_primary and of_companion and len(set(objects[~is_primary].tolist())) == 1
    columns, units, remarks = dict(table.columns), dict(table.units), list(table.remarks)
    warnings, stars = list(table.warnings), {}
    if of_primary:
        stars["rv1"] = is_primary
        remarks.append(f"In {table.source}, the rv of object 0 is the primary's own velocity, rv1.")
    if is_double_lined:
        stars["rv2"] = ~is_primary
        remarks.append(
            "As in orbitize!, the companion's rv is then its own velocity, rv2, and an instrument "
            "has one zero point for both stars."
        )
    elif of_companion:
        (warnings if of_primary else remarks).append(
            f"{table.source}: a companion's rv is taken as relative to the primary. One that is "
            "relative to the barycentre is smaller by the companion's share of the mass; if that "
            "matters, give the companion's own velocity as rv2."
        )
    for name in filter(headings.__contains__, _FORMS["rv"] if stars else ()):
        heading = headings[name]
        for star, is_own in stars.items():
            if (own := name.replace("rv", star)) in headings:
                raise InputError(
                    f"{table.source} has both {own} and an rv for object {objects[is_own][0]}. "
                    "Keep one of the two."
                )
            columns[own] = np.where(is_own, table.text(heading), "").astype(TEXT)
            units[own] = table.unit(heading)
        columns[heading] = np.where(is_primary, "", table.text(heading)).astype(TEXT)
        if is_double_lined or not of_companion:
            del columns[heading]
    return replace(
        table, columns=columns, units=units, remarks=tuple(remarks), warnings=tuple(warnings)
    )
