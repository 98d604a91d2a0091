"""Find the epoch at which each of a table's positions holds, and say when that is in doubt."""

import re
from contextlib import suppress

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, rows_of, side_by_side
from astroplate.catalogs.survey_columns import is_from_survey, survey_of
from astroplate.catalogs.surveys import SURVEYS, Survey
from astroplate.catalogs.tally import Tally
from astroplate.errors import count
from astroplate.messages import Notes
from astroplate.notation.times import parse_time
from astroplate.sky import frames
from astroplate.tables.columns import Columns

_CUSTOMARY_EPOCH_YEAR = {"fk4": frames.B1950_YEAR, "fk5": 2000.0}
_DESCRIBED_EPOCH = re.compile(r"\bEp(?:och)?\s*=?\s*[JB]?(\d{4}(?:\.\d+)?)", re.IGNORECASE)
_MEAN_EPOCH = re.compile(r"\b(mean|central|average)\b", re.IGNORECASE)
_SAME_YEARS = 0.01


def ra_description(columns: Columns) -> str:
    """Return the file's description of its RA column, or an empty string."""
    heading = columns.headings.get("ra") or columns.headings.get("ra_h", "")
    return columns.table.descriptions.get(heading, "")


def error_epochs(columns: Columns, rows: Ints) -> Floats:
    """Return the (n, 2) mean years of observation, at which the errors of RA and Dec hold."""
    years = [
        columns.years(name) if is_from_survey(columns, name) else columns.plain_years(name)
        for name in ("ra_epoch", "dec_epoch")
    ]
    mean_year = rows_of(side_by_side(*years), rows)
    return np.asarray(mean_year + 1900 * (mean_year < 200))  # PPM leaves out the century.


def position_epochs(
    columns: Columns,
    setting: float | None,
    frame: str,
    rows: Ints,
    moves: Bools,
    tally: Tally,
    notes: Notes,
) -> Floats:
    """Return each position's epoch: the row's own, or else the table's, or NaN if none is stated.

    A star with a proper motion and no stated epoch gets the customary epoch of its frame, if any.
    """
    given, own = setting or columns.passport.epoch_year, columns.years("ref_epoch")[rows]
    found = _DESCRIBED_EPOCH.search(ra_description(columns))
    described = float(found[1]) if found else None
    survey, epoch_heading = survey_of(columns), columns.headings.get("ref_epoch", "").lower()
    if survey and survey.name:
        if given and is_from_survey(columns, "ref_epoch") and epoch_heading != "epoch":
            return np.full(len(rows), given)
        usual = given or _survey_epochs(columns, survey, described, rows, moves, own, tally, notes)
        return np.where(np.isnan(own), usual, own)

    heading, stated = columns.headings.get("ra", "").lower(), described or _header_epoch(columns)
    is_assigned = "ref_epoch" in columns.passport.columns or is_from_survey(columns, "ref_epoch")
    if epoch_heading == "epoch" and not is_assigned and tally.any("moves", moves):
        own = _meant_by_epoch_column(
            columns, own, moves, given, stated, bool(described), tally, notes
        )
    year = given or stated or np.nan
    is_j2000 = "j2000" in heading or heading == "ramdeg" or "J2000" in ra_description(columns)
    customary = 2000.0 if is_j2000 else _CUSTOMARY_EPOCH_YEAR.get(frame, np.nan)
    if is_j2000 and np.isnan(year) and tally.count("assumed 2000", moves & np.isnan(own)):
        _note_assumed_2000(columns, notes)
    fallback = np.where(moves & np.isnan(year), customary, year)
    return np.where(np.isnan(own), fallback, own)


