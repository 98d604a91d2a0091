"""Parse and format angles and sky positions, decimal or sexagesimal. Values are in degrees."""

import re
from dataclasses import dataclass, replace

from astroplate.notation.numbers import is_number, parse_number, plain_signs
from astroplate.notation.patterns import late_pattern

FRAME_NAMES = {"icrs": "icrs", "fk5": "fk5", "j2000": "fk5", "fk4": "fk4", "b1950": "fk4"}

_PLAIN_MARKS = str.maketrans("\xa0\u2009\u202fʰᵐˢ˚", "   hms°")
_MARK_ON_THE_POINT = late_pattern(r"""(?<=\d)([s"″])(\.\d+)$""")  # as in 45s.25
_FIELD = r"(\d+(?:[.,]\d*)?)"
_SEXAGESIMAL = late_pattern(
    rf"""([+-]?)\s*{_FIELD}\s*([hd°º:]?)
        (?:\s*(?<![\d.,]){_FIELD}\s*[m:'′’]?
           (?:\s*(?<![\d.,]){_FIELD}\s*(?:s|"|″|”|'')?)?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Position:
    """A position on the sky as the user gave it, with its frame if the user named one."""

    ra_deg: float
    dec_deg: float
    frame: str | None = None  # None means the frame of the reference stars.

    def __str__(self) -> str:
        return f"{self.ra_deg:.9f} {self.dec_deg:+.9f} {self.frame or ''}".strip()


def parse_angle_deg(text: str, *, hours: bool) -> float:
    """Parse a decimal or sexagesimal angle, and return it in degrees.

    A plain number is always in degrees. If `hours` is true, sexagesimal text is in hours unless it
    is marked d or °. Text that is marked h is always in hours.
    """
    plain = plain_signs(text).translate(_PLAIN_MARKS).replace("′′", "″")
    plain = _MARK_ON_THE_POINT.sub(r"\2\1", plain)
    if is_number(plain):
        return parse_number(plain)
    found = _SEXAGESIMAL.fullmatch(plain)
    if found is None:
        example = "187.6875 or 12:30:45.0" if hours else "-0.5 or -00:30:00"
        raise ValueError(f"'{text}' is not an angle; write it like {example}")
    sign, first, mark, minutes, seconds = found.groups()
    fields = [parse_number(field) for field in (first, minutes, seconds) if field]
    # Exactly 60 is allowed, because many programs round 59.9996 to it.
    if any(f != int(f) for f in fields[:-1]) or any(f > 60 for f in fields[1:]):
        raise ValueError(f"'{text}' is not an angle; minutes and seconds run from 0 to 60")
    in_hours = mark.lower() == "h" or (hours and mark in ("", ":") and len(fields) > 1)
    # The sign is read as text, because -00 is not a negative number.
    size = sum(field / 60**place for place, field in enumerate(fields))
    return (-1 if sign == "-" else 1) * (15 if in_hours else 1) * size


def parse_terrestrial_deg(
    text: str, limit_deg: float, plus_letter: str, minus_letter: str
) -> float:
    """Parse a longitude or latitude that has a sign or ends in a letter such as W, in degrees."""
    letter = text[-1].upper()
    # In 33d24m24s the last letter means seconds, not south.
    has_letter = letter in (plus_letter, minus_letter) and not (text[-1] == "s" and "m" in text)
    value = parse_angle_deg(text[:-1] if has_letter else text, hours=False)
    if abs(value) > limit_deg or (has_letter and value < 0):
        raise ValueError(
            f"'{text}' is out of range; give degrees within ±{limit_deg:g}, "
            f"with {plus_letter} positive"
        )
    return -value if has_letter and letter == minus_letter else value


def parse_position(text: str) -> Position:
    """Parse 'RA DEC', optionally followed by a frame such as ICRS, J2000 or B1950.

    Each angle may have any form that `parse_angle_deg` accepts.
    """
    words = re.sub(r";|,\s|,(?=[+-])", " ", plain_signs(text)).split()
    frame = FRAME_NAMES.get(words[-1].lower().removesuffix(".0")) if words else None
    words = words[:-1] if frame else words
    if len(words) == 1:
        words = words[0].split(",")
    signed = [i for i, word in enumerate(words) if i and word[:1] in ("+", "-")]
    if len(words) < 2 or (not signed and len(words) % 2):
        raise ValueError(
            f"'{text}' is not a position; write RA and Dec like '08:40:24 +19:41:00' "
            "or '130.1 19.68'"
        )
    split = signed[0] if signed else len(words) // 2
    ra_deg = parse_angle_deg(" ".join(words[:split]), hours=True)
    dec_deg = parse_angle_deg(" ".join(words[split:]), hours=False)
    if not (0 <= ra_deg <= 360 and abs(dec_deg) <= 90):
        raise ValueError(
            f"'{text}' is off the sky; give RA (0 to 360°, or 0 to 24 h) and then Dec (within ±90°)"
        )
    return Position(ra_deg % 360, dec_deg, frame)


def parse_any_position(text: str) -> Position:
    """Parse 'RA DEC', optionally followed by a frame or by any equinox such as B1900.

    If the last word is 'galactic', the two angles are galactic longitude and latitude in degrees.
    They are returned unconverted, in the fields for RA and Dec.
    """
    rest, _, last = text.strip().rpartition(" ")
    if last.lower() in ("galactic", "gal"):
        longitude, _, latitude = rest.replace(", ", " ").strip().partition(" ")
        degrees = parse_angle_deg(longitude, hours=False) % 360
        return replace(parse_position(f"{degrees} {latitude}"), frame="galactic")
    is_usual = last.lower().removesuffix(".0") in FRAME_NAMES
    if re.fullmatch(r"[bj](1[6-9]|2[0-5])\d\d(\.\d+)?", last.lower()) and not is_usual:
        return replace(parse_position(rest), frame=last.lower())
    return parse_position(text)


def format_ra(ra_deg: float, decimals: int = 5) -> str:
    """Format a right ascension as hh:mm:ss.sssss. A value that rounds to 24 h becomes 00:00:00."""
    ticks = round(ra_deg * 240 * 10**decimals) % (86400 * 10**decimals)
    return _sexagesimal(ticks, decimals)


def format_dec(dec_deg: float, decimals: int = 4) -> str:
    """Format a declination as ±dd:mm:ss.ssss. A value that rounds to zero gets a plus sign."""
    ticks = round(abs(dec_deg) * 3600 * 10**decimals)
    return ("-" if dec_deg < 0 and ticks else "+") + _sexagesimal(ticks, decimals)


def _sexagesimal(ticks: int, decimals: int) -> str:
    """Format a whole number of ticks, each of which is one unit in the last decimal of a second.

    The caller rounds to ticks first, so that 59.99996 s becomes the next minute and not 60 s.
    """
    seconds, fraction = divmod(ticks, 10**decimals)
    whole = f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return f"{whole}.{fraction:0{decimals}d}" if decimals else whole
