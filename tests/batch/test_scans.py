"""Batches of scans: which files count, and that no scan is measured or read without need."""

import errno
import re
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits

import astroplate
from astroplate.batch import run
from astroplate.batch.listing import PlateListing
from astroplate.batch.scans import kept_lists
from astroplate.batch.scans.measured_scan import MeasuredScan, is_usable
from astroplate.images import measuring
from astroplate.images.reading import fits_file
from astroplate.plate.matching.search import NoMatchError
from astroplate.settings import Request, Settings
from astroplate.settings.sources import parse_assignment
from tests.support import scans
from tests.support.archives import InlinePool, contents, rows_of, write_plate
from tests.support.batch_totals import tally
from tests.support.paths import ROOT

SHAPE, CENTRE = (300, 360), (130.1, 19.7)
FIELD = ("--model", "six", "--centre", "130.1 +19.7", "--scale", "15")
BATCH = ("reduce", "scans", "--images", "--out-dir", "out", *FIELD, "--time", "1990.05")


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr(run, "LocalPool", InlinePool)


@pytest.fixture(scope="module")
def pixels():
    stars = scans.tycho2_stars(CENTRE, 1990.05, 15.0, SHAPE, rotation=20, limit_mag=14.5)
    return scans.ccd_frame(1, SHAPE, stars=stars, n_stars=20).pixels


@pytest.fixture
def scan(cli, pixels):
    Path("scans").mkdir()
    tifffile.imwrite("scans/a.tif", pixels)
    return Path("scans/a.tif")


def measured(outcome):
    found = re.search(r"(\d+) measured", outcome.err)
    return int(found[1]) if found else 0


def kept():
    return sorted(Path("out/.astroplate/lists").iterdir())


def test_which_files_of_a_folder_are_plates(cli):
    always = ["a.FITS", "b.fits.fz", "c.fts.gz", "d.csv", "e.FZ"]
    pictures = ["f.TIF", "g.tiff", "h.png", "i.jpeg", "j.JPG"]
    for name in (*always, *pictures, "k.pdf", "old/.astroplate/lock", "old/p.png", "old/p.csv"):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).touch()

    def listed(folder, **options):
        listing = PlateListing([Path(folder)], None, Path("out"), (), **options)
        return sorted(path.name for _, path in listing), " ".join(listing.remarks())

    names, remarks = listed("in")
    assert (names, "5 images, such as in/f.TIF. Add --images" in remarks) == (always, True)
    names, remarks = listed("in", with_pictures=True)
    assert (names, "--images" in remarks, "k.pdf" in remarks) == (always + pictures, False, True)
    assert listed("in/old", with_pictures=True)[0] == ["p.csv"]


def test_the_flag_is_asked_for_and_needs_a_batch(cli, scan):
    cli("reduce", "scans", "--out-dir", "out").refused(2, "scans/a.tif", "Add --images")
    cli("overlap", "scans").refused(2, "Add --images")
    cli("reduce", scan, "--images").refused(2, "--images makes a batch")


def test_a_kept_list_gives_the_bytes_that_measuring_gives(cli, watched, scan):
    assert measured(cli(*BATCH)) == 1
    Path("log.csv").write_text("plate,time\na,1991.5\n")
    for options in (
        (*FIELD[2:], "--model", "poly2", "--log", "log.csv"),
        (*FIELD, "--time", "1990"),
    ):
        again = watched(*BATCH[:5], *options, "--also", "ecsv")
        assert (tally(again), again.opened["a.tif"]) == ((1, 0, 0), 0)
        assert Path("out/a.csv").read_text() == cli("reduce", scan, *options).out
    from_list = contents("out")
    assert measured(cli(*BATCH[:5], *options, "--also", "ecsv", "--force")) == 1
    assert contents("out") == from_list


@pytest.mark.long
def test_a_plot_needs_no_scan(cli, watched, scan):
    cli(*BATCH)
    assert watched(*BATCH, "--also", "png").opened["a.tif"] == 0
    from_list = Path("out/a.png").read_bytes()
    cli(*BATCH, "--also", "png", "--force")
    assert Path("out/a.png").read_bytes() == from_list


