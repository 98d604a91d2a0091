"""Text that a spreadsheet would run. An apostrophe in front makes it plain, and is read away."""

import re

from astroplate.notation.numbers import is_number

_RISKY = re.compile(r"'*[=+\-@\t\r]")
_HARMLESS = re.compile(r"-+|[+-][\d .,:hdms°′″]+")


def guarded(cell: str) -> str:
    if not _RISKY.match(cell) or is_number(cell) or _HARMLESS.fullmatch(cell):
        return cell
    return "'" + cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _RISKY.match(cell) else cell
