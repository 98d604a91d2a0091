"""List the files of a catalogue, which is one file or a folder of them."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from astroplate.tables.checksums import sha256_of

_DOCUMENT = re.compile(
    r"[\W_]*((md5|sha\d*|check)_?sums?|citation|disclaimer|licen[cs]e|copying|copyright|notes?"
    r"|manifest|changelog|robots|wget-log)([\W_].*)?|.*read_?me.*|index\.html.*|thumbs\.db|.*~"
    r"|.*\.(md5|sha\d*|md|rst|html?|pdf|ps|tex|docx?|png|jpe?g|gif|ya?ml|json|log|ini|py|sh|bak)",
    re.IGNORECASE,
)


def catalogue_files(path: Path) -> list[Path]:
    """Return the files that hold a catalogue's stars, in the order in which they are read."""
    return folder_contents(path)[0] if os.path.isdir(path) else [path]  # noqa: PTH112


def folder_contents(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the tables in a folder, and the names of the other things in it.

    Those are documents, lists of checksums, hidden files and subfolders. Numbers in names are
    sorted by value, so zone9 comes before zone10.
    """
    tables, ignored = [], []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda entry: _natural_order(entry.name)):
            # A broken link is kept, so that its missing stars are an error.
            is_file = entry.is_file() or (entry.is_symlink() and not entry.is_dir())
            if is_file and entry.name[0] != "." and not _DOCUMENT.fullmatch(entry.name):
                tables.append(folder / entry.name)
            else:
                ignored.append(entry.name + "/" * entry.is_dir())
    return tables, ignored


def size_bytes(path: Path) -> int:
    """Return a file's size, or 0 if it cannot be examined."""
    try:
        return path.stat().st_size
    except OSError:
        return 0


def unpacked_bytes(path: Path) -> int:
    """Return about how large a file is when it is unpacked, without unpacking it.

    A gzip file ends with that size, but only of its last part and modulo 4 GB. It is therefore
    taken to unpack to at least three times its own size.
    """
    size = size_bytes(path)
    if size and path.is_file():  # A pipe can be read only once.
        with suppress(OSError), path.open("rb") as file:
            if file.read(2) == b"\x1f\x8b":
                file.seek(-4, os.SEEK_END)
                return max(3 * size, int.from_bytes(file.read(), "little"))
    return size


def checksum_of(path: Path) -> str | None:
    """Return the checksum of a catalogue's file, or of all the tables in its folder."""
    if not path.is_dir():
        return sha256_of(path)
    files = catalogue_files(path)
    return joined_sha256(files, list(map(sha256_of, files)))


def joined_sha256(files: Sequence[Path], checksums: Sequence[str | None]) -> str:
    """Return one checksum for a folder's tables: that of the list that `sha256sum` would print."""
    lines = (f"{checksum}  {path.name}\n" for path, checksum in zip(files, checksums, strict=True))
    return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), name), name
