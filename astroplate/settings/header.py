"""Find the settings among the lines of a plate's header, or of its row in the log."""

import dataclasses
import re
from collections.abc import Mapping
from contextlib import suppress

from astroplate.errors import InputError
from astroplate.notation.times import parse_time
from astroplate.notation.yaml_text import FALLBACK, Entry
from astroplate.settings.fields import FIELDS, SECTIONS, parse_entry

_PREFIXES = tuple(section + "." for section in SECTIONS)
# A plate's header may give these settings without their section. The others need the dotted name.
_HEADER_NAMES = {
    key.partition(".")[2]: key for key in FIELDS if key.startswith(("plate.", "site.", "weather."))
} | {
    "center": "plate.centre",
    "temp": "weather.temperature",
    "lon": "site.longitude",
    "lat": "site.latitude",
    "projection": "projection",
    "model": "model",
}
_SITE = ("site.longitude", "site.latitude")
# A run can do without these, so a header's bad value for one of them is only a warning.
_DISPENSABLE = ("site.", "weather.", "plate.centre", "plate.scale")
_DATE_NAMES = ("date_obs", "date")
_CLOCK_NAMES = ("ut", "utc", "time_obs")
_CLOCK = re.compile(r"\d\d?[:h].*|\d\d?[ .]\d\d|\d{4}(\.\d+)?")


def usable_entries(
    header: list[Entry], config: Mapping[str, Entry], later: Mapping[str, Entry]
) -> tuple[dict[str, Entry], list[str]]:
    """Return the header's settings that are valid and not overridden, and warnings about them."""
    own = {entry.key: entry for entry in header_settings(header) if entry.key not in later}
    taken = {key for key, entry in {**config, **own}.items() if entry.value is not None} | set(
        later
    )
    for entry in header:
        if entry.key.startswith(FALLBACK):
            key = _HEADER_NAMES[entry.key.removeprefix(FALLBACK)]
            if key not in taken and not (key.startswith("site.") and taken.issuperset(_SITE)):
                own[key] = dataclasses.replace(entry, key=key)
    warnings = [warning for entry in own.values() for warning in entry.warnings]
    is_explained = any(own[key].warnings for key in _SITE if key in own)
    for key, entry in list(own.items()):
        try:
            if key.startswith(_DISPENSABLE):
                parse_entry(entry)
        except InputError as error:
            warnings.append(f"{error} The header's value is ignored.")
            is_explained |= key in _SITE
            del own[key]
    in_force = {**config, **own, **later}
    half = [key for key in _SITE if key in in_force and in_force[key].value is not None]
    if len(half) == 1 and half[0] in own:
        entry, other = own.pop(half[0]), _SITE[half[0] == _SITE[0]]
        if not is_explained and other not in later:
            warnings.append(
                f"{entry.origin}: the header gives only half of a site, so no site is used. "
                f"Give {other} too."
            )
    return own, warnings


def place_in_header(entry: Entry) -> str:
    """Return the place of an entry in a header, without the name of the file."""
    found = re.search(r", (line \d+|meta|keywords? .*)$", entry.origin)
    place = found[1] if found else ""
    return place if place.startswith("keyword") else f"header {place}".strip()


def header_settings(header: list[Entry]) -> list[Entry]:
    """Return the entries of a header that are settings, under their dotted names."""
    own: dict[str, Entry] = {}
    for entry in header:
        key = _HEADER_NAMES.get(entry.key, entry.key)
        if key not in _HEADER_NAMES.values() and not key.startswith(_PREFIXES):
            continue
        if own.setdefault(key, dataclasses.replace(entry, key=key)).value != entry.value:
            raise InputError(f"{entry.origin}: '{entry.key}' is set twice. Keep one.")
    # A logbook often has the date on one line and the time of day on another.
    date, time = next((e for e in header if e.key in _DATE_NAMES), None), own.get("plate.time")
    time = time or next((e for e in header if e.key in _CLOCK_NAMES and date), None)
    if date and time:
        text = str(time.value)
        if _CLOCK.fullmatch(text):
            text = f"{date.value} " + re.sub(r"^(\d\d?) ?(\d\d)$", r"\1:\2", text)
        own["plate.time"] = dataclasses.replace(time, key="plate.time", value=text)
    elif date and not time:
        with suppress(ValueError):
            parse_time(str(date.value))
            own["plate.time"] = dataclasses.replace(date, key="plate.time")
    return list(own.values())
