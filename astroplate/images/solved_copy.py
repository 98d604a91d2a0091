"""A FITS copy of an image, with a new WCS in place of every older one."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from astroplate.images.image import Image
from astroplate.images.reading.checks import decoding
from astroplate.images.reading.fits_file import choose_hdu
from astroplate.images.reading.recognition import unpacked
from astroplate.tables.header.frame import declared_frame

_OLDER_WCS = re.compile(
    # The FITS standard. A final letter marks an alternate WCS.
    r"((CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME|CRDER|CSYER)\d+|(CD|PC|PV|PS)\d+_\d+"
    r"|WCSAXES|WCSNAME|RADESYS|EQUINOX|LONPOLE|LATPOLE)[A-Z]?"
    # Its drafts
    r"|(CD|PC)\d{6}|PROJP\d+|RADECSYS|LONGPOLE|CROTA"
    # SIP, and distortions in tables
    r"|(A|B|AP|BP)_(\d+_\d+|ORDER|DMAX)|(C[PQ](DIS|ERR)\d|D[PQ]\d|DVERR)[A-Z]?|D2IM\w*|AXISCORR"
    # The plate solution of the Digitized Sky Survey, which many readers prefer to any other
    r"|AMD(RE)?[XY]\d+|PPO\d|CNPIX\d|[XY]PIXELSZ|PLTRA[HMS]|PLTDEC(SN|[DMS])"
    # IRAF, WCSTools and PinPoint
    r"|WAT\d_\d+|WCSDIM|LTV\d|LTM\d_\d|CO\d_\d+|TR\d_\d+"
)
_NOT_COPIED = ("SIMPLE", "BITPIX", "NAXIS", "EXTEND", "IMAGEW", "IMAGEH", "CREATOR")
_START = ("DATE-OBS", "MJD-OBS")
_FITS_BLOCK, _PIECE_BYTES = 2880, 2**22


def solved_copy(
    image: Image, extension: str | None, wcs_files: Mapping[int, bytes]
) -> Iterator[bytes]:
    """Yield, in pieces, a FITS file with the image's pixels and the headers of the `wcs_files`.

    Their keys are the numbers of a mosaic's chips, or 0 for the image that `extension` chooses.
    A FITS file keeps all its data byte for byte. Another format gives the grey values that were
    measured, with the rows in their stored order.
    """
    wcs = {number: fits.Header.fromstring(content) for number, content in wcs_files.items()}
    if image.format == "FITS":
        chosen = {str(number) if number else extension: header for number, header in wcs.items()}
        return _with_new_headers(Path(image.source), chosen)
    return _as_fits(image, wcs[0])


def _with_new_headers(path: Path, wcs: Mapping[str | None, Any]) -> Iterator[bytes]:
    """Yield a FITS file in which only the solved images' headers, and the primary, are changed."""
    with decoding(str(path), "FITS"):
        with fits.open(path) as hdus:
            new = {choose_hdu(hdus, str(path), name)[0]: header for name, header in wcs.items()}
        with fits.open(path, disable_image_compression=True) as hdus:
            # An extension may inherit the cards of the primary header, unless that has an image.
            inherited = [] if hdus[0].size else [0]
            headers = {k: _without_wcs(hdus[k].header) for k in sorted({*inherited, *new})}
            places = [hdus[index].fileinfo() for index in headers]
        for index, header in new.items():
            has_start = any(key in headers[k] for key in _START for k in (*inherited, index))
            _add_wcs(headers[index], header, has_start)
        texts = [header.tostring().encode("ascii", "replace") for header in headers.values()]
    with unpacked(path) as file:
        for text, place in zip(texts, places, strict=True):
            while piece := file.read(min(place["hdrLoc"] - file.tell(), _PIECE_BYTES)):
                yield piece
            yield text
            file.seek(place["datLoc"])
        while piece := file.read(_PIECE_BYTES):
            yield piece
        yield bytes(-file.tell() % _FITS_BLOCK)  # Some programs leave out the last padding.


def _without_wcs(header: Any) -> Any:
    """Return a header without its WCS cards, and without the checksums that cover them."""
    kept = []
    for card in header.cards:
        card.verify("silentfix+ignore")
        # EPOCH is the old name of EQUINOX, but surveys use it for the date of the plate.
        is_equinox = card.keyword == "EPOCH" and card.value in (1950, 2000)
        is_checksum = card.keyword in ("CHECKSUM", "ZHECKSUM")
        if not (_OLDER_WCS.fullmatch(card.rawkeyword) or is_equinox or is_checksum):
            kept.append(card)
    cleared = fits.Header(kept)
    if declared_frame(header)[0] == "fk4":
        cleared.add_history("Any pointing in this header is in the older frame, FK4.")
    return cleared


def _add_wcs(header: Any, wcs: Any, has_start: bool) -> None:
    """Append the new cards to a header. The start of the exposure stays as the observer gave it."""
    for card in wcs.cards:
        if card.keyword not in (*_NOT_COPIED, *(_START if has_start else ())):
            if card.keyword != "COMMENT":
                header.remove(card.keyword, ignore_missing=True, remove_all=True)
            header.append(card, end=True)
    header.add_history(f"The WCS is by {wcs['CREATOR']}.")


def _as_fits(image: Image, wcs: Any) -> Iterator[bytes]:
    """Yield a FITS file of 16-bit integers if they hold every pixel, and otherwise of floats."""
    is_whole = all(np.array_equal(b, b.round().clip(0, 65535)) for b in image.read_rows())
    n_rows, n_columns = image.shape
    cards = {"SIMPLE": True, "BITPIX": 16 if is_whole else -32, "NAXIS": 2}
    cards |= {"NAXIS1": n_columns, "NAXIS2": n_rows}
    header = fits.Header(cards | ({"BSCALE": 1, "BZERO": 32768} if is_whole else {}))
    _add_wcs(header, wcs, has_start=False)
    yield header.tostring().encode()
    for block in image.read_rows():
        yield ((block - 32768).astype(">i2") if is_whole else block.astype(">f4")).tobytes()
    yield bytes(-n_rows * n_columns * (2 if is_whole else 4) % _FITS_BLOCK)
