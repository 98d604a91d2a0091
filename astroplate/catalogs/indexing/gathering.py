"""Read the files of a catalogue in pieces, and gather their stars on disc."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astroplate.catalogs.catalogue import (
    Catalogue,
    RowsLeftOut,
    catalogue_columns,
    checked,
    undated_stars,
)
from astroplate.catalogs.files import catalogue_files, checksum_of, name_within, size_bytes
from astroplate.catalogs.indexing.records import SOURCE_MARK, Description, as_catalogue, as_records
from astroplate.catalogs.indexing.spill import Spill
from astroplate.catalogs.survey_columns import with_rows
from astroplate.catalogs.tally import Tally
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.settings.schema import CatalogSettings
from astroplate.tables import Table, passport_for
from astroplate.tables.pieces import reading

_FILE_MARK = "\1"  # stands for a file's path, so that the same message about many files is one
_RESULT_COLUMNS = {"role", "catalog_id", "ra_residual"}  # Only a result of `reduce` has these.


@dataclass(frozen=True)
class _File:
    """What was learnt from one file, besides its stars."""

    path: Path
    about: Catalogue  # with no stars
    colour: str | None  # the heading of the colours
    is_dated: bool
    is_result: bool


def read_folder(path: Path, settings: CatalogSettings) -> Catalogue:
    """Read all the stars of a folder's files into memory."""
    with Spill(None) as stars:
        about = gather(path, settings, stars, lambda _: None)
        return as_catalogue(stars.whole(), about.with_unread(path), str(path))


def gather(
    path: Path, settings: CatalogSettings, stars: Spill, advance: Callable[[float], object]
) -> Description:
    """Add the stars of a file or a folder to `stars`, and return the catalogue's description.

    Each file is understood as it would be alone. `advance` is told each further share read.
    """
    # The checksum is taken first, so that it cannot vouch for a change made during the reading.
    sha256, paths = checksum_of(path) or "", catalogue_files(path)
    gatherer = _Gatherer(settings, stars, advance, sum(map(size_bytes, paths)))
    rows_before = {}
    for file in paths:
        rows_before[name_within(path, file)] = gatherer.left_out.n_rows
        try:
            gatherer.add(file)
        except InputError as error:
            if file == path or gatherer.is_table:
                raise
            raise InputError(
                f"{error} If it is not a table of stars, move it out of {path}."
            ) from None
    files, notes = gatherer.files, Notes()
    if not files:
        lack = "holds no table" if path.is_dir() else "has no rows"
        raise InputError(f"{path} {lack}. Check that it is the right one and is complete.")
    if path.is_dir():
        _refuse_stray_results(path, files)
        _report_folder(path, paths, files, notes)
    gatherer.left_out.report(str(path), notes)
    notes.add_new(*(_merged(files, kind) for kind in ("remarks", "warnings")))

    def common(name: str, otherwise: str | None) -> str | None:
        values = {getattr(file.about, name) for file in files}
        return values.pop() if len(values) == 1 else otherwise

    return Description(
        sha256=sha256,
        frame=common("frame", None) or "icrs",
        has_ids=any(file.about.has_ids for file in files),
        survey=common("survey", None),
        band=files[0].about.band,
        looks_published=any(file.about.looks_published for file in files),
        remarks=[_marked(text, path) for text in notes.remarks],
        warnings=[_marked(text, path) for text in notes.warnings],
        rows_before=rows_before if path.is_dir() else {},
    )


