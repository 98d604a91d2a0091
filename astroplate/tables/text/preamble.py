"""Interpret the lines above the rows of a text table: titles, header lines, names and units."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path

from astroplate.errors import InputError
from astroplate.notation.numbers import is_blank, is_number
from astroplate.notation.patterns import late_pattern
from astroplate.notation.yaml_text import Entry
from astroplate.tables.column_aliases import folds_to_known_name, is_known_name
from astroplate.tables.passport import Passport
from astroplate.tables.text.fixed_width import holds_data, is_rule

MOST_PREAMBLE_LINES = 2000

_DELIMITERS = ("\t", ";", "|", ",")
_HEADER_LINE = late_pattern(r"#+\s*([A-Za-z][\w.\- ]*?)\s*[:=]\s*(.*)")
_CARD = late_pattern(r"#+\s*[\w-]+\s*=\s*+('[^']*'|.*?)(?:(?:(?<=')|\s)[/#](.*))?")
_SEXTRACTOR_LINE = late_pattern(r"#\s+(\d+)\s+([A-Za-z]\w*)\s*(.*?)(?:\[(.*)\])?\s*")
_WORD = late_pattern(r'"([^"]*)"|(\S+)')
_SPACED_OFFSET = late_pattern(r"JD(?:_[A-Z]+)? ?[-−–] ?\d{5,7}[.\d]*", re.IGNORECASE)
_BRACKETED = late_pattern(r"(?<=\S) +(?=[\[(][^\s\])]+[\])])")
_UNIT = late_pattern(
    r"[\d.]*(deg(rees?)?|°|rad|h|hours?|[hd]:?m:?s|arc(sec|min)|″|[mu]as|[cmkuµμ]?m|мм|pix(els?)?"
    r"|px|mag|[mu]?s|yr|years?|d|au|"
    r"[km]?hz|(?:utc?|gmt)([+-][\d:]+)?|ms[kd]|m?jd|град|hpa|mmhg)([/.]\w+(-1)?)?",
    re.IGNORECASE,
)
_SPLIT_UNIT = late_pattern(r"\b([hd]) +m +s\b")
_ANGLE = r"[+-]?\d+:\d\d:[\d.]+"
_PLAIN = r"[+-]?[\d.]+"
# Lists that never have a line of names.
_BARE_LISTS = {
    rf"{_ANGLE}\s+{_ANGLE}\s+{_PLAIN}\s+{_PLAIN}(\s.*)?": "ra dec x y",  # IRAF's ccmap
    rf"{_PLAIN}\s+{_PLAIN}\s+{_ANGLE}\s+{_ANGLE}(\s.*)?": "x y ra dec",
    r"([^\t]+\t){4}(us|Hz)(\t\S+){4}": "object time value sigma unit frequency receiver "
    "transmitter bounce",  # JPL's radar astrometry
}


class NoNamesError(InputError):
    """A text table has no column names. A ReadMe in the same folder may still describe it."""


@dataclass(frozen=True)
class TextLayout:
    """The column names, units and delimiter of a text table, and the line where its rows start."""

    names: list[str]
    delimiter: str | None  # None for spaces
    start: int  # the index of the first line that may be a row
    units: dict[str, str] = field(default_factory=dict)
    titles: str | None = None  # the line of names; None if the rows may have more columns
    is_sextractor: bool = False

    @property
    def format(self) -> str:
        """The name of the table's format, for people."""
        if self.is_sextractor:
            return "SExtractor ASCII_HEAD"
        marks = {None: "spaces", "\t": "tabs", ";": "semicolons", "|": "vertical bars"}
        return "CSV" if self.delimiter == "," else f"text separated by {marks[self.delimiter]}"


