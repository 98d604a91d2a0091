"""The length of an exposure, from a header's keywords."""

import re
from dataclasses import dataclass

from astroplate.notation.numbers import is_number, parse_number
from astroplate.notation.patterns import late_pattern
from astroplate.tables.header.cards import Cards

_KEYWORDS = ("TELAPSE", "XPOSURE", "EXPTIME", "EXP-TIME", "EXPOSURE")
_UNITS = {
    "ms": (1e-3, r"ms|msecs?|milli-? ?sec(ond)?s?"),
    "us": (1e-6, r"usecs?|microsec(ond)?s?"),
    "s": (1.0, r"s|secs?|seconds?"),
    "min": (60.0, r"mins?|minutes?"),
    "h": (3600.0, r"h|hrs?|hours?"),
    "d": (86400.0, r"d|days?"),
}
_IN_COMMENT = {name: rf"(?<![\w:'./-])({words})(?![\w:])" for name, (_, words) in _UNITS.items()}
# EXPOSURE is in minutes in the Digitized Sky Survey, and in seconds in camera programs.
_DSS_KEYWORDS = ("PLTRAH", "PLTLABEL", "AMDX1")
_CAMERA_KEYWORDS = ("SWCREATE", "XPIXSZ", "XBINNING", "CCD-TEMP", "CCDSUM", "GAIN", "EGAIN")
_LOOK_ALIKE = late_pattern(
    r"EXP(OS(URE)?)?-?(T|TIM|TIME|DUR|DURATION|LEN|LENGTH|MS|US|SEC|MIN)?|T-?EXP|EXPOINUS|"
    r"(I|INT|ON|LIVE|ELAP|SHUT|TOT)-?TIME?|INTEG(R|RATION)?|ELAPSED|DURATION"
)
_DESCRIBED = r"\b(exposure|integration) (time|length|duration)|(length|duration) of (the )?exposure"
_LONGEST_S = 1e6


@dataclass(frozen=True)
class Duration:
    """The length of an exposure, and the keyword that gives it."""

    key: str
    seconds: float
    is_unit_assumed: bool = False


def read_duration(cards: Cards) -> Duration | None:
    """Return the exposure's length from the first keyword with a valid value, or None."""
    return next(filter(None, (_duration(cards, k) for k in _KEYWORDS if k in cards.values)), None)


def unused_duration(cards: Cards) -> str | None:
    """Return a keyword that looks like the exposure's length by its name or comment, or None."""
    found = (k for k in cards.values if _LOOK_ALIKE.fullmatch(k) or cards.says(k, _DESCRIBED))
    return cards.first(_KEYWORDS) or next((k for k in found if cards.values[k][0].isdigit()), None)


def contradicting_duration(cards: Cards, used: Duration) -> str | None:
    """Return another keyword that gives the same quantity as EXPTIME with another value."""
    if used.key != "EXPTIME" or "EXPOSURE" not in cards.values:
        return None
    other = _duration(cards, "EXPOSURE")
    if not other or (other.is_unit_assumed and not cards.says("EXPOSURE", _DESCRIBED)):
        return None  # It may be the exposure's serial number.
    lengths_s = (other.seconds, other.seconds * 60) if other.is_unit_assumed else (other.seconds,)
    agrees = any(abs(s - used.seconds) <= 2 + 0.02 * used.seconds for s in lengths_s)
    return None if agrees else other.key


def _duration(cards: Cards, key: str) -> Duration | None:
    """Return a keyword's value in seconds, or None if the value or its unit is not valid."""
    digits, written = re.split(r"\s*(?=[A-Za-z]*$)", cards.values[key], maxsplit=1)
    unit = written or cards.meaning(key, _IN_COMMENT) or _usual_unit(cards, key)
    factors = (f for f, words in _UNITS.values() if re.fullmatch(words, (unit or "s").lower()))
    if not is_number(digits) or (factor := next(factors, None)) is None:
        return None
    seconds = parse_number(digits) * factor
    return Duration(key, seconds, unit is None) if 0 <= seconds < _LONGEST_S else None


def _usual_unit(cards: Cards, key: str) -> str | None:
    """Return the unit of a keyword whose comment gives none, or None if it is in doubt."""
    if key in ("XPOSURE", "TELAPSE"):
        return cards.values.get("TIMEUNIT", "s")
    if key != "EXPOSURE":
        return "s"
    if cards.first(_DSS_KEYWORDS):
        return "min"
    return cards.values.get("TIMEUNIT", "s" if cards.first(_CAMERA_KEYWORDS) else None)
