"""`reduce` beside its peers, whole process, in turn. Run `python -m benchmarks.speed [JOB...]`.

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
from astropy.wcs import WCS

from benchmarks.processes import ASTROPLATE, Cost, measured
from benchmarks.survey_plate import SCAMP_CONFIG, SIDE_PIXELS, SurveyPlate, true_places_deg

ROUNDS = 5
BATCH_PLATES, BATCH_ROUNDS = 2000, 3

_REDUCE = (*ASTROPLATE, "reduce", "-q")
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


def in_turn(commands, rounds=ROUNDS):
    """The median time and the greatest memory of each."""
    costs = [[measured(command) for command in commands] for _ in range(rounds)]
    return [
        Cost(float(np.median([c.wall_s for c in own])), max(c.peak_mb for c in own))
        for own in zip(*costs, strict=True)
    ]


def show(job, ours, peer, theirs, target):
    ratio = ours.wall_s / theirs.wall_s
    print(f"{job}: ours {ours}; {peer} {theirs}. Ratio {ratio:.2f} (target {target}).", flush=True)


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
    commands = [*_REDUCE, "matched.csv", *_POLY3, "-o", "out.csv"], peer, [*_FIT_WCS, "-o", "o.wcs"]
    ours, theirs, plain_c = in_turn(commands)
    show(f"{n_stars:,} matched stars", ours, name, theirs, target)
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
    poly3, auto, scamp, plain_c = in_turn(
        [
            [*raw, *_POLY3, "-o", "poly3.csv"],
            [*raw, "-o", "auto.csv"],
            [*_SCAMP, "-MATCH", "Y"],
            [*_FIT_WCS, "-o", "o.wcs"],
        ]
    )
    for model, ours, target in (("poly3", poly3, "≤ 0.25"), ("auto", auto, "≤ 0.5")):
        show(f"10,000 stars by pattern, {model}", ours, "SCAMP", scamp, target)
        show_errors(f"{model}.csv", "plate.head")
    print(f"  fit-wcs, given the pairs, {plain_c}.")


def million():
    """Targets: under 1 GB, and at most 12 times the time of a tenth."""
    commands = {}
    for n_stars in (10_000, 100_000):
        plate = SurveyPlate.of(n_stars, 10 * n_stars)
        plate.write_matched(Path(f"matched{n_stars}.csv"))
        ways = {"matched": [*_REDUCE, f"matched{n_stars}.csv"]}
        ways["by pattern"] = by_pattern(plate, f"raw{n_stars}")
        for way, command in ways.items():
            for model in ("poly3", "auto"):
                own = [*command, "--model", model, "-o", "out.csv"]
                commands.setdefault(f"{way}, {model}", []).append(own)
    for name, pair in commands.items():
        tenth, whole = in_turn(pair, BATCH_ROUNDS)
        show(f"A million detections, {name}", whole, "a tenth", tenth, "≤ 12")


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

    ours = [*_REDUCE, "plates", *_POLY3, "--out-dir", "out"]
    one, two, scamp, plain_c, again = in_turn(
        [
            [*ours, "--force"],
            [*ours, "--force", "--jobs", 2],
            for_each(*_SCAMP[:-1], "../../scamp.conf"),
            for_each(*_FIT_WCS, "-o", "o.wcs"),
            ours,
        ],
        BATCH_ROUNDS,
    )
    show(f"{BATCH_PLATES:,} plates of 100 stars", one, "SCAMP", scamp, "≤ 0.5")
    print(f"  fit-wcs {plain_c}. With nothing changed, ours {again}.")
    print(f"  Two jobs {two}: {one.wall_s / two.wall_s:.2f} times as fast (target ≥ 1.7).")


JOBS = {job.__name__: job for job in (small, large, pattern, million, batch)}

if __name__ == "__main__":
    if not (shutil.which("scamp") and shutil.which("fit-wcs")):
        raise SystemExit("Install the peers. On Debian they are scamp and astrometry.net.")
    for name in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            os.environ["ASTROPLATE_CACHE"] = str(Path(scratch, "cache"))
            JOBS[name]()
