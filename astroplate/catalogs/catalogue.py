"""Read stars from a catalogue, or from a plate's own rows, and convert them to the ICRS."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from astroplate.arrays import (
    Array,
    Floats,
    Ints,
    apply,
    diagonal_matrices,
    has_nan,
    length,
    or_zero,
    product,
    rows_of,
    side_by_side,
    transposed,
)
from astroplate.catalogs.bands import band_and_magnitudes, colours
from astroplate.catalogs.epochs import error_epochs, position_epochs, ra_description
from astroplate.catalogs.gaia_releases import GAIA_NAME
from astroplate.catalogs.hipparcos import read_hipparcos
from astroplate.catalogs.survey_columns import is_from_survey, survey_of, with_survey
from astroplate.catalogs.survey_names import looks_published, survey_name
from astroplate.catalogs.tally import Tally
from astroplate.errors import InputError, count
from astroplate.messages import Notes
from astroplate.notation.names import plain_name
from astroplate.settings.schema import CatalogSettings
from astroplate.sky import frames
from astroplate.sky.sphere import east_north, to_direction
from astroplate.sky.stars import Stars
from astroplate.tables import Table, TableSource, passport_for, read_table
from astroplate.tables.column_aliases import CATALOGUE_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.header.frame import declared_frame
from astroplate.tables.reading import IN_MEMORY
from astroplate.tables.table import FK4_REMARK
from astroplate.units import ARCSEC

_ONLY_FOR_PLATES = {"gaia": "the Gaia archive", "tycho2": "the built-in Tycho-2"}
_EQUINOXES = {"icrs": None, "fk5": 2000, "fk4": 1950}
_FRAME_MARKS = {"1950": "fk4", "j2000": "icrs", "icrs": "icrs"}
_DESCRIBED_EQUINOX = re.compile(
    r"(?:\b[Ee]q(?:uinox)?\W*[BJ]?|(?<![=\w])B|\()(1[89]\d\d)(?!\.?[1-9])"
)
_HIPPARCOS_NAME = re.compile(r"(?:HIP[ _-]*)?0*(\d+)(?:\.0*)?", re.IGNORECASE)
_TYCHO_NAME = re.compile(r"(?:TYC ?)?0*(\d{1,4})[ -]+0*(\d{1,5})[ -]([1-4])", re.IGNORECASE)
_MAX_CORRELATION = 0.999999
_FASTEST_RAD_YR = 11 * ARCSEC  # Barnard's star is a little slower.
# The median motion in a field of stars is several mas a year, even among faint stars.
_SLOWEST_FIELD_RAD_YR, _ENOUGH_MOTIONS = 0.0005 * ARCSEC, 5
_USUAL_SHARE_LEFT_OUT = 0.1  # Tycho-2 has no mean position for 4% of its stars.


@dataclass(frozen=True)
class Catalogue:
    """Stars that are held in memory, with the table that they came from."""

    table: Table
    stars: Stars
    rows: Ints  # each star's row in the table
    frame: str  # the frame of the table, before conversion
    has_ids: bool
    has_undated_motions: bool = False
    undated_fk4: Ints = field(default_factory=lambda: np.empty(0, dtype=int))  # stars still in FK4
    # The source of the positions, if known: Gaia DR1, Gaia DR2, Gaia EDR3, Gaia DR3, Hipparcos,
    # Hipparcos 2, Tycho-2, SAO, PPM, or a name from `surveys.py`. SDSS has its release if that is
    # known, as in SDSS DR12.
    survey: str | None = None
    band: str | None = None  # of the magnitudes, such as G or V, if it is known
    looks_published: bool = False  # if its headings are those of a published catalogue
    remarks: tuple[str, ...] = ()  # on how the table was read
    warnings: tuple[str, ...] = ()

    def at(self, plate_year: float | None) -> "Catalogue":
        """Return the catalogue with its undated FK4 positions converted to the ICRS.

        FK4 rotates, so such a position is converted for the plate's date, or for B1950 if the date
        is unknown.
        """
        if not len(undated := self.undated_fk4):
            return self
        direction, year = self.stars.direction.copy("F"), plate_year or frames.B1950_YEAR
        direction[undated] = frames.to_icrs(direction[undated], "fk4", year)
        stars = replace(self.stars, direction=direction)
        return replace(self, stars=stars, undated_fk4=undated[:0])

    @property
    def naming(self) -> re.Pattern[str]:
        """The pattern of a star's full name, such as HIP 123, with the number as its group."""
        return _HIPPARCOS_NAME if self.table.source == "hipparcos" else GAIA_NAME

    def bare(self, name: str) -> str:
        """Return a star's name without its catalogue prefix, so that HIP 123 becomes 123."""
        return name if name.isdecimal() else _bare(name, self.naming)

    @cached_property
    def index(self) -> dict[str, int]:
        """The index of each star by its bare name. If a name is repeated, the last star wins."""
        return {self.bare(name): i for i, name in enumerate(self.stars.id.tolist()) if name}


