"""A simulated archive on disc, and astroplate as a process of its own."""

import csv
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from astroplate.batch.work import work
from tests.support import simulation as sim
from tests.support.paths import ROOT

ENV = {"PYTHONPATH": str(ROOT)}
ASTROPLATE = (sys.executable, "-m", "astroplate")


class InlinePool:
    """A pool that works in this process, for speed. `test_batch_processes` tests the real pools."""

    size = 1

    def __init__(self, options, _):
        self.results = lambda plates: work(options, plates)
        self.submit, self.finished, self.close = tuple, list, lambda: None


def write_plate(path, seed, n_stars=30, header=""):
    """Returns the true place of its last row, a target."""
    rng = np.random.default_rng(seed)
    xy = sim.scatter(rng, n_stars + 1)
    truth = sim.camera((10 + seed, 40)).all_pix2world(xy, 1)
    xy += rng.normal(0, 0.02, xy.shape)
    rows = [
        f"s{i},{x:.3f},{y:.3f},{a:.8f},{d:.8f}"
        for i, (x, y, a, d) in enumerate(np.hstack([xy, truth]))
    ]
    rows[-1] = rows[-1].rsplit(",", 2)[0] + ",,"
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(header + "\n".join(["id,x,y,ra,dec", *rows, ""]))
    return truth[-1]


def write_plates(n, folder="plates"):
    return [write_plate(f"{folder}/p{k:03}.csv", k) for k in range(n)]


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def target_of(path):
    return [float(rows_of(path)[-1][name]) for name in ("ra", "dec")]


def contents(folder):
    files = (p for p in Path(folder).rglob("*") if p.is_file() and ".astroplate" not in p.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@contextmanager
def running(*command, **options):
    with subprocess.Popen([*map(str, command)], env=os.environ | ENV, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, most_s=120):
    deadline = time.monotonic() + most_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


def n_results(folder):
    return len(list(Path(folder).glob("p*.csv")))
