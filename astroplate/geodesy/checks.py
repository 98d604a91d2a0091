"""The checks that refuse a station's position if it is undetermined or impossible."""

import numpy as np

from astroplate.arrays import length
from astroplate.errors import UntrustedError
from astroplate.geodesy.adjustment import StationFit
from astroplate.geodesy.earth import azimuth_altitude_deg, geodetic
from astroplate.geodesy.lines import LinesOfSight
from astroplate.notation.numbers import Measured
from astroplate.units import ARCSEC

# Lines of sight that are this nearly parallel fix their own direction only by a small parallax.
_PARALLEL_RAD = np.radians(1.5)
_MOST_ALONG_PARALLEL_M, _MOST_M = (
    1000.0,
    30_000.0,
)  # the errors at which a direction is undetermined
_LOWEST_M, _HIGHEST_M = -600.0, 9000.0  # the Dead Sea and Everest, with the geoid
_LOWEST_ALTITUDE_DEG = -3  # Refraction and the dip of a mountain's horizon allow this much.
_WORST_SCATTER_ARCSEC = 300
_WORST_ORBIT_FACTOR = 20
_MOST_REJECTED = 0.4
_SIGMAS = 4
_REMEDY = "Check the times, the frame, the units, and that the orbit is that of this satellite."


def is_determined(fit: StationFit) -> bool:
    """Return whether the observations fix the position in every direction."""
    limit_m = _MOST_ALONG_PARALLEL_M if _is_weakest_along_sight(fit) else _MOST_M
    return bool(fit.error_ellipsoid[0][2] < limit_m)


def is_circular(lines: LinesOfSight) -> bool:
    """Return whether every row gives the same station to within a metre.

    Measurements never agree so well. Positions that were computed from an assumed site do.
    """
    fixes_m = lines.single_fixes_m(0.0)
    return bool(lines.has_range.all() and length(fixes_m - fixes_m[0]).max() < 1)


def check_fit(fit: StationFit) -> None:
    """Raise `UntrustedError` unless the rows agree on a well-determined place on the Earth."""
    n_rejected = int(np.sum(~fit.kept))
    scatter_arcsec = np.sqrt(np.mean(fit.residuals[fit.kept, :2] ** 2)) / ARCSEC
    if scatter_arcsec > _WORST_SCATTER_ARCSEC:
        raise UntrustedError(
            f"the lines of sight do not meet at one place on the Earth: they scatter by "
            f"{scatter_arcsec:.0f}″. {_REMEDY}"
        )
    if fit.levels.orbit.factor > _WORST_ORBIT_FACTOR:
        raise UntrustedError(
            f"the satellite is {fit.levels.orbit.factor:.0f} times farther from its orbit than the "
            f"errors of the orbit allow. {_REMEDY}"
        )
    if n_rejected > _MOST_REJECTED * len(fit.kept):
        raise UntrustedError(
            f"{n_rejected} of the {len(fit.kept)} rows disagree with the others. Check that all "
            "are from one station, and that each names the right satellite."
        )
    if not is_determined(fit):
        raise UntrustedError(_undetermined(fit))
    height_m, error_m = geodetic(fit.position_m)[2], fit.local_errors_m[2]
    if not _LOWEST_M - _SIGMAS * error_m < height_m < _HIGHEST_M + _SIGMAS * error_m:
        raise UntrustedError(
            f"the solution is {abs(height_m) / 1000:.1f} km {'above' if height_m > 0 else 'below'} "
            f"the ellipsoid, which is not on the Earth's surface. {_REMEDY}"
        )
    altitude_deg = azimuth_altitude_deg(fit.position_m, fit.lines.direction[fit.kept])[1].min()
    if altitude_deg < _LOWEST_ALTITUDE_DEG:
        raise UntrustedError(
            f"from the solution, a satellite is {-altitude_deg:.0f}° below the horizon. {_REMEDY}"
        )


def check_height(free: StationFit, height_m: Measured) -> None:
    """Raise `UntrustedError` if the fit that did not use the known height contradicts it."""
    found_m, error_m = geodetic(free.position_m)[2], free.local_errors_m[2]
    allowed_m = _SIGMAS * np.hypot(error_m, np.fmax(height_m.error, 1))
    if is_determined(free) and abs(found_m - height_m) > allowed_m:
        raise UntrustedError(
            f"the observations give a height of {found_m:.0f} ± {error_m:.0f} m, and not "
            f"{height_m:g} m. Give the height above the WGS84 ellipsoid, not above sea level, or "
            f"give its error, as in --height {height_m:g}+-50."
        )


def _is_weakest_along_sight(fit: StationFit) -> bool:
    """Return whether the lines of sight are all close to the direction of the largest error."""
    cosines = np.abs(fit.lines.direction[fit.kept] @ fit.error_ellipsoid[1])
    return bool(cosines.mean() > np.cos(_PARALLEL_RAD))


def _undetermined(fit: StationFit) -> str:
    """Return the message that names the direction in which the position is not fixed."""
    sizes_m, weakest = fit.error_ellipsoid
    azimuth_deg, altitude_deg = azimuth_altitude_deg(fit.start_m, weakest)
    is_along_sight = _is_weakest_along_sight(fit)
    size = f"{sizes_m[2] / 1000:.1f} km" if sizes_m[2] < _MOST_M else "tens of km or more"
    return (
        f"the position is undetermined along {'the line of sight, at ' * is_along_sight}azimuth "
        f"{azimuth_deg:.0f}°, altitude {altitude_deg:.0f}°, where its error is {size}. Add a "
        "satellite in another part of the sky, a measured distance, or the station's --height."
    )
