"""A year of the Sun at 61 azimuths, beside PyEphem. Run `python -m benchmarks.transits`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.processes import ASTROPLATE, measured

ROUNDS = 5

# The same transits by plain iteration, with the refraction in the declination.
_PYEPHEM = """
import sys
from math import asin, atan2, cos, pi, radians, sin, tan
import ephem
site, sun = ephem.Observer(), ephem.Sun()
site.lon, site.lat, site.elevation, site.pressure = "41.592083", "43.831264", 969, 0
with open(sys.argv[1], "w") as out:
    for day in range(365):
        for azimuth in range(30, -31, -1):
            time = ephem.Date("2023/1/1 09:15") + day - azimuth / 360
            for _ in range(4):
                site.date = time
                sun.compute(site)
                hour, dec, tan_z = site.sidereal_time() - sun.ra, sun.dec, 1 / tan(sun.alt)
                q = atan2(sin(hour), tan(site.lat) * cos(dec) - sin(dec) * cos(hour))
                dec += radians((69.721 * tan_z - 0.10138 * tan_z**3) / 3600) * cos(q)
                wanted = asin(-sin(radians(azimuth)) / cos(dec))
                time += ((wanted - hour + pi) % (2 * pi) - pi) / (2 * pi)
            print(time, file=out)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch, "ours.csv"), Path(scratch, "theirs.txt")
        year = ["Sun", "--date", "2023-01-01", "--days", 365, "--clock", "ut1", "-o", ours]
        commands = [*ASTROPLATE, "ratan-eph", *year], [sys.executable, "-c", _PYEPHEM, theirs]
        rounds = [[measured(command).wall_s for command in commands] for _ in range(ROUNDS)]
        times = np.array(Table.read(ours)["time"].tolist(), "datetime64[ms]")
        seconds = (times - np.datetime64("1899-12-31T12:00")) / np.timedelta64(1, "s")
        apart_s = np.abs(seconds - 86400 * np.loadtxt(theirs)).max()
    ours_s, theirs_s = np.median(rounds, axis=0)
    print(f"{len(times)} transits, at most {apart_s:.2f} s apart.")
    print(f"Ours {ours_s:.2f} s, PyEphem {theirs_s:.2f} s: {ours_s / theirs_s:.2f} of its time.")
