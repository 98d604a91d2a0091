"""List the files of a catalogue, which is one file or a folder of them."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from astroplate.errors import listed
from astroplate.messages import Notes
from astroplate.tables.checksums import digest, sha256_of
from astroplate.tables.files import STATE_FOLDER
from astroplate.tables.formats.cds import readme_digest

_DOCUMENT = re.compile(
    r"[\W_]*((md5|sha\d*|check)_?sums?|citation|disclaimer|licen[cs]e|copying|copyright|notes?"
    r"|manifest|changelog|robots|wget-log)([\W_].*)?|.*read_?me.*|index\.html.*|thumbs\.db|.*~"
    r"|.*\.(md5|sha\d*|md|rst|html?|pdf|ps|tex|docx?|png|jpe?g|gif|ya?ml|json|log|ini|py|sh|bak)",
    re.IGNORECASE,
)


def catalogue_files(path: Path) -> list[Path]:
    """Return the files that hold a catalogue's stars, in the order in which they are read."""
    return _contents(path)[0] if os.path.isdir(path) else [path]  # noqa: PTH112


def unread_notes(path: Path) -> Notes:
    """Say what a catalogue's folder holds that is not read, with a warning if it may be stars."""
    notes, ignored = Notes(), _contents(path)[1]

    def names(paths: list[Path]) -> str:
        return listed(name_within(path, other) + "/" * other.is_dir() for other in paths)

    if ignored:
        notes.inform(f"In {path}, these are not read as tables of stars: {names(ignored)}.")
    if filled := [other for other in ignored if _is_subfolder(other) and _contents(other)[0]]:
        notes.warn(
            f"{path} has tables of its own, so those in {names(filled)} are not read. To use them "
            f"all, move the files that lie directly in {path} into a subfolder."
        )
    return notes


def name_within(catalogue: Path, file: Path) -> str:
    """Return a file's path from the catalogue's folder. A single file has its own name."""
    return file.name if file == catalogue else file.relative_to(catalogue).as_posix()


def readmes_digest(files: Sequence[Path]) -> str:
    """Return a checksum of the ReadMe files that may describe the columns of these files."""
    return digest(*map(readme_digest, dict.fromkeys(file.parent for file in files)))


def _contents(folder: Path, above: tuple[str, ...] = ()) -> tuple[list[Path], list[Path]]:
    """Return the tables in a folder, or in its subfolders if it has none, and all the rest.

    The rest are documents, lists of checksums, hidden files and unread subfolders. Numbers in names
    are sorted by value, so zone9 comes before zone10. `above` holds the real paths of the enclosing
    folders, which stops a loop of symbolic links.
    """
    tables: list[Path] = []
    others: list[Path] = []
    if (real := os.path.realpath(folder)) in above:
        return tables, others
    try:
        with os.scandir(folder) as entries:
            for entry in sorted(entries, key=lambda entry: _natural_order(entry.name)):
                # A broken link is kept, so that its missing stars are an error.
                is_file = entry.is_file() or (entry.is_symlink() and not entry.is_dir())
                is_table = is_file and entry.name[0] != "." and not _DOCUMENT.fullmatch(entry.name)
                (tables if is_table else others).append(folder / entry.name)
    except OSError:
        return [folder] * bool(above), []  # A subfolder that cannot be listed is an error too.
    if tables:
        return tables, others
    ignored = []
    for other in others:
        inner = _contents(other, (*above, real)) if _is_subfolder(other) else ([], [])
        tables += inner[0]
        ignored += inner[1] if inner[0] else [other]
    return tables, ignored


def _is_subfolder(path: Path) -> bool:
    """Return whether a path is a folder that may hold stars, unlike the results of a batch."""
    is_apart = path.name[0] == "." or path.name == "lost+found"
    return not is_apart and os.path.isdir(path) and not os.path.isdir(path / STATE_FOLDER)  # noqa: PTH112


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
