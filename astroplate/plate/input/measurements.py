"""The measurements of a plate: each image's coordinates, stated errors, magnitude and colour."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import (
    TEXT,
    Array,
    Bools,
    Floats,
    Ints,
    RowWise,
    diagonal_matrices,
    propagate,
    side_by_side,
)
from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.plate.input.flaws import Flaws, read_flaws
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.tables.table import may_repeat

# SExtractor writes 99 for a magnitude that it could not measure.
_FAINTEST_MAGNITUDE = 90
_PLACEHOLDERS = (9.999, 99, 99.9, 99.99, 99.999, 999, 9999)
_LARGEST_COORDINATE = 1e12
_MOST_CORRELATION = 0.99995  # A correlation that was rounded to 1 would give an infinite weight.


@dataclass(frozen=True)
class Points(RowWise):
    """The measured quantities on which a plate model may depend, with one row for each image.

    Lengths are in the measuring unit, which is the unit of the column x.
    """

    xy: Floats  # (n, 2)
    magnitude: Floats  # NaN where unknown
    colour: Floats  # NaN where unknown
    stated_covariance: Floats  # (n, 2, 2); zero throughout if the plate states no errors

    @classmethod
    def at(cls, xy: Floats) -> "Points":
        """Return points at `xy` that have no magnitude, no colour and no stated error."""
        unknown = np.full(len(xy), np.nan)
        return cls(xy, unknown, unknown, np.zeros((2, 2, len(xy))).T)


@dataclass(frozen=True)
class Measurements:
    """The images of one exposure, with their ids and the user's marks."""

    source: str  # the name of the table, for messages
    id: Array
    points: Points
    is_target: Bools  # marked by the user as not to be a reference star
    has_ids: bool  # If False, `id` holds the row numbers.
    flaws: Flaws | None = None  # None if the list flags no image

    def __len__(self) -> int:
        return len(self.id)

    @property
    def is_non_star(self) -> Bools:
        """A mask of the rows that the list flags as dust, ink or anything else that is no star."""
        return self.flaws.is_non_star if self.flaws else np.zeros(len(self), dtype=bool)


def read_xy(columns: Columns) -> Floats:
    """Return x and y in the unit of x, as (n, 2). A blank or absurd value raises `InputError`."""
    columns.require("x", "y")
    xy = side_by_side(columns.numbers("x"), _lengths(columns, "y"))
    for axis, name in enumerate("xy"):
        usable = np.abs(xy[:, axis]) < _LARGEST_COORDINATE
        columns.refuse(~usable, name, "is not a usable coordinate; fill it in, or delete the row")
    return xy


def measured_rows(columns: Columns, notes: Notes) -> tuple[Columns, Floats]:
    """Return the rows that have an x and a y, and their `read_xy`. Warn of the other rows.

    photutils and DAOPHOT write a row with no position where a fit failed. Such a row still raises
    `InputError` if the user has marked it as a target, or if the table has no other rows.
    """
    try:
        return columns, read_xy(columns)
    except InputError:
        is_blank = np.isnan(columns.numbers("x")) | np.isnan(columns.numbers("y"))
        if is_blank.all() or not is_blank.any():
            raise
    kept = replace(
        columns, table=columns.table[np.flatnonzero(~is_blank | marked_targets(columns))]
    )
    xy = read_xy(kept)
    notes.warn(
        f"left out {count(int(is_blank.sum()), 'row')} with no {columns.headings['x']} or no "
        f"{columns.headings['y']}, such as {columns.table.where(int(np.argmax(is_blank)))}. "
        "Measure these images again if you need them."
    )
    return kept, xy


def row_ids(columns: Columns) -> Array:
    """Return the id of each row, or its number in the file, from 1, if the table has no ids."""
    if "id" in columns:
        return columns.text("id")
    numbers = columns.table.row_numbers
    return (np.arange(1, len(columns.table) + 1) if numbers is None else numbers).astype(TEXT)


def marked_targets(columns: Columns) -> Bools:
    """Return which rows are marked as targets or satellites, by `role`, `kind` or a setting."""
    marked = np.zeros(len(columns.table), dtype=bool)
    if columns.marked_ids:
        marked |= np.isin(row_ids(columns), columns.marked_ids)
    for name, words in (("role", ("target", "satellite")), ("kind", ("satellite",))):
        for word in words if name in columns else ():
            marked |= np.strings.lower(columns.text(name)) == word
    return marked


def read_points(
    columns: Columns, measuring_error: float | None, xy: Floats | None = None
) -> Points:
    """Read each row's x, y, magnitude, colour and stated error. `xy` saves reading x and y."""
    xy = read_xy(columns) if xy is None else xy
    covariance = _stated_covariance(columns, measuring_error)
    return Points(xy, read_magnitudes(columns), read_colours(columns), covariance)


