"""Read the tables of a FITS or FITS_LDAC file: the one that is requested, or those of all chips."""

import io
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column
from astropy.table import Table as AstropyTable

from astroplate.errors import InputError
from astroplate.tables.chips import about_other_parts, frame_names, holds_chips, is_companion
from astroplate.tables.columns import Columns
from astroplate.tables.formats.astropy_in import from_astropy, header_cards, reading_as
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table

_TIME_SCALES = ("UTC", "UT1", "TAI", "TT", "TDB")


@dataclass(frozen=True)
class _Part:
    """A table of a FITS file. In FITS_LDAC it has the header of the image that was measured."""

    hdu: Any
    image_cards: dict[str, tuple[Any, str]] | None

    @property
    def image_keywords(self) -> dict[str, Any]:
        """The values of the image's cards, or none if the file does not keep them."""
        return {key: value for key, (value, _) in (self.image_cards or {}).items()}

    @property
    def name(self) -> str:
        """The name of the image's extension if that is known, or else the table's own."""
        return str(self.image_keywords.get("EXTNAME") or self.hdu.name)


def read_fits(data: bytes, source: str, passport: Passport, *, as_chips: bool) -> list[Table]:
    """Read the requested table of a FITS file, or else the first, with its header keywords.

    With `as_chips`, a mosaic gives a table for each chip, unless one is requested. For a FITS_LDAC
    file, the keywords include the header of the image that was measured.
    """
    with reading_as(source, "FITS"), fits.open(io.BytesIO(data)) as hdus:
        parts, primary = _parts(hdus), header_cards(hdus[0].header)
        is_alone = as_chips and passport.table and len(parts) == 1
        if is_alone and holds_chips(table := _table(parts[0], primary, source)):
            return [table]
        may_be_mosaic = as_chips and not passport.table and len(parts) > 1
        if may_be_mosaic and (chips := _chips(parts, primary, source, passport)):
            return chips
        return [_table(_requested(parts, source, passport), primary, source)]


def requested_table(
    hdus: Any, source: str, passport: Passport
) -> tuple[Any, Callable[[Any], Table]]:
    """Return the HDU that `read_fits` would read, and a function that converts a piece of it."""
    part, primary = _requested(_parts(hdus), source, passport), header_cards(hdus[0].header)
    return part.hdu, lambda piece: _table(replace(part, hdu=piece), primary, source)


def _requested(parts: list[_Part], source: str, passport: Passport) -> _Part:
    if not parts:
        raise InputError(
            f"{source} holds no table. If it is an image, make a list of it with astroplate "
            "measure."
        )
    n_frames = sum(part.image_cards is not None for part in parts)
    if n_frames > 1 and not passport.table:
        raise InputError(
            f"{source} holds {n_frames} frames. Set {passport.section}.table to the number of one."
        )
    wanted = (passport.table or "").lower()
    names = [p.hdu.name if p.hdu.name.lower() == wanted else p.name for p in parts]
    return parts[passport.choose(names, source)]


def _parts(hdus: Any) -> list[_Part]:
    """Return the tables of a file. Each LDAC_IMHEAD belongs to a table of objects, in order."""
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    headers = (header_cards(_ldac_header(hdu)) for hdu in tables if hdu.name == "LDAC_IMHEAD")
    others = [hdu for hdu in tables if hdu.name != "LDAC_IMHEAD"]
    is_named = any(hdu.name == "LDAC_OBJECTS" for hdu in others)
    return [
        _Part(hdu, None if is_named and hdu.name != "LDAC_OBJECTS" else next(headers, None))
        for hdu in others
    ]


def _chips(
    parts: list[_Part], primary: dict[str, tuple[Any, str]], source: str, passport: Passport
) -> list[Table]:
    """Return a table for each chip, or none if the file is no mosaic.

    The chips are the first table that has an x and a y, and the others with the same columns.
    SExtractor also measures a file's weight maps and masks, and those lists are not chips.
    """
    headings = [frozenset(part.hdu.columns.names) for part in parts]
    is_plane = [is_companion(part.image_keywords) for part in parts]
    if max(Counter(headings).values()) < 2:
        return []

    def has_xy(part: _Part) -> bool:
        try:
            return {"x", "y"} <= Columns.of(_table(part, primary, source), passport).headings.keys()
        except InputError:  # The passport names a column that this table lacks.
            return False

    first = next((k for k, part in enumerate(parts) if not is_plane[k] and has_xy(part)), None)
    if first is None:
        return []
    chips = [k for k in range(len(parts)) if headings[k] == headings[first] and not is_plane[k]]
    if len(chips) < 2:
        return []
    names = [part.name for part in parts]
    tables = [
        _table(parts[k], primary, source).as_chip(frame, k + 1)
        for k, frame in zip(chips, frame_names(names, chips), strict=True)
    ]
    others = {k: is_plane[k] for k in range(len(parts)) if k not in chips}
    remarks, warnings = about_other_parts(
        source, names, others, "table", f"{passport.section}.table"
    )
    return [replace(tables[0], remarks=remarks, warnings=warnings), *tables[1:]]


def _table(part: _Part, primary: dict[str, tuple[Any, str]], source: str) -> Table:
    """Convert one table. Its own cards override those of the `primary` header."""
    header = part.hdu.header
    # A table's own NAXIS cards must not be taken for the size of the image that was measured.
    own = {key: card for key, card in header_cards(header).items() if key[:5] != "NAXIS"}
    cards = primary | own | (part.image_cards or {})
    keywords = {key: value for key, (value, _) in cards.items()}
    table = AstropyTable.read(part.hdu, unit_parse_strict="silent")
    for number, name in enumerate(part.hdu.columns.names, 1):
        # astropy joins the columns that it wrote for a SkyCoord or a Time.
        if not isinstance(column := table.columns.get(name), Column):
            continue
        if column.shape[1:] == (2,) and header.get(f"TCTYP{number}") in _TIME_SCALES:
            # The FITS standard splits a precise time into two numbers, and astropy writes it so.
            table[name] = AstropyTable.read(
                part.hdu, unit_parse_strict="silent", astropy_native=True
            )[name]
            continue
        comment = keywords.get(f"TCOMM{number}") or header.comments[f"TTYPE{number}"]
        column.description = str(comment) or column.description
        if ucd := header.get(f"TUCD{number}") or header.get(f"TBUCD{number}"):
            column.meta["ucd"] = ucd
    return from_astropy(table, source, keywords, {k: c for k, (_, c) in cards.items()})


def _ldac_header(hdu: Any) -> Any:
    """Return the image header that is stored in an LDAC_IMHEAD table."""
    raw = np.asarray(hdu.data.view(np.ndarray)).tobytes().replace(b"\0", b" ")
    return fits.Header.fromstring(raw.decode("ascii", errors="replace"))
