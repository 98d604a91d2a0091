"""Tell an image file from a table by its contents, without importing the image libraries."""

import gzip
import io
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_GZIP = b"\x1f\x8b"
_SIGNATURES = {
    "FITS": (b"SIMPLE  =",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
}


def is_gzipped(path: Path) -> bool:
    """Return whether a file is compressed with gzip."""
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def unpacked(path: Path) -> io.BufferedIOBase:
    """Open a file for reading, through gzip if it is compressed."""
    return gzip.GzipFile(path) if is_gzipped(path) else path.open("rb")


def format_of(path: Path) -> str | None:
    """Return FITS, TIFF, PNG or JPEG by a file's first bytes, or None for any other file.

    A pipe gives None, because the bytes that were examined could not be read again.
    """
    with suppress(OSError, EOFError, ValueError, zlib.error):
        if str(path) != "-" and path.is_file():
            with path.open("rb", buffering=0) as file:
                start = file.read(9)
            if start.startswith(_GZIP):
                with unpacked(path) as stream:
                    start = stream.read(9)
            return next((k for k, marks in _SIGNATURES.items() if start.startswith(marks)), None)
    return None


def contents_of(path: Path) -> set[str]:
    """Return which of "image" and "table" a FITS, TIFF, PNG or JPEG file holds."""
    if (kind := format_of(path)) != "FITS":
        return {"image"} if kind else set()
    from astropy.io import fits

    found = set()
    # Any damage is reported later, by the reader of the part that was recognised.
    with warnings.catch_warnings(action="ignore"), suppress(Exception), fits.open(path) as hdus:
        for hdu in hdus:
            if holds_pixels(hdu):
                found.add("image")
            elif isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                found.add("table")
    return found


def holds_pixels(hdu: Any) -> bool:
    """Return whether a part of a FITS file is an array with two or more axes."""
    return bool(hdu.is_image and len(hdu.shape) >= 2 and min(hdu.shape) > 0)
