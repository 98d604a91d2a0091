"""Read the input files of Tokovinin's ORBIT (.inp), and the .in3 files of BinaryStars.

Both have the same lines. A measure is `epoch θ ρ error ... I1`, and a radial velocity is
`date velocity error ... Va code`, or Vb for the secondary. The dots stand for any residuals and
weights that an earlier fit has left there.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace

from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.angles import format_dec, format_ra, parse_angle_deg
from astroplate.notation.numbers import is_number, parse_number, plain_signs
from astroplate.notation.patterns import late_pattern
from astroplate.notation.yaml_text import Entry
from astroplate.tables.table import Companions, Table

_NUMBER = r"[+\-−]?[\d.]+(?:[eE][+-]?\d+)?"
_DATA_LINE = late_pattern(
    rf"^[ \t]*\d[\d.]+(?:[ \t,;]+{_NUMBER}){{2,}}(?:[ \t,;]+\w)?[ \t,;]+(?:I\d|V[ab])(?![^\s,;])",
    re.MULTILINE | re.IGNORECASE,
)
_OBJECT_LINE = late_pattern(r'^[ "]?Object ?:', re.MULTILINE | re.IGNORECASE)
_ANY_TAG = late_pattern(r"[ \t,;](?:I\d|V[ab])\b", re.IGNORECASE)
_SNIFFED = 20_000
_TAG = late_pattern(r"(I\d|V[a-d][ab12]?|V[123])[:*?]?", re.IGNORECASE)
_COMMENT = late_pattern(r"C.*|\s*(?:[cC]+(?:\s.*)?|[!;%].*)")
_ELEMENT = late_pattern(r"\*? ?(?:P|T|T0|TE|e|a|W|i|K|V0)\d?[ :=]+[+\-]?[\d.].*", re.IGNORECASE)
_KEYWORD = late_pattern(r"([A-Za-z][\w. ]*?) ?[:=] ?(.*)|(Object|R\.?A\.?|Dec|Parallax) (.*)")
_KEYS = {"name": "object", "de": "dec", "decl": "dec", "par": "parallax", "plx": "parallax"}
_STARS = {"Va": "rv1", "V1": "rv1", "Vb": "rv2", "V2": "rv2"}
_REDUCED_JD = 2_400_000
_SHARED = "all"
_NO_CODE = "uncoded"
# With fewer dates, a free zero point would use up much of what a source has to tell.
_FEWEST_DATES = 5


@dataclass(frozen=True)
class _DataLine:
    """A measure or a velocity: its line number, its tag, its leading numbers and its source."""

    number: int
    tag: str
    epoch: str
    values: list[str]
    code: str


def is_tokovinin(text: str) -> bool:
    """Return whether text has the tagged lines of ORBIT, and no line of column names above them."""
    start = text[:_SNIFFED]
    if "object" in start.lower() and _OBJECT_LINE.search(start):
        return bool(re.search(r"^\s*[\d.]+\s.*\sI\d\b", text, re.M) or _DATA_LINE.search(text))
    if not (found := _ANY_TAG.search(start) and _DATA_LINE.search(start)):
        return False
    above = [" ".join(_words(line)) for line in start[: found.start()].split("\n")]
    has_names = re.search(r"^#.*\b(epoch|date|theta|rho|x|y)\b", start, re.MULTILINE | re.I)
    is_plain = all(not k or _ELEMENT.fullmatch(k) or _KEYWORD.fullmatch(k) for k in above)
    return is_plain and (any(above) or not has_names)


def read_tokovinin(lines: list[str], source: str) -> Table:
    """Read the measures and both stars' velocities, with the name, position and parallax.

    The orbital elements in the file are only a first guess, and are not needed. Measures with
    different tags, such as I1 and I2, are of different pairs.
    """
    notes, data, header, unknown = Notes(), [], {}, []
    for number, line in enumerate(lines, 1):
        where, words = f"{source}, line {number}", _words(line)
        if not words or _ELEMENT.fullmatch(text := " ".join(words)):
            continue
        if is_number(words[0]):
            data.append(_data_line(words, number, where))
        elif found := _KEYWORD.fullmatch(text):
            typed, value = found[1] or found[3], found[2] or found[4] or ""
            key = re.sub(r"[. ]", "", typed.lower())
            header[_KEYS.get(key, key)] = Entry(typed, value, where)
        elif any(map(str.isalnum, text)):
            unknown.append(number)
    if unknown:
        notes.warn(
            f"{source}: the result ignores {_lines(unknown)}, which ORBIT's format does not "
            "explain. Correct such a line, or begin it with C to make it a comment."
        )
    parallax = header.get("parallax")
    is_in3 = "object" not in header and (
        "m1" in header or (parallax is not None and parallax.key == "parallax")
    )
    entries = _entries(header, is_in3, source, notes)
    measures = [line for line in data if line.tag[0] == "I"]
    velocities = _usable_velocities([line for line in data if line.tag[0] == "V"], source, notes)
    rows = _rows(measures, velocities, source, notes)
    companions = None
    if len({line.tag for line in measures}) > 1:
        name = entries.pop("object").value if "object" in entries else ""
        companions = Companions("ORBIT", _SHARED)
        for own in measures + velocities:
            rows[own.number]["name"] = f"{name} {own.tag}".strip() if own.tag[0] == "I" else _SHARED
        notes.warn(
            f"{source}: the tags {listed(sorted({line.tag for line in measures}))} mark different "
            "pairs of a multiple star. Each is solved apart, without the wobble that an inner "
            "orbit gives to an outer one."
        )
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    return Table.of_rows(
        source,
        names,
        {number: [rows[number].get(name, "") for name in names] for number in sorted(rows)},
        units={name: "km/s" for name in names if name[:2] == "rv"}
        | {"theta": "deg", "rho": "arcsec", "rho_error": "arcsec"},
        header=tuple(entries.values()),
        remarks=tuple(notes.remarks),
        warnings=tuple(notes.warnings),
        format="BinaryStars input (.in3)" if is_in3 else "ORBIT input",
        companions=companions,
    )


def _words(line: str) -> list[str]:
    """Split a line at spaces, or at the commas that a spreadsheet left. A comment has no words."""
    if _COMMENT.fullmatch(line.rstrip()):
        return []
    # A comma between digits is a decimal mark, unless the line has decimal points or no spaces.
    line = line.partition("#")[0].strip()
    has_decimal_commas = "." not in line and re.search(r"\d,\d+[\s;]|[\s;][+-]?\d+,\d+$", line)
    marks = r'[\s;"]+' if has_decimal_commas else r'[\s,;"]+'
    return [word for word in re.split(marks, line) if word]


def _lines(numbers: list[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {listed(map(str, numbers), 4)}"


def _data_line(words: list[str], number: int, where: str) -> _DataLine:
    """Interpret a line that begins with a number. A date of five digits is JD − 2400000."""
    at = next((k for k, word in enumerate(words) if _TAG.fullmatch(word)), None)
    if at is None:
        raise InputError(f"{where}: end a measure with I1, and a velocity with Va or Vb.")
    tag = words[at].rstrip(":*?").capitalize()
    wanted = ("epoch", "θ", "ρ", "error") if tag[0] == "I" else ("date", "velocity", "error")
    numbers = words[: min(at, len(wanted))]
    if len(numbers) < len(wanted) - 1 or not all(map(is_number, numbers)):
        raise InputError(
            f"{where}: a line with {tag} must begin with the numbers for {', '.join(wanted)}. "
            "Correct it, or begin it with C to make it a comment."
        )
    day = parse_number(words[0])
    code = next((word for word in words[len(numbers) : at] if not is_number(word)), "")
    code = next((word for word in words[at + 1 : at + 2] if not is_number(word)), code)
    epoch = f"{day + _REDUCED_JD:.6f}" if 3000 < day < 1e6 else words[0]
    return _DataLine(number, tag, epoch, [*numbers[1:], ""][: len(wanted) - 1], code)


def _usable_velocities(velocities: list[_DataLine], source: str, notes: Notes) -> list[_DataLine]:
    """Return the velocities of the two stars, with errors that are not negative."""
    if others := [line for line in velocities if line.tag not in _STARS]:
        notes.warn(
            f"{source}: the result ignores the velocities tagged "
            f"{listed(sorted({line.tag for line in others}))} ({_lines([k.number for k in others])}"
            "), which are of a third star or an inner orbit. Va and Vb are taken as the two stars "
            "of the measured pair; if they are not, make their lines comments."
        )
    kept = [line for line in velocities if line.tag in _STARS]
    for tag in sorted({line.tag for line in kept}):
        errors = [parse_number(k.values[1]) for k in kept if k.tag == tag and k.values[1]]
        if not any(error < 0 for error in errors):
            continue
        rms = f"{math.hypot(*errors) / math.sqrt(len(errors)):.3g}"
        kept = [replace(k, values=[k.values[0], rms]) if k.tag == tag else k for k in kept]
        notes.warn(
            f"{source}: some errors of {tag} are negative, so that column is taken to hold "
            f"residuals. Their root mean square, {rms} km/s, is used as the error of every {tag}."
        )
    return kept


def _rows(
    measures: list[_DataLine], velocities: list[_DataLine], source: str, notes: Notes
) -> dict[int, dict[str, str]]:
    """Return the cells of each line under astroplate's column names."""
    names = ("epoch", "theta", "rho", "rho_error")
    rows = {k.number: dict(zip(names, [k.epoch, *k.values], strict=True)) for k in measures}
    instruments = _instruments(velocities, source, notes)
    for line in velocities:
        star, (value, error) = _STARS[line.tag], line.values
        rows[line.number] = {"epoch": line.epoch, star: value, f"{star}_error": error}
        if instruments:
            rows[line.number]["instrument"] = instruments[line.code]
    return rows


