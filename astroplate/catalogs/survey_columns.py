"""Recognise a survey by a table's headings, and read the columns as that survey defines them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.surveys import GALACTIC, SCAMP, SURVEYS, UNDOCUMENTED, Survey
from astroplate.errors import InputError
from astroplate.notation.times import julian_year_of
from astroplate.tables.column_aliases import split_unit
from astroplate.tables.columns import Columns
from astroplate.tables.header.frame import declared_frame
from astroplate.tables.headings.assignment import Assignment
from astroplate.tables.table import Table

# A table with one of these only quotes a survey, and takes its positions from elsewhere.
_FOREIGN = frozenset(("ref_epoch", "source_id", "phot_g_mean_mag", "dr3name", "plx", "parallax"))
_BRIGHTEST_MAG, _FAINTEST_MAG = -30, 50
_MJD_ZERO_JD = 2400000.5
_ECLIPTIC = re.compile(r"_?e(cl)?_?lon|ecliptic_?lon\w*|lambda")
_OTHER_EQUINOX = re.compile(r"_?ra[_.]?[bj]?(1[89]\d\d|20\d\d)")


@dataclass(frozen=True)
class SurveyColumns(Columns):
    """The columns of a recognised survey. The user's passport overrides the survey's entry."""

    survey: Survey = field(kw_only=True)
    is_plate: bool = field(kw_only=True)  # A plate keeps its own ids and magnitudes.

    @cached_property
    def offered(self) -> dict[str, dict[str, str]]:
        """The survey's headings that the table has, with their usual units, by standard name."""
        present = {split_unit(heading)[0]: heading for heading in reversed(self.table.columns)}
        plain = _plain(self).headings
        for name in self.passport.columns:
            present.pop(split_unit(plain.get(name, ""))[0], None)
        offered = {}
        for name, words in self.survey.columns.items():
            if name not in self.passport.columns and not (self.is_plate and name == "mag"):
                pairs = (word.partition(":")[::2] for word in words.split())
                offered[name] = {present[word]: unit for word, unit in pairs if word in present}
        return offered

    @cached_property
    def assigned(self) -> dict[str, Assignment]:
        """Return the column for each standard name that the table has, with the evidence for it."""
        plain = _plain(self).assigned
        chosen = {name: next(iter(found)) for name, found in self.offered.items() if found}
        # In a survey, `No` counts observations. Any other id of a plate is the plate's own.
        own_id = plain["id"].heading.lower() if "id" in plain else ""
        is_count = own_id == "no" and "id" in self.offered and self.survey.name == "PPMXL"
        if own_id == "id" or (self.is_plate and own_id and not is_count):
            chosen.pop("id", None)
        denied = {name for name in self.offered if not self.survey.columns[name]}
        denied |= {"id"} if is_count else set()
        if "error_major" in chosen and "ra_error" not in self.offered:
            denied |= {"ra_error", "dec_error"} - self.passport.columns.keys()
        taken = set(chosen.values())
        kept = {n: a for n, a in plain.items() if n not in denied and a.heading not in taken}
        return kept | {name: Assignment(heading, "survey") for name, heading in chosen.items()}

    def warnings_except(self, *settled: str) -> list[str]:
        """Return the warnings, but none about look-alikes of what the survey's entry provides."""
        settled += ("ref_epoch",) if self.survey.epoch_year else ()
        settled += ("ra_error", "dec_error") if "error_major" in self else ()
        return super().warnings_except(*settled)

    def is_surveys(self, name: str) -> bool:
        """Return whether a standard name has its column from the survey's entry."""
        return self.headings.get(name) in self.offered.get(name, ())

    def unit(self, name: str) -> str:
        """Return a column's unit, which is the survey's if the passport and the file give none."""
        unit = super().unit(name) or self.offered.get(name, {}).get(self.headings[name], "")
        if unit == UNDOCUMENTED:
            raise InputError(
                f"{self.table.source}, column {self.headings[name]}: services give this column of "
                f"{self.survey.name} in different units, and the file declares none. Download a "
                f"VOTable, or give the unit of {name} in a passport (a YAML file that describes "
                "the table)."
            )
        return unit

    def numbers(self, name: str) -> Floats:
        """Return a column as floats, with NaN for the survey's null values.

        A missing magnitude is taken from the next band that has one.
        """
        if name != "mag" or name not in self or self.is_plate:
            return self._without_nulls(super().numbers(name))
        mag = np.full(len(self.table), np.nan)
        for heading in self.offered.get(name) or [self.headings[name]]:
            band = self.table.numbers(heading)
            is_real = (band > _BRIGHTEST_MAG) & (band < _FAINTEST_MAG)
            mag = np.where(
                np.isnan(mag) & is_real & ~np.isin(band, self.survey.null_mag), band, mag
            )
        return mag

    def degrees(self, name: str) -> Floats:
        """Return a column of angles in degrees, with NaN for the survey's null values."""
        return self._without_nulls(super().degrees(name))

    def years(self, name: str) -> Floats:
        """Return a column of times as Julian epochs.

        A date at which the survey did not observe is a null value, or is the date of something
        else, such as the plate or a spectrum. It becomes NaN.
        """
        if not self.is_surveys(name):
            return super().years(name)
        years = None
        with suppress(InputError):  # The dates are not numbers.
            number = self.numbers(name)
            jd = np.where(number > 1e6, number, number + _MJD_ZERO_JD)
            years = np.where(number > 1e4, julian_year_of(jd), number)
        years = super().years(name) if years is None else years
        first, last = self.survey.observed_years or (1850, 2100)
        if self.headings[name].lower() in ("epoch", "obsdate", "ref_epoch"):
            first, last = 1850, 2100
        return np.where((years >= first - 1) & (years <= last + 1), years, np.nan)

    def _without_nulls(self, values: Floats) -> Floats:
        nulls = self.survey.nulls
        return np.where(np.isin(values, nulls), np.nan, values) if nulls else values


