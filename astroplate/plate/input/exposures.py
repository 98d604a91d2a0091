"""The division of a plate's table into exposures, each with one row for each image."""

import os
import re
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.catalogs.survey_columns import with_survey
from astroplate.errors import InputError, UntrustedError, count
from astroplate.messages import Notes
from astroplate.notation.time_scales import declared_scale
from astroplate.notation.times import CLOCK_RESOLUTION_DAYS, Moment, in_civil_time, parse_time
from astroplate.plate.input.measurements import (
    Measurements,
    marked_targets,
    measured_rows,
    read_measurements,
    read_xy,
)
from astroplate.plate.input.measuring_unit import in_measuring_unit
from astroplate.plate.input.origins import Origins, origins_of
from astroplate.plate.input.pixel_origin import pixel_origin
from astroplate.plate.input.plate_table import read_plate_tables
from astroplate.plate.input.repeated_measurements import average_pointings
from astroplate.settings import Request, Settings, as_text
from astroplate.settings.schema import SiteSettings
from astroplate.settings.sources import ResolvedSettings
from astroplate.tables import Table, TableSource, passport_for
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units

if TYPE_CHECKING:
    from astroplate.plate.input.repeats.repeated_images import RepeatedImages

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:[\d.,]+)?( *([-–—]|to) *\d\d?:\d\d(:[\d.,]+)?)?")
_LEAST_STARS = 3
LOG_IGNORED = (
    "the log is not used for a plate in memory, because its rows name files. Put the plate's time "
    "and other settings in the `meta` of its table."
)