def _instruments(velocities: list[_DataLine], source: str, notes: Notes) -> dict[str, str]:
    """Return the instrument for each reference code, or nothing if no velocity has a code.

    A code names a source, and ORBIT itself fits one zero point to them all. Here a code with enough
    dates has its own, and the others share that of the commonest.
    """
    dates = Counter(code for code, _ in dict.fromkeys((k.code, k.epoch) for k in velocities))
    if not any(dates):
        return {}
    usual = dates.most_common(1)[0][0]
    rare = [code for code, n in dates.items() if n < _FEWEST_DATES and code != usual]
    if rare:
        notes.inform(
            f"In {source}, velocities whose code has under {_FEWEST_DATES} dates "
            f"({listed([code or _NO_CODE for code in rare], 6)}) share the zero point of the "
            f"{usual or _NO_CODE} ones."
        )
    return {code: (usual if code in rare else code) or _NO_CODE for code in dates}


def _entries(header: dict[str, Entry], is_in3: bool, source: str, notes: Notes) -> dict[str, Entry]:
    """Return the name, parallax and position as settings. A value of 0 stands for an unknown."""
    entries = {}
    if "object" in header and header["object"].value:
        entries["object"] = replace(header["object"], key="object")
    if "parallax" in header and (parallax := _parallax_mas(header["parallax"], is_in3)):
        entries["parallax"] = replace(header["parallax"], key="parallax", value=parallax)
    place = [header[key] for key in ("ra", "dec") if key in header and header[key].value]
    if len(place) == 1:
        notes.warn(f"{place[0].origin}: {place[0].key} is ignored. Give both RA and Dec.")
    elif any(str(entry.value).strip("+-0.: ") for entry in place):
        entries["position"] = Entry("position", _position(*place, notes=notes), place[0].origin)
    if unused := [e.key for k, e in header.items() if k not in ("object", "parallax", "ra", "dec")]:
        hint = " m1 is the primary's mass; --mass takes the total." * ("m1" in header)
        notes.inform(f"These keywords of {source} are not used: {listed(unused, 8)}.{hint}")
    return entries


