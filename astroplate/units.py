"""Angles are radians inside the package. Multiply by these on the way in, divide on the way out."""

import math

DEG = math.pi / 180
ARCSEC = DEG / 3600
MAS = ARCSEC / 1000

J2000_JD = 2451545.0
DAYS_PER_YEAR = 365.25
