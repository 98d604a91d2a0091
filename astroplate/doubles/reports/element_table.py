"""Reading of the table that `doubles ephem` takes: orbital elements, linear elements, or both."""

import re
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Complexes, Floats, Ints
from astroplate.doubles.kepler import ELEMENTS, Orbits
from astroplate.doubles.orbits.straight_line import LINEAR_ELEMENTS
from astroplate.doubles.reports.orbit_tables import LINEAR_CORRELATIONS
from astroplate.errors import InputError, listed
from astroplate.messages import Notes
from astroplate.notation.numbers import is_number
from astroplate.tables import Passport, Table
from astroplate.tables.column_aliases import ORBIT_SPELLINGS, folded, split_unit
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units
from astroplate.tables.headings.assignment import assign, sample
from astroplate.units import ARCSEC, DEG

_LINEAR_COLUMNS = (
    *(name + end for name in LINEAR_ELEMENTS for end in ("", "_error")),
    *LINEAR_CORRELATIONS.values(),
    "ref_epoch",
)
_SPELLINGS = {name: (name,) for name in _LINEAR_COLUMNS} | ORBIT_SPELLINGS
# Only letter case tells these names of the node from those of the argument of periastron.
_NODES, _PERIASTRA = ("Omega", "OMEGA", "Ω", "W"), ("omega", "ω", "w")
_DAY_COUNT = re.compile(r"(?:t_peri|t0|tp|t)[ _]?(m?jd|[bh]jd)")
_RATE = re.compile(r"d?(omega|node|ω|w|p|period|a|e|i)[ _]?(dot|rate)|d(omega|node|ω|p)[ _/]?dt")
_FARTHEST_PERIASTRON_YEARS = 10_000


@dataclass(frozen=True)
class PairPaths:
    """The path in each row of a table: an orbit, a straight line, or neither, which gives NaN."""

    orbits: Orbits  # NaN in the rows that have no orbit
    line: Floats  # (n, 4): `LINEAR_ELEMENTS`, or NaN
    year: Floats  # the epoch of the line
    covariance: Floats  # (n, 4, 4), of the line; NaN if its errors are not given

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: Ints | slice) -> "PairPaths":
        return PairPaths(self.orbits[rows], self.line[rows], self.year[rows], self.covariance[rows])

    @property
    def has_errors(self) -> Bools:
        """Whether each row is a line whose errors are known."""
        return np.asarray(~np.isnan(self.covariance[:, 0, 0]))

    def position(self, years: Floats) -> Complexes:
        """Return the positions as north + i·east in arcsec, with shape (rows, epochs)."""
        position, is_line = self.orbits.position(years), ~np.isnan(self.line[:, 0])
        start, rate = (self.line[is_line, 1::2] + 1j * self.line[is_line, ::2]).T[:, :, None]
        position[is_line] = start + rate * (years - self.year[is_line, None])
        return position

    def errors(self, years: Floats, position: Complexes) -> tuple[Floats, Floats]:
        """Return the errors of θ (radians) and ρ (arcsec) at the positions for these epochs.

        They are NaN for an orbit. The error of θ is at most π, which it reaches where ρ is zero.
        """
        elapsed, outward = years - self.year[:, None], np.exp(1j * np.angle(position))

        def along(unit: Complexes) -> Floats:
            parts = np.stack([unit.imag, unit.real, unit.imag * elapsed, unit.real * elapsed], -1)
            variance = np.einsum("nti,nij,ntj->nt", parts, self.covariance, parts)
            return np.asarray(np.sqrt(np.maximum(variance, 0)))

        across = along(1j * outward) / np.maximum(np.abs(position), 1e-12)
        return np.minimum(across, np.pi), along(outward)


