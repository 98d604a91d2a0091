"""Read a file as the other commands would, and collect what was understood."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astroplate.catalogs.catalogue import catalogue_columns, catalogue_from, read_undated
from astroplate.catalogs.files import catalogue_files, unpacked_bytes
from astroplate.catalogs.indexing.gathering import gather
from astroplate.catalogs.indexing.records import as_catalogue
from astroplate.catalogs.indexing.spill import Spill
from astroplate.catalogs.survey_columns import with_survey
from astroplate.doubles.input.measure_files import holds_measures, measure_columns
from astroplate.doubles.reports.element_table import element_columns, read_elements
from astroplate.errors import InputError, count, listed, suggest
from astroplate.geodesy.observations import frame_of, read_observations, satellite_rows
from astroplate.inspection.facts import (
    Fact,
    chip_facts,
    column_facts,
    exposure_facts,
    setting_facts,
    star_facts,
)
from astroplate.inspection.long_focus import is_long_focus, long_focus_facts
from astroplate.inspection.measures import inherited_units, measure_facts
from astroplate.messages import Notes, about, progress
from astroplate.notation import limits
from astroplate.plate.input.exposures import exposures_of, exposures_of_chips
from astroplate.plate.input.flaws import flaw_headings
from astroplate.plate.input.near_objects import NearObjects
from astroplate.plate.input.plate_table import (
    contents_of_source,
    read_list,
    with_rows,
    without_pointing,
)
from astroplate.settings import Request
from astroplate.settings.schema import CatalogSettings
from astroplate.sky.timekeeping import as_iso
from astroplate.tables import Table, TableSource, passport_for, read_table
from astroplate.tables.column_aliases import MEASURE_SPELLINGS, SPELLINGS, STATION_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.pieces.reading import read_pieces
from astroplate.tables.reading import read_chips


def _units(**names_by_unit: str) -> dict[str, str]:
    """Map each of the space-separated names to its unit, in which _per_ stands for a slash."""
    return {
        name: unit.replace("_per_", "/")
        for unit, names in names_by_unit.items()
        for name in names.split()
    }


# The unit that each command assumes for a column that declares none.
STAR_UNITS = _units(
    deg="ra dec major_angle",
    mas="ra_error dec_error parallax",
    mas_per_yr="pmra pmdec pmra_error pmdec_error",
    km_per_s="radial_velocity",
    km="distance distance_error",
)
MEASURE_UNITS = _units(
    deg="ra dec theta theta_error major_angle",
    arcsec="rho rho_error raoff decoff raoff_error decoff_error major_error minor_error",
    mas="parallax parallax_error",
    mas_per_yr="dpmra dpmdec dpmra_error dpmdec_error",
    km_per_s="rv rv_error rv1 rv1_error rv2 rv2_error",
    solMass="mass mass_error",
)
STATION_UNITS = _units(
    deg="ra dec ra_geocentric dec_geocentric",
    mas="ra_error dec_error ra_geocentric_error dec_geocentric_error",
    km="distance distance_error distance_geocentric distance_geocentric_error",
    s="time_error",
)
ORBIT_UNITS = _units(
    deg="ra dec i node omega",
    arcsec="a east north",
    arcsec_per_yr="east_rate north_rate",
    yr="period t_peri",
)


@dataclass(frozen=True)
class Inspection:
    """How one file is understood. If the file would be refused, the facts stop at the `error`."""

    source: str
    facts: list[Fact]
    notes: Notes
    error: InputError | None = None


def inspect_file(source: TableSource, request: Request, kind: str | None = None) -> Inspection:
    """Read a file as a plate, a catalogue, measures, orbits or a station's table, and fit nothing.

    With no `kind`, the columns decide which of these the file is.
    """
    if kind not in (None, *KINDS):
        raise InputError(f"a file cannot be inspected as '{kind}'. {suggest(str(kind), KINDS)}")
    name = str(source) if isinstance(source, str | os.PathLike) else "the table"
    facts, notes = [], Notes()
    try:
        for fact in _facts(source, request, kind, notes):
            facts.append(fact)
    except InputError as error:
        return Inspection(name, facts, notes, error)
    return Inspection(name, facts, notes)


def _facts(source: TableSource, request: Request, kind: str | None, notes: Notes) -> Iterator[Fact]:
    path, settings = (
        Path(source) if isinstance(source, str | os.PathLike) else None,
        request.settings(),
    )
    if kind is None and settings.catalog.passport and not settings.plate.passport:
        kind = "catalog"
    if path and _is_read_in_pieces(path, kind):
        yield from _as_large_catalogue(path, settings.catalog, notes)
        return
    if path and kind is None and path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it, or add --as catalog.")
    contents = contents_of_source(source)
    if kind in (None, "plate") and contents == {"image"}:
        yield from _as_image(source, path, request, notes)
        return
    passport = passport_for(settings.catalog if kind == "catalog" else settings.plate)
    may_be_plate = kind in (None, "plate")
    chips = with_rows(read_chips(source, passport)) if may_be_plate else []
    table = chips[0] if chips else read_table(source, passport)

    def has(spellings: dict[str, tuple[str, ...]], *names: str) -> bool:
        return all(name in Columns(table, passport, spellings) for name in names)

    def is_orbits() -> bool:
        names = set(element_columns(table, passport).headings)
        return names >= {"period", "a", "e"} or names >= {"east_rate", "north_rate"}

    def is_measures() -> bool:
        """Offsets or velocities may also be a catalogue's, if its stars have positions."""
        columns = Columns(table, passport, MEASURE_SPELLINGS)
        if "epoch" not in columns or not columns.has_positions:
            return holds_measures(columns) and ("epoch" in columns or "theta" in columns)
        is_pair = "raoff" in columns and not (has(SPELLINGS, "mag") or has(SPELLINGS, "pmra"))
        return is_pair or has(MEASURE_SPELLINGS, "theta", "rho")

    def is_station() -> bool:
        marks = ("ra_geocentric", "satellite")
        return any(has(STATION_SPELLINGS, "time", "ra", mark) for mark in marks)

    guesses: dict[str, Callable[[], bool]] = {
        "plate": lambda: has(SPELLINGS, "x", "y"),
        "orbits": is_orbits,
        "station": is_station,
        "measures": is_measures,
        "catalog": lambda: catalogue_columns(table, settings.catalog).has_positions,
    }
    chosen = kind or next((name for name, fits in guesses.items() if fits()), None)
    if may_be_plate and "image" in contents and read_list(source, settings) is None:
        if chosen and not kind:
            notes.inform(f"The file also holds a table. To inspect the table, add --as {chosen}.")
        yield from _as_image(source, path, request, notes)
        return
    if table.frame and chosen != "plate":  # Only a plate is read chip by chip.
        table = read_table(source, passport)
    yield Fact("format", table.format)
    yield Fact("rows", str(sum(map(len, chips)) if table.frame else len(table)))
    if chosen is None:
        raise InputError(
            f"{table.source} has no x and y, RA and Dec, theta and rho, or orbital elements among "
            f"its columns: {listed(table.columns, 12)}. Rename the columns, or give --as to see "
            "which of them are recognised."
        )
    yield Fact("read as", chosen, source="as asked" if kind else "its columns")
    yield from KINDS[chosen](without_pointing(table), path, request, notes)
    if table.frame:
        for chip in chips[1:]:
            for exposure in exposures_of(chip, request.resolve(chip.header, path)):
                notes.add_new((), _about_chip(chip, exposure.warnings, notes.warnings))
        yield from chip_facts(chips, [count(len(chip), "row") for chip in chips])


