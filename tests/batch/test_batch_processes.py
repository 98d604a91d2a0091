"""Batches as real processes: several jobs, kills, overlapping runs, a cluster, and make."""

import json
import os
import pty
import re
import shlex
import shutil
import signal
import subprocess
import sys
import termios
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
import tifffile

from astroplate.batch import cluster, coordinator, pools
from astroplate.batch.work import work
from astroplate.cli.main import run
from tests.support import scans
from tests.support.archives import (
    ASTROPLATE,
    ENV,
    contents,
    n_results,
    rows_of,
    running,
    wait_until,
    write_plates,
)
from tests.support.paths import ROOT

N_PLATES = 100
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
HEARD = {"stderr": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Return a folder with the plates and the results of an undisturbed run with one job."""
    folder = tmp_path_factory.mktemp("archive")
    write_plates(N_PLATES, folder / "plates")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(batch()) == 0
    return folder


@pytest.fixture
def expected(archive, cli):
    shutil.copytree(archive / "plates", "plates")
    return contents(archive / "out")


def batch(*more):
    return ["reduce", "plates", "--out-dir", "out", "--model", "poly3", *map(str, more)]


def pause_midway(process):
    wait_until(lambda: n_results("out") >= 5)
    process.send_signal(signal.SIGSTOP)
    assert n_results("out") < N_PLATES


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_leaves_whole_files_and_no_workers_and_resumes(cli, expected, how):
    with running(*ASTROPLATE, *batch("--jobs", 2), **HEARD) as process:
        pause_midway(process)
        workers = workers_of(process)
        assert {worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers} == {"1"}
        process.send_signal(how)
        process.send_signal(signal.SIGCONT)
        assert not process.communicate()[1] or how == signal.SIGKILL
    wait_until(lambda: all(map(is_gone, workers)))
    done = contents("out")
    assert "summary.csv" not in done
    assert done.items() < expected.items()
    n_unchanged = int(re.search(r"(\d+) unchanged", cli(*batch()).err)[1])
    assert len(done) - 1 <= n_unchanged <= len(done)
    assert contents("out") == expected


def test_a_workers_death_loses_no_plate(expected):
    with running(*ASTROPLATE, *batch("-q"), **HEARD) as process:
        pause_midway(process)
        workers_of(process)[0].kill()
        process.send_signal(signal.SIGCONT)
        assert (process.communicate()[1], process.returncode) == ("", 0)
    assert contents("out") == expected


def fatal_to_its_worker(options, jobs):
    if any(job.path.name == "p040.csv" for job in jobs):
        os.kill(os.getpid(), signal.SIGKILL)
    return work(options, jobs)


def test_a_plate_that_kills_its_worker_fails_alone(cli, expected, monkeypatch):
    monkeypatch.setattr(pools, "work", fatal_to_its_worker)
    monkeypatch.syspath_prepend(ROOT)
    outcome = cli(*batch())
    assert (outcome.code, "p040.csv: its worker died" in outcome.err) == (1, True)
    assert {name for name, _ in expected.items() - contents("out").items()} == {
        "p040.csv",
        "summary.csv",
    }


def test_overlapping_runs_take_turns(expected):
    with ExitStack() as stack:
        runs = [stack.enter_context(running(*ASTROPLATE, *batch("-j", n), **HEARD)) for n in (1, 3)]
        said = [process.communicate()[1] for process in runs]
    assert [process.returncode for process in runs] == [0, 0]
    assert sorted(int(re.search(r"(\d+) reduced", text)[1]) for text in said) == [0, N_PLATES]
    assert not any("\r" in text or "%" in text for text in said)
    assert contents("out") == expected


def test_progress_shows_on_a_terminal(cli):
    write_plates(2)
    screen, terminal = pty.openpty()
    with running(*ASTROPLATE, *batch(), stderr=terminal) as process:
        termios.tcsetwinsize(terminal, (24, 80))
        assert process.wait() == 0
    shown = os.read(screen, 10_000).decode()
    os.close(screen), os.close(terminal)
    assert "0/2" in shown


@pytest.mark.loopback
def test_a_cluster_with_a_worker_killed_midway(expected, tmp_path):
    dask = sys.executable, "-m", "dask"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    found = tmp_path / "scheduler.json"
    Path("elsewhere").mkdir()
    with ExitStack() as stack:

        def start(*command):
            return stack.enter_context(running(*dask, *command, *local, cwd="elsewhere", **QUIET))

        start("scheduler", "--port", 0, "--scheduler-file", found)
        wait_until(lambda: found.exists() and found.read_text().endswith("}"))
        address = json.loads(found.read_text())["address"]
        workers = [start("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]

        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            with running(*ASTROPLATE, *batch("-q", "--scheduler", address), **HEARD) as process:
                pause_midway(process)
                workers[0].kill()
                process.send_signal(signal.SIGCONT)
                assert (process.communicate()[1], process.returncode) == ("", 0)
            assert len(client.nthreads()) == 1
    assert contents("out") == expected


@pytest.mark.loopback
def test_no_scheduler_at_the_address(cli, monkeypatch, closed_port):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    write_plates(1)
    cli(*batch("--scheduler", f"tcp://127.0.0.1:{closed_port}")).refused(2, "no Dask scheduler")
    assert not Path("out").exists()


def test_the_example_makefile_and_its_crontab_line(cli, tmp_path):
    write_plates(2)
    shutil.copy(ROOT / "examples/archive.mk", "Makefile")
    Path("archive.yaml").write_text("model: six")
    Path("log.csv").write_text("plate,time\np000.csv,1950.0\np001.csv,1960.0\n")
    line = re.search(r"\* \* \* (.*)", Path("Makefile").read_text())[1]
    assert line in (ROOT / "docs/archives.md").read_text()
    line = line.replace("/srv/archive", shlex.quote(str(tmp_path)))
    line = line.replace("/opt/astroplate/bin/astroplate", shlex.quote(" ".join(ASTROPLATE)))

    def as_cron(*targets):
        bare = {"PATH": os.defpath, **ENV, "HOME": str(tmp_path)}
        done = subprocess.run(
            " ".join([line, *targets]),
            shell=True,
            env=bare,
            cwd="/",
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stdout + done.stderr

    assert as_cron("results", "looks/p001.png") == (0, "")
    assert [row["model"] for row in rows_of("results/summary.csv")] == ["six", "six"]
    assert Path("looks/p001.csv").read_bytes() == Path("results/p001.csv").read_bytes()
    assert Path("looks/p001.png").read_bytes().startswith(b"\x89PNG")
    Path("plates/p000.csv").write_text("torn")
    code, mail = as_cron()
    assert code != 0
    assert "plates/p000.csv" in mail


@pytest.mark.long
@pytest.mark.loopback
def test_scans_give_the_same_bytes_on_a_cluster_with_little_memory(cli, monkeypatch):
    from distributed import LocalCluster

    shape = (300, 360)
    stars = scans.tycho2_stars((130.1, 19.7), 1990.05, 15.0, shape, limit_mag=14.5)
    Path("scans").mkdir()
    for seed in range(3):
        tifffile.imwrite(f"scans/{seed}.tif", scans.ccd_frame(seed, shape, stars=stars).pixels)
    command = ("reduce", "scans", "--images", "--model", "six", "--time", "1990.05")
    command += ("--centre", "130.1 +19.7", "--scale", "15")
    assert cli(*command, "--out-dir", "local", "--jobs", 2).code == 0

    monkeypatch.setattr(coordinator, "file_need_bytes", lambda *_: 2 * 2**30)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        memory_limit="4GiB",
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
    ) as dask:
        outcome = cli(*command, "--out-dir", "out", "--scheduler", dask.scheduler_address)
    assert (outcome.code, outcome.err.count("Fewer than 2 plates")) == (0, 1)
    assert contents("out") == contents("local")
    on_cluster, local = (
        {path.name: path.read_bytes() for path in Path(folder).glob(".astroplate/lists/*")}
        for folder in ("out", "local")
    )
    assert (len(local), on_cluster) == (3, local)
