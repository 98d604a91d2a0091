"""The one way in. A file's format is told from its first bytes, not from its name."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from astroplate.errors import InputError
from astroplate.notation.text import decode, read_bytes, unpack
from astroplate.tables import double_stars
from astroplate.tables.delimited import read_text_table
from astroplate.tables.horizons import is_horizons, read_horizons
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table

# A path or an astropy Table; naming that class here would import astropy.
TableSource = str | os.PathLike[str] | Any


def read_table(source: TableSource, passport: Passport | None = None) -> Table:
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source), passport or Passport())
    else:
        from astroplate.tables.astropy_in import from_astropy

        table = from_astropy(source, "the table")
    if not len(table):
        raise InputError(f"{table.source} has no rows. Check that it is the right file, and whole.")
    return table


def _read_file(path: Path, passport: Passport) -> Table:
    source, stored = str(path), read_bytes(path)
    data = unpack(stored, source)
    if data.startswith(b"SIMPLE  ="):
        from astroplate.tables.astropy_in import read_fits

        table = read_fits(data, source)
    elif b"<VOTABLE" in data[:4096] or data.lstrip().startswith(b"<?xml"):
        from astroplate.tables.astropy_in import read_votable

        table = read_votable(data, source)
    elif (text := decode(data, source)).lstrip().startswith("# %ECSV"):
        from astroplate.tables.astropy_in import read_ecsv

        table = read_ecsv(text, source)
    elif is_horizons(text):
        table = read_horizons(text.split("\n"), source)
    elif reader := double_stars.reader_for(text):
        table = reader(text.split("\n"), source)
    else:
        table = read_text_table(text, source, passport, path.parent)
    return replace(table, sha256=hashlib.sha256(stored).hexdigest())
