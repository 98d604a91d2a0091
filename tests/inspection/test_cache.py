"""The command `astroplate cache`."""

import os
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

import astroplate
from astroplate.catalogs.cache import cached
from astroplate.catalogs.indexing.indexed_file import IndexedFile
from astroplate.settings.schema import CatalogSettings
from astroplate.tables.table import text_array
from tests.support.paths import ROOT

CACHE = Path("cache")


@pytest.fixture(autouse=True)
def own_cache(cli, monkeypatch):
    monkeypatch.setenv("ASTROPLATE_CACHE", "cache")


def index(name):
    if not Path(name).exists():
        Path(name).write_text("id,ra,dec\nA,1,1\n")
    return IndexedFile(Path(name), CatalogSettings(), CACHE)


def states(outcome):
    return {Path(row["source"]).name: row["reason"] or row["usable"] for row in outcome.rows}


def age(cli, **days):
    for row in cli("cache").rows:
        then = time.time() - 86_400 * days[Path(row["source"]).name]
        os.utime(CACHE / row["file"], (then, then))


def test_a_plain_prune_deletes_only_what_cannot_be_used(cli):
    for name in ("kept", "gone", "changed", "touched"):
        index(name)
    Path("gone").unlink()
    Path("changed").write_text("id,ra,dec\nB,1,1\n")
    Path("touched").touch()
    shutil.copytree(ROOT / "tests/formats/gaia_cache_1", CACHE / "gaia")
    (old := CACHE / "index" / ("a" * 32)).mkdir()
    with zipfile.ZipFile(old / "tiles-1.zip", "w") as pack:  # as release 0.1.0 describes an index
        pack.writestr("manifest", '{"sha256": "0", "layout": []}')
    (old / "tiles.seen").write_text("0")

    spent = {"gone": "its source is gone", "changed": "its source has changed"}
    spent[""] = "made by another version"
    before = states(cli("cache"))
    assert before.items() >= (spent | {"kept": "yes", "touched": "yes"}).items()
    assert states(cli("cache", "prune", "--dry-run")) == spent
    assert states(cli("cache")) == before
    assert states(cli("cache", "prune")) == spent
    assert not old.exists()
    left = astroplate.cache()
    assert sorted(left["kind"]) == ["Gaia field", "catalogue index", "catalogue index"]
    assert len(astroplate.cache_prune(all=True)) == 3
    assert not list(CACHE.iterdir())


def test_the_least_recently_used_go_first(cli):
    for name in "abcd":
        index(name)
    age(cli, a=50, b=40, c=20, d=10)
    index("a")
    assert list(states(cli("cache"))) == list("adcb")
    assert list(states(cli("cache", "prune", "--older-than", "30d"))) == ["b"]
    size = sum(path.stat().st_size for path in CACHE.rglob("*.zip"))
    assert not cli("cache", "prune", "--max-size", f"{size}B").rows
    assert list(states(cli("cache", "prune", "--max-size", f"{(size - 1) / 1000}k"))) == ["c"]


def test_the_users_files_and_links_are_left_alone(cli):
    index("a")
    (pack,) = CACHE.rglob("*.zip")
    shutil.copytree(pack.parent, "outside")
    own = [CACHE / "notes.part", CACHE / "index/tiles-1.zip", pack.with_name("mine.zip")]
    for path in own:
        path.write_text("mine")
    (CACHE / "index" / ("b" * 32)).symlink_to(Path("outside").absolute())
    pack.with_name("tiles-2.zip").symlink_to(Path("outside/tiles-1.zip").absolute())
    assert len(cli("cache", "prune", "--all").rows) == 1
    assert all(path.exists() for path in [*own, pack.with_name("tiles-2.zip")])
    assert Path("outside/tiles-1.zip").exists()


def test_an_unfinished_file_is_deleted_only_when_no_run_holds_its_lock(cli):
    (folder := CACHE / "blind/wide").mkdir(parents=True)
    (folder / "quads1-1.part").write_bytes(b"PK")
    with FileLock(folder / "lock"):
        assert states(cli("cache")) == {"": "another run is making it"}
        assert not cli("cache", "prune", "--all").rows
    assert states(cli("cache", "prune")) == {"": "left by a run that was stopped"}


def test_a_run_outlives_the_pruning_of_its_packs(cli):
    opened = index("a")
    pack = cached(CACHE, "blind/wide/quads1", lambda p: p.check(["a"]), lambda: [("a", b"12")])
    assert len(cli("cache", "prune", "--all").rows) == 2
    assert opened.named(text_array(["A"]), None).stars.id.tolist() == ["A"]
    assert pack.mapped("a", np.dtype("u1")).tobytes() == b"12"
    assert len(index("a").sample.stars) == len(cli("cache").rows) == 1


def test_a_size_with_no_unit_deletes_nothing(cli):
    index("a")
    cli("cache", "prune", "--max-size", "500").refused(2, "such as 500M")
    assert len(astroplate.cache_prune(max_size=500, dry_run=True)) == 1
    assert len(cli("cache", "prune", "--max-size", "0").rows) == 1


def test_mistakes_and_empty_caches(cli):
    cli("cache", "prune", "--older-than", "3m").refused(2, "'3m' is not an age")
    cli("cache", "prune", "--max-size", "-1").refused(2, "is not a size")
    assert cli("cache", "--set", "cache=other", "prune").code == 2
    assert "is off" in cli("cache", "--set", "cache=off").err
    assert cli("cache", "prune", "-q", "-o", "pruned.fits").err == ""
    assert not CACHE.exists()
