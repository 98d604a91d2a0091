"""Where stars appear from a site: light deflection, aberration and refraction, all by ERFA."""

from dataclasses import dataclass
from typing import Any

import erfa
import numpy as np

from astroplate.arrays import Floats, length, normalised
from astroplate.sky.clock import Clock
from astroplate.sky.sphere import to_direction, to_ra_dec

AU_KM = 149_597_870.7

_EARTH_RADIUS_KM = 6378.0
_MAX_ZENITH_DISTANCE_RAD = np.radians(82)
_TOLERANCE_RAD = 1e-12
_MAX_ROUNDS = 30


@dataclass(frozen=True)
class Air:
    """The weather at the site, and the wavelength, for refraction. Humidity is from 0 to 1."""

    pressure_hpa: float
    temperature_c: float
    humidity: float
    wavelength_um: float


def standard_pressure_hpa(height_m: float) -> float:
    """Return the pressure of the International Standard Atmosphere at a height below 11 km."""
    return float(1013.25 * (1 - 2.25577e-5 * height_m) ** 5.25588)


@dataclass(frozen=True)
class Observer:
    """An observing site at one instant, which converts astrometric and apparent directions.

    Apparent directions are rotated back to ICRS axes. They then differ from catalogue directions
    only by the physical shifts, and a plate's orientation means the same with or without a site.
    """

    astrom: Any  # ERFA's star-independent parameters
    clock: Clock
    site: tuple[float, float, float]  # longitude east and latitude in radians, height in metres
    air: Air

    @classmethod
    def at(
        cls, clock: Clock, longitude_rad: float, latitude_rad: float, height_m: float, air: Air
    ) -> "Observer":
        """Make the observer for a time, a geodetic position (longitude east) and the weather.

        Polar motion is ignored, as it moves the zenith by less than 1″.
        """
        tt = (clock.tt_jd, 0.0)
        heliocentric, barycentric = _earth(clock.tt_jd)
        x, y = erfa.bpn2xy(erfa.pnm06a(*tt))
        astrom = erfa.apco(
            *(*tt, barycentric, heliocentric["p"], x, y, erfa.s06(*tt, x, y)),
            *(erfa.era00(clock.ut1_jd, 0.0), longitude_rad, latitude_rad, height_m, 0, 0, 0),
            *erfa.refco(air.pressure_hpa, air.temperature_c, air.humidity, air.wavelength_um),
        )
        return cls(astrom, clock, (longitude_rad, latitude_rad, height_m), air)

    def apparent(self, astrometric: Floats) -> Floats:
        """Apply light deflection, aberration and refraction to astrometric directions.

        Refraction is A tan z + B tan³ z, which ERFA holds constant below 3° of altitude.
        """
        *_, dec_rad, ra_rad = self._observed(astrometric)
        direction: Floats = to_direction(ra_rad, dec_rad) @ self.astrom["bpn"]
        return direction

    def astrometric(self, apparent: Floats) -> Floats:
        """Remove light deflection, aberration and refraction from apparent directions.

        This inverts `apparent` by iteration, because ERFA's own inverse is approximate.
        """
        guess = apparent
        for _ in range(_MAX_ROUNDS):
            residual = apparent - self.apparent(guess)
            guess = normalised(guess + residual)
            if not np.any(length(residual) > _TOLERANCE_RAD):
                break
        return guess

    def trail(self, astrometric: Floats, turns_rad: Floats) -> Floats:
        """Return a star's directions in a fixed telescope after the Earth turns by these angles."""
        ra_rad, dec_rad = erfa.atciqz(*to_ra_dec(astrometric), self.astrom)
        *_, dec_rad, ra_rad = erfa.atioq(ra_rad - turns_rad, dec_rad, self.astrom)
        return np.asarray(to_direction(ra_rad, dec_rad) @ self.astrom["bpn"])

    @property
    def pole(self) -> Floats:
        """The direction of the pole of the true equator of date, on ICRS axes."""
        return np.asarray(self.astrom["bpn"][2])

    @property
    def geocentric_km(self) -> Floats:
        """The site's position relative to the Earth's centre, on ICRS axes."""
        return np.asarray((self.astrom["eb"] - earth_position_au(self.clock.tt_jd)) * AU_KM)

    def nearer(self, astrometric: Floats, distance_km: Floats) -> Floats:
        """Correct the directions of nearby objects for parallactic refraction.

        The directions must already be corrected for a star's refraction. Above the air the ray is
        parallel to a star's, but its line passes above the site at a height of (n − 1) H tan z sec
        z, where H is the scale height of the air. ERFA's B is (n − 1)²/2 minus (n − 1) H / R, where
        R is the Earth's radius. The correction is good to 10% within 75° of the zenith, and is held
        constant beyond 82°.
        """
        a, b = self.astrom["refa"], self.astrom["refb"]
        z = np.minimum(self.zenith_distance_rad(astrometric), _MAX_ZENITH_DISTANCE_RAD)
        angle = (a**2 / 2 - b) * _EARTH_RADIUS_KM * np.tan(z) / np.cos(z) / distance_km
        overhead = erfa.atoiq("A", 0.0, 0.0, self.astrom)
        zenith = to_direction(*overhead) @ self.astrom["bpn"]
        upward = zenith - (astrometric @ zenith)[:, None] * astrometric
        return normalised(
            astrometric + (angle / np.maximum(length(upward), 1e-12))[:, None] * upward
        )

    def zenith_distance_rad(self, astrometric: Floats) -> Floats:
        """Return the observed zenith distance, with refraction, of astrometric directions."""
        return self._observed(astrometric)[1]

    def _observed(self, astrometric: Floats) -> tuple[Floats, ...]:
        """Return ERFA's observed azimuth, zenith distance, hour angle, declination and RA."""
        intermediate = erfa.atciqz(*to_ra_dec(astrometric), self.astrom)
        return tuple(erfa.atioq(*intermediate, self.astrom))


def comoving_with_earth(astrometric: Floats, jd: float) -> Floats:
    """Return the direction of an Earth satellite, given its position among the stars.

    Star positions are corrected for annual aberration and for light deflection by the Sun. A
    satellite's light has neither effect, so both corrections are undone.
    """
    heliocentric, barycentric = _earth(jd)
    sun_au, velocity = float(length(heliocentric["p"])), barycentric["v"] * erfa.AULT / erfa.DAYSEC
    bent = erfa.ldsun(astrometric, heliocentric["p"] / sun_au, sun_au)
    return np.asarray(erfa.ab(bent, velocity, sun_au, np.sqrt(1 - velocity @ velocity)))


def earth_position_au(jd: float) -> Floats:
    """Return the Earth's barycentric position on ICRS axes, at a Julian date in TT."""
    return np.asarray(_earth(jd)[1]["p"])


def _earth(jd: float) -> tuple[Any, Any]:
    """Return the Earth's heliocentric and barycentric position and velocity, in au and au/day."""
    # The status only warns of a date outside 1900-2100. By 1800 the error has doubled, to 0.01 mas
    # of aberration.
    heliocentric, barycentric, _ = erfa.ufunc.epv00(jd, 0.0)
    return heliocentric, barycentric
