"""Turn the SkyCoord columns of an astropy Table into the plain columns that astroplate reads."""

import re
from typing import Any

import numpy as np
from astropy.table import Column
from astropy.table import Table as AstropyTable

from astroplate.notation.python_values import in_frame, is_coordinate
from astroplate.tables.column_aliases import SPELLINGS, split_unit
from astroplate.tables.header.frame import frame_cards

# photutils computes such columns from an image's rough WCS, so they are not reference positions.
_ROUGH_PREFIX = "sky_"
_CENTRE = re.compile(r"cent(re|er)|^ra$", re.IGNORECASE)  # the columns of a log that give a centre


def with_plain_coordinates(table: Any) -> tuple[Any, dict[str, Any]]:
    """Return a table without SkyCoord columns, and the keywords of the frame of its positions.

    A table's only SkyCoord gives its ra and dec, unless the table has those already. Any other
    SkyCoord is split into two angles, which are named as astropy names them in a CSV file.
    """
    table = AstropyTable(table, copy=False)
    names = [name for name in table.colnames if is_coordinate(table[name])]
    exact = [name for name in names if not name.startswith(_ROUGH_PREFIX)]
    has_ra = any(split_unit(name)[0] in SPELLINGS["ra"] for name in table.colnames)
    cards: dict[str, Any] = {}
    for name in names:
        column, index = table[name], table.colnames.index(name)
        if exact == [name] and not has_ra:
            frame, parts = _astrometry(column)
            cards = {"EQUINOX": None} | frame_cards(frame)
        else:
            angles = list(column.representation_component_names)[:2]
            parts = {f"{name}.{angle}": getattr(column, angle) for angle in angles}
        new = {key: part for key, part in parts.items() if key not in table.colnames}
        table.add_columns(list(new.values()), [index] * len(new), list(new))
        table.remove_column(name)
    return AstropyTable(table, copy=False), cards


def with_positions_as_text(table: Any) -> Any:
    """Return an observing log whose SkyCoord columns are text, as a position is typed.

    The first SkyCoord that is not the tangent point is the centre, unless the log has that column.
    """
    from astropy.coordinates import ICRS

    table = AstropyTable(table, copy=False)
    for name in [name for name in table.colnames if is_coordinate(table[name])]:
        icrs = in_frame(table[name], ICRS()).spherical
        angles = (_filled(angle.deg) for angle in (icrs.lon, icrs.lat))
        table[name] = [
            "" if np.isnan(ra) else f"{ra:.10f} {dec:+.10f} ICRS"
            for ra, dec in zip(*angles, strict=True)
        ]
        if "tangent" not in name.lower() and not any(map(_CENTRE.search, table.colnames)):
            table.rename_column(name, "centre")
    return table


def _astrometry(coordinates: Any) -> tuple[str, dict[str, Any]]:
    """Return the frame and the columns of a SkyCoord, with its motions and epoch if it has them.

    FK4 and FK5 are left to astroplate, because astropy does not allow for the spin of FK4 in a
    proper motion. Only their equinoxes are changed, to B1950 and J2000.
    """
    from astropy import coordinates as frames

    given = coordinates.frame
    name = given.name[:3] if given.name.startswith("fk") else "icrs"
    rates = given.data.differentials.get("s")
    has_motion = rates is not None and not isinstance(rates, frames.RadialDifferential)
    target = frames.FK5() if name == "fk5" else frames.ICRS()
    target = frames.FK4(obstime=given.obstime) if name == "fk4" else target

    place = in_frame(given, target).represent_as("spherical")
    parts = {"ra": (place.lon, "deg"), "dec": (place.lat, "deg")}
    if has_distance := place.distance.unit.is_equivalent("pc"):
        parts["parallax"] = place.distance.parallax, "mas"
    if has_motion:
        if name == "fk4":  # astropy differentiates the E-terms numerically, and loses 1 mas/yr.
            given = frames.FK4NoETerms(given.data, equinox=given.equinox, obstime=given.obstime)
            target = frames.FK4NoETerms(obstime=given.obstime)
        moving = in_frame(given, target).represent_as("spherical", "sphericalcoslat")
        rate = moving.differentials["s"]
        parts |= {"pmra": (rate.d_lon_coslat, "mas/yr"), "pmdec": (rate.d_lat, "mas/yr")}
        if has_distance and len(rates.components) == 3:
            parts["radial_velocity"] = rate.d_distance, "km/s"
    columns = {
        key: Column(_filled(part.to_value(unit)), unit=unit) for key, (part, unit) in parts.items()
    }
    # An FK4 position has an obstime even if none was given, and then it is the equinox.
    is_default = name == "fk4" and coordinates.frame.is_frame_attr_default("obstime")
    if coordinates.obstime is not None and (has_motion or not is_default):
        years = np.broadcast_to(_filled(coordinates.obstime.jyear), coordinates.shape)
        columns["ref_epoch"] = Column(years, unit="yr")
    return name, columns


def _filled(values: Any) -> Any:
    return values.filled(np.nan) if hasattr(values, "filled") else values
