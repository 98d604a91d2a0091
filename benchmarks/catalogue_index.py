"""Measure the time and memory of indexing large catalogues. All the stars are simulated.

Run `python -m benchmarks.catalogue_index [JOB...]`. The jobs need 6 GB of temporary disc space.
"""

import argparse
import gzip
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.processes import measured

_BLOCK_STARS, _WIDE_COLUMNS = 100_000, 150
_INDEX = """
import sys
from pathlib import Path
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.process import reuse_memory
from astroplate.settings.schema import CatalogSettings, GaiaSettings
reuse_memory()
CatalogueLoader().open(CatalogSettings(file=sys.argv[1]), GaiaSettings(), sys.argv[2], None)
"""


def block(number, width_deg=180):
    """Return the columns of one block of stars, within `width_deg` of declination."""
    rng, n = np.random.default_rng(number), _BLOCK_STARS
    sine = np.sin(np.radians(width_deg / 2))
    return {
        "source_id": 10**18 + rng.integers(0, 10**18, n),
        "ra": rng.uniform(0, 2 * width_deg, n).round(9),
        "dec": np.degrees(np.arcsin(rng.uniform(-sine, sine, n))).round(9),
        "pmra": rng.normal(0, 8, n).round(3),
        "pmdec": rng.normal(0, 8, n).round(3),
        "ref_epoch": np.full(n, 2016.0),
        "phot_g_mean_mag": (20 - rng.exponential(1.5, n)).round(3),
    }


def rows(columns, ending=""):
    cells = zip(*(map(str, values.tolist()) for values in columns.values()), strict=True)
    return "".join(",".join(row) + ending + "\n" for row in cells)


def write_csv(path, n_blocks, width_deg=180, n_further=0):
    further = "".join(f",extra_{k}" for k in range(n_further))
    with path.open("w") as file:
        file.write(",".join(block(0)) + further + "\n")
        for number in range(n_blocks):
            file.write(rows(block(number, width_deg), ",0.123456789" * n_further))


def write_gaia_folder(path, n_files):
    """Write gzipped ECSV files like Gaia's, in which half of the further cells are null."""
    path.mkdir()
    names = [*block(0), *(f"extra_{k}" for k in range(_WIDE_COLUMNS - len(block(0))))]
    kinds = ["int64", *["float64"] * 6, *["float32"] * (len(names) - 7)]
    head = ["# %ECSV 1.0", "# ---", "# delimiter: ','", "# datatype:"]
    head += [f"# - {{name: {n}, datatype: {k}}}" for n, k in zip(names, kinds, strict=True)]
    ending = "".join(",null" if k % 2 else ",0.12345678" for k in range(len(names) - 7))
    for number in range(n_files):
        text = "\n".join([*head, ",".join(names), rows(block(number), ending)])
        (path / f"GaiaSource_{number}.csv.gz").write_bytes(gzip.compress(text.encode(), 1))


def write_fits(path, n_blocks):
    blocks = [block(number) for number in range(n_blocks)]
    Table({k: np.concatenate([b[k] for b in blocks]) for k in blocks[0]}).write(path, format="fits")


JOBS = {
    "sky": ("3 million stars, CSV", lambda path: write_csv(path, 30)),
    "field": ("3 million stars within 0.2°, CSV", lambda path: write_csv(path, 30, 0.1)),
    "fits": ("10 million stars, FITS", lambda path: write_fits(path, 100)),
    "wide": ("1.3 million stars, 150 columns, CSV", lambda path: write_csv(path, 13, 180, 143)),
    "gaia": ("300,000 stars, 150 columns, 3 files like Gaia's", lambda p: write_gaia_folder(p, 3)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    for title, write in map(JOBS.__getitem__, parser.parse_args().jobs or JOBS):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "stars"))
            size_mb = sum(p.stat().st_size for p in Path(folder).rglob("*")) / 1e6
            cost = measured([sys.executable, "-P", "-c", _INDEX, path, Path(folder, "cache")])
            print(f"{title} ({size_mb:.0f} MB): {cost}, {cost.cpu_s:.1f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
