"""The report of a real batch: its file, the facts behind it, its causes and its plots."""

import errno
import html
import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from astroplate.batch import fingerprint, run
from astroplate.batch.record import PlateRecord
from astroplate.batch.report import page, plot
from astroplate.batch.report.causes import CauseIndex, without_plate
from astroplate.batch.report.facts import Facts
from astroplate.images.image import Image
from astroplate.plots.backdrop import Backdrop
from tests.support import simulation as sim
from tests.support.archives import InlinePool, rows_of, write_plate, write_plates
from tests.support.paths import ROOT, SAMPLES

BATCH = ("reduce", "plates", "--out-dir", "out", "--model", "six")
REPORT = Path("out/index.html")
PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr(run, "LocalPool", InlinePool)


def stored_facts():
    with closing(sqlite3.connect("out/.astroplate/state.sqlite")) as state:
        rows = state.execute("SELECT name, record FROM plates").fetchall()
    return {
        name.decode(errors="ignore"): PlateRecord.from_json(record).facts for name, record in rows
    }


def shared():
    return json.loads(re.search(r'id="shared">(.*?)</script>', REPORT.read_text())[1])


def causes():
    """Return the number of plates and the first remedy of each cause, by its finding."""
    pattern = r'data-cause="\d+"><b>(\d+)</b> <span>(.*?)</span></button>\s*(?:<p>(.*?)</p>)?'
    found = re.findall(pattern, REPORT.read_text())
    return {html.unescape(text): (int(n), html.unescape(remedy)) for n, text, remedy in found}


def sky(pairs):
    return SkyCoord(*np.reshape(pairs, (-1, 2)).T, unit="deg")


def write_stars(path, xy, positions, header=""):
    rows = (",".join(f"{value:.7f}" for value in row) for row in np.hstack([xy, positions]))
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(header + "\n".join(["x,y,ra,dec", *rows, ""]))


def test_a_report_is_added_without_work_and_is_untouched_while_nothing_changes(cli):
    write_plates(2)
    Path("plates/junk.csv").write_text("a,b\n1,2\n")  # It is tried again in every run.
    cli(*BATCH)
    assert not REPORT.exists()
    assert "0 reduced, 2 unchanged, 1 failed. See out/index.html" in cli(*BATCH, "--report").err
    written = REPORT.stat().st_mtime_ns
    cli(*BATCH, "--report")
    assert REPORT.stat().st_mtime_ns == written
    assert not list(Path("out").glob("*.stale"))
    write_plate("plates/new.csv", 7)
    cli(*BATCH)
    assert "Report on 4 plates" in REPORT.read_text()


@pytest.mark.parametrize("change", ["a plate is added", "a plate is removed"])
def test_an_interrupted_run_leaves_no_report_that_looks_current(cli, monkeypatch, change):
    write_plates(2)
    cli(*BATCH, "--report")
    write_plate("plates/new.csv", 7) if "added" in change else Path("plates/p000.csv").unlink()

    def cut_short(*arguments, whole=page.report_text):
        yield from islice(whole(*arguments), 5)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(page, "report_text", cut_short)
        cli(*BATCH).refused(2, "No space left")
    assert not REPORT.exists()
    assert cli(*BATCH).code == 0
    assert REPORT.read_text().endswith("</html>")


def test_a_page_of_the_users_own_is_never_replaced(cli):
    write_plates(1)
    REPORT.parent.mkdir()
    REPORT.write_text("<!doctype html>\nOur plates")
    cli(*BATCH, "--report").refused(2, "index.html was not written by astroplate")
    assert not Path("out/p000.csv").exists()
    assert cli(*BATCH).code == 0
    assert REPORT.read_text().endswith("Our plates")
    cli("reduce", "plates/p000.csv", "--report").refused(2, "--report", "--out-dir")


@pytest.mark.parametrize("centre", [(0.1, -20), (200, 89.9)])
def test_the_recorded_field_is_that_of_the_true_camera(cli, centre):
    xy, camera = sim.scatter(np.random.default_rng(1), 30), sim.camera(centre)
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    middle = sky(camera.all_pix2world([np.mean(corners, axis=0)], 1))[0]
    given = middle.directional_offset_by(1.0 * u.rad, 0.5 * u.deg).transform_to("fk4")
    header = f"# time: 1960-03-04T22:00\n# centre: {given.ra.deg} {given.dec.deg} B1950\n"
    write_stars("plates/a.csv", xy, camera.all_pix2world(xy, 1), header + "# telescope: Zeiss\n")
    assert cli(*BATCH, "--set", "output.frame=fk4").code == 0
    facts = stored_facts()["a"]
    assert sky(facts["centre"]).separation(middle).arcsec < 0.1
    assert (
        sky(facts["outline"]).separation(sky(camera.all_pix2world(corners, 1))).arcsec.max() < 0.1
    )
    matrix = camera.pixel_scale_matrix
    assert facts["scale"] == pytest.approx(3600 * abs(np.linalg.det(matrix)) ** 0.5, rel=1e-3)
    assert facts["mirrored"] == (np.linalg.det(matrix) > 0)
    assert facts["offset_deg"] == pytest.approx(0.5, abs=1e-3)
    assert (facts["instrument"], facts["jd"]) == ("Zeiss", pytest.approx(2436998.41667, abs=1e-4))