def element_columns(table: Table, passport: Passport) -> Columns:
    """Return the view of a table of elements. The user's passport overrides the headings."""
    found = {name: own.heading for name, own in assign(table, _SPELLINGS).items()}
    cased = {re.split(r"[ _(\[]", heading)[0]: heading for heading in reversed(table.columns)}
    node, omega = (
        next((cased[n] for n in names if n in cased), "") for names in (_NODES, _PERIASTRA)
    )
    headings, declared = {}, {}
    if node and omega and "node" not in found:
        headings = {"node": node, "omega": omega}
        declared = {name: folded(heading).unit for name, heading in headings.items()}
    for heading in table.columns:
        name = split_unit(heading)[0]
        if "t_peri" not in found and (days := _DAY_COUNT.fullmatch(name)):
            headings["t_peri"], declared["t_peri"] = (
                heading,
                days[1].replace("b", "").replace("h", ""),
            )
        if "a" not in found and name == "a_au":
            headings["a"], declared["a"] = heading, "au"
    taken = set(passport.columns.values())
    headings = {n: h for n, h in headings.items() if n not in passport.columns and h not in taken}
    declared = {
        name: declared[name]
        for name, heading in headings.items()
        if declared[name] and table.unit(heading).lower() in ("", "d")
    }
    own = replace(passport, columns=headings | passport.columns, units=declared | passport.units)
    return Columns(table, own, _SPELLINGS)


def read_elements(columns: Columns, notes: Notes) -> PairPaths:
    """Read and check the elements. A row with an orbit and a line is taken as the orbit."""
    if "theta" in columns.table.columns and "period" not in columns and "east_rate" not in columns:
        raise InputError(f"{columns.table.source} holds measures. Run 'doubles orbit' on it first.")
    n, has_lines = len(columns.table), "east_rate" in columns or "north_rate" in columns
    has_orbits = "period" in columns or not has_lines
    elements = _orbital_elements(columns, notes) if has_orbits else np.full((n, 7), np.nan)
    line, year = np.full((n, 4), np.nan), np.full(n, np.nan)
    covariance = np.broadcast_to(np.nan, (n, 4, 4))
    if has_lines:
        line, year, covariance = _linear_elements(columns, ~np.isnan(elements[:, 0]), notes)
    if np.isnan(elements).all() and np.isnan(line).all():
        lacking = ", and no line has all four" if has_lines else ""
        raise InputError(
            f"{columns.table.source}: no orbit has all seven elements, with e < 1{lacking}. "
            "Correct them."
        )
    _report_unused(columns, notes)
    return PairPaths(Orbits.from_elements(elements), line, year, covariance)


def _orbital_elements(columns: Columns, notes: Notes) -> Floats:
    """Return rows of `ELEMENTS`. An incomplete or non-elliptical orbit becomes NaN."""
    columns.require(*ELEMENTS)
    if columns.unit("e") not in ("", "1", "dimensionless"):
        raise columns.unknown_unit("e", "1, as the eccentricity is a pure number")
    period, e = columns.in_unit("period", units.DURATION, "yr"), columns.numbers("e")
    t_peri, a = _periastron_years(columns), _axis_arcsec(columns)
    angles = [columns.angles_rad(name, "deg") / DEG for name in ("i", "node", "omega")]
    is_no_year = np.abs(t_peri - 2000) > np.maximum(2 * period, _FARTHEST_PERIASTRON_YEARS)
    heading = columns.headings["t_peri"]
    remedy = f"is not a year; name the column '{heading} [JD]', or convert it"
    columns.refuse(is_no_year & (t_peri > 2e6), "t_peri", remedy)
    if is_no_year.any():
        notes.warn(
            f"{columns.table.where(int(np.argmax(is_no_year)))}: t_peri is taken as a year. If it "
            f"is an MJD, name the column '{heading} [MJD]'."
        )
    columns.refuse(period < 0, "period", "is negative; correct it")
    columns.refuse(a < 0, "a", "is negative; correct it")
    elements = np.column_stack([period, a, e, *angles, t_peri])
    elements[np.isnan(elements).any(axis=1) | (period == 0) | (e < 0) | (e >= 1)] = np.nan
    return elements


def _periastron_years(columns: Columns) -> Floats:
    """Return the time of periastron. A number with no unit is a year, however far it is."""
    is_dated = not all(map(is_number, sample(columns.table, columns.headings["t_peri"])))
    return columns.years("t_peri") if is_dated else columns.plain_years("t_peri")


