"""Give the rows of a table with x and y their positions on the sky."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Ints, diagonal_matrices
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.notation.times import julian_year_of
from astroplate.plate.input.centroids import offered_centroids
from astroplate.plate.input.flaws import Flaws, read_flaws
from astroplate.plate.input.measurements import Points, read_points
from astroplate.plate.input.pixel_origin import counts_from_top, pixel_origin
from astroplate.plate.locating.brightness import list_magnitudes
from astroplate.plate.locating.located import LocatedRows
from astroplate.plate.locating.parts import RowParts
from astroplate.plate.locating.satellites import near_objects, row_jd
from astroplate.plate.reduction.satellites import GeocentricPositions, correct_near_objects
from astroplate.plate.reports.result_table import (
    geocentric_columns,
    position_columns,
    radius_column,
)
from astroplate.plate.solutions.entries.plate_list import error_column
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.settings import Settings
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.tables.result_table import Column, joined_flags

_LENGTHS = ("x", "y", "x_error", "y_error", "major_error", "minor_error")


def locate_on_sky(
    parts: RowParts, settings: Settings, notes: Notes
) -> tuple[LocatedRows, dict[str, Column]]:
    """Return the rows with their positions, and the columns that the table gains."""
    columns, n_rows = parts.columns, len(parts.columns.table)
    located, has_xy = _assigned(parts, notes)
    year, radius_rad = np.full((2, n_rows), np.nan)
    geocentric: list[tuple[Ints, GeocentricPositions]] = []
    for index, rows in located.by_part(has_xy):
        part = parts.solution.parts[index].in_frame(settings.output.frame)
        own = replace(parts, columns=replace(columns, table=columns.table[rows]))
        points, flaws = _measured(part, own.columns, settings, notes)
        with np.errstate(all="ignore"):  # A polynomial may overflow far from the plate.
            found = part.to_sky(points, located.set_of[rows], flaws)
        near, (jd, own_jd) = near_objects(own, settings, notes), row_jd(own.columns, part)
        positions, of_near = correct_near_objects(
            found.positions, near, jd, part.settings, part.conditions, notes
        )
        located.take(rows, found._replace(positions=positions))
        located.flag("satellite", rows, near.is_satellite)
        located.xy[rows], located.covariance[rows] = points.xy, positions.covariance
        radius_rad[rows] = part.error_distribution.radius_95(positions.covariance)
        own_year = julian_year_of(own_jd)
        year[rows] = np.where(np.isnan(own_jd), part.conditions.year or np.nan, own_year)
        geocentric += [(rows, of_near)] if of_near else []

    located.covariance[~located.is_located] = radius_rad[~located.is_located] = np.nan
    frame, is_sexagesimal = settings.output.frame, settings.output.sexagesimal
    added = position_columns(located.direction, located.covariance, year, frame, is_sexagesimal)
    added["flags"] = Column(joined_flags(located.flags, n_rows))
    added |= geocentric_columns(_joined(geocentric, n_rows))
    return located, added | {"radius_95": radius_column(radius_rad)}


def _assigned(parts: RowParts, notes: Notes) -> tuple[LocatedRows, Bools]:
    """Return the rows with their parts, and a mask of those that have x and y."""
    columns, solution, table = parts.columns, parts.solution, parts.columns.table
    columns.require("x", "y")
    has_xy = ~np.isnan(columns.numbers("x")) & ~np.isnan(columns.numbers("y"))
    if not has_xy.all():
        other_way = " To find the x and y of a position, give --to plate." * columns.has_positions
        notes.warn(
            f"no position is given for {count(int(np.sum(~has_xy)), 'row')} without x or y, such "
            f"as {table.where(int(np.argmin(has_xy)))}.{other_way}"
        )
    located, chips = LocatedRows.blank(len(table)), parts.chips(notes)
    if solution.is_mosaic and (is_nameless := has_xy & (chips == "")).any():
        raise InputError(
            f"{table.where(int(np.argmax(is_nameless)))}: the plate is a mosaic, so x and y need "
            f"a chip. Give its name as frame: one of {listed(solution.chips)}."
        )
    for chip, indices in solution.chips.items():
        rows = np.flatnonzero(has_xy & (chips == chip))
        located.part_of[rows], located.set_of[rows] = parts.exposures(chip, rows)
        if (is_unknown := located.part_of[rows] < 0).any():
            raise InputError(
                f"{table.where(int(rows[np.argmax(is_unknown)]))}: the plate has {len(indices)} "
                "exposures, each with its own solution. Give the time, or the number of the "
                "exposure as exposure."
            )
    return located, has_xy


def _measured(
    part: ExposureSolution, columns: Columns, settings: Settings, notes: Notes
) -> tuple[Points, Flaws | None]:
    """Return the images of a table as the plate's own list would give them, and their flaws."""
    columns, given = _with_list_unit(part, columns), settings.plate.measuring_error
    points = read_points(columns, given or part.settings.plate.measuring_error)
    usual_size = part.list.flaws.usual_size if part.list.flaws else None
    flaws = read_flaws(columns, points.xy, points.stated_covariance, usual_size)
    chosen = offered_centroids(columns, points).get(method := part.entries.get("centroid", ""))
    if chosen and chosen is not points:
        notes.inform(f"Used x_{method} and y_{method}, as the reduction did.")
    points, factor = chosen or points, _to_list_unit(part, columns)
    points = replace(
        points,
        xy=points.xy * factor + _to_list_origin(part, columns, settings, notes),
        stated_covariance=points.stated_covariance * factor**2,
        magnitude=list_magnitudes(part, columns, notes),
    )
    if (is_low := part.list.understates(points, error_column(columns))).any():
        notes.inform(
            f"Raised the stated errors of {count(int(is_low.sum()), 'row')} to those that are "
            "usual in the plate's list."
        )
        usual = diagonal_matrices(part.list.usual_variance(points.magnitude))
        raised = np.where(is_low[:, None, None], usual, points.stated_covariance)
        points = replace(points, stated_covariance=raised)
    return points, flaws


