"""Conversion of a table of measures to `Observations`, with checks of its values."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Array, Floats
from astroplate.doubles.input.observations import EQUINOX, Kind, Observations
from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.notation.numbers import is_number, parse_number
from astroplate.settings.schema import DoublesSettings
from astroplate.sky import frames
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.units import ARCSEC, DEG

# These errors, in arcsec/yr and km/s, are used for rates that state none.
ASSUMED_ERRORS = {Kind.EAST_RATE: 1e-4, Kind.NORTH_RATE: 1e-4, Kind.RV: 0.3}
_GAIA_ERROR_ARCSEC = 1e-3
_NOTICEABLE_YEARS = 20


def observations_from(
    columns: Columns, given: DoublesSettings, direction: Floats | None, notes: Notes
) -> Observations:
    """Return the observations in one pair's rows, with θ referred to `EQUINOX` if possible.

    `direction` is the pair's ICRS unit vector, or None if it is unknown. If a row states an error
    for only one of θ and ρ, the same error in arcsec is used for the other.
    """
    theta, rho = columns.angles_rad("theta", "deg"), columns.angles_rad("rho", "arcsec") / ARCSEC
    theta_error = columns.errors_in_unit("theta", units.ANGLE, "deg") * DEG
    rho_error = columns.errors_in_unit("rho", units.ANGLE, "arcsec")
    columns.refuse(rho < 0, "rho", "is negative; leave a missing separation blank")
    columns.refuse(
        np.abs(theta) > 3600 * DEG, "theta", "is too large for a position angle; correct it"
    )
    columns.refuse(rho > 1e5, "rho", "is too wide for a pair; correct it, or declare its unit")
    for name, errors in (("theta_error", theta_error), ("rho_error", rho_error)):
        columns.refuse((errors < 0) | (errors > 1e5), name, "is not a possible error; correct it")
        errors[errors < 1e-12] = np.nan
    is_unresolved = rho == 0
    if n_unresolved := int(is_unresolved.sum()):
        notes.inform(f"The result ignores {count(n_unresolved, 'row')} with a separation of 0.")
        theta[rho == 0] = rho[rho == 0] = np.nan
    if not np.any((rho > 0) & ~np.isnan(theta)):
        raise InputError(f"{columns.table.source}: no row has both theta and rho. Add one.")
    if n_single := columns.table.keywords.get("SINGLE"):
        notes.warn(
            f"the result ignores {n_single} of the radial velocities, because the other star has "
            "no velocity on the same night."
        )

    rates = [columns.angles_rad(name, "mas/yr") / ARCSEC for name in ("dpmra", "dpmdec")]
    rv = columns.speeds_km_s("rv")
    is_used = np.asarray(~np.isnan([theta, rho, *rates, rv]).all(0))
    columns.report_unused_rows(is_used | is_unresolved, "theta and rho", notes)
    year = _years(columns, given, is_used, notes)
    is_gaia = ~np.isnan(rates[0])
    theta = theta + _to_one_equinox(columns, given, direction, year, is_gaia, notes)
    order = np.flatnonzero(rho > 0)[np.argsort(year[rho > 0])]
    lever = np.where(rho > 0, rho, np.interp(year, year[order], rho[order]))
    across = np.where(np.isnan(theta_error), rho_error, theta_error * lever)
    along = np.where(np.isnan(rho_error), across, rho_error)
    if np.any(is_gaia & np.isnan(along)):
        notes.warn(
            "the position has no errors, so 1 mas is assumed. Add rho_error and theta_error."
        )
        across[is_gaia & np.isnan(along)] = along[is_gaia & np.isnan(along)] = _GAIA_ERROR_ARCSEC

    def rows_of(kind: Kind, value: Floats, sigma: Floats, name: str = "") -> Observations:
        """Return the non-blank values. With a column `name`, missing errors are assumed."""
        if name and np.any(~np.isnan(value) & ~(sigma > 0)):
            notes.warn(
                f"rv has no error, so {ASSUMED_ERRORS[kind]} km/s is assumed. Add rv_error."
                if kind == Kind.RV
                else "the motion has no errors, so 0.1 mas/yr is assumed. Add dpmra_error and "
                "dpmdec_error."
            )
            sigma = np.where(sigma > 0, sigma, ASSUMED_ERRORS[kind])
        n = len(value)
        levers = lever if kind == Kind.THETA else np.ones(n)
        rows = Observations.plain(kind, year, value, sigma, np.arange(n))
        return replace(rows, lever=levers)[~np.isnan(value)]

    parts = [rows_of(Kind.RHO, rho, along), rows_of(Kind.THETA, theta, across)]
    for kind, name, rate in zip(ASSUMED_ERRORS, ("dpmra", "dpmdec"), rates, strict=False):
        sigma = columns.errors_in_unit(name, units.MOTION, "mas/yr") / 1000
        parts.append(rows_of(kind, rate, sigma, name))
    if given.rv is None:
        parts.append(rows_of(Kind.RV, rv, columns.errors_in_unit("rv", units.SPEED, "km/s"), "rv"))
    return Observations.joined(parts)


def _years(columns: Columns, given: DoublesSettings, is_used: Array, notes: Notes) -> Floats:
    """Return each row's epoch as a Julian year."""
    parse = columns.time_parser("epoch", any_scale=True)

    def julian(text: str) -> float:
        is_plain = is_number(text) and parse_number(text) < 3000
        return parse("B" * (given.besselian and is_plain) + text).julian_year

    year = columns.table.parsed(columns.headings["epoch"], julian)
    columns.refuse(is_used & np.isnan(year), "epoch", "gives no date for the measure; fill it in")
    notes.inform(
        "Years in the measures are taken as Besselian; those of the result are Julian."
        if given.besselian
        else "Years are taken as Julian."
    )
    return year


def _to_one_equinox(
    columns: Columns,
    given: DoublesSettings,
    direction: Floats | None,
    year: Floats,
    is_gaia: Array,
    notes: Notes,
) -> Floats:
    """Return the angle, in radians, that refers each θ to `EQUINOX` when it is added (3.66).

    By default θ is for the equinox of date, but a row with proper motions is in the ICRS. The angle
    is zero if the pair's position is unknown.
    """
    equinox, usual = columns.years("equinox"), given.equinox
    if usual not in (None, "date"):
        equinox[np.isnan(equinox)] = float(usual or 0)
    equinox[np.isnan(equinox) & is_gaia & (usual is None)] = EQUINOX
    of_date = np.isnan(equinox) & ~np.isnan(year)
    equinox = np.nan_to_num(np.where(of_date, year, equinox), nan=EQUINOX)
    if direction is not None:
        whose = "is taken as of date, and " if of_date.any() else ""
        notes.inform(f"θ {whose or 'is '}brought to the equinox {EQUINOX:g}.")
        return frames.north_angle_rad(direction, equinox)
    if np.ptp(equinox) > _NOTICEABLE_YEARS:
        notes.inform(
            "The position is unknown, so θ is not corrected for precession, which is up to 0.56° "
            "a century times sec δ. Give --position."
        )
    return np.zeros(len(year))
