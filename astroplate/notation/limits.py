"""Limits on the size of an input. Each limit is far above real use."""

import csv
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from astroplate.errors import InputError

MB = 2**20
FILE_BYTES = 2048 * MB
UNCUT_BYTES = 100 * MB  # for a catalogue in a format that cannot be read in pieces
YAML_BYTES = 4 * MB
YAML_DEPTH = 8
YAML_VALUES = 100_000
LINE_CHARACTERS = 1_000_000
COLUMNS = 5000

_FREELY_UNPACKED_BYTES = 64 * MB
_MOST_COMPRESSION = 200  # Tables shrink about tenfold.
_CSV_LOCK = threading.RLock()


def check_columns(n_columns: int, source: str) -> None:
    """Raise `InputError` if a table has too many columns."""
    if n_columns > COLUMNS:
        raise InputError(f"{source} has more than {COLUMNS} columns. Remove some of them.")


def most_unpacked_bytes(packed_bytes: int) -> int:
    """Return the most bytes to which a compressed file of this size may be unpacked."""
    return min(max(_FREELY_UNPACKED_BYTES, _MOST_COMPRESSION * packed_bytes), FILE_BYTES)


@contextmanager
def long_csv_cells() -> Iterator[None]:
    """Let the csv module read a cell as long as the longest line, and then restore its own limit.

    That limit belongs to the whole process, so only one thread at a time may change it.
    """
    with _CSV_LOCK:
        before = csv.field_size_limit(max(LINE_CHARACTERS, csv.field_size_limit()))
        try:
            yield
        finally:
            csv.field_size_limit(before)