@dataclass(frozen=True)
class Exposure:
    """One exposure of a plate as it was read, with the settings that apply to it."""

    columns: Columns
    measures: Measurements
    settings: Settings
    time: Moment | None  # of mid-exposure: from the rows, or else from the settings
    rows: Ints  # the indices of its rows in the result for the whole plate
    own_jd: Floats  # of each row; NaN where it has no time of its own
    is_only_dated: Bools  # True where the row has a date but no time of day.
    warnings: tuple[str, ...] = ()
    origins: Origins = Origins()  # noqa: RUF009
    # A list with no times may still hold several exposures. Once they are found, `measures` holds
    # the images as folded onto the first exposure, and `repeats` holds them as they were measured.
    repeats: "RepeatedImages | None" = None
    is_averaged: bool = False  # True if each row is the mean of an object's repeated images.
    centroid: str | None = None  # the method of x and y, once it is chosen among the list's own

    @property
    def frame(self) -> str:
        """The name of the chip if the file is a mosaic, and otherwise the empty string."""
        return self.columns.table.frame

    @property
    def measured_xy(self) -> Floats:
        """The x and y of each row as the list gives them."""
        return (self.repeats.measured if self.repeats else self.measures.points).xy

    def folded(self, repeats: "RepeatedImages") -> "Exposure":
        """Return this exposure with every image moved to where the first exposure would show it."""
        objects, is_marked = repeats.object_of, self.measures.is_target
        is_target = np.isin(objects, objects[is_marked])
        measures = replace(self.measures, points=repeats.folded, is_target=is_target)
        return replace(self, measures=measures, repeats=repeats)

    def averaged(self, repeats: "RepeatedImages") -> "Exposure":
        """Return this exposure with one row for each object, at the mean of its folded images.

        The images whose exposure is unknown are left out, with a warning.
        """
        (rows, points), given = repeats.averaged(), self.folded(repeats).measures
        flaws = given.flaws[rows] if given.flaws else None
        ids, is_target = given.id[rows], given.is_target[rows]
        columns, warnings = replace(self.columns, table=self.columns.table[rows]), self.warnings
        if n_unassigned := int(repeats.is_unassigned.sum()):
            warnings += (
                f"left out {count(n_unassigned, 'image')} that may belong to more than one of the "
                f"{len(repeats)} exposures. To use them, give each exposure a list of its own.",
            )
        return replace(
            self,
            columns=columns,
            measures=replace(given, id=ids, points=points, is_target=is_target, flaws=flaws),
            rows=self.rows[rows],
            own_jd=self.own_jd[rows],
            is_only_dated=self.is_only_dated[rows],
            warnings=warnings,
            is_averaged=True,
        )

    def star_rows(self, paired: Ints) -> Ints:
        """Return for each row the `paired` row that shows the same object, or −1 for a target."""
        objects = self.repeats.object_of if self.repeats else np.arange(len(self.measures))
        row_of_object = np.full(len(objects), -1)
        row_of_object[objects[paired]] = paired
        rows = row_of_object[objects]
        rows[paired] = paired
        return rows

    @property
    def year(self) -> float | None:
        """The time of the exposure as a Julian year, or None if it has no date."""
        return self.time.julian_year if self.time else None

    @property
    def pixel_origin(self) -> float:
        """The x and y of the centre of the first pixel, 0, 0.5 or 1, as set or else as found.

        A FITS pixel coordinate is the measured coordinate plus 1 minus this number.
        """
        return pixel_origin(self.columns, self.settings.plate.pixel_origin)

    @property
    def recorded_settings(self) -> dict[str, str]:
        """The settings as a result records them, with the time that was really used."""
        used = self.settings
        if self.time is not used.plate.time:
            used = replace(used, plate=replace(used.plate, time=self.time))
        return as_text(used) | (as_text(used, "measure.") if self.columns.table.is_measured else {})

    def with_default_time(self, time: Moment | None) -> "Exposure":
        """Return this exposure dated by `time`, unless it has a time of its own."""
        if self.time or not time:
            return self
        return replace(self, time=time, origins=replace(self.origins, time="other plate"))

    def without_site(self) -> "Exposure":
        """Return this exposure with no site, for when the site in its header proves wrong."""
        origins = replace(self.origins, site=None, is_site_from_header=False)
        return replace(self, settings=replace(self.settings, site=SiteSettings()), origins=origins)

    @property
    def jd(self) -> Floats:
        """The Julian date of each row: its own time, or else the time of the exposure.

        It is NaN where the time of day is unknown.
        """
        usual = self.time.jd if self.time and self.time.has_time_of_day else np.nan
        own = np.where(self.is_only_dated, np.nan, self.own_jd)
        return np.where(np.isnan(self.own_jd), usual, own)

    def check_one_exposure(self, stars: Ints) -> None:
        """Raise `UntrustedError` if the reference stars in the rows `stars` differ in time.

        A group of stars too small to form an exposure would be rejected as outliers, and the
        targets exposed with that group would get wrong positions.
        """
        jd = self.own_jd[stars]
        if np.isnan(jd).all():
            return
        times, n_stars = np.unique(jd[~np.isnan(jd)], return_counts=True)
        if len(times) > 1:
            raise UntrustedError(
                f"the exposure of {Moment(float(times[np.argmin(n_stars)]))} has "
                f"{count(int(n_stars.min()), 'reference star')}, and each needs {_LEAST_STARS}. "
                "Add stars; or, if the plate followed the stars, leave their times blank."
            )


def read_exposures(
    source: TableSource, request: Request, *, ids_may_repeat: bool = False
) -> list[Exposure]:
    """Read a plate and return its exposures, in order of time. A mosaic's go chip by chip."""
    return exposures_of_chips(read_with_settings(source, request), ids_may_repeat=ids_may_repeat)


