"""From a plate's table to its exposures, each with one row for each image."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.errors import InputError
from astroplate.notation.times import Moment, parse_time
from astroplate.plate.measures import Measures, marked_targets, read_measures
from astroplate.plate.pointings import average_pointings
from astroplate.settings import Request, Settings
from astroplate.tables import TableSource, read_passport, read_table
from astroplate.tables.columns import Columns

_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.,]+)?")
_LEAST_STARS = 3


@dataclass(frozen=True)
class Plate:
    """One exposure as read, with the settings that apply to it."""

    columns: Columns
    measures: Measures
    settings: Settings
    rows: Ints  # its places in the whole plate's result
    own_jd: Floats  # of each row; NaN where it has no time of its own

    @property
    def jd(self) -> Floats:
        """Each row's time, or the plate's; NaN if the time of day is unknown."""
        time = self.settings.plate.time
        usual = time.jd if time and time.has_time_of_day else np.nan
        return np.where(np.isnan(self.own_jd), usual, self.own_jd)


def read_exposures(
    source: TableSource, request: Request, *, ids_may_repeat: bool = False
) -> list[Plate]:
    """Stars at several times make several exposures. Otherwise there is one, and a target's own
    time says only when it was there."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    table = read_table(source, read_passport(request.settings((), path).plate.passport))
    settings = request.settings(table.header, path)
    columns = Columns.of(table, read_passport(settings.plate.passport))
    if settings.plate.pointings:
        columns = average_pointings(columns, _times_jd(columns, settings.plate.time))
    jd = _times_jd(columns, settings.plate.time)

    plates = []
    for rows, time in _split(columns, jd, settings.plate.time):
        own = replace(columns, table=columns.table[rows]) if len(rows) < len(jd) else columns
        measures = read_measures(own, settings.plate.measuring_error, ids_may_repeat, jd[rows])
        dated = replace(settings, plate=replace(settings.plate, time=time))
        plates.append(Plate(own, measures, dated, rows, jd[rows]))
    return plates


def read_plate(source: TableSource, request: Request, *, ids_may_repeat: bool = False) -> Plate:
    """For work that takes one exposure."""
    first, *others = read_exposures(source, request, ids_may_repeat=ids_may_repeat)
    if others:
        raise InputError(
            f"{first.measures.source} has stars at {len(others) + 1} times. Split it, with one "
            "exposure in each file."
        )
    return first


def _times_jd(columns: Columns, plate_time: Moment | None) -> Floats:
    """A clock with no date is taken within half a day of the plate's time, or on its date."""

    def parse(text: str) -> float:
        if not _CLOCK.fullmatch(text):
            return parse_time(text).jd
        if plate_time is None or plate_time.resolution_days > 1:
            raise ValueError(f"'{text}' has no date; add one, or give the plate's with --time")
        jd = parse_time(f"{str(plate_time)[:10]}T{text}").jd
        return jd - round(jd - plate_time.jd) * plate_time.has_time_of_day

    if "time" not in columns:
        return columns.numbers("time")
    return columns.table.parsed(columns.headings["time"], parse)


def _split(
    columns: Columns, jd: Floats, plate_time: Moment | None
) -> list[tuple[Ints, Moment | None]]:
    everything = np.arange(len(jd))
    if np.isnan(jd).all():
        return [(everything, plate_time)]
    may_be_star: Bools = ~marked_targets(columns)
    if columns.has_positions and not np.isnan(ra_rad := columns.positions_rad()[0]).all():
        may_be_star &= ~np.isnan(ra_rad)
    times, n_stars = np.unique(jd[may_be_star & ~np.isnan(jd)], return_counts=True)
    times = times[n_stars >= _LEAST_STARS]
    if len(times) < 2:
        usual = (
            Moment(float(times[0])) if len(times) else plate_time or Moment(float(np.nanmean(jd)))
        )
        return [(everything, usual)]
    columns.refuse(
        ~np.isin(jd, times),
        "time",
        f"is not the time of any of the plate's {len(times)} exposures of stars; correct it",
    )
    return [(np.flatnonzero(jd == time), Moment(time)) for time in times.tolist()]
