"""Recognise the format of an image file, and open it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

from astroplate.arrays import Array
from astroplate.errors import InputError
from astroplate.images.image import Image, Pixels
from astroplate.images.reading.checks import check_shape, choose, decoding
from astroplate.images.reading.recognition import format_of, is_gzipped
from astroplate.tables.checksums import sha256_of


def open_image(path: Path, extension: str | None = None) -> Image:
    """Open a FITS, TIFF, PNG or JPEG file. `extension` chooses among the images of one file.

    A file that cannot be read raises `InputError`, here or when its pixels are read.
    """
    return _open(path, extension, as_chips=False)[0]


def open_chips(path: Path, extension: str | None = None) -> list[Image]:
    """Open a file as `open_image` does, but return an image for each chip of a mosaic."""
    return _open(path, extension, as_chips=True)


def _open(path: Path, extension: str | None, *, as_chips: bool) -> list[Image]:
    source, kind = str(path), format_of(path) or _refuse(path)
    if kind != "FITS" and is_gzipped(path):
        raise InputError(f"{source} is a gzipped {kind} file. Unpack it first, with gunzip.")
    with decoding(source, kind):
        images = _open_as(kind, path, extension, as_chips)

    def read_rows(image: Image) -> Iterator[Pixels]:
        blocks = image.read_rows()
        while True:
            with decoding(source, kind):
                block = next(blocks, None)
            if block is None:
                return
            yield block

    sha256 = sha256_of(path) or ""
    return [
        replace(image, read_rows=partial(read_rows, image), format=kind, sha256=sha256)
        for image in images
    ]


def open_array(pixels: Array) -> Image:
    """Return the image of a two-dimensional array. Masked and infinite pixels are blank."""
    if pixels.ndim != 2 or pixels.dtype.kind not in "uif":
        raise InputError(
            f"The image is an array of {pixels.dtype} with the shape {pixels.shape}. Give a "
            "two-dimensional array of numbers."
        )
    check_shape("the image", *pixels.shape)
    if hasattr(pixels, "unmasked") or hasattr(pixels, "unit"):  # These are astropy's arrays.
        pixels = np.ma.array(np.asarray(pixels), mask=getattr(pixels, "mask", False))
    if np.ma.is_masked(pixels) or np.isinf(pixels).any():
        pixels = np.ma.masked_invalid(pixels.astype(np.float32)).filled(np.nan)
    return Image.of(np.asarray(pixels))


def _open_as(kind: str, path: Path, extension: str | None, as_chips: bool) -> list[Image]:
    if kind == "FITS":
        from astroplate.images.reading.fits_file import open_fits

        return open_fits(path, extension, as_chips=as_chips)
    if kind == "TIFF":
        from astroplate.images.reading.tiff_file import open_tiff

        return [open_tiff(path, extension)]
    from astroplate.images.reading.png_file import open_png
    from astroplate.images.reading.whole import open_whole

    choose(str(path), [""], extension)  # These formats hold one image, so no other can be named.
    return [open_png(path) if kind == "PNG" else open_whole(path, kind)]


def _refuse(path: Path) -> NoReturn:
    """Raise the `InputError` that says why a path is not that of an image."""
    try:
        if str(path) == "-" or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is not a file. Save the image in a file, and name that.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check that you can read it.") from None
    raise InputError(
        f"{path} is not a FITS, TIFF, PNG or JPEG image. Check that the file is complete, or "
        "convert it to one of these formats."
    )
