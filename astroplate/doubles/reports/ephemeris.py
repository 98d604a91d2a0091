"""The prediction of θ and ρ at any epochs, from orbital or linear elements, or their samples."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from astroplate.arrays import Complexes, Floats, chunks
from astroplate.doubles.input.measure_files import by_name
from astroplate.doubles.input.observations import EQUINOX
from astroplate.doubles.input.pairs import icrs_direction
from astroplate.doubles.orbits.solution import half_width
from astroplate.doubles.provenance import provenance
from astroplate.doubles.reports.element_table import PairPaths, element_columns, read_elements
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.notation.angles import Position
from astroplate.notation.names import plain_name
from astroplate.notation.numbers import parse_series
from astroplate.notation.times import from_besselian, parse_time
from astroplate.settings import Settings
from astroplate.sky.frames import north_angle_rad
from astroplate.sky.sphere import to_direction
from astroplate.tables import TableSource, passport_for, read_table
from astroplate.tables.columns import Columns
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import text_array
from astroplate.units import DEG

MAX_ROWS = 5_000_000
_MAX_DRAWN_POSITIONS = 500_000_000
_FARTHEST_YEARS = 20_000


def ephemeris(source: TableSource, settings: Settings, notes: Notes) -> ResultTable:
    """Return the table that `doubles ephem` writes, with a row for each orbit and epoch.

    A file of samples gives one row for each pair and epoch, with the medians and their errors.
    Linear elements give errors from their covariance.
    """
    epochs, years = _epochs(settings.doubles.epochs, settings.doubles.besselian)
    passport = passport_for(settings.plate)
    columns = element_columns(read_table(source, passport), passport)
    if wanted := settings.doubles.name:
        columns = _only(columns, wanted)
    orbits = read_elements(columns, notes)
    columns.report(notes)
    is_drawn = "draw" in columns
    groups = by_name(columns, "pair") if is_drawn else {}
    firsts = np.array([g[0] for g in groups.values()]) if is_drawn else np.arange(len(orbits))
    if len(firsts) * len(years) > MAX_ROWS or len(orbits) * len(years) > _MAX_DRAWN_POSITIONS:
        raise InputError(
            f"{len(orbits)} orbits at {len(years)} epochs are too many. Ask for fewer epochs, or "
            "for one pair with --name."
        )
    names = columns.text("name") if "name" in columns else text_array(["pair"] * len(orbits))

    errors = {}
    if is_drawn:
        spreads = np.array([_spread(orbits[rows], years) for rows in groups.values()])
        theta, rho, errors["theta_error"], errors["rho_error"] = np.moveaxis(spreads, 1, 0)
    else:
        position = np.vstack(
            [orbits[rows].position(years) for rows in chunks(len(orbits), len(years), 1)]
        )
        theta, rho = np.angle(position), np.abs(position)
        if orbits.has_errors.any():
            errors["theta_error"], errors["rho_error"] = orbits.errors(years, position)
    if (is_blank := np.isnan(rho[:, 0])).any():
        notes.inform(
            f"The rows of {count(int(is_blank.sum()), 'orbit')} with incomplete elements, or "
            f"e ≥ 1, are blank: {listed(names[firsts][is_blank].tolist(), 3)}."
        )
    first_rows = replace(columns, table=columns.table[firsts])
    theta += _precession_rad(first_rows, years, settings.doubles.position, notes)
    kind = "Besselian" if settings.doubles.besselian else "Julian"
    notes.inform(f"Epochs are {kind} years.")

    table = {
        "name": Column(np.repeat(names[firsts], len(years))),
        "epoch": Column(np.tile(epochs, len(firsts)), "yr", f"{kind} year"),
        "theta": Column(np.round(theta.ravel() / DEG, 5) % 360, "deg", decimals=5),
        "rho": Column(rho.ravel(), "arcsec", decimals=7),
    }
    if errors:
        table["theta_error"] = Column(errors["theta_error"].ravel() / DEG, "deg", decimals=5)
        table["rho_error"] = Column(errors["rho_error"].ravel(), "arcsec", decimals=7)
    table["orbit"] = Column(np.repeat(np.arange(1, len(firsts) + 1), len(years)))
    return ResultTable(table, provenance(settings, [columns.table]))


def _epochs(text: str | None, is_besselian: bool) -> tuple[Floats, Floats]:
    """Parse `--epochs`, and return the epochs both as they are printed and as Julian years."""
    if text is None:
        raise InputError("no epochs are given. Give --epochs, such as 2023:2027:1 or 2025.5,2030.")
    epochs: list[float] = []
    try:
        for part in re.split(r"[,;]\s*", text.strip(" ,")):
            with suppress(ValueError):
                if not re.fullmatch(r"\d{1,4}(\.\d*)?", part):
                    year = parse_time(part).julian_year
                    epochs.append(year + is_besselian * (year - from_besselian(year)))
                    continue
            epochs += parse_series(part, MAX_ROWS - len(epochs))
    except ValueError as error:
        raise InputError(f"--epochs: {error}.") from None
    if max(abs(epoch - 2000) for epoch in epochs) > _FARTHEST_YEARS:
        raise InputError(
            f"--epochs: an epoch is too distant. Give a range in years, within "
            f"{_FARTHEST_YEARS} years of the present."
        )
    return np.array(epochs), from_besselian(np.array(epochs)) if is_besselian else np.array(epochs)


def _only(columns: Columns, wanted: str) -> Columns:
    """Keep the rows whose name contains `wanted`, without regard to letter case or spaces."""

    def plain(name: str) -> str:
        return plain_name(name).lower().replace(" ", "")

    columns.require("name")
    rows = np.flatnonzero([plain(wanted) in plain(name) for name in columns.text("name").tolist()])
    if not len(rows):
        raise InputError(f"{columns.table.source} has no name like '{wanted}'. Check --name.")
    return replace(columns, table=columns.table[rows])


def _spread(draws: PairPaths, years: Floats) -> Floats:
    """Return the medians of θ (radians) and ρ (arcsec) and then their errors: (4, epochs)."""

    def at(position: Complexes) -> Floats:
        middle = np.angle(np.mean(position / np.abs(position), axis=0))
        turn, rho = np.angle(position * np.exp(-1j * middle)), np.abs(position)
        medians = [middle + np.median(turn, axis=0), np.median(rho, axis=0)]
        return np.array([*medians, half_width(turn), half_width(rho)])

    return np.hstack(
        [at(draws.position(years[part])) for part in chunks(len(years), len(draws), 1)]
    )


def _precession_rad(
    columns: Columns, years: Floats, stated: Position | None, notes: Notes
) -> Floats:
    """Return the angle that refers θ from each orbit's equinox to the equator of date (3.66).

    It is zero where the pair's position is unknown.
    """
    direction = np.full((len(columns.table), 3), np.nan)
    if columns.has_positions:
        direction = to_direction(*columns.positions_rad())
    if stated:
        direction[np.isnan(direction[:, 0])] = icrs_direction(stated)
    has_position = ~np.isnan(direction[:, 0])
    notes.inform(
        "θ is for the equator of date."
        if has_position.all()
        else "Where the position is unknown, θ is for the orbit's equinox. Give --position."
    )
    equinox = np.nan_to_num(columns.numbers("equinox"), nan=EQUINOX)
    turn = north_angle_rad(direction, equinox)[:, None] - north_angle_rad(direction[:, None], years)
    return np.nan_to_num(turn)
