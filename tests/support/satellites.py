"""Simulated satellite plates: the orbit by Skyfield, the stars and the air by astropy."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.coordinates import GCRS, SkyCoord
from astropy.table import Table, vstack
from astropy.time import Time
from sgp4.api import WGS72, Satrec
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.constants import C

from tests.support import simulation as sim

KYIV = {"longitude": 30.497, "latitude": 50.365, "height": 190}
AUTUMN = {"temperature": 8, "pressure": 995, "humidity": 0.6, "wavelength": 0.43}
TIMES = ("1984-09-20T21:14:07.250", "1984-09-20T21:17:31.604")
SCALE = 103.13  # arcsec per mm, for a 2 m focus


@dataclass
class Sighting:
    apparent: SkyCoord
    topocentric: np.ndarray  # RA and Dec
    geocentric: np.ndarray
    distance_km: float


def ra_dec(vector):
    return np.degrees(
        [
            np.arctan2(vector[1], vector[0]) % (2 * np.pi),
            np.arcsin(vector[2] / np.linalg.norm(vector)),
        ]
    )


def geostationary_orbit():
    orbit = Satrec()
    orbit.sgp4init(WGS72, "i", 1, 12682.9, 0, 0, 0, 1e-4, 0, 1e-3, 0.2, 2 * np.pi / 1436.07, 0)
    return orbit


def geostationary(time):
    scale = load.timescale(builtin=True)
    satellite = EarthSatellite.from_satrec(geostationary_orbit(), scale)
    site = wgs84.latlon(KYIV["latitude"], KYIV["longitude"], KYIV["height"])
    now = scale.from_astropy(Time(time))
    then = now - (satellite - site).at(now).distance().m / C / 86400
    at_departure = satellite.at(then).xyz.km
    # The light comes from where both were when it left: that is the diurnal aberration too.
    place, velocity = sim.horizon_frame(time, KYIV).location.get_gcrs_posvel(Time(time))
    frame = GCRS(obstime=Time(time), obsgeoloc=place, obsgeovel=velocity)
    apparent = SkyCoord(*ra_dec((satellite - site).at(then).xyz.km) * u.deg, frame=frame)
    offset = at_departure - site.at(now).xyz.km
    return Sighting(apparent, ra_dec(offset), ra_dec(at_departure), np.linalg.norm(offset))


def duma_plate(rng, noise=1.0):
    """Two exposures, each of 12 stars within 0.5° of the satellite, every image set on four times.

    The means have errors of 0.14″ for stars and 0.20″ for the satellite; the catalogue's is 0.33″.
    """
    parts, sightings = [], []
    for number, time in enumerate(TIMES):
        with sim.old_dates():
            sighting, frame = geostationary(time), sim.horizon_frame(time, KYIV, AUTUMN)
            ring = (
                0.5
                * np.sqrt(rng.uniform(0.1, 1, 12))
                * np.exp(2j * np.pi * (np.arange(12) + rng.random(12)) / 12)
            )
            about = sim.camera(sighting.topocentric, 3600)
            stars = about.all_pix2world(np.column_stack([ring.real, ring.imag]), 1)
            axis = SkyCoord(*about.all_pix2world([[0.6, 0.9 - 1.8 * number]], 1)[0], unit="deg")
            images = [
                sim.photograph(sky, axis, frame, scale=SCALE, rotation=14)
                for sky in (SkyCoord(stars, unit="deg"), sighting.apparent.reshape(1))
            ]
        listed = np.vstack([stars + noise * rng.normal(0, 0.33 / 3600, (12, 2)), [np.nan] * 2])
        table = Table(
            {
                "id": [*(f"star {number + 1}.{i + 1}" for i in range(12)), "1984-999A"],
                "time": [time] * 13,
            }
        )
        table["x"], table["y"] = np.vstack(images).T
        table["ra"], table["dec"] = listed.T
        table["ra_error"] = table["dec_error"] = [330 * noise] * 12 + [np.nan]
        table["kind"], table["distance"] = (
            [""] * 12 + ["satellite"],
            [np.nan] * 12 + [sighting.distance_km],
        )
        table = table[np.repeat(np.arange(13), 4)]
        for axis in "xy":
            table[axis] += noise * rng.normal(0, np.repeat([0.28] * 12 + [0.40], 4)) / SCALE
        parts.append(table)
        sightings.append(sighting)
    return vstack(parts), sightings