def _note_assumed_2000(columns: Columns, notes: Notes) -> None:
    """Say that J2000 was taken as the epoch, though it may be only the equinox.

    This is a warning if the first column is named after a survey that is not propagated to 2000.
    """
    if columns.headings.get("ref_epoch", "").lower() == "epoch":
        return  # The doubt about that column is reported by `_meant_by_epoch_column`.
    first = next((h for h in columns.table.columns if h[0] != "_" and h != "recno"), "")
    assumed = f"{columns.table.source} states no epoch, so its J2000 positions are taken as at 2000"
    if first.lower() in {s.name.lower() for s in SURVEYS if s.name and s.observed_years}:
        notes.warn(f"{assumed}, but those of {first} hold at their own dates. Set catalog.epoch.")
    else:
        notes.inform(f"{assumed}. If that is wrong, set catalog.epoch.")


def _survey_epochs(
    columns: Columns,
    survey: Survey,
    described: float | None,
    rows: Ints,
    moves: Bools,
    own: Floats,
    tally: Tally,
    notes: Notes,
) -> Floats | float:
    """Return the epochs of those positions of a survey that have no date of their own."""
    if survey.epoch_year:
        # A star whose motion is unknown could not be propagated, and stays at its mean epoch.
        mean_year = error_epochs(columns, rows).mean(axis=1)
        stays = ~moves & ~np.isnan(mean_year) & ("pmra" in columns)
        return np.where(stays, mean_year, described or survey.epoch_year)
    assert survey.observed_years
    middle, is_undated = round(sum(survey.observed_years) / 2, 1), np.isnan(own)
    n_moving = tally.count("no date, but a motion", is_undated & moves)
    if n_undated := tally.count("no date", is_undated):
        tell = notes.warn if n_moving else notes.inform
        tell(
            f"{columns.table.source} gives no date for {count(n_undated, 'position')}, "
            f"so {middle:g}, the middle of {survey.name}, is used. For exact dates, download the "
            f"column {survey.columns['ref_epoch'].split()[0]}."
        )
    return middle


def _meant_by_epoch_column(
    columns: Columns,
    own: Floats,
    moves: Bools,
    given: float | None,
    stated: float | None,
    is_described: bool,
    tally: Tally,
    notes: Notes,
) -> Floats:
    """Return the values of a column named `epoch`, with NaN where they do not date the position.

    Some catalogues give the epoch of the position under this name. Others give the mean date of
    observation, and propagate the position to 2000. The user is warned if the file suggests both.
    """
    source, (ra, epoch) = columns.table.source, map(columns.headings.get, ("ra", "ref_epoch"))
    named_j2000, without = "j2000" in (ra or "").lower(), np.where(moves, np.nan, own)
    other = stated or (2000.0 if named_j2000 else None)
    if other:
        is_in_doubt = tally.any("other epoch", np.abs(own[moves] - other) > _SAME_YEARS)
    else:
        is_in_doubt = bool(_MEAN_EPOCH.search(columns.table.descriptions.get(epoch or "", "")))
    if given:
        return without if is_in_doubt or named_j2000 else own
    # VizieR propagates Gaia's RAJ2000 to 2000, but its Epoch column keeps the original epoch.
    if named_j2000 and is_in_doubt and not (is_described or "Source" in columns.table.columns):
        notes.warn(
            f"{source}: the positions in {ra} are taken to be for {other:g}, and not for the dates "
            f"in the column {epoch}. To confirm this, set catalog.epoch to {other:g}. Otherwise, "
            f"rename {epoch} to ref_epoch."
        )
    elif is_in_doubt and not named_j2000:
        reason = f"the file also states {other:g}" if other else "it is described as a mean epoch"
        notes.warn(
            f"{source}: the column {epoch} is taken as the epoch of the positions, but {reason}. "
            f"If it is only the date of observation, set catalog.epoch. Otherwise, rename {epoch} "
            "to ref_epoch."
        )
    return without if named_j2000 else own


def _header_epoch(columns: Columns) -> float | None:
    with suppress(ValueError):
        return parse_time(str(columns.table.keywords.get("REF_EPOCH"))).julian_year
    return None
