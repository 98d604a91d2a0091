"""Read text tables whose columns are defined by their character positions."""

import re
from itertools import pairwise

import numpy as np

from astroplate.errors import InputError, count
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table, text_array

_SPREADSHEET_ERROR = re.compile(r"\s*#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)[\s,;|]")


def holds_data(line: str) -> bool:
    """Return whether a line is neither blank nor a comment. A spreadsheet's #REF! is no comment."""
    first = line.lstrip()[:1]
    return bool(_SPREADSHEET_ERROR.match(line) if first == "#" else first)


def is_rule(line: str) -> bool:
    """Return whether a line is a horizontal rule, such as '-----' or '|===|===|'."""
    return not line.strip("-=_` \t|+:;,") and any(mark * 3 in line for mark in "-=_`")


def read_fixed_width(lines: list[str], source: str, passport: Passport) -> Table:
    """Read a table whose columns are at the byte ranges that a passport gives.

    A file that ends inside a row is refused, and so is a range that would cut off a minus sign.
    """
    numbered = enumerate(lines[passport.skip :], passport.skip + 1)
    rows = [(n, line) for n, line in numbered if holds_data(line) and not is_rule(line)]
    if len(rows) > 1 and rows[-1][0] == len(lines):
        shortest = min(len(line.rstrip()) for _, line in rows[:-1])
        if len(rows[-1][1]) < min(shortest, max(last for _, last in passport.byte_ranges.values())):
            raise cut_short(f"{source}, line {len(lines)}")
    n_rows = len(rows)
    if omit := passport.omit:
        rows = [(n, line) for n, line in rows if not line[omit[0] - 1 : omit[1]].strip()]
    covered = {at for first, last in passport.byte_ranges.values() for at in range(first, last + 1)}
    for name, (first, _) in passport.byte_ranges.items():
        if first > 1 and first - 1 not in covered and name != "id":
            cut = next((n for n, line in rows if line[first - 2 : first - 1] in ("-", "−")), None)
            if cut:
                raise InputError(
                    f"{source}, line {cut}: a minus sign stands just before the bytes of {name}. "
                    f"Start the range at {first - 1} in {passport.source}."
                )
    columns = {
        name: text_array(line[first - 1 : last].strip() for _, line in rows)
        for name, (first, last) in passport.byte_ranges.items()
    }
    omitted = (
        f"The passport's 'omit' leaves out {count(n_rows - len(rows), 'row')} of {source}, for a "
        "mark in those bytes."
    )
    remarks = (omitted,) if len(rows) < n_rows else ()
    return Table(
        source, columns, remarks=remarks, lines=np.array([number for number, _ in rows], dtype=int)
    )


def cut_short(where: str) -> InputError:
    """Return the error for a file that ends in the middle of a row."""
    return InputError(
        f"{where}: the file ends in the middle of a row. Copy it again, or, if the row is "
        "complete, end it with a line break."
    )


def aligned_spans(titles: str, lines: list[str]) -> list[slice] | None:
    """Return the character range of each column in a table that is aligned under its titles.

    Two columns are separated at the widest gap between their titles that is blank in every line, so
    a cell may contain single spaces. Return None if there is no such gap, or if two are widest.
    """
    is_occupied = np.zeros(max(map(len, [titles, *lines])), dtype=bool)
    for line in (titles, *lines):
        is_occupied[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    occupancy = (is_occupied.view(np.uint8) + ord("0")).tobytes()
    cuts = [0]
    for left, right in pairwise(re.finditer(r"\S+", titles)):
        gutters = re.compile(b"0+").finditer(occupancy, left.end(), right.start())
        widths = sorted(((len(gutter[0]), gutter.start()) for gutter in gutters), reverse=True)
        if not widths or (len(widths) > 1 and widths[0][0] == widths[1][0]):
            return None
        cuts.append(widths[0][1])
    return [slice(start, end) for start, end in pairwise([*cuts, len(occupancy)])]
