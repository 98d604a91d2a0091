"""Convert result tables to astropy Tables, and write them as FITS, ECSV or VOTable."""

import gzip
import io
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.io.fits.verify import VerifyWarning
from astropy.io.registry import UnifiedReadWriteMethod
from astropy.table import Column as AstropyColumn
from astropy.table import MaskedColumn
from astropy.table import Table as AstropyTable
from astropy.table.connect import TableWrite

from astroplate.arrays import Array
from astroplate.notation.numbers import is_blank, is_number, parse_number
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import as_utf8

# Digits are a label if they have a leading zero, or are too many for a float to hold.
_LABEL = re.compile(r"[+-]?(0\d+|\d{16,})")
_INTEGER = re.compile(r"[+-]?\d+")
_ENDINGS = {
    "fits": re.compile(r"\.(fits?|fts)(\.gz)?$", re.IGNORECASE),
    "votable": re.compile(r"\.(vot|xml)(\.gz)?$", re.IGNORECASE),
}
_LONGEST_ENTRY = 10_000  # characters
_PROVENANCE = ("CREATOR", "FORMAT", "RADESYS", "EQUINOX", "MODEL", "METHOD", "SETTINGS", "SHA256")


class _WriteResult(TableWrite):  # type: ignore[misc]
    """Write the table as astropy does, with its provenance in a form that the format can hold."""

    def __call__(self, *args: Any, format: str | None = None, **options: Any) -> None:
        table = AstropyTable(self._instance, copy=False)
        # A table in `meta`, such as the residuals, is a result of its own with its own `write`.
        table.meta = {k: v for k, v in table.meta.items() if not isinstance(v, AstropyTable)}
        name = str(getattr(args[0], "name", args[0])) if args else ""
        format = format or next((f for f, ends in _ENDINGS.items() if ends.search(name)), None)
        if format in _ENDINGS and isinstance(solution := table.meta.get("solution"), dict):
            table.meta["solution"] = _without_long_entries(solution)
        with warnings.catch_warnings():
            # These say that a long keyword becomes HIERARCH, or that a unit is not a standard one.
            for category in (VerifyWarning, units.UnitsWarning):
                warnings.simplefilter("ignore", category)
            if format == "votable":
                _write_votable(table, *args, **options)
            else:
                plain = _for_fits(table) if format == "fits" else table
                plain.write(*args, format=format, **options)


class AstroplateTable(AstropyTable):  # type: ignore[misc]
    """An astropy Table whose `write` keeps nested metadata in FITS and VOTable files, as JSON."""

    write = UnifiedReadWriteMethod(_WriteResult)


def to_astropy(table: ResultTable, *, as_bytes: bool = False) -> AstropyTable:
    """Convert a result table to an astropy Table, with its units, descriptions and metadata.

    With `as_bytes`, text columns hold UTF-8 bytes, as FITS needs.
    """
    columns = [_astropy_column(name, column, as_bytes) for name, column in table.columns.items()]
    return AstroplateTable(columns, meta=dict(table.meta), copy=False)


def render_with_astropy(table: ResultTable, suffix: str) -> bytes:
    """Return the bytes of a result table in the format of `suffix`: .ecsv, .fits or .vot."""
    # astropy warns about an input's units if the format does not define them, but writes them.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write = {".ecsv": _ecsv, ".fits": _fits, ".vot": _votable}[suffix]
        return write(to_astropy(table, as_bytes=suffix == ".fits"))


def _ecsv(table: Any) -> bytes:
    text = io.StringIO(newline="")
    table.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _fits(table: Any) -> bytes:
    table = _for_fits(table)
    meta, table.meta = table.meta, {}
    hdu = fits.table_to_hdu(table, character_as_bytes=True)
    for key, value in meta.items():
        hdu.header[key] = value
    data = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(data)
    return data.getvalue()


def _without_long_entries(entries: dict[str, Any]) -> dict[str, Any]:
    """Return the entries that suit a header, with the keys of any others under "omitted".

    The covariance of a residual field has megabytes, which astropy needs seconds to write and read.
    """
    omitted = [key for key, value in entries.items() if len(str(_flat(value))) > _LONGEST_ENTRY]
    kept = {key: value for key, value in entries.items() if key not in omitted}
    return kept | {"omitted": omitted} if omitted else entries


def _for_fits(table: Any) -> Any:
    """Return a table with the text in UTF-8 bytes, and with names and metadata that FITS holds."""
    table = AstropyTable(table, copy=False)
    table.meta = {_keyword(k, table.meta): _card(k, value) for k, value in table.meta.items()}
    for name, column in list(table.columns.items()):
        if isinstance(column, AstropyColumn) and column.dtype.kind == "U":
            encoded = np.ma.array(np.char.encode(np.asarray(column)), mask=np.ma.getmask(column))
            table.replace_column(name, column.copy(data=encoded, copy_data=False))
        if isinstance(column, AstropyColumn) and column.unit is not None:
            table[name].unit = _fits_unit(column.unit)
        if not name.isascii():
            table.rename_column(name, _ascii(name))
    return table