def _with_list_unit(part: ExposureSolution, columns: Columns) -> Columns:
    """Return a table whose x has the unit of the plate's list, unless it declares its own.

    A length that is declared as an angle is refused, unless the plate was measured in that angle.
    """
    for name in (name for name in _LENGTHS if name in columns and columns.unit(name)):
        size_arcsec = units.ratio(columns.unit(name), "arcsec", units.ANGLE)
        if size_arcsec and not part.list.unit and not 0.5 < size_arcsec / part.entries["scale"] < 2:
            raise InputError(
                f"{columns.table.source}: {columns.headings[name]} is in {columns.unit(name)}, and "
                "the plate was not measured in that unit. Give it in the unit of the list's x."
            )
    if columns.unit("x") or not part.list.unit:
        return columns
    declared = columns.table.units | {columns.headings["x"]: part.list.unit}
    return replace(columns, table=replace(columns.table, units=declared))


def _to_list_unit(part: ExposureSolution, columns: Columns) -> float:
    """Return the factor from a table's unit of x and y to the list's, if both declare one."""
    unit, wanted = columns.unit("x"), part.list.unit
    if not unit or not wanted or unit == wanted:
        return 1.0
    for dimension in (units.PIXELS, units.LENGTH, units.ANGLE):
        if factor := units.ratio(unit, wanted, dimension):
            return factor
    raise InputError(
        f"{columns.table.source}: x is in {unit}, and the plate's list had it in {wanted}. Give x "
        f"and y in {wanted}."
    )


def _to_list_origin(
    part: ExposureSolution, columns: Columns, settings: Settings, notes: Notes
) -> float:
    """Return what to add to a table's x and y to count them as the plate's list does.

    A heading only suggests an origin, and that of the list may have been a default. So nothing is
    added unless `plate.pixel_origin` is set.
    """
    given, wanted = settings.plate.pixel_origin, part.list.pixel_origin
    if given is not None:
        return wanted - given
    origin, heading = pixel_origin(columns, None), columns.headings["x"]
    if origin != wanted and (origin != 1 or heading.lower().endswith("_image")):
        notes.warn(
            f"the column {heading} usually counts pixels from {origin:g}, and the plate's list "
            f"counted from {wanted:g}. If so, set plate.pixel_origin to {origin:g}, and x and y "
            "will be converted."
        )
    if (program := counts_from_top(columns, None)) and not part.list.counts_from_top:
        notes.warn(f"{program} counts y from the top. Check that the plate's list does so too.")
    return 0.0


def _joined(parts: list[tuple[Ints, GeocentricPositions]], n: int) -> GeocentricPositions | None:
    """Return the geocentric positions of several parts, given with their rows, as one record."""
    if not parts:
        return None
    rows = np.concatenate([own[found.rows] for own, found in parts])
    order, has_distance = np.argsort(rows), np.isin(np.arange(n), rows)
    values = zip(*((f.direction, f.sigma_rad, f.distance_km) for _, f in parts), strict=True)
    return GeocentricPositions(has_distance, *(np.concatenate(own)[order] for own in values))
