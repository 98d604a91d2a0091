"""The log, the camera and the catalogue of a batch: each is read as seldom as it can be."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from astroplate.batch import run, work
from astroplate.errors import InputError
from astroplate.plate.camera import file as camera_file
from astroplate.tables import checksums, log
from tests.support.archives import InlinePool, contents, rows_of, running, write_plate, write_plates
from tests.support.batch_totals import tally
from tests.support.paths import ROOT

BATCH = ("reduce", "plates", "--out-dir", "out", "--model", "six")


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr(run, "LocalPool", InlinePool)


@pytest.fixture
def hashed(monkeypatch):
    """Return the list of the names of the files that are hashed, with no memory between calls."""
    names, read = [], checksums._read_sha256

    def noting(path, *_):
        names.append(path.name)
        return read(path)

    monkeypatch.setattr(checksums, "_read_sha256", noting)
    monkeypatch.setattr(checksums, "_remembered_sha256", noting)
    return names


def split_off_catalogue(*files):
    """Write a plate for each catalogue file, and move the plate's RA and Dec to that file."""
    write_plates(len(files))
    for k, (plate, file) in enumerate(zip(sorted(Path("plates").iterdir()), files, strict=True)):
        rows = [f"{k}{line}".split(",") for line in plate.read_text().split()[1:-1]]
        plate.write_text("id,x,y\n" + "".join(f"{','.join(row[:3])}\n" for row in rows))
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text("id,ra,dec\n" + "".join(f"{r[0]},{r[3]},{r[4]}\n" for r in rows))


def test_a_catalogue_is_hashed_once_and_then_only_if_it_changes(cli, hashed):
    split_off_catalogue("a.csv", "b.csv")
    Path("log.csv").write_text("plate,catalog.file\np000.csv,\np001.csv,b.csv\n")
    Path("c.yaml").write_text("catalog: {file: a.csv}")

    def hashes(*more):
        hashed.clear()
        outcome = cli(*BATCH, "--log", "log.csv", "-c", "c.yaml", *more)
        return tally(outcome), hashed.count("a.csv"), hashed.count("b.csv")

    assert hashes() == ((2, 0, 0), 1, 1)
    assert hashes("--set", "fit.clip=5") == ((2, 0, 0), 0, 0)
    Path("a.csv").touch()
    assert hashes("--set", "fit.clip=5") == ((0, 2, 0), 1, 0)


def test_a_large_catalogue_that_a_header_names_is_not_hashed_by_workers(cli, hashed, monkeypatch):
    monkeypatch.setattr(work, "MB", 10)
    split_off_catalogue("a.csv")
    plate = Path("plates/p000.csv")
    plate.write_text("# catalog.file: ../a.csv\n" + plate.read_text())
    assert [tally(cli(*BATCH, "--force")) for _ in range(2)] == [(1, 0, 0)] * 2
    assert hashed.count("a.csv") == 1


