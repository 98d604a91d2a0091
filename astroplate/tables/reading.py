"""Read any input table. The format is recognised from a file's contents, not from its name."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from astroplate.errors import InputError
from astroplate.notation import limits
from astroplate.notation.text import decode, read_bytes, unpack
from astroplate.tables.chips import split_by_chip
from astroplate.tables.date_columns import date_order_of, with_plain_dates
from astroplate.tables.formats import astrom, cds, daophot, double_stars, ipac, orvara
from astroplate.tables.formats.apertures import with_one_aperture
from astroplate.tables.formats.horizons import is_horizons, read_horizons
from astroplate.tables.formats.orbitize import with_orbitize_meaning
from astroplate.tables.formats.simbad import with_simbad_columns
from astroplate.tables.passport import Passport, read_passport
from astroplate.tables.table import Table
from astroplate.tables.text.delimited import read_text_table
from astroplate.tables.text.fixed_width import read_fixed_width
from astroplate.tables.text.preamble import NoNamesError

# A path or a table in memory; naming the classes of such tables here would import astropy.
TableSource = str | os.PathLike[str] | Any

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XML = b'<?xml version="1.0" encoding="utf-8"?>\n'
_FIRST_LINES = {
    "hip2": re.compile(r"[ \d]{6} [ \d]{3} \d \d [ \d]{2}\.\d{10} [ \-\d]{2}\.\d{10} .{200,}"),
    "tycho2": re.compile(r"\d{4} \d{5} \d\|[ PX]\|.{12}\|.{12}\|.{150,}"),
}

IN_MEMORY = "the table"  # the name in messages of a table that was given from Python


def read_table(source: TableSource, passport: Passport | None = None) -> Table:
    """Read a table from a file in any supported format, or from a table in memory.

    The passport describes columns that the file does not, and holds the options for reading. A
    table with no rows is refused.
    """
    return _read(source, passport or Passport(), as_chips=False)[0]


def read_chips(source: TableSource, passport: Passport) -> list[Table]:
    """Read a plate's list as `read_table` does, but return a table for each chip of a mosaic.

    Any other list gives one table. A chip may have no rows, provided that another chip has some.
    """
    return _read(source, passport, as_chips=True)


def _read(source: TableSource, passport: Passport, *, as_chips: bool) -> list[Table]:
    if isinstance(source, Table):  # It was read already, and standard input cannot be read twice.
        return [source]
    if isinstance(source, str | os.PathLike):
        tables = _read_file(Path(source), passport, as_chips)
    else:
        from astroplate.tables.formats.astropy_in import from_astropy
        from astroplate.tables.in_memory.kinds import as_astropy_table

        tables = [from_astropy(as_astropy_table(source), IN_MEMORY)]
    limits.check_columns(len(tables[0].columns), tables[0].file)
    if as_chips and len(tables) == 1:
        tables = split_by_chip(tables[0], passport)
    if not any(map(len, tables)):
        raise InputError(
            f"{tables[0].file} has no rows. Check that it is the right file and is complete."
        )
    return [interpreted(table, passport) if len(table) else table for table in tables]


def interpreted(table: Table, passport: Passport) -> Table:
    """Return a table with the settings that its keywords give, one aperture and plain dates.

    A table in the layout of an orbit program also gets that program's units and frame.
    """
    if table.keywords:
        from astroplate.tables.header.entries import with_keyword_settings

        table = with_keyword_settings(table, date_order_of(table, passport.date_order))
    table = with_plain_dates(with_one_aperture(table, passport), passport.date_order)
    if not passport.columns:
        table = orvara.with_orvara_meaning(table)
    return with_orbitize_meaning(table)


def _read_file(path: Path, passport: Passport, as_chips: bool) -> list[Table]:
    source, stored = str(path), read_bytes(path)
    data, sha256 = unpack(stored, source), hashlib.sha256(stored).hexdigest()
    return [replace(table, sha256=sha256) for table in _parse(data, path, passport, as_chips)]


def parse_table(data: bytes, path: Path, passport: Passport) -> Table:
    """Return the table in the unpacked bytes of the file `path`, before it is `interpreted`."""
    return _parse(data, path, passport, as_chips=False)[0]


def is_fits(start: bytes) -> bool:
    """Return whether a file that begins with these bytes is a FITS file."""
    return start.startswith(b"SIMPLE  =")


def is_votable(start: bytes) -> bool:
    """Return whether a file that begins with these bytes is a VOTable, or other XML."""
    return b"<VOTABLE" in start[:4096] or start[:4096].lstrip().startswith(b"<?xml")


def is_workbook(start: bytes) -> bool:
    """Return whether a file that begins with these bytes is an Excel workbook, old or new."""
    return start.startswith((_ZIP, _OLD_EXCEL))


def _parse(data: bytes, path: Path, passport: Passport, as_chips: bool) -> list[Table]:
    source = str(path)
    if is_fits(data):
        from astroplate.tables.formats.fits_tables import read_fits

        kind = "FITS_LDAC" if b"'LDAC_OBJECTS'" in data else "FITS table"
        tables = read_fits(data, source, passport, as_chips=as_chips)
        return [replace(table, format=kind) for table in tables]
    if is_votable(data):
        from astroplate.tables.formats.astropy_in import read_votable

        table = replace(read_votable(data, source, passport, as_chips), format="VOTable")
    elif data.startswith(_ZIP):
        from astroplate.tables.formats.spreadsheet import sheet_as_text

        table = _read_text(sheet_as_text(data, source, passport), path, passport)
        table = replace(table, format="Excel workbook")
    elif data.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is in Excel's old format. Save it as .xlsx or CSV.")
    else:
        setting = passport.section and f"{passport.section}.encoding"
        table = _read_text(decode(data, source, passport.encoding, setting), path, passport)
    return [table]


def _read_text(text: str, path: Path, passport: Passport) -> Table:
    """Choose the reader for a decoded text file, and run it."""
    source, lines = str(path), text.split("\n")
    if len(longest := max(lines, key=len)) > limits.LINE_CHARACTERS:
        raise InputError(
            f"{source}, line {lines.index(longest) + 1}: it is over the limit of "
            f"{limits.LINE_CHARACTERS} characters. Check that the file is a table."
        )
    if text[:100].lstrip().startswith("# %ECSV"):
        from astroplate.tables.formats.ecsv import read_ecsv

        return replace(read_ecsv(lines, source), format="ECSV")
    if "<VOTABLE" in text[:4096]:  # This VOTable was saved as UTF-16, whatever it declares.
        from astroplate.tables.formats.astropy_in import read_votable

        data = _XML + text[text.index("<VOTABLE") :].encode()
        return replace(read_votable(data, source, passport), format="VOTable")
    if passport.byte_ranges:
        return replace(read_fixed_width(lines, source, passport), format="text in fixed columns")
    if daophot.is_iraf(text):
        return daophot.read_iraf(lines, source)
    if daophot.is_standalone(text):
        return daophot.read_standalone(lines, source)
    if ipac.is_ipac(text):
        return ipac.read_ipac(lines, source)
    if is_horizons(text):
        return read_horizons(text.replace("\xa0", " ").split("\n"), source)
    if reader := double_stars.reader_for(text):
        return reader(lines, source)
    if cds.is_vizier(text):
        return cds.read_vizier(lines, source, passport)
    if astrom.is_astrom(text):
        return replace(astrom.read_astrom(lines, source, passport), format="ASTROM")
    if name := next((n for n, form in _FIRST_LINES.items() if form.match(lines[0])), None):
        return replace(
            _read_known_catalogue(lines, source, read_passport(name)),
            format=f"text in fixed columns ({name})",
        )
    if text.startswith("#Table: ") and (table := cds.read_with_readme(lines, path)):
        return table
    is_described = passport.columns or passport.skip
    if not is_described and (table := orvara.read_unnamed(lines, source, path.parent)):
        return cds.read_with_readme(lines, path) or table
    try:
        return with_simbad_columns(read_text_table(lines, source, passport, path.parent))
    except NoNamesError:
        if table := cds.read_with_readme(lines, path):
            return table
        raise


def _read_known_catalogue(lines: list[str], source: str, passport: Passport) -> Table:
    """Read a catalogue that was recognised by its first line, with its built-in passport."""
    keywords = {"RADESYS": passport.frame, "REF_EPOCH": passport.epoch_year}
    return replace(
        read_fixed_width(lines, source, passport), units=passport.units, keywords=keywords
    )