class _Gatherer:
    """Reads files one after another, and adds their stars to a spill."""

    def __init__(
        self, settings: CatalogSettings, stars: Spill, advance: Callable[[float], object], size: int
    ) -> None:
        self._settings, self._stars, self._advance, self._size = settings, stars, advance, size
        self._n_bytes_read = 0  # of the present file
        self.files: list[_File] = []
        self.left_out = RowsLeftOut()
        self.is_table = False  # whether the present file has shown that it has positions

    def add(self, path: Path) -> None:
        """Read a file, and read it again if later rows change how the earlier are understood."""
        n_stars, left_out, tally = len(self._stars), self.left_out, Tally(is_final=False)
        self._n_bytes_read, self.is_table = 0, False
        while (file := self._read(path, tally)) is None and not tally.is_settled:
            self._stars.truncate(n_stars)
            self.left_out, tally = left_out, Tally(tally.counted, is_final=False)
        self.files += [file] if file else []
        self._report(size_bytes(path))

    def _read(self, path: Path, tally: Tally) -> _File | None:
        """Read a file once. Return None if it has no rows, or if the tally does not settle."""
        settings, n_before = self._settings, self.left_out.n_rows
        lead, is_dated = None, False
        passport = passport_for(settings)
        for table in reading.read_pieces(path, passport, reading.PIECE_BYTES, self._report):
            if lead is None:
                lead = catalogue_columns(table, settings)
                self.is_table = lead.has_positions
            if len(table):
                piece = undated_stars(with_rows(lead, table), settings, tally)
                self._keep(piece, lead.headings, n_before)
                is_dated |= not np.isnan(piece.stars.epoch_year).all()
        if lead is None or not tally.is_settled:
            return None
        lead = with_rows(lead, replace(lead.table, remarks=table.remarks))
        about = checked(undated_stars(lead, settings, Tally(tally.counted)), lead, settings)
        none = np.arange(0)
        about = replace(about, table=Table(str(path), {}), stars=about.stars[none], rows=none)
        is_result = set(table.columns) >= _RESULT_COLUMNS
        return _File(path, about, lead.headings.get("colour"), is_dated, is_result)

    def _keep(self, piece: Catalogue, headings: dict[str, str], n_rows_before: int) -> None:
        """Store a piece's stars, without any photometry that is unlike that of the first file."""
        records = as_records(piece, n_rows_before)
        if self.files and piece.band != self.files[0].about.band:
            records["band_magnitude"] = np.nan
        if self.files and headings.get("colour") != self.files[0].colour:
            records["colour"] = np.nan
        self._stars.append(records)
        self.left_out = self.left_out.after(piece)

    def _report(self, n_bytes_read: int) -> None:
        self._advance(max(n_bytes_read - self._n_bytes_read, 0) / max(self._size, 1))
        self._n_bytes_read = max(n_bytes_read, self._n_bytes_read)


def _refuse_stray_results(folder: Path, files: list[_File]) -> None:
    """Refuse results among other tables, since a plate would be reduced against its own result."""
    results = [name_within(folder, file.path) for file in files if file.is_result]
    if 0 < len(results) < len(files):
        raise InputError(
            f"{folder} holds results of astroplate among its tables of stars: "
            f"{listed(results, 4)}. Move them out of it, or, to use them as reference stars, "
            "remove their column 'role'."
        )


def _report_folder(folder: Path, paths: list[Path], files: list[_File], notes: Notes) -> None:
    """Say what was read in a folder, and warn of files that are unlike the first."""
    notes.inform(
        f"The catalogue {folder} is read from {count(len(files), 'file')}."
        + " A star that is listed twice, with one id and position, counts once." * (len(files) > 1)
    )
    read, first = {file.path for file in files}, files[0]

    def names(chosen: Iterable[_File]) -> str:
        return listed((name_within(folder, file.path) for file in chosen), 4)

    if empty := [name_within(folder, path) for path in paths if path not in read]:
        notes.warn(f"{folder}: there are no rows in {listed(empty)}. Check that this is right.")

    def unlike(feature: Callable[[_File], object]) -> str:
        return names(file for file in files if feature(file) != feature(first))

    if others := unlike(lambda file: (file.about.band, file.colour)):
        notes.warn(
            f"{folder}: the band or the colour in {others} is not that of {names([first])}, so it "
            "is not used to calibrate magnitudes. Give all the files the same columns."
        )
    if len({file.is_dated for file in files}) > 1:
        undated = names(file for file in files if not file.is_dated)
        notes.warn(
            f"{folder}: no epoch is stated in {undated}, unlike in the other files, so those "
            "positions are taken as at the plate's date. Add a ref_epoch column."
        )
    if len(surveys := {file.about.survey for file in files} - {None}) > 1:
        notes.warn(
            f"{folder} mixes {listed(sorted(map(str, surveys)))}. A star that is in more than one "
            "of them is taken for two stars. Keep one survey in a folder."
        )


def _merged(files: list[_File], kind: str) -> list[str]:
    """Return the files' remarks or warnings. One that many files have is given for the first."""
    first: dict[str, str] = {}
    n_files: Counter[str] = Counter()
    for file in files:
        for text in getattr(file.about, kind):
            first.setdefault(form := text.replace(str(file.path), _FILE_MARK), text)
            n_files[form] += 1
    return [
        text
        + f" The same holds for {count(n_files[form] - 1, 'other file')}." * (n_files[form] > 1)
        for form, text in first.items()
    ]


def _marked(message: str, path: Path) -> str:
    """Put a mark in place of the catalogue's path, where that stands as a whole word."""
    whole = rf"(?<!\S){re.escape(str(path))}(?=[{re.escape(os.sep)}:,]|\.?\s|\.?$)"
    return re.sub(whole, SOURCE_MARK, message)
