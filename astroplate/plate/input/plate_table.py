"""The table of a plate: read from a source list, or measured on an image."""

import os
from dataclasses import replace
from pathlib import Path

from astroplate.errors import InputError
from astroplate.images.reading.recognition import contents_of
from astroplate.messages import Notes
from astroplate.notation.yaml_text import FALLBACK
from astroplate.settings import Settings
from astroplate.tables import Table, TableSource, passport_for
from astroplate.tables.chips import about_empty_chips, has_sky_wcs
from astroplate.tables.columns import Columns
from astroplate.tables.reading import read_chips

_REMEDY = "To use the file's image instead, make a list of it with astroplate measure."


def read_plate_tables(source: TableSource, settings: Settings) -> list[Table]:
    """Read a plate's source list, or measure the plate if it is given as an image.

    A mosaic gives a table for each chip that has objects, and any other plate gives one table.
    """
    if (tables := read_list(source, settings)) is None:
        from astroplate.images.measuring import measured_tables

        tables = measured_tables(source, settings)
    return list(map(without_pointing, tables))


def read_list(source: TableSource, settings: Settings) -> list[Table] | None:
    """Read a plate's source list, chip by chip, or return None if the plate is given as an image.

    A FITS file with both is a list if its table has a column x, or if a setting chooses or
    describes a table. Surveys attach other tables to their images, such as maps of distortion.
    """
    contents, plate = contents_of_source(source), settings.plate
    if contents == {"image"}:
        return None
    passport = passport_for(plate)
    if "image" not in contents:
        return with_rows(read_chips(source, passport))
    try:
        first, *later = with_rows(read_chips(source, passport))
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None
    if not (plate.table or plate.passport or "x" in Columns.of(first, passport)):
        return None
    return [
        replace(first, remarks=(*first.remarks, f"The file's table is used. {_REMEDY}")),
        *later,
    ]


def with_rows(chips: list[Table]) -> list[Table]:
    """Return the chips that have rows. The first of them gets a warning that names the others."""
    if not (empty := [chip for chip in chips if not len(chip)]):
        return chips
    first, *later = filter(len, chips)
    notes = Notes(list(first.remarks), list(first.warnings))
    for chip in empty:
        notes.add_new(chip.remarks, chip.warnings)
    notes.warn(about_empty_chips(first.file, [chip.frame for chip in empty]))
    return [replace(first, remarks=tuple(notes.remarks), warnings=tuple(notes.warnings)), *later]


def without_pointing(table: Table) -> Table:
    """Return a chip's table without the centre in its header, if its WCS gives a better one.

    A mosaic's header gives the pointing of the telescope, which may be far from the chip.
    """
    if not (table.frame and has_sky_wcs(table.keywords)):
        return table
    header = tuple(e for e in table.header if e.key.removeprefix(FALLBACK) != "centre")
    return replace(table, header=header)


def contents_of_source(source: TableSource) -> set[str]:
    """Return which of "image" and "table" a source holds. It is empty for a plain list."""
    if isinstance(source, str | os.PathLike):
        return contents_of(Path(source))
    from astroplate.tables.in_memory.kinds import is_image

    return {"image"} if is_image(source) else set()
