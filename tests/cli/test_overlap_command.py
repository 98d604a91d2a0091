"""The options, files and messages of `astroplate overlap`, and of `propmotion` when it is joint."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import astroplate
from tests.support import mosaics
from tests.support.overlap import simulate
from tests.support.overlap_score import ARCSEC, columns, vectors

SMALL = {"grid": (2, 1), "stars_per_plate": 90, "listed_per_plate": 25, "degree": 1}
OPTIONS = ("--catalog", "plates/catalogue.csv", "--log", "plates/log.csv", "--model", "six")
PLATES = ("plates/plate1.csv", "plates/plate2.csv")
BOTH = ("single", "joint")
JOINT = ("--set", "motions.joint=on")


@pytest.fixture
def survey(cli):
    survey = simulate(1, **SMALL, years=(1990.0,))
    survey.write("plates", header=("scale", "time"))
    return survey


@pytest.fixture
def two_dates(cli):
    survey = simulate(2, **SMALL, years=(1950.0, 1990.0), missing_share=0.1)
    survey.write("plates", header=("scale", "time"))
    return survey


def rows_in(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_a_folder_gives_a_row_for_each_star_and_a_summary(cli, survey):
    Path("plates/notes.odt").touch()
    outcome = cli("overlap", "plates", *OPTIONS)
    shown = survey.n_images[survey.n_images > 0]
    assert len(outcome.rows) == len({row["id"] for row in outcome.rows}) == len(shown)
    for phrase in (
        f"{len(shown)} stars on 2 plates, solved together",
        "Models: six on 2 plates.",
        "The dates give no proper motions.",
        "plates/plate2.csv, 1990.000: six",
        "Ignored 1 file",
    ):
        assert phrase in outcome.err
    quiet = cli("overlap", *OPTIONS, "-q")  # The log lists the same plates.
    assert (quiet.out, quiet.err) == (outcome.out, "")


def test_the_function_gives_the_commands_table(cli, survey):
    assert cli("overlap", "plates", *OPTIONS, "-o", "stars.fits").code == 0
    written = Table.read("stars.fits")
    table = astroplate.overlap("plates", catalog=OPTIONS[1], log=OPTIONS[3], model="six")
    assert table.colnames == written.colnames
    assert np.array_equal(table["ra"], written["ra"])
    assert (table.meta["METHOD"], table.meta["RADESYS"]) == ("overlap", "ICRS")
    assert set(table.meta["SHA256"]) == {*PLATES, OPTIONS[1]}
    assert [plate["plate"] for plate in table.meta["plates"]] == list(PLATES)


@pytest.mark.parametrize("first", ["astroplate.overlap.reports", "astroplate"])
def test_the_subpackage_never_hides_the_function(first):
    code = (
        f"import {first}, astroplate.overlap.adjustment, astroplate;"
        "assert 'overlap' not in vars(astroplate) and 'overlap' in dir(astroplate)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert astroplate.overlap is astroplate.api.overlap


def test_bad_usage_is_refused_before_any_file_is_changed(cli, survey):
    before = {path: path.read_bytes() for path in Path("plates").iterdir()}
    cli("overlap").refused(2, "no plate is named")
    cli("overlap", "plates", PLATES[0], *OPTIONS).refused(2, "named twice")
    cli("overlap", "plates", *OPTIONS, "--also", "wcs").refused(2, "Give --out-dir")
    cli("overlap", "plates", *OPTIONS, "--plot", "a.jpg").refused(2, "must end in .png")
    for name in (PLATES[1], OPTIONS[1], OPTIONS[3]):
        cli("overlap", "plates", *OPTIONS, "-o", name).refused(2, "is also an input")
    cli("overlap", "plates", *OPTIONS, "--out-dir", "plates").refused(2, "folder of plates")
    cli("overlap", *OPTIONS, "--out-dir", "plates").refused(2, "would replace the input")
    cli("overlap", *OPTIONS, "--out-dir", "out", "-o", "out/plate1.csv").refused(2, "--out-dir")
    cli("overlap", "-", "--out-dir", "out").refused(2, "standard input")
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_the_plates_files_are_those_of_reduce(cli, survey):
    also = ("--also", "wcs", "--also", "json", "--also", "fits")
    assert cli("reduce", "plates", *OPTIONS, "--out-dir", "single", *also).code == 0
    outcome = cli("overlap", "plates", *OPTIONS, "--out-dir", "joint", *also, "-o", "joint/s.csv")
    assert outcome.code == 0, outcome.err
    names = [{path.name for path in Path(folder).iterdir()} for folder in BOTH]
    assert names[1] == names[0] | {"s.csv"}
    assert [row["status"] for row in rows_in("joint/summary.csv")] == ["ok", "ok"]
    for plate in survey.plates:
        single, joint = (Table.read(f"{f}/{plate.name}.fits") for f in BOTH)
        assert joint.colnames == single.colnames
        assert list(joint["id"]) == list(single["id"])
        assert list(joint["role"]) == list(single["role"])
        assert np.allclose(joint["mag_calibrated"], single["mag_calibrated"])
        found = vectors(*columns(joint, "ra", "dec").T)
        miss = np.linalg.norm(found - survey.stars.at(1990.0, plate.star), axis=1) / ARCSEC * 1000
        quoted = np.hypot(joint["ra_error"], joint["dec_error"])
        assert np.sqrt(np.mean((miss / quoted) ** 2)) == pytest.approx(1, abs=0.25)
        wcs = WCS(fits.getheader(f"joint/{plate.name}.wcs"))
        from_header = vectors(*wcs.all_pix2world(joint["x"], joint["y"], 1))
        assert np.linalg.norm(from_header - found, axis=1).max() < 0.001 * ARCSEC
        single, joint = (json.loads(Path(f, f"{plate.name}.json").read_text()) for f in BOTH)
        assert list(joint) == list(single)
        assert joint["n_reference"] > single["n_reference"]
        assert joint["n_rejected"] >= 0 and joint["rms_arcsec"] > 0


@pytest.mark.long
def test_a_batch_does_not_take_joint_results_for_its_own(cli, survey):
    batch = ("reduce", "plates", *OPTIONS, "--out-dir", "out")
    cli(*batch)
    single = Path("out/plate1.csv").read_bytes()
    assert cli("overlap", "plates", *OPTIONS, "--out-dir", "out").code == 0
    assert Path("out/plate1.csv").read_bytes() != single
    assert "2 reduced, 0 unchanged" in cli(*batch).err
    assert Path("out/plate1.csv").read_bytes() == single


def test_a_foreign_file_is_not_replaced(cli, survey):
    Path("out").mkdir()
    Path("out/plate1.csv").write_text("my notes")
    outcome = cli("overlap", "plates", *OPTIONS, "--out-dir", "out")
    assert (outcome.code, Path("out/plate1.csv").read_text()) == (1, "my notes")
    assert "out/plate1.csv is in the way" in outcome.err
    assert [row["status"] for row in rows_in("out/summary.csv")] == ["failed", "ok"]


def test_the_output_frame_is_for_the_plates_tables_only(cli, survey):
    plain = cli("overlap", *OPTIONS, "--out-dir", "icrs")
    outcome = cli("overlap", *OPTIONS, "--out-dir", "fk4", "--set", "output.frame=fk4")
    assert outcome.rows == plain.rows
    assert "warning: the table of stars is a catalogue in the ICRS" in outcome.err
    icrs, fk4 = (float(rows_in(f"{folder}/plate1.csv")[0]["ra"]) for folder in ("icrs", "fk4"))
    assert icrs - fk4 == pytest.approx(0.76, abs=0.03)  # fifty years of precession


def test_a_setting_that_cannot_apply_is_named(cli, survey):
    outcome = cli("overlap", *OPTIONS, "-q", "--set", "fit.nearest=6")
    assert outcome.code == 0
    assert "fit.nearest has no effect on a joint solution" in outcome.err


def test_a_plate_with_no_catalogue_star_is_named_and_gets_its_files(cli):
    survey = simulate(3, **SMALL | {"grid": (3, 1)}, listed_on=(0,))
    survey.write("plates", header=("scale", "time"))
    last = survey.plates[2].star
    is_kept = ~np.isin(survey.listed, last)
    survey.catalogue[is_kept].write("plates/catalogue.csv", overwrite=True)
    outcome = cli("overlap", "plates", *OPTIONS, "--out-dir", "out", "--also", "json")
    assert "neighbours alone, with no catalogue star: plates/plate3.csv." in outcome.err
    assert {row["role"] for row in rows_in("out/plate3.csv")} == {"target"}
    assert json.loads(Path("out/plate3.json").read_text())["n_reference"] > 20
    assert rows_in("out/summary.csv")[2]["n_reference"] == "0"


@pytest.mark.long
def test_a_plate_that_is_left_out_is_failed_in_the_summary(cli, survey):
    xy = np.random.default_rng(0).uniform(0, 4000, (60, 2))
    np.savetxt("stray.csv", xy, delimiter=",", header="# time: 1990-01-01\nx,y", comments="")
    for plate in survey.plates:
        survey.table(plate).write(f"{plate.name}.ecsv")
    plates = ("plate1.ecsv", "stray.csv", "plate2.ecsv")
    outcome = cli("overlap", *plates, *OPTIONS[:2], "--out-dir", "out", "--set", "match.blind=off")
    assert outcome.code == 0 and "stray.csv" in outcome.err
    assert [row["status"] for row in rows_in("out/summary.csv")] == ["ok", "failed", "ok"]
    assert not Path("out/stray.csv").exists()


@pytest.mark.long
def test_the_chips_of_a_mosaic_share_one_table(cli):
    mosaic = mosaics.simulate(1, grid=(2, 1))
    mosaic.write_tables("mosaic.fits")
    mosaic.catalogue.write("known.csv")
    options = ("mosaic.fits", "--catalog", "known.csv", "--also", "head", "--also", "json")
    for command, folder in zip(("reduce", "overlap"), BOTH, strict=True):
        assert cli(command, *options, "--model", "poly3", "--out-dir", folder).code == 0
    single, joint = (Table.read(f"{folder}/mosaic.csv") for folder in BOTH)
    assert joint.colnames == single.colnames
    assert list(joint["frame"]) == list(single["frame"])
    for chip in range(2):  # The chips do not overlap, so they can gain nothing from each other.
        alone, together = (np.std(mosaic.misses(table, chip)[1]) for table in (single, joint))
        assert together == pytest.approx(alone, rel=0.02)
    assert Path("joint/mosaic.head").read_text().count("CRVAL1") == 2
    assert len(json.loads(Path("joint/mosaic.json").read_text())["later_chips"]) == 1


@pytest.mark.long
@pytest.mark.parametrize("centre", [(0.0, 10.0), (40.0, 89.7)])
def test_the_plot(cli, centre):
    simulate(4, **SMALL, centre=centre).write("plates", header=("scale", "time"))
    assert cli("overlap", "plates", *OPTIONS, "--plot", "plot.svg").code == 0
    for title in ("Plates", "Mean error of a position", "Residuals against magnitude"):
        assert title in Path("plot.svg").read_text()


def test_joint_motions_have_the_usual_columns_and_two_dates(cli, two_dates):
    separate = cli("propmotion", *OPTIONS).rows
    outcome = cli("propmotion", *OPTIONS, *JOINT)
    everything = {row["id"]: row for row in cli("overlap", *OPTIONS).rows}
    assert list(outcome.rows[0]) == list(separate[0])
    assert all(row == everything[row["id"]] and row["pmra"] for row in outcome.rows)
    seen = [
        np.concatenate([plate.star for plate in two_dates.plates if plate.year == year])
        for year in (1950, 1990)
    ]
    assert len(outcome.rows) == len(np.intersect1d(*seen))
    assert f"Left out {len(np.setxor1d(*seen))} objects seen on one date only" in outcome.err


@pytest.mark.long
def test_the_plot_of_joint_motions(cli, two_dates):
    assert cli("propmotion", *OPTIONS, *JOINT, "--plot", "pm.svg").code == 0
    assert "Vector-point diagram" in Path("pm.svg").read_text()


def test_what_joint_motions_cannot_do(cli, survey):
    cli("propmotion", *OPTIONS, *JOINT, "--absolute", "none").refused(2, "--absolute none")
    cli("propmotion", *OPTIONS, *JOINT).refused(2, "the same date")


def test_a_header_cannot_ask_for_joint_motions_unnoticed(cli, two_dates):
    Path(PLATES[0]).write_text("# motions.joint: on\n" + Path(PLATES[0]).read_text())
    assert "motions.joint is ignored in a plate's header" in cli("propmotion", *OPTIONS).err
