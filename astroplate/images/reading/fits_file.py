"""Read a FITS image in strips: plain, gzipped or tile-compressed, in any part of the file."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from astroplate.arrays import Array
from astroplate.errors import InputError
from astroplate.images.image import Image, Pixels
from astroplate.images.reading.checks import check_piece, check_shape, choose, rows_per_block
from astroplate.images.reading.colours import grey_of_mosaic
from astroplate.images.reading.recognition import holds_pixels, is_gzipped, unpacked
from astroplate.tables.chips import about_other_parts, chips_among_images, frame_names, is_companion
from astroplate.tables.formats.astropy_in import header_cards

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_COLOURS = 3
_MOSAICS = ("RGGB", "BGGR", "GRBG", "GBRG")  # the values of BAYERPAT
_COMMENTARY = ("", "COMMENT", "HISTORY")


def open_unscaled(path: Path) -> Any:
    """Open a FITS file with astropy, so that it gives the pixels as they are stored."""
    return fits.open(path, do_not_scale_image_data=True)


def choose_hdu(hdus: Any, source: str, extension: str | None) -> tuple[int, tuple[str, ...]]:
    """Return the index of the wanted image in an open FITS file, and any warning."""
    indices = [index for index, hdu in enumerate(hdus) if holds_pixels(hdu)]
    if not indices:
        raise InputError(
            f"{source} holds no image. If it is a source list, give it to astroplate reduce; "
            "otherwise check that the file is complete."
        )
    chosen, warnings = choose(source, [hdus[index].name for index in indices], extension)
    return indices[chosen], warnings


def open_fits(path: Path, extension: str | None, *, as_chips: bool) -> list[Image]:
    """Open the wanted image of a FITS file, or with `as_chips` every chip of a mosaic."""
    source = str(path)
    with open_unscaled(path) as hdus:
        indices = [index for index, hdu in enumerate(hdus) if holds_pixels(hdu)]
        headers = [
            {key: value for key, (value, _) in header_cards(hdus[index].header).items()}
            for index in (indices if as_chips and extension is None and len(indices) > 1 else ())
        ]
        if not (chips := chips_among_images(headers)):
            index, warnings = choose_hdu(hdus, source, extension)
            return [replace(_image(hdus, index, path), warnings=warnings)]
        names = [hdus[index].name for index in indices]
        first, *later = (
            replace(_image(hdus, indices[k], path), frame=frame, frame_number=k + 1)
            for k, frame in zip(chips, frame_names(names, chips), strict=True)
        )
    others = {k: is_companion(header) for k, header in enumerate(headers) if k not in chips}
    remarks, warnings = about_other_parts(source, names, others, "image", "measure.extension")
    return [replace(first, remarks=first.remarks + remarks, warnings=warnings), *later]


def _image(hdus: Any, index: int, path: Path) -> Image:
    """Return one image of an open file. Its own keywords override those of the primary header."""
    source, hdu = str(path), hdus[index]
    shape, n_planes = hdu.shape[-2:], int(np.prod(hdu.shape[:-2]))
    check_shape(source, *shape)
    if n_planes not in (1, _COLOURS):
        raise InputError(
            f"{source} is a cube of {n_planes} planes. Save the plane to be measured as an "
            "image of its own."
        )
    own, stored = header_cards(hdu.header), np.dtype(_TYPES[hdu.header["BITPIX"]])
    cards = header_cards(hdus[0].header) | own
    if isinstance(hdu, fits.CompImageHDU):
        check_piece(source, int(np.prod(hdu.tile_shape)) * stored.itemsize)
        blocks = partial(_compressed_blocks, path, index)
    else:
        start = hdu.fileinfo()["datLoc"]
        if not is_gzipped(path) and start + hdu.size > path.stat().st_size:
            raise EOFError("the file ends before its last pixel")
        blocks = partial(_plain_blocks, path, start, (n_planes, *shape), stored)

    scale, zero, blank = (own.get(key, (None,))[0] for key in ("BSCALE", "BZERO", "BLANK"))
    physical = partial(_physical, scale=float(scale or 1), zero=float(zero or 0), blank=blank)
    remarks = ("The three planes are taken as colours, and averaged.",) * (n_planes > 1)
    image = Image(source, shape, lambda: map(physical, blocks()), remarks=remarks)
    return with_cards(image, cards, is_one_plane=n_planes == 1)


def with_cards(image: Image, cards: dict[str, tuple[Any, str]], *, is_one_plane: bool) -> Image:
    """Return an image with the cards of its header, and in grey if they mark a raw colour frame."""
    cards = {key: card for key, card in cards.items() if key not in _COMMENTARY}
    is_mosaic = is_one_plane and str(cards.get("BAYERPAT", ("",))[0]).strip().upper() in _MOSAICS
    remark = "BAYERPAT marks a raw colour frame, so the colours are averaged."
    return replace(
        image,
        read_rows=(lambda: grey_of_mosaic(image.read_rows())) if is_mosaic else image.read_rows,
        keywords={key: value for key, (value, _) in cards.items()},
        keyword_comments={key: comment for key, (_, comment) in cards.items() if comment},
        remarks=image.remarks + (remark,) * is_mosaic,
    )


def _plain_blocks(
    path: Path, start: int, shape: tuple[int, ...], stored: np.dtype[Any]
) -> Iterator[Array]:
    """Yield the stored values as (planes, rows, columns). Each plane has a stream of its own."""
    n_planes, n_rows, n_columns = shape
    row_bytes, step = n_columns * stored.itemsize, rows_per_block(n_columns)
    with ExitStack() as stack:
        streams = [stack.enter_context(unpacked(path)) for _ in range(n_planes)]
        for plane, stream in enumerate(streams):
            stream.seek(start + plane * n_rows * row_bytes)
        for first in range(0, n_rows, step):
            n_bytes = min(step, n_rows - first) * row_bytes
            data = b"".join([stream.read(n_bytes) for stream in streams])
            if len(data) < n_planes * n_bytes:
                raise EOFError("the file ends before its last pixel")
            if first + step >= n_rows and is_gzipped(path):
                streams[-1].seek(0, os.SEEK_END)  # gzip checks its checksum only at the end.
            yield np.frombuffer(data, stored).reshape(n_planes, -1, n_columns)


def _compressed_blocks(path: Path, index: int) -> Iterator[Array]:
    """Yield the stored values of a tile-compressed image, a whole number of tiles at a time."""
    with open_unscaled(path) as hdus:
        hdu = hdus[index]
        (n_rows, n_columns), tile_rows = hdu.shape[-2:], int(hdu.tile_shape[-2])
        step = max(rows_per_block(n_columns) // tile_rows, 1) * tile_rows
        planes = (slice(None),) * (len(hdu.shape) - 2)
        for first in range(0, n_rows, step):
            block = hdu.section[(*planes, slice(first, min(first + step, n_rows)), slice(None))]
            yield block.reshape(-1, *block.shape[-2:])


def _physical(stored: Array, scale: float, zero: float, blank: Any) -> Pixels:
    """Return the mean over the planes of BZERO + BSCALE × the stored value, with NaN for BLANK."""
    # Single precision would lose the low digits of a long integer before BZERO is added.
    is_long = stored.dtype.kind != "f" and stored.dtype.itemsize > 2
    values: Array = stored.astype(np.float64 if is_long else np.float32)
    if scale != 1:
        values *= scale
    if zero:
        values += zero
    if stored.dtype.kind == "f":
        values[np.isinf(values)] = np.nan
    elif isinstance(blank, int | float):
        values[stored == blank] = np.nan
    grey: Array = values[0] if len(values) == 1 else values.mean(axis=0)
    return grey.astype(np.float32, copy=False)
