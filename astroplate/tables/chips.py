"""The chips of a mosaic: which parts of a file they are, their names, and their own keywords.

A FITS file keeps each chip in an extension. One table can hold all the chips too. A column then
names each row's chip, and the header keeps a chip's own keywords under a prefix, as CHIP2_CRPIX1.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from astroplate.errors import InputError, count, listed
from astroplate.notation.patterns import late_pattern
from astroplate.tables.passport import Passport
from astroplate.tables.result_table import Column
from astroplate.tables.table import Table, text_array

FRAME_COLUMN, COUNT_KEYWORD = "frame", "NCHIPS"

Header = Mapping[str, Any]

_KIND_KEYWORDS = ("EXTNAME", "EXTTYPE", "HDUCLAS2", "DES_EXT", "PRODTYPE")
# The words in the names of planes that accompany an image, and show no stars to be measured.
_COMPANION = late_pattern(
    r"\w*(WEIGHT|MASK|VARIANCE)\w*|W(GH?|H)?T(MAP)?|I?VAR|INVVAR|ERR(ORS?)?|UNCERT\w*|SIGMA|RMS"
    r"|NOISE|STAT|MSK|DQ\w*|BPM|FLAGS?|QUAL\w*|CONF\w*|CO[NV]|COVERAGE|CTX|SAMP|TIME|EXP(MAP|TIME)"
    r"|AREA|SEG(MAP|MENTATION)?|BKG|BACKGROUND|BIAS|DARK|FLAT|OVERSCAN|PSF|THUMB\w*|PREVIEW"
    r"|WCSDVARR|IMARR"
)
_PLACE_KEYWORDS = ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2")
_MATRIX_KEYWORDS = ("CD1_1", "CD1_2", "PC1_1", "PC1_2", "CDELT1", "CROTA2")
_CHIP_KEYWORDS = ("DETSEC", "CCDNUM", "CCDNAME", "CCDCHIP", "CCD-ID", "CHIPID", "ESO DET CHIP ID")
_NUMBERED_CHIP = late_pattern(r"(SCI|IM|IMAGE|CCD|CHIP|DET|AMP|SENSOR)[\W_]*\d+\b.*")
_NAME = late_pattern(r"(?!\d+$)[\w.+-]+", re.ASCII)
_FIGURE = late_pattern(r"\d+(\.\d+)?")
_OWN_KEY = late_pattern(r"chip(\d+)_(.+)", re.IGNORECASE)


def is_companion(header: Header) -> bool:
    """Return whether a header is that of a weight map, a mask, a variance plane or the like."""
    text = " ".join(str(header.get(key) or "") for key in _KIND_KEYWORDS).upper()
    return any(map(_COMPANION.fullmatch, re.findall("[A-Z]+", text)))


def chips_among_images(headers: Sequence[Header]) -> list[int]:
    """Return the indices of the images that are chips, or none unless at least two are.

    An image is a chip only if its header says so: by a WCS, a DETSEC or a chip's id that no earlier
    image has, or else by a name such as CCD2, or by the name SCI with an EXTVER of its own.
    """

    def place(header: Header) -> tuple[Any, ...]:
        # Chips that are turned by 180° about the optical axis may differ only in their matrices.
        on_sky = (*_PLACE_KEYWORDS, *_MATRIX_KEYWORDS) if has_sky_wcs(header) else ()
        return tuple((k, header[k]) for k in (*on_sky, *_CHIP_KEYWORDS) if k in header)

    def numbered_name(header: Header) -> tuple[Any, ...]:
        name = f"{header.get('EXTNAME')} {header.get('EXTVER', '')}".upper()
        return (name,) if _NUMBERED_CHIP.fullmatch(name) else ()

    def first_of_each(identity: Callable[[Header], tuple[Any, ...]]) -> list[int]:
        first: dict[tuple[Any, ...], int] = {}
        for index, header in enumerate(headers):
            if not is_companion(header) and (own := identity(header)):
                first.setdefault(own, index)
        return list(first.values())

    chips = max(first_of_each(place), first_of_each(numbered_name), key=len)
    return chips if len(chips) > 1 else []


def has_sky_wcs(header: Header) -> bool:
    """Return whether a header has a WCS that ties a pixel to a right ascension and declination."""
    is_equatorial = str(header.get("CTYPE1", "RA")).startswith("RA")
    return is_equatorial and all(key in header for key in _PLACE_KEYWORDS)


def frame_names(names: Sequence[str], chips: Sequence[int]) -> list[str]:
    """Return what to call the `chips` among the parts of a file that have these `names`.

    The chips keep their names if each is plain and unique, and otherwise get their numbers among
    the parts, from 1. Either way, the result selects the chip in a setting.
    """
    folded = [name.lower() for name in names]
    if all(_NAME.fullmatch(names[k]) and folded.count(folded[k]) == 1 for k in chips):
        return [names[k] for k in chips]
    return [str(k + 1) for k in chips]


def about_other_parts(
    source: str, names: Sequence[str], others: Mapping[int, bool], noun: str, setting: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return a remark and a warning on the parts of a mosaic's file that are not chips.

    `others` says for the index of each such part whether it is a companion plane, which needs no
    warning. `setting` is the one that selects a part.
    """
    planes, unknown = (
        [f"{k + 1} {names[k]}".strip() for k in others if others[k] is kind]
        for kind in (True, False)
    )
    remark = f"Ignored as weights, masks or the like: {listed(planes, 4)}."
    warning = (
        f"{source}: ignored {count(len(unknown), noun)} that cannot be recognised as a chip: "
        f"{listed(unknown, 4)}. To use one, set {setting} to its number."
    )
    return (remark,) * bool(planes), (warning,) * bool(unknown)