def find_layout(lines: list[str], source: str, passport: Passport) -> TextLayout:
    """Find the column names, units, delimiter and first row of a text table.

    Raise `NoNamesError` if there are no names, the passport gives none, and the rows are not in a
    known format that has no names.
    """
    if layout := _sextractor(lines):
        return layout
    layout = _find_names(lines, source, passport)
    if layout.names:
        return _with_units(layout, lines)
    if passport.columns:
        return layout
    first = lines[layout.start].strip()
    for form, names in _BARE_LISTS.items():
        if re.fullmatch(form, first):
            return TextLayout(names.split(), layout.delimiter, layout.start)
    raise NoNamesError(
        f"{source}, line {layout.start + 1}: the data begin with no column names. Add a first "
        f"line such as 'id,x,y,ra,dec', or set {passport.section}.passport to a YAML file that "
        "describes the columns."
    )


def _find_names(lines: list[str], source: str, passport: Passport) -> TextLayout:
    """Find the line of column names. The layout has no names if there is no such line.

    It is normally the last line above the data that has two known names. Titles and comments may
    therefore stand above it, and it may itself be a comment.
    """
    found = unknown = data = None
    for index, line in enumerate(lines[passport.skip : MOST_PREAMBLE_LINES], passport.skip):
        is_comment = line.lstrip().startswith("#")
        bare = _uncommented(line)
        if not bare.strip(' \t,;"') or is_rule(bare) or _HEADER_LINE.fullmatch(line.strip()):
            continue
        if not (delimiter := _delimiter(bare)):
            # 'JD - 2400000' is one name. Spaces after it keep the other names in their places.
            bare = _SPACED_OFFSET.sub(lambda k: k[0].replace(" ", "").ljust(len(k[0])), bare)
        joined = bare if delimiter else _BRACKETED.sub("", bare)
        cells = [cell.strip() for cell in split(joined, delimiter)]
        n_known = sum(is_known_name(c) or c.lower() in passport.file_names for c in cells)
        is_data = sum(map(_is_value, cells)) >= 2
        if delimiter and not (is_data or found) and n_known < 2:
            n_known = sum(map(folds_to_known_name, cells))
        here = TextLayout(cells, delimiter, index + 1, titles=bare)
        if n_known >= 2 and not is_data and not (found and _units_in(cells)):
            found = here
            if delimiter and not is_comment and 2 * n_known >= sum(map(bool, cells)):
                break
        elif is_data and not is_comment:
            # A title may contain numbers too, so the next lines must also look like data.
            data = data or TextLayout([], delimiter, index)
            below = [split(k, delimiter) for k in lines[index + 1 : index + 3] if holds_data(k)]
            if all(sum(map(_is_value, row)) >= 2 for row in below or [[]]):
                break
        elif not is_comment and not data and (not unknown or len(cells) >= len(unknown.names)):
            unknown = unknown if unknown and _units_in(cells) else here
    layout = found or (unknown if not (data and _is_all_numbered(passport)) else None) or data
    if layout is None:
        raise InputError(f"{source} is empty. It needs a line of column names, then the rows.")
    below_names = [line for line in lines[layout.start : layout.start + 200] if holds_data(line)]
    if layout.delimiter and below_names and not any(layout.delimiter in k for k in below_names):
        return TextLayout(layout.names, None, layout.start, titles="" if layout.names else None)
    return layout


def _uncommented(line: str) -> str:
    """Replace the leading # marks with spaces, so that the columns stay aligned."""
    return re.sub(r"^\s*#+", lambda marks: " " * len(marks[0]), line)


def _is_all_numbered(passport: Passport) -> bool:
    """Return whether the passport gives all its columns by number, and none by heading."""
    return bool(passport.columns) and not passport.file_names


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(re.fullmatch(_ANGLE, cell.strip()))


def _delimiter(line: str) -> str | None:
    """Return the delimiter of a line, or None if its cells are separated by spaces."""
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    has_decimal_commas = re.fullmatch(r"[^,]*(\s[+-]?\d+,\d+(?=\s|$)[^,]*){2,}", " " + unquoted)
    marks = _DELIMITERS[:-1] if len(unquoted) < 1000 and has_decimal_commas else _DELIMITERS
    return next((mark for mark in marks if mark in unquoted), None)


