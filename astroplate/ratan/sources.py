"""The sources that can be observed: a body in DE440, a fixed source, or a tabulated object."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from astroplate.arrays import Floats, normalised
from astroplate.errors import suggest
from astroplate.messages import Notes
from astroplate.notation.angles import Position, parse_angle_deg
from astroplate.notation.times import parse_time
from astroplate.ratan.interpolation import Interpolant
from astroplate.ratan.phrases import Phrase, mistake
from astroplate.ratan.site import TelescopeSite
from astroplate.ratan.tabulated import tabulated_source
from astroplate.ratan.view import Source
from astroplate.settings.schema import CatalogSettings, RatanSettings
from astroplate.sky import de440, frames
from astroplate.sky.bodies import BODIES, Body
from astroplate.sky.sphere import east_north, to_direction, to_ra_dec
from astroplate.units import DAYS_PER_YEAR, DEG, J2000_JD, MAS

if TYPE_CHECKING:
    from astroplate.catalogs.catalogue import Catalogue

# The Sun's path is smooth. The Moon needs a shorter step, and so does any source near the Sun,
# where the deflection of light changes quickly.
_SUN_STEP_DAYS, _STEP_DAYS = 0.5, 0.125


@dataclass(frozen=True)
class SourceName:
    """A name that is never tried as a path, with the catalogue in which to look for it, if any."""

    text: str
    catalogue: "Catalogue | None" = None


def find_source(
    what: Any,
    ratan: RatanSettings,
    catalog: CatalogSettings,
    site: TelescopeSite,
    near: Floats,
    notes: Notes,
) -> Source:
    """Return the source that `what` stands for, with a path that is valid around the times `near`.

    `what` is the name of a body, of a source with a position in the settings, or of a source in the
    catalogue. It may also be an ephemeris, as a table or a path. For a `SourceName`, no file is
    opened or looked for.
    """
    if isinstance(what, SourceName):
        if ratan.position and what.catalogue and _rows_named(what.text, what.catalogue):
            text = f"the given position is used for '{what.text}', not that of the catalogue."
            notes.warn(Phrase(text, "position_overrides", name=what.text))
        return _named_source(what, ratan, near)
    if not isinstance(what, str):
        return tabulated_source(what, catalog, site, notes)
    if ratan.position is None and what.lower() not in BODIES:
        if catalog.file:
            return _named_source(SourceName(what, read_sources(catalog, notes)), ratan, near)
        if what == "-" or Path(what).suffix or "/" in what or Path(what).exists():
            return tabulated_source(what, catalog, site, notes)
    return _named_source(SourceName(what), ratan, near)


def read_sources(settings: CatalogSettings, notes: Notes) -> "Catalogue":
    """Read the catalogue of sources that the settings name."""
    from astroplate.catalogs.catalogue import read_catalogue

    assert settings.file is not None
    catalogue = read_catalogue(settings.file, settings, frames.B1950_YEAR)
    notes.add_new(catalogue.remarks, catalogue.warnings)
    return catalogue


def listed_names(catalogue: "Catalogue") -> list[str]:
    """Return the names of the sources: their ids, unless the ids only count the rows.

    In that case the first column of words is taken, if there is one.
    """
    ids: list[str] = catalogue.stars.id.tolist()
    if any(name.removeprefix("row ") != str(k) for k, name in enumerate(ids, 1)):
        return ids
    columns = (catalogue.table.text(c)[catalogue.rows].tolist() for c in catalogue.table.columns)
    return next((cells for cells in columns if any(map(_is_word, cells))), ids)


def _is_word(text: str) -> bool:
    """Return whether the text is neither blank nor a number nor an angle."""
    try:
        parse_angle_deg(text, hours=False)
    except ValueError:
        return bool(text)
    return False


def _named_source(named: SourceName, ratan: RatanSettings, near: Floats) -> Source:
    """Return the source at the position in the settings, or else a body, or a listed source."""
    name, body = named.text, BODIES.get(named.text.lower())
    if ratan.position is not None:
        if body:
            text = f"{name} has its own ephemeris. Leave out --position, or rename it."
            raise mistake(text, "body_with_position")
        return fixed_source(name, ratan.position, near, ratan)
    if body:
        return body_source(body, near)
    if named.catalogue:
        return _catalogue_source(name, named.catalogue, near)
    raise mistake(
        f"there is no object '{name}'. {suggest(name, BODIES)} For another source give --position "
        "or --catalog, or name the file of its ephemeris.",
        "no_object",
        name=name,
    )


def body_source(body: Body, near: Floats) -> Source:
    """Return the Sun, the Moon or a planet as a source that is valid around the times `near`."""
    step = _SUN_STEP_DAYS if body.name == "Sun" else _STEP_DAYS
    path = Interpolant.of(partial(de440.apparent_km, de440.kernel()[body.code]), near, step)
    return Source(body.name, path, body)


def fixed_source(name: str, position: Position, near: Floats, given: RatanSettings) -> Source:
    """Return a source at a position in any frame, with the proper motion of the settings.

    The proper motion is in the frame of the position. The epoch of the position is its equinox,
    unless `ratan.epoch` is set.
    """
    frame, year = position.frame or "icrs", year_of(near)
    equinox = {"fk4": "B1950", "fk5": "J2000", "icrs": "J2000", "galactic": "J2000"}.get(
        frame, frame
    )
    epoch = given.epoch or parse_time(equinox).julian_year
    start = to_direction(position.ra_deg * DEG, position.dec_deg * DEG)
    if not (given.pmra or given.pmdec):
        direction = frames.any_to_icrs(start, frame, epoch)
        return star_source(name, np.array([direction, direction]), near)
    velocity = np.array([given.pmra, given.pmdec]) * MAS @ east_north(start)
    directions = [
        frames.any_to_icrs(normalised(start + velocity * (y - epoch)), frame, y)
        for y in (year, year + 1)
    ]
    return star_source(name, np.array(directions), near)


def star_source(name: str, directions: Floats, near: Floats, parallax_mas: float = 0.0) -> Source:
    """Return a source outside the solar system, from two ICRS unit vectors.

    The first vector is the direction at the mean of the times `near`, and the second is the
    direction one year later.
    """
    from skyfield.api import Star

    ra_rad, dec_rad = to_ra_dec(directions[0])
    east, north = east_north(directions[0]) @ (directions[1] - directions[0]) / MAS
    star = Star(
        ra_hours=float(ra_rad) / DEG / 15,
        dec_degrees=float(dec_rad) / DEG,
        ra_mas_per_year=east,
        dec_mas_per_year=north,
        parallax_mas=parallax_mas,
        epoch=J2000_JD + (year_of(near) - 2000) * DAYS_PER_YEAR,
    )
    return Source(name, Interpolant.of(partial(de440.apparent_km, star), near, _STEP_DAYS))


def year_of(near: Floats) -> float:
    """Return the mean of the times `near` as a Julian year."""
    return 2000 + float(near.mean()) / DAYS_PER_YEAR


def _rows_named(name: str, catalogue: "Catalogue") -> list[int]:
    """Return the indices of the catalogue's sources that have this name.

    The ids are searched first, and then the other columns unless the name is a number. Letter case,
    spaces and underscores are ignored.
    """

    def plain(text: str) -> str:
        return catalogue.bare(text).lower().replace(" ", "").replace("_", "")

    table, stars = catalogue.table, catalogue.stars
    others = (
        [] if plain(name).isdecimal() else [table.text(c)[catalogue.rows] for c in table.columns]
    )
    for names in (stars.id, *others):
        if rows := [k for k, cell in enumerate(names.tolist()) if plain(cell) == plain(name)]:
            return rows
    return []


def _catalogue_source(name: str, catalogue: "Catalogue", near: Floats) -> Source:
    """Return the source with this name in the catalogue, which must list the name exactly once."""
    from astroplate.sky.stars import propagate_stars

    table, stars, rows = catalogue.table, catalogue.stars, _rows_named(name, catalogue)
    if not rows:
        hint = suggest(name, listed_names(catalogue)[:5000])
        hint = hint if hint.startswith("Did") else "Check the name, and which column is the id."
        raise mistake(f"{table.source} has no source '{name}'. {hint}", "not_listed", name=name)
    if len(rows) > 1:
        raise mistake(
            f"{table.where(catalogue.rows[rows[1]])}: '{name}' is listed twice. Delete one row.",
            "listed_twice",
            name=name,
        )
    star = stars[np.array(rows)]
    directions = np.vstack([propagate_stars(star, year_of(near) + k).direction for k in (0, 1)])
    return star_source(name, directions, near, max(float(star.parallax_rad[0]) / MAS, 0))
