"""Read a VOTable through astropy, and convert its Tables and FITS headers.

astropy is slow to import, so this module is imported only when it is needed.
"""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.units import Quantity

from astroplate.arrays import TEXT, Array
from astroplate.errors import InputError
from astroplate.notation.python_values import (
    is_location,
    time_texts,
    typed_entries,
    typed_text,
)
from astroplate.notation.time_scales import is_astropy_time
from astroplate.notation.yaml_text import Entry
from astroplate.tables.chips import holds_chips
from astroplate.tables.column_aliases import SPELLINGS
from astroplate.tables.in_memory.coordinates import with_plain_coordinates
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table, text_array


def read_votable(data: bytes, source: str, passport: Passport, as_chips: bool = False) -> Table:
    """Read the requested table of a VOTable, or else the first, with its frame and parameters.

    With `as_chips`, the request may be for a chip within the only table.
    """
    from astropy.io import votable

    with reading_as(source, "VOTable"):
        document = votable.parse(io.BytesIO(data), verify="ignore")
        tables = list(document.iter_tables()) or [document.get_first_table()]
        is_alone = as_chips and passport.table and len(tables) == 1
        if is_alone and holds_chips(table := _from_votable(document, tables[0], source)):
            return table
        first = tables[passport.choose([(t.name or "").replace("/", "_") for t in tables], source)]
        return _from_votable(document, first, source)


def _from_votable(document: Any, table: Any, source: str) -> Table:
    keywords = {item.name: item.value for item in (*table.params, *table.infos)}
    keywords = _coordinate_system(document, table) | keywords
    comments = {
        item.name: f"[{item.unit}] " * bool(item.unit) + (item.description or "")
        for item in table.params
    }
    return from_astropy(table.to_table(use_names_over_ids=True), source, keywords, comments)


def _coordinate_system(document: Any, table: Any) -> dict[str, Any]:
    """Return as keywords the COOSYS of the RA column, or else the document's only COOSYS."""
    systems = {system.ID: system for system in document.iter_coosys()}
    references = {field.name.lower(): field.ref for field in table.fields}
    reference = next((references[s] for s in SPELLINGS["ra"] if s in references), None)
    system = systems.get(reference or (next(iter(systems)) if len(systems) == 1 else ""))
    if system is None:
        return {}
    return {"RADESYS": system.system, "EQUINOX": system.equinox, "REF_EPOCH": system.epoch}


def from_astropy(
    table: Any,
    source: str,
    keywords: Mapping[str, Any] | None = None,
    comments: Mapping[str, str] | None = None,
) -> Table:
    """Convert an astropy Table, with its metadata, or with `keywords` and their `comments`."""
    table, frame_cards = with_plain_coordinates(table)
    meta, own_comments = flat_meta(table.meta)
    keywords = {str(k).upper(): v for k, v in (keywords or meta).items()} | frame_cards
    keywords = {
        k: np.asarray(v).tolist() if isinstance(v, np.ndarray) else v for k, v in keywords.items()
    }
    names = table.colnames
    ucds = {name: (table[name].info.meta or {}).get("ucd") for name in names}
    return Table(
        source,
        {name: _plain(table[name]) for name in names},
        units={name: str(unit) for name in names if (unit := getattr(table[name], "unit", None))},
        descriptions={name: table[name].info.description or "" for name in names},
        header=tuple(_header_lines(table.meta, f"{source}, meta")),
        keyword_comments={k.upper(): c for k, c in (comments or own_comments).items() if c},
        keywords=keywords,
        format="astropy Table",
        ucds={name: str(ucd) for name, ucd in ucds.items() if ucd},
    )


def _header_lines(meta: Mapping[Any, Any], origin: str) -> Iterator[Entry]:
    """Yield the items of `meta` whose keys are in lower case, as the header lines of a text file.

    Only a single value or a pair can be a setting. Anything else is left for other programs.
    """
    for key, value in meta.items():
        is_pair = isinstance(value, list | tuple) and len(value) == 2 and key != "comments"
        is_small = getattr(value, "size", None) in (1, 2)
        is_single = isinstance(value, str | int | float | date)
        if isinstance(key, str) and key.islower() and (is_single or is_small or is_pair):
            try:
                texts = typed_entries(key, value)
            except ValueError as error:
                texts = {key: f"({error})"}  # If the key is a setting, its parser refuses this.
            yield from (Entry(name, text, origin) for name, text in texts.items())


def flat_meta(meta: Mapping[Any, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values in a table's `meta`, and the comments of those that are FITS cards.

    A card may be written as (value, comment). An astropy `Time` becomes text in civil time.
    """
    values, comments = {}, {}
    for name, given in meta.items():
        key = str(name)
        is_card = key.isupper() and isinstance(given, tuple | list) and len(given) == 2
        values[key] = given
        if is_card and isinstance(given[1], str) and key not in ("COMMENT", "HISTORY"):
            values[key], comments[key] = given
        if is_location(given):
            del values[key]  # It is no card. `_header_lines` makes settings of it.
        elif is_astropy_time(values[key]):
            values[key] = str(time_texts(values[key]))
        elif isinstance(values[key], Quantity) and np.ndim(values[key]) == 0:
            quantity = values[key]
            values[key], comments[key] = float(quantity.value), f"[{quantity.unit}]"
    return values, comments


def _plain(column: Any) -> Array:
    """Convert an astropy column to numbers with NaN for a blank, or to text.

    Integers with blanks become text, because a float cannot hold all the digits of a long id.
    """
    if is_astropy_time(column):
        return np.asarray(time_texts(column)).astype(TEXT)
    values = np.asarray(np.ma.getdata(column))
    blank = np.ma.getmaskarray(column) if hasattr(column, "mask") else np.zeros(values.shape, bool)
    if values.dtype.kind == "f":
        return np.where(blank, np.nan, values)
    if values.dtype.kind in "iub" and (values.ndim > 1 or not blank.any()):
        return values.astype(values.dtype.newbyteorder("="))
    if not len(values):
        return text_array([])
    if values.dtype.kind == "M":  # As Python objects, the finest times would be integers.
        blank, values = blank | np.isnat(values), np.array([typed_text(time) for time in values])
    cells = list(map(_cell_text, values.tolist()))
    return np.where(blank.reshape(len(cells), -1).all(axis=1), "", text_array(cells)).astype(TEXT)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return str(typed_text(cell) if isinstance(cell, date) or is_astropy_time(cell) else cell)


def header_cards(header: Any) -> dict[str, tuple[Any, str]]:
    """Return the value and the comment of each keyword in a FITS header."""
    cards = {}
    for card in header.cards:
        try:
            value, comment = card.value, card.comment
        except fits.VerifyError:
            # Scanners and old programs write invalid cards, such as a date without quotes.
            card.verify("silentfix+ignore")
            value, comment = card.value, card.comment
        cards[card.keyword] = None if isinstance(value, fits.Undefined) else value, comment
    return cards


@contextmanager
def reading_as(source: str, kind: str) -> Iterator[None]:
    """Turn any error from astropy into an `InputError`, and silence astropy's warnings.

    Most of those warnings do not concern the data.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            reason = (str(error).strip() or type(error).__name__).splitlines()[0][:120].rstrip(".")
            raise InputError(
                f"{source} cannot be read as {kind} ({reason}). Check that the file is complete, "
                "or save it again."
            ) from None
