"""Which parts of a file are chips, what they are called, and what each knows of its header."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import astroplate
from astroplate.errors import InputError
from astroplate.images.reading.opening import open_chips
from astroplate.plate.input.exposures import read_exposures
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables.chips import shared_once
from tests.support.mosaics import simulate

SMALL = {"grid": (2, 2), "size": (300, 300), "n_images": 20, "n_stars": 20, "distortion": 0}


def chips_of(path, **settings):
    return read_exposures(path, Request.of(None, entries_of(settings, "test")))


def test_a_chip_has_its_own_header_over_the_primary_and_no_pointing(tmp_path):
    mosaic = simulate(1, **SMALL)
    mosaic.headers[1]["DATE-OBS"] = "2016-01-01T00:00:05"
    mosaic.lists[2] = mosaic.lists[2][:0]
    other = fits.BinTableHDU(mosaic.catalogue, name="REFCAT")
    chips = chips_of(path := mosaic.write_tables(tmp_path / "a.fits", other))
    assert [chip.frame for chip in chips] == ["CCD1", "CCD2", "CCD4"]
    assert chips[1].measures.source == f"{path}, chip CCD2"
    assert [str(chip.time)[-2:] for chip in chips] == ["00", "05", "00"]
    assert [chip.settings.plate.centre for chip in chips] == [None] * 3
    assert np.concatenate([chip.rows for chip in chips]).tolist() == list(range(60))
    told = " ".join(chips[0].warnings)
    assert "5 REFCAT" in told and "chip CCD3 left out" in told
    (named,) = chips_of(path, plate={"table": "ccd4"})
    assert named.frame == "" and np.array_equal(named.measured_xy, chips[2].measured_xy)


@pytest.mark.parametrize("names", [["A", "A", "B", "C"], ["2", "1", "4", "3"], [""] * 4])
def test_names_that_could_not_select_a_chip_give_way_to_numbers(tmp_path, names):
    mosaic = simulate(1, **SMALL)
    for header, name in zip(mosaic.headers, names, strict=True):
        header["EXTNAME"] = name
    chips = chips_of(mosaic.write_tables(tmp_path / "a.fits"))
    assert [chip.frame for chip in chips] == ["1", "2", "3", "4"]


def test_unlike_tables_are_no_mosaic_and_a_mosaic_is_no_catalogue(tmp_path):
    mosaic = simulate(1, **SMALL)
    parts = [fits.BinTableHDU(table) for table in (mosaic.lists[0], *[mosaic.catalogue] * 2)]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "a.fits")
    assert [chip.frame for chip in chips_of(tmp_path / "a.fits")] == [""]
    head = fits.BinTableHDU(Table({"Field Header Card": ["END".ljust(80)]}), name="LDAC_IMHEAD")
    stars = fits.BinTableHDU(mosaic.catalogue, name="LDAC_OBJECTS")
    fits.HDUList([fits.PrimaryHDU(), head, stars, head, stars]).writeto(tmp_path / "b.fits")
    with pytest.raises(InputError, match=r"2 frames\. Set catalog\.table"):
        astroplate.reduce(tmp_path / "a.fits", catalog=tmp_path / "b.fits")


WCS = {"CTYPE1": "RA---TAN", "CRVAL1": 1.0, "CRVAL2": 2.0, "CRPIX2": 3.0}


@pytest.mark.parametrize(
    ("headers", "frames"),
    [
        ([{"EXTNAME": n, "EXTVER": v} for v in (1, 2) for n in ("SCI", "ERR", "DQ")], ["1", "4"]),
        ([{"EXTNAME": n} for n in ("im1", "im1_mask", "im2", "im2_mask")], ["im1", "im2"]),
        ([WCS | {"CRPIX1": x} for x in (5.0, 5.0, -9.0, -9.0)], ["1", "3"]),  # unnamed weights
        ([WCS | {"CRPIX1": 5.0, "CD1_1": step} for step in (1e-4, -1e-4)], ["1", "2"]),
        ([{"EXTNAME": "N4", "CCDNUM": 35}, {"EXTNAME": "S4", "CCDNUM": 28}, {}], ["N4", "S4"]),
        ([{"EXTNAME": n} for n in ("IMAGE", "MASK", "VARIANCE")], [""]),
        ([{"EXTNAME": n} for n in ("RED", "GREEN", "BLUE")], [""]),
        ([{}, {}], [""]),
    ],
)
def test_an_image_is_a_chip_only_if_its_header_says_so(tmp_path, headers, frames):
    images = [fits.ImageHDU(np.zeros((9, 9)), fits.Header(cards)) for cards in headers]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "a.fits")
    chips = open_chips(tmp_path / "a.fits")
    assert [chip.frame for chip in chips] == frames
    is_any_mentioned = bool(chips[0].remarks or chips[0].warnings)
    assert is_any_mentioned == (len(chips) < len(headers))


def test_the_warnings_of_many_chips_are_merged():
    own = {"A": ["no date", "3 rows are far"], "B": ["no date", "14 rows are far", "odd"]}
    own["C"] = ["no date", "a.fits: about the file"]
    assert shared_once([("a.fits", frame, texts) for frame, texts in own.items()]) == [
        "no date",
        "a.fits, chips A, B (the figures are of chip A): 3 rows are far",
        "a.fits, chip B: odd",
        "a.fits: about the file",
    ]


def test_a_column_frame_divides_a_list_only_under_nchips(tmp_path):
    rows = "x,y,frame\n1,2,a\n3,4,b\n5,6,a\n"
    (path := tmp_path / "a.csv").write_text(rows)
    assert [len(chip.rows) for chip in chips_of(path)] == [3]
    path.write_text(f"# NCHIPS = 2\n{rows}")
    assert [(chip.frame, len(chip.rows)) for chip in chips_of(path)] == [("a", 2), ("b", 1)]
    with pytest.raises(InputError, match=r"no chip 'c'\. Set plate\.table to one of: a, b"):
        chips_of(path, plate={"table": "c"})
    path.write_text(f"# NCHIPS = 2\n{rows}7,8,\n")
    with pytest.raises(InputError, match="line 6, column frame: the row names no chip"):
        chips_of(path)


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["csv", "fits", "ecsv", "vot"])
def test_a_measured_list_keeps_the_header_of_each_chip(cli, suffix):
    mosaic = simulate(2, **SMALL | {"grid": (2, 1)})
    mosaic.headers[1]["DATE-OBS"] = "2016-01-01T00:00:05"
    mosaic.write_image("a.fits", with_weights=True)
    assert "on 2 chips" in cli("measure", "a.fits", "-o", f"list.{suffix}").err
    direct, listed = chips_of("a.fits"), chips_of(f"list.{suffix}")
    for ours, theirs, header in zip(direct, listed, mosaic.headers, strict=True):
        assert (ours.frame, ours.time) == (theirs.frame, theirs.time)
        assert ours.columns.table.frame_number == theirs.columns.table.frame_number
        assert float(theirs.columns.table.keywords["CRPIX1"]) == header["CRPIX1"]
        assert theirs.settings.plate.centre is None
        assert np.array_equal(ours.measured_xy, theirs.measured_xy)
    (named,) = chips_of(f"list.{suffix}", plate={"table": "CCD2"})
    assert np.array_equal(named.measured_xy, direct[1].measured_xy)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")
@pytest.mark.skipif(not shutil.which("source-extractor"), reason="SExtractor is not installed")
@pytest.mark.parametrize("kind", ["FITS_LDAC", "FITS_1.0", "ASCII_HEAD"])
def test_against_sextractor(tmp_path, kind):
    mosaic = simulate(3, **SMALL)
    is_ldac = kind == "FITS_LDAC"  # Only this format keeps the names that mark the weight maps.
    mosaic.write_image(tmp_path / "a.fits", with_weights=is_ldac)
    (tmp_path / "default.param").write_text(
        "NUMBER\nEXT_NUMBER\nXWIN_IMAGE\nYWIN_IMAGE\nFLUX_AUTO\n"
    )
    options = ["-FILTER", "N", "-DETECT_THRESH", "5", "-CATALOG_TYPE", kind]
    subprocess.run(
        ["source-extractor", "a.fits", *options], cwd=tmp_path, check=True, capture_output=True
    )
    result = astroplate.reduce(tmp_path / "test.cat", catalog=mosaic.catalogue, time="2016-01-01")
    frames = [f"CCD{k}" if is_ldac else str(k) for k in (1, 2, 3, 4)]
    assert list(dict.fromkeys(result["frame"])) == frames
    for frame, truth in zip(frames, mosaic.truth, strict=True):
        rows = result[result["frame"] == frame]
        off_deg = (np.c_[rows["ra"], rows["dec"]][:, None] - truth) * [np.cos(np.radians(30)), 1]
        assert np.median(np.hypot(*off_deg.T).min(axis=0)) * 3600 < 0.06
