"""Memory against the sizes of an archive, a log and a scan, and a plate in a large catalogue.

Run `python -m benchmarks.archive`.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile
from astropy.io import fits

from astroplate.batch.memory.budget import WORKER_BYTES
from astroplate.batch.memory.needs import file_need_bytes
from benchmarks.processes import ASTROPLATE, measured
from benchmarks.speed import by_pattern
from benchmarks.survey_plate import SurveyPlate, add_rest_of_sky
from tests.support.scans import negative

CATALOGUE_STARS = 3_000_000


def many_plates():
    """Copies of one small plate."""
    SurveyPlate.of(10).write_matched(Path("plate.csv"))
    for n_plates in (500, 20_000):
        folder = Path(f"plates{n_plates}")
        folder.mkdir()
        for number in range(n_plates):
            (folder / f"{number}.csv").hardlink_to("plate.csv")
        command = [*ASTROPLATE, "reduce", folder, "--model", "six", "--out-dir", f"out{n_plates}"]
        first, again = (measured([*command, "-q", "--jobs", 2]) for _ in range(2))
        print(f"{n_plates:,} plates: {first}; with nothing changed, {again}.", flush=True)


def long_log():
    """Twenty plates, whose rows lie among many others."""
    SurveyPlate.of(10).write_matched(Path("logged.csv"))
    Path("logged").mkdir()
    for number in range(20):
        Path(f"logged/{number}.csv").hardlink_to("logged.csv")
    for n_rows in (500, 20_000, 200_000):
        with Path("log.csv").open("w") as file:
            file.write("plate,time,temperature,observer,note\n")
            for number in range(n_rows):
                file.write(f"logged/{number}.csv,1951-11-29T12:07,{number % 30},Deutsch,clear\n")
        command = [*ASTROPLATE, "reduce", "logged", "--log", "log.csv", "--model", "six", "-q"]
        cost = measured([*command, "--out-dir", f"out_log{n_rows}", "--jobs", 2])
        print(f"20 plates with a log of {n_rows:,} rows: {cost}.", flush=True)


def scan_memory():
    """A simulated scan in each of the ways of decoding, against the estimate of its memory."""
    pixels = negative(1, (4000, 4000), n_stars=5000).pixels
    fits.writeto("scan.fits", pixels)
    tifffile.imwrite("one_strip.tif", pixels, compression="zlib", rowsperstrip=len(pixels))
    grey = PIL.Image.fromarray((pixels >> 8).astype(np.uint8))
    grey.convert("RGB").save("progressive.jpg", progressive=True, quality=90)
    for scan in map(Path, ("scan.fits", "one_strip.tif", "progressive.jpg")):
        cost = measured([*ASTROPLATE, "measure", scan, "-o", "list.csv", "-q"])
        need_mb = (WORKER_BYTES + file_need_bytes(scan, scan.stat().st_size)) / 2**20
        print(f"Measuring {scan}: {cost}, against an estimate of {need_mb:.0f} MB.", flush=True)


def large_catalogue():
    command = [*by_pattern(SurveyPlate.of(2000), "raw"), "--model", "poly3", "-o", "out.csv"]
    alone = measured(command)
    add_rest_of_sky(Path("raw_stars.csv"), n := CATALOGUE_STARS)
    first, _, later = (measured(command) for _ in range(3))
    index_mb = sum(path.stat().st_size for path in Path("cache").rglob("*.zip")) / 2**20
    print(f"A plate of 2,000 stars, with a catalogue of its field alone: {alone}.")
    print(f"  Among {n:,} stars: {first} to index them into {index_mb:.0f} MB; then {later}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["ASTROPLATE_CACHE"] = "cache"
        large_catalogue()
        many_plates()
        long_log()
        scan_memory()