def split(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells at a delimiter, or at spaces if it is None. Quotes are respected."""
    if delimiter:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    line = line.partition(" #")[0]
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()


def _units_in(cells: list[str]) -> list[str] | None:
    """Return the unit in each cell if the cells form a row of units, and otherwise None."""
    units = [re.sub(r'^"(.+)"$', r"\1", cell.strip(" ()[]")) for cell in cells]
    units = [unit.replace('"', "″") for unit in units]
    filled = [unit for unit in units if not is_blank(unit)]
    is_units = filled and 2 * sum(bool(_UNIT.fullmatch(u)) for u in filled) >= len(filled)
    is_dated = any(re.match(r"[+-]?\d+[^a-z]*$", unit) for unit in filled)
    return ["" if is_blank(u) else u for u in units] if is_units and not is_dated else None


def _with_units(layout: TextLayout, lines: list[str]) -> TextLayout:
    """Add to the layout any row of units under the names. That row may be a comment."""
    index = layout.start + (layout.start < len(lines) and is_rule(lines[layout.start]))
    line = _uncommented("".join(lines[index : index + 1]))
    line = _SPLIT_UNIT.sub(lambda found: f"{found[1]}:m:s".center(len(found[0])), line)
    if not (units := _units_in(split(line, layout.delimiter))):
        return layout
    if layout.delimiter is None and len(units) < len(layout.names):
        units = _under_titles(line, layout) or units
    named = dict(zip(layout.names, units, strict=False))
    return TextLayout(layout.names, layout.delimiter, index + 1, named, layout.titles)


def _under_titles(line: str, layout: TextLayout) -> list[str]:
    """Assign each word of a line to the column whose title is nearest."""
    middles = [sum(title.span()) for title in re.finditer(r"\S+", layout.titles or "")]
    units = [""] * len(middles)
    for word in re.finditer(r"[^\s()\[\]]+", line) if middles else ():
        units[min(range(len(units)), key=lambda k: abs(middles[k] - sum(word.span())))] = word[0]
    return units


def header_entries(lines: list[str], source: str, folder: Path | None) -> tuple[Entry, ...]:
    """Return an entry for each line of the form '# key: value' or '# key = value'."""
    entries = []
    for number, line in enumerate(lines, 1):
        if found := _HEADER_LINE.fullmatch(line.strip()):
            key = re.sub(r"[ \-]", "_", found[1].lower())
            value, comment = found[2].partition(" #")[0].rstrip(",;|\t "), None
            if found[1].isupper() and (card := _CARD.fullmatch(line.strip())):
                value, comment = card[1].strip().rstrip(",;|\t "), (card[2] or "").strip()
            if quoted := re.match(r"""(["'])(.*?)\1""", value):
                value = quoted[2].strip()
            entries.append(Entry(key, value or None, f"{source}, line {number}", folder, comment))
    return tuple(entries)


def _sextractor(lines: list[str]) -> TextLayout | None:
    """Return the layout that a SExtractor header gives, or None if there is no such header.

    Its lines are like `#   2 X_IMAGE  Object position along x  [pixel]`.
    """
    names: list[str] = []
    units = {}
    for line in lines:
        if holds_data(line):
            break
        found = _SEXTRACTOR_LINE.fullmatch(line)
        if found and len(names) < int(found[1][:9]) < (10_000 if names else 2):
            names += [*_vector_elements(names, int(found[1]) - 1), found[2]]
            units[found[2]] = found[4] or ""
    else:
        line = ""
    if sum(map(is_known_name, names)) < 2 or any(map(is_known_name, line.split())):
        return None
    names += _vector_elements(names, len(line.split()))
    return TextLayout(names, None, 0, units, "", is_sextractor=True)


def _vector_elements(names: list[str], width: int) -> list[str]:
    """Name the further elements of a vector column, which leave a gap in SExtractor's numbering."""
    return [f"{names[-1]}_{i + 1}" for i in range(width - len(names))]
