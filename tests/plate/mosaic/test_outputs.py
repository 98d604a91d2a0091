"""Every output of `reduce`, and the other commands, for a mosaic."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from tests.support.mosaics import simulate

SMALL = {"grid": (2, 2), "size": (300, 300), "n_images": 18, "n_stars": 16, "distortion": 0}
REDUCE = ("reduce", "a.fits", "--catalog", "stars.csv", "--model", "six")
pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


def saved(seed=1, **design):
    mosaic = simulate(seed, **SMALL | design)
    mosaic.write_tables("a.fits")
    mosaic.catalogue.write("stars.csv")
    return mosaic


def assert_header_gives_the_table(header, table, frame):
    rows = table[table["frame"] == frame]
    found = WCS(header).all_pix2world(np.c_[rows["x"], rows["y"]], 1)
    assert np.abs(found - np.c_[rows["ra"], rows["dec"]]).max() * 3.6e6 < 1


def test_table_wcs_solution_and_summary(cli):
    saved(poor={0: 0})
    done = cli(*REDUCE, "-o", "out.csv", "--wcs", "w.fits", "--solution", "s.json")
    assert done.code == 0 and "3 solved alone, 1 borrowed, 0 unsolved" in done.err
    assert done.err.count("\n") < 16
    table = Table.read("out.csv")
    assert table.colnames[-4:] == ["radius_95", "mag_calibrated", "mag_calibrated_error", "frame"]
    with fits.open("w.fits") as hdus:
        assert [hdu.name for hdu in hdus[1:]] == ["CCD1", "CCD2", "CCD3", "CCD4"]
        for hdu in hdus[1:]:
            assert_header_gives_the_table(hdu.header, table, hdu.name)
    solution = json.loads(Path("s.json").read_text())
    assert (solution["format"], solution["chip"], solution["frame"]) == (2, "CCD1", "icrs")
    assert solution["borrowed"]["n_chips"] == 3 and solution["rms_arcsec"] is None
    assert [chip["borrowed"] for chip in solution["later_chips"]] == [None] * 3
    assert set(solution["sha256"]) == {"a.fits", "stars.csv"}

    alone = cli(*REDUCE, "--set", "plate.table=CCD3").rows
    assert "frame" not in alone[0]
    ours = table["ra"][table["frame"] == "CCD3"]
    assert np.abs(ours - [float(row["ra"]) for row in alone]).max() < 1e-9


def test_an_unsolved_chip_is_named_and_keeps_its_place_in_a_head_file(cli):
    saved(poor={1: 0}, layout="none")
    options = ("--set", "match.blind=off", "-o", "out.csv", "--wcs", "a.head")
    done = cli(*REDUCE, *options, "--dependences", "d.csv", "-q")
    assert done.code == 1 and done.err.count("\n") == 1
    assert "a.fits, chip CCD2" in done.err and "no place" in done.err and "18 rows" in done.err
    table = Table.read("out.csv")
    assert set(table["frame"]) == set(Table.read("d.csv")["frame"]) == {"CCD1", "CCD3", "CCD4"}
    *blocks, rest = Path("a.head").read_text().split("END".ljust(80) + "\n")
    assert (len(blocks), blocks[1], rest) == (4, "", "")
    assert_header_gives_the_table(fits.Header.fromstring(blocks[2], sep="\n"), table, "CCD3")


def test_what_needs_one_chip_says_how_to_name_it(cli):
    saved()
    cli("calibrate", "a.fits", "--catalog", "stars.csv").refused(2, "plate.table", "CCD1")
    cli(*REDUCE, "--camera", "camera.yaml").refused(2, "a camera file describes one")
    facts = [(row["item"], row["value"]) for row in cli("inspect", "a.fits").rows]
    assert {("rows", "72"), ("chips", "4"), ("chip", "CCD4")} <= set(facts)


@pytest.mark.long
def test_an_image_its_solved_copy_and_the_plots(cli):
    mosaic = saved(2, poor={3: 2})
    mosaic.write_image("a.fits", with_weights=True)
    with fits.open("a.fits", mode="append") as hdus:
        hdus.append(fits.ImageHDU(np.zeros((300, 300), "f4"), name="DEAD"))
        hdus[-1].header["CCDNUM"] = 5
    done = cli(*REDUCE, "-o", "out.csv", "--write-image", "solved.fits", "--plot", "p.png")
    assert done.code == 0 and "chip DEAD left out" in done.err and "2 CCD1.WEIGHT" in done.err
    table = Table.read("out.csv")
    assert set(table["frame"]) == {"CCD1", "CCD2", "CCD3", "CCD4"}
    with fits.open("a.fits") as before, fits.open("solved.fits") as after:
        for old, new in zip(before[1:], after[1:], strict=True):
            assert np.array_equal(old.data, new.data)
            if new.name in table["frame"]:
                assert_header_gives_the_table(new.header, table, new.name)
            else:
                assert new.header == old.header
    assert cli("measure", "a.fits", "-o", "list.csv", "--plot", "m.png").code == 0
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("p.png", "m.png"))
    again = cli("reduce", "list.csv", *REDUCE[2:]).rows
    assert [float(row["ra"]) for row in again] == pytest.approx(list(table["ra"]), abs=1e-9, rel=0)


@pytest.mark.long
def test_a_batch_and_an_ades_report(cli):
    mosaic = saved(poor={0: 0})
    for chip, own in enumerate(mosaic.lists):
        own["role"] = np.where((own["NUMBER"] == 18) & (chip < 2), "target", "")
        own["NUMBER"] += 100 * chip
    mosaic.write_tables("a.fits")
    assert cli(*REDUCE, "--out-dir", "out", "--also", "wcs", "--also", "json").code == 0
    is_reference = Table.read("out/a.csv")["role"] == "reference"
    assert Table.read("out/summary.csv")["n_reference"][0] == is_reference.sum() > 32
    assert len(Table.read("out/a.csv")) == 72 and len(fits.info("out/a.wcs", False)) == 5

    ades = {"station": "084", "submitter": "A. Name", "measurers": "A. Name", "mode": "CCD"}
    ades |= {"telescope": "reflector", "aperture": 1, "detector": "CCD", "catalog": "Gaia3"}
    options = [part for key, value in ades.items() for part in ("--set", f"ades.{key}={value}")]
    done = cli(*REDUCE, *options, "-o", "r.psv")
    assert done.code == 0, done.err
    lines = [line for line in Path("r.psv").read_text().splitlines() if "|" in line]
    names, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    assert [(r[names.index("trkSub")], r[names.index("nStars")]) for r in rows] == [
        ("18", ""),
        ("118", str(is_reference[18:36].sum())),
    ]
    cli(*REDUCE, "--dependences", "d.csv").refused(2, "chip CCD1", "has no dependences")
