"""Read a file as a series of tables, whose rows are those that `read_table` would give."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from astroplate.errors import InputError
from astroplate.notation import limits
from astroplate.notation.dates import SLASHED, orders_of
from astroplate.tables.column_aliases import folds_to_known_name
from astroplate.tables.date_columns import date_order_of
from astroplate.tables.passport import Passport
from astroplate.tables.pieces.stream import Piece, UncuttableError, opened
from astroplate.tables.pieces.text import text_pieces
from astroplate.tables.reading import interpreted, is_fits, is_votable, is_workbook, parse_table
from astroplate.tables.table import Table, is_text

PIECE_BYTES = 4 * limits.MB
_SNIFFED_BYTES = 4096


def read_pieces(
    path: Path,
    passport: Passport,
    n_bytes: int = PIECE_BYTES,
    report: Callable[[int], object] = lambda _: None,
) -> Iterator[Table]:
    """Yield a file's rows in tables of about `n_bytes`, with their own line and row numbers.

    The first table has enough rows to show what the columns mean, and the last has the remarks on
    the whole file. A file with no rows yields nothing. `report` is told how many of the file's
    bytes have been read.
    """
    n_rows = 0
    for piece in _pieces(path, passport, n_bytes, report):
        limits.check_columns(len(piece.table.columns), str(path))
        if not len(piece.table):
            continue
        if not n_rows and piece.own.stop and not date_order_of(piece.table, passport.date_order):
            passport = replace(
                passport, date_order=_date_order(piece.table, path, passport, n_bytes)
            )
        table = interpreted(piece.table, passport)[piece.own]
        yield replace(table, row_numbers=np.arange(len(table)) + n_rows + 1)
        n_rows += len(table)


def _pieces(
    path: Path, passport: Passport, n_bytes: int, report: Callable[[int], object]
) -> Iterator[Piece]:
    with opened(path) as (stream, stored):
        start = stream.read(n_bytes + _SNIFFED_BYTES)
        is_small = len(start) < n_bytes + _SNIFFED_BYTES
        with suppress(UncuttableError):
            if not (is_small or is_workbook(start)):
                stream.seek(0)
                for piece in _cutter(start)(stream, path, passport, n_bytes):
                    yield piece
                    report(stored.tell())
                return
        stream.seek(len(start))
        data = start if is_small else start + stream.read(limits.UNCUT_BYTES)
    if len(data) > limits.UNCUT_BYTES:
        raise InputError(
            f"{path} is over {limits.UNCUT_BYTES // limits.MB} MB, and its format cannot be read "
            "in pieces. Save the table alone, as CSV or as FITS with columns of fixed width."
        )
    yield Piece(parse_table(data, path, passport), slice(None))


def _cutter(start: bytes) -> Callable[..., Iterator[Piece]]:
    """Return the function that cuts a file which begins with these bytes."""
    if is_fits(start):
        from astroplate.tables.pieces.fits import fits_pieces

        return fits_pieces
    if is_votable(start):
        from astroplate.tables.pieces.votable import votable_pieces

        return votable_pieces
    return text_pieces


def _date_order(lead: Table, path: Path, passport: Passport, n_bytes: int) -> str | None:
    """Return the order of day and month that the whole file shows, if it has dates like 3/4/1975.

    Any one row may decide it, so such a file is read once more.
    """
    known = (k for k, cells in lead.columns.items() if is_text(cells) and folds_to_known_name(k))
    dated = [heading for heading in known if any(map(SLASHED.match, lead.text(heading).tolist()))]
    if not dated:
        return None
    orders = {"dmy", "mdy"}
    for piece in _pieces(path, passport, n_bytes, lambda _: None):
        for heading in dated:
            orders.intersection_update(*map(orders_of, piece.table.text(heading).tolist()))
    if not orders:
        raise InputError(
            f"{path} has dates with the day first, and dates with the month first. Write them all "
            "as in 1975-04-03."
        )
    return orders.pop() if len(orders) == 1 else None
