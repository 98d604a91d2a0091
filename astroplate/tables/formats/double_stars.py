"""Recognise the double-star formats, and read WDS data requests and the Sixth Orbit Catalog."""

import re
from collections.abc import Callable

from astroplate.errors import InputError, count
from astroplate.notation.numbers import parse_number
from astroplate.notation.times import TROPICAL_YEAR_DAYS, from_besselian, julian_year_of
from astroplate.tables.formats.tokovinin import is_tokovinin, read_tokovinin
from astroplate.tables.table import Table
from astroplate.units import DAYS_PER_YEAR

Reader = Callable[[list[str], str], Table]

_POSITION = r"(\d\d)(\d\d)(\d\d\.[\d ]*)([+-]\d\d)(\d\d)(\d\d\.?\d*)"
_ORBIT_LINE = re.compile(_POSITION + r" *\d{5}[+-]\d{4} ")
_MEASURES_LINE = re.compile(r"\nMEASURES:\s*\n")
_SNIFFED = 8192
_ARCSEC = {"": 1, "a": 1, ":": 1, "m": 1e-3, "u": 1e-6, "M": 60, "D": 3600}
_PERIOD_DAYS = {"m": 1 / 1440, "h": 1 / 24, "d": 1, "c": 100 * TROPICAL_YEAR_DAYS}
_ZERO_JD = {"d": 2400000.0, "m": 2400000.5}
_QUADRANT_ERROR_DEG = "26"  # the standard deviation of an angle that is uniform within ±45°


def reader_for(text: str) -> Reader | None:
    """Return the reader for the double-star format of this text, or None if it is in no such
    format.
    """
    start = text[:_SNIFFED]
    if "USNO Double Star data" in start or _MEASURES_LINE.search(f"\n{start}\n"):
        return _wds
    if any(map(_ORBIT_LINE.match, start.split("\n"))):
        return _sixth_catalog
    if is_tokovinin(text):
        return read_tokovinin
    return None


def _number(cell: str, where: str) -> float:
    """Parse a fixed-width cell, and return NaN if it is empty or holds only a point."""
    try:
        return parse_number(cell) if cell.strip(" .") else float("nan")
    except ValueError as error:
        raise InputError(f"{where}: {error}. Check whether the columns have shifted.") from None


def _position(found: re.Match[str] | None) -> list[str]:
    """Return the matched RA and Dec with colons, or two blanks if there was no match."""
    return [":".join(found.groups()[k : k + 3]).strip() if found else "" for k in (0, 3)]


def _wds(lines: list[str], source: str) -> Table:
    """Read the measures of a WDS data request, with separations in arcseconds.

    Superseded measures (code X), limits and vector separations are omitted.
    """
    rows, pair, in_measures, n_omitted = {}, ["", "", ""], False, 0
    for number, line in enumerate(lines, 1):
        if re.fullmatch(r"[A-Z ]+:\s*", line) or line.startswith("----"):
            in_measures = line.startswith("MEASURES")
        elif in_measures and line[:7].strip():
            pair = [" ".join(line[:13].split()), *_position(re.search(_POSITION, line[90:]))]
        elif in_measures and ("X" in line[114:116] or line[18:19] == "V"):
            n_omitted += 1
        elif in_measures and line.strip():
            where, line = f"{source}, line {number}", line.ljust(117)
            theta, theta_error, rho, rho_error = (
                _number(line[a:b], where) for a, b in ((19, 26), (27, 33), (35, 44), (46, 53))
            )
            unit = _ARCSEC.get(line[34].strip(), float("nan"))
            is_rough = line[18] == "L" or "L" in line[114:116]
            cells = [theta, _QUADRANT_ERROR_DEG if is_rough else theta_error]
            rows[number] = [*pair, line[7:17], *map(str, [*cells, rho * unit, rho_error * unit])]
    names = ("name", "ra", "dec", "epoch", "theta", "theta_error", "rho", "rho_error")
    omitted = f"The result ignores {count(n_omitted, 'superseded or vector measure')} in {source}."
    return Table.of_rows(
        source, names, rows, remarks=(omitted,) if n_omitted else (), format="WDS data request"
    )


def _sixth_catalog(lines: list[str], source: str) -> Table:
    """Read the Sixth Orbit Catalog, with times in Julian years and semi-major axes in arcseconds.

    The catalogue's own years are Besselian. Missing elements stay blank.
    """
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, 1):
        if not (found := _ORBIT_LINE.match(line)):
            if rows and line.strip():
                raise InputError(f"{source}, line {number}: this is not an orbit. Delete it.")
            continue
        where, line = f"{source}, line {number}", line.ljust(264)
        spans = ((80, 92), (105, 114), (187, 195), (125, 133), (143, 151), (205, 213), (162, 174))
        period, a, *rest, t_peri = (_number(line[i:j], where) for i, j in spans)
        period *= _PERIOD_DAYS.get(line[92], TROPICAL_YEAR_DAYS) / DAYS_PER_YEAR
        if line[174] in _ZERO_JD:
            t_peri = julian_year_of(t_peri + _ZERO_JD[line[174]])
        else:
            t_peri = from_besselian(t_peri * (100 if line[174] == "c" else 1))
        elements = [period, a * _ARCSEC.get(line[114].strip(), float("nan")), *rest, t_peri]
        name = " ".join(line[19:44].split())
        rows[number] = [name, *_position(found), line[223:227], *map(str, elements)]
    names = ("name", "ra", "dec", "equinox", "period", "a", "e", "i", "node", "omega", "t_peri")
    return Table.of_rows(source, names, rows, format="Sixth Orbit Catalog")
