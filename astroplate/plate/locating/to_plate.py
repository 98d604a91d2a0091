"""Give the rows of a table with RA and Dec their x and y on the plate."""

import math
from dataclasses import replace

import numpy as np

from astroplate.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    diagonal,
    has_nan,
    inverse,
    length,
    outer,
    propagate,
)
from astroplate.catalogs.catalogue import checked, undated_stars
from astroplate.catalogs.survey_columns import with_survey
from astroplate.catalogs.tally import Tally
from astroplate.errors import count
from astroplate.messages import Notes
from astroplate.notation.times import Moment
from astroplate.plate.input.exposures import row_times
from astroplate.plate.input.measurements import Points, read_colours
from astroplate.plate.locating.brightness import list_magnitudes
from astroplate.plate.locating.located import LocatedRows
from astroplate.plate.locating.parts import RowParts
from astroplate.plate.locating.satellites import among_the_stars, near_objects, row_jd
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.plate.solutions.inversion import step_shift_rad, to_plate
from astroplate.plate.solutions.plate_solution import PlateSolution
from astroplate.settings import Settings
from astroplate.sky.stars import Places, propagate_stars
from astroplate.tables.column_aliases import CATALOGUE_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.header.frame import declared_frame, frame_cards
from astroplate.tables.result_table import Column, joined_flags

_FINEST_ARCSEC = 1e-4  # x and y are written to this precision.
_SAME_TIME_DAYS = 1 / 1440
_CHIPS_TRIED = 4  # A position can lie only on one of the chips whose centres are nearest.


def locate_on_plate(
    parts: RowParts, settings: Settings, notes: Notes
) -> tuple[LocatedRows, dict[str, Column]]:
    """Return the rows with their x and y, and the columns that the table gains.

    The error of x and y is that of the solution, plus the measuring error of an image there, plus
    any error that the table gives for the position.
    """
    columns, solution, n_rows = parts.columns, parts.solution, len(parts.columns.table)
    places = _places(columns, solution.parts[0], settings, notes)
    located, has_position = _assigned(parts, places.direction, notes), ~has_nan(places.direction)
    for index, rows in located.by_part(has_position):
        part = solution.parts[index].in_frame("icrs")
        own = replace(parts, columns=replace(columns, table=columns.table[rows]))
        direction, near = (
            places.direction[rows],
            near_objects(own, settings, notes, only_satellites=True),
        )
        if near.is_satellite.any():
            direction = among_the_stars(direction, near, row_jd(own.columns, part)[0], part, notes)
        _check_times(own.columns, part, ~near.is_satellite, notes)
        objects = replace(
            Points.at(direction[:, :2]),
            magnitude=list_magnitudes(part, own.columns, notes),
            colour=read_colours(own.columns),
        )
        xy = to_plate(part, part.conditions.apparent(direction), objects, located.set_of[rows])
        if (is_found := ~has_nan(xy)).any():
            found = rows[is_found]
            _enter(located, found, part, replace(objects, xy=xy)[is_found], places[found])
        located.flag("beyond_field", rows, has_nan(xy))
        located.flag("satellite", rows, near.is_satellite)
        located.flag("no_motion", rows, places.lacks_motion[rows])

    sigma, unit = np.sqrt(diagonal(located.covariance)), solution.parts[0].list.unit
    decimals = max(math.ceil(math.log10(solution.document["scale"] / _FINEST_ARCSEC)), 0)
    return located, {
        "x": Column(located.xy[:, 0], unit, decimals=decimals),
        "y": Column(located.xy[:, 1], unit, decimals=decimals),
        "x_error": Column(sigma[:, 0], unit, "Total error", decimals),
        "y_error": Column(sigma[:, 1], unit, "Total error", decimals),
        "xy_corr": Column(located.covariance[:, 0, 1] / sigma.prod(axis=1), decimals=4),
        "flags": Column(joined_flags(located.flags, n_rows)),
    }


def _check_times(columns: Columns, part: ExposureSolution, is_checked: Bools, notes: Notes) -> None:
    """Warn of positions, such as those of an ephemeris, whose time is not the plate's."""
    if "time" not in columns or part.time is None or "pmra" in columns:
        return
    jd, resolution_days = row_times(columns, part.time)
    apart_days = np.abs(jd - part.time.jd)
    allowed_days = np.maximum(resolution_days, max(part.time.resolution_days, _SAME_TIME_DAYS))
    if (is_other := is_checked & (apart_days > allowed_days)).any():
        nearest = Moment(float(jd[is_other][np.argmin(apart_days[is_other])]))
        notes.warn(
            f"the time of {count(int(is_other.sum()), 'row')} is not the plate's, {part.time}; the "
            f"nearest is {nearest}. A position is located as it is given, so for a moving object "
            "use an ephemeris for the plate's time."
        )