def test_the_footprint_of_a_fisheye_is_its_circle_and_not_its_frame(cli):
    rng, zenith = np.random.default_rng(2), sky([30, 50])[0]
    angle, bearing = np.radians(80) * np.sqrt(rng.random(300)), rng.uniform(0, 2 * np.pi, 300)
    stars = zenith.directional_offset_by(bearing * u.rad, angle * u.rad)
    xy = 600 * (angle * [-np.sin(bearing), np.cos(bearing)]).T + rng.normal(0, 0.05, (300, 2))
    write_stars("plates/a.csv", xy, np.column_stack([stars.ra.deg, stars.dec.deg]))
    assert cli(*BATCH, "--set", "projection=equidistant", "--model", "poly3").code == 0
    reach_deg = sky(stored_facts()["a"]["outline"]).separation(zenith).deg
    assert len(reach_deg) > 8
    assert reach_deg == pytest.approx(np.full(len(reach_deg), 77), abs=3.01)


def test_the_log_names_the_series_and_dates_a_plate_that_cannot_be_read(cli):
    write_plates(3)
    Path("plates/junk.csv").touch()
    log = "plate,time,centre,series\np000.csv,1950,10 40,A\np001.csv,1951,15 40,A\n"
    log += "p002.csv,1952,12 40,A\njunk.csv,1953-05-06,77 -8,B\n"
    Path("plates/log.csv").write_text(log)
    cli(*BATCH, "--log", "plates/log.csv", "--report")
    ((plate, ((_, reason),)),) = shared()["suspicions"]
    assert (plate, reason[:5]) == (2, "3.1° ")
    assert re.search(r'"junk.csv".*"1953-05-06",1953.3\d+,77.0,-8.0,', REPORT.read_text())
    Path("plates/log.csv").write_text(log.replace(",A", ",Zeiss"))
    assert "0 reduced" in cli(*BATCH, "--log", "plates/log.csv", "--report").err
    assert shared()["seriesNames"] == ["B", "Zeiss"]


def test_the_facts_of_state_format_2_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/formats/batch_2", ".", dirs_exist_ok=True)
    facts = stored_facts()["plate"]
    assert set(facts) == set(Facts.__annotations__)
    assert (facts["instrument"], facts["given_centre"]) == ("Zeiss", [10, 40])


def test_a_record_of_0_1_0_has_no_facts_but_is_reported(cli, monkeypatch):
    shutil.copytree(ROOT / "tests/formats/batch_1", ".", dirs_exist_ok=True)
    monkeypatch.setattr(fingerprint, "__version__", "0.1.0")
    assert "1 unchanged" in cli("reduce", "night", *BATCH[2:], "--report").err
    assert '"plate.csv","night/plate",1,' in REPORT.read_text()


def test_real_messages_are_grouped_by_their_cause(cli):
    for k, name in enumerate(["plates/a", "plates/B 2. Copy's ", "plates/x y/z: "]):
        write_plate(f"{name}good.csv", k)
        head, *rows = Path(f"{name}good.csv").read_text().splitlines(keepends=True)
        word = ["north", "1..2", "it's. Odd"][k]
        texts = {
            "empty": [],
            "columns": [["a,b\n1,2\n", "foo,bar,baz\n1,2,3\n", "y,mag\n1,2\n"][k]],
            "twice": [head, *rows, rows[k]],
            "cell": [head, *rows[k:], f"q,{word},3,4,5\n"],
            "long": [head, *rows[k:], "q,1,2,3,4,5" + ",6" * k],
            "line": [head, *(f"s{i},{i},{i},{i / 99},{i / 99}\n" for i in range(8 + k))],
            "time": [f"# time: {word}\n", head, *rows],
            "model": [f"# fit.{['clap', 'zzz', 'radus'][k]}: 3\n", head, *rows],
            "blank": [head, *rows, *(f"q{i},,3,4,5\n" for i in range(k + 1))],
            "site": [f"# time: 1950-01-01T12:00\n# longitude: {k}\n", head, *rows],
        }
        for kind, lines in texts.items():
            Path(f"{name}{kind}.csv").write_text("".join(lines))
    cli("reduce", Path("plates").absolute(), *BATCH[2:], "--report")
    found = causes()
    assert [n for n, _ in found.values()] == [3] * 10, found
    assert all(remedy for _, remedy in found.values()), found
    assert found["The id … is used twice"][1].startswith("Give each row its own id")
    assert found["… is not a number"][1].startswith("Write one such as")


