"""Text tables: CSV and its kin, columns parted by spaces, and SExtractor's ASCII_HEAD."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from astroplate.errors import InputError, count
from astroplate.notation.numbers import is_number
from astroplate.notation.yaml_text import Entry
from astroplate.tables.names import is_known_name
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table, text_array

_DELIMITERS = ("\t", ";", "|", ",")
_MOST_PREAMBLE_LINES = 2000
_HEADER_LINE = re.compile(r"#+\s*([A-Za-z][\w.\- ]*?)\s*[:=]\s*(.*)")
_SEXTRACTOR_LINE = re.compile(r"#\s+(\d+)\s+([A-Za-z]\w*)\s*(.*?)(?:\[(.*)\])?\s*")
_WORD = re.compile(r'"([^"]*)"|(\S+)')

Row = tuple[int, list[str]]


def read_text_table(text: str, source: str, passport: Passport, folder: Path | None) -> Table:
    lines = text.split("\n")
    if passport.byte_ranges:
        return _fixed_width(lines, source, passport)
    names, units = _sextractor_columns(lines)
    delimiter, start = None, 0
    if not names:
        names, delimiter, start = _find_names(lines, source, passport)

    rows = list(_rows(lines, start, delimiter, source))
    width = len(names) or max((len(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        if len(cells) != width:
            _fit_row(cells, width, f"{source}, line {line}", is_unfinished=line == len(lines))
    names = _distinct(names or [f"col{i + 1}" for i in range(width)], source)
    columns = zip(*(cells for _, cells in rows), strict=True) if rows else [()] * width
    named = {name: text_array(cells) for name, cells in zip(names, columns, strict=True)}
    header = _header(lines[: rows[0][0] if rows else start], source, folder)
    return Table(
        source,
        {n: cells for n, cells in named.items() if n.strip() or (cells != "").any()},
        units,
        header=header,
        keywords={entry.key.upper(): entry.value for entry in header},
        lines=np.array([line for line, _ in rows], dtype=int),
    )


def _find_names(
    lines: list[str], source: str, passport: Passport
) -> tuple[list[str], str | None, int]:
    """The column names, the delimiter, and the index of the line after the names.

    The names are the last line above the data that holds two known ones, so titles and comments
    may stand above it, and it may itself be a comment.
    """
    found: tuple[list[str], str | None, int] | None = None
    first: tuple[list[str], str | None, int] | None = None
    for index, line in enumerate(lines[:_MOST_PREAMBLE_LINES]):
        is_comment = line.lstrip().startswith("#")
        bare = line.lstrip().lstrip("#") if is_comment else line
        if not bare.strip() or _HEADER_LINE.fullmatch(line.strip()):
            continue
        delimiter = _delimiter(bare)
        cells = [cell.strip() for cell in _split(bare, delimiter)]
        n_known = sum(is_known_name(c) or c.lower() in passport.file_names for c in cells)
        is_data = sum(map(is_number, cells)) >= 2
        if n_known >= 2 and not is_data:
            found = cells, delimiter, index + 1
        if not is_comment:
            first = first or (([], delimiter, index) if is_data else (cells, delimiter, index + 1))
            if is_data or (found and found[2] == index + 1 and delimiter):
                break
    if found:
        names, delimiter, start = found
        data = next((line for line in lines[start:] if _holds_data(line)), "")
        return names, delimiter if delimiter and delimiter in data else None, start
    if first is None:
        raise InputError(f"{source} is empty. It needs a line of column names, then the rows.")
    if not first[0] and not passport.columns:
        raise InputError(
            f"{source}, line {first[2] + 1}: the data begin with no column names. Add a first "
            "line such as 'id,x,y,ra,dec', or describe the columns in a passport."
        )
    return first


def _delimiter(line: str) -> str | None:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _DELIMITERS if mark in unquoted.strip(" ")), None)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    line = line.partition(" #")[0]
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()


def _holds_data(line: str) -> bool:
    return line.lstrip()[:1] not in ("", "#")


def _rows(lines: list[str], start: int, delimiter: str | None, source: str) -> Iterator[Row]:
    """Each row's line number and cells, less comments and blank rows."""
    if delimiter is None:
        numbered = enumerate(lines[start:], start + 1)
        yield from ((number, _split(line, None)) for number, line in numbered if _holds_data(line))
        return
    body = "\n".join(line if _holds_data(line) else "" for line in lines[start:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start
    try:
        for cells in reader:
            line = start + reader.line_num
            if any(cells):
                yield line, cells
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line + 1}: {error}. Check the quotation marks from there on."
        ) from None