def _about_chip(chip: Table, warnings: Iterable[str], known: list[str]) -> list[str]:
    """Return those of a chip's warnings that no earlier chip had, with the name of the chip."""
    texts = (warning.removeprefix(chip.source) for warning in warnings)
    return [
        chip.source + text if text[:1] == "," else about(chip.source, text)
        for text in texts
        if not any(earlier.endswith(text) for earlier in known)
    ]


def _as_image(
    source: TableSource, path: Path | None, request: Request, notes: Notes
) -> Iterator[Fact]:
    """Yield what an image's header says. The pixels are not read."""
    from astroplate.images.list_table import header_table
    from astroplate.images.measuring import opened

    images = opened(source, request.settings())
    chips = [without_pointing(header_table(image, request.settings())) for image in images]
    image, table = images[0], chips[0]
    yield Fact("format", table.format)
    yield Fact("size", f"{image.shape[1]} × {image.shape[0]}", "pixels")
    yield Fact("read as", "plate", source="an image, which is measured first")
    resolved = request.resolve(table.header, path)
    # One stand-in row lets the header be interpreted exactly as it is for the measured list.
    (exposure,) = exposures_of(replace(table, columns={"x": np.ones(1), "y": np.ones(1)}), resolved)
    notes.add_new(image.remarks, [about(image.source, w) for w in exposure.warnings])
    notes.warnings += image.warnings
    yield from exposure_facts(exposure)
    yield from setting_facts(resolved)
    if table.frame:
        yield from chip_facts(chips, [f"{i.shape[1]} × {i.shape[0]} pixels" for i in images])


