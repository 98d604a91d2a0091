"""Memory against the size of an archive, and a plate against a large catalogue.

Run `python -m benchmarks.archive`.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import ASTROPLATE, measured
from benchmarks.speed import by_pattern
from benchmarks.survey_plate import SurveyPlate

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


def large_catalogue():
    command = [*by_pattern(SurveyPlate.of(2000), "raw"), "--model", "poly3", "-o", "out.csv"]
    alone = measured(command)
    rng, n = np.random.default_rng(1), CATALOGUE_STARS
    ra, dec = rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    rows = np.column_stack([np.arange(n), ra, dec, 18 + np.log10(rng.uniform(1e-4, 1, n)) / 0.4])
    with Path("raw_stars.csv").open("a") as file:
        np.savetxt(file, rows[np.hypot(ra - 150, dec - 40) > 5], "%d,%.9f,%.9f,%.3f")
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
