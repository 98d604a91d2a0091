"""Read a text table whose cells are separated by commas, other delimiters or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from astroplate.errors import InputError, count
from astroplate.notation import limits
from astroplate.notation.formulas import is_summary_label, unguarded
from astroplate.notation.numbers import is_blank, is_number
from astroplate.notation.patterns import late_pattern
from astroplate.tables.column_aliases import SPELLINGS, split_unit
from astroplate.tables.passport import Passport
from astroplate.tables.table import FK4_REMARK, Table, text_array
from astroplate.tables.text.bulk import read_bulk
from astroplate.tables.text.fixed_width import aligned_spans, cut_short, holds_data, is_rule
from astroplate.tables.text.preamble import (
    MOST_PREAMBLE_LINES,
    TextLayout,
    find_layout,
    header_entries,
    split,
)

_QUOTED_COMMENT = re.compile(r'"(#[^"]*)"[,;\t]*')
_CLOSING_WORDS = re.compile(
    r"\W*(end|eof)\W*|\W*[^\W\d]+:?( +[^\s,;|]+,?){2,}[,;\t]*", re.IGNORECASE
)
_SIGNATURE = re.compile(r"[^\d.]+")
# A title that mentions the old frame, but not a newer one, and that does not give a date.
_SPEAKS_OF_FK4 = late_pattern(
    r"(?!.*(2000|ICRS|FK5|time|date|epoch)).*\b(B ?1950|FK4)\b", re.IGNORECASE
)
_EQUINOX = re.compile(r"\bequinox[ :=]*([BJ]?\d{4}(?:\.\d+)?)", re.IGNORECASE)

Row = tuple[int, list[str]]


@limits.long_csv_cells()
def read_text_table(
    lines: list[str], source: str, passport: Passport, folder: Path | None
) -> Table:
    """Read a delimited text table, with its column names, units and header lines.

    Comments, rules and closing remarks are ignored. Relative paths in the header start from
    `folder`.
    """
    # A spreadsheet quotes a comment that holds its separator.
    head = [
        _QUOTED_COMMENT.sub(r"\1", k) if k[:2] == '"#' else k for k in lines[:MOST_PREAMBLE_LINES]
    ]
    lines = head + lines[MOST_PREAMBLE_LINES:]
    layout = find_layout(lines, source, passport)
    read, blocks = read_bulk(lines, layout)
    rows, footer = _split_off_footer(list(_rows(lines, read.stop, layout, source)), lines, layout)
    width = len(layout.names)
    if (
        blocks
        and not (layout.delimiter and layout.titles)
        and any(len(c) != width for _, c in rows)
    ):
        # Rows of another width can change how all the rows are split, so read them all again.
        rows, footer = _split_off_footer(
            list(_rows(lines, read.start, layout, source)), lines, layout
        )
        read, blocks = range(0), []
    if layout.titles is None:
        width = max([width, *(len(cells) for _, cells in rows)])
    limits.check_columns(width, source)
    if layout.delimiter is None and any(len(cells) != width for _, cells in rows):
        rows = _regrouped(rows, lines, layout)
    for line, cells in rows:
        if len(cells) != width:
            _fit_row(cells, width, f"{source}, line {line}", is_unfinished=line == len(lines))
    names = [*layout.names, *(f"col{i + 1}" for i in range(len(layout.names), width))]
    columns = zip(*(cells for _, cells in rows), strict=True) if rows else [()] * width
    blocks.append([text_array(map(unguarded, c) if "'" in "".join(c) else c) for c in columns])
    named = {
        unguarded(name): np.concatenate(parts)
        for name, *parts in zip(_distinct(names, source), *blocks, strict=True)
    }
    numbers = np.append(np.arange(read.start, read.stop) + 1, np.array([n for n, _ in rows], int))
    _check_last_number(rows, len(lines), source)
    above = lines[: numbers[0] - 1 if len(numbers) else layout.start]
    header = header_entries(above, source, folder)
    equinox = _EQUINOX.search("\n".join(above))
    in_titles = {"EQUINOX": equinox[1]} if equinox else {}
    if remark := next(filter(_SPEAKS_OF_FK4.match, above), None):
        in_titles[FK4_REMARK] = remark.strip("# \t")
    return Table(
        source,
        {n: cells for n, cells in named.items() if n.strip() or (cells != "").any()},
        layout.units,
        header=header,
        keyword_comments={e.key.upper(): e.comment for e in header if e.comment is not None},
        keywords=in_titles | {entry.key.upper(): entry.value for entry in header},
        lines=numbers,
        remarks=_footer_remarks(footer, lines, source),
        format=layout.format,
    )


def _rows(lines: list[str], start: int, layout: TextLayout, source: str) -> Iterator[Row]:
    """Yield each row's line number and cells.

    Comments, rules, blank rows and repeated lines of column names are ignored.
    """
    titles = layout.titles
    body = [k if holds_data(k) and k != titles and not is_rule(k) else "" for k in lines[start:]]
    if layout.delimiter is None:
        yield from ((n, split(line, None)) for n, line in enumerate(body, start + 1) if line)
        return
    text = io.StringIO("\n".join(body))
    reader = csv.reader(text, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    line = start
    try:
        for cells in reader:
            line = start + reader.line_num
            if not all(map(is_blank, cells)):
                yield line, cells
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line + 1}: {error}. Check the quotation marks from there on."
        ) from None


def _split_off_footer(
    rows: list[Row], lines: list[str], layout: TextLayout
) -> tuple[list[Row], list[int]]:
    """Return the rows of data, and the line numbers of closing remarks, signatures and totals.

    A closing remark is made of words. In a delimited table it fills one cell. In a space-separated
    table it has at most one number, and not as many words as there are columns. A label such as
    Total is an id if it has quotation marks and the column names have none, as in our own CSV.
    """
    footer: list[int] = []
    while len(rows) > 1:
        line, cells = rows[-1]
        filled = [cell for cell in cells if cell.strip()]
        n_numbers = sum(bool(re.match(r"[+\-−.]?\d", word)) for word in " ".join(filled).split())
        is_no_row = n_numbers < 2 and len(cells) != len(layout.names)
        is_prose = len(filled) == 1 if layout.delimiter else is_no_row
        is_prose = is_prose and bool(_CLOSING_WORDS.fullmatch(lines[line - 1].strip(' "\t,;')))
        is_signed = len(filled) == 1 and bool(_SIGNATURE.fullmatch(filled[0]))
        is_prose |= is_signed and (":" in filled[0] or rows[-2][0] < line - 1)
        is_escaped = lines[line - 1].startswith('"') and not (layout.titles or '"').startswith('"')
        is_total = is_summary_label("".join(filled[:1])) and not is_escaped
        if not (is_prose or is_total):
            break
        footer.insert(0, rows.pop()[0])
    return rows, footer


def _footer_remarks(footer: list[int], lines: list[str], source: str) -> tuple[str, ...]:
    """Return a remark that counts the lines of a footer, if there is one."""
    if not footer:
        return ()
    start = lines[footer[0] - 1].strip(' "\t,;')[:30]
    return (
        f"The last {count(len(footer), 'line')} of {source}, from line {footer[0]} ('{start}'), "
        f"{'is' if len(footer) == 1 else 'are'} ignored as a total or a closing remark.",
    )


def _regrouped(rows: list[Row], lines: list[str], layout: TextLayout) -> list[Row]:
    """Split space-separated rows again, when cells are blank or contain spaces themselves.

    Aligned columns are cut by position. Otherwise RA and Dec may each be joined from three words.
    """
    own = [lines[number - 1].expandtabs().partition(" #")[0] for number, _ in rows]
    spans = aligned_spans(layout.titles.expandtabs(), own) if layout.titles else None
    if spans and len(spans) == len(layout.names):
        return [
            (number, [line[span].strip(' "') for span in spans])
            for (number, _), line in zip(rows, own, strict=True)
        ]
    bare = [split_unit(name)[0] for name in layout.names]
    angles = [k for k, name in enumerate(bare) if name in SPELLINGS["ra"] + SPELLINGS["dec"]]
    for _, cells in rows:
        if len(cells) == len(bare) + 2 * len(angles):
            for k in angles:
                cells[k : k + 3] = [" ".join(cells[k : k + 3])]
    return rows


def _fit_row(cells: list[str], width: int, where: str, is_unfinished: bool) -> None:
    """Pad or trim a row in place to the table's width, and refuse extra values or a cut row.

    Blank cells may be omitted at the end of a row, as a target's RA and Dec often are.
    """
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{where}: {count(len(cells), 'value')} for {count(width, 'column')}. Put quotation "
            "marks around a value that holds the separator, or name the missing column."
        )
    if is_unfinished and len(cells) < width:
        raise cut_short(where)
    cells[:] = cells[:width] + [""] * (width - len(cells))


def _check_last_number(rows: list[Row], n_lines: int, source: str) -> None:
    """Refuse a file that seems to end in the middle of its last number.

    Such a number has no line break after it, and fewer decimals than all the numbers above it.
    """
    if len(rows) > 3 and rows[-1][0] == n_lines:
        *above, last = (cells[-1].strip().replace(",", ".") for _, cells in rows[-200:])
        decimals = {len(cell.partition(".")[2]) for cell in above if is_number(cell)}
        if len(decimals) == 1 and is_number(last) and len(last.partition(".")[2]) < min(decimals):
            raise cut_short(f"{source}, line {n_lines}")


def _distinct(names: list[str], source: str) -> list[str]:
    """Return the column names, and refuse a name that occurs twice."""
    # An unnamed column gets a blank name of its own, and is dropped if it is empty too.
    names = [name or " " * (i + 1) for i, name in enumerate(names)]
    if twice := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError(f"{source}: two columns are named '{twice[0]}'. Rename one.")
    return names
