"""Directions as unit vectors."""

import numpy as np

from astroplate.arrays import Floats, length, median, normalised, side_by_side

_OFF_THE_POLE = 1e-100


def to_direction(ra_rad: Floats | float, dec_rad: Floats | float) -> Floats:
    """Convert right ascension and declination to unit vectors, (..., 3)."""
    cos_dec = np.cos(dec_rad)
    return side_by_side(cos_dec * np.cos(ra_rad), cos_dec * np.sin(ra_rad), np.sin(dec_rad))


def to_ra_dec(direction: Floats) -> tuple[Floats, Floats]:
    """Convert directions to right ascension in [0, 2π) and declination, in radians."""
    x, y, z = direction[..., 0], direction[..., 1], direction[..., 2]
    ra_rad = np.arctan2(y, x) % (2 * np.pi)
    return np.where(ra_rad < 2 * np.pi, ra_rad, 0.0), np.arctan2(z, np.hypot(x, y))


def east_north(direction: Floats) -> Floats:
    """Return the unit vectors towards east and north at each direction, as the rows of (..., 2, 3).

    At a pole they are the limit along the meridian that `to_ra_dec` reports.
    """
    x, y, z = direction[..., 0], direction[..., 1], direction[..., 2]
    x = x + np.copysign(_OFF_THE_POLE, x)
    across = np.sqrt(x * x + y * y)
    size = np.sqrt(across * across + z * z)
    sin_ra, cos_ra, sin_dec = y / across, x / across, z / size
    east, north = (-sin_ra, cos_ra, 0 * x), (-sin_dec * cos_ra, -sin_dec * sin_ra, across / size)
    axes = np.array([*zip(east, north, strict=True)])
    return axes.transpose(*range(2, axes.ndim), 1, 0)


def separation_rad(a: Floats, b: Floats) -> Floats:
    """Return the angle between unit vectors. Unlike the arc cosine, it is always accurate."""
    angle: Floats = 2 * np.arctan2(length(a - b), length(a + b))
    return angle


def median_direction(directions: Floats) -> Floats:
    """Return the normalised median of each component: a centre that outliers cannot pull far.

    If the directions cancel, the first one is returned.
    """
    # A row with no position counts as one more outlier, or its NaN would spread to the median.
    middle = median(np.where(np.isnan(directions), np.inf, directions))
    return normalised(middle if 1e-6 < length(middle) < np.inf else directions[0])
