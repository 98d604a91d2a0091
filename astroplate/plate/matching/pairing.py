"""The pairing of a plate's rows with stars: by the rows' own positions, by id, or by pattern."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from astroplate.arrays import Bools, Floats, Ints
from astroplate.catalogs.catalogue import Catalogue, catalogue_from
from astroplate.catalogs.cone_search import ConeSearch
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError, UntrustedError, listed
from astroplate.messages import Notes
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.measurements import Measurements
from astroplate.plate.input.observing_conditions import ObservingConditions, observing_conditions
from astroplate.plate.input.rough_positions import has_rough_positions, rival_ra
from astroplate.plate.matching.by_id import (
    catalogue_names_among,
    ids_of_other_releases,
    look_like_running_numbers,
    pair_by_id,
    pairs_agree,
)
from astroplate.sky.stars import Stars
from astroplate.tables.columns import Columns

_ENOUGH_TO_CHECK, _IDS_TO_TRY = 8, 40


@dataclass(frozen=True)
class Pairing:
    """The reference stars of an exposure: which row is which catalogue star."""

    method: str  # rows, id or pattern
    catalogue: Catalogue
    conditions: ObservingConditions
    rows: Ints  # on the plate
    found: Ints  # their stars in the catalogue
    log10_chance: float | None = None  # the false-alarm probability of a match by pattern
    # For each row in a patch where a match by pattern fails, how far off it may be, in radians.
    unmatched: Floats | None = None
    left_over: Ints | None = None  # the stars that a match by pattern expected, and did not pair

    @cached_property
    def stars(self) -> Stars:
        """The paired stars, in the order of `rows`."""
        return self.catalogue.stars[self.found]

    def unpaired(self, n_rows: int) -> Bools:
        """Return which of the exposure's `n_rows` rows have no star."""
        is_unpaired = np.ones(n_rows, dtype=bool)
        is_unpaired[self.rows] = False
        return is_unpaired

    def with_pairs(self, rows: Ints, found: Ints) -> "Pairing":
        """Return this pairing with further rows paired with stars, which are left over no more."""
        rows, found = np.append(self.rows, rows), np.append(self.found, found)
        left, order = self.left_over, np.argsort(rows)
        left = None if left is None else left[~np.isin(left, found)]
        return replace(self, rows=rows[order], found=found[order], left_over=left)

    @property
    def catalogue_rows(self) -> Ints:
        """The rows of the paired stars in the catalogue's table."""
        return self.catalogue.rows[self.found]


ByPattern = Callable[
    [Exposure, Catalogue | ConeSearch, ObservingConditions, Camera | None, Notes], Pairing
]


def pair_with_catalogue(
    exposure: Exposure,
    loader: CatalogueLoader,
    camera: Camera | None,
    output_frame: str,
    notes: Notes,
    by_pattern: ByPattern | None = None,
) -> Pairing:
    """Pair an exposure's rows with stars: by the rows' own positions, or else from a catalogue.

    `by_pattern` is the search for rows that ids do not pair. The default is `pair_by_pattern`.
    """
    settings, columns = exposure.settings, exposure.columns
    is_named = loader.is_named(settings.catalog)
    is_rough = has_rough_positions(columns)
    if is_rough and is_named:
        notes.inform("The list's RA and Dec seem to come from the image's WCS, and are not used.")
    elif is_rough:
        notes.warn(
            "the list's RA and Dec seem to come from the image's WCS. If they do, the result only "
            "repeats that WCS, and its errors mean nothing. Name a --catalog. If they are "
            "catalogue positions, add the column role or ref_epoch."
        )
    if columns.has_positions and (
        not is_named or (not is_rough and _overrides_catalogue(exposure))
    ):
        own = catalogue_from(columns, settings.catalog, exposure.year)
        usable = ~exposure.measures.is_target[own.rows]
        if usable.any():
            notes.add_new(own.remarks, own.warnings)
            _note_own_rows(own, is_named, notes)
            if rival := rival_ra(columns):
                notes.warn(
                    f"the reference positions are read from the column {columns.headings['ra']}, "
                    f"but {rival} holds other positions of the same stars. Delete the RA and Dec "
                    "that are not the catalogue's, or name the right columns in plate.passport (a "
                    "YAML file that describes the table)."
                )
            stars = own.stars if usable.all() else own.stars[usable]
            conditions = observing_conditions(exposure, stars, own.frame, output_frame, notes)
            return Pairing("rows", own, conditions, own.rows[usable], np.flatnonzero(usable))

    source = loader.open(settings.catalog, settings.gaia, settings.cache, exposure.year)
    known = source if isinstance(source, Catalogue) else source.sample
    notes.add_new(known.remarks, known.warnings)
    conditions = observing_conditions(exposure, known.stars, known.frame, output_frame, notes)
    if np.isnan(known.stars.epoch_year).all():
        is_doubtful = exposure.year is not None and known.looks_published
        (notes.warn if is_doubtful else notes.inform)(
            f"{known.table.source} has no epoch and no proper motions, so its positions are "
            "assumed to be for the plate's date. If they are not, set catalog.epoch."
        )
    search = by_pattern or pair_by_pattern
    return _by_id_or_pattern(exposure, source, conditions, camera, notes, search)


