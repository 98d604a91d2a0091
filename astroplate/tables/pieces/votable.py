"""Cut the first table of a VOTable into pieces, whether its rows are XML or binary."""

import base64
import binascii
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from astroplate.errors import InputError
from astroplate.tables.formats.astropy_in import reading_as
from astroplate.tables.passport import Passport
from astroplate.tables.pieces.stream import LEADING_ROWS, Piece, UncuttableError
from astroplate.tables.reading import parse_table

_MOST_HEAD_BYTES = 2**22
_START = re.compile(rb"<TABLEDATA\s*>|<(BINARY2?)\s*>\s*<STREAM\s+encoding=.base64.\s*>")
_ROW_COUNT = re.compile(rb"""\snrows=["']\d+["']""")
_ITEM_BYTES = {"bit": 1 / 8, "boolean": 1, "unsignedByte": 1, "char": 1, "unicodeChar": 2}
_ITEM_BYTES |= {"short": 2, "int": 4, "long": 8, "float": 4, "double": 8}
_ITEM_BYTES |= {"floatComplex": 8, "doubleComplex": 16}


def votable_pieces(stream: Any, path: Path, passport: Passport, n_bytes: int) -> Iterator[Piece]:
    """Yield the leading rows of a VOTable's first table, and then pieces of about `n_bytes`."""
    source, found = str(path), _START.search(start := stream.read(_MOST_HEAD_BYTES))
    if not found or passport.table or start.count(b"</TABLE>", 0, found.start()):
        raise UncuttableError
    head, binary = _ROW_COUNT.sub(b"", start[: found.end()]), found[1]
    n_resources = head.count(b"<RESOURCE") - head.count(b"</RESOURCE")
    end = b"</STREAM>" if binary else b"</TABLEDATA>"
    tail = end + (b"</%s>" % binary if binary else b"") + b"</DATA></TABLE>"
    tail += b"</RESOURCE>" * n_resources + b"</VOTABLE>"
    stream.seek(found.end())
    blocks = _up_to(end, stream, source)
    if binary:
        layout = _row_layout(head + tail, binary == b"BINARY2", source)
        rows = _binary_rows(_decoded(blocks, source), layout, source)
    else:
        rows = _xml_rows(blocks)

    def piece(some: list[bytes], first: int) -> Piece:
        body = base64.b64encode(b"".join(some)) if binary else b"".join(some)
        table = parse_table(head + body + tail, path, passport)
        return Piece(table, slice(first, len(table)))

    if not (lead := list(islice(rows, LEADING_ROWS))):
        raise UncuttableError
    yield piece(lead, 0)
    step = max(n_bytes * len(lead) // sum(map(len, lead)), 1)
    while some := list(islice(rows, step)):
        yield piece(lead + some, len(lead))


def _up_to(end: bytes, stream: Any, source: str) -> Iterator[bytes]:
    """Yield blocks of a stream, up to the tag `end`."""
    held = b""
    while block := stream.read(2**20):
        held, is_ended, _ = (held + block).partition(end)
        if is_ended:
            yield held
            return
        yield held[: -len(end)]
        held = held[-len(end) :]
    raise _cut_short(source)


def _xml_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        *rows, rest = re.split(rb"</TR\s*>", rest + block)
        yield from (row + b"</TR>" for row in rows)


def _decoded(blocks: Iterator[bytes], source: str) -> Iterator[bytes]:
    """Decode base64, in which each four characters stand alone."""
    rest = b""
    for block in blocks:
        text = rest + b"".join(block.split())
        n_whole = len(text) - len(text) % 4
        try:
            yield base64.b64decode(text[:n_whole])
        except binascii.Error:
            raise _cut_short(source) from None
        rest = text[n_whole:]


def _row_layout(empty: bytes, has_null_flags: bool, source: str) -> list[tuple[int, float]]:
    """Return the parts of a binary row: so many fixed bytes, and then a counted array.

    The second number of each pair is the size of that array's items, or 0 at the end of the row.
    """
    from astropy.io import votable

    with reading_as(source, "VOTable"):
        fields = votable.parse(io.BytesIO(empty), verify="ignore").get_first_table().fields
    layout, n_fixed = [], math.ceil(len(fields) / 8) * has_null_flags
    for field in fields:
        shape = (field.arraysize or "1").split("x")
        size = _ITEM_BYTES[field.datatype] * math.prod(int(n) for n in shape if "*" not in n)
        if "*" in shape[-1]:
            layout.append((n_fixed, size))
        n_fixed = 0 if "*" in shape[-1] else n_fixed + math.ceil(size)
    return [*layout, (n_fixed, 0)]


def _binary_rows(
    blocks: Iterator[bytes], layout: list[tuple[int, float]], source: str
) -> Iterator[bytes]:
    data, start = b"", 0
    for block in blocks:
        data, start = data[start:] + block, 0
        while True:
            end = start
            for n_fixed, item_bytes in layout:
                end += n_fixed
                if item_bytes:
                    end += 4 + math.ceil(int.from_bytes(data[end : end + 4]) * item_bytes)
            if end > len(data):
                break
            yield data[start:end]
            start = end
    if start < len(data):
        raise _cut_short(source)


def _cut_short(source: str) -> InputError:
    return InputError(f"{source} is damaged, or ends before its last row. Copy the file again.")