@dataclass(frozen=True)
class RowsLeftOut:
    """The count of a catalogue's rows, and of those that have no position."""

    n_rows: int = 0
    n_left_out: int = 0
    first: str = ""  # the file and line of the first such row

    def after(self, piece: Catalogue) -> "RowsLeftOut":
        """Return the count with the rows of a further piece of the catalogue."""
        table, first = piece.table, self.first
        if (n_new := len(table) - len(piece.rows)) and not first:
            first = table.where(int(np.setdiff1d(np.arange(len(table)), piece.rows)[0]))
        return RowsLeftOut(self.n_rows + len(table), self.n_left_out + n_new, first)

    def report(self, source: str, notes: Notes) -> None:
        """Say how many rows are left out, or raise `InputError` if all are."""
        if self.n_left_out == self.n_rows:
            raise InputError(f"{source}: no row has a position. Check the file.")
        if self.n_left_out:
            is_usual = self.n_left_out <= _USUAL_SHARE_LEFT_OUT * self.n_rows
            (notes.inform if is_usual else notes.warn)(
                f"{self.first}: this row has no position, and is left out. In all, that applies "
                f"to {self.n_left_out} of the catalogue's {count(self.n_rows, 'row')}."
            )


def bare_names(names: Array) -> Array:
    """Return names without their Gaia or Tycho prefix. Other names are unchanged."""
    bare, odd = names.copy(), ~np.strings.isdecimal(names)
    bare[odd] = [_bare(name, GAIA_NAME) for name in names[odd].tolist()]
    return bare


def _bare(name: str, naming: re.Pattern[str]) -> str:
    name = plain_name(name)
    found = _TYCHO_NAME.fullmatch(name) or naming.fullmatch(name)
    return "-".join(found.groups()) if found else name


def read_catalogue(
    source: TableSource, settings: CatalogSettings, plate_year: float | None
) -> Catalogue:
    """Read a whole catalogue, for use with a plate of the given Julian year."""
    return read_undated(source, settings).at(plate_year)


def catalogue_columns(source: TableSource, settings: CatalogSettings) -> Columns:
    """Read a catalogue file, and return the columns from which its stars are taken."""
    passport = passport_for(settings)
    columns = Columns(read_table(source, passport), passport, CATALOGUE_SPELLINGS)
    return with_survey(columns, is_plate=False)


def read_undated(source: TableSource, settings: CatalogSettings) -> Catalogue:
    """Read a whole catalogue. Call `Catalogue.at` with a plate's date before using the stars."""
    if isinstance(source, str) and source == "hipparcos":
        return undated_stars(Columns.of(read_hipparcos()), CatalogSettings(), Tally())
    if isinstance(source, str) and source in _ONLY_FOR_PLATES:
        raise InputError(
            f"Only plates can be reduced with {_ONLY_FOR_PLATES[source]}. Name a catalogue file."
        )
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        from astroplate.catalogs.indexing.gathering import read_folder

        return read_folder(Path(source), settings)
    columns, notes = catalogue_columns(source, settings), Notes()
    catalogue = undated_stars(columns, settings, Tally())
    RowsLeftOut().after(catalogue).report(columns.table.source, notes)
    return _with_notes(checked(catalogue, columns, settings), notes)