def test_an_unchanged_scan_is_not_opened_and_a_moved_one_is_hashed_once(cli, watched, scan):
    cli(*BATCH)  # It begins as soon as the scan is written.
    assert watched(*BATCH).opened["a.tif"] == 0
    scan.touch()
    touched = watched(*BATCH, "--set", "fit.clip=5")
    assert (tally(touched), measured(touched), touched.opened["a.tif"]) == ((1, 0, 0), 0, 1)
    Path("scans/night").mkdir()
    scan.rename("scans/night/a.tif")
    moved = watched(*BATCH)
    assert (tally(moved), measured(moved), moved.opened["a.tif"]) == ((1, 0, 0), 0, 1)
    Path("scans/night/a.tif").rename("scans/b.tif")
    assert (tally(renamed := cli(*BATCH)), measured(renamed)) == ((1, 0, 0), 0)
    assert (watched(*BATCH).opened["b.tif"], len(kept())) == (0, 1)


@pytest.mark.long
def test_a_list_is_replaced_when_it_is_damaged_or_out_of_date(cli, scan, pixels, monkeypatch):
    cli(*BATCH)
    (file,), good = kept(), contents("out")
    whole = file.read_bytes()
    for damaged in (whole[:-100], whole[:3000] + b"\xff" * 9 + whole[3009:]):
        file.write_bytes(damaged)
        Path("out/a.csv").unlink()
        assert (measured(cli(*BATCH)), contents("out"), file.read_bytes()) == (1, good, whole)

    seen = {file}
    Path("log.csv").write_text("plate,measure.threshold\nscans/a.tif,6\n")
    for change in (
        lambda: None,
        lambda: tifffile.imwrite(scan, pixels[::-1]),
        lambda: (monkeypatch.setattr(kept_lists, "__version__", "99"), Path("out/a.csv").unlink()),
    ):
        change()
        assert measured(cli(*BATCH, "--log", "log.csv")) == 1
        (file,) = kept()
        assert file not in seen
        seen.add(file)


def test_a_failed_scan_is_not_read_again(cli, watched, scan):
    PIL.Image.fromarray(np.full((64, 64), 9, np.uint8)).save("scans/blank.png")
    Path("scans/torn.tif").write_bytes(scan.read_bytes()[:9000])
    Path("stars.csv").write_text("id,ra,dec\n1,130,19\n2,130.1,19.1\n")
    assert tally(cli(*BATCH, "--catalog", "stars.csv", "--set", "match.by=id")) == (0, 0, 3)
    messages = [row["message"] for row in rows_of("out/summary.csv")]
    again = watched(*BATCH)
    assert tally(again) == (1, 0, 2)
    assert not again.opened.keys() & {"a.tif", "blank.png", "torn.tif"}
    assert [row["message"] for row in rows_of("out/summary.csv")][1:] == messages[1:]


def test_a_corrupt_scan_makes_no_work_until_it_is_mended(cli, scan):
    whole = scan.read_bytes()
    scan.write_bytes(whole[:9000])
    cli(*BATCH)
    written_ns = Path("out/summary.csv").stat().st_mtime_ns
    again = cli(*BATCH)
    assert (tally(again), "truncated" in again.err) == ((0, 0, 1), True)
    assert "kept lists" not in again.err
    assert Path("out/summary.csv").stat().st_mtime_ns == written_ns
    scan.write_bytes(whole)
    assert tally(cli(*BATCH)) == (1, 0, 0)


def test_the_remedies_for_a_scan_suit_an_image(cli, scan, monkeypatch):
    def no_match(*_):
        raise NoMatchError("no part of the sky has this pattern")

    monkeypatch.setattr("astroplate.plate.matching.by_pattern.search_sky", no_match)
    unmatched = cli("reduce", scan).err
    assert "that the image shows stars" in unmatched and "column" not in unmatched

    y, x = np.indices(SHAPE)
    star = 3000 * np.exp(-((x - 100) ** 2 + (y - 90) ** 2) / 6)
    noise = np.random.default_rng(1).normal(1000, 10, SHAPE)
    tifffile.imwrite("scans/empty.tif", (star + noise).astype(np.uint16))
    cli("reduce", "scans", "--images", "--out-dir", "out", *FIELD)
    undated, empty = (row["message"] for row in rows_of("out/summary.csv"))
    assert "Give --time, or --log" in undated
    assert empty.startswith("the image seems blank")


def test_an_error_of_the_disc_is_not_remembered(cli, pixels, monkeypatch):
    Path("scans").mkdir()
    fits.writeto("scans/a.fits", pixels)

    def unreadable(_):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(fits_file, "unpacked", unreadable)
        assert tally(cli(*BATCH)) == (0, 0, 1)
    assert tally(cli(*BATCH)) == (1, 0, 0)