def _axis_arcsec(columns: Columns) -> Floats:
    """Return the semi-major axis. One that is declared as a length needs the parallax."""
    if not units.size_of(columns.unit("a") or "arcsec", units.LENGTH):
        return columns.angles_rad("a", "arcsec") / ARCSEC
    if "parallax" not in columns:
        raise InputError(
            f"{columns.table.source}: a is in {columns.unit('a')}, so it needs the parallax. Add a "
            "column parallax, in mas, or give a in arcsec."
        )
    parallax = columns.angles_rad("parallax", "mas") / ARCSEC
    columns.refuse(parallax <= 0, "parallax", "is not above zero; correct it")
    return columns.in_unit("a", units.LENGTH, "au") * parallax


def _linear_elements(
    columns: Columns, is_orbit: Bools, notes: Notes
) -> tuple[Floats, Floats, Floats]:
    """Return the linear elements, their epochs and their covariances, with NaN for other rows."""
    columns.require(*LINEAR_ELEMENTS, "ref_epoch")
    values, errors = np.empty((2, len(is_orbit), 4))
    for k, name in enumerate(LINEAR_ELEMENTS):
        dimension, unit = (units.ANGLE, "arcsec") if k < 2 else (units.MOTION, "arcsec/yr")
        values[:, k] = columns.in_unit(name, dimension, unit)
        errors[:, k] = columns.errors_in_unit(name, dimension, unit)
        columns.refuse(errors[:, k] < 0, f"{name}_error", "is negative; correct it")
    year = columns.years("ref_epoch")
    is_whole = ~np.isnan(values).any(axis=1)
    columns.refuse(is_whole & np.isnan(year), "ref_epoch", "gives the line no epoch; fill it in")
    if (is_both := is_whole & is_orbit).any():
        notes.warn(
            f"{columns.table.where(int(np.argmax(is_both)))} has both an orbit and linear "
            "elements, and the orbit is used. Give each its own row."
        )
    is_line, is_blank = is_whole & ~is_orbit, np.isnan(errors)
    if (is_partial := is_line & is_blank.any(axis=1) & ~is_blank.all(axis=1)).any():
        notes.warn(
            f"{columns.table.where(int(np.argmax(is_partial)))}: only some linear elements have "
            "errors, so the prediction has none. Give all four."
        )
    values[~is_line], errors[~is_line | is_blank.any(axis=1)] = np.nan, np.nan
    covariance = errors[:, :, None] * errors[:, None]
    for (j, k), name in LINEAR_CORRELATIONS.items():
        correlation = np.nan_to_num(columns.numbers(name))
        columns.refuse(np.abs(correlation) > 1, name, "is not between -1 and 1; correct it")
        covariance[:, j, k] = covariance[:, k, j] = covariance[:, j, k] * correlation
    return values, year, covariance


def _report_unused(columns: Columns, notes: Notes) -> None:
    """Warn of each column that is not read although it would change the prediction."""
    table, error_headings = columns.table, []
    for heading in columns.unused:
        name, words = split_unit(heading)[0], folded(heading).words
        if not sample(table, heading):
            continue
        stem = re.sub(r"^e_|_err(or)?$", "", name)
        element = next((e for e in ELEMENTS if e in columns and stem in _SPELLINGS[e]), None)
        if element and stem != name:
            error_headings.append(heading)
            continue
        if element:
            reason = f"{element} is read from '{columns.headings[element]}'. Delete the wrong one"
        elif {"unit", "units"} & set(words):
            reason = "it may hold units. Put each unit in its heading, as in 'P [d]'"
        elif _RATE.fullmatch(name):
            reason = "the elements are taken as constant. Give those of the epoch that you need"
        else:
            continue
        notes.warn(f"{table.source}: the column '{heading}' is not used, and {reason}.")
    if error_headings:
        notes.inform(
            f"The errors of orbital elements ({listed(error_headings, 2)}) are not used, because "
            "their correlations are unknown. For errors, use the file of 'doubles orbit --samples'."
        )