def _overrides_catalogue(exposure: Exposure) -> bool:
    """Return whether a plate's own positions are used although the user named a catalogue.

    Positions that are found only under a survey's own headings, such as raMean, are not.
    """
    plain = Columns.of(exposure.columns.table, exposure.columns.passport)
    return exposure.settings.match.by == "auto" and plain.has_positions


def pair_with_plate(
    exposure: Exposure, measured: Catalogue, camera: Camera | None, output_frame: str, notes: Notes
) -> Pairing:
    """Pair an exposure's rows with the stars that were `measured` on another plate."""
    conditions = observing_conditions(exposure, measured.stars, measured.frame, output_frame, notes)
    search = partial(pair_by_pattern, may_search_sky=False)
    return _by_id_or_pattern(exposure, measured, conditions, camera, notes, search)


def _by_id_or_pattern(
    exposure: Exposure,
    source: Catalogue | ConeSearch,
    conditions: ObservingConditions,
    camera: Camera | None,
    notes: Notes,
    by_pattern: ByPattern,
) -> Pairing:
    """Pair by id if the setting match.by allows it and the ids match, and otherwise by pattern."""
    match_by = exposure.settings.match.by
    if match_by != "pattern":
        insist = match_by == "id"
        usable = _without_other_releases(exposure, source, insist, notes)
        catalogue = (
            source
            if isinstance(source, Catalogue)
            else _stars_named_on_plate(usable, source, exposure.year, insist)
        )
        rows, found = _by_id(usable, catalogue, insist)
        if len(rows):
            _note_absent(usable, rows, catalogue, notes)
            return Pairing("id", catalogue, conditions, rows, found)
    return by_pattern(exposure, source, conditions, camera, notes)


def pair_by_pattern(
    exposure: Exposure,
    source: Catalogue | ConeSearch,
    conditions: ObservingConditions,
    camera: Camera | None,
    notes: Notes,
    *,
    may_search_sky: bool = True,
    effort: float = 1.0,
) -> Pairing:
    """Pair the rows that are not targets with stars, as `match_by_pattern` finds them."""
    # Matching needs scipy, which a plate with known stars should not wait for.
    from astroplate.plate.matching.by_pattern import match_by_pattern

    catalogue, match = match_by_pattern(
        exposure, source, conditions, camera, notes, may_search_sky=may_search_sky, effort=effort
    )
    free = ~exposure.measures.is_target[match.rows]
    rows, found = match.rows[free], match.stars[free]
    return Pairing(
        "pattern",
        catalogue,
        conditions,
        rows,
        found,
        match.log10_chance,
        match.unmatched,
        match.left_over,
    )


