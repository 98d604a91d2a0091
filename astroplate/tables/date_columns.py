"""Resolve dates that need more than their own cell: day and month order, zone, time of day."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from astroplate.arrays import Array
from astroplate.errors import InputError
from astroplate.notation.dates import SLASHED, in_order, orders_of
from astroplate.notation.numbers import is_number, parse_number
from astroplate.notation.patterns import late_pattern
from astroplate.notation.times import Moment, parse_time
from astroplate.tables.column_aliases import folded, folds_to_known_name
from astroplate.tables.headings import units
from astroplate.tables.table import Table, is_text, text_array

_CLOCK = late_pattern(r"\d\d?:\d\d.*")
_SNIFFED_ROWS = 50
_TIME_NAMES = {"time", "date", "ut", "utc"}
_OTHER_TIME_NAMES = {"obs time", "datetime", "date time", "observed", "receive utc"}
_OFFSET = late_pattern(r"(?:utc?|gmt)? ?([+-][\d:]+)")
_OTHER_ZONE_OR_SCALE = late_pattern(r"ms[kd]|local|tdb|(?!ut|gmt)[a-z]{1,2}[sd]?t")
_DAY_NUMBER = late_pattern(r"([1-3]\d|4[0-7])\d{3}([.,]\d*)?")  # a spreadsheet's date, up to 2031
_DAY_COUNT = late_pattern(r"(m?)jd(?: ?- ?(2[\d.]{6,}))?(?:[ ,_(]+(\w+)\)?)?")
_UT = late_pattern(r"ut[c1]?|gmt|z")
_UNIFORM_SCALE = late_pattern(r"tt|tai|tdb|tc[bg]|gps|[bh]jd")
_NOTATION = late_pattern(
    r"iso.*|date|dat[e ]?t?ime|fits|[ymdhst:/. \-]{3,}|[bj]|(decimal ?|b)year"
    r"|(jul|bess)(el)?(ian)?\.?( ?(years?|yr))?"
)
_MJD_ZERO = 2400000.5


def time_parser(unit: str, any_scale: bool) -> Callable[[str], Moment] | None:
    """Return a function that parses times in a column's unit, or None if the unit is not known.

    Time scales other than UT are known only with `any_scale`.
    """

    def is_scale(text: str) -> bool:
        return bool(_UT.fullmatch(text) or (any_scale and _UNIFORM_SCALE.fullmatch(text)))

    if any_scale:
        unit = re.sub(r"^[bh](?=jd ?-)", "", unit)
    days, seconds = _DAY_COUNT.fullmatch(unit), units.size_of(unit, units.DURATION)
    if days and days[3] and not is_scale(days[3]):
        return None
    zero_jd = days and (_MJD_ZERO if days[1] else float(days[2] or 0))

    def parse(text: str) -> Moment:
        if not is_number(text):
            return parse_time(text)
        value = parse_number(text)
        if zero_jd and value < 1e6:
            decimals = len(text.replace(",", ".").partition(".")[2])
            return parse_time(f"{value + zero_jd:.{max(decimals, 1)}f}")
        is_year = value < 3000
        if (days and value < 1e6) or (
            seconds not in (None, units.YEAR_S) and (is_year or seconds != 86_400)
        ):
            raise ValueError(
                f"'{text}' in '{unit}' has no known zero point; give years, or declare the unit as "
                "MJD, JD or JD-2400000"
            )
        return parse_time("B" * (is_year and unit[0] == "b") + text)

    is_known = days or seconds or is_scale(unit) or _OFFSET.fullmatch(unit)
    return parse if is_known or _NOTATION.fullmatch(unit) else None


def date_order_of(table: Table, order: str | None) -> str | None:
    """Return dmy or mdy, from `order` or else from the table's header, or None if neither says."""
    order = order or str(table.keywords.get("DATE_ORDER") or "").lower()
    return order if order in ("dmy", "mdy") else None


def with_plain_dates(table: Table, order: str | None) -> Table:
    """Return the table with its dates rewritten so that each cell can be parsed alone.

    A zone in a column's unit is added to its cells, and a date column is joined to a column of
    times of day. `order` is dmy or mdy. Without it, a single date such as 18/01/1975 decides the
    order for its whole column.
    """
    order = date_order_of(table, order)
    columns = dict(table.columns)
    known = (k for k, v in columns.items() if is_text(v) and folds_to_known_name(k))
    texts = {" ".join(sorted(folded(heading).words)): heading for heading in known}
    for name, heading in texts.items():
        if name in _TIME_NAMES or (name in _OTHER_TIME_NAMES and table.unit(heading)):
            columns[heading] = _with_time_zone(table, heading)
        if name not in ("id", "x", "y"):
            columns[heading] = _in_one_order(columns[heading], order)
    clock = texts.get("time") or texts.get("ut") or texts.get("utc") or texts.get("obs time")
    if clock and "date" in texts:
        dates, clocks = (np.strings.strip(columns[k]) for k in (texts["date"], clock))
        is_clock = np.array([bool(_CLOCK.fullmatch(cell)) for cell in clocks.tolist()], dtype=bool)
        columns[clock] = np.where(is_clock & (dates != ""), dates + " " + clocks, clocks)
    header = tuple(
        replace(e, value=in_order(e.value, order)) if order and isinstance(e.value, str) else e
        for e in table.header
    )
    return replace(table, columns=columns, header=header)


def _in_one_order(column: Array, order: str | None) -> Array:
    """Rewrite dates like 03/04/1975 as ISO dates, if the order of day and month is certain."""
    if not any(SLASHED.match(cell.strip()) for cell in column[:_SNIFFED_ROWS].tolist()):
        return column
    cells = np.strings.strip(column).tolist()
    orders = {order} if order else set.intersection(*map(orders_of, cells))
    return text_array(in_order(cell, *orders) for cell in cells) if len(orders) == 1 else column


def _with_time_zone(table: Table, heading: str) -> Array:
    """Return a column of times with the UTC offset from the column's unit added to each.

    Named zones and other time scales are refused, and so are numbers that may be spreadsheet dates.
    """
    unit = table.unit(heading).lower()
    cells = table.columns[heading]
    if offset := _OFFSET.fullmatch(unit):
        return np.where(np.strings.find(cells, ":") >= 0, cells + " UTC" + offset[1], cells)
    if _OTHER_ZONE_OR_SCALE.fullmatch(unit):
        raise InputError(
            f"{table.source}, column {heading}: times in '{unit.upper()}' are not read. Give them "
            "in UT, or put their offset in the heading, as in 'time [UTC+3]'."
        )
    for row, cell in enumerate([] if unit else cells[:_SNIFFED_ROWS].tolist()):
        if _DAY_NUMBER.fullmatch(cell.strip()):
            raise InputError(
                f"{table.where(row)}: '{cell}' may be an MJD or a spreadsheet's number for a date. "
                f"Name the column '{heading} [MJD]', or format it as dates."
            )
    return cells
