"""Apply a solution to a table: read it, find each row's place, and make the result table."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Ints
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes, about
from astroplate.plate.input.exposures import column_warnings, row_times
from astroplate.plate.input.plate_table import contents_of_source
from astroplate.plate.input.repeated_measurements import average_pointings
from astroplate.plate.locating import DIRECTIONS
from astroplate.plate.locating.located import LocatedRows
from astroplate.plate.locating.parts import RowParts
from astroplate.plate.locating.to_plate import locate_on_plate
from astroplate.plate.locating.to_sky import locate_on_sky
from astroplate.plate.reports.result_table import copied_columns
from astroplate.plate.solutions.plate_solution import PlateSolution
from astroplate.settings import Request, Settings, as_text
from astroplate.settings.sources import entries_of
from astroplate.tables import Table, TableSource, passport_for
from astroplate.tables.chips import FRAME_COLUMN
from astroplate.tables.column_aliases import CATALOGUE_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.tables.header.frame import frame_cards
from astroplate.tables.reading import read_chips
from astroplate.tables.result_table import ResultTable, provenance, stacked

_RECORDED = ("output.", "catalog.frame", "catalog.epoch", "plate.targets", "plate.pixel_origin")
_SAME_PLATE_DAYS = 1.0


@dataclass(frozen=True)
class Located:
    """A table with the places that a solution gives to its rows."""

    source: str  # the name of the table
    to: str  # "sky" if the table gained ra and dec, and "plate" if it gained x and y
    table: ResultTable
    pieces: list[LocatedRows]  # of each table in the file; a mosaic's list has one for each chip
    order: Ints | slice  # from the rows of all the pieces to those of the table
    notes: Notes


def locate_table(
    solution: PlateSolution, source: TableSource, request: Request, to: str | None = None
) -> Located:
    """Compute RA and Dec for a table of x and y, or x and y for a table of RA and Dec.

    `to` is "sky" or "plate". By default it is "sky" for any table that has x and y. The output
    settings are those of the solution, unless the request has its own.
    """
    if to not in (None, *DIRECTIONS):
        raise InputError(f"to is {to!r}. Give 'sky' or 'plate', or leave it out.")
    output = {k: v for k, v in solution.document["settings"].items() if k.startswith("output.")}
    request = replace(request, config=(*entries_of(output, solution.source), *request.config))
    if contents_of_source(source) == {"image"}:
        raise InputError(
            "an image is given, and locate needs a table. Run astroplate measure first."
        )
    shared = request.settings()
    passport = passport_for(shared.catalog if shared.catalog.passport else shared.plate)
    tables, notes = list(filter(len, read_chips(source, passport))), Notes()
    to = to or _direction_for(Columns.of(tables[0], passport))

    pieces, results = [], []
    for table in tables:
        settings, own = request.resolve(table.header).settings, Notes()
        parts = RowParts(
            solution, _columns(Columns.of(table, passport), solution, settings, to, own)
        )
        located, added = (locate_on_sky if to == "sky" else locate_on_plate)(parts, settings, own)
        numbered = parts.result_columns(located.part_of, np.maximum(located.set_of, 0))
        superseded = {parts.heading(name) for name in numbered}
        added |= numbered
        results.append(
            ResultTable(copied_columns(parts.columns.table, superseded, {*added}) | added)
        )
        pieces.append(located)
        _tell_of_flags(located, to, own)
        notes.add_new(dict.fromkeys(own.remarks), dict.fromkeys(own.warnings))

    notes.warnings[:] = [about(tables[0].file, warning) for warning in notes.warnings]
    whole = stacked(results, order := _order(tables, results))
    columns = {name: whole.columns[name] for name in sorted(whole.columns, key=FRAME_COLUMN.__eq__)}
    meta = provenance(as_text(settings, _RECORDED), tables)
    meta["MODEL"] = solution.model_label
    meta["SHA256"] |= {solution.source: solution.sha256} if solution.sha256 else {}
    meta |= frame_cards(settings.output.frame) if to == "sky" else {}
    return Located(tables[0].file, to, ResultTable(columns, meta), pieces, order, notes)


def _direction_for(columns: Columns) -> str:
    """Return "sky" for a table with x and y, and "plate" for a table with RA and Dec."""
    if "x" in columns and "y" in columns:
        return "sky"
    as_catalogue = Columns(columns.table, columns.passport, CATALOGUE_SPELLINGS)
    if columns.has_positions or as_catalogue.has_positions:
        return "plate"
    if "ra_app" in columns.table.columns:
        raise InputError(
            f"{columns.table.source} has only apparent positions, and astrometric ones are needed. "
            "Ask JPL Horizons for quantity 1, astrometric RA and Dec."
        )
    raise InputError(
        f"{columns.table.source} has neither x and y, nor ra and dec, among its columns "
        f"{listed(columns.table.columns, 12)}. Rename the columns, or identify them in a passport "
        "(a YAML file that describes the table)."
    )


def _columns(
    columns: Columns, solution: PlateSolution, settings: Settings, to: str, notes: Notes
) -> Columns:
    """Return a table's columns with any repeated pointings averaged, and say how they were read."""
    if to == "plate":
        return columns
    stated, solved = settings.plate.time, solution.parts[0].time
    if (
        stated
        and solved
        and abs(stated.jd - solved.jd)
        > max(_SAME_PLATE_DAYS, stated.resolution_days, solved.resolution_days)
    ):
        notes.warn(
            f"the table is dated {stated}, and the solution {solved}. Check that both belong to "
            "the same plate."
        )
    about_columns = column_warnings(columns, settings, "ra", "dec", "ref_epoch", "id")
    if solution.parts[0].list.unit:  # x is then taken to have that unit.
        about_columns = columns.warnings_except("ra", "dec", "ref_epoch", "id")
    notes.add_new(columns.remarks, about_columns)
    if settings.plate.pointings:
        return average_pointings(columns, row_times(columns, solved)[0], notes)
    return columns


