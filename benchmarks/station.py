"""The accuracy of `station`, and the coverage of its errors. Run `python -m benchmarks.station`."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import astroplate
from tests.support import stations as sim

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 200


def anywhere(rng, first_year=1973, last_year=2024):
    """A station and a date."""
    site = rng.uniform(-180, 180), np.degrees(np.arcsin(rng.uniform(-1, 1))), rng.uniform(0, 3000)
    day = f"{rng.integers(first_year, last_year + 1)}-{rng.integers(1, 13):02d}-15"
    return site, f"{day}T00:00"


def tabulated(n=40, years=(), pole="iers", blunders=0, known_height=False, **noise):
    def trial(rng):
        truth = sim.scattered(rng, *anywhere(rng, *years), n=n)
        table = truth.table(rng, **noise)
        table["dec"][:blunders] += rng.uniform(5, 100, blunders) / 3600
        height = truth.site[2] + rng.normal() if known_height else None
        return truth, astroplate.station(table, polar_motion=pole, height=height)

    return trial


def from_tles(n_satellites, n_passes, size_km=0.5):
    def trial(rng):
        site, date = anywhere(rng)
        orbits = dict(list(sim.made_up_orbits(date).items())[:n_satellites])
        truth = sim.tracked(
            orbits, site, date, n_passes, depart=lambda: sim.departure(rng, size_km)
        )
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "orbits.tle")).write_text(sim.tle_text(orbits))
            return truth, astroplate.station(truth.table(rng, geocentric=False), tle=path)

    return trial


CASES = {
    "40 directions, pole given": tabulated(),
    "40 directions, pole not given": tabulated(pole=None),
    "the same, 1962 to 1971": tabulated(years=(1962, 1971), pole=None),
    "40 directions, 8 of them blunders": tabulated(blunders=8),
    "6 directions and ranges, no stated errors": tabulated(6, range_m=5, errors=False),
    "2 directions": tabulated(2),
    "1 direction and a range": tabulated(1, range_m=1),
    "1 direction and the height": tabulated(1, known_height=True),
    "TLE, 1 pass": from_tles(1, 1),
    "TLE, 8 passes of 2 satellites": from_tles(2, 4),
    "the same, orbits 4 times worse than assumed": from_tles(2, 4, 2.0),
}


def main():
    warnings.simplefilter("ignore", astroplate.AstroplateWarning)
    print(f"{'case':45} refused  median m  worst m  within 15 m  in 1 sigma  in 1.96 sigma")
    for seed, (name, trial) in enumerate(CASES.items()):
        rng, misses, errors = np.random.default_rng(seed), [], []
        for _ in range(TRIALS):
            try:
                truth, result = trial(rng)
            except astroplate.UntrustedError:
                continue
            misses.append(truth.miss_m(result[0]))
            errors.append(sim.errors_m(result[0]))
        distance, sigmas = np.linalg.norm(misses, axis=1), np.abs(misses) / errors
        print(
            f"{name:45} {TRIALS - len(misses):7} {np.median(distance):9.1f} {distance.max():8.1f} "
            f"{np.mean(distance < 15):12.1%} {np.mean(sigmas < 1):11.1%} "
            f"{np.mean(sigmas < 1.96):14.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
