"""The simulated archive of docs/tutorials/archive.md, whose log has two deliberate mistakes."""

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time

from tests.support import scans
from tests.support import simulation as sim

SCALE_ARCSEC, NOISE_ARCSEC, SHAPE = 2.0, 0.3, (5400, 5400)
STARS_PER_PLATE = 70
PLATES = {
    "A101": ("1957-11-21T22:10", "05:20 +22:00"),
    "A102": ("1957-11-21T23:05", "05:30 +22:00"),
    "A103": ("1958-01-17T19:40", "05:40 +22:00"),
    "A104": ("1958-02-13T18:25", "05:20 +24:20"),
    "A105": ("1958-11-12T23:30", "05:30 +24:20"),
    "A106": ("1959-01-08T20:15", "05:40 +24:20"),
}
# The log exchanges the month and the day of one plate, and is 1° off in the centre of another.
MISTAKES = {"1958-02-13": "1958-13-02", "05:40 +24:20": "05:40 +23:20"}


def write_archive(folder):
    """Write six raw lists of the brightest Tycho-2 stars in fields of 3°, and their log."""
    rng = np.random.default_rng(1957)
    (folder / "plates").mkdir(parents=True, exist_ok=True)
    log = "# SIMULATED observing log. See ../README.md.\nplate,time,centre,telescope\n"
    for name, (time, centre) in PLATES.items():
        rows = _measured_rows(rng, time, SkyCoord(centre, unit=("hourangle", "deg")))
        lines = ["# SIMULATED plate. x and y are pixels.", "x,y,mag", *rows, ""]
        (folder / "plates" / f"{name}.csv").write_text("\n".join(lines))
        log += f"{name},{time},{centre},astrograph\n"
    for right, wrong in MISTAKES.items():
        log = log.replace(right, wrong)
    (folder / "log.csv").write_text(log)


def _measured_rows(rng, time, centre):
    with sim.old_dates():
        year = Time(time).jyear
    axis = (centre.ra.deg, centre.dec.deg)
    stars = scans.tycho2_stars(axis, year, SCALE_ARCSEC, SHAPE, rotation=rng.normal(0, 1))
    brightest = np.argsort(-stars.height, kind="stable")[:STARS_PER_PLATE]
    xy = rng.normal(stars.xy[brightest], NOISE_ARCSEC / SCALE_ARCSEC)
    magnitudes = rng.normal(15 - 2.5 * np.log10(stars.height[brightest]), 0.1)
    return [f"{x:.2f},{y:.2f},{mag:.2f}" for (x, y), mag in zip(xy, magnitudes, strict=True)]
