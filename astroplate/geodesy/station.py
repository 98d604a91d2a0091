"""The steps of `station`, which solves the geodetic problem of Kiselev (1989, §2.4.3)."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import has_nan
from astroplate.geodesy.adjustment import StationFit, fit_station
from astroplate.geodesy.checks import check_fit, check_height, is_circular, is_determined
from astroplate.geodesy.earth import orient_earth
from astroplate.geodesy.lines import LinesOfSight
from astroplate.geodesy.observations import is_reduced, read_observations, satellite_rows
from astroplate.geodesy.orbits import GEOCENTRIC, propagated_states, tabulated_states
from astroplate.geodesy.report import position_columns, residual_columns, summarise
from astroplate.messages import Notes
from astroplate.notation.numbers import Measured
from astroplate.settings import Request, Settings, as_text
from astroplate.settings.sources import ResolvedSettings, qualified
from astroplate.settings.values import Series
from astroplate.tables import TableSource, passport_for, read_table
from astroplate.tables.column_aliases import STATION_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.result_table import ResultTable, provenance

_HEADER_NAMES = {name: f"station.{name}" for name in ("polar_motion", "ut1_utc", "orbit_error")}


@dataclass(frozen=True)
class StationSolution:
    """The position of a station, with the residuals of its observations."""

    fit: StationFit
    table: ResultTable
    residuals: ResultTable
    notes: Notes


def locate_station(source: TableSource, request: Request) -> StationSolution:
    """Read a table of directions and ranges to satellites, and return the observer's position."""
    passport = passport_for(request.settings().plate)
    table, notes = read_table(source, passport), Notes()
    resolved = request.resolve(qualified(table.header, _HEADER_NAMES))
    settings, columns = resolved.settings, Columns(table, passport, STATION_SPELLINGS)
    notes.add_new([], resolved.warnings)
    columns.report(notes)

    lines = _lines_of_sight(columns, settings, own_notes := Notes())
    has_own_places = is_reduced(columns) and "ra_geocentric_error" in columns
    repeats_site = has_own_places and not settings.station.tle and is_circular(lines)
    if repeats_site:
        # `reduce` ignores polar motion, so its site comes back only if that is ignored here too.
        pole = settings.station.polar_motion or Series((0.0, 0.0))
        settings = replace(settings, station=replace(settings.station, polar_motion=pole))
        lines = _lines_of_sight(columns, settings, own_notes := Notes())
        own_notes.warn(
            "reduce computes the geocentric columns from the site that it is given, so the result "
            "only repeats that site. To measure the site, give --tle, or replace these columns "
            "and their errors with those of an independent orbit."
        )
    notes.add_new(own_notes.remarks, own_notes.warnings)

    height_m = _known_height_m(resolved, notes)
    if is_reduced(columns) and not repeats_site:
        lines = _without_doubtful_ranges(lines, height_m, settings.fit.clip, notes)
    if height_m is not None:
        check_height(fit_station(lines, None, settings.fit.clip), height_m)
    fit = fit_station(lines, height_m, settings.fit.clip)
    check_fit(fit)
    summarise(fit, table, settings.site, notes)
    meta = provenance(as_text(settings, ("station.", "fit.clip")), [table])
    return StationSolution(
        fit,
        ResultTable(position_columns(fit), meta),
        ResultTable(residual_columns(fit), meta),
        notes,
    )


def _lines_of_sight(columns: Columns, settings: Settings, notes: Notes) -> LinesOfSight:
    """Return the observations for which the position of the satellite is known."""
    observed = read_observations(columns, satellite_rows(columns, notes), settings, notes)
    earth = orient_earth(observed.day, settings.station, notes)
    if settings.station.tle:
        if any(name in columns for name in GEOCENTRIC):
            notes.inform("The geocentric columns are not used, because the TLE overrides them.")
        satellite = propagated_states(columns, observed, earth, settings.station, notes)
    else:
        satellite = tabulated_states(columns, observed, earth, settings, notes)
    return LinesOfSight(observed, satellite, earth)[~has_nan(satellite.position_m)]


def _known_height_m(resolved: ResolvedSettings, notes: Notes) -> Measured | None:
    """Return the height of the station, if it is known.

    `site.height` counts if it is given alone. With a longitude, it belongs to an assumed site.
    """
    height_m, site = resolved.settings.station.height, resolved.settings.site
    if height_m is None and "site.height" in resolved.sources and site.longitude is None:
        height_m = Measured(site.height, 0.0)
    if height_m is not None:
        notes.inform(f"The height is known to be {height_m:g} m above the WGS84 ellipsoid.")
    return height_m


def _without_doubtful_ranges(
    lines: LinesOfSight, height_m: Measured | None, clip: float | None, notes: Notes
) -> LinesOfSight:
    """Remove the distances that have no error from a result of `reduce`, if they can be spared.

    `reduce` needs only a rough distance, so such a value may never have been measured.
    """
    observed = lines.observed
    is_doubtful = lines.has_range & np.isnan(observed.range_error_m)
    if not is_doubtful.any():
        return lines
    range_m = np.where(is_doubtful, np.nan, observed.range_m)
    without = replace(lines, observed=replace(observed, range_m=range_m))
    if is_determined(fit_station(without, height_m, clip)):
        notes.inform(
            "The distances that have no distance_error are not used, because they may be assumed "
            "and not measured."
        )
        return without
    notes.warn(
        "the directions alone do not fix the position, so the distances are taken as measured. If "
        "they were only assumed, the result is wrong along the line of sight; give --height."
    )
    return lines