def checked(catalogue: Catalogue, columns: Columns, settings: CatalogSettings) -> Catalogue:
    """Return a file's catalogue with the notes on its columns. Refuse it if it needs an epoch."""
    if catalogue.has_undated_motions:
        alike = columns.look_alike("ref_epoch")
        raise InputError(
            f"{columns.table.source} has proper motions but no epoch for its positions. Add a "
            "ref_epoch column, or set catalog.epoch (2016 for Gaia DR3, 2015.5 for DR2)."
            + (
                f" If the column '{alike}' holds the epoch, rename it to ref_epoch."
                if alike
                else ""
            )
            + " For a SkyCoord, give its obstime." * (columns.table.source == IN_MEMORY)
        )
    notes = Notes()
    columns.report(notes, *["ref_epoch"] * bool(settings.epoch))
    return _with_notes(catalogue, notes)


def _with_notes(catalogue: Catalogue, notes: Notes) -> Catalogue:
    return replace(
        catalogue,
        remarks=(*notes.remarks, *catalogue.remarks),
        warnings=(*notes.warnings, *catalogue.warnings),
    )


def catalogue_from(
    columns: Columns, settings: CatalogSettings, plate_year: float | None
) -> Catalogue:
    """Make a catalogue from those rows of a table that have a position."""
    return undated_stars(with_survey(columns, is_plate=True), settings, Tally()).at(plate_year)


def undated_stars(columns: Columns, settings: CatalogSettings, tally: Tally) -> Catalogue:
    """Make a catalogue from a table, leaving undated FK4 positions for `Catalogue.at`.

    The table may be one piece of a file, so whatever depends on all the rows is asked of `tally`.
    """
    survey, notes = survey_of(columns), Notes()
    is_galactic = bool(survey and survey.is_galactic)
    frame = "icrs" if is_galactic else _frame(columns, settings.frame)
    remark = columns.table.keywords.get(FK4_REMARK)
    if remark and frame == "icrs" and not (settings.frame or columns.passport.frame):
        notes.warn(
            f"{columns.table.source}: the positions are taken to be in the ICRS, although a "
            f"comment says '{remark}'. Set catalog.frame to fk4 if they are for B1950, and "
            "otherwise to icrs."
        )
    ra_rad, dec_rad = columns.positions_rad()
    rows = np.flatnonzero(~np.isnan(ra_rad))
    cos_dec, own_frames = np.cos(dec_rad), _row_frames(columns, frame)[rows]
    if "radesys" in columns or "equinox" in columns:
        in_each = {name: np.count_nonzero(own_frames == name) for name in _EQUINOXES}
        frame = tally.decide("frames", in_each, lambda n: len(n) == 1 and min(n)) or frame

    def pair(east: str, north: str, unit: str) -> Floats:
        angles = [columns.angles_rad(east, unit, cos_dec), columns.angles_rad(north, unit)]
        return rows_of(side_by_side(*angles), rows)

    if "pmra" in columns or "pmdec" in columns:
        columns.require("pmra", "pmdec")
    motion = pair("pmra", "pmdec", "mas/yr")
    rate = ("pmra", "pmdec"), or_zero(np.abs(pair("pmra_error", "pmdec_error", "mas/yr")))
    if survey and survey.zero_motion_is_unknown and "pmra_error" in columns:
        motion[~(motion.any(axis=1) | rate[1].any(axis=1))] = np.nan
    moves = ~has_nan(motion)
    if "pmra" in columns:
        _check_motion_unit(columns, length(motion[moves]), tally, notes)
    epoch_year = position_epochs(columns, settings.epoch, frame, rows, moves, tally, notes)

    year = np.where(np.isnan(epoch_year), frames.B1950_YEAR, epoch_year)
    is_undated_fk4 = (own_frames == "fk4") & np.isnan(epoch_year) & ~moves
    direction = to_direction(ra_rad[rows], dec_rad[rows])
    for name in ("fk4", "fk5"):
        if (is_in := own_frames == name).any():
            fixed, moving = is_in & ~moves & ~is_undated_fk4, is_in & moves
            direction[fixed] = frames.to_icrs(direction[fixed], name, year[fixed])
            direction[moving], motion[moving] = frames.moving_to_icrs(
                direction[moving], motion[moving], name, year[moving]
            )

    position = ("ra", "dec"), or_zero(np.abs(pair("ra_error", "dec_error", "mas")))
    covariance = _covariance(columns, rows, position, position)
    if survey and "error_major" in columns and "ra_error" not in columns:
        covariance = _ellipses(columns, survey.ellipse_from_east)[rows]
    # Propagate errors that are stated for the mean epoch of observation to the catalogue epoch.
    since = diagonal_matrices(or_zero(epoch_year[:, None] - error_epochs(columns, rows)))
    grown = since * rate[1][:, None] ** 2
    survey_title = survey_name(columns, epoch_year, tally)
    band, band_magnitude = band_and_magnitudes(columns, survey_title, tally)
    stars = Stars(
        id=_ids(columns)[rows],
        direction=direction,
        epoch_year=epoch_year,
        motion=motion,
        parallax_rad=or_zero(columns.angles_rad("parallax", "mas")[rows]),
        radial_velocity_km_s=or_zero(columns.speeds_km_s("radial_velocity")[rows]),
        position_covariance=covariance + since * grown,
        cross_covariance=_covariance(columns, rows, position, rate) + grown,
        motion_covariance=_covariance(columns, rows, rate, rate),
        magnitude=columns.numbers("mag")[rows],
        band_magnitude=band_magnitude[rows],
        colour=colours(columns, tally)[rows],
    )
    if is_galactic:
        stars = _from_galactic(stars, columns)
    undated = tally.count("undated motion", np.isnan(epoch_year) & moves & motion.any(axis=1)) > 0
    return Catalogue(
        *(columns.table, stars, rows, frame, "id" in columns, undated),
        undated_fk4=np.flatnonzero(is_undated_fk4),
        survey=survey_title,
        band=band,
        looks_published=looks_published(columns.table.columns),
        remarks=tuple(notes.remarks),
        warnings=tuple(notes.warnings),
    )


