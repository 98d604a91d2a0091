"""Text that has a meaning in a spreadsheet: formulas, which are escaped, and labels of totals."""

import re

from astroplate.notation.numbers import is_number

_RISKY = re.compile(r"'*[=+\-@\t\r]")
_HARMLESS = re.compile(r"-+|[+-][\d .,:hdms°′″]+")
_SUMMARIES = ("total", "sum", "mean", "average", "итого", "всего", "среднее")


def guarded(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula.

    Signed numbers and angles are left as they are.
    """
    if not _RISKY.match(cell) or is_number(cell) or _HARMLESS.fullmatch(cell):
        return cell
    return "'" + cell


def unguarded(cell: str) -> str:
    """Remove the apostrophe that protects a cell from being run as a formula."""
    return cell[1:] if cell[:1] == "'" and _RISKY.match(cell) else cell


def is_summary_label(cell: str) -> bool:
    """Return whether a cell is a word with which people head a row of totals or means."""
    return cell.strip(" :").lower() in _SUMMARIES
