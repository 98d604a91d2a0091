"""Whole processes, in turn with their peers and with release 0.1.0.

Run `python -m benchmarks.speed [JOB...]`.

It needs `scamp` and `fit-wcs`. We write our table of every star, and they write only a header.
Each map is also compared with the truth, so that a quick wrong answer shows.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from benchmarks.processes import ASTROPLATE, in_turn
from benchmarks.release import RELEASE, as_released
from benchmarks.survey_plate import (
    SCAMP_CONFIG,
    SIDE_PIXELS,
    SurveyPlate,
    add_rest_of_sky,
    true_places_deg,
)
from tests.support.cameras import ZEISS

BATCH_PLATES, LONG_ROUNDS = 2000, 3
CATALOGUE_STARS, CALIBRATION_PLATES = 3_000_000, 1000
NO_SLOWER = "≤ 1.1"

_REDUCE = (*ASTROPLATE, "reduce", "-q")
_MODELS = ("poly3", "auto")
_POLY3 = ("--model", "poly3")
_SCAMP = ("scamp", "plate.cat", "-c", "scamp.conf")
_FIT_WCS = ("fit-wcs", "-c", "corr.fits", "-s", 3, "-W", SIDE_PIXELS, "-H", SIDE_PIXELS, "-C")
_ASTROPY = """
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs.utils import fit_wcs_from_points
_, x, y, ra, dec = np.loadtxt("matched.csv", delimiter=",", skiprows=1, unpack=True)
wcs = fit_wcs_from_points((x - 1, y - 1), SkyCoord(ra, dec, unit="deg"), sip_degree=3)
wcs.to_header(relax=True).totextfile("astropy.head", overwrite=True)
"""


def show(job, ours, peer, theirs, target):
    ratio = ours.wall_s / theirs.wall_s
    print(f"{job}: ours {ours}; {peer} {theirs}. Ratio {ratio:.2f} (target {target}).", flush=True)


def show_release(ours, released, target=NO_SLOWER):
    wall, cpu = ours.wall_s / released.wall_s, ours.cpu_s / released.cpu_s
    print(
        f"  {RELEASE} {released}. Ratio {wall:.2f} (target {target}); of CPU time {cpu:.2f}.",
        flush=True,
    )


def beside_release(job, command, rounds=5):
    released, ours = in_turn([as_released(command), command], rounds)
    print(f"{job}: ours {ours}.")
    show_release(ours, released)


def show_errors(result, header_file):
    """Over the measured points, whose own noise is in the truth too."""
    ra, dec, *xy = np.loadtxt(result, delimiter=",", skiprows=1, usecols=(1, 2, 7, 8), unpack=True)
    xy = np.column_stack(xy)
    cards = Path(header_file).read_text(errors="replace").splitlines()
    header = fits.Header.fromstring("\n".join(k for k in cards if k[8:9] == "="), sep="\n")
    truth = true_places_deg(xy)
    errors_mas = [
        3.6e6 * np.sqrt(np.mean((a * np.cos(np.radians(dec))) ** 2 + d**2))
        for places in (np.column_stack([ra, dec]), WCS(header, fix=False).all_pix2world(xy, 1))
        for a, d in [(places - truth).T]
    ]
    print("  The map's RMS error: ours {:.1f} mas, theirs {:.1f} mas.".format(*errors_mas))


def prepare(n_stars):
    plate = SurveyPlate.of(n_stars)
    plate.write_matched(Path("matched.csv"))
    plate.write_for_scamp(Path())
    plate.write_for_fit_wcs(Path("corr.fits"))
    Path("scamp.conf").write_text(SCAMP_CONFIG)
    return plate


def matched(n_stars, name, peer, header_file, target):
    prepare(n_stars)
    command = [*_REDUCE, "matched.csv", *_POLY3, "-o", "out.csv"]
    # The release runs first, so the result that is left to check is ours.
    released, ours, theirs, plain_c = in_turn(
        [as_released(command), command, peer, [*_FIT_WCS, "-o", "o.wcs"]]
    )
    show(f"{n_stars:,} matched stars", ours, name, theirs, target)
    show_release(ours, released)
    show_errors("out.csv", header_file)
    print(f"  fit-wcs {plain_c}: ours is {ours.wall_s / plain_c.wall_s:.0f} times that.")


def small():
    matched(100, "astropy", [sys.executable, "-c", _ASTROPY], "astropy.head", "≤ 0.25")


def large():
    matched(100_000, "SCAMP", _SCAMP, "plate.head", "≤ 0.5")


def by_pattern(plate, name):
    """With a centre and a scale, as SCAMP has a WCS; but with no rotation or handedness."""
    plate.write_raw(Path(f"{name}.csv"))
    plate.write_catalogue(Path(f"{name}_stars.csv"))
    hints = "--centre", "150 +40", "--scale", 1
    return [*_REDUCE, f"{name}.csv", "--catalog", f"{name}_stars.csv", *hints]


def pattern():
    raw = by_pattern(prepare(10_000), "raw")
    commands = [[*raw, "--model", model, "-o", f"{model}.csv"] for model in _MODELS]
    *costs, scamp, plain_c = in_turn(
        [
            *map(as_released, commands),
            *commands,
            [*_SCAMP, "-MATCH", "Y"],
            [*_FIT_WCS, "-o", "o.wcs"],
        ]
    )
    for model, released, ours in zip(_MODELS, costs[:2], costs[2:], strict=True):
        show(f"10,000 stars by pattern, {model}", ours, "SCAMP", scamp, "≤ 0.25")
        show_release(ours, released)
        show_errors(f"{model}.csv", "plate.head")
    print(f"  fit-wcs, given the pairs, {plain_c}.")


def million():
    """Each way must also stay under 1 GB."""
    commands = {}
    for n_stars in (10_000, 100_000):
        plate = SurveyPlate.of(n_stars, 10 * n_stars)
        plate.write_matched(Path(f"matched{n_stars}.csv"))
        ways = {"matched": [*_REDUCE, f"matched{n_stars}.csv"]}
        ways["by pattern"] = by_pattern(plate, f"raw{n_stars}")
        for way, command in ways.items():
            for model in _MODELS:
                own = [*command, "--model", model, "-o", "out.csv"]
                commands.setdefault(f"{way}, {model}", []).append(own)
    for name, pair in commands.items():
        tenth, whole, released = in_turn([*pair, as_released(pair[1])], LONG_ROUNDS)
        show(f"A million detections, {name}", whole, "a tenth", tenth, "≤ 12")
        target = "≤ 0.67, or 1.5 times as fast" if name == "by pattern, auto" else NO_SLOWER
        show_release(whole, released, target)


def batch():
    Path("plates").mkdir()
    Path("scamp.conf").write_text(SCAMP_CONFIG)
    for seed in range(BATCH_PLATES):
        plate, folder = SurveyPlate.of(100, seed=seed), Path("peers", str(seed))
        folder.mkdir(parents=True)
        plate.write_matched(Path("plates", f"{seed}.csv"))
        plate.write_for_scamp(folder)
        plate.write_for_fit_wcs(folder / "corr.fits")

    def for_each(*command):
        words = " ".join(map(str, command))
        return ["sh", "-ec", f'for plate in "$PWD"/peers/*; do cd "$plate"; {words}; done']

    def each_way(command):
        return [[*command, "--force"], [*command, "--force", "--jobs", 2], command]

    command = [*_REDUCE, "plates", *_POLY3, "--out-dir"]
    one, two, again, *released, scamp, plain_c = in_turn(
        [
            *each_way([*command, "out"]),
            *each_way(as_released([*command, "released"])),
            for_each(*_SCAMP[:-1], "../../scamp.conf"),
            for_each(*_FIT_WCS, "-o", "o.wcs"),
        ],
        LONG_ROUNDS,
    )
    show(f"{BATCH_PLATES:,} plates of 100 stars", one, "SCAMP", scamp, "≤ 0.5")
    show_release(one, released[0])
    print(f"  fit-wcs {plain_c}.")
    print(f"With two jobs: ours {two}, {one.wall_s / two.wall_s:.2f} times as fast (target ≥ 1.7).")
    show_release(two, released[1])
    print(f"With nothing changed: ours {again}.")
    show_release(again, released[2])


def indexed():
    command = [*by_pattern(SurveyPlate.of(2000), "raw"), *_POLY3, "-o", "out.csv"]
    add_rest_of_sky(Path("raw_stars.csv"), CATALOGUE_STARS)
    in_turn([as_released(command), command], rounds=1)  # This builds the two indexes.
    beside_release(
        f"A plate of 2,000 stars, in an indexed catalogue of {CATALOGUE_STARS:,}", command
    )


def calibrate():
    plates = ZEISS.plates(np.random.default_rng(1), CALIBRATION_PLATES, 100)
    names = [f"{number}.csv" for number in range(len(plates))]
    for name, plate in zip(names, plates, strict=True):
        Table(plate).write(name)
    command = [*ASTROPLATE, "calibrate", "-q", *names, "-o", "camera.yaml"]
    beside_release(f"calibrate on {len(plates):,} plates", command, LONG_ROUNDS)


def sun():
    year = "Sun", "--date", "2023-01-01", "--days", 365, "--clock", "ut1", "-o", "out.csv"
    beside_release("A year of the Sun at 61 azimuths", [*ASTROPLATE, "ratan-eph", *year])


def orbit():
    """A short arc of a wide pair, as a directly imaged planet gives."""
    rng, epochs = np.random.default_rng(1), np.linspace(2011.2, 2012.4, 7)
    rho, theta = rng.normal(2.49, 0.01, 7), rng.normal(327.4 - 0.9 * (epochs - 2011.2), 0.2)
    columns = {"epoch": epochs, "rho": rho, "theta": theta}
    Table(columns | {"rho_error": [0.01] * 7, "theta_error": [0.2] * 7}).write("arc.csv")
    options = "--parallax", "57+-0.3", "--mass", "1.2+-0.08", "--samples", "draws.csv"
    beside_release(
        "10,000 draws of an orbit", [*ASTROPLATE, "doubles", "orbit", "arc.csv", *options]
    )


_JOBS = small, large, pattern, million, batch, indexed, calibrate, sun, orbit
JOBS = {job.__name__: job for job in _JOBS}

if __name__ == "__main__":
    if not (shutil.which("scamp") and shutil.which("fit-wcs")):
        raise SystemExit("Install the peers. On Debian they are scamp and astrometry.net.")
    for name in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            os.environ["ASTROPLATE_CACHE"] = str(Path(scratch, "cache"))
            JOBS[name]()