def _check_motion_unit(columns: Columns, speeds: Floats, tally: Tally, notes: Notes) -> None:
    """Refuse a survey whose motions are mostly too large for stars.

    Warn if motions that have no declared unit are mostly too small to be in mas a year.
    """
    n_known, n_moving = tally.count("motion", speeds >= 0), tally.count("moving", speeds > 0)
    n_fast = tally.count("fast", speeds > _FASTEST_RAD_YR)
    n_slow = tally.count("slow", (speeds > 0) & (speeds < _SLOWEST_FIELD_RAD_YR))
    if survey_of(columns) and tally.is_final and 2 * n_fast > n_known:
        raise InputError(
            f"{columns.table.source}, column {columns.headings['pmra']}: no stars move so fast. "
            "Give the units of the motions in a passport (a YAML file that describes the table)."
        )
    if n_moving >= _ENOUGH_MOTIONS and 2 * n_slow > n_moving and not columns.unit("pmra"):
        ra, dec = columns.headings["pmra"], columns.headings["pmdec"]
        notes.warn(
            f"{columns.table.source}: {ra} and {dec} have no unit and are taken as mas/yr, but "
            f"they are too small for stars. Put their unit in the headings, as in "
            f"'{ra} [arcsec/yr]' or '{ra} [mas/yr]'."
        )


def _ellipses(columns: Columns, from_east: bool) -> Floats:
    """Return the (n, 2, 2) covariance, east and north, of a survey's error ellipses.

    Without an angle, SCAMP's two axes are RA and Dec. For any other survey the ellipse is then
    replaced by a circle of the same mean variance.
    """
    major = or_zero(columns.angles_rad("error_major", "arcsec"))
    minor = columns.angles_rad("error_minor", "arcsec")
    minor, angle = (
        np.where(np.isnan(minor), major, minor),
        columns.angles_rad("error_angle", "deg"),
    )
    if not from_east:
        circle, angle = np.sqrt((major**2 + minor**2) / 2), np.pi / 2 - angle
        major, minor = (np.where(np.isnan(angle), circle, axis) for axis in (major, minor))
    cos, sin = np.cos(or_zero(angle)), np.sin(or_zero(angle))
    axes = np.stack(
        [side_by_side(cos, sin) * major[:, None], side_by_side(-sin, cos) * minor[:, None]], 2
    )
    return product(axes, transposed(axes))


