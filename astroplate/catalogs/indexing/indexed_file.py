"""Search a large catalogue through an index in the cache, and keep that index up to date."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from astroplate.arrays import Array
from astroplate.catalogs.cache import DamagedError, Members, Pack, cached
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.files import (
    catalogue_files,
    checksum_of,
    name_within,
    readmes_digest,
    size_bytes,
)
from astroplate.catalogs.indexing.tiles import INDEX_LAYOUT, Tiles
from astroplate.settings.schema import CatalogSettings
from astroplate.tables import passport_for
from astroplate.tables.checksums import digest, identity, settled_stamp, stamp_of
from astroplate.version import __version__


class IndexedFile:
    """A large file or folder of stars, as a `ConeSearch`. It is indexed again if it changes."""

    is_remote = False
    search_stars = 50_000
    search_radii_deg = (0.1, 0.3, 1, 3, 10, 30, 180)

    def __init__(self, path: Path, settings: CatalogSettings, cache: Path | None) -> None:
        self._path, self._settings, self._cache = path, settings, cache
        passport = replace(passport_for(settings), source="")
        read_with = passport, settings.frame, settings.epoch, __version__, INDEX_LAYOUT
        self._name = f"index/{digest(identity(path), *read_with)}/tiles"
        self._note = cache and cache / f"{self._name}.seen"
        self._tiles = self._open(check_all=False)
        self.sample = self._tiles.sample

    def named(self, ids: Array, year: float | None) -> Catalogue:
        """Return the stars that have these names, for a plate of Julian `year`."""
        return self._ask(lambda tiles: tiles.named(ids, year))

    def brightest(self, cones: Sequence[Cone], n_stars: int, year: float | None) -> Catalogue:
        """Return the `n_stars` brightest stars that may be in each cone in Julian `year`."""
        return self._ask(lambda tiles: tiles.brightest(cones, n_stars, year))

    def _ask(self, search: Callable[[Tiles], Catalogue]) -> Catalogue:
        """Run a search. If the index proves to be damaged, rebuild it and search again."""
        try:
            return search(self._tiles)
        except DamagedError:
            self._tiles = self._open(check_all=True)
            return search(self._tiles)

    def _open(self, *, check_all: bool) -> Tiles:
        source = str(self._path)

        def is_valid(pack: Pack) -> bool:
            blocks = Tiles(pack, source).blocks()
            is_current = is_unchanged(self._path, pack.manifest, self._note, may_write=True)
            return is_current and pack.check(blocks if check_all else ())

        return Tiles(cached(self._cache, self._name, is_valid, self._build), source)

    def _build(self) -> Members:
        from astroplate.catalogs.indexing.building import build_index

        path, stamps = self._path, _stamps(self._path, settled_stamp)
        origin = {
            "source": identity(path),
            "version": [__version__, INDEX_LAYOUT],
            "outline": _outline(path),
            "stamps": stamps,
        }
        # The cache must have room for the index, whereas a temporary folder is often small.
        home = self._note and self._note.parent
        scratch = home if home and os.access(home, os.W_OK) else None
        return build_index(path, self._settings, scratch, origin)


def is_unchanged(
    path: Path, manifest: Mapping[str, Any], note: Path | None, *, may_write: bool
) -> bool:
    """Return whether a catalogue's files still have the checksum with which they were indexed.

    They are read only if their stamps in the file system are neither those of the manifest, nor
    those that a later check left in the file `note`.
    """
    if _outline(path) != manifest["outline"]:
        return False
    stamps, sha256 = _stamps(path, stamp_of), manifest["about"]["sha256"]
    seen = f"{stamps} {sha256}".encode()
    with suppress(OSError):
        if stamps and (stamps == manifest["stamps"] or (note and note.read_bytes() == seen)):
            return True
    if checksum_of(path) != sha256:
        return False
    with suppress(OSError):
        if note and may_write:
            note.write_bytes(seen)
    return True


def _outline(path: Path) -> str:
    """Return a digest of the files' names and sizes, and of any ReadMe that may describe them."""
    files = catalogue_files(path)
    sizes = [(name_within(path, file), size_bytes(file)) for file in files]
    return digest(sizes, readmes_digest(files))


def _stamps(path: Path, stamp: Callable[[Path], str | None]) -> str | None:
    """Return a digest of the files' stamps, or None if any of them cannot be trusted."""
    stamps = list(map(stamp, catalogue_files(path)))
    return digest(stamps) if all(stamps) else None
