"""Simulated observations of satellites from a station. The Earth and the frames are astropy's."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from astropy import units as u
from astropy.coordinates import GCRS, ITRS, TEME, AltAz, CartesianRepresentation, EarthLocation
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from tests.support import simulation as sim
from tests.support.satellites import ra_dec

ZVENIGOROD = (36.7589, 55.6994, 208.0)
LIGHT_KM_S = 299_792.458


@cache
def final_values():
    return iers.IERS_B.open()


@contextmanager
def earth_tables(date):
    """astropy's bundled tables. Only the final values go back before 1973."""
    with sim.old_dates(), iers.conf.set_temp("auto_max_age", None):
        is_final = Time(date).mjd + 30 < final_values()["MJD"][-1].value
        with iers.earth_orientation_table.set(final_values() if is_final else None):
            yield


def location(site):
    return EarthLocation.from_geodetic(*site)


@dataclass
class Campaign:
    """The truth of a series of observations. Vectors are in km, on GCRS axes."""

    site: tuple
    names: list
    times: np.ndarray  # ISO text
    station_km: np.ndarray
    satellite_km: np.ndarray  # when the light left it

    def table(self, rng=None, arcsec=0.35, range_m=None, geocentric=True, errors=True):
        """The observations, with noise if there is an `rng`, and ranges if they have an error."""
        n, sight = len(self.times), self.satellite_km - self.station_km
        noise = rng.normal(size=(3, n)) if rng else np.zeros((3, n))
        ra, dec = np.transpose([ra_dec(vector) for vector in sight])
        table = Table({"id": self.names, "time": self.times})
        table["ra"] = (ra + noise[0] * arcsec / 3600 / np.cos(np.radians(dec))) % 360
        table["dec"] = dec + noise[1] * arcsec / 3600
        if errors:
            table["ra_error"] = table["dec_error"] = 1000 * arcsec
        if geocentric:
            places = np.transpose([ra_dec(vector) for vector in self.satellite_km])
            table["ra_geocentric"], table["dec_geocentric"] = places
            table["distance_geocentric"] = np.linalg.norm(self.satellite_km, axis=1)
        if range_m:
            table["distance"] = np.linalg.norm(sight, axis=1) + noise[2] * range_m / 1000
            if errors:
                table["distance_error"] = range_m / 1000
        return table

    def miss_m(self, row):
        """The result minus the truth: east, north and up."""
        found = np.array([float(row[axis]) for axis in "xyz"])
        lon, lat = np.radians(self.site[:2])
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])
        truth = u.Quantity(location(self.site).geocentric).to_value(u.m)
        return np.array([east, np.cross(up, east), up]) @ (found - truth)


def errors_m(row):
    return np.array([float(row[f"{name}_error"]) for name in ("longitude", "latitude", "height")])


def _in_gcrs_km(frame, vectors_km, times):
    placed = frame(CartesianRepresentation(vectors_km.T * u.km), obstime=times)
    return placed.transform_to(GCRS(obstime=times)).cartesian.xyz.to_value(u.km).T


def _times(date, seconds):
    return Time((Time(date) + np.round(seconds, 3) * u.s).isot)


def at_places(site, date, seconds, azimuth, altitude, range_km):
    """Satellites at these places in the station's sky."""
    with earth_tables(date):
        times, where = _times(date, seconds), location(site)
        sky = AltAz(azimuth * u.deg, altitude * u.deg, range_km * u.km, location=where)
        offset = sky.transform_to(ITRS(location=where)).cartesian.xyz.to_value(u.km).T
        satellite = _in_gcrs_km(ITRS, offset + u.Quantity(where.geocentric).to_value(u.km), times)
        station = where.get_gcrs_posvel(times)[0].xyz.to_value(u.km).T
        return Campaign(site, [f"S{k}" for k in range(len(times))], times.isot, station, satellite)


def scattered(rng, site=ZVENIGOROD, date="1984-09-20T18:00", n=40, hours=6):
    """Satellites all over the sky above 20°, from 1,200 to 2,500 km away."""
    seconds = np.sort(rng.uniform(0, 3600 * hours, n))
    return at_places(site, date, seconds, *rng.uniform((0, 20, 1200), (360, 85, 2500), (n, 3)).T)


def geostationary(libration_deg=0.03, n=30):
    """One night of a satellite that wanders about its place, as real ones do."""
    seconds = np.linspace(0, 36_000, n)
    phase = 2 * np.pi * seconds / 86_164
    azimuth, altitude = 200 + libration_deg * np.sin(phase), 25 + libration_deg * np.cos(phase)
    return at_places(ZVENIGOROD, "1984-09-20T18:00", seconds, azimuth, altitude, np.full(n, 39e3))


def orbit(number, epoch, elements):
    """An SGP4 orbit from e, the perigee, i, the mean anomaly, revolutions a day and the node."""
    e, perigee, i, anomaly, turns, node = elements
    model, angles = Satrec(), np.radians([perigee, i, anomaly])
    with sim.old_dates():
        days = Time(epoch).jd - 2433281.5
    rate = turns * 2 * np.pi / 1440
    model.sgp4init(WGS72, "i", number, days, 0, 0, 0, e, *angles, rate, np.radians(node))
    model.intldesg = f"{epoch[2:4]}{number % 1000:03d}A"
    return model