def test_a_scan_that_is_still_being_written_leaves_no_list(cli, scan, pixels, monkeypatch):
    def while_rewritten(*arguments, measure=measuring.measure_chips):
        tifffile.imwrite(scan, pixels[::-1])
        return measure(*arguments)

    monkeypatch.setattr(measuring, "measure_chips", while_rewritten)
    assert "changed while it was measured" in cli(*BATCH).err
    assert not Path("out/.astroplate/lists").exists()


def test_a_run_that_ends_between_measuring_and_reducing_keeps_the_list(cli, watched, scan):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("astroplate.batch.work.reduce_file", interrupt)
        assert cli(*BATCH).code == 130
    resumed = watched(*BATCH)
    assert (tally(resumed), resumed.opened["a.tif"]) == ((1, 0, 0), 0)


def test_the_file_holds_every_chip_of_a_mosaic_whatever_its_path(cli, pixels):
    chips = [pixels[:150], np.zeros_like(pixels[:150]), pixels[150:]]
    hdus = [fits.ImageHDU(chip, name=f"CCD{k}") for k, chip in enumerate(chips)]
    cards = {"DATE-OBS": "03/04/1975", "GAIN": 1 + 2j, "FLAT": True}
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *hdus]).writeto("first.fits")
    data = MeasuredScan.of(Path("first.fits"), Settings()).as_bytes()
    moved = Path("first.fits").rename("moved.fits")
    settings = Request.of(None, [parse_assignment("plate.date_order=dmy")]).settings()
    restored = MeasuredScan.from_bytes(data, moved).tables(settings)
    expected = measuring.measured_tables(moved, settings)
    assert [chip.frame for chip in expected] == ["CCD0", "CCD2"]
    assert expected[0].header and "moved.fits" in expected[0].warnings[-1]
    for own, other in zip(restored, expected, strict=True):
        for field in fields(own):
            np.testing.assert_equal(getattr(own, field.name), getattr(other, field.name))
        assert [(k, v.dtype) for k, v in own.columns.items()] == [
            (k, v.dtype) for k, v in other.columns.items()
        ]


@pytest.mark.long
def test_a_setting_can_choose_the_table_of_an_image_that_was_measured(cli, pixels):
    Path("scans").mkdir()
    table = fits.BinTableHDU.from_columns([fits.Column("u", "E", array=[1.0])], name="MAP")
    fits.HDUList([fits.PrimaryHDU(pixels), table]).writeto("scans/a.fits")
    assert tally(cli(*BATCH)) == (1, 0, 0)
    assert "no column x" in cli(*BATCH, "--set", "plate.table=MAP").err


def test_a_list_of_format_1_is_read():
    data = (ROOT / "tests/formats/source_list_1.zip").read_bytes()
    scan = MeasuredScan.from_bytes(data, Path("simulated.fits"))
    (table,) = scan.tables(Settings())
    assert is_usable(data, scan.sha256, Settings()) and not is_usable(data, "0", Settings())
    assert (table.columns["x"][0], table.columns["y"][0]) == pytest.approx((20, 30), abs=0.1)
    assert [entry.key for entry in table.header] == ["time"]
    assert scan.backdrop().shape == (64, 80)


@pytest.mark.long
def test_an_old_list_keeps_its_name_when_its_scan_arrives_and_when_both_move(cli, pixels):
    shutil.copytree(ROOT / "tests/formats/batch_1", ".", dirs_exist_ok=True)
    write_plate("night/other.csv", 1)
    Path("log.csv").write_text("plate,time\nplate,1990.05\nother.csv,1990.05\n")
    options = ("--images", "--out-dir", "out", "--model", "six", "--log", "log.csv")
    cli("reduce", "night", *options)
    fits.writeto("night/plate.fits", pixels, fits.Header({"RA": 130.1, "DEC": 19.7}))
    for folder, counts in (("night", (1, 2, 0)), ("disc/night", (0, 3, 0))):
        assert tally(cli("reduce", folder, *options)) == counts
        names = [row["result"] for row in rows_of("out/summary.csv")]
        assert names == ["other.csv", "night/plate.csv", "plate.fits.csv"]
        if folder == "night":
            shutil.move("night", "disc/night")


@pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")
def test_overlap_in_python_takes_the_pictures_of_a_folder_on_request(scan, pixels):
    tifffile.imwrite("scans/b.tif", pixels[20:, 30:])
    field = {"plate.centre": "130.1 +19.7", "plate.scale": 15, "plate.time": "1990.05"}
    with pytest.raises(astroplate.InputError, match="images"):
        astroplate.overlap("scans", model="six", settings=field)
    stars = astroplate.overlap("scans", images=True, model="six", settings=field)
    assert len(stars.meta["plates"]) == 2
