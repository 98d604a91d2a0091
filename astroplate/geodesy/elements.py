"""The reader of files of two-line element sets (TLEs)."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.notation.text import read_text
from astroplate.units import J2000_JD

# SGP4's own parser takes any text, so the fields that it needs are checked first.
_ANGLE, _EXPONENTIAL = r"[ \d]{3}\.[ \d]{4}", r"[ +-][ \d]{5}[ +-]\d"
_FIRST_LINE = re.compile(
    rf"1 [ \w]{{4}}\d. .{{8}} [ \d]{{5}}\.\d{{8}} [ +0-]\.\d{{8}} .{{8}} {_EXPONENTIAL}", re.ASCII
)
_SECOND_LINE = re.compile(
    rf"2 [ \w]{{4}}\d {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.[ \d]{{8}}", re.ASCII
)
_DATA_LINE = re.compile(r"[12] +\w?\d+[A-Z]? .{20,}")
_CHECKSUM_COLUMN = 68


@dataclass(frozen=True)
class ElementSet:
    """The mean elements of one satellite at one epoch."""

    number: str  # in the satellite catalogue, without leading zeros
    designator: str  # the international one, as a TLE writes it: 84999A
    name: str  # empty in a file of two-line sets
    model: Any  # the propagator of the sgp4 package

    @property
    def epoch_day(self) -> float:
        """The epoch, in days from J2000."""
        return float(self.model.jdsatepoch - J2000_JD + self.model.jdsatepochF)

    @property
    def keys(self) -> set[str]:
        """The number, the designator and the name, in the form that `name_key` gives."""
        return {name_key(text) for text in (self.number, self.designator, self.name) if text}


def name_key(text: str) -> str:
    """Return a form in which the spellings of one satellite's name or number are equal.

    For example, 1976-039A becomes 76039A, and both 08820 and NORAD 8820 become 8820.
    """
    text = re.sub(r"^(?:19|20)(\d\d)-(\d{3}[A-Z]{1,3})$", r"\1\2", text.strip().upper())
    text = re.sub(r"^(?:NORAD)?\W*(\d+)(?:\.0|U)?$", r"\1", text)
    return re.sub(r"[\W_]", "", text).lstrip("0")


def read_elements(path: str, notes: Notes) -> list[ElementSet]:
    """Read the element sets of a file, with or without lines of names.

    A damaged set is left out with a warning. A file with no usable set raises `InputError`.
    """
    text = read_text(Path(path)).replace("\u00a0", " ")
    lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("#")]
    sets, faults, name = [], [], ""
    remaining = lines[::-1]
    while remaining:
        number, line = remaining.pop()
        if not _DATA_LINE.fullmatch(line):
            name = line.removeprefix("0 ").strip()
            continue
        is_paired = line[0] == "1" and remaining and remaining[-1][1].startswith("2 ")
        second = remaining.pop()[1] if is_paired else ""
        if fault := _fault(line, second):
            faults.append(f"the set at line {number} {fault}")
        else:
            model = Satrec.twoline2rv(line, second)
            sets.append(ElementSet(line[2:7].lstrip(" 0"), line[9:17].strip(), name, model))
        name = ""
    if not sets:
        reason = faults[0] if faults else "no line is like line 1 or line 2 of a TLE"
        raise InputError(f"{path} has no usable TLE: {reason}. Copy the lines again, unchanged.")
    if faults:
        notes.warn(
            f"{path}: the result ignores {count(len(faults), 'damaged TLE')}; {faults[0]}. Copy "
            "the lines again, unchanged."
        )
    return sets


def _fault(first: str, second: str) -> str | None:
    """Return what is wrong with the two lines of a set, or None. The checksums may be absent."""
    if not second:
        return "lacks one of its two lines"
    if not (_FIRST_LINE.match(first) and _SECOND_LINE.match(second) and (first + second).isascii()):
        return "does not have its fields in the standard columns"
    if first[2:7] != second[2:7]:
        return "has the lines of two different satellites"
    for line in (first, second):
        checksum = line[_CHECKSUM_COLUMN : _CHECKSUM_COLUMN + 1]
        if checksum.isdigit() and int(checksum) != compute_checksum(line):
            return "has a wrong checksum"
    return None