def test_a_catalogue_that_changes_during_a_run_is_seen_by_the_next(cli, monkeypatch):
    split_off_catalogue("a.csv")

    def after_a_change(*arguments, reduce=work.reduce_file):
        Path("a.csv").write_text(Path("a.csv").read_text() + "new,10,40\n")
        return reduce(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(work, "reduce_file", after_a_change)
        cli(*BATCH, "--catalog", "a.csv")
    assert [tally(cli(*BATCH, "--catalog", "a.csv")) for _ in range(2)] == [(1, 0, 0), (0, 1, 0)]


def test_a_catalogue_may_be_a_folder_among_the_plates(cli):
    split_off_catalogue("plates/stars/a.csv", "plates/stars/b.csv")
    command = (*BATCH, "--catalog", "plates/stars")
    assert [tally(cli(*command)) for _ in range(2)] == [(2, 0, 0), (0, 2, 0)]
    Path("plates/stars/c.csv").write_text("id,ra,dec\nfar,200,-40\n")
    assert tally(cli(*command)) == (2, 0, 0)


def test_a_camera_is_parsed_again_only_if_it_changes(tmp_path):
    path = Path(shutil.copy(ROOT / "tests/formats/camera_1.yaml", tmp_path))
    camera = camera_file.read_camera(str(path))
    assert camera_file.read_camera(str(path)) is camera
    path.write_text(path.read_text() + "nonsense: 1\n")
    with pytest.raises(InputError, match="no key 'nonsense'"):
        camera_file.read_camera(str(path))


def test_a_worker_gets_only_its_own_row(watched, monkeypatch):
    write_plates(2)
    Path("log.csv").write_text("plate,time,note\np000.csv,1950.0,mine\nq.csv,1960.0,not-sent\n")
    sent = []

    def far_away(pool, options, _):
        pool.submit = lambda jobs: sent.append(pickle.dumps((options, jobs))) or len(sent)
        pool.results = lambda n: work.work(*pickle.loads(sent[n - 1]))
        pool.finished, pool.close = list, lambda: None

    monkeypatch.setattr(InlinePool, "__init__", far_away)
    outcome = watched(*BATCH, "--log", "log.csv")
    assert (tally(outcome), outcome.opened["log.csv"]) == ((1, 0, 1), 1)
    assert b"mine" in sent[0] and b"not-sent" not in b"".join(sent)
    assert "plates/p001.csv is not in log.csv" in outcome.err


def test_a_wide_plate_that_a_header_names_gets_its_row_of_the_log(cli):
    write_plate("wide.csv", 1)
    Path("plates").mkdir()
    rows = (f"{row['id']},{row['y']},{row['x']}\n" for row in rows_of("wide.csv")[10:])
    Path("plates/narrow.csv").write_text("# via.file: ../wide.csv\nid,x,y\n" + "".join(rows))
    for error, counts in ((0.02, (1, 0, 0)), (0.02, (0, 1, 0)), (0.2, (1, 0, 0))):
        Path("log.csv").write_text(f"plate,measuring_error\nnarrow.csv,0.05\nwide.csv,{error}\n")
        assert tally(cli(*BATCH, "--log", "log.csv")) == counts
        alone = cli("reduce", "plates/narrow.csv", *BATCH[4:], "--log", "log.csv")
        assert rows_of("out/narrow.csv") == alone.rows


def test_a_log_in_pieces_gives_what_it_gives_whole(tmp_path, monkeypatch):
    rows = [f"p{k}.csv,0{k % 9 + 1}/04/1975,{280 + k % 7},{k % 360},40,TT" for k in range(1200)]
    rows[1000] = "p1000.csv,25/04/1975,,1,2,TT"  # Only this row shows that the day comes first.
    path, head = tmp_path / "log.csv", "plate,date,temp [K],ra,dec,timesys"
    path.write_text("\n".join([head, *rows, "End of the log", ""]))

    def read():
        found = log.read_log(path)
        return found.warnings, found.remarks, [found.entries(plate) for plate in found.plates]

    whole = read()
    assert whole[0] and whole[1] and len(whole[2]) == 1200
    monkeypatch.setattr(log, "_PIECE_BYTES", 2000)
    assert read() == whole
    path.write_text("\n".join([head, *rows, rows[3], ""]))
    with pytest.raises(InputError, match=r"line 1202: 'p3\.csv' is listed twice"):
        read()


def test_a_catalogue_is_opened_only_if_a_plate_needs_work(cli, watched):
    split_off_catalogue("a.csv")
    assert tally(cli(*BATCH, "--catalog", "a.csv")) == (1, 0, 0)
    again = watched(*BATCH, "--catalog", "a.csv")
    assert (tally(again), again.opened["a.csv"]) == ((0, 1, 0), 0)
    before = contents("out")
    Path("a.csv").write_text("id,colour\n1,red\n")
    cli(*BATCH, "--catalog", "a.csv").refused(2, "a.csv")
    assert contents("out") == before
    cli("reduce", "plates", "--out-dir", "new", "--catalog", "a.csv").refused(2, "a.csv")
    assert not Path("new").exists()


def test_the_process_that_runs_a_batch_does_not_import_the_reduction():
    code = "import sys, astroplate.batch.run, astroplate.batch.report.page; print(*sys.modules)"
    with running(sys.executable, "-c", code, stdout=subprocess.PIPE, text=True) as process:
        loaded = process.communicate()[0].split()
    assert "astroplate.batch.pools" in loaded
    assert "astroplate.plate.reduction.result" not in loaded