def _without_other_releases(
    exposure: Exposure, source: Catalogue | ConeSearch, insist: bool, notes: Notes
) -> Measurements:
    """Return the measurements, with blanks for ids that are from another release of Gaia."""
    measures, heading = exposure.measures, exposure.columns.headings.get("id", "")
    known = source if isinstance(source, Catalogue) else source.sample
    is_other, finding = ids_of_other_releases(measures.id, heading, known)
    if not is_other.any():
        return measures
    remedy = "Use a catalogue of the same release (for --catalog gaia, set gaia.table)"
    if insist and (is_other | measures.is_target).all():
        raise InputError(f"{finding} {remedy}, or set match.by to pattern.")
    notes.warn(f"{finding} They are not used for matching. {remedy}.")
    return replace(measures, id=np.where(is_other, "", measures.id))


def _stars_named_on_plate(
    measures: Measurements, source: ConeSearch, year: float | None, insist: bool
) -> Catalogue:
    """Return the catalogue of the stars that the plate's ids name.

    Running numbers would name stars all over the sky, which are slow to read. So a sample of the
    ids is tried first, and no stars are returned if the sample does not fit the plate.
    """
    ids = measures.id if measures.has_ids else measures.id[:0]
    if len(ids) > _IDS_TO_TRY and not insist:
        some = slice(None, None, len(ids) // _IDS_TO_TRY + 1)
        trial = source.named(ids[some], year)
        rows, found = pair_by_id(ids[some], trial)
        xy, direction = measures.points.xy[some][rows], trial.stars.direction[found]
        if len(rows) >= _ENOUGH_TO_CHECK and not pairs_agree(xy, direction):
            ids = ids[:0]
    return source.named(ids, year)


def _note_own_rows(own: Catalogue, catalogue_is_named: bool, notes: Notes) -> None:
    """Warn if the plate's own positions override a catalogue, or have motions but no epoch."""
    if catalogue_is_named:
        notes.warn(
            "the plate's rows have positions, so the catalogue was not used. To use it, set "
            "match.by to id or pattern."
        )
    if own.has_undated_motions:
        notes.warn(
            "the reference stars have proper motions but no ref_epoch, so their positions are "
            "assumed to be for the plate's date. If they are not, set catalog.epoch."
        )


def _note_absent(measures: Measurements, rows: Ints, catalogue: Catalogue, notes: Notes) -> None:
    """Warn of unpaired ids that look like names from this catalogue."""
    ids = np.delete(measures.id, np.union1d(rows, np.flatnonzero(measures.is_target)))
    if absent := catalogue_names_among(ids, catalogue):
        notes.warn(
            f"{listed(absent, 3)}: not in {catalogue.table.source}, so these rows are treated as "
            "targets."
        )


def _by_id(measures: Measurements, catalogue: Catalogue, insist: bool) -> tuple[Ints, Ints]:
    """Return the rows and stars with equal ids, or no pairs if they may be a coincidence.

    With `insist` (match.by is id), uncertain pairs are returned too. It is then an error if no id
    matches, or if running numbers match stars that do not fit the plate.
    """
    rows = found = np.empty(0, dtype=int)
    if measures.has_ids and catalogue.has_ids and len(catalogue.stars):
        rows, found = pair_by_id(np.where(measures.is_target, "", measures.id), catalogue)
    if insist and not len(rows):
        example = f" (such as '{catalogue.stars.id[0]}')" if len(catalogue.stars) else ""
        raise UntrustedError(
            f"no id on the plate (such as '{measures.id[0]}') is in {catalogue.table.source}"
            f"{example}. Write the ids in the same way, or set match.by to pattern."
        )
    if not len(rows) or (insist and len(rows) < _ENOUGH_TO_CHECK):
        return rows, found
    # A few stars are too few for a test of their geometry, but real names do not match by accident.
    named = len(rows) < _ENOUGH_TO_CHECK and not look_like_running_numbers(
        measures.id[rows], len(measures)
    )
    if (named and len(rows) > 1) or pairs_agree(
        measures.points.xy[rows], catalogue.stars.direction[found]
    ):
        return rows, found
    if insist and look_like_running_numbers(measures.id[rows], len(measures)):
        raise UntrustedError(
            f"the stars of {catalogue.table.source} with these ids do not lie as the images do. "
            "The ids look like running numbers: set match.by to pattern."
        )
    return (rows, found) if insist else (rows[:0], found[:0])