def _tell_of_flags(located: LocatedRows, to: str, notes: Notes) -> None:
    """Warn of the rows whose result needs care, because Python's arrays show no flags."""
    is_blank = (located.part_of >= 0) & ~located.is_located
    texts = {
        "beyond_field": "beyond the edge of the plate's field, where the solution is only "
        "extrapolated (flag beyond_field).",
        "exposure_unknown": "in no known exposure, so the errors cover every choice (flag "
        "exposure_unknown). If you know its number, give it as exposure.",
        "not_local": "not beside a target that had a local solution, so the whole plate's solution "
        "is used (flag not_local).",
    }
    marks = {text: located.flags.get(word, False) & ~is_blank for word, text in texts.items()}
    wanted = "position" if to == "sky" else "x and y"
    marks[f"so far from the plate that the solution gives no {wanted}."] = is_blank
    for text, is_marked in marks.items():
        if n_marked := int(np.sum(is_marked)):
            notes.warn(f"{count(n_marked, 'row')} {'is' if n_marked == 1 else 'are'} {text}")
    if n_rows := located.n_without_magnitude:
        notes.warn(
            f"the plate has a magnitude equation, and no magnitude is given for "
            f"{count(n_rows, 'row')}. The result is for a star of average brightness. Give flux or "
            "mag."
        )


def _order(tables: list[Table], results: list[ResultTable]) -> Ints | slice:
    """Return the order that puts the chips' rows back as they were, if one table held them all."""
    numbers = [table.row_numbers for table in tables if table.row_numbers is not None]
    if list(map(len, numbers)) != list(map(len, results)):
        return slice(None)
    joined = np.concatenate(numbers)
    return np.argsort(joined) if len(np.unique(joined)) == len(joined) else slice(None)