def test_messages_that_differ_in_a_word_share_a_cause_only_if_they_share_a_remedy():
    index, remedy = CauseIndex(), "reference stars. Add stars."
    messages = [f"model six needs 3 {remedy}", f"model poly3 needs 10 {remedy}"]
    messages += ["'a' is not a time; write a date.", "'b' is not a position; write RA and Dec."]
    assert [index.number_of("failed", message) for message in messages] == [0, 0, 1, 2]
    assert index.causes[0].finding == "model … needs … reference stars"
    assert without_plate("a is empty. Add a row.", "a") == "the file is empty. Add a row."
    assert without_plate("../old/b.csv is empty.", "new/b.csv") == "the file is empty."


@pytest.mark.long
def test_a_plot_is_drawn_only_with_its_plate_and_is_recognised_without_the_state(cli):
    write_plates(1)
    assert cli(*BATCH, "--also", "png").code == 0
    written = (picture := Path("out/p000.png")).stat().st_mtime_ns
    assert picture.read_bytes().startswith(PNG)
    assert "0 reduced" in cli(*BATCH, "--also", "png", "--report").err
    assert picture.stat().st_mtime_ns == written
    shutil.rmtree("out/.astroplate")
    assert "1 reduced" in cli(*BATCH, "--also", "png").err
    write_plate("plates/p000.csv", 5)
    cli(*BATCH)
    assert not picture.exists()  # It showed the earlier plate.


def test_a_plot_that_cannot_be_drawn_costs_no_result_and_replaces_no_scan(cli, monkeypatch):
    write_plates(2)
    monkeypatch.setattr(plot, "plot_reduction", lambda *_: 1 / 0)
    Path("out").mkdir()
    (scan := Path("out/p001.png")).write_bytes(PNG + b" a scan")
    cli(*BATCH, "--also", "png")
    good, blocked = rows_of("out/summary.csv")
    assert (good["status"], good["message"][:27]) == ("ok", "the plot could not be drawn")
    assert "is in the way" in blocked["message"]
    assert "1 unchanged" in cli(*BATCH, "--also", "png").err
    shutil.rmtree("out/.astroplate")
    Path("out/summary.csv").unlink()
    cli("reduce", scan, "--out-dir", "out", "--also", "png").refused(2, "replace the input")
    assert scan.read_bytes().endswith(b"a scan")


@pytest.mark.long
def test_mosaics_several_exposures_and_overlapping_plates_have_plots(cli):
    rng, camera = np.random.default_rng(3), sim.camera((0, 10))
    xy = sim.scatter(rng, 60)
    positions = camera.all_pix2world(xy + rng.normal(0, 0.02, xy.shape), 1)
    Path("plates").mkdir()
    columns = dict(zip(("x", "y", "ra", "dec"), np.hstack([xy, positions]).T, strict=True))
    Table(columns | {"time": [1950.0, 1951.0] * 30}).write("twice.csv")
    Path("twice.csv").rename(os.fsdecode(b"plates/twice\xe9.csv"))
    is_left = xy[:, 0] < np.median(xy[:, 0])
    chips = [
        fits.BinTableHDU(Table(columns)[rows], name=n)
        for n, rows in [("A", is_left), ("B", ~is_left)]
    ]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto("plates/mosaic.fits")
    assert cli(*BATCH, "--also", "png", "--report").code == 0
    assert "could not be drawn" not in Path("out/summary.csv").read_text()
    facts = stored_facts()
    assert facts["mosaic"]["radius_deg"] == pytest.approx(facts["twice"]["radius_deg"], rel=0.1)
    assert sky(facts["mosaic"]["centre"]).separation(sky(facts["twice"]["centre"])).deg < 0.1

    given = SAMPLES / "overlap"
    inputs = ("--log", given / "log.csv", "--catalog", given / "catalogue.csv", "-o", "stars.csv")
    outcome = cli(
        "overlap", *sorted(given.glob("plate[12].csv")), *inputs, *BATCH[2:], "--also", "png"
    )
    assert (outcome.code, "could not be drawn" in outcome.err) == (0, False)
    assert Path("out/plate1.png").read_bytes().startswith(PNG)
    assert not REPORT.exists()  # It was about other plates.


def test_a_backdrop_is_restored_exactly():
    pixels = np.random.default_rng(4).normal(size=(90, 130))
    backdrop = Backdrop.of(Image.of(pixels), most_side=50)
    restored = Backdrop.from_bytes(backdrop.as_bytes())
    assert (restored.factor, restored.shape, restored.is_seen_from_top) == (3, (90, 130), False)
    assert np.array_equal(restored.greys, backdrop.greys)


def test_the_terminal_names_the_suspicious_plates(cli):
    xy = np.random.default_rng(3).uniform(-20, 20, (20, 2))
    for k in range(8):
        noise = np.random.default_rng(k).normal(0, 1e-5, xy.shape)
        write_stars(f"plates/p{k}.csv", xy, [40, 0] + xy / 360 + noise)
    command = ("reduce", "plates", "--out-dir", "out", "--report")
    assert "suspicious" not in cli(*command).err
    write_stars("plates/p5.csv", xy * [-1, 1], [40, 0] + xy / 360 + noise)
    assert "1 suspicious plate: p5.csv." in cli(*command).err
    assert "suspicious" not in cli(*command, "-q").err
