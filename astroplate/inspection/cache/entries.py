"""Find astroplate's own files in the cache, and judge whether each can still be used.

A file is ours only if its whole path has a form that astroplate gives. Symbolic links are never
followed, so nothing else in the folder, or outside it, is ever listed.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from astroplate.catalogs.cache import CACHE_FORMAT, LOCK_NAME, DamagedError, Pack, mark_use
from astroplate.catalogs.indexing.indexed_file import is_unchanged
from astroplate.catalogs.indexing.tiles import INDEX_LAYOUT
from astroplate.catalogs.online.stored_fields import requested_field
from astroplate.plate.matching.blind.index import INDEX_FORMAT, PARTS
from astroplate.version import __version__

IN_PROGRESS = "another run is making it"

_OTHER_VERSION, _UNFINISHED = "made by another version", "left by a run that was stopped"
_NOTE = "tiles.seen"  # It stands beside a catalogue's index, and belongs to it.


@dataclass(frozen=True)
class CacheEntry:
    """One file in the cache."""

    kind: str
    subject: str  # what it is for
    path: Path
    status: os.stat_result
    problem: str  # why it cannot be used; empty if it can

    @property
    def files(self) -> list[Path]:
        """The entry's file, and any note that is useless without it."""
        notes = _children(self.path.parent, re.escape(_NOTE)) if self.path.suffix == ".zip" else []
        return [self.path, *notes]

    @property
    def last_use_s(self) -> float:
        """The time at which the entry was last read or written, in seconds since 1970."""
        return max(self.status.st_atime, self.status.st_mtime)


def _catalogue(pack: Pack, path: Path) -> tuple[str, str]:
    manifest = pack.manifest
    if manifest.get("version") != [__version__, INDEX_LAYOUT]:
        return manifest.get("source", ""), _OTHER_VERSION
    source = Path(manifest["source"])
    if not os.path.exists(source):  # noqa: PTH110
        return str(source), "its source is gone"
    is_current = is_unchanged(source, manifest, path.with_name(_NOTE), may_write=False)
    return str(source), "" if is_current else "its source has changed"


def _gaia(pack: Pack, _: Path) -> tuple[str, str]:
    query = pack.manifest["query"]
    pack.check(["stars"])
    if found := requested_field(query):
        table, field = found
        centre = f"{field.ra_deg:.3f} {field.dec_deg:+.3f}"
        return f"{table} within {field.radius_deg:.3g} deg of {centre}", ""
    return query.partition(" FROM ")[2].partition(" ")[0] + ", stars by id", ""


def _sky(pack: Pack, path: Path) -> tuple[str, str]:
    is_current = pack.manifest["format"] == INDEX_FORMAT
    return f"{path.parent.name} fields", "" if is_current else _OTHER_VERSION


@dataclass(frozen=True)
class _Shelf:
    """One kind of entry, with the patterns of its folders and of its files' stems."""

    kind: str
    top: str
    folders: str
    stems: str
    examine: Callable[[Pack, Path], tuple[str, str]]  # It returns the subject and the problem.


_SHELVES = (
    _Shelf("catalogue index", "index", "[0-9a-f]{32}", "tiles", _catalogue),
    _Shelf("Gaia field", "gaia", "[0-9a-f]{3}", "[0-9a-f]{32}", _gaia),
    _Shelf("blind index", "blind", "|".join(part.name for part in PARTS), r"quads\d+", _sky),
)


def cache_entries(cache: Path) -> list[CacheEntry]:
    """Return the entries of a cache, with the most recently used first."""
    entries = []
    for shelf, folder in _folders(cache):
        paths = _children(folder, rf"{shelf.stems}-\d+\.(zip|part)")
        if not any(path.suffix == ".zip" for path in paths):
            paths += _children(folder, re.escape(_NOTE))
        for path in paths:
            with suppress(FileNotFoundError):  # Another run has just renamed or pruned it.
                entries.append(_entry(shelf, path))
    return sorted(entries, key=lambda entry: (-entry.last_use_s, entry.path))


def remove_empty_folders(cache: Path) -> None:
    """Remove those of our folders that hold nothing, or only a lock that no run has taken."""
    for _, folder in _folders(cache):
        with suppress(OSError):
            if {path.name for path in folder.iterdir()} <= {LOCK_NAME}:
                with try_lock(folder) as is_free:
                    if is_free:
                        (folder / LOCK_NAME).unlink()
                folder.rmdir()
                folder.parent.rmdir()


@contextmanager
def try_lock(folder: Path) -> Iterator[bool]:
    """Hold a folder's lock if no other run does, and yield whether it is held."""
    from filelock import FileLock, Timeout

    path = folder / LOCK_NAME
    if path.is_symlink() or (path.exists() and path.stat().st_size):
        raise OSError(0, f"{path} is not astroplate's lock")
    try:
        held = FileLock(path).acquire(blocking=False)
    except Timeout:
        yield False
    else:
        with held:
            yield True


def _folders(cache: Path) -> Iterator[tuple[_Shelf, Path]]:
    for shelf in _SHELVES:
        for top in _children(cache, shelf.top, are_folders=True):
            yield from ((shelf, f) for f in _children(top, shelf.folders, are_folders=True))


def _children(folder: Path, pattern: str, *, are_folders: bool = False) -> list[Path]:
    """Return the plain files, or the folders, whose names match. Links are neither."""
    is_wanted = os.DirEntry.is_dir if are_folders else os.DirEntry.is_file
    with suppress(OSError), os.scandir(folder) as found:
        named = (entry for entry in found if re.fullmatch(pattern, entry.name))
        return sorted(Path(e.path) for e in named if is_wanted(e, follow_symlinks=False))
    return []


def _entry(shelf: _Shelf, path: Path) -> CacheEntry:
    status, subject = path.lstat(), ""
    if path.suffix != ".zip":
        problem = IN_PROGRESS if _is_locked(path.parent) else _UNFINISHED
    elif not path.stem.endswith(f"-{CACHE_FORMAT}"):
        problem = _OTHER_VERSION
    else:
        try:
            subject, problem = shelf.examine(Pack(path), path)
        except (DamagedError, LookupError, ValueError, AttributeError, TypeError):
            # Another user's file may be sound, though we cannot read it.
            problem = "it is damaged" if os.access(path, os.R_OK) else ""
        mark_use(path, status.st_atime_ns)  # Looking at an entry is not a use of it.
    return CacheEntry(shelf.kind, subject, path, status, problem)


def _is_locked(folder: Path) -> bool:
    with suppress(OSError):
        if _children(folder, LOCK_NAME):
            with try_lock(folder) as is_free:
                return not is_free
    return False