def about_empty_chips(source: str, frames: Sequence[str]) -> str:
    """Return the warning that names the chips of a file that have no objects."""
    return (
        f"{source}: {named_chips(frames)} left out, with no objects. Check the detection threshold "
        "if there should be stars."
    )


def named_chips(frames: Sequence[str]) -> str:
    """Return a phrase that names every one of these chips, such as "chips N1, N2"."""
    return f"chip{'s' * (len(frames) > 1)} {', '.join(frames)}"


def shared_once(chips: Sequence[tuple[str, str, Sequence[str]]]) -> list[str]:
    """Merge the messages of the chips of one file, given as (file, frame, messages).

    A message that only some chips have names those chips. A message that all have, or that is about
    the file, is given once as it is. So are those of an ordinary plate, whose frame is blank.
    Messages that differ only in their figures are given once, with the figures of the first chip.
    """
    alike: dict[tuple[str, str, int], dict[str, str]] = {}
    for file, frame, messages in chips:
        n_before: Counter[str] = Counter()
        for message in dict.fromkeys(messages):
            text = message.removeprefix(f"{file}, chip {frame}: ")
            text = text.replace(f"{file}, chip {frame}, keyword", f"{file}, keyword")
            is_whole = not frame or text.startswith((f"{file}:", f"{file}, chip "))
            form = text if is_whole else _FIGURE.sub("#", text)
            alike.setdefault((file, form, n_before[form]), {})["" if is_whole else frame] = text
            n_before[form] += 1
    n_chips, merged = len({frame for _, frame, _ in chips}), []
    for (file, *_), texts in alike.items():
        (frame, text), is_same = next(iter(texts.items())), len(set(texts.values())) == 1
        if not frame or (is_same and len(texts) == n_chips > 1):
            merged.append(text)
        else:
            example = "" if is_same else f" (the figures are of chip {frame})"
            own = text.removeprefix(f"{file}, ")
            merged.append(f"{file}, {named_chips(list(texts))}{example}: {own}")
    return merged


def chip_prefix(number: int) -> str:
    """Return what stands before a chip's own keywords in the header of a table of all chips."""
    return f"CHIP{number}_"


def frame_column(frame: str, n_rows: int) -> Column:
    """Return the result column that names the chip of these rows."""
    return Column(text_array([frame] * n_rows), description="Chip of the mosaic")


def split_by_chip(table: Table, passport: Passport) -> list[Table]:
    """Return a table for each chip that a column names, or else the table itself.

    If the passport requests a table, only the chip of that name or number is returned, as an
    ordinary plate.
    """
    if (heading := _chip_column(table)) is None:
        return [table]
    cells = table.text(heading)
    if (cells == "").any():
        raise InputError(
            f"{table.where(int(np.argmax(cells == '')))}, column {heading}: the row names no chip. "
            "Fill it in, or delete the row."
        )
    declared = {
        str(value).strip("' "): int(found[1])
        for key, value in table.keywords.items()
        if (found := _OWN_KEY.fullmatch(key)) and found[2] == "FRAME"
    }
    names = list(dict.fromkeys([*declared, *cells.tolist()]))
    if len(names) < 2:
        return [table]
    if heading.lower() == FRAME_COLUMN:
        table = replace(table, columns={k: v for k, v in table.columns.items() if k != heading})
    chips = []
    for place, name in enumerate(names, 1):
        number = declared.get(name, int(name) if name.isdecimal() else place)
        chips.append(
            _with_own_header(table[np.flatnonzero(cells == name)], number).as_chip(name, number)
        )
    if passport.table is None:
        return chips
    for chip in chips:
        if passport.table.lower() in (chip.frame.lower(), str(chip.frame_number)):
            return [replace(chip, source=chip.file, frame="", frame_number=0)]
    raise InputError(
        f"{table.source} has no chip '{passport.table}'. Set {passport.section}.table to one of: "
        f"{listed(names)}."
    )


def holds_chips(table: Table) -> bool:
    """Return whether a table's rows are those of several chips, so that a request may name one."""
    return len(split_by_chip(table, Passport())) > 1


def _chip_column(table: Table) -> str | None:
    """Return the heading of the column that names the chips, or None.

    A column `frame` often numbers the frames of a video, which share one solution. So it counts
    only if the header has NCHIPS, or if it ends the result of a reduction.
    """
    headings = {heading.lower(): heading for heading in table.columns}
    is_result = "radius_95" in headings and list(headings)[-1] == FRAME_COLUMN
    if FRAME_COLUMN in headings and (is_result or COUNT_KEYWORD in table.keywords):
        return headings[FRAME_COLUMN]
    return headings.get("ext_number")


def _with_own_header(table: Table, number: int) -> Table:
    """Return a table in which this chip's keywords have lost their prefix, and others' are gone."""

    def own(items: Mapping[str, Any]) -> dict[str, Any]:
        found = {key: _OWN_KEY.fullmatch(key) for key in items}
        shared = {key: items[key] for key, match in found.items() if not match}
        return shared | {m[2]: items[key] for key, m in found.items() if m and int(m[1]) == number}

    lines = own({entry.key: entry for entry in table.header if _OWN_KEY.fullmatch(entry.key)})
    shared = [e for e in table.header if not _OWN_KEY.fullmatch(e.key) and e.key not in lines]
    return replace(
        table,
        keywords=own(table.keywords),
        keyword_comments=own(table.keyword_comments),
        header=(*shared, *(replace(entry, key=key) for key, entry in lines.items())),
    )
