"""Cut a FITS table, binary or ASCII, into pieces of whole rows."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from astropy.io import fits

from astroplate.errors import InputError
from astroplate.tables.formats.astropy_in import reading_as
from astroplate.tables.formats.fits_tables import requested_table
from astroplate.tables.passport import Passport
from astroplate.tables.pieces.stream import LEADING_ROWS, Piece, UncuttableError

_BLOCK_BYTES = 2880
_VARIABLE_LENGTH = re.compile(r"1?([PQ])(\w).*")
# astropy spends long on the header of a wide table, so such a table gets larger pieces.
_WIDE_ROW_BYTES, _MOST_ENLARGEMENT = 50, 8


def fits_pieces(stream: Any, path: Path, passport: Passport, n_bytes: int) -> Iterator[Piece]:
    """Yield the leading rows of the requested table, and then pieces of `n_bytes` or more."""
    source = str(path)
    try:
        with reading_as(source, "FITS"), fits.open(path, memmap=False) as hdus:
            hdu, convert = requested_table(hdus, source, passport)
            header, start = hdu.header.copy(), hdu.fileinfo()["datLoc"]
    except InputError:
        stream.seek(0, os.SEEK_END)  # astropy takes damage in gzip data for the end of the file.
        raise
    _drop_heap(header)
    width, n_rows = header["NAXIS1"], header["NAXIS2"]
    if not width * n_rows:
        raise UncuttableError

    def rows(n: int) -> bytes:
        if len(data := stream.read(n * width)) < n * width:
            raise InputError(f"{source} ends before its last row. Copy the file again.")
        return bytes(data)

    def piece(data: bytes, first: int) -> Piece:
        header["NAXIS2"] = len(data) // width
        with reading_as(source, "FITS"):
            padding = bytes(-len(data) % _BLOCK_BYTES)
            table = convert(type(hdu).fromstring(header.tostring().encode() + data + padding))
        kind = "FITS_LDAC" if hdu.name == "LDAC_OBJECTS" else "FITS table"
        return Piece(replace(table, format=kind), slice(first, len(table)))

    stream.seek(start)
    lead = rows(n_lead := min(LEADING_ROWS, n_rows))
    yield piece(lead, 0)
    step = max(n_bytes // max(_WIDE_ROW_BYTES, width // _MOST_ENLARGEMENT), 1)
    for done in range(n_lead, n_rows, step):
        yield piece(lead + rows(min(step, n_rows - done)), n_lead)


def _drop_heap(header: Any) -> None:
    """Declare each column of variable-length arrays as the two integers that stand in the row.

    A column of arrays is never used, but a column of variable-length text may hold the ids.
    """
    for key in header["TFORM*"]:
        if found := _VARIABLE_LENGTH.fullmatch(header[key].strip()):
            if found[2] == "A":
                raise UncuttableError
            header[key] = "2J" if found[1] == "P" else "2K"
            header.remove(key.replace("TFORM", "TDIM"), ignore_missing=True)
    header["PCOUNT"] = 0
    header.remove("THEAP", ignore_missing=True)