def _from_galactic(stars: Stars, columns: Columns) -> Stars:
    """Convert stars to the ICRS whose longitude and latitude were read in place of RA and Dec.

    Motions and errors are rotated only if their columns are galactic too.
    """
    rotation = frames.any_to_icrs(np.eye(3), "galactic", 2000.0)
    direction = np.asfortranarray(stars.direction @ rotation)
    turn = east_north(direction) @ transposed(east_north(stars.direction) @ rotation)
    position, motion, rate = (
        turn if is_from_survey(columns, name) else np.broadcast_to(np.eye(2), turn.shape)
        for name in ("ra_error", "pmra", "pmra_error")
    )
    return replace(
        stars,
        direction=direction,
        motion=apply(motion, stars.motion),
        position_covariance=position @ stars.position_covariance @ transposed(position),
        cross_covariance=position @ stars.cross_covariance @ transposed(rate),
        motion_covariance=rate @ stars.motion_covariance @ transposed(rate),
    )


def _row_frames(columns: Columns, frame: str) -> Array:
    """Return each row's frame, from a radesys or equinox column, or else the table's `frame`."""
    if "radesys" not in columns and "equinox" in columns:
        year = np.round(columns.years("equinox"), 1)
        columns.refuse(
            (year > 0) & ~np.isin(year, (1950, 2000)),
            "equinox",
            "is not 1950 or 2000; convert the position to one of these equinoxes",
        )
        return np.where(
            year == 1950, "fk4", np.where((year == 2000) & (frame == "fk4"), "fk5", frame)
        )
    if "radesys" not in columns:
        return np.full(len(columns.table), frame)
    own = np.strings.lower(columns.text("radesys"))
    columns.refuse(
        ~np.isin(own, ["", *_EQUINOXES]),
        "radesys",
        "is not ICRS, FK5 or FK4; convert the position to one of these frames",
    )
    return np.where(own == "", frame, own)


def _frame(columns: Columns, setting: str | None) -> str:
    """Return the table's frame, from the settings, or else the RA column, or else the header."""
    heading, source = columns.headings.get("ra", ""), columns.table.source
    named = next((f for mark, f in _FRAME_MARKS.items() if mark in heading.lower()), None)
    if columns.passport.frame or setting:
        frame = setting or columns.passport.frame or "icrs"
        if named and (named == "fk4") != (frame == "fk4") and "ra" not in columns.passport.columns:
            raise InputError(
                f"{source}: the frame is set to {frame}, which the column {heading} is not in. "
                "Leave catalog.frame unset, or rename the column."
            )
        return frame
    if not named and re.search(
        r"B1950|\(1950|Equinox\W*1950", ra_description(columns), re.IGNORECASE
    ):
        named = "fk4"
    old = None if named else _DESCRIBED_EQUINOX.search(ra_description(columns))
    if old and not re.search("2000|ICRS", old.string):
        raise InputError(
            f"{source}: its RA is described as for the equinox {old[1]}. Convert it to the "
            "ICRS, FK5 J2000 or FK4 B1950; if the description is wrong, set catalog.frame."
        )
    system, equinox = (named, None) if named else declared_frame(columns.table.keywords)
    if system not in (None, *_EQUINOXES) or equinox not in (None, _EQUINOXES.get(system or "")):
        raise InputError(
            f"{source} is in {system}, equinox {equinox or 'unstated'}. Convert it to the ICRS, "
            "FK5 J2000 or FK4 B1950; if the header is wrong, set catalog.frame."
        )
    return system or "icrs"


def _ids(columns: Columns) -> Array:
    if "id" in columns:
        return columns.text("id")
    return np.strings.add("row ", np.arange(1, len(columns.table) + 1).astype("T"))


def _covariance(
    columns: Columns,
    rows: Ints,
    first: tuple[tuple[str, str], Floats],
    second: tuple[tuple[str, str], Floats],
) -> Floats:
    """Return the (n, 2, 2) covariance between two pairs of quantities.

    Each pair is given as its column names and its errors. Correlations come from Gaia's columns,
    such as ra_pmra_corr, and are zero where the column is absent.
    """
    covariance = np.multiply(first[1][:, :, None], second[1][:, None, :], order="F")
    for i, a in enumerate(first[0]):
        for j, b in enumerate(second[0]):
            if a != b:
                name = f"{a}_{b}_corr" if f"{a}_{b}_corr" in columns else f"{b}_{a}_corr"
                if name not in columns:
                    covariance[:, i, j] = 0
                    continue
                correlation = or_zero(columns.numbers(name))
                columns.refuse(np.abs(correlation) > 1, name, "is not within ±1; correct it")
                covariance[:, i, j] *= _MAX_CORRELATION * correlation[rows]
    return covariance
