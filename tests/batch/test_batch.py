"""Batches: what is written, what is redone, and what is left untouched."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from astroplate.batch import fingerprint, run
from tests.support.archives import (
    InlinePool,
    contents,
    rows_of,
    target_of,
    write_plate,
    write_plates,
)
from tests.support.batch_totals import tally
from tests.support.paths import ROOT, SAMPLES

BATCH = ("reduce", "plates", "--out-dir", "out", "--model", "six")
NEAR = {"abs": 1e-4}


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr(run, "LocalPool", InlinePool)


def test_a_bad_plate_is_named_and_stops_nothing(cli):
    truth = write_plates(3)
    Path("plates/junk.csv").write_text("a,b\n1,2\n")
    write_plate("plates/sparse.csv", 9, n_stars=2)
    outcome = cli(*BATCH)
    assert (tally(outcome), outcome.out) == ((3, 0, 2), "")
    junk, *good, sparse = rows_of("out/summary.csv")
    assert list(junk)[:6] == ["plate", "status", "model", "n_reference", "rms_arcsec", "message"]
    assert (junk["plate"], junk["status"], junk["result"]) == ("plates/junk.csv", "failed", "")
    assert "no column x" in junk["message"]
    assert "needs 3 reference stars" in sparse["message"]
    for row, position in zip(good, truth, strict=True):
        assert (row["status"], row["model"], row["n_reference"]) == ("ok", "six", "30")
        assert float(row["rms_arcsec"]) == pytest.approx(0.1, rel=0.35)
        assert target_of(f"out/{row['result']}") == pytest.approx(position, **NEAR)
    assert Path("out/p001.csv").read_text() == cli("reduce", "plates/p001.csv", *BATCH[4:]).out
    # An untrusted plate is remembered, and still counts.
    assert tally(cli(*BATCH)) == (0, 3, 2)


def test_only_what_changed_is_redone(cli, monkeypatch):
    write_plates(3)
    write_plate("plates/own.csv", 5, header="# fit.clip: 5\n")
    assert tally(cli(*BATCH)) == (4, 0, 0)
    written = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.csv")}
    Path("plates/p000.csv").touch()
    assert tally(cli(*BATCH, "--set", "cache=off", "--set", "ratan.days=2")) == (0, 4, 0)
    assert written == {path: path.stat().st_mtime_ns for path in written}

    before = Path("plates/p001.csv").stat()
    Path("plates/p001.csv").write_text(Path("plates/p001.csv").read_text().replace("s1,", "t1,"))
    os.utime("plates/p001.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert tally(cli(*BATCH)) == (1, 3, 0)

    Path("out/p000.csv").unlink()
    Path("out/p002.csv").write_text("id\n")
    assert tally(cli(*BATCH)) == (2, 2, 0)
    Path("c.yaml").write_text("fit: {clip: 4}")
    assert tally(cli(*BATCH, "-c", "c.yaml")) == (3, 1, 0)  # One header overrides the config.
    assert tally(cli(*BATCH, "--set", "fit.clip=4")) == (1, 3, 0)
    assert tally(cli(*BATCH, "--set", "fit.clip=4", "--force")) == (4, 0, 0)
    monkeypatch.setattr(fingerprint, "__version__", "99")
    assert tally(cli(*BATCH, "--set", "fit.clip=4")) == (4, 0, 0)


def test_a_changed_catalogue_passport_or_log_row_is_seen(cli):
    stars = []
    for k in range(2):
        write_plate(f"plates/p{k}.csv", k)
        rows = [
            f"{k}{line}".split(",") for line in Path(f"plates/p{k}.csv").read_text().split()[1:]
        ]
        Path(f"plates/p{k}.csv").write_text(
            "".join(f"{','.join(r[:3])}\n" for r in [["id", "x", "y"], *rows])
        )
        stars += [f"{r[0]},{r[3]},{r[4]}\n" for r in rows]
    Path("plates/stars.csv").write_text("id,ra,dec\n" + "".join(stars))
    Path("plates/log.csv").write_text("plate,time\np0.csv,1950.0\np1.csv,1960.0\n")
    Path("passport.yaml").write_text("frame: icrs")
    command = (*BATCH, "--log", "plates/log.csv", "--catalog", "plates/stars.csv")
    command += ("--set", "catalog.passport=passport.yaml")
    assert tally(cli(*command)) == (2, 0, 0)
    Path("plates/log.csv").write_text("plate,time,note\np0.csv,1950.0,thin\np1.csv,1961.0,\n")
    assert tally(cli(*command)) == (1, 1, 0)
    assert float(rows_of("out/p1.csv")[0]["ref_epoch"]) == pytest.approx(1961)
    Path("plates/stars.csv").write_text("id,ra,dec\n" + "".join(stars[1:]))
    assert tally(cli(*command)) == (2, 0, 0)
    Path("passport.yaml").write_text("frame: fk5")
    assert tally(cli(*command)) == (2, 0, 0)
    assert tally(cli(command[0], *command[2:])) == (0, 2, 0)  # The log alone lists the same.
    assert rows_of("out/summary.csv")[0]["plate"] == "plates/p0.csv"


def test_a_plate_that_now_fails_keeps_no_current_result(cli):
    write_plates(2)
    cli(*BATCH, "--also", "json")
    good, result = Path("plates/p000.csv").read_text(), Path("out/p000.csv").read_bytes()
    Path("plates/p000.csv").write_text("id,x,y\n")
    assert tally(cli(*BATCH, "--also", "json")) == (0, 1, 1)
    assert {k for k in contents("out") if "p000" in k} == {"p000.csv.stale", "p000.json.stale"}
    assert contents("out")["p000.csv.stale"] == result
    Path("plates/p000.csv").write_text("# Measured again.\n" + good)
    assert tally(cli(*BATCH, "--also", "json")) == (1, 1, 0)
    assert {k for k in contents("out") if "p000" in k} == {"p000.csv", "p000.json"}


def test_plates_of_the_same_name_do_not_collide_within_a_run_or_between_runs(cli):
    names = ["a/p.csv", "b/p.csv", "b/P.txt", "c/b/p.csv", "summary.csv", "solo.csv"]
    truth = {f"plates/{name}": write_plate(f"plates/{name}", k) for k, name in enumerate(names)}
    assert tally(cli(*BATCH)) == (6, 0, 0)
    summary = rows_of("out/summary.csv")
    shutil.rmtree("plates")
    truth["later/solo.csv"] = write_plate("later/solo.csv", 77)
    assert tally(cli("reduce", "later/solo.csv", *BATCH[2:])) == (1, 0, 0)
    summary += rows_of("out/summary.csv")
    assert len({row["result"].lower() for row in summary}) == 7
    for row in summary:
        assert target_of(f"out/{row['result']}") == pytest.approx(truth[row["plate"]], **NEAR)


def test_a_plate_does_not_take_the_log_row_of_another_of_the_same_name(cli):
    for k, name in enumerate(("a/p.csv", "b/p.csv", "a/q.csv", "b/q.csv")):
        write_plate(f"plates/{name}", k)
    Path("log.csv").write_text("plate,time\nplates/a/p.csv,1950.0\nq.csv,1960.0\n")
    assert tally(cli(*BATCH, "--log", "log.csv")) == (1, 0, 3)
    cli("reduce", "plates/b/p.csv", "--log", "log.csv").refused(2, "is not in log.csv")


def test_the_archive_may_move_and_be_run_from_anywhere(cli, monkeypatch):
    write_plates(2, "old/plates")
    cli("reduce", "old/plates", "--out-dir", "old/plates/out", "--model", "six")
    shutil.copytree("old", "new")
    monkeypatch.chdir("new/plates")
    assert tally(cli("reduce", ".", "p000.csv", *BATCH[2:])) == (0, 2, 0)
    Path("night").mkdir()
    Path("p001.csv").rename("night/p001.csv")
    assert tally(cli("reduce", ".", *BATCH[2:])) == (0, 2, 0)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (("plates",), "Give --out-dir"),
        (("plates/p000.csv", "plates/p001.csv"), "Give --out-dir"),
        ((*BATCH[1:], "--plot", "a.png"), "--plot names one file"),
        ((*BATCH[1:], "--catalog", "absent.csv"), "absent.csv: no such file"),
        ((*BATCH[1:], "--model", "sixx"), "Did you mean 'six'"),
        ((*BATCH[1:], "--jobs", 2, "--scheduler", "x"), "not both"),
        (("absent", "--out-dir", "out"), "no such file"),
        (("empty", "--out-dir", "out"), "holds no table"),
        (("plates", "--out-dir", "plates"), "is the folder of plates"),
        (("plates/p000.csv", "--out-dir", "plates"), "would replace the input"),
        ((*BATCH[1:], "--catalog", "out/p001.csv"), "would replace the input"),
        (("plates", "--out-dir", "plates/p000.csv/x"), "cannot be written"),
    ],
)
def test_bad_usage_leaves_everything_as_it_was(cli, arguments, phrase):
    write_plates(2)
    Path("empty").mkdir()
    cli(*BATCH)
    before = contents(".")
    cli("reduce", *arguments).refused(2, phrase)
    assert contents(".") == before


def test_also_writes_more_files_but_replaces_no_foreign_file(cli):
    truth = write_plates(2)
    cli(*BATCH)
    Path("out/p001.fits").write_text("a scan")
    command = (*BATCH, *(f"--also={kind}" for kind in ("fits", "vot", "ecsv", "json", "wcs")))
    assert tally(cli(*command)) == (1, 0, 1)
    assert Path("out/p001.fits").read_text() == "a scan"
    assert "not written by astroplate" in rows_of("out/summary.csv")[1]["message"]
    assert json.loads(Path("out/p000.json").read_text())["model"] == "six"
    target = Table.read("out/p000.fits")[-1]
    assert [target["ra"], target["dec"]] == pytest.approx(truth[0], **NEAR)
    header = fits.getheader("out/p000.wcs")
    header["NAXIS"] = 2
    position = WCS(header).all_pix2world([[target["x"], target["y"]]], 1)[0]
    assert position == pytest.approx(truth[0], **NEAR)

    Path("out/p001.fits").unlink()
    Path("out/.astroplate/state.sqlite").write_text("damaged" * 1000)
    outcome = cli(*command)
    assert (tally(outcome), "is damaged" in outcome.err) == ((2, 0, 0), True)


def test_a_log_and_a_camera_on_the_shipped_plates(cli):
    shutil.copy(ROOT / "tests/formats/camera_1.yaml", "camera.yaml")
    log = SAMPLES / "simulated_zeiss/log.csv"
    command = ("reduce", "--log", log, "--camera", "camera.yaml", "--out-dir", "out")
    assert tally(cli(*command)) == (6, 0, 0)
    Path("camera.yaml").write_text(Path("camera.yaml").read_text() + "# again\n")
    assert tally(cli(*command)) == (6, 0, 0)


@pytest.fixture
def stored_batch(cli):
    """Copy a batch that 0.1.0 wrote, and return its command.

    Its plate has the result name `night/plate`, because that run also had a `day/plate.csv`. A
    batch that started afresh would name it `plate`.
    """
    shutil.copytree(ROOT / "tests/formats/batch_1", ".", dirs_exist_ok=True)
    return "reduce", "night", "--out-dir", "out", "--model", "six"


def test_a_batch_of_0_1_0_is_redone_once_under_the_same_names(cli, stored_batch):
    before = target_of("out/night/plate.csv")
    outcome = cli(*stored_batch)
    assert tally(outcome) == (1, 0, 0)
    assert "warning" not in outcome.err  # The state was neither missing nor damaged.
    assert set(contents("out")) == {"night/plate.csv", "summary.csv"}
    assert rows_of("out/summary.csv")[0]["result"] == "night/plate.csv"
    assert target_of("out/night/plate.csv") == pytest.approx(before, abs=1e-6)
    assert tally(cli(*stored_batch)) == (0, 1, 0)


def test_only_the_version_makes_a_batch_of_0_1_0_out_of_date(cli, stored_batch, monkeypatch):
    monkeypatch.setattr(fingerprint, "__version__", "0.1.0")
    assert tally(cli(*stored_batch)) == (0, 1, 0)


def test_a_state_of_a_later_format_is_refused(cli, stored_batch):
    with closing(sqlite3.connect("out/.astroplate/state.sqlite")) as state:
        state.execute("PRAGMA user_version = 99")
    cli(*stored_batch).refused(2, "later astroplate")


def test_results_come_back_with_no_work_when_a_mistake_is_undone(cli):
    write_plates(2)
    cli(*BATCH, "--also", "json")
    good = contents("out")
    for _ in range(2):
        assert tally(cli(*BATCH, "--set", "site.latitude=50")) == (0, 0, 2)
    assert "p000.csv" not in contents("out")
    assert tally(cli(*BATCH)) == (0, 2, 0)
    assert contents("out") == good


def test_a_folder_that_is_copied_or_moved_keeps_its_results(cli):
    write_plates(3, "first")
    cli("reduce", "first", *BATCH[2:])
    shutil.copytree("first", "second")
    assert tally(cli("reduce", "second", *BATCH[2:])) == (0, 3, 0)
    Path("second").rename("plates")
    truth = write_plate("plates/p000.csv", 50)
    Path("plates/p001.csv").write_text("torn")
    assert tally(cli(*BATCH)) == (1, 1, 1)
    assert set(contents("out")) == {"p000.csv", "p001.csv.stale", "p002.csv", "summary.csv"}
    assert target_of("out/p000.csv") == pytest.approx(truth, **NEAR)
    write_plate("third/p000.csv", 60)
    assert "its result is out/third/p000.csv" in cli("reduce", "third", *BATCH[2:]).err


@pytest.mark.parametrize("second_run", ["plates", "plates/b"])
def test_with_the_state_lost_no_result_is_lost_or_attributed_to_another_plate(cli, second_run):
    write_plate("plates/a/p.csv", 1)
    cli(*BATCH)
    first = Path("out/p.csv").read_bytes()
    shutil.rmtree("out/.astroplate")
    write_plate("plates/b/p.csv", 2)
    assert "is missing" in cli("reduce", second_run, *BATCH[2:]).err
    found = contents("out")
    assert found.pop("p.csv.stale") == first
    assert set(found) == {"summary.csv", *(row["result"] for row in rows_of("out/summary.csv"))}
