"""Estimate the memory that a plate takes, beyond that of an idle worker, from its size or header.

The estimates lie above the peaks that `python -m benchmarks.archive` measures.
"""

import struct
from contextlib import suppress
from math import prod
from pathlib import Path

from astroplate.batch.listing import without_packing
from astroplate.images.reading.recognition import contents_of, format_of, is_gzipped, unpacked
from astroplate.notation.limits import MB

SMALL_FILE_BYTES = 100_000

_MATCHING_BYTES = 250 * MB  # for finding the reference stars among many objects
# These are the bytes of memory for each byte of a table, and of a kept list, which is compressed.
_PER_TABLE_BYTE, _PER_KEPT_BYTE, _GZIP_RATIO = 20, 12, 4
# A scan is measured in strips of at most this many pixels. Only its objects are held throughout.
_STRIP_PIXELS, _PER_STRIP_PIXEL, _PER_PIXEL = 10_000_000, 32, 0.5
_DECODING_COPIES = 2  # A decoder holds its input or its coefficients beside the pixels.
_MOST_FITS_PARTS = 3  # The first image is looked for no further.


def list_need_bytes(n_bytes: int) -> int:
    """Return the memory for reducing a scan from a kept list of this size."""
    return _MATCHING_BYTES + _PER_KEPT_BYTE * n_bytes if n_bytes > SMALL_FILE_BYTES else 0


def file_need_bytes(plate: Path, n_bytes: int) -> int:
    """Return the memory for measuring an image, or for reducing a table, in a file of this size.

    Only the header is read. A damaged file counts as a table, and its worker says what is wrong.
    """
    with suppress(Exception):
        if (kind := format_of(plate)) and (size := _size_of_image(plate, kind))[0]:
            n_pixels, held_bytes = size
            strip_bytes = _PER_STRIP_PIXEL * min(n_pixels, _STRIP_PIXELS)
            return int(strip_bytes + _PER_PIXEL * n_pixels + held_bytes)
    n_bytes *= 1 if without_packing(plate) == plate else _GZIP_RATIO
    return _MATCHING_BYTES + _PER_TABLE_BYTE * n_bytes if n_bytes > SMALL_FILE_BYTES else 0


def _size_of_image(plate: Path, kind: str) -> tuple[int, int]:
    """Return an image's number of pixels, and the bytes that its format must hold at once."""
    if kind == "FITS":
        return _size_of_fits(plate)
    if kind == "TIFF":
        return _size_of_tiff(plate)
    if kind == "PNG":
        with plate.open("rb") as file:
            width, height, bits, colour, is_interlaced = struct.unpack(">16xIIBB2xB", file.read(29))
        is_whole = is_interlaced or bits < 8 or colour == 3  # The colour type 3 is a palette.
        return width * height, width * height * (4 if colour else 2) * bool(is_whole)
    from astroplate.images.reading.whole import pillow_picture

    with pillow_picture(plate, kind) as picture:
        n_pixels, n_bands = prod(picture.size), len(picture.getbands())
        # A progressive JPEG keeps two bytes for each coefficient of each colour.
        coefficients = 2 * n_bands if picture.info.get("progressive") else 0
        return n_pixels, n_pixels * ((4 if n_bands == 4 else 1) + coefficients)


def _size_of_fits(plate: Path) -> tuple[int, int]:
    """Return the size of the first image of a FITS file. The chips of a mosaic take turns."""
    from astropy.io.fits import Header

    from astroplate.images.reading.checks import decoding

    with decoding(str(plate), "FITS"), unpacked(plate) as file:
        headers = (Header.fromfile(file) for _ in range(_MOST_FITS_PARTS))
        header = next(header for header in headers if header["NAXIS"])
    z = "Z" if header.get("ZIMAGE") else ""
    if not z and "TABLE" in header.get("XTENSION", ""):
        return 0, 0
    n_pixels = header[f"{z}NAXIS1"] * header[f"{z}NAXIS2"]
    pixel_bytes = abs(header[f"{z}BITPIX"]) // 8 * header.get(f"{z}NAXIS3", 1)
    tile_pixels = header.get("ZTILE1", 0) * header.get("ZTILE2", 1)
    # A file that also has a table is read whole. To rule that out, gzip would have to be unpacked.
    is_whole = is_gzipped(plate) or "table" in contents_of(plate)
    return n_pixels, _DECODING_COPIES * pixel_bytes * (n_pixels if is_whole else tile_pixels)


def _size_of_tiff(plate: Path) -> tuple[int, int]:
    """Return the size of the largest page of a TIFF file, which may be one compressed strip."""
    from astroplate.images.reading.tiff_file import decoded_bytes, tiff_file

    with tiff_file(plate) as file:
        page = max(file.pages, key=lambda page: page.imagelength * page.imagewidth)
        return page.imagelength * page.imagewidth, _DECODING_COPIES * decoded_bytes(page)
