"""A large catalogue file, which is indexed into the cache. The sky is simulated."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from astroplate.catalogs import cache, loader
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.indexing import building, indexed_file
from astroplate.settings.schema import CatalogSettings
from astroplate.sky.sphere import to_direction
from tests.support.deep_sky import HINTS, assert_solved, sky, write_raw


def write_stars(stars, path="stars.csv"):
    rows = zip(*(values.tolist() for values in stars.values()), strict=True)
    Path(path).write_text("".join(",".join(map(str, row)) + "\n" for row in [stars, *rows]))


@pytest.fixture
def cache_folder(cli, monkeypatch):
    monkeypatch.setenv("ASTROPLATE_CACHE", "cache")
    return Path("cache")


@pytest.fixture
def large(cache_folder, monkeypatch):
    """Counts the times that the file is read, and lists the blocks read from its index."""
    stars, reads, blocks = sky(8000, 32_000), [], []
    write_stars(stars)
    gather, read = building.gather, cache.Pack.read
    monkeypatch.setattr(loader, "LARGE_FILE_BYTES", 2**20)
    monkeypatch.setattr(building, "gather", lambda *a: reads.append(a) or gather(*a))
    monkeypatch.setattr(cache.Pack, "read", lambda s, name: blocks.append(name) or read(s, name))
    return stars, reads, blocks


LOCAL = ("reduce", "plate.csv", "--catalog", "stars.csv", *HINTS)


def test_a_file_is_indexed_once_and_gives_what_the_whole_would(cli, large, monkeypatch):
    stars, reads, blocks = large
    expected = write_raw(stars)
    first = cli(*LOCAL)
    assert_solved(first, expected)
    blocks.clear()
    Path("stars.csv").touch()
    assert (cli(*LOCAL).out, len(reads)) == (first.out, 1)
    tiles = {name for name in blocks if name[:4] == "tile" and name != "tiles"}
    assert len(tiles) <= 10  # of 21

    assert_solved(cli(*LOCAL[:6], *LOCAL[8:]), expected)  # with no scale
    write_raw(stars, "named.csv", ids=True)
    by_id = cli("reduce", "named.csv", *LOCAL[2:4], *LOCAL[8:])
    assert_solved(by_id, expected)
    assert ("by id" in by_id.err, len(reads)) == (True, 1)
    monkeypatch.setattr(loader, "LARGE_FILE_BYTES", 2**40)
    assert cli("reduce", "named.csv", *LOCAL[2:4], *LOCAL[8:]).out == by_id.out
    assert cli(*LOCAL).out == first.out


def test_a_changed_file_or_setting_is_indexed_anew(cli, large):
    stars, reads, _ = large
    write_raw(stars)
    before, status = cli(*LOCAL).rows[0], Path("stars.csv").stat()
    write_stars(stars | {"source_id": stars["source_id"] + 1})
    os.utime("stars.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert int(cli(*LOCAL).rows[0]["catalog_id"]) == int(before["catalog_id"]) + 1
    assert cli(*LOCAL, "--set", "catalog.frame=fk5").rows[0]["dec"] != before["dec"]
    assert len(reads) == 3


@pytest.mark.parametrize("harm", ["cut", "every tile", "no folder"])
def test_a_damaged_or_unwritable_cache_is_not_fatal(cli, large, cache_folder, harm):
    write_raw(large[0])
    good = cli(*LOCAL).out
    (pack,) = cache_folder.rglob("*.zip")
    data = bytearray(pack.read_bytes())
    data[1000:4_000_000:50_000] = bytes(byte ^ 255 for byte in data[1000:4_000_000:50_000])
    pack.write_bytes(data if harm == "every tile" else data[:-100])
    outcome = cli(*LOCAL, *(["--set", "cache=plate.csv/c"] if harm == "no folder" else []))
    assert outcome.out == good
    assert outcome.err.count("cannot be written" if harm == "no folder" else "is damaged") == 1
    assert harm == "no folder" or "warning" not in cli(*LOCAL).err


@pytest.mark.parametrize(("centre", "radius_deg"), [((0, 40), 1), ((200, 89), 20), ((90, 0), 180)])
def test_the_brightest_of_a_cone_are_those_that_astropy_finds(large, centre, radius_deg):
    stars = large[0]
    atlas = indexed_file.IndexedFile(Path("stars.csv"), CatalogSettings(), None)
    cone = Cone(to_direction(*np.radians(centre)), np.radians(radius_deg))
    apart = SkyCoord(stars["ra"], stars["dec"], unit="deg").separation(
        SkyCoord(*centre, unit="deg")
    )
    within = np.flatnonzero(apart.deg <= radius_deg)
    wanted = within[np.argsort(stars["phot_g_mean_mag"][within], kind="stable")][:700]
    found = atlas.brightest([cone], 700, None).stars.id
    assert sorted(map(int, found)) == sorted(stars["source_id"][wanted])


def test_undated_fk4_stars_follow_each_plates_own_date(cli, large, monkeypatch):
    stars = {k: v for k, v in large[0].items() if k not in ("pmra", "pmdec", "ref_epoch")}
    write_stars(stars)
    write_raw(large[0], ids=True)
    command = (*LOCAL[:4], "--model", "six", "--set", "catalog.frame=fk4", "--time")
    indexed = [cli(*command, year).rows[0]["ra"] for year in (1900, 1990)]
    monkeypatch.setattr(loader, "LARGE_FILE_BYTES", 2**40)
    assert indexed == [cli(*command, year).rows[0]["ra"] for year in (1900, 1990)]
    assert indexed[0] != indexed[1]
