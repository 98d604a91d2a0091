"""Cut a text table into pieces of whole lines."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.errors import InputError, count
from astroplate.notation import limits
from astroplate.tables.passport import Passport
from astroplate.tables.pieces.stream import LEADING_ROWS, Piece, UncuttableError
from astroplate.tables.reading import parse_table
from astroplate.tables.table import Table
from astroplate.tables.text.fixed_width import holds_data

# In these formats, a row is understood from the header alone.
_ROW_BY_ROW = re.compile(r"E?CSV|text |CDS|VizieR|IPAC|SExtractor|SIMBAD")
# The last piece must hold the whole footer, and the rows that show whether the file was cut short.
_CLOSING_LINES = 300
_MOST_LINES_IN_A_CELL, _MOST_HEAD_LINES = 100, 100_000
_LINE_NUMBER = re.compile(r"(?:(?<=, line )|(?<=from line ))\d+")
_OMITTED = re.compile(r"(?<='omit' leaves out )(\d+) rows?")
_NEXT_TABLE = "\n#Table"  # of a VizieR download


def text_pieces(stream: Any, path: Path, passport: Passport, n_bytes: int) -> Iterator[Piece]:
    """Yield the leading rows of a text table, and then pieces of about `n_bytes`."""
    lines = _Lines(stream, str(path))
    try:
        yield from _pieces(lines, path, passport, n_bytes)
    except UnicodeError:
        raise InputError(f"{path}: this is not {lines.encoding} text. Save it as UTF-8.") from None
    finally:
        lines.file.detach()


class _Lines:
    """A stream of text, which is read up to the ends of rows, with newlines for all line ends."""

    def __init__(self, stream: Any, source: str) -> None:
        found = json.detect_encoding(stream.peek(4)[:4])
        # Latin-1 keeps the bytes of any narrow encoding as they are, for the reader to judge.
        self.encoding = "latin-1" if found.startswith("utf-8") else found
        self.file, self._source = io.TextIOWrapper(stream, self.encoding, newline=""), source

    def head(self, skip: int) -> str:
        """Return the header and the leading rows."""
        lines, n_rows = [], 0
        while n_rows < LEADING_ROWS and (line := self._line()):
            lines.append(line)
            n_rows += len(lines) > skip and holds_data(line) and line[0] != "\\"
            if len(lines) > _MOST_HEAD_LINES:
                raise UncuttableError
        return self._completed("".join(lines))

    def blocks(self, n_characters: int) -> Iterator[str]:
        """Yield the rest of the text."""
        while text := self.file.read(n_characters):
            yield self._completed(text + self._line())

    def _line(self) -> str:
        line = self.file.readline(4 * limits.LINE_CHARACTERS)
        if len(line) == 4 * limits.LINE_CHARACTERS:
            raise InputError(
                f"{self._source}: a line is over the limit of {limits.LINE_CHARACTERS} characters. "
                "Check that the file is a table."
            )
        return line

    def _completed(self, text: str) -> str:
        """Return the text with the further lines, if any, that close a quoted cell."""
        is_open = text.count('"') % 2
        for _ in range(_MOST_LINES_IN_A_CELL):
            if not (is_open or text.endswith("\r")):
                break
            text += (line := self._line())
            is_open ^= line.count('"') % 2
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text


def _pieces(lines: _Lines, path: Path, passport: Passport, n_bytes: int) -> Iterator[Piece]:
    head = lines.head(passport.skip)
    n_head, is_narrow = head.count("\n"), lines.encoding == "latin-1"
    is_vizier = "\n#Column" in head
    if is_vizier and (passport.table or head.count(_NEXT_TABLE) > 1):
        raise UncuttableError

    def parsed(text: str, n_skipped: int = 0) -> Table:
        """Read the head and then `text`, which the file has `n_skipped` lines further down."""
        data = (head + text).encode("latin-1" if is_narrow else "utf-8-sig")

        def renumbered(message: str) -> str:
            return _LINE_NUMBER.sub(
                lambda n: str(int(n[0]) + n_skipped * (int(n[0]) > n_head)), message
            )

        try:
            table = parse_table(data, path, passport)
        except InputError as error:
            raise InputError(renumbered(str(error))) from None
        return replace(table, remarks=tuple(map(renumbered, table.remarks)))

    lead, blocks = parsed(""), _with_long_end(lines.blocks(n_bytes), is_vizier)
    if not (_ROW_BY_ROW.match(lead.format) and len(lead) > 1):
        raise UncuttableError
    # The second row follows each piece but the last, so that no other row is taken for a footer.
    guard = ""
    if lead.lines is not None:
        guard = "\n".join([*head.split("\n")[lead.lines[0] : lead.lines[1]], ""])
        lead = parsed(guard)
        if lead.lines is None or lead.lines[-1] <= n_head:
            raise UncuttableError
    n_lead = len(lead) - bool(guard)
    yield Piece(lead, slice(0, n_lead))

    n_skipped, n_omitted, omission = 0, _omitted(lead), ""
    for text, is_last in blocks:
        table = parsed(text if is_last else text + guard, n_skipped)
        if table.lines is not None:
            numbers = np.where(table.lines > n_head, table.lines + n_skipped, table.lines)
            table = replace(table, lines=numbers)
        n_omitted += _omitted(table) - _omitted(lead)
        omission = next(filter(_OMITTED.search, table.remarks), omission)
        remarks = [remark for remark in table.remarks if remark != omission]
        remarks += [_OMITTED.sub(count(n_omitted, "row"), omission)] * bool(n_omitted)
        own = slice(n_lead, len(table) - bool(guard and not is_last))
        yield Piece(replace(table, remarks=tuple(remarks)), own)
        n_skipped += text.count("\n")


def _with_long_end(blocks: Iterator[str], is_vizier: bool) -> Iterator[tuple[str, bool]]:
    """Yield each block, and whether it is the last. Short blocks at the end are joined."""
    held: list[str] = []
    n_lines: list[int] = []
    for block in blocks:
        before, next_table, _ = f"\n{block}".partition(_NEXT_TABLE) if is_vizier else ("", "", "")
        held.append(f"{before[1:]}\n" if next_table else block)
        n_lines.append(block.count("\n"))
        if next_table:
            break
        while sum(n_lines[1:]) >= _CLOSING_LINES:
            n_lines.pop(0)
            yield held.pop(0), False
    yield "".join(held), True


def _omitted(table: Table) -> int:
    """Return the number of rows that a passport's `omit` left out of a table."""
    return sum(int(found[1]) for found in map(_OMITTED.search, table.remarks) if found)
