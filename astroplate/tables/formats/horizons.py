"""Read an observer table from JPL Horizons, in fixed columns or with commas."""

import re
from typing import Any

from astroplate.errors import InputError
from astroplate.notation.numbers import is_number
from astroplate.tables.table import Table

_DATE = re.compile(r"\s*(\d{4}-[A-Za-z]{3}-\d\d \d\d(?::\d\d(?::[\d.]+)?)?|\d{7}\.\d+)")
_REMEDY = "Ask Horizons for an observer table with quantities 1 and 20."


def is_horizons(text: str) -> bool:
    """Return whether the text has the $$SOE line that starts a Horizons ephemeris."""
    return "\n$$SOE" in text


def read_horizons(lines: list[str], source: str) -> Table:
    """Read a Horizons observer table, with its target, time scale and site as keywords.

    The columns are `time` and whichever of these the file has: astrometric `ra` and `dec`, airless
    apparent `ra_app` and `dec_app`, the magnitude `mag`, and the distance `delta`.
    """
    start = next(k for k, line in enumerate(lines) if line.startswith("$$SOE"))
    end = next((k for k, line in enumerate(lines) if line.startswith("$$EOE")), None)
    if end is None:
        raise InputError(f"{source} has no $$EOE line, so it was cut short. Save it again.")
    titles = next((line for line in reversed(lines[:start]) if "Date_" in line), "")
    has_commas = "," in titles
    spans = list(re.finditer(r"[^,]*," if has_commas else r"\S+", titles))
    fields = _fields([span[0] for span in spans], has_commas)
    if not {"ra", "ra_app"} & set(fields):
        raise InputError(f"{source} has no airless RA and Dec in the ICRF or of date. {_REMEDY}")

    rows = {}
    for number, line in enumerate(lines[start + 1 : end], start + 2):
        if not (date := _DATE.match(line)):
            if line.strip() and not line.lstrip().startswith(">"):  # > marks a cut-off note
                raise InputError(f"{source}, line {number}: this is not a table row. Delete it.")
            continue
        cells = line.split(",") if has_commas else _by_position(line, date.end(), spans)
        row = [date[1]]
        for k, half in fields.values():
            words = cells[k].replace("n.a.", "").split() if k < len(cells) else []
            middle = len(words) // 2
            row.append(" ".join({0: words[:middle], 1: words[middle:], None: words}[half]))
        rows[number] = row
    head = "\n".join(lines[:start])
    in_km = re.search(r"^Range units\s*:\s*KM", head, re.MULTILINE | re.IGNORECASE)
    units = {"delta": "km"} if in_km else {}
    keywords = _keywords(head, titles, source)
    return Table.of_rows(
        source, ["time", *fields], rows, units=units, keywords=keywords, format="JPL Horizons"
    )


def _fields(titles: list[str], has_commas: bool) -> dict[str, tuple[int, int | None]]:
    """Map each of our columns to the index of a Horizons column, and to the half of it to use.

    Without commas, RA and Dec share one title and are halves 0 and 1. None means the whole cell.
    """
    fields: dict[str, tuple[int, int | None]] = {}
    for k, title in enumerate(title.strip(" ,") for title in titles):
        if title == "delta":
            fields["delta"] = k, None
        if title in ("APmag", "T-mag"):
            fields["mag"] = k, None
        is_astrometric = re.search(r"ICRF|J2000|J2K", title)
        if title.startswith("R.A.") and (is_astrometric or re.search(r"\(a(irl\w*)?-app", title)):
            end = "" if is_astrometric else "_app"
            fields["ra" + end] = (k, None) if has_commas else (k, 0)
            fields["dec" + end] = (k + 1, None) if has_commas else (k, 1)
    return fields


def _by_position(line: str, after: int, spans: list[re.Match[str]]) -> list[str]:
    """Assign each number in a line to the title above it, and ignore the Sun and Moon markers."""
    cells = [""] * len(spans)
    for word in re.compile(r"\S+").finditer(line, after):
        overlaps = [min(s.end(), word.end()) - max(s.start(), word.start()) for s in spans]
        cells[overlaps.index(max(overlaps))] += f" {word[0]}" * is_number(word[0])
    return cells


def _keywords(head: str, titles: str, source: str) -> dict[str, Any]:
    """Return the target, time scale and site. Refuse a time zone, or an observer off the Earth."""

    def stated(name: str) -> str:
        found = re.search(rf"^{name}\s*:\s*([^{{\n]*)", head, re.MULTILINE)
        return found[1].strip() if found else ""

    if not stated("Center body name").startswith("Earth") and stated("Center body name"):
        raise InputError(f"{source} is for an observer at {stated('Center body name')}. {_REMEDY}")
    name = re.sub(r"\s*\(.*\)$", "", stated("Target body name")) or stated("Target body name")
    keywords: dict[str, Any] = {"OBJECT": name, "TIMESYS": "TT" if "TT" in titles[:24] else "UT"}
    if re.search(r"\(UT[+-]\d", titles):
        raise InputError(f"{source} gives its times in a time zone. Ask Horizons for UT.")
    site = [word.strip() for word in stated("Center geodetic").split(",")]
    if "GEOCENTRIC" not in stated("Center-site name").upper() and all(map(is_number, site)):
        keywords["SITE"] = [float(word) for word in site]
    return keywords
