"""The memory of a batch: what a plate needs, what there is, and how many plates run at once."""

import resource
import threading
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits

from astroplate.batch.jobs import PlateJob, PlateResult
from astroplate.batch.memory.available import available_bytes
from astroplate.batch.memory.budget import WORKER_BYTES, ProcessBudget, ThreadBudget
from astroplate.batch.memory.needs import file_need_bytes
from astroplate.batch.pools import run_in_pool
from astroplate.batch.record import PlateRecord

GB = 2**30


class SlowPool:
    """A pool that finishes its oldest job at each wait, and notes which jobs it held."""

    def __init__(self, size):
        self.size, self.held, self.submit = size, [], tuple

    def finished(self, futures):
        self.held.append([job.need_bytes for jobs in futures for job in jobs])
        return list(futures)[:1]

    def results(self, jobs):
        return [PlateResult(PlateRecord()) for _ in jobs]


def run_with(needs_gb, available_gb, n_jobs=4):
    pool, done, told = SlowPool(n_jobs), [], []
    jobs = (PlateJob(Path("p"), None, {}, GB, need_bytes=int(need * GB)) for need in needs_gb)
    budget = ProcessBudget(int(available_gb * GB), n_jobs, told.append)
    run_in_pool(pool, enumerate(jobs), lambda tag, *_: done.append(tag), budget)
    assert done == list(range(len(needs_gb)))
    return pool.held, told


def test_jobs_wait_for_memory_and_the_user_is_told_once():
    held, told = run_with([1, 1, 0.1, 2, 0.1, 0.1, 1, 1] * 3, 3.5)
    assert max(map(len, held)) > 2
    assert all(sum(sorted(h)[-4:]) + min(len(h), 4) * WORKER_BYTES < 3.5 * GB for h in held)
    assert len(told) == 1 and "3.5 GB is available" in told[0]


def test_one_plate_is_always_allowed_and_enough_memory_holds_nothing_back():
    assert max(map(len, run_with([9] * 3, 1)[0])) == 1
    held, told = run_with([1] * 20, 6)
    assert (max(map(len, held)), told) == (9, [])


def test_threads_take_turns_unless_both_fit():
    budget, entered = ThreadBudget(), threading.Event()

    def second():
        with budget.taking(9, 10):
            entered.set()

    with budget.taking(4, 10), budget.taking(6, 10):
        (thread := threading.Thread(target=second)).start()
        assert not entered.wait(0.05)
    thread.join()
    with budget.taking(99, 10):
        assert entered.is_set()


@pytest.mark.parametrize(
    "files",
    [
        {"proc/meminfo": f"MemFree: 5 kB\nMemAvailable:  {3 * 2**20} kB\n"},
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": f"{4 * GB}\n",
            "sys/fs/cgroup/job/memory.current": f"{3 * GB}\n",
            "sys/fs/cgroup/job/memory.stat": f"anon 5\ninactive_file {GB}\nactive_file {GB}\n",
        },
        {  # A container sees its own group at the top, under the name that the host gives it.
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n0::/\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{4 * GB}\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": f"{2 * GB}\n",
            "sys/fs/cgroup/memory/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB}\n",
        },
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files):
    for name, text in ({"proc/meminfo": f"MemAvailable: {2**26} kB\n"} | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    limits = {}
    monkeypatch.setattr(resource, "getrlimit", lambda k: (limits.get(k, resource.RLIM_INFINITY),))
    assert available_bytes(tmp_path) == 3 * GB
    limits[resource.RLIMIT_AS] = GB
    assert available_bytes(tmp_path) == GB


def test_a_need_follows_the_pixels_and_how_they_are_decoded(cli):
    pixels = np.zeros((1000, 2000), np.uint8)
    picture = PIL.Image.fromarray(pixels)
    for name in ("plain.fits", "whole.fits.gz"):
        fits.writeto(name, pixels)
    fits.CompImageHDU(pixels).writeto("rows.fits.fz")
    tifffile.imwrite("plain.tif", pixels)
    tifffile.imwrite("whole.tif", pixels, compression="zlib", rowsperstrip=1000)
    picture.save("plain.png")
    picture.convert("P").save("whole.png")
    picture.save("whole.jpg")
    picture.convert("RGB").save("progressive.jpg", progressive=True)
    need = {path.name: file_need_bytes(path, path.stat().st_size) for path in Path().iterdir()}
    plain = need["plain.fits"]
    assert need["plain.tif"] == need["plain.png"] == plain > 4 * pixels.size
    assert need["rows.fits.fz"] == pytest.approx(plain, rel=0.01)
    assert all(n >= plain + pixels.size for name, n in need.items() if name.startswith("whole"))
    assert need["progressive.jpg"] >= need["whole.jpg"] + 6 * pixels.size

    Path("torn.tif").write_bytes(b"II*\0torn")
    assert file_need_bytes(Path("torn.tif"), 8) == 0
    assert file_need_bytes(Path("a million rows.csv"), 40_000_000) > 0.9 * GB
