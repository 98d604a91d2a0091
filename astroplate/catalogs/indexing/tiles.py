"""Search a catalogue's index, so that one field can be read without the rest.

`building.py` describes the index, and makes it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Array, length, or_zero
from astroplate.catalogs.cache import Pack
from astroplate.catalogs.catalogue import Catalogue, bare_names
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.indexing.records import Description, as_catalogue
from astroplate.sky.sphere import separation_rad
from astroplate.tables.table import as_utf8

INDEX_LAYOUT = 6  # An index that was made with another number is not used.
TILE = np.dtype([("layer", "<i8"), ("centre", "<f8", 3), ("radius", "<f8"), ("fastest", "<f8")])

_SPARE_STARS = 100_000  # A search drops its faintest stars when it has this many to spare.


def name_record(key_width: int) -> np.dtype[Any]:
    """Return the type of an entry in the list of names."""
    return np.dtype([("key", f"S{key_width}"), ("tile", ">i4")])


def _bare(ids: Array) -> Array:
    """Return `bare_names` for ids in UTF-8. Plain numbers need not be decoded."""
    return ids if np.strings.isdigit(ids).all() else as_utf8(bare_names(ids.astype(TEXT)))


def name_keys(ids: Array, width: int) -> Array:
    """Return the last `width` bytes of each bare id, padded so that numbers sort by value."""
    if not len(ids):
        return np.empty(0, f"S{width}")
    names = _bare(ids)
    padded = np.strings.rjust(names, max(width, names.itemsize))
    return padded.view(np.uint8).reshape(len(ids), -1)[:, -width:].copy().view(f"S{width}")[:, 0]


class Tiles:
    """A catalogue's index, which reads from its pack only the tiles that a search needs."""

    def __init__(self, pack: Pack, source: str) -> None:
        self._pack, self._source, manifest = pack, source, pack.manifest
        self._about = Description(**manifest["about"]).with_unread(Path(source))
        self._epochs = manifest["epochs"]
        self._record = np.dtype([(n, kind, tuple(shape)) for n, kind, shape in manifest["record"]])
        self._tiles = np.frombuffer(pack.read("tiles"), TILE)
        self._pages = np.frombuffer(pack.read("pages"), f"S{manifest['key_width']}")
        self.sample = self._catalogue([self._read("sample")], None)

    def blocks(self) -> list[str]:
        """Return the names of the blocks that are read on demand: the name lists and the tiles."""
        pages = [f"names{n}" for n in range(len(self._pages))]
        return pages + [f"tile{n}" for n in range(len(self._tiles))]

    def named(self, ids: Array, year: float | None) -> Catalogue:
        """Return the stars that have these names, for a plate of Julian `year`."""
        ids, width = as_utf8(ids[ids != ""]), self._pages.itemsize
        if not (len(ids) and len(self._pages)):
            return self._catalogue([], year)
        wanted, keys = _bare(ids), name_keys(ids, width)
        # A key that several stars share may run on from one page to the next.
        firsts, lasts = (np.searchsorted(self._pages, keys, side) for side in ("left", "right"))
        spans = set(zip(np.maximum(firsts - 1, 0).tolist(), lasts.tolist(), strict=True))
        tile_numbers: set[int] = set()
        for page in {page for span in spans for page in range(*span)}:
            names = np.frombuffer(self._pack.read(f"names{page}"), name_record(width))
            tile_numbers.update(names["tile"][np.isin(names["key"], keys)].tolist())
        tiles = (self._read(f"tile{number}") for number in tile_numbers)
        parts = [t[np.isin(_bare(t["id"]), wanted)] for t in tiles]
        return self._catalogue(parts, year)

    def brightest(self, cones: Sequence[Cone], n_stars: int, year: float | None) -> Catalogue:
        """Return the `n_stars` brightest stars that may be in each cone in Julian `year`."""
        years = max((abs((year or epoch) - epoch) for epoch in self._epochs), default=0)
        return self._catalogue([self._within(cone, n_stars, years) for cone in cones], year)

    def _within(self, cone: Cone, n_stars: int, years: float) -> Array:
        """Return the brightest stars in a cone, including any that could enter it in `years`."""
        tiles, parts, n_found = self._tiles, [np.empty(0, self._record)], 0
        reach = cone.radius_rad + tiles["radius"] + tiles["fastest"] * years
        is_near = separation_rad(tiles["centre"], cone.centre) <= reach
        for layer in range(tiles["layer"][-1] + 1):
            for number in np.flatnonzero(is_near & (tiles["layer"] == layer)):
                tile = self._read(f"tile{number}")
                reach = cone.radius_rad + or_zero(length(tile["motion"])) * years
                parts.append(tile[separation_rad(tile["direction"], cone.centre) <= reach])
                n_found += len(parts[-1])
                if n_found > 2 * n_stars + _SPARE_STARS:
                    parts, n_found = [_brightest_of(parts, n_stars)], n_stars
            if n_found >= n_stars:
                break
        return _brightest_of(parts, n_stars)

    def _read(self, name: str) -> Array:
        return np.frombuffer(self._pack.read(name), self._record)

    def _catalogue(self, parts: list[Array], year: float | None) -> Catalogue:
        records = np.concatenate([np.empty(0, self._record), *parts])
        return as_catalogue(records, self._about, self._source).at(year)


def _brightest_of(parts: list[Array], n_stars: int) -> Array:
    found = np.concatenate(parts)
    return found[np.lexsort((found["row"], found["magnitude"]))[:n_stars]]
