"""Catalogue stars, and the propagation of their positions and errors to another date."""

from dataclasses import dataclass

import erfa
import numpy as np

from astroplate.arrays import (
    Array,
    Bools,
    Floats,
    RowWise,
    has_nan,
    median,
    normalised,
    or_zero,
    quantiles,
    transposed,
)
from astroplate.sky.sphere import to_direction, to_ra_dec
from astroplate.units import ARCSEC, DAYS_PER_YEAR, J2000_JD, MAS

# The uncertainty of an unknown proper motion, on each axis, in radians a year. The first part is
# the star's own. The second is common to its neighbours, from solar motion and Galactic rotation.
UNKNOWN_MOTION = 20 * MAS
UNKNOWN_DRIFT = 10 * MAS
_ENOUGH_MOTIONS = 3


@dataclass(frozen=True)
class Stars(RowWise):
    """The astrometry of catalogue stars, in the ICRS.

    Pairs of numbers are east and north, so the first includes cos δ. Angles are in radians and
    times are in years.
    """

    id: Array
    direction: Floats  # (n, 3)
    epoch_year: Floats  # Julian; NaN for a position that is taken to hold at any date
    motion: Floats  # (n, 2); NaN where unknown
    parallax_rad: Floats  # 0 where unknown
    radial_velocity_km_s: Floats  # 0 where unknown
    position_covariance: Floats  # (n, 2, 2)
    cross_covariance: Floats  # (n, 2, 2), between position and motion
    motion_covariance: Floats  # (n, 2, 2)
    magnitude: Floats  # NaN where unknown; it may be in any band, and serves to rank the stars
    band_magnitude: Floats  # in the catalogue's own band; NaN where unknown
    colour: Floats  # such as B − V; NaN where unknown


@dataclass(frozen=True)
class Places(RowWise):
    """The positions of stars at one date, with their errors in radians."""

    direction: Floats  # (n, 3)
    covariance: Floats  # (n, 2, 2), east and north
    lacks_motion: Bools  # propagated from another date without a known proper motion
    drift_rad: Floats  # the error that such stars have in common, which does not average out


def propagate_stars(stars: Stars, year: float, observer_au: Floats | None = None) -> Places:
    """Propagate the positions and covariances of stars to Julian `year` (Kiselev 1989, 4.1).

    If the observer's barycentric position is given, parallax is applied too. A zero or negative
    parallax means a distant star, which still moves. A star of unknown proper motion gets the
    median motion of the others, with an error as large as their motions.
    """
    years = or_zero(year - stars.epoch_year)
    unknown = has_nan(stars.motion)
    typical, scatter, drift = _typical_motion(stars.motion[~unknown])
    motion = np.where(unknown[:, None], typical, stars.motion)
    parallax_rad = np.maximum(stars.parallax_rad, 0)

    direction = stars.direction
    if years.any():
        ra_rad, dec_rad = to_ra_dec(direction)
        # The status only says that a tiny parallax was raised to keep the speed below light's.
        ra_rad, dec_rad, *_ = erfa.ufunc.pmsafe(
            *(ra_rad, dec_rad, motion[:, 0] / np.cos(dec_rad), motion[:, 1]),
            *(parallax_rad / ARCSEC, stars.radial_velocity_km_s),
            *(J2000_JD, 0.0, J2000_JD, years * DAYS_PER_YEAR),
        )
        direction = to_direction(ra_rad, dec_rad)
    if observer_au is not None:
        direction = normalised(direction - parallax_rad[:, None] * observer_au)

    t, motion_covariance = years[:, None, None], stars.motion_covariance.copy("F")
    motion_covariance[unknown] = scatter**2 * np.eye(2)
    cross = np.add(stars.cross_covariance, transposed(stars.cross_covariance), order="F")
    covariance = stars.position_covariance + t * cross + t**2 * motion_covariance
    lacks_motion = unknown & (np.abs(years) > 0.01)
    return Places(direction, covariance, lacks_motion, drift * np.abs(years) * lacks_motion)


def _typical_motion(known: Floats) -> tuple[Floats, float, float]:
    """Return the median motion, the scatter to expect about it, and the error of that median."""
    if len(known) < _ENOUGH_MOTIONS:
        return np.zeros(2), UNKNOWN_MOTION, UNKNOWN_DRIFT
    scatter = max(float(quantiles(np.abs(known).ravel(), [0.68])[0]), UNKNOWN_MOTION)
    return median(known), scatter, min(scatter / len(known) ** 0.5, UNKNOWN_DRIFT)