def made_up_orbits(date="1984-09-20T00:00"):
    """The lines of two TLEs, by name, for geodetic satellites about 1,300 km high."""
    first = orbit(90901, date, (0.012, 40, 74, 10, 12.9, 310))
    second = orbit(90902, date, (0.004, 200, 102, 130, 12.7, 20))
    return {"SIMSAT 1": export_tle(first), "SIMSAT 2": export_tle(second)}


def tle_text(orbits):
    return "".join(f"{name}\n{first}\n{second}\n" for name, (first, second) in orbits.items())


def departure(rng, size_km=0.5):
    """How a true orbit departs from its TLE: radially, along the track and across it, in km.

    It has the constant, the drift and the waves of errors in the elements, at one cycle
    an orbit, and smaller waves at odd frequencies for the forces that SGP4 neglects.
    """
    constant = rng.normal(0, [0.2, 2, 0.2]) * size_km
    drift = rng.normal(0, 3) * size_km * np.array([0, 1, 0])
    cycles = np.array([1, *rng.uniform(0.1, 4, 4)])
    sizes = rng.normal(size=(5, 3)) * np.outer([1, 0.2, 0.2, 0.2, 0.2], [1, 2, 1]) * size_km
    phases = rng.uniform(0, 2 * np.pi, (5, 3))

    def at(days, turns):
        waves = sizes * np.sin(2 * np.pi * turns[:, None, None] * cycles[:, None] + phases)
        return constant + drift * days[:, None] + waves.sum(axis=1)

    return at


def tracked(orbits, site=ZVENIGOROD, date="1984-09-20T00:00", n_passes=2, n=10, depart=None):
    """The first passes of each satellite above 25°, with `n` observations of each.

    `depart()` gives a satellite's `departure`. Without it, the satellites follow their TLEs.
    """
    names, seconds, teme = [], [], []
    with earth_tables(date):
        where, start = location(site), Time(date)
        for name, lines in orbits.items():
            model = Satrec.twoline2rv(*lines)
            own = _schedule(model, where, start, n_passes, n)
            shift = depart() if depart else lambda days, turns: np.zeros((len(days), 3))
            times = _times(date, own)
            here = where.get_itrs(times).transform_to(TEME(obstime=times)).cartesian.xyz
            delay_s = 0
            for _ in range(3):
                _, r, v = model.sgp4_array(times.jd1, times.jd2 - delay_s / 86400)
                axes = [r, np.cross(np.cross(r, v), r), np.cross(r, v)]
                axes = axes / np.linalg.norm(axes, axis=2, keepdims=True)
                turns = own / 60 * model.no_kozai / (2 * np.pi)
                r = r + np.einsum("nk,kni->ni", shift(own / 86400, turns), axes)
                delay_s = np.linalg.norm(r - here.to_value(u.km).T, axis=1) / LIGHT_KM_S
            names, seconds, teme = names + [name] * len(own), [*seconds, *own], [*teme, *r]
        times = _times(date, seconds)
        station = where.get_gcrs_posvel(times)[0].xyz.to_value(u.km).T
        return Campaign(site, names, times.isot, station, _in_gcrs_km(TEME, np.array(teme), times))


def _schedule(model, where, start, n_passes, n):
    """The seconds of the observations. A rough sidereal time is enough to plan them."""
    seconds = np.arange(0, 3 * 86400, 30.0)
    _, r, _ = model.sgp4_array(np.full(len(seconds), start.jd), seconds / 86400)
    turn = np.radians(
        280.46 + 360.98564737 * (start.jd - 2451545 + seconds / 86400) + where.lon.deg
    )
    cos, sin = np.cos(where.lat.rad), np.sin(where.lat.rad)
    up = np.column_stack([cos * np.cos(turn), cos * np.sin(turn), np.full(len(turn), sin)])
    sight = r - 6370 * up
    visible = seconds[np.sum(sight * up, axis=1) > 0.42 * np.linalg.norm(sight, axis=1)]
    passes = [p for p in np.split(visible, np.flatnonzero(np.diff(visible) > 60) + 1) if len(p) > 6]
    return np.round(np.concatenate([np.linspace(p[0], p[-1], n) for p in passes[:n_passes]]), 3)


def write_sample(folder):
    """Four passes of two satellites that depart from their TLEs, with one misread declination."""
    rng, orbits = np.random.default_rng(1984), made_up_orbits()
    table = tracked(orbits, depart=lambda: departure(rng)).table(rng)
    table["dec"][12] += 20 / 3600
    table.round(dict.fromkeys(table.colnames[2:], 8) | {"distance_geocentric": 4})
    table.meta["comments"] = ["SIMULATED observations of satellites. See ../README.md."]
    folder.mkdir(exist_ok=True)
    table.write(folder / "simulated_passes.csv", comment="# ", overwrite=True)
    label = "# SIMULATED elements of made-up satellites. See ../README.md.\n"
    (folder / "simulated_orbits.tle").write_text(label + tle_text(orbits))
