"""Stars as records of a fixed size, with the description that makes them a catalogue again."""

import dataclasses
from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Array
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.files import unread_notes
from astroplate.errors import InputError
from astroplate.sky.stars import Stars
from astroplate.tables.table import Table, as_utf8

SOURCE_MARK = "\0"  # stands for the catalogue's path in a message, as it may be typed in many ways

_NUMBERS = [field.name for field in dataclasses.fields(Stars) if field.name != "id"]
_LONGEST_ID = 200


@dataclass(frozen=True)
class Description:
    """What is known of a whole catalogue besides its stars. The names are those of `Catalogue`."""

    sha256: str
    frame: str
    has_ids: bool
    survey: str | None
    band: str | None
    looks_published: bool
    remarks: list[str]
    warnings: list[str]
    rows_before: dict[str, int]  # for each file of a folder, the number of rows in earlier files

    def with_unread(self, path: Path) -> "Description":
        """Add notes on what a folder holds that is not read, which may change after indexing."""
        if not self.rows_before:
            return self
        notes = unread_notes(path)
        return dataclasses.replace(
            self, remarks=self.remarks + notes.remarks, warnings=self.warnings + notes.warnings
        )


@dataclass(frozen=True)
class _FolderTable(Table):
    """Rows from the files of a folder, which are numbered through all the files."""

    rows_before: dict[str, int] = field(default_factory=dict)

    def where(self, row: int) -> str:
        assert self.row_numbers is not None
        number, files = self.row_numbers[row], list(self.rows_before.items())
        name, n_before = files[bisect_left(files, number, key=lambda file: file[1]) - 1]
        place = f"row {number - n_before}" if self.lines is None else f"line {self.lines[row]}"
        return f"{Path(self.source, name)}, {place}"


def as_records(piece: Catalogue, n_rows_before: int) -> Array:
    """Return the stars of one piece of a file, which follows `n_rows_before` in other files."""
    stars, table = piece.stars, piece.table
    assert table.row_numbers is not None
    rows = table.row_numbers[piece.rows] + n_rows_before
    if len(too_long := np.flatnonzero(np.strings.str_len(stars.id) > _LONGEST_ID)):
        raise InputError(
            f"{table.where(piece.rows[too_long[0]])}: the id has over {_LONGEST_ID} characters. "
            "Check the quotation marks, and which column is the id."
        )
    ids = as_utf8(stars.id if piece.has_ids else np.strings.add("row ", rows.astype(TEXT)))
    layout = [(name, "<f8", getattr(stars, name).shape[1:]) for name in _NUMBERS]
    layout += [("row", "<i8", ()), ("line", "<i8", ()), ("is_undated_fk4", "?", ())]
    # A width in whole words keeps the numbers aligned, and seldom changes between pieces.
    records = np.zeros(len(stars), [*layout, ("id", f"S{ids.itemsize | 7}", ())])
    for name in _NUMBERS:
        records[name] = getattr(stars, name)
    records["id"], records["row"] = ids, rows
    records["line"] = 0 if table.lines is None else table.lines[piece.rows]
    records["is_undated_fk4"][piece.undated_fk4] = True
    return records


def as_catalogue(records: Array, about: Description, source: str) -> Catalogue:
    """Return records as a catalogue, in the order of the file and with each row only once."""
    found = records[np.unique(records["row"], return_index=True)[1]]
    if len(about.rows_before) > 1:
        found = _without_copies(found, about.has_ids)
    numbers: dict[str, Any] = {name: np.asfortranarray(found[name]) for name in _NUMBERS}
    origins: dict[str, Any] = {
        "lines": found["line"].copy() if found["line"].all() else None,
        "sha256": about.sha256,
        "row_numbers": found["row"].copy(),
    }
    return Catalogue(
        _FolderTable(source, {}, **origins, rows_before=about.rows_before)
        if about.rows_before
        else Table(source, {}, **origins),
        *(Stars(id=found["id"].astype(TEXT), **numbers), np.arange(len(found))),
        *(about.frame, about.has_ids),
        undated_fk4=np.flatnonzero(found["is_undated_fk4"]),
        survey=about.survey,
        band=about.band,
        looks_published=about.looks_published,
        remarks=tuple(text.replace(SOURCE_MARK, source) for text in about.remarks),
        warnings=tuple(text.replace(SOURCE_MARK, source) for text in about.warnings),
    )


def _without_copies(records: Array, has_ids: bool) -> Array:
    """Keep the first of the stars that have one position and id, as where downloads overlap."""
    keys = np.ascontiguousarray(records["direction"]).view("S24")[:, 0]
    keys = np.strings.add(keys, records["id"]) if has_ids else keys
    return records[np.sort(np.unique(keys, return_index=True)[1])]
