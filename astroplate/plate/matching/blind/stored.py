"""The parts of the index in the cache: built when first needed, and once by many processes."""

from functools import cache
from pathlib import Path

from astroplate.catalogs.cache import DamagedError, Members, Pack, cached
from astroplate.catalogs.tycho2 import built_in_tycho2
from astroplate.messages import Notes, progress
from astroplate.plate.matching.blind.index import (
    INDEX_FORMAT,
    INDEX_YEAR,
    Part,
    QuadIndex,
    build_part,
)

_BLOCKS = ("stars", "keys", "quads")


class StoredIndex:
    """The index of the whole sky. With no usable cache, its parts are temporary files."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._packs: dict[Part, Pack] = {}
        self._checked: set[Part] = set()

    def part(self, part: Part, notes: Notes) -> QuadIndex:
        """Return one part of the index, and build it first if the cache does not have it."""
        if part not in self._packs:
            self._open(part, notes, check_all=False)
        return QuadIndex(self._packs[part])

    def mend(self, notes: Notes) -> bool:
        """Build again any open part that fails its checksums, and return whether one did.

        A search reads too little of a part to test it. Damage cannot give a wrong match, since the
        catalogue confirms each candidate, so this is needed only after a search has failed.
        """
        is_mended = False
        for part in self._packs.keys() - self._checked:
            self._checked.add(part)
            try:
                self._packs[part].check(_BLOCKS)
            except DamagedError:
                self._open(part, notes, check_all=True)
                is_mended = True
        return is_mended

    def _open(self, part: Part, notes: Notes, *, check_all: bool) -> None:
        def is_valid(pack: Pack) -> bool:
            QuadIndex(pack)
            return pack.check(_BLOCKS if check_all else ("manifest",))

        name = f"blind/{part.name}/quads{INDEX_FORMAT}"
        self._packs[part] = cached(self._folder, name, is_valid, lambda: self._build(part, notes))

    def _build(self, part: Part, notes: Notes) -> Members:
        with progress(f"Indexing the sky for {part.name} fields") as advance:
            stars = built_in_tycho2().all_stars(INDEX_YEAR, part.faintest_mag)
            yield from build_part(part, *stars, advance)
        if self._folder is None:
            notes.warn(
                f"there is no cache, so the blind search indexes the sky for {part.name} fields in "
                "every run. Set 'cache' to a folder, or give --centre."
            )
        else:
            notes.inform(f"Indexed the sky for {part.name} fields. This is done only once.")


@cache
def stored_index(folder: Path | None) -> StoredIndex:
    """Return the index in this cache folder, which a process opens only once."""
    return StoredIndex(folder)