def with_survey(columns: Columns, *, is_plate: bool) -> Columns:
    """Return the columns as their survey defines them, or unchanged if no survey is recognised.

    A catalogue, but not a plate, may also be a SCAMP file or be in galactic coordinates.
    """
    if isinstance(columns, SurveyColumns):
        return columns
    present, marked = _marked(tuple(columns.table.columns), is_plate)
    survey = next((s for s in marked if _gave_positions(s, columns, present)), None)
    if survey is None and not is_plate and not columns.has_positions:
        survey = _declared_galactic(columns)
        if survey is None:
            _refuse_other_frames(columns, present)
    if survey is None:
        return columns
    given = {f.name: getattr(columns, f.name) for f in fields(Columns)}
    return SurveyColumns(**given, survey=survey, is_plate=is_plate)


def with_rows(columns: Columns, table: Table) -> Columns:
    """Return the view of another piece of the same file, whose columns have the same meanings."""
    other = replace(columns, table=table)
    # These cached properties would otherwise be judged anew from the first rows of each piece.
    vars(other).update(
        {k: getattr(columns, k) for k in ("assigned", "offered") if hasattr(type(columns), k)}
    )
    return other


def survey_of(columns: Columns) -> Survey | None:
    """Return the entry with which the columns are read, if there is one."""
    return columns.survey if isinstance(columns, SurveyColumns) else None


def is_from_survey(columns: Columns, name: str) -> bool:
    """Return whether a standard name has its column from a survey's entry."""
    return isinstance(columns, SurveyColumns) and columns.is_surveys(name)


def _plain(columns: Columns) -> Columns:
    return Columns(**{f.name: getattr(columns, f.name) for f in fields(Columns)})


@lru_cache(16)
def _marked(headings: tuple[str, ...], is_plate: bool) -> tuple[frozenset[str], list[Survey]]:
    """Return the headings in lower case, and the entries whose marks are among them."""
    present = frozenset(split_unit(heading)[0] for heading in headings)
    entries = SURVEYS if is_plate else (*SURVEYS, SCAMP, GALACTIC)
    return present, [
        survey
        for survey in entries
        if any(present.issuperset(group.split()) for group in survey.marks.split(","))
    ]


def _gave_positions(survey: Survey, columns: Columns, present: frozenset[str]) -> bool:
    """Return whether the positions are the survey's, and not those of a table that quotes it."""
    own = [word.partition(":")[0] for word in survey.columns["ra"].split()]
    if present.isdisjoint(own):
        return False
    if not columns.has_positions:
        return True
    heading = split_unit(columns.headings.get("ra", ""))[0]
    if survey.is_galactic or heading not in (*own, *survey.other_ra.split()):
        return False
    if survey.name is None:
        return True
    # Only a heading that other tables use as well leaves room for doubt.
    foreign = _FOREIGN.difference(survey.shared.split())
    is_foreign = not present.isdisjoint(foreign) or {"source", "ra_icrs"} <= present
    if is_foreign and heading not in ("ramean", "rastack", "ragaia"):
        return False
    return survey.has_motions or "pmra" not in columns


def _declared_galactic(columns: Columns) -> Survey | None:
    """Return an entry for galactic coordinates that are known by their UCDs or their frame."""
    table = columns.table
    found = {
        name: split_unit(heading)[0]
        for heading, ucd in reversed(table.ucds.items())
        for name, start in (
            ("ra", "pos.galactic.lon"),
            ("dec", "pos.galactic.lat"),
            ("pmra", "pos.pm;pos.galactic.lon"),
            ("pmdec", "pos.pm;pos.galactic.lat"),
        )
        if ucd.lower().startswith(start)
    }
    if "ra" not in found and declared_frame(table.keywords)[0] == "galactic":
        found |= {"ra": "lon long longitude", "dec": "lat latitude"}
    return replace(GALACTIC, columns=GALACTIC.columns | found) if "ra" in found else None


def _refuse_other_frames(columns: Columns, present: frozenset[str]) -> None:
    """Raise `InputError` if the only positions are ecliptic, or are for an unsupported equinox."""
    table, remedy = columns.table, "Add RA and Dec in the ICRS, FK5 J2000 or FK4 B1950."
    is_declared = (declared_frame(table.keywords)[0] or "").startswith("ecl") or any(
        ucd.startswith("pos.ecliptic") for ucd in table.ucds.values()
    )
    if is_declared or any(map(_ECLIPTIC.fullmatch, present)):
        raise InputError(f"{table.source} has only ecliptic coordinates. {remedy}")
    for heading in table.columns:
        found = _OTHER_EQUINOX.fullmatch(split_unit(heading)[0])
        if found and found[1] not in ("1950", "2000"):
            raise InputError(
                f"{table.source}, column {heading}: the equinox {found[1]} is not supported. "
                + remedy
            )
