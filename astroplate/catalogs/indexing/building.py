"""Sort a catalogue's stars into the tiles of its index, with only a batch in memory at a time.

The stars are separated by brightness into layers, each with four times as many stars as the last.
Every layer is divided into compact tiles of similar size. The brightest stars of any cone thus lie
in a few tiles of the first layers. A sorted list of names gives each star's tile.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.arrays import Array, Floats, Ints, length, or_zero
from astroplate.catalogs.cache import Members
from astroplate.catalogs.indexing.gathering import gather
from astroplate.catalogs.indexing.spill import Key, Spill
from astroplate.catalogs.indexing.tiles import TILE, name_keys, name_record
from astroplate.messages import progress
from astroplate.settings.schema import CatalogSettings
from astroplate.sky.sphere import median_direction, separation_rad

_TILE_STARS, _LAYER_GROWTH, _PAGE_NAMES = 2048, 4, 16_384
# Every process holds the list of blocks, so the blocks of a vast catalogue are made larger.
_MOST_TILES, _MOST_PAGES = 50_000, 20_000
_LONGEST_KEY = 31
_READING_SHARE = 0.7  # of the time


def build_index(
    path: Path, settings: CatalogSettings, scratch: Path | None, origin: Mapping[str, Any]
) -> Members:
    """Yield the named blocks of a catalogue's index, which `Tiles` reads from a pack.

    Temporary files go in the folder `scratch`. `origin` is added to the manifest.
    """
    with (
        progress(f"Indexing {path.name}") as advance,
        Spill(scratch) as stars,
        Spill(scratch) as names,
    ):
        about = gather(path, settings, stars, lambda share: advance(share * _READING_SHARE))
        record, n_stars = stars.dtype, len(stars)
        key_width = min(record["id"].itemsize, _LONGEST_KEY)
        yield "sample", stars.sample(_TILE_STARS).tobytes()

        tiles, first_year, last_year = [], np.nan, np.nan
        for number, (layer, tile) in enumerate(_tiles(stars)):
            direction, years = np.asfortranarray(tile["direction"]), tile["epoch_year"]
            centre, fastest = median_direction(direction), or_zero(length(tile["motion"])).max()
            tiles.append((layer, centre, separation_rad(direction, centre).max(), fastest))
            first_year = np.fmin.reduce(years, initial=first_year)
            last_year = np.fmax.reduce(years, initial=last_year)
            if about.has_ids:
                names.append(_names(tile["id"], number, key_width))
            yield f"tile{number}", tile.tobytes()
            advance((1 - _READING_SHARE) * len(tile) / n_stars)
        yield "tiles", np.array(tiles, TILE).tobytes()
        yield from _pages(names, key_width)

    yield "manifest", json.dumps({
        **origin,
        "about": asdict(about),
        "n_stars": n_stars,
        "record": [(n, record[n].base.str, record[n].shape) for n in record.names or ()],
        "key_width": key_width,
        "epochs": [] if np.isnan(first_year) else [first_year, last_year],
    }).encode()  # fmt: skip


def _tiles(stars: Spill) -> Iterator[tuple[int, Array]]:
    """Yield each tile's layer and stars, from the brightest layer down. This empties the spill."""
    most, edges = max(_TILE_STARS, len(stars) // _MOST_TILES), _layer_edges(stars)
    layers = stars.split(len(edges) + 1, lambda some: np.searchsorted(edges, _rank(some), "right"))
    for layer, members in enumerate(layers):
        for batch in members.batches(_along_longest_axis):
            directions = np.asfortranarray(batch["direction"])
            for which in _halved(np.arange(len(batch)), directions, most):
                yield layer, batch.take(which)


def _ordered(first: Floats, stars: Array) -> Array:
    """Return keys that sort by `first`, and then by row, as numpy sorts complex numbers."""
    keys = first.astype(complex)
    keys.imag = stars["row"]
    return keys


def _rank(stars: Array) -> Array:
    """Return keys that sort the stars from the brightest, with unknown magnitudes last."""
    return _ordered(np.where(np.isnan(stars["magnitude"]), np.inf, stars["magnitude"]), stars)


def _along_longest_axis(sample: Array) -> Key:
    axis = np.ptp(sample["direction"], axis=0).argmax()
    return lambda stars: _ordered(stars["direction"][:, axis], stars)


def _layer_edges(stars: Spill) -> Array:
    """Return the `_rank` of the first star of every layer but the brightest."""
    edges: list[complex] = []
    with Spill(stars.folder) as ranks:
        for chunk in stars.chunks():
            ranks.append(_rank(chunk))
        n_ahead = _TILE_STARS
        for batch in ranks.sorted():
            while n_ahead < len(batch):
                edges.append(batch[n_ahead])
                n_ahead += _TILE_STARS * _LAYER_GROWTH ** len(edges)
            n_ahead -= len(batch)
    return np.array(edges, complex)


def _halved(which: Ints, directions: Floats, most: int) -> Iterator[Ints]:
    """Halve a set of stars across its longest axis, repeatedly, until each part fits in a tile."""
    if len(which) <= most:
        yield which
        return
    along = max((directions[:, axis][which] for axis in range(3)), key=np.ptp)
    for half in np.array_split(which[np.argpartition(along, len(which) // 2)], 2):
        yield from _halved(half, directions, most)


def _names(ids: Array, tile_number: int, key_width: int) -> Array:
    """Return for each id its key and its tile, as one byte string that sorts by the key."""
    keys = name_keys(ids[ids != b""], key_width)
    names = np.empty(len(keys), name_record(key_width))
    names["key"], names["tile"] = keys, tile_number
    return names.view(f"S{names.itemsize}")


def _pages(names: Spill, key_width: int) -> Members:
    """Yield the sorted names in pages, and then the list of each page's first key."""
    step = max(_PAGE_NAMES, len(names) // _MOST_PAGES)
    firsts: list[bytes] = []
    for batch in names.sorted() if len(names) else ():
        for start in range(0, len(batch), step):
            page = batch[start : start + step].view(name_record(key_width))
            yield f"names{len(firsts)}", page.tobytes()
            firsts.append(page["key"][0])
    yield "pages", np.array(firsts, f"S{key_width}").tobytes()
