"""The reader of a table of directions and ranges to satellites."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import TEXT, Array, Bools, Floats, Ints, RowWise, outer
from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.notation.times import Moment, parse_time
from astroplate.settings import Settings
from astroplate.sky import frames
from astroplate.sky.sphere import east_north, to_direction
from astroplate.tables.columns import Columns
from astroplate.tables.header.frame import declared_frame
from astroplate.tables.headings import units
from astroplate.units import ARCSEC, DAYS_PER_YEAR, J2000_JD

_EQUINOXES = {"icrs": None, "fk5": 2000, "fk4": 1950}
_EPOCH_ROUNDING_S = 0.1  # the RMS error of a Julian year that is written with eight decimals
_LEAST_RANGE_M = 50_000


@dataclass(frozen=True)
class SatelliteObservations(RowWise):
    """Directions from the station to satellites, on ICRS axes, some of them with a range."""

    row: Ints  # the index of the row in the input table
    name: Array  # of the satellite; empty if the table gives none
    day: Floats  # days from J2000, on the civil clock
    time_error_s: Floats  # independent from row to row
    clock_error_s: Floats  # shared by the rows
    direction: Floats  # (n, 3)
    axes: Floats  # (n, 2, 3), east and north in the table's own frame
    covariance_rad2: Floats  # (n, 2, 2), along `axes`; NaN if the table states no error
    range_m: Floats  # NaN if there is none
    range_error_m: Floats  # NaN if the table states none
    has_refraction: Bools  # whether the direction still contains the parallactic refraction


def is_reduced(columns: Columns) -> bool:
    """Return whether a table is a result of `reduce`."""
    return {"catalog_id", "ra_residual", "flags"} <= set(columns.table.columns)


def satellite_rows(columns: Columns, notes: Notes) -> Ints:
    """Return the rows that have a direction to a satellite, and count the other rows.

    If no row is marked as a satellite, every row is taken for one.
    """
    is_marked = np.zeros(len(columns.table), dtype=bool)
    for name in (name for name in ("flags", "kind", "role") if name in columns):
        is_marked |= np.strings.find(np.strings.lower(columns.text(name)), "satellite") >= 0
    if is_marked.any() and not is_marked.all():
        notes.inform(f"Left out: {count(np.sum(~is_marked), 'row')} not marked as a satellite.")
    elif not is_marked.any() and is_reduced(columns):
        raise InputError(
            f"{columns.table.source}: reduce took no row for a satellite, so the directions are "
            "wrong by up to 20″ of aberration. Reduce again with --set plate.targets=satellite."
        )
    is_wanted = is_marked | (not is_marked.any())
    has_direction = ~np.isnan(columns.positions_rad()[0])
    warn_of_rows(columns, np.flatnonzero(is_wanted & ~has_direction), "with no ra and dec", notes)
    if not (is_wanted & has_direction).any():
        raise InputError(f"{columns.table.source} has no row with ra and dec. Fill them in.")
    return np.flatnonzero(is_wanted & has_direction)


def warn_of_rows(columns: Columns, rows: Ints, reason: str, notes: Notes) -> None:
    """Warn that these rows are not used, if there are any."""
    if len(rows):
        first = columns.table.where(int(rows[0]))
        notes.warn(f"the result ignores {count(len(rows), 'row')} {reason}, such as {first}.")


def read_observations(
    columns: Columns, rows: Ints, settings: Settings, notes: Notes
) -> SatelliteObservations:
    """Read these rows of a table. The settings supply the errors that the table lacks."""
    given, frame = settings.station, frame_of(columns, settings)
    own = Columns(columns.table[rows], columns.passport, columns.spellings)
    day, rounding_s = _days(own, settings, notes)
    ra_rad, dec_rad = own.positions_rad()
    direction = to_direction(ra_rad, dec_rad)
    range_m = own.in_unit("distance", units.LENGTH, "km") * 1000
    own.refuse(range_m < _LEAST_RANGE_M, "distance", "is under 50 km; correct it, or its unit")
    range_error_m = stated_errors(
        own, "distance_error", own.errors_in_unit("distance", units.LENGTH, "km") * 1000
    )
    time_error_s = stated_errors(own, "time_error", own.seconds("time_error"))
    # The rows of one plate share the rounding of its epoch, but each plate has its own.
    own_rounding_s = rounding_s * (len(np.unique(day[rounding_s > 0])) > 1)

    has_refraction = _has_refraction(own, given.parallactic_refraction)
    if has_refraction.any():
        notes.inform("The directions still contain parallactic refraction; the fit allows for it.")

    label = next((name for name in ("satellite", "id") if name in own), None)
    return SatelliteObservations(
        rows,
        own.names(label) if label else np.full(len(day), "", TEXT),
        day,
        np.hypot(own_rounding_s, np.nan_to_num(time_error_s, nan=given.time_error)),
        np.hypot(rounding_s - own_rounding_s, given.clock_error),
        frames.to_icrs(direction, frame, 2000 + day / DAYS_PER_YEAR),
        east_north(direction) @ frames.rotation_from_icrs(frame),
        _covariance_rad2(own, np.cos(dec_rad), given.direction_error),
        range_m,
        np.nan_to_num(range_error_m, nan=given.range_error or np.nan),
        has_refraction,
    )


def frame_of(columns: Columns, settings: Settings) -> str:
    """Return the frame of a table: from its passport, its header, its headings or the settings."""
    frame, equinox = declared_frame(columns.table.keywords)
    if columns.passport.frame:
        return columns.passport.frame
    if frame is None:
        return "fk4" if "1950" in columns.headings.get("ra", "") else settings.output.frame
    if frame not in _EQUINOXES or equinox not in (None, _EQUINOXES[frame]):
        raise InputError(
            f"{columns.table.source} is in {frame}, equinox {equinox or 'unstated'}. Convert it to "
            "the ICRS, FK5 J2000 or FK4 B1950."
        )
    return frame


def stated_errors(columns: Columns, name: str, errors: Floats) -> Floats:
    """Return the errors of a column, with NaN for a blank or a zero. Negative ones are refused."""
    columns.refuse((errors < 0) | np.isinf(errors), name, "is not a possible error; correct it")
    return np.where(errors > 0, errors, np.nan)


def _has_refraction(columns: Columns, setting: bool | None) -> Bools:
    """Return which directions still contain parallactic refraction, unless the setting says.

    `reduce` removes it only if it has a distance, and then it writes the geocentric columns too.
    """
    if setting is not None or not is_reduced(columns):
        return np.full(len(columns.table), bool(setting))
    return np.isnan(columns.numbers("distance") + columns.numbers("distance_geocentric"))


def _recorded_time(columns: Columns) -> Moment | None:
    """Return the plate's time that `reduce` recorded in its result, if the format keeps it."""
    recorded = columns.table.keywords.get("SETTINGS")
    text = recorded.get("plate.time") if isinstance(recorded, dict) else None
    return parse_time(text) if text else None


