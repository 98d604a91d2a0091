"""Rewrite the many forms of a calendar date and a time of day in the order of ISO 8601."""

import re

from astroplate.notation.patterns import late_pattern

SLASHED = late_pattern(r"(\d\d?)[/-](\d\d?)[/-](\d{4})(?!\d)")

_MONTH = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_ROMAN = "I II III IV V VI VII VIII IX X XI XII".split()  # noqa: SIM905
_ROMAN_DATE = late_pattern(rf"(\d\d?)[. /]({'|'.join(_ROMAN)})[. /]")
_NAME = rf"(?P<m>{'|'.join(_MONTH)})[A-Z]*\.?"
_DAY = r"(?P<d>\d\d?(?:[.,]\d+(?![\d:]))?)"
_FORMS = tuple(
    late_pattern(form + r"(?!\d)")
    for form in (
        r"(?P<y>\d{4})[-/. ] *(?P<m>\d\d?)(?:[-/]| +)" + _DAY,
        r"(?P<y>\d{4})\.(?P<m>\d\d?)\." + _DAY,
        r"(?P<y>1[5-9]\d\d|2[0-6]\d\d)(?P<m>\d\d)(?P<d>\d\d)(?!\.)",
        r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})",
        rf"(?P<y>\d{{4}})[-/., ]*{_NAME}[-/ ]*{_DAY}",
        rf"(?P<d>\d\d?)(?:ST|ND|RD|TH)?[-/. ]*{_NAME}[-/, ]*(?P<y>\d{{4}})",
        rf"{_NAME} *(?P<d>\d\d?)(?:ST|ND|RD|TH)?[, ]+(?P<y>\d{{4}})",
    )
)
_SPELLED_CLOCK = late_pattern(r"(\d\d?)H *(\d\d)M?(?: *([\d.,]+)S)?")
_PACKED_CLOCK = late_pattern(r"^T(\d\d)(\d\d)(\d\d)?")
_HALF_DAY = late_pattern(r"(\d\d?)(:[\d:.]+) *([AP])M")


def in_order(text: str, order: str) -> str:
    """Rewrite every date like 03/04/1975 in the text as an ISO date. `order` is dmy or mdy."""
    day, month = (1, 2) if order == "dmy" else (2, 1)
    return SLASHED.sub(lambda found: f"{found[3]}-{found[month]:0>2}-{found[day]:0>2}", text)


def orders_of(text: str) -> set[str]:
    """Return the orders, dmy and mdy, in which a date like 03/04/1975 has a valid month.

    Text of any other form allows both.
    """
    if not (found := SLASHED.match(text)):
        return {"dmy", "mdy"}
    return {order for order, month in (("dmy", 2), ("mdy", 1)) if int(found[month]) <= 12}


def iso_like(text: str) -> str:
    """Rewrite a date as year-month-day, followed by any time of day, in upper case.

    The day may keep a fraction. Text that is not a date changes only in letter case and spacing.
    Raise `ValueError` if the day and the month could be either way round.
    """
    plain = " ".join(text.upper().split())
    if roman := _ROMAN_DATE.match(plain):
        plain = f"{roman[1]}.{_ROMAN.index(roman[2]) + 1}.{plain[roman.end() :]}"
    if SLASHED.match(plain):
        readings = sorted({in_order(plain, order) for order in orders_of(plain)})
        if len(readings) > 1:
            raise ValueError(
                f"'{text}' may be {readings[0][:10]} or {readings[1][:10]}; write it in that form, "
                "or for a table set plate.date_order to dmy or mdy"
            )
        plain = readings[0] if readings else plain
    if not (found := next(filter(None, (form.match(plain) for form in _FORMS)), None)):
        return plain
    month = found["m"] if found["m"].isdigit() else _MONTH.index(found["m"]) + 1
    clock = _SPELLED_CLOCK.sub(_with_colons, plain[found.end() :].lstrip(","))
    clock = _PACKED_CLOCK.sub(lambda parts: "T" + _with_colons(parts), clock)
    clock = _HALF_DAY.sub(lambda c: f"{int(c[1]) % 12 + 12 * (c[3] == 'P')}{c[2]}", clock)
    return f"{found['y']}-{month}-{found['d']}{clock}"


def _with_colons(parts: re.Match[str]) -> str:
    return ":".join(filter(None, parts.groups()))
