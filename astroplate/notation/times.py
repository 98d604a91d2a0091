"""Parse dates and times as they are written in a logbook or a header."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, TypeVar

from astroplate.notation.dates import iso_like
from astroplate.notation.numbers import is_number, parse_number, plain_signs
from astroplate.notation.patterns import late_pattern
from astroplate.notation.time_scales import SCALES, civil_jd
from astroplate.units import DAYS_PER_YEAR, J2000_JD

if TYPE_CHECKING:  # The help texts use this module, and must not wait for numpy.
    from astroplate.arrays import Floats

FIRST_YEAR, LAST_YEAR = 1550, 2650

Years = TypeVar("Years", float, Any)

_J2000 = datetime(2000, 1, 1, 12)
_MJD_ZERO = 2400000.5
_B1900_JD, TROPICAL_YEAR_DAYS = 2415020.31352, 365.242198781
CLOCK_RESOLUTION_DAYS = 0.01
_ISO = late_pattern(
    r"""(\d{4})-(\d\d?)-(\d\d?)
        (?:([.,]\d+)|[T\s]+(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?)?
        \s*(?:Z|UTC?|UT1|GMT)?\s*(?:([+-])(0?\d|1[0-4]):?([0-5]\d)?)?""",
    re.VERBOSE | re.ASCII,
)
_TAGGED = late_pattern(r"(MJD|JD|B|J|)\s*([\d.,]+(?:[DE][+-]?\d+)?)")
_SCALE = late_pattern(r"(.*[\d ])\(?(TAI|TT|TDT|TDB|TCG|TCB|GPS)\)?")
_OWN_SCALE = late_pattern(r"(Z|UTC?|UT1|GMT|TAI|T[TDC][TBG]?|GPS|(UTC| |:\d\d)\+[\d:]+)\)?$")
_CLOCK = r"\d\d?(?::|h ?)\d\d(?:[\d:.,ms]*[\dms])?(?: ?[ap]m)?"
_RANGE = late_pattern(rf"(.{{6,40}}?{_CLOCK})( *(?:[-−–—]|to|\.\.) *)(\d.*)", re.IGNORECASE)
_END_OF_RANGE = late_pattern(rf"({_CLOCK})(.*)", re.IGNORECASE)
_WESTERN_ZONE = late_pattern(r"(0?\d|1[0-2]):00|0?[2349]:30")
_LONG_EXPOSURE_DAYS, _LONGEST_EXPOSURE_DAYS = 6 / 24, 14 / 24
_FORMS = "write it like 1910-04-01T21:00 (UT), JD 2418763.375 or 1910.25"

_Dates = TypeVar("_Dates", float, "Floats")


def julian_year_of(jd: _Dates) -> _Dates:
    """Return a Julian date, or an array of them, as a Julian epoch such as 1991.25."""
    return 2000 + (jd - J2000_JD) / DAYS_PER_YEAR


@dataclass(frozen=True)
class Moment:
    """A time as a Julian date on the civil time scale, which is UTC since 1972 and UT1 before."""

    jd: float
    resolution_days: float = 0.0  # the precision to which the time was written

    @property
    def julian_year(self) -> float:
        """Return the time as a Julian epoch, such as 1991.25."""
        return julian_year_of(self.jd)

    @property
    def has_time_of_day(self) -> bool:
        """Return whether the time was written precisely enough to give the time of day."""
        return self.resolution_days < CLOCK_RESOLUTION_DAYS

    def __str__(self) -> str:
        if self.resolution_days > 1:
            return f"{self.julian_year:.4f}".rstrip("0").rstrip(".")
        when = _J2000 + timedelta(milliseconds=round((self.jd - J2000_JD) * 86400e3))
        if not self.has_time_of_day:
            return when.date().isoformat()
        return when.isoformat(timespec="milliseconds").removesuffix(".000")


def parse_time(text: str, scale: str = "UTC") -> Moment:
    """Parse a calendar date with an optional time of day and zone, a JD, an MJD or a year.

    A year is Julian unless it is marked B, for Besselian. An unmarked number is a JD if it is above
    a million, an MJD if it is between 10,000 and 100,000, and otherwise a year. A range of times of
    day gives its middle. The time is converted from `scale`, unless it ends with a zone or with
    another scale, such as TT.
    """
    bare = text.strip()
    if not bare[-1:].isdigit() and (named := _SCALE.fullmatch(bare.upper())):
        bare, scale = bare[: named.end(1)].strip(), SCALES[named[2]]
    return in_civil_time(_middle_of_range(bare) or _single_time(bare), bare, scale)


def in_civil_time(moment: Moment, text: str, scale: str) -> Moment:
    """Convert a time from `scale`, unless the text that gave it ends with its own zone or scale."""
    if scale == "UTC" or not moment.has_time_of_day or _OWN_SCALE.search(text.strip().upper()):
        return moment
    return Moment(float(civil_jd(moment.jd, scale)), moment.resolution_days)


def _single_time(text: str) -> Moment:
    """Parse a time that is not a range and names no time scale."""
    plain = iso_like(plain_signs(text))
    if iso := _ISO.fullmatch(plain):
        moment = _calendar_time(text, iso)
    elif (tagged := _TAGGED.fullmatch(plain)) and is_number(tagged[2]):
        moment = _numbered_time(tagged[1], tagged[2])
    else:
        raise ValueError(f"'{text}' is not a time; {_FORMS}")
    if not FIRST_YEAR <= moment.julian_year <= LAST_YEAR:
        raise ValueError(f"'{text}' is not between {FIRST_YEAR} and {LAST_YEAR}; {_FORMS}")
    return moment


def _middle_of_range(text: str) -> Moment | None:
    """Return the middle of a range such as 1905-12-18 01:10-01:50, or None if it is not a range.

    The date is that of the start. A hyphen may also begin a zone west of Greenwich, so `ValueError`
    is raised if both readings are likely.
    """
    if not (found := _RANGE.fullmatch(text)):
        return None
    first, mark, last = found.groups()
    may_be_zone = mark.lstrip() in ("-", "−")
    if clock := _END_OF_RANGE.fullmatch(last):
        start = _single_time(first + clock[2])
        day = iso_like(plain_signs(first)).replace("T", " ").split()[0]
        length_days = (_single_time(f"{day} {clock[1]} {clock[2]}").jd - start.jd) % 1
    elif may_be_zone and len(last) <= len("hhmm"):
        return None
    else:
        start = _single_time(first)
        length_days = _single_time(last).jd - start.jd

    is_short = 0 < length_days <= _LONG_EXPOSURE_DAYS
    # Programs write a zone after a T, after seconds, or after a space.
    is_by_program = bool(re.search(r"\dT\d", first)) or first.count(":") > 1 or mark[0] == " "
    if may_be_zone and _WESTERN_ZONE.fullmatch(last):
        if is_by_program or not is_short:
            return None
        raise ValueError(
            f"'{text}' may be a range of times or a time with its zone; write '{first} to {last}' "
            f"for the range, or '{first} UTC-{last}' for the zone"
        )
    if may_be_zone and is_by_program and not is_short and last.count(":") == 1:
        return None  # It is the offset of a local mean time.
    if not 0 <= length_days <= _LONGEST_EXPOSURE_DAYS:
        raise ValueError(
            f"'{text}' ends before it starts, or is too long for an exposure; write the start and "
            "then the end, or give the middle"
        )
    return Moment(start.jd + length_days / 2)


def from_besselian(year: Years) -> Years:
    """Convert a Besselian epoch to a Julian epoch.

    The Besselian epoch B is at JD = 2415020.31352 + 365.242198781 (B − 1900).
    """
    return 2000 + (_B1900_JD - J2000_JD + (year - 1900) * TROPICAL_YEAR_DAYS) / DAYS_PER_YEAR


def _calendar_time(text: str, iso: re.Match[str]) -> Moment:
    """Convert a matched ISO date in the Gregorian calendar, and subtract its time zone."""
    year, month, day, hour, minute = (int(field or 0) for field in iso.group(1, 2, 3, 5, 6))
    seconds = parse_number(iso[7] or "0")
    try:
        when = datetime(year, month, day, hour, minute)
    except ValueError:
        when = None
    if when is None or seconds >= 61:
        raise ValueError(f"'{text}' is not a valid date or time of day; {_FORMS}")
    zone_hours = (-1 if iso[8] == "-" else 1) * (int(iso[9] or 0) + int(iso[10] or 0) / 60)
    days = (when - _J2000) / timedelta(days=1) + seconds / 86400 - zone_hours / 24
    fraction = iso[4] or ""  # Two decimals of a day count as a time of day.
    resolution_days = 0.0 if iso[5] or len(fraction) > 2 else 0.1 if fraction else 1.0
    return Moment(J2000_JD + days + parse_number(fraction or "0"), resolution_days)


def _numbered_time(tag: str, digits: str) -> Moment:
    """Convert a JD, an MJD or a year. `tag` is JD, MJD, B, J or empty."""
    value = parse_number(digits)
    if tag == "JD" or (not tag and value > 1e6):
        return Moment(value)
    if tag == "MJD" or (not tag and 1e4 < value < 1e5):
        return Moment(value + _MJD_ZERO)
    decimals = len(digits.replace(",", ".").partition(".")[2])
    resolution_days = DAYS_PER_YEAR / 10**decimals
    if tag == "B":
        return Moment(_B1900_JD + (value - 1900) * TROPICAL_YEAR_DAYS, resolution_days)
    return Moment(J2000_JD + (value - 2000) * DAYS_PER_YEAR, resolution_days)