def _days(columns: Columns, settings: Settings, notes: Notes) -> tuple[Floats, Floats]:
    """Return each row's time in days from J2000, and the error in seconds from its rounding.

    A row with no time has the time of the plate. The last resort is the epoch that `reduce` gives.
    """
    day = columns.civil_days("time") if "time" in columns else columns.numbers("time")
    if "time" in columns and not np.isnan(day).any():
        parse = columns.time_parser("time")
        has_clock = any(parse(cell).has_time_of_day for cell in columns.text("time").tolist())
        columns.refuse(np.array([not has_clock]), "time", "has no time of day; add it")
    epoch_day = (columns.numbers("ref_epoch") - 2000) * DAYS_PER_YEAR
    is_joined = is_reduced(columns) and len(np.unique(epoch_day[np.isnan(day)])) > 1
    if is_joined and settings.plate.time:
        raise InputError(
            f"{columns.table.source} joins plates with different ref_epoch, so one time cannot "
            "serve for all. Add a column time, in place of --time or plate.time."
        )
    moment = None if is_joined else settings.plate.time or _recorded_time(columns)
    if moment and moment.has_time_of_day and ("time" not in columns or is_reduced(columns)):
        day = np.nan_to_num(day, nan=moment.jd - J2000_JD)
    is_rounded = np.isnan(day) & is_reduced(columns)
    if is_rounded.any():
        day = np.where(is_rounded, epoch_day, day)
        notes.warn(
            f"{columns.table.source} gives the time only as ref_epoch, so the errors include "
            f"{_EPOCH_ROUNDING_S} s for its rounding. "
            + ("Add a column time." if is_joined else "Give --time, or add a column time.")
        )
    if np.isnan(day).any():
        columns.require("time")
        columns.refuse(np.isnan(day), "time", "is not a time; fill it in")
    return day, _EPOCH_ROUNDING_S * is_rounded


def _covariance_rad2(columns: Columns, cos_dec: Floats, default_arcsec: float | None) -> Floats:
    """Return the covariance of each direction. One stated error stands for both coordinates."""
    east = stated_errors(columns, "ra_error", columns.angles_rad("ra_error", "mas", cos_dec))
    north = stated_errors(columns, "dec_error", columns.angles_rad("dec_error", "mas"))
    either = np.nan_to_num(np.fmax(east, north), nan=(default_arcsec or np.nan) * ARCSEC)
    sigma = np.column_stack([np.where(np.isnan(own), either, own) for own in (east, north)])
    correlation = np.nan_to_num(columns.numbers("ra_dec_corr"))
    columns.refuse(np.abs(correlation) >= 1, "ra_dec_corr", "is not between -1 and 1; correct it")
    return outer(sigma) * (np.eye(2) + correlation[:, None, None] * (1 - np.eye(2)))
