"""Open a large file as a stream, and define the pieces that are cut from it."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from astroplate.errors import InputError
from astroplate.tables.table import Table

# The meaning of a column is judged by its first 200 rows. The rest allows for titles.
LEADING_ROWS = 300


@dataclass(frozen=True)
class Piece:
    """A table that begins with the file's leading rows, and the range of the rows that are new."""

    table: Table
    own: slice


class UncuttableError(Exception):
    """A file can be read only as a whole. This is raised before its first piece."""


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, BinaryIO]]:
    """Open a file that may be gzipped, and yield its unpacked stream and the file as stored."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            yield gzip.GzipFile(fileobj=file) if is_packed else file, file
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data are damaged. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check that you can read it.") from None
