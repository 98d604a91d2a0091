"""The tables and the summary of a station's position."""

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import count, listed
from astroplate.geodesy.adjustment import ErrorLevel, StationFit
from astroplate.geodesy.earth import azimuth_altitude_deg, earth_fixed_m, geodetic, local_axes
from astroplate.messages import Notes
from astroplate.settings.schema import SiteSettings
from astroplate.sky.timekeeping import as_iso
from astroplate.solver.statistics import chi2_limit
from astroplate.tables.result_table import Column, words_by_index
from astroplate.tables.table import Table
from astroplate.units import ARCSEC, DEG, MAS

_FALSE_ALARM = 1e-3


def position_columns(fit: StationFit) -> dict[str, Column]:
    """Return the one row of the result: the geodetic and the Earth-fixed position, with errors."""
    longitude_rad, latitude_rad, height_m = geodetic(fit.position_m)
    values = {
        "longitude": Column(np.array([longitude_rad / DEG]), "deg", "East longitude (WGS84)", 8),
        "latitude": Column(np.array([latitude_rad / DEG]), "deg", "Geodetic latitude (WGS84)", 8),
        "height": Column(np.array([height_m]), "m", "Height above the WGS84 ellipsoid", 3),
    }
    for axis, value_m in zip("xyz", fit.position_m, strict=True):
        values[axis] = Column(np.array([value_m]), "m", "Earth-fixed", 3)
    errors_m = [*fit.local_errors_m, *np.sqrt(fit.covariance_m2.diagonal())]
    return values | {
        f"{name}_error": Column(np.array([error_m]), "m", "Total error", 3)
        for name, error_m in zip(values, errors_m, strict=True)
    }


def residual_columns(fit: StationFit) -> dict[str, Column]:
    """Return each observation's place in the sky and its residuals, observed minus computed."""
    observed, what = fit.lines.observed, "Observed minus computed"
    azimuth_deg, altitude_deg = azimuth_altitude_deg(fit.position_m, fit.lines.direction)
    return {
        "id": Column(observed.name),
        "time": Column(as_iso(observed.day)),
        "azimuth": Column(azimuth_deg, "deg", "From north through east", 3),
        "altitude": Column(altitude_deg, "deg", "Without refraction", 3),
        "ra_residual": Column(fit.residuals[:, 0] / MAS, "mas", f"{what}, times cos(dec)", 1),
        "dec_residual": Column(fit.residuals[:, 1] / MAS, "mas", what, 1),
        "distance_residual": Column(fit.residuals[:, 2], "m", what, 3),
        "role": Column(words_by_index(("rejected", "used"), 1 * fit.kept)),
    }


def summarise(fit: StationFit, table: Table, site: SiteSettings, notes: Notes) -> None:
    """Describe the fit, name the rejected rows, and say where the errors come from."""
    is_ranged, (sizes_m, weakest) = fit.kept & fit.lines.has_range, fit.error_ellipsoid
    angles, ranges = fit.residuals[fit.kept, :2] / ARCSEC, fit.residuals[is_ranged, 2]
    used = f"{count(len(angles), 'direction')} (RMS {_rms(angles):.2f}″)"
    if is_ranged.any():
        used += f" and {count(len(ranges), 'range')} (RMS {_rms(ranges):.2f} m)"
    notes.inform(f"The fit uses {used}.")
    if len(rejected := fit.lines.observed.row[~fit.kept]):
        places = (table.where(row).removeprefix(f"{table.source}, ") for row in rejected.tolist())
        notes.inform(f"Rejected as outliers: {listed(places)}.")
    if max(fit.levels.direction.dof, fit.levels.range.dof) < 0.5:
        notes.inform(
            "No observation is redundant, so a mistake in the input would not show."
            if fit.levels.orbit.dof < 0.5
            else "Corrections to the orbits absorb the residuals, so a mistake would show only if "
            "it exceeded the error of an orbit."
        )

    typical = f"{np.median(fit.sigma[:, :2]) / ARCSEC:.2f}″"
    remedy = "ra_error and dec_error in mas, or station.direction_error"
    _describe_level(fit.levels.direction, "directions", typical, remedy, notes)
    if is_ranged.any():
        typical = f"{np.median(fit.sigma[is_ranged, 2]):.2f} m"
        _describe_level(fit.levels.range, "ranges", typical, "distance_error in km", notes)
    orbit_m = np.median(fit.lines.satellite.orbit_error_m) * fit.levels.orbit.factor
    _describe_level(fit.levels.orbit, "orbits", f"{orbit_m:.0f} m", "--orbit-error", notes)

    azimuth_deg, altitude_deg = azimuth_altitude_deg(fit.position_m, weakest)
    notes.inform(
        f"The position is least certain, by {sizes_m[2]:.1f} m, towards azimuth "
        f"{azimuth_deg:.0f}° and altitude {altitude_deg:.0f}°."
    )
    if site.longitude is not None and site.latitude is not None:
        site_m = earth_fixed_m(site.longitude * DEG, site.latitude * DEG, site.height)
        east, north, up = local_axes(site_m) @ (fit.position_m - site_m)
        notes.inform(
            f"The result minus the site in the settings is {east:+.1f} m east, {north:+.1f} m "
            f"north and {up:+.1f} m up."
        )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _describe_level(level: ErrorLevel, kind: str, typical: str, source: str, notes: Notes) -> None:
    """Say if one kind of error was estimated or assumed, or had to be enlarged significantly."""
    dof = max(round(level.dof), 1)
    if level.is_estimated:
        notes.inform(f"The {kind} have no stated errors. Their residuals give {typical}.")
    elif not level.is_stated:
        notes.warn(
            f"the {kind} have no stated errors, and are too few to show them, so {typical} is "
            f"assumed. Give {source}."
        )
    elif level.factor > 1 and level.factor**2 * dof > chi2_limit(_FALSE_ALARM, dof):
        notes.warn(
            f"the residuals show that the errors of the {kind} are {level.factor:.1f} times too "
            f"small, so they were raised to {typical}. Check the times, the frame, that the "
            f"satellite's position is for the moment when the light left it, and {source}."
        )
