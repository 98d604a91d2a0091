"""The visible disc of a body, and the position of a feature on its surface."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Bools, Floats, apply, length, normalised, transposed
from astroplate.ratan.phrases import mistake
from astroplate.sky.bodies import Body
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north, to_direction, to_ra_dec
from astroplate.units import ARCSEC, DEG

# Sidereal rotation of the Sun's small magnetic features, in µrad/s: A + B sin² b + C sin⁴ b
# (Howard, Harvey and Forgach 1990).
_SOLAR_LAW = (2.894, -0.428, -0.370)


@dataclass(frozen=True)
class Disc:
    """The position and orientation of a body as seen from the site, at several times."""

    body: Body
    centre_km: Floats  # from the site to the body's centre, in the axes of date
    axes: Floats  # the body-fixed axes, as columns in the axes of date

    @property
    def radius_rad(self) -> Floats:
        """The angular equatorial radius, in radians."""
        return np.asarray(np.arcsin(self.body.radii_km[0] / length(self.centre_km)))

    @property
    def observer_km(self) -> Floats:
        """The observer's position from the centre of the body, in the body-fixed axes."""
        return -apply(transposed(self.axes), self.centre_km)

    def centre_rad(self) -> tuple[Floats, Floats]:
        """Return the planetographic longitude and latitude of the disc's centre, in radians."""
        return planetographic_rad(self.body, self.observer_km)

    def pole_rad(self) -> tuple[Floats, Floats]:
        """Return the north pole's position angle and its distance from the centre, in radians.

        The distance is negative if the north pole is on the far side.
        """
        sight, pole = normalised(self.centre_km), self.axes[:, :, 2]
        east, north = apply(east_north(sight), pole).T
        distance = np.hypot(east, north) * self.body.radii_km[1] / length(self.centre_km)
        return np.arctan2(east, north) % (2 * np.pi), np.copysign(distance, self.observer_km[:, 2])

    def on_sky_rad(self, offset_km: Floats) -> Floats:
        """Convert offsets from the body's centre, in km, to radians east and north on the sky."""
        across = apply(east_north(normalised(self.centre_km)), offset_km)
        return across / length(self.centre_km + offset_km)[..., None]


def planetographic_rad(body: Body, towards: Floats) -> tuple[Floats, Floats]:
    """Return the planetographic longitude and latitude of a surface point, in radians.

    `towards` points from the centre to the surface point, in the body-fixed axes. The latitude is
    that of the normal to the ellipsoid.
    """
    east_rad, latitude_rad = to_ra_dec(towards / body.semi_axes_km**2)
    return (body.longitude_sign * east_rad) % (2 * np.pi), latitude_rad


@dataclass(frozen=True)
class SurfaceFeature:
    """A point on a body, in planetographic coordinates, that may drift in longitude.

    The longitude is counted east or west, according to the convention for the body.
    """

    longitude_rad: float
    latitude_rad: float
    ut: float = 0.0  # the time at which the feature has that longitude
    drift_rad_day: float = 0.0

    @classmethod
    def seen_at(cls, disc: Disc, ut: float, east_rad: float, north_rad: float) -> "SurfaceFeature":
        """Return the feature that is seen at the given offset from the centre of the disc.

        The line of sight is intersected with the ellipsoid, which is the exact form of equation (7)
        of Korzhavin et al. (2012). An offset outside the disc raises `InputError`.
        """
        sight = TangentPlane(normalised(disc.centre_km[0])).deproject(
            np.array([east_rad, north_rad])
        )
        size = disc.body.semi_axes_km
        origin, ray = disc.observer_km[0] / size, normalised(sight @ disc.axes[0] / size)
        nearest = origin - (origin @ ray) * ray
        if nearest @ nearest > 1:
            distance, radius = np.hypot(east_rad, north_rad) / ARCSEC, disc.radius_rad[0] / ARCSEC
            raise mistake(
                f"the feature is {distance:.1f}″ from the centre, outside a disc of radius "
                f"{radius:.1f}″. Check the offset.",
                "off_the_disc",
                distance=distance,
                radius=radius,
            )
        point = (nearest - np.sqrt(1 - nearest @ nearest) * ray) * size
        longitude_rad, latitude_rad = planetographic_rad(disc.body, point)
        return cls(float(longitude_rad), float(latitude_rad), ut)

    def solar_drift_rad_day(self, sun: Body) -> float:
        """Return the Sun's rotation rate at this latitude minus the Carrington rate, in rad/day."""
        rate = np.polynomial.polynomial.polyval(np.sin(self.latitude_rad) ** 2, _SOLAR_LAW)
        return float(rate * 1e-6 * 86400 - sun.meridian[1] * DEG)

    def longitudes_rad(self, ut: Floats) -> Floats:
        """Return the longitude at each time, in radians, including the drift."""
        return np.asarray((self.longitude_rad + self.drift_rad_day * (ut - self.ut)) % (2 * np.pi))

    def offset_km(self, disc: Disc, ut: Floats) -> Floats:
        """Return the vector from the body's centre to the feature, in km in the axes of date."""
        normal, size = self._normal(disc.body, ut), disc.body.semi_axes_km
        return apply(disc.axes, normal * size**2 / length(normal * size)[:, None])

    def is_visible(self, disc: Disc, ut: Floats) -> Bools:
        """Return whether the feature is on the side that faces the observer, at each time."""
        normal = apply(disc.axes, self._normal(disc.body, ut))
        return np.asarray(np.sum(normal * (disc.centre_km + self.offset_km(disc, ut)), axis=1) < 0)

    def _normal(self, body: Body, ut: Floats) -> Floats:
        """Return the unit normal to the surface at the feature, in the body-fixed axes."""
        east_rad = body.longitude_sign * self.longitudes_rad(ut)
        return to_direction(east_rad, np.full(len(ut), self.latitude_rad))