def read_with_settings(
    source: TableSource, request: Request
) -> list[tuple[Table, ResolvedSettings]]:
    """Read a plate's list, or measure its image, and return each chip's table with its settings.

    An ordinary plate has one table. The settings are resolved twice, because they say how to read
    the table, and the table's header may add to them.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    resolved = request.resolve((), path)
    return with_settings(read_plate_tables(source, resolved.settings), path, request, resolved)


def with_settings(
    tables: list[Table], path: Path | None, request: Request, resolved: ResolvedSettings
) -> list[tuple[Table, ResolvedSettings]]:
    """Return each table of a plate with its settings. `resolved` are those without any header."""
    if log := request.log:
        warnings = [*log.warnings, *[LOG_IGNORED] * (path is None)]
        tables = [
            replace(t, warnings=(*t.warnings, *warnings), remarks=(*t.remarks, *log.remarks))
            for t in tables
        ]
    return [(t, request.resolve(t.header, path) if t.header else resolved) for t in tables]


def exposures_of_chips(
    chips: list[tuple[Table, ResolvedSettings]], *, ids_may_repeat: bool = False
) -> list[Exposure]:
    """Return the exposures of each chip in turn. A chip's rows follow those of the chip before."""
    exposures: list[Exposure] = []
    for table, resolved in chips:
        start = sum(len(exposure.rows) for exposure in exposures)
        own = exposures_of(table, resolved, ids_may_repeat=ids_may_repeat)
        exposures += [replace(e, rows=e.rows + start) for e in own] if start else own
    if targets := exposures[0].settings.plate.target_ids:
        from astroplate.plate.input.named_targets import check_targets

        check_targets([exposure.columns for exposure in exposures], targets)
    return exposures


def exposures_of(
    table: Table, resolved: ResolvedSettings, *, ids_may_repeat: bool = False
) -> list[Exposure]:
    """Divide a plate's table into exposures, after averaging repeated pointings if asked to.

    Each time that at least three stars share makes an exposure. If there are fewer than two such
    times, the plate is one exposure, and a target's own time only dates that target's position.
    """
    settings = resolved.settings
    columns = with_survey(Columns.of(table, passport_for(settings.plate)), is_plate=True)
    settings, notes = in_measuring_unit(settings, columns), Notes()
    if targets := settings.plate.target_ids:
        targets = targets.on_chip(table.frame)
        columns = replace(columns, marked_ids=tuple(listed_id for listed_id, _ in targets))
    columns, xy = measured_rows(columns, notes)
    if settings.plate.pointings:
        columns = average_pointings(columns, row_times(columns, settings.plate.time)[0], notes)
        xy = read_xy(columns)
    jd, resolution_days = row_times(columns, settings.plate.time)
    about_columns = column_warnings(columns, settings)

    exposures, numbers = [], columns.table.row_numbers
    for rows, time in _rows_by_exposure(columns, jd, resolution_days, settings.plate.time):
        own = replace(columns, table=columns.table[rows]) if len(rows) < len(jd) else columns
        measures = read_measurements(
            own,
            settings.plate.measuring_error,
            ids_may_repeat,
            jd[rows],
            None if numbers is None else numbers[rows],
            xy if own is columns else xy[rows],
        )
        if targets:
            from astroplate.plate.input.named_targets import renamed

            measures = renamed(measures, targets)
        exposures.append(
            Exposure(
                columns=own,
                measures=measures,
                settings=settings,
                time=time,
                rows=rows,
                own_jd=jd[rows],
                is_only_dated=resolution_days[rows] >= CLOCK_RESOLUTION_DAYS,
                warnings=(*resolved.warnings, *about_columns, *notes.warnings),
                origins=origins_of(resolved, is_timed_by_rows=time is not settings.plate.time),
            )
        )
    return exposures


def column_warnings(columns: Columns, settings: Settings, *unneeded: str) -> list[str]:
    """Return the warnings about a plate's columns, without the file's name in front of them.

    Look-alikes of the `unneeded` columns are not reported. A column that resembles a time is
    harmless if the plate has a time and the rows all agree.
    """
    settled = ["ref_epoch"] if settings.catalog.epoch else []
    if settings.plate.time and (heading := columns.look_alike("time")):
        cells = columns.table.text(heading)
        settled += ["time"] if (cells == cells[0]).all() else []
    warnings = columns.warnings_except(*settled, *unneeded)
    for name in ("x_error", "major_error") if "x" in columns and not columns.unit("x") else ():
        unit = columns.unit(name) if name in columns else ""
        if unit not in ("", "mm") and not units.size_of(unit, units.PIXELS):
            warnings.append(
                f"{columns.headings[name]} is in {unit} and x has no unit, so x is taken to be in "
                f"{unit} too. Declare the unit of x, as in the heading 'x [mm]'."
            )
    return [warning.removeprefix(f"{columns.table.source}: ") for warning in warnings]


