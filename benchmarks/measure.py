"""Measure a simulated scan with astroplate and with SExtractor, and compare time and accuracy.

    python -m benchmarks.measure --size 16000

The scan has 200,000 saturating stars for each 16,000² pixels, on a grainy and uneven sky. It is a
positive, since SExtractor cannot read a negative. Each program runs in a process of its own.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks.processes import ASTROPLATE, measured

STARS_PER_PIXEL = 200_000 / 16_000**2
FWHM = 4.0
MATCH_RADIUS = 2.0
BAND = 500
DEFAULT_FILTER = "CONV NORM\n1 2 1\n2 4 2\n1 2 1\n"  # SExtractor's


def random_stars(rng, size, n=None):
    """Return the x and y of stars, from 0, and their heights over the noise of a pixel."""
    n = n or round(STARS_PER_PIXEL * size**2)
    return rng.uniform(0, size - 1, (n, 2)), np.minimum(3 * rng.random(n) ** (-1 / 0.6), 3e4)


def write_scan(path, rng, size, xy, height, keywords=()):
    """Write the scan of some stars, in bands."""
    core = FWHM / (2 * np.sqrt(2 ** (1 / 3) - 1))  # of a Moffat profile of index 3
    reach = np.ceil(core * (height / 0.05) ** (1 / 6)).astype(int)
    cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 2, "NAXIS1": size, "NAXIS2": size}
    with fits.StreamingHDU(str(path), fits.Header(cards | dict(keywords))) as stream:
        for top in range(0, size, BAND):
            rows, columns = np.arange(top, min(top + BAND, size)), np.arange(size)
            light = np.zeros((len(rows), size), np.float32)
            for i in np.flatnonzero(np.abs(xy[:, 1] - rows.mean()) < BAND / 2 + reach):
                (x, y), r = xy[i], reach[i]
                box = tuple(slice(max(int(v) - r, 0), max(int(v) + r + 2, 0)) for v in (y - top, x))
                squared = (rows[box[0], None] - y) ** 2 + (columns[box[1]] - x) ** 2
                light[box] += height[i] * (1 + squared / core**2) ** -3
            grain = ndimage.gaussian_filter(
                rng.standard_normal(light.shape, np.float32), 0.8, mode="wrap"
            )
            sky = 40 - 15 * ((rows[:, None] / size - 0.5) ** 2 + (columns / size - 0.4) ** 2)
            density = sky + 80 * light / (light + 80) + grain / grain.std()
            stream.write(np.rint(200 * density).astype(np.int16))


def simulate(path, size):
    """Write the scan unless it exists, and return the true x and y of its stars."""
    rng = np.random.default_rng(18)
    xy, height = random_stars(rng, size)
    if not path.exists():
        write_scan(path, rng, size, xy, height)
    return xy + 1


def run(command, folder):
    """Return the CPU seconds and the peak gigabytes of a command."""
    cost = measured(command, cwd=folder, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    return cost.cpu_s, cost.peak_mb * 2**20 / 1e9


def astroplate(folder):
    cost = run([*ASTROPLATE, "measure", "scan.fits", "-q", "-o", "list.csv"], folder)
    table = Table.read(folder / "list.csv", format="ascii.csv", comment="#")
    return cost, np.column_stack([table["x"], table["y"]])


def sextractor(folder, threshold):
    """Run SExtractor with its default filter."""
    (folder / "default.param").write_text("XWIN_IMAGE\nYWIN_IMAGE\nFLUX_AUTO\n")
    (folder / "default.conv").write_text(DEFAULT_FILTER)
    (folder / "default.sex").write_text("CATALOG_TYPE ASCII\nVERBOSE_TYPE QUIET\nNTHREADS 1\n")
    cost = run(["source-extractor", "scan.fits", "-DETECT_THRESH", str(threshold)], folder)
    return cost, np.loadtxt(folder / "test.cat")[:, :2]


def main():
    programs = {
        "astroplate": astroplate,
        "sextractor": lambda folder: sextractor(folder, options.detect_thresh),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=4000, help="the side of the scan, in pixels")
    parser.add_argument("--only", choices=programs)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the scan for the next run")
    parser.add_argument("--detect-thresh", default=1.5, help="SExtractor's; 1.5 is its default")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)) / str(options.size)
        folder.mkdir(parents=True, exist_ok=True)
        truth = simulate(folder / "scan.fits", options.size)
        for name in [options.only] if options.only else programs:
            if name == "sextractor" and not shutil.which("source-extractor"):
                sys.exit("Install source-extractor to compare with it.")
            (seconds, gigabytes), xy = programs[name](folder)
            miss = KDTree(xy).query(truth)[0]
            is_found = miss < MATCH_RADIUS
            is_false = KDTree(truth).query(xy)[0] > MATCH_RADIUS
            print(
                f"{name}: {seconds:.1f} s, {gigabytes:.2f} GB, {is_found.mean():.1%} of "
                f"{len(truth)} stars found, median miss {np.median(miss[is_found]):.4f} pixel, "
                f"{is_false.mean():.1%} of the list false"
            )


if __name__ == "__main__":
    main()
