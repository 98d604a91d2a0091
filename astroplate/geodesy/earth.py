"""The WGS84 ellipsoid, and the orientation of the Earth with its uncertainty.

`sky.clock` is not enough here. Its table begins in 1973 and ends with a year of predictions, and
0.1 s of UT1 is 46 m at the equator. So UT1 comes from the IERS tables that are installed with
astropy, which tell measured values from predicted ones. Nothing is downloaded.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import erfa
import numpy as np

from astroplate.arrays import Floats, RowWise
from astroplate.messages import Notes
from astroplate.notation.time_scales import FIRST_LEAP_SECOND_JD
from astroplate.settings.geodesy import StationSettings
from astroplate.sky.clock import skyfield_time
from astroplate.sky.sphere import east_north, to_direction
from astroplate.sky.timekeeping import DAY_S
from astroplate.units import ARCSEC, DAYS_PER_YEAR, J2000_JD

SPIN_RAD_S = np.array([0.0, 0.0, 7.292115e-5])
SEMI_AXES_M = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])

_WGS84 = 1  # ERFA's number for the ellipsoid
_J2000_MJD = 51544.5
# The secular pole of the IERS Conventions: x and y in arcsec at J2000, and their change in a year.
_SECULAR_POLE, _SECULAR_DRIFT = np.array([0.0550, 0.3205]), np.array([0.001677, 0.003460])
# The true pole circles the secular one at up to 0.3″, which is 0.2″ on each axis.
_WOBBLE_ARCSEC, _PREDICTED_POLE_ARCSEC = 0.2, 0.05
_MEASURED_UT1_S = 0.001
_EARLY_UT1_S = 0.06  # the RMS of UT1 minus the time signals, from 1962 to 1971
_UNKNOWN_UT1_S = 0.4  # Leap seconds keep UT1 − UTC within 0.9 s.
_PREDICTED_UT1_S_PER_DAY = 0.0006
_NOTABLE_UT1_S = 0.02  # This is 9 m, as much as polar motion on its two axes together.


def geodetic(position_m: Floats) -> tuple[float, float, float]:
    """Convert an Earth-fixed position to longitude and latitude in radians, and height in m."""
    longitude_rad, latitude_rad, height_m = erfa.gc2gd(_WGS84, position_m)
    return float(longitude_rad), float(latitude_rad), float(height_m)


def earth_fixed_m(longitude_rad: float, latitude_rad: float, height_m: float) -> Floats:
    """Convert geodetic coordinates to an Earth-fixed position."""
    return np.asarray(erfa.gd2gc(_WGS84, longitude_rad, latitude_rad, height_m))


def at_height(position_m: Floats, height_m: float) -> Floats:
    """Move an Earth-fixed position along the vertical to a height above the ellipsoid."""
    return earth_fixed_m(*geodetic(position_m)[:2], height_m)


def local_axes(position_m: Floats) -> Floats:
    """Return the unit vectors towards east, north and the zenith, as the rows of a matrix."""
    up = to_direction(*geodetic(position_m)[:2])
    return np.vstack([east_north(up), up])


def azimuth_altitude_deg(position_m: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Return the azimuth, from north through east, and the altitude of Earth-fixed vectors."""
    east, north, up = local_axes(position_m) @ vectors.T
    azimuth_deg = np.degrees(np.arctan2(east, north)) % 360
    return azimuth_deg, np.degrees(np.arctan2(up, np.hypot(east, north)))


@dataclass(frozen=True)
class EarthFixedFrame(RowWise):
    """The rotations to Earth-fixed axes at the time of each row, and their errors."""

    from_icrs: Floats  # (n, 3, 3)
    from_teme: Floats  # (n, 3, 3), from the frame of SGP4: the true equator and the mean equinox
    error_rad: Floats  # (n, 3), about the Earth-fixed axes x, y and z


def orient_earth(day: Floats, settings: StationSettings, notes: Notes) -> EarthFixedFrame:
    """Return the Earth's orientation at civil days since J2000, and say how well it is known."""
    ut1_utc_s, ut1_error_s = _ut1_minus_utc_s(day, settings.ut1_utc, notes)
    pole_arcsec, pole_error_arcsec = _pole_arcsec(day, settings, notes)
    ut1, (x, y) = day + ut1_utc_s / DAY_S, pole_arcsec.T * ARCSEC
    tt = skyfield_time(day)
    tilt_rad = pole_error_arcsec * ARCSEC
    return EarthFixedFrame(
        erfa.c2t06a(tt.whole, tt.tt_fraction, J2000_JD, ut1, x, y),
        erfa.pom00(x, y, 0.0) @ erfa.rz(erfa.gmst82(J2000_JD, ut1), np.eye(3)),
        np.column_stack([tilt_rad, tilt_rad, ut1_error_s * SPIN_RAD_S[2]]),
    )


