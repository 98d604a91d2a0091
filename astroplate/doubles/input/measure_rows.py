"""The rows of a table of measures in standard units, with checks of their values."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import TEXT, Array, Bools, Complexes, Floats, RowWise
from astroplate.doubles.input.observations import EQUINOX
from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.notation.numbers import is_blank, is_number, parse_number
from astroplate.settings.schema import DoublesSettings
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.units import ARCSEC, DEG

POSITIONS = ("theta", "rho", "raoff", "decoff")
VELOCITIES = ("rv", "rv1", "rv2")
_RATES = ("dpmra", "dpmdec")
# `doubles measure` writes these columns as a record of its work. An orbit does not need them.
RECORD_COLUMNS = ("n", "n_rejected", "time", "plate")
_ROUNDING = 2e-6  # in arcsec, of a position that `doubles measure` wrote
_ELLIPSE = ("major_error", "minor_error", "major_angle")
_WIDEST_ARCSEC = 1e5
_SUSPICIOUS_OFFSET_ARCSEC = 60


@dataclass(frozen=True)
class MeasureRows(RowWise):
    """What each row of a table gives, in arcsec, radians, years and km/s, with NaN for a blank.

    A row's position is either `polar` or `offset`, and never both.
    """

    year: Floats
    equinox: Floats  # NaN for that of the date
    polar: Floats  # ρ and θ
    offset: Complexes  # north + i·east
    errors: Floats  # of ρ and θ, or of north and east
    correlation: Floats  # of those two errors; 0 if none
    rates: Floats  # east and north, in arcsec a year
    rate_errors: Floats
    velocities: Floats  # companion minus primary, primary and secondary
    velocity_errors: Floats
    instrument: Array  # "" if unnamed


def measure_rows(columns: Columns, given: DoublesSettings, notes: Notes) -> MeasureRows:
    """Return every row of a table, and report those that give nothing."""
    polar, polar_errors = _polar(columns)
    offset, offset_errors = _offsets(columns, notes)
    is_unresolved = (polar[:, 0] == 0) | (offset == 0)
    if n_unresolved := int(is_unresolved.sum()):
        notes.inform(f"The result ignores {count(n_unresolved, 'row')} with a separation of 0.")
        polar[is_unresolved] = offset[is_unresolved] = np.nan
    is_offset = _uses_offsets(columns, polar, polar_errors, offset, offset_errors, notes)
    polar[is_offset] = offset[~is_offset] = np.nan
    errors = np.where(is_offset[:, None], offset_errors, polar_errors)
    is_polar = np.asarray(~np.isnan(polar).any(1))
    correlation = _correlation(columns, "radec_corr", errors, is_offset, notes)
    correlation += _correlation(columns, "rho_theta_corr", errors, is_polar, notes)
    if any(name in columns for name in _ELLIPSE):
        _apply_ellipses(columns, polar, is_offset, errors, correlation, notes)

    rates = np.column_stack([columns.angles_rad(name, "mas/yr") / ARCSEC for name in _RATES])
    rate_errors = [columns.errors_in_unit(name, units.MOTION, "mas/yr") / 1000 for name in _RATES]
    velocities = np.column_stack([columns.speeds_km_s(name) for name in VELOCITIES])
    velocity_errors = [columns.errors_in_unit(name, units.SPEED, "km/s") for name in VELOCITIES]
    for name, values, sigma in zip(VELOCITIES, velocities.T, velocity_errors, strict=True):
        columns.refuse(np.abs(values) > 1e4, name, "is too fast; correct it, or declare its unit")
        if name != "rv":
            _check_errors(columns, f"{name}_error", sigma)
    is_used = is_offset | ~np.isnan(np.hstack([polar, rates, velocities])).all(1)
    columns.report_unused_rows(is_used | is_unresolved, "theta and rho", notes)
    year = _years(columns, given, is_used, notes)
    return MeasureRows(
        year,
        _equinoxes(columns, given, ~np.isnan(rates[:, 0])),
        polar,
        offset,
        errors,
        correlation,
        rates,
        np.column_stack(rate_errors),
        velocities,
        np.column_stack(velocity_errors),
        _instruments(columns),
    )


def _check_errors(columns: Columns, name: str, errors: Floats) -> None:
    """Refuse impossible errors, and blank those that are 0, which stands for an unstated one."""
    columns.refuse((errors < 0) | (errors > 1e5), name, "is not a possible error; correct it")
    errors[errors < 1e-12] = np.nan


def _polar(columns: Columns) -> tuple[Floats, Floats]:
    """Return ρ and θ, and their errors, each as two columns."""
    theta, rho = columns.angles_rad("theta", "deg"), columns.angles_rad("rho", "arcsec") / ARCSEC
    theta_error = columns.errors_in_unit("theta", units.ANGLE, "deg") * DEG
    rho_error = columns.errors_in_unit("rho", units.ANGLE, "arcsec")
    columns.refuse(rho < 0, "rho", "is negative; leave a missing separation blank")
    columns.refuse(
        np.abs(theta) > 3600 * DEG, "theta", "is too large for a position angle; correct it"
    )
    columns.refuse(
        rho > _WIDEST_ARCSEC, "rho", "is too wide for a pair; correct it, or declare its unit"
    )
    _check_errors(columns, "theta_error", theta_error)
    _check_errors(columns, "rho_error", rho_error)
    return np.column_stack([rho, theta]), np.column_stack([rho_error, theta_error])


def _offsets(columns: Columns, notes: Notes) -> tuple[Complexes, Floats]:
    """Return north + i·east, and the errors of the two as columns."""
    names = ("decoff", "raoff")
    if any(name in columns for name in names):
        columns.require(*names)
        if units.is_time_angle(columns.unit("raoff")):
            raise columns.unknown_unit("raoff", "arcsec or mas, for an offset with cos δ in it")
    north, east = (columns.angles_rad(name, "arcsec") / ARCSEC for name in names)
    errors = [columns.errors_in_unit(name, units.ANGLE, "arcsec") for name in names]
    for name, own, other, sigma in zip(names, (north, east), (east, north), errors, strict=True):
        columns.refuse(
            np.isnan(own) & ~np.isnan(other), name, "stands beside the other offset; give both"
        )
        columns.refuse(
            np.abs(own) > _WIDEST_ARCSEC, name, "is too wide; correct it, or declare its unit"
        )
        _check_errors(columns, f"{name}_error", sigma)
    widest = np.hypot(north, east)[~np.isnan(north)].max(initial=0)
    if widest > _SUSPICIOUS_OFFSET_ARCSEC and not all(map(columns.unit, names)):
        notes.warn(
            f"the offsets are taken as arcsec, and reach {widest:.0f}″. If they are in mas, write "
            f"their headings like '{columns.headings['raoff']} [mas]'."
        )
    return north + 1j * east, np.column_stack(errors)


def is_from_measure(columns: Columns) -> bool:
    """Return whether a table has the columns that `doubles measure` writes."""
    return {"theta", "rho", "east", "north", *RECORD_COLUMNS} <= set(columns.table.columns)


def _uses_offsets(
    columns: Columns,
    polar: Floats,
    polar_errors: Floats,
    offset: Complexes,
    offset_errors: Floats,
    notes: Notes,
) -> Bools:
    """Return whether each row's position is taken from its offsets.

    A row with both forms holds one measure twice. Its θ and ρ are used, unless they are incomplete
    or the offsets have more to say about the errors.
    """
    is_both = ~np.isnan(offset) & ~np.isnan(polar).all(1)

    def detail(errors: Floats, name: str) -> Array:
        return np.asarray((~np.isnan(errors)).sum(1) + (np.nan_to_num(columns.numbers(name)) != 0))

    is_better = detail(offset_errors, "radec_corr") > detail(polar_errors, "rho_theta_corr")
    is_offset = ~np.isnan(offset) & (np.isnan(polar).any(1) | is_better)
    if is_from_measure(columns):  # Its two forms differ only by rounding, unless one was edited.
        rho, theta = polar.T
        is_both &= ~(np.abs(rho * np.exp(1j * theta) - offset) < _ROUNDING * (1 + rho / 100))
    for form, rows in (("offsets", is_both & is_offset), ("θ and ρ", is_both & ~is_offset)):
        if rows.any():
            notes.inform(
                f"Only the {form} are used in {count(int(rows.sum()), 'row')} with both forms of "
                "a position."
            )
    return np.asarray(is_offset)


def _correlation(
    columns: Columns, name: str, errors: Floats, applies: Bools, notes: Notes
) -> Floats:
    """Return a column of correlation coefficients, with 0 where it is blank or does not apply."""
    correlation = np.nan_to_num(columns.numbers(name))
    columns.refuse(np.abs(correlation) > 1, name, "is not a correlation, from −1 to 1; correct it")
    is_bare = applies & np.isnan(errors).all(1)
    columns.refuse((correlation != 0) & is_bare, name, "is a correlation of no errors; add them")
    if n_idle := int(np.count_nonzero(correlation[~applies])):
        notes.warn(
            f"{columns.headings[name]} is ignored in {count(n_idle, 'row')} whose position is not "
            "used in that form."
        )
    return np.where(applies, correlation, 0)


def _apply_ellipses(
    columns: Columns,
    polar: Floats,
    is_offset: Bools,
    errors: Floats,
    correlation: Floats,
    notes: Notes,
) -> None:
    """Replace, in place, the errors and the correlation of each row that has an error ellipse.

    The semi-axes are standard errors, in the unit of the row's position unless they declare one.
    The angle is the position angle of the major axis.
    """
    if "major_angle" not in columns and "theta_error" in columns:
        raise InputError(
            f"{columns.table.source}: the error ellipses have no angle. If the column "
            f"{columns.headings['theta_error']} holds it, rename that to major_angle."
        )
    columns.require(*_ELLIPSE)

    def semi_axis(name: str) -> Floats:
        in_units = [
            columns.in_unit(name, units.ANGLE, "arcsec", columns.unit("major_error") or usual)
            for usual in (columns.unit(n) if n in columns else "" for n in ("raoff", "rho"))
        ]
        return np.where(is_offset, *in_units)

    major, minor = semi_axis("major_error"), semi_axis("minor_error")
    angle = columns.angles_rad("major_angle", "deg")
    has_ellipse = ~np.isnan([major, minor, angle]).all(0)
    for name, values in zip(_ELLIPSE, (major, minor, angle), strict=True):
        columns.refuse(has_ellipse & np.isnan(values), name, "leaves the ellipse open; fill it in")
    columns.refuse(minor <= 0, "minor_error", "is not a possible error; correct it")
    columns.refuse(minor > major, "minor_error", "exceeds the major axis; swap the two")
    columns.refuse(
        has_ellipse & ~is_offset & np.isnan(polar).any(1),
        "major_error",
        "is an ellipse about no whole position; give both θ and ρ, or both offsets",
    )
    if n_both := int(np.sum(has_ellipse & ~np.isnan(errors).all(1))):
        notes.inform(f"The ellipse takes the place of the other errors in {count(n_both, 'row')}.")
    axes = np.column_stack([major, minor])
    sigma, own = turned(axes, np.zeros(len(axes)), angle - np.where(is_offset, 0, polar[:, 1]))
    sigma[:, 1] /= np.where(is_offset, 1, polar[:, 0])
    errors[has_ellipse], correlation[has_ellipse] = sigma[has_ellipse], own[has_ellipse]


def turned(errors: Floats, correlation: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    """Return the errors and correlation of points turned from the first axis towards the second.

    `errors` has a column for each axis, in any one unit. The covariance becomes R C Rᵀ. NaN errors
    give NaN errors and no correlation.
    """
    first, second = errors.T
    mean = (first**2 + second**2) / 2
    shape = ((first**2 - second**2) / 2 + 1j * correlation * first * second) * np.exp(
        2j * angle_rad
    )
    sigma = np.sqrt(np.maximum(np.column_stack([mean + shape.real, mean - shape.real]), 1e-30))
    return sigma, np.nan_to_num(shape.imag / sigma.prod(1))


def _years(columns: Columns, given: DoublesSettings, is_used: Bools, notes: Notes) -> Floats:
    """Return each row's epoch as a Julian year."""
    parse, is_in_days = columns.time_parser("epoch", any_scale=True), "jd" in columns.unit("epoch")

    def julian(text: str) -> float:
        is_plain = is_number(text) and parse_number(text) < 3000 and not is_in_days
        return parse("B" * (given.besselian and is_plain) + text).julian_year

    year = columns.table.parsed(columns.headings["epoch"], julian)
    columns.refuse(is_used & np.isnan(year), "epoch", "gives no date for the measure; fill it in")
    remark = (
        "Years in the measures are taken as Besselian; those of the result are Julian."
        if given.besselian
        else "Years are taken as Julian."
    )
    notes.add_new([remark], ())
    return year


def _equinoxes(columns: Columns, given: DoublesSettings, has_rates: Bools) -> Floats:
    """Return each row's equinox, or NaN for that of its date.

    A row's own outranks the setting. With neither, it is of date, unless the row has proper motions
    or the file is in the ICRS.
    """
    equinox, usual = columns.years("equinox"), given.equinox
    is_icrs = str(columns.table.keywords.get("RADESYS")).strip().upper() == "ICRS"
    if usual not in (None, "date"):
        equinox[np.isnan(equinox)] = float(usual or 0)
    equinox[np.isnan(equinox) & (has_rates | is_icrs) & (usual is None)] = EQUINOX
    return equinox


def _instruments(columns: Columns) -> Array:
    if "instrument" not in columns:
        return np.full(len(columns.table), "", dtype=TEXT)
    return np.array(["" if is_blank(k) else k for k in columns.names("instrument")], dtype=TEXT)