def _parallax_mas(entry: Entry, is_in3: bool) -> str:
    """Return a parallax with any error as a setting, or "" if it is blank or 0.

    ORBIT's is in mas. That of BinaryStars is in arcsec, unless it is too large for any star.
    """
    words = re.sub(r"\+/?-|±|[()]", " ", plain_signs(str(entry.value))).split()
    if words and not is_number(words[0]):
        raise InputError(
            f"{entry.origin}: '{entry.value}' is not a parallax. Write it like 45 0.3."
        )
    numbers = [parse_number(word) for word in words[:2] if is_number(word)]
    if not numbers or numbers[0] == 0:
        return ""
    is_arcsec = "arcsec" in words or (is_in3 and numbers[0] < 1 and "mas" not in words)
    return "+-".join(f"{number * (1000 if is_arcsec else 1):.10g}" for number in numbers)


def _position(ra: Entry, dec: Entry, *, notes: Notes) -> str:
    """Return the position as a setting. An RA over 24 shows that both are decimal degrees."""
    texts = [plain_signs(str(entry.value)) for entry in (ra, dec)]
    if all(map(is_number, texts)) and parse_number(texts[0]) > 24:
        notes.inform(f"The RA in {ra.origin} is over 24, so RA and Dec are read as degrees.")
        ra_deg, dec_deg = map(parse_number, texts)
    else:
        ra_deg = _angle_deg(texts[0], ra.origin, notes, hours=True)
        dec_deg = _angle_deg(texts[1], dec.origin, notes, hours=False)
    if not (0 <= ra_deg <= 360 and abs(dec_deg) <= 90):
        raise InputError(f"{ra.origin}: '{ra.value} {dec.value}' is not on the sky. Correct it.")
    return f"{format_ra(ra_deg, 3)} {format_dec(dec_deg, 2)}"


def _angle_deg(text: str, where: str, notes: Notes, *, hours: bool) -> float:
    """Parse an angle that is sexagesimal, or packed as ORBIT has it: 10.2925 means 10:29:25.

    If the seconds would reach 60, they are decimals of a minute, as in a WDS designation. If the
    minutes would, the whole number is a decimal. Either gets a warning.
    """
    if not is_number(text):
        try:
            return parse_angle_deg(text, hours=hours)
        except ValueError as error:
            raise InputError(f"{where}: {error}.") from None
    value = parse_number(text)
    whole, packed = divmod(round(abs(value) * 10_000, 6), 10_000)
    minutes, seconds = divmod(packed, 100)
    size = whole + minutes / 60 + seconds / 3600
    if max(minutes, seconds) >= 60:
        size = abs(value) if minutes >= 60 else whole + packed / 6000
        reading = f"{whole:.0f} and {packed / 100:g} minutes" if minutes < 60 else "a decimal"
        notes.warn(
            f"{where}: {text} cannot be ORBIT's packed form, in which 10.2925 means 10:29:25, so "
            f"it is read as {reading}. If that is wrong, write it with colons."
        )
    return math.copysign(size, value) * (15 if hours else 1)
