"""Find a table's columns by astroplate's standard names, and convert their units."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from astroplate.arrays import Array, Bools, Floats
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.notation.angles import parse_angle_deg
from astroplate.notation.names import plain_names
from astroplate.notation.numbers import is_number, parse_number, plain_signs
from astroplate.notation.time_scales import declared_scale
from astroplate.notation.times import Moment, in_civil_time, parse_time
from astroplate.tables.column_aliases import IMPLIED_UNITS, SPELLINGS, folded, split_unit
from astroplate.tables.date_columns import time_parser
from astroplate.tables.headings import units
from astroplate.tables.headings.assignment import Assignment, assign, sample
from astroplate.tables.headings.look_alikes import Resemblance, look_alikes, other_time_scale
from astroplate.tables.passport import Passport
from astroplate.tables.table import Table, is_text
from astroplate.units import J2000_JD

_SEXAGESIMAL_UNIT = re.compile(r"(h+|d+)[: ]?m+[: ]?s+(\.s+)?|sexagesimal")


@dataclass(frozen=True)
class Columns:
    """A view of a table in which columns have standard names and are converted to standard units.

    `spellings` gives the accepted headings for each name, and the passport overrides them.
    """

    table: Table
    passport: Passport
    spellings: Mapping[str, tuple[str, ...]]
    marked_ids: tuple[str, ...] = ()  # the ids of the rows that a setting marks as targets

    @classmethod
    def of(cls, table: Table, passport: Passport | None = None) -> "Columns":
        """Return the view of a table that uses the column names of a plate's measurements."""
        return cls(table, passport or Passport(), SPELLINGS)

    @cached_property
    def assigned(self) -> dict[str, Assignment]:
        """Return the column for each standard name that the table has, with the evidence for it."""
        present, assigned = list(self.table.columns), assign(self.table, self.spellings)
        # In reverse, so that the first of two headings that differ only in case wins.
        by_name = {split_unit(heading)[0]: heading for heading in reversed(present)}
        for name, given in self.passport.columns.items():
            numbered = given.isdecimal() and 1 <= int(given) <= len(present)
            named = given if given in present else by_name.get(given.lower(), given)
            heading = present[int(given) - 1] if numbered else named
            if heading not in present:
                raise InputError(
                    f"{self.passport.source}: {self.table.source} has no column '{given}'. "
                    f"Choose from: {listed(present, 20)}."
                )
            assigned = {n: c for n, c in assigned.items() if c.heading != heading}
            assigned[name] = Assignment(heading, "passport")
        return assigned

    @cached_property
    def headings(self) -> dict[str, str]:
        """Return the file's heading for each standard name that the table has."""
        return {name: candidate.heading for name, candidate in self.assigned.items()}

    @property
    def unused(self) -> list[str]:
        """Return the headings that were not taken for any standard name, in the file's order."""
        used = set(self.headings.values())
        return [heading for heading in self.table.columns if heading not in used]

    @property
    def remarks(self) -> list[str]:
        """Return the remarks on how the table was read, for a summary."""
        by_ucd = [f"{c.heading} as {n}" for n, c in self.assigned.items() if c.evidence == "UCD"]
        declared = f"The UCDs of {self.table.source} identify {', '.join(by_ucd)}."
        return [*self.table.remarks, *[declared] * bool(by_ucd)]

    @property
    def warnings(self) -> list[str]:
        """Return what the user must be told about how the table was read."""
        return self.warnings_except()

    def warnings_except(self, *settled: str) -> list[str]:
        """Return the warnings, but none about look-alikes of the `settled` standard names.

        A caller names the quantities that it has from elsewhere, or that it does not use.
        """
        source, setting = self.table.source, f"{self.passport.section or 'plate'}.passport"
        if self.passport.epoch_year or self.table.keywords.get("REF_EPOCH"):
            settled += ("ref_epoch",)
        warnings = [
            f"{source}: the column '{heading}' is not used, but it may hold {like.meaning}. If it "
            f"does, rename it to {like.name}, or set {setting} to a YAML file with the line "
            f"""columns: {{{like.name}: "{heading}"}}."""
            for like, heading in self._look_alikes
            if like.name not in settled
        ]
        scale = other_time_scale(self.table, self.unused) if "time" in self else []
        return [*self.table.warnings, *warnings, *scale]

    @cached_property
    def _look_alikes(self) -> list[tuple[Resemblance, str]]:
        unused = self.unused
        return (
            list(look_alikes(self.table, unused, self.headings, self.spellings)) if unused else []
        )

    def look_alike(self, name: str) -> str | None:
        """Return the heading of an unused column that resembles a missing one, if there is any."""
        return next((heading for like, heading in self._look_alikes if like.name == name), None)

    def report_unused_rows(self, is_used: Bools, lacking: str, notes: Notes) -> None:
        """Count the rows that a command cannot use because they have no `lacking`.

        This is a warning if they have numbers in an unused column that the other rows leave blank,
        since they may then give the quantity in another way. Otherwise it is a remark.
        """
        if is_used.all():
            return
        rows, table = np.flatnonzero(~is_used), self.table
        first = table.where(int(rows[0]))
        message = (
            f"The result ignores {count(len(rows), 'row')} with no {lacking}, such as {first}."
        )
        left_out, used = table[rows], table[np.flatnonzero(is_used)]
        only_theirs = [
            heading
            for heading in self.unused
            if any(map(is_number, sample(left_out, heading))) and not sample(used, heading)
        ]
        if only_theirs:
            notes.warn(
                f"t{message[1:]} Their values of {listed(only_theirs, 4)} are not read. "
                f"Convert them to {lacking}."
            )
        else:
            notes.inform(message)

    def report(self, notes: Notes, *settled: str) -> None:
        """Add the remarks and warnings to `notes`. `settled` is as for `warnings_except`."""
        notes.remarks += [remark for remark in self.remarks if remark not in notes.remarks]
        notes.warnings += [w for w in self.warnings_except(*settled) if w not in notes.warnings]

    def __contains__(self, name: str) -> bool:
        return name in self.headings

    def require(self, *names: str) -> None:
        """Raise `InputError` unless the table has all these columns."""
        if missing := [name for name in names if name not in self]:
            raise InputError(
                f"{self.table.source}: no column {' or '.join(missing)} among "
                f"{listed(self.table.columns, 12)}. Rename the columns, or identify them in a "
                "passport (a YAML file that describes the table)."
            )

    def refuse(self, bad: Bools, name: str, complaint: str) -> None:
        """Raise `InputError` for the first row where `bad` is true, if there is such a row.

        The message gives the line, the column and the cell's value, followed by `complaint`.
        """
        if bad.any():
            row, heading = int(np.argmax(bad)), self.headings[name]
            cell = self.table.text(heading)[row]
            value = f"'{cell}'" if cell else "a blank"
            raise InputError(f"{self.table.where(row)}, column {heading}: {value} {complaint}.")

    def text(self, name: str) -> Array:
        """Return a column as text, with the empty string for a missing cell."""
        return self.table.text(self.headings[name])

    def names(self, name: str) -> Array:
        """Return a column of names with plain spaces, so that names which look equal are equal."""
        return plain_names(self.text(name))

    def numbers(self, name: str) -> Floats:
        """Return a column as floats, with no unit conversion. An absent column is all NaN."""
        if name not in self:
            return np.full(len(self.table), np.nan)
        return self.table.numbers(self.headings[name])

    def years(self, name: str) -> Floats:
        """Return a column of times, in any notation, as Julian epochs.

        An absent column is all NaN.
        """
        if name not in self:
            return self.numbers(name)
        parse = self.time_parser(name, any_scale=True)
        years = self.table.numbers(self.headings[name], lambda text: parse(text).julian_year)
        is_in_years = (
            not self.unit(name) or units.size_of(self.unit(name), units.DURATION) == units.YEAR_S
        )
        if not is_in_years or np.any((years < 1550) | (years > 2650)):
            return self.table.parsed(self.headings[name], lambda text: parse(text).julian_year)
        return years

    def plain_years(self, name: str) -> Floats:
        """Return a column of years, however far from the present. An absent column is all NaN.

        Values are converted only if the column declares another unit, such as MJD.
        """
        unit = self.unit(name) if name in self else ""
        if not unit or units.size_of(unit, units.DURATION) == units.YEAR_S:
            return self.numbers(name)
        return self.years(name)

    def days(self, name: str) -> Floats:
        """Return a column of times as days since J2000, on the file's own time scale."""
        parse = self.time_parser(name)
        return self.table.parsed(self.headings[name], lambda text: parse(text).jd) - J2000_JD

    def civil_days(self, name: str) -> Floats:
        """Return a column of times as days since J2000 in UT, converted from any TIMESYS."""
        declared = self.table.keywords.get("TIMESYS")
        if (scale := declared_scale(declared)) is None:
            raise InputError(
                f"{self.table.source}, keyword TIMESYS: the time scale '{declared}' is not known. "
                "Write UTC, TAI, TT, TDB or GPS."
            )
        parse = self.time_parser(name)
        jd = self.table.parsed(self.headings[name], lambda t: in_civil_time(parse(t), t, scale).jd)
        return jd - J2000_JD

    def time_parser(self, name: str, *, any_scale: bool = False) -> Callable[[str], Moment]:
        """Return a function that parses one cell of a column of times, in the column's unit.

        A time scale other than UT is refused, unless `any_scale` says that it does not matter.
        """
        if not (unit := self.unit(name)):
            return parse_time
        if parse := time_parser(unit, any_scale):
            return parse
        raise self.unknown_unit(name, "yr, JD, MJD, UT, UTC+3")

    def unit(self, name: str) -> str:
        """Return a column's unit in lower case, or the empty string if it has none.

        The passport overrides the file, and the file overrides a unit that the heading implies.
        """
        heading = self.headings[name]
        declared = self.passport.units.get(name) or self.table.unit(heading)
        unit = declared or IMPLIED_UNITS.get(split_unit(heading)[0], "")
        if not unit and self.assigned[name].evidence in ("words", "UCD"):
            return folded(heading).unit
        return units.plain_unit(unit)

    def unknown_unit(self, name: str, examples: str) -> InputError:
        """Return the error for a column whose unit cannot be converted."""
        return InputError(
            f"{self.table.source}, column {self.headings[name]}: the unit '{self.unit(name)}' is "
            f"not one like {examples}. Correct it, or give the right unit in a passport (a YAML "
            f"file that describes the table), with the line units: {{{name}: UNIT}}."
        )

    def in_unit(
        self, name: str, dimension: units.Dimension, wanted: str, usual_unit: str = ""
    ) -> Floats:
        """Return a column in the `wanted` unit. An absent column is all NaN.

        A column that declares no unit is in `usual_unit`, or else in the wanted unit.
        """
        if name not in self:
            return self.numbers(name)
        if factor := units.ratio(self.unit(name) or usual_unit or wanted, wanted, dimension):
            return self.numbers(name) * factor
        raise self.unknown_unit(name, dimension.examples)

    def errors_in_unit(self, name: str, dimension: units.Dimension, wanted: str) -> Floats:
        """Return the errors of a column in the `wanted` unit.

        Errors that declare no unit are in the unit of their column.
        """
        return self.in_unit(
            f"{name}_error", dimension, wanted, self.unit(name) if name in self else ""
        )

    def _size(self, name: str, dimension: units.Dimension, usual_unit: str) -> float:
        if size := units.size_of(self.unit(name) or usual_unit, dimension):
            return size
        raise self.unknown_unit(name, dimension.examples)

    def angles_rad(self, name: str, usual_unit: str, cos_dec: Floats | float = 1.0) -> Floats:
        """Return a column of small angles in radians, or of proper motions in radians per year.

        `usual_unit` applies if the column declares none. Values in seconds or milliseconds of time
        are taken to lack the factor cos δ, and are multiplied by `cos_dec`. An absent column is all
        NaN.
        """
        if name not in self:
            return self.numbers(name)
        size_deg = self._size(name, units.MOTION if "/" in usual_unit else units.ANGLE, usual_unit)
        is_time = units.is_time_angle(self.unit(name) or usual_unit)
        return np.asarray(np.radians(self.numbers(name) * size_deg) * (cos_dec if is_time else 1))

    def speeds_km_s(self, name: str) -> Floats:
        """Return a column of speeds in km/s. An absent column is all NaN."""
        return self.in_unit(name, units.SPEED, "km/s")

    def seconds(self, name: str) -> Floats:
        """Return a column of durations in seconds. An absent column is all NaN."""
        return self.in_unit(name, units.DURATION, "s")

    def hertz(self, name: str, usual_unit: str = "hz") -> Floats:
        """Return a column of frequencies in hertz.

        `usual_unit` applies if the column declares none.
        """
        return self.in_unit(name, units.FREQUENCY, "hz", usual_unit)

    @property
    def has_positions(self) -> bool:
        """Return whether the table has a column of RA or Dec, whole or split into parts."""
        return any(name in self for name in ("ra", "dec", "ra_h", "dec_d"))

    def positions_rad(self) -> tuple[Floats, Floats]:
        """Return RA and Dec in radians, with NaN in both where a row has neither.

        A value that is out of range is refused, and so is a row that has only one of the two.
        """
        ra_name = "ra" if "ra" in self or "ra_h" not in self else "ra_h"
        dec_name = "dec" if "dec" in self or "dec_d" not in self else "dec_d"
        self.require(ra_name, dec_name)
        ra_deg = (
            self.degrees("ra") if ra_name == "ra" else 15 * self._from_three_columns("ra_h", "ra")
        )
        dec_deg = (
            self.degrees("dec") if dec_name == "dec" else self._from_three_columns("dec_d", "dec")
        )
        swapped = "; check whether RA and Dec are swapped, in another unit, or missing colons"
        self.refuse(np.abs(dec_deg) > 90 + 1e-9, dec_name, f"is beyond ±90°{swapped}")
        self.refuse(np.abs(ra_deg) > 360, ra_name, "is beyond 360°, or 24 h; correct it")
        half = "stands beside a value of {}; give both, or neither"
        self.refuse(np.isnan(ra_deg) & ~np.isnan(dec_deg), ra_name, half.format("Dec"))
        self.refuse(np.isnan(dec_deg) & ~np.isnan(ra_deg), dec_name, half.format("RA"))
        return np.radians(ra_deg), np.radians(dec_deg)

    def degrees(self, name: str) -> Floats:
        """Return a column of decimal or sexagesimal angles in degrees.

        Decimals are in the declared unit, or else in degrees. Sexagesimal values of `ra` are in
        hours, unless they are marked as degrees or the unit is d:m:s.
        """
        unit = self.unit(name)
        size_deg = (
            1.0 if _SEXAGESIMAL_UNIT.fullmatch(unit) else self._size(name, units.ANGLE, "deg")
        )
        in_degrees = unit[:1] == "d" and _SEXAGESIMAL_UNIT.fullmatch(unit)
        sexagesimal = partial(parse_angle_deg, hours=name == "ra" and not in_degrees)

        def in_declared_unit(text: str) -> float:
            return parse_number(text) if is_number(text) else sexagesimal(text) / size_deg

        return self.table.numbers(self.headings[name], in_declared_unit) * size_deg

    def _from_three_columns(self, first: str, stem: str) -> Floats:
        """Join columns of whole units, minutes and seconds into hours or degrees.

        The angle is negative if any part is, including -00, or if the `dec_sign` column says so.
        """
        whole = self.numbers(first)
        negative = np.signbit(whole)
        if stem == "dec" and "dec_sign" in self:
            negative |= np.array([plain_signs(cell) == "-" for cell in self.text("dec_sign")], bool)
        size = np.abs(whole)
        for name, per_whole in ((f"{stem}_m", 60), (f"{stem}_s", 3600)):
            part = np.nan_to_num(self.numbers(name))
            if name in self:
                self.refuse(np.abs(part) > 60, name, "is not between 0 and 60; correct it")
            negative |= part < 0
            size = size + np.abs(part) / per_whole
        is_integer = not is_text(self.table.columns[self.headings[first]])
        if stem == "dec" and is_integer and "dec_sign" not in self:
            lost = (whole == 0) & ~negative
            self.refuse(lost, first, "is stored as a number, with no sign; add a dec_sign column")
        return np.where(negative, -size, size)
