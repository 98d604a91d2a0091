"""The fields of the form. A request can give these and nothing else."""

import re
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from astroplate.settings import values
from astroplate.sky.bodies import BODIES
from astroplate.web.wording import LANGUAGES, WORDING

MOST_ROWS = 5000
OPTIONAL_COLUMNS = {
    "contacts": ("first_contact", "last_contact"),
    "disc": ("radius", "centre_longitude", "centre_latitude", "pole_angle", "pole_distance"),
}

_UTC_OR_OFFSET = re.compile(r"UTC?|GMT|Z|(UTC?|GMT)? ?[+-]?(0?\d|1[0-4])(:?[0-5]\d)?", re.I | re.A)
_BODY_NAMES = {
    name.lower(): BODIES[key].name
    for key, names in WORDING["body"].items()
    for name in names.values()
}


@dataclass(frozen=True)
class FormField:
    """The declaration of one field: the setting that it gives, and what may be typed in it."""

    setting: str | None = None  # None for a field that the web package itself uses
    choices: tuple[str, ...] = ()
    tidy: Callable[[str], str] = str  # It returns the text to use, or raises `ValueError`.
    longest: int = 100


@cache
def zone_names() -> dict[str, str]:
    """Return the names of the time zones, by their lower-case forms."""
    known = {name.lower(): name for name in zoneinfo.available_timezones()}
    return known | dict.fromkeys(("msk", "мск"), "Europe/Moscow")


def _zone(text: str) -> str:
    """Accept only a listed zone or an offset, because `zoneinfo` tries any other text as a path."""
    if _UTC_OR_OFFSET.fullmatch(text):
        return text
    if text.lower() not in zone_names():
        raise ValueError(text)
    return zone_names()[text.lower()]


def _object(text: str) -> str:
    """Return the English name of a body that is named in either language, or else the text."""
    return _BODY_NAMES.get(text.lower(), text)


def _position(text: str) -> str:
    """Accept EFRAT-2's hhmmss.s ddmmss.s, and a frame that is typed in Russian letters."""
    text = re.sub(r"(?<![\d.,])(\d\d)(\d\d)(\d\d)(?!\d)", r"\1:\2:\3", text)
    text = re.sub(r"\bгал\w*\.?$", "galactic", text, flags=re.I)
    return re.sub(r"\bв(?=\d{4})", "B", text, flags=re.I)


def _polar(text: str) -> str:
    """Refuse a negative distance, which is most likely an X typed into the wrong field."""
    if values.two_numbers(text)[0] < 0:
        raise ValueError(text)
    return text


def _azimuths(text: str) -> str:
    """Take commas between digits as decimal commas where they cannot be separators.

    That is so if semicolons separate the values, as in 7,5; 15, or if the text is no list
    otherwise, as in 0:30:0,5.
    """
    text = text.replace("°", "")
    decimal = re.sub(r"(?<=\d),(?=\d)", ".", text)
    for reading in (decimal, text) if ";" in text else (text, decimal):
        with suppress(ValueError):
            values.series(listed := reading.strip("; "))
            return listed
    raise ValueError(text)


def _column_groups(text: str) -> str:
    """Check a list of groups of columns, and return it in the form `basic,contacts,disc`."""
    known, named = ("basic", *OPTIONAL_COLUMNS), set(re.split(r"[, ]+", text.lower()))
    if not named.issubset(known):
        raise ValueError(text)
    return ",".join(group for group in known if group in named)


FORM_FIELDS = {
    "object": FormField(tidy=_object),
    "position": FormField("ratan.position", tidy=_position),
    "pmra": FormField("ratan.pmra"),
    "pmdec": FormField("ratan.pmdec"),
    "epoch": FormField("ratan.epoch"),
    "date": FormField("ratan.date"),
    "days": FormField("ratan.days"),
    "zone": FormField("ratan.zone", tidy=_zone),
    "clock": FormField("ratan.clock", ("utc", "ut1")),
    "mode": FormField("ratan.mode", ("periscope", "azimuth", "tracking")),
    "azimuth": FormField("ratan.azimuth", tidy=_azimuths, longest=1000),
    "step": FormField("ratan.step"),
    "steps": FormField("ratan.steps"),
    "feature": FormField("feature.place"),
    "offset": FormField("feature.offset"),
    "polar": FormField("feature.polar", tidy=_polar),
    "feature-time": FormField("feature.time"),
    "rotation": FormField("feature.rotation", ("rigid", "differential")),
    "refraction": FormField("ratan.refraction", ("efrat", "full", "none")),
    "temperature": FormField("weather.temperature"),
    "pressure": FormField("weather.pressure"),
    "humidity": FormField("weather.humidity"),
    "refraction-constant": FormField("ratan.refraction_constant"),
    "columns": FormField(tidy=_column_groups),
    "angles": FormField(choices=("degrees", "sexagesimal")),
    "lang": FormField(choices=tuple(LANGUAGES)),
    "format": FormField(choices=("html", "csv", "efrat")),
    "row": FormField(tidy=lambda text: str(values.whole(1, 10**9)(text))),
}
