"""Lines of sight on Earth-fixed axes: the model of an observation, and a first position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, apply, length, normalised, transposed
from astroplate.geodesy.earth import SEMI_AXES_M, SPIN_RAD_S, EarthFixedFrame, geodetic, local_axes
from astroplate.geodesy.observations import SatelliteObservations
from astroplate.geodesy.orbits import SatelliteStates

_LIGHT_M_S = 299_792_458.0
# The standard air at sea level has (n − 1) H = 2.3 m, where H is its scale height.
_REFRACTION_LIFT_M, _SCALE_HEIGHT_M = 2.3, 8400.0
_LEAST_COS_ZENITH = np.cos(np.radians(82))


@dataclass(frozen=True)
class LinesOfSight:
    """The observations, with the satellite and the Earth's orientation for each."""

    observed: SatelliteObservations
    satellite: SatelliteStates
    earth: EarthFixedFrame

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, rows: Bools) -> "LinesOfSight":
        return LinesOfSight(self.observed[rows], self.satellite[rows], self.earth[rows])

    @property
    def has_range(self) -> Bools:
        """True for each row that has a measured range."""
        return ~np.isnan(self.observed.range_m)

    @cached_property
    def direction(self) -> Floats:
        """The observed directions on Earth-fixed axes, (n, 3)."""
        return apply(self.earth.from_icrs, self.observed.direction)

    @cached_property
    def axes(self) -> Floats:
        """The directions of increasing RA and Dec on Earth-fixed axes, (n, 2, 3)."""
        return self.observed.axes @ transposed(self.earth.from_icrs)

    def single_fixes_m(self, height_m: float) -> Floats:
        """Return the position of the station that each row gives alone, (n, 3).

        With a range d, the station is S − d D, for the satellite at S in the direction D (Kiselev
        1989, 2.42). Without one, d puts the station at `height_m` (2.45, with an ellipsoid for the
        sphere). Of the two roots the smaller is taken, since from the other point the satellite is
        below the horizon. A line that misses the Earth gives its nearest point.
        """
        satellite = self.satellite.position_m / (SEMI_AXES_M + height_m)
        direction = self.direction / (SEMI_AXES_M + height_m)
        a, b = np.sum(direction**2, axis=1), np.sum(satellite * direction, axis=1)
        discriminant = b**2 - a * (np.sum(satellite**2, axis=1) - 1)
        range_m = (b - np.sqrt(np.maximum(discriminant, 0))) / a
        range_m = np.where(self.has_range, self.observed.range_m, range_m)
        return self.satellite.position_m - range_m[:, None] * self.direction

    def computed_m(self, station_m: Floats, shifts_m: Floats | float = 0.0) -> Floats:
        """Return the vectors from the station to the satellite when the light left it, (n, 3).

        `shifts_m` are corrections to the satellite's positions. Parallactic refraction is applied
        to the rows whose directions still contain it. There is no aberration, as in `reduce`.
        """
        vectors = self.satellite.position_m + shifts_m - station_m
        light_time_s = length(vectors)[:, None] / _LIGHT_M_S
        vectors = vectors - self.satellite.velocity_m_s * light_time_s
        distance_m, up = length(vectors)[:, None], local_axes(station_m)[2]
        # Above the air, the ray follows a line that passes (n − 1) H sec² z above the station.
        cos_zenith = np.maximum(normalised(vectors) @ up, _LEAST_COS_ZENITH)[:, None]
        thinning = np.exp(-max(geodetic(station_m)[2], 0) / _SCALE_HEIGHT_M)
        lift_m = _REFRACTION_LIFT_M * thinning / cos_zenith**2 * up
        apparent = vectors - lift_m * self.observed.has_refraction[:, None]
        return np.asarray(normalised(apparent) * distance_m)

    def residuals(self, computed_m: Floats) -> tuple[Floats, Floats]:
        """Return observed minus computed, (n, 3), and the Jacobian of the computed values.

        A row has RA cos δ and Dec in radians, and the range in metres. The Jacobian, (n, 3, 3), is
        by the vector from the station to the satellite. Both are zero for a missing range.
        """
        distance_m, computed = length(computed_m), normalised(computed_m)
        # The stereographic projection keeps the opposite direction from looking like a good one.
        nearness = np.maximum(1 + np.sum(computed * self.direction, axis=1), 1e-6) / 2
        angles_rad = apply(self.axes, self.direction - computed) / nearness[:, None]
        across = self.axes - apply(self.axes, computed)[..., None] * computed[:, None]
        along = computed * self.has_range[:, None]
        return (
            np.column_stack([angles_rad, np.nan_to_num(self.observed.range_m - distance_m)]),
            np.concatenate([across / distance_m[:, None, None], along[:, None]], axis=1),
        )

    def relative_velocity_m_s(self, station_m: Floats) -> Floats:
        """Return how an error of the time moves the satellite relative to the station, (n, 3)."""
        return np.asarray(self.satellite.velocity_m_s - np.cross(SPIN_RAD_S, station_m))
