"""The table of a source list: as a result to write, and as a plate's table to reduce."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.images.centroids.centres import METHODS
from astroplate.images.image import Image
from astroplate.images.source_list import SourceList
from astroplate.settings import Settings, as_text
from astroplate.tables.chips import COUNT_KEYWORD, FRAME_COLUMN, chip_prefix, frame_column
from astroplate.tables.header.entries import with_keyword_settings
from astroplate.tables.result_table import Column, ResultTable, joined_flags, provenance, stacked
from astroplate.tables.table import Table

_DECIMALS, _FLUX_DIGITS = 4, 4
# These cards describe how the pixels or a table are stored, and would be wrong in the list.
_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|EXTEND|EXT(NAME|VER)|B(SCALE|ZERO|UNIT)|BLANK"
    r"|(CHECK|DATA)SUM|TFIELDS|THEAP|T(TYPE|FORM|UNIT|NULL|SCAL|ZERO|DISP|DIM)\d+"
)
# The search for the field takes its hints from these cards.
_ROUGH_WCS = re.compile(r"(CTYPE|CRVAL|CRPIX|CDELT|CROTA)[12]|(CD|PC)[12]_[12]|RADEC?SYS|EQUINOX")


def list_columns(found: SourceList) -> dict[str, Column]:
    """Return the columns of a source list.

    The values are rounded as they are in text, so that every format gives the same reduction.
    """
    objects, centres = found.objects, found.centres
    sigma = np.sqrt(np.diagonal(centres.covariance, axis1=2, axis2=3))
    sigma = np.maximum(sigma, 10.0**-_DECIMALS)  # An error of zero would mean that none is stated.

    def centre_columns(method: int, suffix: str, how: str) -> dict[str, Column]:
        xy, errors = centres.xy[:, method].T, sigma[:, method].T
        return {
            f"x{suffix}": _rounded(xy[0], "pix", f"Column of the centre, from 1{how}"),
            f"y{suffix}": _rounded(xy[1], "pix", f"Row of the centre, from 1{how}"),
            f"x{suffix}_error": _rounded(errors[0], "pix", f"Standard error of x{suffix}"),
            f"y{suffix}_error": _rounded(errors[1], "pix", f"Standard error of y{suffix}"),
        }

    correlation = centres.covariance[..., 0, 1] / sigma.prod(axis=2)
    columns = {
        "id": Column(np.arange(1, len(objects) + 1), description="Number, brightest first"),
        **centre_columns(found.method, "", ""),
        "flux": _rounded(centres.flux, "", "Flux above the sky", _flux_decimals(centres.flux)),
        "a": _rounded(objects.a, "pix", "RMS size along the major axis", 2),
        "b": _rounded(objects.b, "pix", "RMS size along the minor axis", 2),
        "angle": _rounded(np.degrees(centres.angle_rad), "deg", "Major axis, from +x to +y", 1),
        "flags": Column(joined_flags(found.marks, len(objects)), description="Flaws and kind"),
        "xy_corr": _rounded(correlation[:, found.method], "", "Correlation of the errors"),
        "length": _rounded(centres.length, "pix", "Length of a trail", 2),
    }
    for method, name in enumerate(METHODS):
        columns |= centre_columns(method, f"_{name}", f", by the method {name}")
        columns[f"xy_{name}_corr"] = _rounded(correlation[:, method], "", "Correlation of errors")
    return columns


def list_table(lists: Sequence[SourceList], settings: Settings) -> ResultTable:
    """Return the lists of an image's chips as one result, with their time, site and pointing.

    FITS, ECSV and VOTable hold the image's cards. CSV holds what the cards were taken to mean. A
    mosaic gains the column `frame`, and whatever differs among its chips is kept under a prefix.
    """
    headers = [header_table(found.image, settings) for found in lists]
    cards = [_cards(found.image) for found in lists]
    lines = [_lines(found.image, header) for found, header in zip(lists, headers, strict=True)]
    columns = [list_columns(found) for found in lists]
    if lists[0].image.frame:
        for own, header in zip(columns, headers, strict=True):
            own[FRAME_COLUMN] = frame_column(header.frame, len(own["id"].values))
        names: dict[str, Any] = {COUNT_KEYWORD: len(lists)}
        names |= {f"{chip_prefix(header.frame_number)}FRAME": header.frame for header in headers}
        named_lines = {key: f" = {value!r}" for key, value in names.items()}
        cards, lines = [names | _joined(cards, headers)], [named_lines | _joined(lines, headers)]
    meta = cards[0] | provenance(as_text(settings, "measure."), headers)
    table = stacked([ResultTable(own) for own in columns])
    return ResultTable(table.columns, meta, tuple(key + rest for key, rest in lines[0].items()))


def _cards(image: Image) -> dict[str, Any]:
    """Return the cards that a list keeps of its image, each with any comment."""
    return {
        key: (value, comment) if (comment := image.keyword_comments.get(key)) else value
        for key, value in image.keywords.items()
        if value is not None and not _STORAGE.fullmatch(key)
    } | _size_cards(image)


def _lines(image: Image, header: Table) -> dict[str, str]:
    """Return the header lines of a CSV list, each as its key and the rest of the line."""
    lines = {entry.key: f": {entry.value}" for entry in header.header if entry.value is not None}
    cards = _cards(image)
    if "CRVAL1" in cards:
        lines |= {k: f" = {image.keywords[k]!r}" for k in cards if _ROUGH_WCS.fullmatch(k)}
    if image.frame:
        lines |= {k: f" = {image.keywords[k]!r}" for k in ("DETSEC", "DATASEC") if k in cards}
    if lines:  # With nothing else to keep, the file stays plain CSV, which every program reads.
        lines |= {key: f" = {value}" for key, value in _size_cards(image).items()}
    return lines


def _joined(of_chips: list[dict[str, Any]], headers: list[Table]) -> dict[str, Any]:
    """Return the items that all chips share, and then each chip's other items under its prefix."""
    shared = {k: v for k, v in of_chips[0].items() if all(own.get(k) == v for own in of_chips)}
    return shared | {
        chip_prefix(header.frame_number) + key: value
        for header, own in zip(headers, of_chips, strict=True)
        for key, value in own.items()
        if key not in shared
    }


def header_table(image: Image, settings: Settings) -> Table:
    """Return a table with no columns, whose header has the time, site and pointing of an image."""
    table = Table(
        image.source,
        {},
        keywords=image.keywords | _size_cards(image),
        keyword_comments=image.keyword_comments,
        sha256=image.sha256,
        format=f"{image.format} image",
        is_measured=True,
    )
    if image.frame:
        table = table.as_chip(image.frame, image.frame_number)
    return with_keyword_settings(table, settings.plate.date_order)


def _size_cards(image: Image) -> dict[str, int]:
    """Return the image's size under the keywords that a table can hold, unlike NAXIS1."""
    return {"IMAGEW": image.shape[1], "IMAGEH": image.shape[0]}


def _rounded(values: Floats, unit: str, description: str, decimals: int = _DECIMALS) -> Column:
    return Column(np.round(values.astype(float), decimals), unit, description, decimals)


def _flux_decimals(flux: Floats) -> int:
    """Return the decimals that keep four digits of a usual flux, whatever the pixels' unit."""
    usual = np.median(flux[flux > 0]) if np.any(flux > 0) else 1.0
    return max(_FLUX_DIGITS - int(np.floor(np.log10(usual))) - 1, 1)