def _fit_row(cells: list[str], width: int, where: str, is_unfinished: bool) -> None:
    """Blank cells may be left off the end of a row, as a target's RA and Dec often are."""
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{where}: {count(len(cells), 'value')} for {count(width, 'column')}. Put quotation "
            "marks round a value that holds the separator, or name the missing column."
        )
    if is_unfinished and len(cells) < width:
        raise InputError(
            f"{where}: the file ends in the middle of a row. Copy it again, or, if the row is "
            "whole, end it with a line break."
        )
    cells[:] = cells[:width] + [""] * (width - len(cells))


def _distinct(names: list[str], source: str) -> list[str]:
    # An unnamed column gets a blank name of its own, and is dropped if it is empty too.
    names = [name or " " * (i + 1) for i, name in enumerate(names)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two columns are named '{twice}'. Rename one.")
    return names


def _header(lines: list[str], source: str, folder: Path | None) -> tuple[Entry, ...]:
    entries = []
    for number, line in enumerate(lines, 1):
        if found := _HEADER_LINE.fullmatch(line.strip()):
            key = re.sub(r"[ \-]", "_", found[1].lower())
            value = found[2].partition(" #")[0].rstrip(",;\t ").removeprefix('"')
            value = value.removesuffix('"') if found[2].startswith('"') else value
            entries.append(Entry(key, value or None, f"{source}, line {number}", folder))
    return tuple(entries)


def _sextractor_columns(lines: list[str]) -> tuple[list[str], dict[str, str]]:
    """Names and units from lines like `#   2 X_IMAGE  Object position along x  [pixel]`."""
    names: list[str] = []
    units = {}
    for line in lines:
        if _holds_data(line):
            break
        found = _SEXTRACTOR_LINE.fullmatch(line)
        if found and len(names) < int(found[1]) < (10_000 if names else 2):
            names += [*_vector_elements(names, int(found[1]) - 1), found[2]]
            units[found[2]] = found[4] or ""
    else:
        line = ""
    if sum(map(is_known_name, names)) < 2 or any(map(is_known_name, line.split())):
        return [], {}
    return names + _vector_elements(names, len(line.split())), units


def _vector_elements(names: list[str], width: int) -> list[str]:
    """A gap in SExtractor's numbering means that the column before it is a vector."""
    return [f"{names[-1]}_{i + 1}" for i in range(width - len(names))]


def _fixed_width(lines: list[str], source: str, passport: Passport) -> Table:
    rows = [(n, line) for n, line in enumerate(lines, 1) if n > passport.skip and _holds_data(line)]
    covered = {at for first, last in passport.byte_ranges.values() for at in range(first, last + 1)}
    for name, (first, _) in passport.byte_ranges.items():
        if first > 1 and first - 1 not in covered and name != "id":
            cut = next((n for n, line in rows if line[first - 2 : first - 1] in ("-", "−")), None)
            if cut:
                raise InputError(
                    f"{source}, line {cut}: a minus sign stands just before the bytes of {name}. "
                    f"Start them at {first - 1} in {passport.source}."
                )
    columns = {
        name: text_array(line[first - 1 : last].strip() for _, line in rows)
        for name, (first, last) in passport.byte_ranges.items()
    }
    return Table(source, columns, lines=np.array([number for number, _ in rows], dtype=int))