def _as_plate(table: Table, path: Path | None, request: Request, notes: Notes) -> Iterator[Fact]:
    resolved = request.resolve(table.header, path)
    settings = resolved.settings
    columns = Columns.of(table, passport_for(settings.plate))
    if request.log:
        notes.add_new(request.log.remarks, request.log.warnings)
    yield from column_facts(with_survey(columns, is_plate=True), STAR_UNITS, flaw_headings(columns))
    try:
        # The named targets of a mosaic may be on its other chips, so they are not checked here.
        chip = (table, resolved)
        exposures = exposures_of(*chip) if table.frame else exposures_of_chips([chip])
    except InputError:
        if not is_long_focus(columns, resolved):
            raise
        yield from long_focus_facts(columns, path, request, notes)
        return
    for exposure in exposures:
        notes.warnings += [
            warning if warning.startswith(f"{table.file}:") else about(table.source, warning)
            for warning in exposure.warnings
        ]
        NearObjects.of(exposure.columns, exposure.measures.is_target, settings.plate.targets, notes)
        yield from exposure_facts(exposure)
    notes.remarks += columns.remarks
    yield from setting_facts(resolved)
    if columns.has_positions:
        own = catalogue_from(columns, settings.catalog, exposures[0].year)
        notes.remarks += own.remarks
        notes.warnings += own.warnings
        yield from star_facts(own)


def _as_catalogue(table: Table, _: Path | None, request: Request, notes: Notes) -> Iterator[Fact]:
    given = request.settings().catalog
    yield from column_facts(catalogue_columns(table, given), STAR_UNITS)
    catalogue = read_undated(table, given)
    notes.remarks += catalogue.remarks
    notes.warnings += catalogue.warnings
    yield from star_facts(catalogue)


def _is_read_in_pieces(path: Path, kind: str | None) -> bool:
    """Return whether an input is a catalogue that is a folder, or too large to read whole."""
    return kind == "catalog" and (path.is_dir() or unpacked_bytes(path) > limits.UNCUT_BYTES)


def _as_large_catalogue(path: Path, given: CatalogSettings, notes: Notes) -> Iterator[Fact]:
    """Yield the columns of a catalogue's first table, and the facts of all its stars."""
    with Spill(None) as stars, progress(f"Reading {path.name}") as advance:
        described, files = gather(path, given, stars, advance), catalogue_files(path)
        first = next(table for file in files for table in read_pieces(file, passport_for(given)))
        yield Fact("format", first.format)
        yield Fact("files", str(len(files)))
        yield Fact("read as", "catalog", source="as asked")
        yield from column_facts(catalogue_columns(first, given), STAR_UNITS)
        sample = as_catalogue(stars.sample(1), described.with_unread(path), str(path))
        notes.add_new(sample.remarks, sample.warnings)
        yield from star_facts(sample, ((s["motion"], s["epoch_year"]) for s in stars.chunks()))


def _as_measures(table: Table, _: Path | None, request: Request, notes: Notes) -> Iterator[Fact]:
    resolved, columns = measure_columns(table, request)
    yield from column_facts(columns, MEASURE_UNITS | inherited_units(columns))
    yield from setting_facts(resolved)
    yield from measure_facts(table, request, notes)


def _as_orbits(table: Table, _: Path | None, request: Request, notes: Notes) -> Iterator[Fact]:
    columns = element_columns(table, passport_for(request.settings().plate))
    yield from column_facts(columns, ORBIT_UNITS)
    columns.report(notes)
    read_elements(columns, notes)


def _as_station(table: Table, _: Path | None, request: Request, notes: Notes) -> Iterator[Fact]:
    settings = request.settings()
    columns = Columns(table, passport_for(settings.plate), STATION_SPELLINGS)
    yield from column_facts(columns, STATION_UNITS)
    observed = read_observations(columns, satellite_rows(columns, notes), settings, notes)
    yield Fact("directions", str(len(observed)), source="the rows that have a position")
    yield Fact("ranges", str(np.isfinite(observed.range_m).sum()), source="the measured distances")
    yield Fact("frame", frame_of(columns, settings).upper())
    yield Fact("times", " to ".join(as_iso(np.sort(observed.day)[[0, -1]]).tolist()), "UT")


KINDS = {
    "plate": _as_plate,
    "catalog": _as_catalogue,
    "measures": _as_measures,
    "orbits": _as_orbits,
    "station": _as_station,
}