def _enter(
    located: LocatedRows, rows: Ints, part: ExposureSolution, points: Points, places: Places
) -> None:
    """Enter the x and y of some rows, with the errors and flags of images that lie there."""
    with np.errstate(all="ignore"):
        found = part.to_sky(points, located.set_of[rows])
        located.take(rows, found)
        on_sky = found.positions.covariance + places.covariance
        on_sky += places.drift_rad[:, None, None] ** 2 * np.eye(2)
        located.xy[rows] = points.xy
        located.covariance[rows] = propagate(inverse(found.to_sky), on_sky)
    # The side of a step is unknown near its line, even if the stars leave no doubt about the line.
    shift_rad = step_shift_rad(part, points.xy) * ~found.flags["local_fault"][:, None]
    if shift_rad.any():
        to_xy = inverse(part.model.fitted.jacobian(points.xy))
        located.covariance[rows] += propagate(to_xy, outer(shift_rad) / 2)
        located.flag("local_fault", rows, length(shift_rad) > 0)


def _places(columns: Columns, part: ExposureSolution, settings: Settings, notes: Notes) -> Places:
    """Return each row's astrometric ICRS direction at the plate's date, or NaN if it has none.

    The table is read as a catalogue is. If it declares no frame, it is in that of the solution.
    """
    table, conditions = columns.table, part.conditions
    if conditions.output_frame != "icrs" and declared_frame(table.keywords)[0] is None:
        table = replace(table, keywords=table.keywords | frame_cards(conditions.output_frame))
    own = with_survey(Columns(table, columns.passport, CATALOGUE_SPELLINGS), is_plate=False)
    catalogue = checked(undated_stars(own, settings.catalog, Tally()), own, settings.catalog)
    notes.add_new(catalogue.remarks, catalogue.warnings)
    if catalogue.frame != "icrs":
        notes.inform(f"The positions are taken to be in {catalogue.frame.upper()}.")
    n, rows, stars = len(table), catalogue.rows, catalogue.at(conditions.year).stars
    if len(rows) < n:
        first = table.where(int(np.setdiff1d(np.arange(n), rows)[0]))
        notes.warn(
            f"no x and y are given for {count(n - len(rows), 'row')} without a position, such "
            f"as {first}."
        )
    is_moving = ~has_nan(stars.motion) & ~np.isnan(stars.epoch_year)
    if is_moving.any() and conditions.year:
        moved = count(int(is_moving.sum()), "position")
        notes.inform(f"Propagated {moved} to the epoch {conditions.year:.3f} with proper motion.")
    if conditions.year is None:  # With no date anywhere, a position stays at its own epoch.
        stars = replace(stars, epoch_year=np.full(len(stars), np.nan))
    places = Places(np.full((n, 3), np.nan), np.zeros((n, 2, 2)), np.zeros(n, bool), np.zeros(n))
    found = propagate_stars(stars, conditions.frame_year, conditions.earth_au)
    places.direction[rows], places.covariance[rows] = found.direction, found.covariance
    places.lacks_motion[rows], places.drift_rad[rows] = found.lacks_motion, found.drift_rad
    return places


def _assigned(parts: RowParts, direction: Floats, notes: Notes) -> LocatedRows:
    """Return the rows with their parts. A row that names no exposure is put in the first."""
    solution, located = parts.solution, LocatedRows.blank(len(direction))
    chips, n_unnamed = parts.chips(notes), 0
    if solution.is_mosaic and (is_sought := (chips == "") & ~has_nan(direction)).any():
        chips[is_sought] = _nearest_chips(solution, direction[is_sought])
    for chip, indices in solution.chips.items():
        rows = np.flatnonzero((chips == chip) & ~has_nan(direction))
        part_of, set_of = parts.exposures(chip, rows)
        has_sets = len(indices) == 1 and solution.parts[indices[0]].repeats is not None
        n_unnamed += int(np.sum((set_of if has_sets else part_of) < 0))
        located.part_of[rows] = np.where(part_of < 0, indices[0], part_of)
        located.set_of[rows] = np.maximum(set_of, 0)
    if n_unnamed:
        notes.inform(
            "The plate has several exposures, and x and y are for the first. For another, give its "
            "number as exposure."
        )
    return located


def _nearest_chips(solution: PlateSolution, direction: Floats) -> Array:
    """Return the name of the chip that shows each ICRS direction, or else of the nearest chip."""
    chips = [solution.parts[indices[0]] for indices in solution.chips.values()]
    centres = np.concatenate([_centre(chip) for chip in chips])
    nearest = np.argsort(-direction @ centres.T, axis=1)[:, :_CHIPS_TRIED]
    best, least = nearest[:, 0].copy(), np.full(len(direction), np.inf)
    for index, chip in enumerate(chips):
        if not len(rows := np.flatnonzero((nearest == index).any(axis=1))):
            continue
        apparent, first = chip.conditions.apparent(direction[rows]), np.zeros(len(rows), int)
        xy = to_plate(chip, apparent, Points.at(apparent[:, :2]), first)
        outside = chip.fields_beyond(xy)
        is_nearer = outside < least[rows]
        best[rows[is_nearer]], least[rows[is_nearer]] = index, outside[is_nearer]
    return np.array([chip.chip for chip in chips])[best]


def _centre(chip: ExposureSolution) -> Floats:
    fitted, middle = chip.model.fitted, chip.list.extent.mean(axis=0, keepdims=True)
    return fitted.plane.deproject(fitted.map.geometric(fitted.constants, middle))
