"""Read passports: small YAML files that describe the columns, units and frame of a table."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from astroplate.errors import InputError, listed, suggest
from astroplate.notation.angles import FRAME_NAMES
from astroplate.notation.times import parse_time
from astroplate.notation.yaml_text import read_entries
from astroplate.tables.checksums import parsed_once
from astroplate.tables.column_aliases import OUR_NAMES

PASSPORT_FORMAT = 1
BUILT_IN = {path.stem: path for path in Path(__file__).with_name("passports").glob("*.yaml")}
_KEYS = ("format", "frame", "epoch", "skip", "omit", "columns", "bytes", "units")


@dataclass(frozen=True)
class Passport:
    """Instructions for reading a table, from a passport file and from the settings.

    The keys of its mappings are astroplate's standard column names.
    """

    source: str = ""
    columns: dict[str, str] = field(default_factory=dict)  # a heading, or a number from 1
    byte_ranges: dict[str, tuple[int, int]] = field(default_factory=dict)  # from 1, inclusive
    units: dict[str, str] = field(default_factory=dict)
    frame: str | None = None
    epoch_year: float | None = None
    skip: int = 0  # lines above the data
    omit: tuple[int, int] | None = None  # A row with anything in these bytes is left out.
    # The remaining fields come from the settings, in the section that is named here.
    section: str = "plate"
    encoding: str | None = None
    table: str | None = None
    date_order: str | None = None

    @property
    def file_names(self) -> set[str]:
        """Return the headings that the passport names, in lower case, without column numbers."""
        return {heading.lower() for heading in self.columns.values() if not heading.isdecimal()}

    def choose(self, names: list[str], source: str) -> int:
        """Return the index of the requested table among the tables of a file.

        The request is a name, or a number counted from 1. With no request, the first table is
        chosen.
        """
        for index, name in enumerate(names):
            if (self.table or "1").lower().replace("/", "_") in (str(index + 1), name.lower()):
                return index
        choices = listed(f"{k} {name}".strip() for k, name in enumerate(names, 1))
        raise InputError(
            f"{source} has no table '{self.table}'. Set {self.section}.table to one of: {choices}."
        )


def passport_for(settings: Any) -> Passport:
    """Return the passport that a section of the settings names, with its options for reading.

    `settings` is the `plate` or the `catalog` section.
    """
    return replace(
        read_passport(settings.passport),
        section=settings.SECTION,
        encoding=settings.encoding,
        table=settings.table,
        date_order=getattr(settings, "date_order", None),
    )


def read_passport(path: str | None) -> Passport:
    """Read a passport file, or a built-in passport by its name. None gives an empty passport."""
    if path is None:
        return Passport()
    return parsed_once(_parsed, path, BUILT_IN.get(path, Path(path)))


def _parsed(path: str) -> Passport:
    columns, byte_ranges, units = {}, {}, {}
    frame, epoch_year, skip, omit = None, None, 0, None
    for entry in read_entries(BUILT_IN.get(path, Path(path))):
        if entry.value is None:
            continue
        key, _, name = entry.key.partition(".")
        text = "-".join(entry.value) if isinstance(entry.value, list) else entry.value.strip()
        try:
            _check_key(key, name)
            if key == "columns":
                columns[name] = text
            elif key == "bytes":
                byte_ranges[name] = _byte_range(text)
            elif key == "omit":
                omit = _byte_range(text)
            elif key == "units":
                units[name] = text
            elif key == "epoch":
                epoch_year = parse_time(text).julian_year
            elif key == "frame":
                frame = _frame(text)
            elif not text.isdecimal():
                raise ValueError(f"{key} must be a whole number, not '{text}'")
            elif key == "skip":
                skip = int(text)
            elif int(text) > PASSPORT_FORMAT:
                raise ValueError(f"format {text} is too new for this version; upgrade astroplate")
        except ValueError as error:
            sentence = str(error) if str(error)[-1] in ".?" else f"{error}."
            raise InputError(f"{entry.origin}: {sentence}") from None
    if columns and byte_ranges:
        raise InputError(f"{path}: it has both 'columns' and 'bytes'. Keep the one that applies.")
    return Passport(path, columns, byte_ranges, units, frame, epoch_year, skip, omit)


def _check_key(key: str, name: str) -> None:
    if key not in _KEYS:
        raise ValueError(f"a passport has no key '{key}'. {suggest(key, _KEYS)}")
    if key in ("columns", "bytes", "units") and name not in OUR_NAMES:
        raise ValueError(f"'{name}' is not one of our column names. {suggest(name, OUR_NAMES)}")


def _frame(text: str) -> str:
    if text.lower() not in FRAME_NAMES:
        raise ValueError(f"there is no frame '{text}'. {suggest(text, FRAME_NAMES)}")
    return FRAME_NAMES[text.lower()]


def _byte_range(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)(?:\s*-\s*(\d+))?", text)
    if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
        raise ValueError(f"'{text}' is not a byte range; write it like 16-28, counting from 1")
    return int(found[1]), int(found[2] or found[1])
