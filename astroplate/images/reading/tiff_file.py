"""Open a TIFF or BigTIFF image, and turn its samples into grey values."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from astroplate.errors import InputError
from astroplate.images.image import Image, Pixels
from astroplate.images.reading.checks import check_piece, check_shape, choose
from astroplate.images.reading.colours import grey_of
from astroplate.images.reading.tiff_segments import (
    COMPRESSIONS,
    JPEG,
    YCBCR,
    is_raw,
    sample_blocks,
    segment_shape,
)
from astroplate.images.reading.whole import open_whole

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE = range(4)
_ALPHA = (1, 2)  # Another extra sample, such as a scanner's infrared channel, is not transparency.


def open_tiff(path: Path, extension: str | None) -> Image:
    """Open one page of a TIFF file. Thumbnails and masks do not count as pages."""
    source = str(path)
    with tiff_file(path) as file:
        pages = [page for page in file.pages if not (page.is_reduced or page.is_mask)]
        if not (pages := pages or list(file.pages)):
            raise EOFError("it has no directory of images")
        chosen, warnings = choose(source, [""] * len(pages), extension)
        page = pages[chosen]
        shape, index = (page.imagelength, page.imagewidth), page.index
        check_shape(source, *shape)
        _check_page(page, source, path.stat().st_size)
        if not _can_be_read_in_strips(page):
            return replace(open_whole(path, "TIFF", index), warnings=warnings)
        check_piece(source, decoded_bytes(page))

    def read_rows() -> Iterator[Pixels]:
        with tiff_file(path) as file:
            yield from _grey_blocks(file.pages[index])

    return Image(source, shape, read_rows, warnings=warnings)


def decoded_bytes(page: Any) -> int:
    """Return the size of the largest piece of a page that has to be decoded at once."""
    if not _can_be_read_in_strips(page):
        return int(page.imagelength * page.imagewidth * 4)  # Pillow takes at most this.
    if is_raw(page):
        return 0
    height, _, n_samples = segment_shape(page)
    return int(height * max(page.imagewidth, page.tilewidth) * n_samples * page.dtype.itemsize)


@contextmanager
def tiff_file(path: Path) -> Iterator[Any]:
    """Open a file with tifffile, and keep its remarks on damage off standard error."""
    logger, silence = logging.getLogger("tifffile"), logging.NullHandler()
    logger.addHandler(silence)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeHandler(silence)


def _check_page(page: Any, source: str, file_bytes: int) -> None:
    """Raise an error if the page is incomplete, or is stored in a way that cannot be decoded."""
    if np.add(page.dataoffsets, page.databytecounts).max() > file_bytes:
        raise EOFError("the file ends before its last pixel")
    if page.compression not in COMPRESSIONS:
        name = getattr(page.compression, "name", page.compression)
        raise InputError(
            f"{source} has the compression {name}, which cannot be read. Save it with LZW, with "
            "Deflate or with no compression."
        )
    if not _can_be_read_in_strips(page) and page.tags.valueof("Orientation", 1) != 1:
        # Pillow would turn such an image, and (1, 1) would not be the first stored pixel.
        raise InputError(f"{source} is an unusual kind of TIFF. Save it as grey or RGB.")


def _can_be_read_in_strips(page: Any) -> bool:
    """Return whether the samples are whole bytes, in grey, RGB or a palette."""
    colours = (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, *[YCBCR] * (page.compression == JPEG))
    return page.bitspersample in (8, 16, 32, 64) and page.photometric in colours


def _grey_blocks(page: Any) -> Iterator[Pixels]:
    """Yield the grey values of a page, which grow from black to white."""
    n_colours = 3 if page.photometric in (_RGB, YCBCR) else 1
    has_alpha = bool(page.extrasamples) and page.extrasamples[0] in _ALPHA
    palette = page.colormap.mean(axis=0) if page.photometric == _PALETTE else None
    white = np.float32(2**page.bitspersample - 1 if page.dtype.kind == "u" else 0)
    for samples in sample_blocks(page):
        grey = grey_of(samples, n_colours, has_alpha=has_alpha, palette=palette)
        yield white - grey if page.photometric == _MIN_IS_WHITE else grey
