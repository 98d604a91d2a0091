"""Directions as unit vectors."""

import numpy as np

from astroplate.arrays import Floats, length, normalised


def to_direction(ra_rad: Floats | float, dec_rad: Floats | float) -> Floats:
    cos_dec = np.cos(dec_rad)
    return np.stack([cos_dec * np.cos(ra_rad), cos_dec * np.sin(ra_rad), np.sin(dec_rad)], axis=-1)


def to_ra_dec(direction: Floats) -> tuple[Floats, Floats]:
    """In radians, with RA in [0, 2π)."""
    x, y, z = np.moveaxis(direction, -1, 0)
    ra_rad = np.arctan2(y, x) % (2 * np.pi)
    return np.where(ra_rad < 2 * np.pi, ra_rad, 0.0), np.arctan2(z, np.hypot(x, y))


def east_north(direction: Floats) -> Floats:
    """The unit vectors towards east and north, as the rows of (..., 2, 3).

    At a pole they are the limit along the meridian that `to_ra_dec` reports.
    """
    ra_rad, dec_rad = to_ra_dec(direction)
    sin_ra, cos_ra, sin_dec = np.sin(ra_rad), np.cos(ra_rad), np.sin(dec_rad)
    east = np.stack([-sin_ra, cos_ra, np.zeros_like(sin_ra)], axis=-1)
    north = np.stack([-sin_dec * cos_ra, -sin_dec * sin_ra, np.cos(dec_rad)], axis=-1)
    return np.stack([east, north], axis=-2)


def separation_rad(a: Floats, b: Floats) -> Floats:
    """Accurate at every angle, unlike the arc cosine."""
    angle: Floats = 2 * np.arctan2(length(a - b), length(a + b))
    return angle


def median_direction(directions: Floats) -> Floats:
    """A centre that strays cannot pull far. Directions that cancel give the first of them."""
    median = np.median(directions, axis=0)
    return normalised(median if length(median) > 1e-6 else directions[0])