def read_single_exposure(
    source: TableSource, request: Request, *, ids_may_repeat: bool = False
) -> Exposure:
    """Read a plate that must hold one exposure, and raise `InputError` if it holds several."""
    first, *others = read_exposures(source, request, ids_may_repeat=ids_may_repeat)
    check_not_mosaic(first)
    if others:
        raise InputError(
            f"{first.measures.source} has stars at {len(others) + 1} times. Split it, with one "
            "exposure in each file."
        )
    return first


def check_not_mosaic(exposure: Exposure) -> None:
    """Raise `InputError` if the exposure is a chip of a mosaic, for work that needs one plate."""
    if exposure.frame:
        table = exposure.columns.table
        setting = "measure.extension" if table.is_measured else "plate.table"
        raise InputError(
            f"{table.file} has several chips, and only one can be used here. Set {setting} to the "
            f"name of a chip, such as {exposure.frame}."
        )


def row_times(columns: Columns, plate_time: Moment | None) -> tuple[Floats, Floats]:
    """Return each row's Julian date and the resolution with which it is written, in days.

    Both are NaN for a row with no time. A time of day with no date is taken within half a day of
    `plate_time`, or on the same date if `plate_time` has no time of day.
    """

    if "time" not in columns:
        return columns.numbers("time"), columns.numbers("time")
    in_its_unit = columns.time_parser("time")
    scale = declared_scale(columns.table.keywords.get("TIMESYS")) or "UTC"

    @cache
    def parse(text: str) -> Moment:
        if not _TIME_OF_DAY.fullmatch(text):
            return (
                in_its_unit(text)
                if scale == "UTC"
                else in_civil_time(in_its_unit(text), text, scale)
            )
        if plate_time is None or plate_time.resolution_days > 1:
            raise ValueError(f"'{text}' has no date; add one, or give the plate's date with --time")
        jd = parse_time(f"{str(plate_time)[:10]} {text.replace('-', ' to ')}", scale).jd
        return Moment(jd - round(jd - plate_time.jd) * plate_time.has_time_of_day)

    parsed = partial(columns.table.parsed, columns.headings["time"])
    return parsed(lambda text: parse(text).jd), parsed(lambda text: parse(text).resolution_days)


def _rows_by_exposure(
    columns: Columns, jd: Floats, resolution_days: Floats, plate_time: Moment | None
) -> list[tuple[Ints, Moment | None]]:
    """Return the rows and the time of each exposure."""
    all_rows = np.arange(len(jd))
    if np.isnan(jd).all():
        return [(all_rows, plate_time)]

    def median_time(rows: Bools) -> Moment:
        return Moment(float(np.median(jd[rows])), float(resolution_days[rows].max()))

    may_be_star: Bools = ~marked_targets(columns)
    if columns.has_positions and not np.isnan(ra_rad := columns.positions_rad()[0]).all():
        may_be_star &= ~np.isnan(ra_rad)
    times, n_stars = np.unique(jd[may_be_star & ~np.isnan(jd)], return_counts=True)
    times = times[n_stars >= _LEAST_STARS]
    if len(times) < 2:
        usual = (
            median_time(jd == times[0]) if len(times) else plate_time or median_time(~np.isnan(jd))
        )
        return [(all_rows, usual)]
    columns.refuse(
        ~np.isin(jd, times),
        "time",
        f"is not the time of any of the plate's {len(times)} exposures of stars; correct it",
    )
    return [(np.flatnonzero(jd == time), median_time(jd == time)) for time in times.tolist()]
