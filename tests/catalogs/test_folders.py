"""A catalogue that is a folder of files, and an index that is sorted on disc. All is simulated."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from astroplate.catalogs import loader
from astroplate.catalogs.catalogue import read_undated
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.indexing import building, spill
from astroplate.catalogs.indexing.indexed_file import IndexedFile
from astroplate.errors import InputError
from astroplate.settings.schema import CatalogSettings, GaiaSettings
from astroplate.sky.sphere import separation_rad
from astroplate.tables.table import text_array
from tests.support.deep_sky import HINTS, assert_solved, sky, write_raw


def folder_of(tmp_path, **files):
    (folder := tmp_path / "zones").mkdir()
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text.replace(" ", "\n") + "\n")
    return folder


@pytest.mark.long
@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_folder_gives_what_one_file_does(cli, monkeypatch, is_indexed):
    monkeypatch.setattr(loader, "LARGE_FILE_BYTES", 1 if is_indexed else 2**40)
    table = Table(stars := sky(3000))
    expected = write_raw(stars)
    table.write("all.csv")
    Path("zones/old").mkdir(parents=True)
    table[:1100].write("zones/z9.fits")
    table[1000:2000].write("zones/z10.ecsv")  # It overlaps the first.
    table[2000:].write("last.csv")
    Path("zones/z11.csv.gz").write_bytes(gzip.compress(Path("last.csv").read_bytes()))
    for name in ("ReadMe", "_MD5SUM.txt", ".hidden"):
        Path("zones", name).write_text("These are no stars.\n")
    outcome = cli("reduce", "plate.csv", "--catalog", "zones/", *HINTS)
    assert_solved(outcome, expected)
    assert outcome.out == cli("reduce", "plate.csv", "--catalog", "all.csv", *HINTS).out
    assert "zones is read from 3 files" in outcome.err
    assert "tables of stars: .hidden, ReadMe, _MD5SUM.txt, old/." in outcome.err
    cli("reduce", "plate.csv", "--catalog", "zones", "-o", "zones/z9.fits").refused(2, "an input")


def test_adding_changing_or_removing_a_file_indexes_again(tmp_path):
    folder = folder_of(tmp_path, a="id,ra,dec A,1,1", b="id,ra,dec B,2,2")

    def ids():
        return IndexedFile(folder, CatalogSettings(), tmp_path / "cache").sample.stars.id.tolist()

    assert ids() == ["A", "B"]
    (folder / "b.csv").write_text("id,ra,dec\nC,2,2\n")
    assert ids() == ["A", "C"]
    (folder / "a.csv").rename(folder / "c.csv")
    assert ids() == ["C", "A"]
    (folder / "b.csv").unlink()
    assert ids() == ["A"]
    assert len(list((tmp_path / "cache").rglob("*.zip"))) == 1


def test_each_file_keeps_its_own_columns_and_epoch(tmp_path):
    folder = folder_of(
        tmp_path,
        a="ra,dec,ref_epoch,Vmag 1,1,1991.25,9 ,,1991.25,9",
        b="Bmag,DEJ2000,RAJ2000 10,3,2 10,,",
        c="ra,dec",
    )
    catalogue = read_undated(folder, CatalogSettings())
    stars, warnings = catalogue.stars, "\n".join(catalogue.warnings)
    assert stars.id.tolist() == ["row 1", "row 3"]
    np.testing.assert_array_equal(stars.epoch_year, [1991.25, np.nan])
    np.testing.assert_array_equal([stars.magnitude, stars.band_magnitude], [[9, 10], [9, np.nan]])
    assert catalogue.table.where(1) == f"{folder / 'b.csv'}, line 2"
    for phrase in (
        "no rows in c.csv",
        "colour in b.csv",
        "no epoch is stated in b.csv",
        "2 of the",
    ):
        assert phrase in warnings


@pytest.mark.parametrize(
    ("files", "phrase"),
    [
        ({}, "holds no table"),
        ({"a": "ra,dec 1,1", "b": "x,y 1,1"}, "b.csv: no column ra.*move it out of"),
        ({"a": "ra,dec 1,1", "b": "ra,dec,pmra,pmdec 1,1,5,5"}, "b.csv has proper motions but no"),
    ],
)
def test_a_folder_that_cannot_be_read_is_refused(tmp_path, files, phrase):
    with pytest.raises(InputError, match=phrase):
        read_undated(folder_of(tmp_path, **files), CatalogSettings())


def test_zones_in_subfolders_are_read_and_watched(tmp_path):
    folder = tmp_path / "zones"
    for name, text in {
        "N10/z.csv": "id,ra,dec C,3,3",
        "N9/a/z.csv": "id,ra,dec A,1,1",
        "N9/b/z.csv": "id,ra,dec B,2,2",
        "ReadMe": "Zones",
        "results/summary.csv": "plate,status",
        "results/.astroplate/state.sqlite": "",
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace(" ", "\n") + "\n")
    (folder / "N9/loop").symlink_to(folder)

    def sample():
        return IndexedFile(folder, CatalogSettings(), tmp_path / "cache").sample

    for catalogue in (sample(), read_undated(folder, CatalogSettings())):
        assert catalogue.stars.id.tolist() == ["A", "B", "C"]
        assert catalogue.table.where(1) == f"{folder / 'N9/b/z.csv'}, line 2"
        assert "tables of stars: N9/loop/, ReadMe, results/." in catalogue.remarks[-1]
    (folder / "N10").rename(folder / "N11")
    assert sample().table.where(2) == f"{folder / 'N11/z.csv'}, line 2"


def test_tables_in_a_new_subfolder_give_a_warning_without_a_new_index(tmp_path, monkeypatch):
    folder = folder_of(tmp_path, a="id,ra,dec A,1,1")

    def warnings():
        return IndexedFile(folder, CatalogSettings(), tmp_path / "cache").sample.warnings

    (folder / "south").mkdir()
    assert not warnings()
    monkeypatch.delattr(building, "build_index")
    (folder / "south/b.csv").write_text("id,ra,dec\nB,2,-2\n")
    assert "those in south/ are not read" in warnings()[0]


def test_a_result_does_not_become_part_of_the_catalogue(cli, tmp_path):
    folder_of(tmp_path, a="id,ra,dec A,50,20 B,50.1,20 C,50,20.1 D,50.1,20.1 E,50.05,20.05")
    Path("plate.csv").write_text("id,x,y\nA,0,0\nB,94,0\nC,0,100\nD,94,100\nE,47,50\nT,9,9\n")
    command = "reduce", "plate.csv", "--catalog", "zones", "--model", "six"
    cli(*command, "-o", "zones/out.csv").refused(2, "would be read as part of zones")
    Path("zones/out.csv").write_text(cli(*command).out)
    cli(*command).refused(2, "results of astroplate among its tables of stars: out.csv")
    Path("zones/a.csv").unlink()
    assert len(read_undated(Path("zones"), CatalogSettings()).stars) == 6


def test_a_folder_named_gaia_is_not_the_archive(cli, tmp_path):
    folder_of(tmp_path, a="id,ra,dec Source,50,20").rename("gaia")
    Path("plate.csv").write_text("id,x,y\nA,1,1\nB,2,5\nC,7,3\nD,9,9\n")
    outcome = cli("reduce", "plate.csv", "--catalog", "gaia/", "--set", "match.by=id")
    assert "is in gaia" in outcome.err


def test_a_small_file_that_unpacks_to_a_large_one_is_indexed(tmp_path, monkeypatch):
    monkeypatch.setattr(loader, "LARGE_FILE_BYTES", 4000)
    (path := tmp_path / "stars").write_bytes(gzip.compress(b"ra,dec\n" + b"1,1\n" * 1000))
    opened = loader.CatalogueLoader().open(
        CatalogSettings(file=str(path)), GaiaSettings(), "off", None
    )
    assert isinstance(opened, IndexedFile)


def test_inspect_counts_the_stars_of_all_the_files(cli, tmp_path):
    folder_of(tmp_path, a="ra,dec,ref_epoch 1,1,1990", b="ra,dec,ref_epoch 2,2,2000 3,3,2000")
    cli("inspect", "zones").refused(2, "add --as catalog")
    facts = cli("inspect", "zones", "--as", "catalog").out
    assert ",stars,3," in facts
    assert "1990.000 to 2000.000" in facts


@pytest.mark.parametrize("case", ["spread", "one point", "no magnitudes"])
def test_an_index_that_is_sorted_in_small_batches_finds_every_star(tmp_path, monkeypatch, case):
    monkeypatch.setattr(spill, "BATCH_BYTES", 20_000)
    monkeypatch.setattr(building, "_TILE_STARS", 64)
    monkeypatch.setattr(building, "_PAGE_NAMES", 16)
    table = Table(sky(2000, 2000))
    table["source_id"] = [f"{k % 50}{'x' * 40}" if k % 9 == 0 else f"s{k}" for k in range(4000)]
    if case == "one point":
        table["ra"], table["dec"] = 0.0, 40.0
    if case == "no magnitudes":
        table.remove_column("phot_g_mean_mag")
    table.write(path := tmp_path / "stars.csv")
    whole, index = (
        read_undated(path, CatalogSettings()).stars,
        IndexedFile(path, CatalogSettings(), None),
    )

    cone = Cone(whole.direction[0], 0.02)
    within = np.flatnonzero(separation_rad(whole.direction, cone.centre) <= cone.radius_rad)
    wanted = within[np.argsort(whole.magnitude[within], kind="stable")][:150]
    assert len(within) > 150
    assert index.brightest([cone], 150, None).table.row_numbers.tolist() == sorted(wanted + 1)
    names = text_array(["s1", "s3998", "7" + "x" * 40, "absent"])
    assert index.named(names, None).stars.id.tolist() == [i for i in whole.id if i in names]