def read_measurements(
    columns: Columns,
    measuring_error: float | None,
    ids_may_repeat: bool = False,
    jd: Floats | None = None,
    row_numbers: Ints | None = None,
    xy: Floats | None = None,
) -> Measurements:
    """Read the images of one exposure. `measuring_error` serves for rows that state no error.

    An id may occur once for each Julian date in `jd`. With `ids_may_repeat`, ids are not checked,
    and a row that repeats the x and y of an earlier row becomes a target. The `row_numbers`, or
    else 1, 2, 3 and so on, serve as the ids of a table that has none. A caller that has already
    called `read_xy` passes the result as `xy`.
    """
    points = read_points(columns, measuring_error, xy)
    n_rows, xy = len(points), points.xy
    is_target = marked_targets(columns)
    numbers = np.arange(1, n_rows + 1) if row_numbers is None else row_numbers
    ids = columns.text("id") if "id" in columns else numbers.astype(TEXT)
    if "id" in columns and not ids_may_repeat:
        _check_distinct(ids, jd, columns)
    elif ids_may_repeat:
        # A copy of another row is not an independent measurement, so it must not enter the fit.
        is_target = is_target | ~np.isin(
            np.arange(n_rows), np.unique(xy, axis=0, return_index=True)[1]
        )
    flaws = read_flaws(columns, xy, points.stated_covariance)
    return Measurements(columns.table.source, ids, points, is_target, "id" in columns, flaws)


def _lengths(columns: Columns, name: str) -> Floats:
    """Return a column of lengths, converted to the unit of x if both columns declare a unit."""
    unit, x_unit = columns.unit(name) if name in columns else "", columns.unit("x")
    if not unit or unit == x_unit:
        return columns.numbers(name)
    for dimension in (units.PIXELS, units.LENGTH, units.ANGLE):
        if factor := units.ratio(unit, x_unit or unit, dimension):
            return columns.numbers(name) * factor
    if not x_unit or not units.is_known_unit(unit):
        raise columns.unknown_unit(name, x_unit or "pixel, mm, um")
    raise InputError(
        f"{columns.table.source}: {columns.headings[name]} is in {unit} and x in {x_unit}. "
        "Give both in the measuring unit."
    )


def _check_distinct(ids: Array, jd: Floats | None, columns: Columns) -> None:
    """Raise `InputError` if two rows have the same id and the same time."""
    if not may_repeat(ids):
        return
    seen: set[tuple[str, float]] = set()
    times = np.zeros(len(ids)) if jd is None else np.nan_to_num(jd)
    for row, key in enumerate(zip(ids.tolist(), times.tolist(), strict=True)):
        if key[0] and key in seen:
            raise InputError(
                f"{columns.table.where(row)}: the id '{key[0]}' is used twice. Give each row its "
                "own id, or set plate.pointings to average repeated pointings on one image."
            )
        seen.add(key)


def read_magnitudes(columns: Columns) -> Floats:
    """Return instrumental magnitudes from the fluxes, or else the column of magnitudes.

    Fluxes are preferred because they were measured on the plate, whereas a magnitude may have been
    copied from a catalogue.
    """
    flux = columns.numbers("flux")
    if np.any(flux > 0):
        return -2.5 * np.log10(np.where(flux > 0, flux, np.nan))
    in_mmag = "mag" in columns and columns.unit("mag") == "mmag"
    magnitude = columns.numbers("mag") / (1000 if in_mmag else 1)
    return np.where(np.abs(magnitude) < _FAINTEST_MAGNITUDE, magnitude, np.nan)


def read_colours(columns: Columns) -> Floats:
    """Return the colours, with NaN for placeholders such as 99.99."""
    colour = columns.numbers("colour")
    if "colour" not in columns:
        return colour
    return np.where(np.isin(np.abs(np.round(colour, 3)), _PLACEHOLDERS), np.nan, colour)


def correlated(sigma: Floats, correlation: Floats) -> Floats:
    """Return the covariances, (n, 2, 2), of errors of x and y. A blank correlation counts as 0."""
    covariance = diagonal_matrices(sigma**2)
    correlation = np.clip(np.nan_to_num(correlation), -_MOST_CORRELATION, _MOST_CORRELATION)
    covariance[:, 0, 1] = covariance[:, 1, 0] = correlation * sigma[:, 0] * sigma[:, 1]
    return covariance


def _stated_covariance(columns: Columns, measuring_error: float | None) -> Floats:
    """Return the stated covariance of x and y, (n, 2, 2), in the measuring unit squared.

    It comes from the errors of x and y, or else from SExtractor's error ellipse. The angle of the
    ellipse's major axis is in degrees, from +x towards +y. An error given for one axis serves for
    both. A row with no error gets `measuring_error`, or else the median of the other rows.
    """
    if not any(name in columns for name in ("x_error", "y_error", "major_error")):
        return diagonal_matrices(np.full((len(columns.table), 2), (measuring_error or 0.0) ** 2))
    is_ellipse = "major_error" in columns and "x_error" not in columns
    names = ("major_error", "minor_error") if is_ellipse else ("x_error", "y_error")
    sigma = side_by_side(*(_lengths(columns, name) for name in names))
    for axis, name in enumerate(names):
        absurd = (sigma[:, axis] < 0) | (sigma[:, axis] > _LARGEST_COORDINATE)
        columns.refuse(absurd, name, "cannot be an error; correct it, or leave it blank")
    sigma = np.where(sigma > 0, sigma, sigma[:, ::-1])
    given = sigma[:, 0] > 0
    sigma[~given] = measuring_error or (np.median(sigma[given], axis=0) if given.any() else 0.0)
    if not is_ellipse:
        correlation = columns.numbers("xy_corr")
        columns.refuse(np.abs(correlation) > 1, "xy_corr", "must lie between -1 and 1; correct it")
        return correlated(sigma, correlation)
    covariance = diagonal_matrices(sigma**2)
    angle_rad = np.nan_to_num(columns.angles_rad("major_angle", "deg"))
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return propagate(np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2), covariance)