def _fits_unit(unit: Any) -> Any:
    """Return a unit that astropy writes to FITS. One that the standard lacks is kept as text."""
    try:
        unit.to_string("fits")
    except ValueError:
        return units.UnrecognizedUnit(_ascii(str(unit)))
    return unit if str(unit).isascii() else units.UnrecognizedUnit(_ascii(str(unit)))


def _keyword(key: Any, meta: dict[Any, Any]) -> str:
    """Return the FITS keyword of an item of `meta`.

    That of nested data is cut to 8 letters, because astropy 7.0 cannot continue a HIERARCH card.
    """
    name = _ascii(str(key))
    is_alone = sum(str(other)[:8].upper() == name[:8].upper() for other in meta) == 1
    return name[:8] if is_alone and isinstance(meta[key], dict | list) else name


def _card(key: str, value: Any) -> Any:
    """Return an item of `meta` as the value of a FITS card, or as a value with its comment."""
    if isinstance(value, list) and str(key).upper() in ("COMMENTS", "COMMENT", "HISTORY"):
        return [_ascii(str(line)) for line in value]
    if _is_card(value):
        return _card(key, value[0]), _ascii(value[1])
    flat = _flat(value)
    return _ascii(flat) if isinstance(flat, str) else flat


def _is_card(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)


def _ascii(text: str) -> str:
    """Escape every character that a FITS header cannot hold."""
    return re.sub(r"[^ -~]", lambda found: found[0].encode("unicode_escape").decode(), text)


def _write_votable(
    table: Any, output: Any, *, overwrite: bool = False, **options: str | None
) -> None:
    """Write a VOTable as the commands do, with the options of astropy's own writer."""
    from astropy.io.votable.exceptions import W03, W50

    # `Table.read` ignores a VOTable's INFO elements, but it keeps the description.
    lines = [f"{key} = {_flat(table.meta[key])}" for key in _PROVENANCE if key in table.meta]
    description = " ".join([*filter(None, [table.meta.get("description")]), "; ".join(lines)])
    with warnings.catch_warnings():
        for harmless in (W03, W50):  # These are about a name that is no XML ID, and an odd unit.
            warnings.simplefilter("ignore", harmless)
        data = _votable(table, description, **options)
    if hasattr(output, "write"):
        output.write(data)
        return
    with Path(output).expanduser().open("wb" if overwrite else "xb") as file:
        file.write(gzip.compress(data) if str(output).endswith(".gz") else data)


def _votable(
    table: Any,
    description: str | None = None,
    table_id: str | None = None,
    tabledata_format: str | None = None,
) -> bytes:
    from astropy.io import votable

    document = votable.from_table(table, table_id)
    first = document.get_first_table()
    first.description = description
    for key, value in table.meta.items():
        if _is_card(value):  # Its comment may give its unit.
            card = votable.tree.Param(
                document, name=key, datatype="char", arraysize="*", value=str(value[0])
            )
            card.description = value[1]
            first.params.append(card)
        else:
            first.infos.append(votable.tree.Info(name=key, value=str(_flat(value))))
    data = io.BytesIO()
    # The C writer of astropy overruns its buffer if a row fills the buffer exactly, and Python may
    # then crash (github.com/astropy/astropy/issues/20419). The Python writer gives the same bytes.
    document.to_xml(data, tabledata_format=tabledata_format, _debug_python_based_parser=True)
    return data.getvalue()


def _flat(value: Any) -> Any:
    """Return a value as one that fits in a header: nested data as JSON, and an object as text."""
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        value = value.tolist()
    if isinstance(value, dict | list | tuple):
        # astropy misreads some long cards that hold an apostrophe.
        return json.dumps(value, default=_flat).replace("'", r"\u0027")
    is_plain = isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_plain or value is None else str(value)


def _astropy_column(name: str, column: Column, as_bytes: bool) -> Any:
    values = _typed(column.values) if column.passed_through else column.values
    if values.dtype.kind in "TU":
        values = as_utf8(values) if as_bytes else np.array(values.tolist(), dtype=str)
    unit = units.Unit(column.unit, parse_strict="silent") if column.unit else None
    kind = MaskedColumn if np.ma.is_masked(values) else AstropyColumn
    return kind(values, name=name, unit=unit, description=column.description or None)


def _typed(text: Array) -> Array:
    """Convert a text column that was copied from an input to numbers, if that loses nothing."""
    cells = text.tolist()
    filled = [cell.strip() for cell in cells if not is_blank(cell)]
    if not filled or not all(map(is_number, filled)) or any(map(_LABEL.fullmatch, filled)):
        return text
    if len(filled) == len(cells) and all(map(_INTEGER.fullmatch, filled)):
        return np.array([int(cell) for cell in filled])
    try:
        return np.array([np.nan if is_blank(cell) else parse_number(cell) for cell in cells])
    except ValueError:
        return text
