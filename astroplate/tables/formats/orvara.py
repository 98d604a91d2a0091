"""Read orvara's files of relative astrometry and of radial velocities.

orvara takes the columns by their order, so a file need not name them. Astrometry is the date, the
separation and its error in arcsec, the ICRS position angle and its error, and then optionally their
correlation and the companion's number. Velocities are the JD, the primary's velocity and its error
in m/s, and optionally the instrument's number.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError, count, listed
from astroplate.notation.numbers import is_number, parse_number
from astroplate.tables.column_aliases import folds_to_known_name, split_unit
from astroplate.tables.table import Companions, Table
from astroplate.tables.text.preamble import header_entries

_ASTROMETRY = ("Date", "Sep", "Err_Sep", "PA", "Err_PA", "Sep_PA_Corr", "PlanetID")
_VELOCITIES = ("Epoch", "RV", "RV_err", "InstID")
_VELOCITY_HEADINGS = [["rv", error] for error in ("rverr", "errrv", "rverror", "erv")]
_FIRST_ROW = re.compile(
    r"\s*(?:(?:1[6-9]|2[01])\d\d|2[34]\d{5})(?:\.\d*)?[\s,;]|\s*\d\.\d+e\+0[36]\s"
)
_WIDEST_ARCSEC = 100
_MOST_ELONGATED = 20  # the greatest usual ratio of the errors along and across the separation
_ORVARA = Companions("orvara")


def read_unnamed(lines: list[str], source: str, folder: Path | None) -> Table | None:
    """Read an orvara file that does not name its columns, or return None if it is no such file.

    The numbers must be plausible in orvara's order. As that is still a guess, it gets a warning.
    """
    first = next((k for k, line in enumerate(lines) if line.partition("#")[0].strip()), 0)
    if not _FIRST_ROW.match(lines[first]) or any(map(_names_columns, lines[:first])):
        return None
    words = (re.findall(r"[^\s,;]+", line.partition("#")[0]) for line in lines)
    rows = {number: cells for number, cells in enumerate(words, 1) if cells}
    width = len(rows[first + 1])
    is_astrometry = width > len(_VELOCITIES)
    names = (_ASTROMETRY if is_astrometry else _VELOCITIES)[:width]
    heads = (cells[: len(names)] for cells in rows.values())
    whole = [list(map(parse_number, k)) for k in heads if sum(map(is_number, k)) == len(names)]
    is_plausible = _is_astrometry if is_astrometry else _is_velocities
    if 2 * len(whole) <= len(rows) or not is_plausible(np.array(whole)):
        return None
    for number, cells in rows.items():
        if len(cells) < len(names) or (len(cells) > width and names != _ASTROMETRY):
            raise InputError(
                f"{source}, line {number}: {count(len(cells), 'value')}, but line {first + 1} has "
                f"{width}. Give every row the same columns."
            )
    meaning = "separations in arcsec" if is_astrometry else "the primary's velocities in m/s"
    rest = " Further columns are ignored." * (max(map(len, rows.values())) > len(names))
    warning = (
        f"{source}: the columns have no names, so they are read as orvara's, with {meaning}: "
        f"{listed(names, 7)}.{rest} To confirm or correct that, add a line of names."
    )
    header = header_entries(lines[:first], source, folder)
    table = Table.of_rows(source, names, rows, header=header, warnings=(warning,))
    return table if is_astrometry else _as_primary(table)


def _names_columns(comment: str) -> bool:
    words = re.sub(r"[\[(].*?[\])]", "", comment).replace(",", " ").lstrip("# \t").split()
    n_known = sum(map(folds_to_known_name, words))
    return n_known >= 2 and 2 * n_known >= len(words)


def _is_jd(dates: Floats) -> bool:
    return bool(np.all((dates > 2.3e6) & (dates < 2.5e6)))


def _is_astrometry(numbers: Floats) -> bool:
    date, rho, rho_error, theta, theta_error = numbers.T[:5]
    is_dated = _is_jd(date) or np.all((date > 1600) & (date < 2200))
    is_measure = (rho_error > 0) & (rho > rho_error) & (rho < _WIDEST_ARCSEC) & (theta_error > 0)
    if not (is_dated and np.all(is_measure & (np.abs(theta) <= 720))):
        return False
    elongation = np.median(np.radians(theta_error) * rho / rho_error)
    return bool(
        1 / _MOST_ELONGATED < elongation < _MOST_ELONGATED
        and np.all(np.abs(numbers[:, 5:6]) <= 1)
        and np.all(numbers[:, 6:] == np.abs(np.round(numbers[:, 6:])))
    )


def _is_velocities(numbers: Floats) -> bool:
    return numbers.shape[1] >= 3 and _is_jd(numbers[:, 0]) and bool(np.all(numbers[:, 2] > 0))


def with_orvara_meaning(table: Table) -> Table:
    """Return a table under orvara's headings with its frame and units, and any other unchanged.

    A file of velocities with a PlanetID has those of the companion relative to the primary.
    """
    headings = {re.sub(r"[\W_]", "", split_unit(h)[0]): h for h in table.columns}
    companions = _ORVARA if "planetid" in headings else None
    if {"sep", "pa"} <= set(headings):
        if not (companions or "corrseppa" in headings or {"errsep", "errpa"} <= set(headings)):
            return table
        table = _with_plain_ids(table, headings.get("planetid"))
        keywords = {"RADESYS": "ICRS"} | table.keywords
        return replace(table, format="orvara astrometry", keywords=keywords, companions=companions)
    names = list(headings)
    if len(table.columns) > len(_VELOCITIES) or names[1:3] not in _VELOCITY_HEADINGS:
        return table
    rv = headings["rv"]
    if companions:
        table = _with_plain_ids(table, headings["planetid"])
        units = table.units | {rv: table.unit(rv) or "m/s"}
        return replace(table, format="orvara relative velocities", units=units, companions=_ORVARA)
    said = f"{table.source}: {rv} is read as in orvara, as the primary's own velocity, rv1."
    if names[3:] in (["instid"], ["instrumentid"]):
        return _as_primary(replace(table, remarks=(*table.remarks, said)))
    if not names[3:] and table.unit(rv) == "m/s":
        said += " If it is the companion's minus the primary's, rename it to drv."
        return _as_primary(replace(table, warnings=(*table.warnings, said)))
    return table


def _with_plain_ids(table: Table, heading: str | None) -> Table:
    """Write the companions' numbers as integers, and refuse any cell that is not such a number."""
    if heading is None:
        return table
    ids = table.numbers(heading)
    if (is_bad := ~(ids == np.abs(np.round(ids)))).any():
        raise InputError(
            f"{table.where(int(is_bad.argmax()))}, column {heading}: this is not the number of a "
            "companion. Write 0 for the first, 1 for the second, and so on."
        )
    return replace(table, columns=table.columns | {heading: ids})


def _as_primary(table: Table) -> Table:
    """Rename the velocity and its error, since a plain rv would be the companion's.

    As in orvara, a fourth column that holds fractions does not tell instruments apart.
    """
    old = list(table.columns)
    new = [old[0], "rv1", "rv1_error", "instrument"][: len(old)]
    units = {name: table.unit(heading) for name, heading in zip(new, old, strict=True)}
    units["rv1"] = units["rv1"] or "m/s"
    remarks = list(table.remarks)
    if old[3:] and any(is_number(k) and parse_number(k) % 1 for k in table.text(old[3]).tolist()):
        new[3] = "col4"
        remarks.append(f"Column 4 of {table.source} holds fractions, and so names no instruments.")
    return replace(
        table,
        columns=dict(zip(new, table.columns.values(), strict=True)),
        units=units,
        remarks=tuple(remarks),
        format="orvara velocities",
    )