def _ut1_minus_utc_s(day: Floats, given_s: float | None, notes: Notes) -> tuple[Floats, Floats]:
    """Return UT1 − UTC and its error. A time before 1972 is taken as UT1, as everywhere else."""
    if given_s is not None:
        return np.full(len(day), given_s), np.full(len(day), _MEASURED_UT1_S)
    values, days_ahead = _from_iers(day)
    is_early = day + J2000_JD < FIRST_LEAP_SECOND_JD
    error_s = _MEASURED_UT1_S + _PREDICTED_UT1_S_PER_DAY * days_ahead
    error_s = np.where(is_early, _EARLY_UT1_S, np.nan_to_num(error_s, nan=_UNKNOWN_UT1_S))
    size = f"{error_s.max():.2g} s, or {error_s.max() * SPIN_RAD_S[2] * SEMI_AXES_M[0]:.0f} m"
    if is_early.any():
        notes.inform(
            f"Times before 1972 are taken as UT1. The errors allow for {size} at the equator, "
            "unless you set station.ut1_utc."
        )
    elif error_s.max() > _NOTABLE_UT1_S:
        notes.warn(
            f"the installed tables have no measured UT1-UTC for these dates, so the errors include "
            f"{size} at the equator. Set station.ut1_utc, or upgrade astropy-iers-data."
        )
    return np.where(is_early, 0.0, np.nan_to_num(values[:, 0])), error_s


def _pole_arcsec(day: Floats, settings: StationSettings, notes: Notes) -> tuple[Floats, Floats]:
    """Return x and y of the pole, (n, 2), and their error."""
    if isinstance(settings.polar_motion, tuple):
        if np.ptp(day) > 10:
            notes.warn(
                f"one position of the pole is used for {np.ptp(day):.0f} days, but the pole moves "
                "by up to 1 m in a week. Give --polar-motion iers."
            )
        return np.tile(settings.polar_motion, (len(day), 1)), np.zeros(len(day))
    secular = _SECULAR_POLE + _SECULAR_DRIFT * day[:, None] / DAYS_PER_YEAR
    if settings.polar_motion is None:
        notes.inform(
            "Polar motion is not given, so the errors include up to 6 m on each axis for it."
        )
        return secular, np.full(len(day), _WOBBLE_ARCSEC)
    values, days_ahead = _from_iers(day)
    if (is_unknown := np.isnan(days_ahead)).any():
        notes.warn(
            "the installed IERS tables do not cover every date, so the errors include up to 6 m "
            "on each axis for polar motion. Give x and y with --polar-motion."
        )
    return (
        np.where(is_unknown[:, None], secular, values[:, 1:]),
        np.where(is_unknown, _WOBBLE_ARCSEC, _PREDICTED_POLE_ARCSEC * (days_ahead > 0)),
    )


def _from_iers(day: Floats) -> tuple[Floats, Floats]:
    """Return UT1 − UTC in seconds and the pole in arcsec, (n, 3), and the days of prediction.

    The days are 0 for a measured value. Everything is NaN for a date outside the tables.
    """
    values, days_ahead = np.full((len(day), 3), np.nan), np.full(len(day), np.nan)
    mjd = day + _J2000_MJD
    for name in ("IERS_B", "IERS_A"):  # the final values, and then the recent and predicted ones
        if not np.isnan(days_ahead).any():
            break
        table = _installed_table(name)
        first_mjd, last_mjd = table["MJD"].value[[0, -1]]
        rows = np.isnan(days_ahead) & (mjd >= first_mjd) & (mjd < last_mjd)
        if rows.any():
            ut1_utc, _ = table.ut1_utc(J2000_JD, day[rows], return_status=True)
            x, y, _ = table.pm_xy(J2000_JD, day[rows], return_status=True)
            values[rows] = np.column_stack([ut1_utc.value, x.value, y.value])
            days_ahead[rows] = np.maximum(mjd[rows] - table.meta.get("predictive_mjd", np.inf), 0)
    return values, days_ahead


@cache
def _installed_table(name: str) -> Any:
    from astropy.utils import iers

    return getattr(iers, name).read(getattr(iers, f"{name}_FILE"))
