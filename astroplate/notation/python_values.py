"""Write Python's, numpy's and astropy's values as the text that a user would type for them.

A Quantity becomes its numbers followed by its unit in brackets, such as "283.0 [K]". The setting
that receives the text converts it. Nothing here imports astropy unless the value is astropy's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from astroplate.errors import InputError
from astroplate.notation.time_scales import civil_text, is_astropy_time
from astroplate.notation.yaml_text import Value

_YEAR_MARKS = {"jyear": "J", "jyear_str": "J", "decimalyear": "J", "byear": "B", "byear_str": "B"}
_YEAR_DECIMALS = 4  # A year with more decimals gives the time of day.
_MIDNIGHT_2000_JD = 2451544.5


def typed_entries(key: str, value: Any) -> dict[str, Value]:
    """Return the text of a value under its key. Raise `ValueError` if it has no such text.

    An EarthLocation under the key `site` gives the three settings of that section. A SkyCoord
    under the key `ratan.position` also gives its proper motion and its epoch.
    """
    if is_location(value):
        if key != "site" or not value.isscalar:
            raise ValueError("give one EarthLocation, under the key 'site'")
        parts = zip(("longitude", "latitude", "height"), value.to_geodetic("WGS84"), strict=True)
        return {f"site.{name}": typed_text(part) for name, part in parts}
    entries = {key: typed_text(value)}
    if key == "ratan.position" and is_coordinate(value) and value.data.differentials:
        entries |= {f"ratan.{name}": typed_text(part) for name, part in _motion(value).items()}
    return entries


def typed_text(value: Any) -> Value:
    """Return one value as text, and a sequence as a list of texts, unless it has a unit."""
    if value is None or isinstance(value, str):
        return value
    if is_coordinate(value):
        return _position_text(value)
    if is_astropy_time(value):
        if value.scale == "local":
            raise ValueError("a Time in the scale local has no zone; give it in UTC")
        return str(time_texts(value)) if value.isscalar else time_texts(value).ravel().tolist()
    if (ndim := getattr(value, "ndim", 0)) > 1:
        raise ValueError(f"give a flat list of values, not an array of the shape {value.shape}")
    if not (isinstance(value, list | tuple | range) or ndim):
        return _quantity_text([value]) if _has_unit(value) else _plain_text(value)
    # A table's column keeps its unit only when it is taken as a Quantity.
    items = list(value.quantity if _has_unit(value) and hasattr(value, "quantity") else value)
    if any(map(_has_unit, items)):
        return _quantity_text(items)
    return [str(typed_text(item)) for item in items]


def is_coordinate(value: Any) -> bool:
    """Return whether a value is an astropy SkyCoord or coordinate frame."""
    return hasattr(type(value), "transform_to")


def is_location(value: Any) -> bool:
    """Return whether a value is an astropy EarthLocation."""
    return hasattr(type(value), "to_geodetic")


def in_frame(coordinates: Any, frame: Any) -> Any:
    """Transform astropy coordinates to a frame, and return a SkyCoord. Nothing is downloaded."""
    from astropy.coordinates import ConvertError, SkyCoord, UnitSphericalRepresentation

    given = SkyCoord(coordinates).frame
    if hasattr(given, "obsgeoloc") or hasattr(given, "location"):
        # With its distance, a planet would get the direction that is seen from the barycentre.
        given = given.realize_frame(given.represent_as(UnitSphericalRepresentation))
    try:
        with _offline():
            return SkyCoord(given.transform_to(frame))
    except (AttributeError, TypeError, ValueError, NotImplementedError, ConvertError):
        raise InputError(
            f"astropy cannot transform coordinates from the frame {given.name}. Give that frame "
            "all its attributes, such as obstime and location, or give the position in the ICRS."
        ) from None


def time_texts(time: Any) -> Any:
    """Return an astropy `Time` as years, dates or civil times, as precisely as it was given.

    The result is an array of text with the shape of `time`. A masked time gives ''.
    """
    import numpy as np

    is_blank = np.asarray(time.mask)
    if mark := _YEAR_MARKS.get(time.format):
        years = np.asarray(time.byear if mark == "B" else time.jyear)
        given = np.asarray(time.decimalyear) if time.format == "decimalyear" else years
        if np.all(is_blank | (np.abs(given - given.round(_YEAR_DECIMALS)) < 1e-9)):
            return np.where(is_blank, "", np.char.mod(f"{mark}%.{_YEAR_DECIMALS}f", years))
    days = np.nan_to_num(np.asarray(time.jd1) - _MIDNIGHT_2000_JD + np.asarray(time.jd2))
    # Time("1910-04-01") does not record that it had no time of day. It is recognised as midnight in
    # the format iso, since a time that is written with a T has the format isot. An ephemeris has
    # true midnights in TT, so in an array this holds only for UTC.
    may_be_date = time.format == "iso" and (time.isscalar or time.scale == "utc")
    if time.out_subfmt == "date" or (may_be_date and np.all(is_blank | (days % 1 == 0))):
        dates = np.datetime64("2000-01-01") + np.floor(days).astype("timedelta64[D]")
        return np.where(is_blank, "", np.datetime_as_string(dates))
    return civil_text(time)


@contextmanager
def _offline() -> Iterator[None]:
    """Make astropy use its installed tables, and be silent about dates that they do not cover."""
    import warnings

    from astropy.utils import iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".*dubious year")
        yield


def _position_text(coordinates: Any) -> str:
    from astropy.coordinates import ICRS

    if coordinates.size != 1:
        raise ValueError(f"give one position, not {coordinates.size}")
    icrs = in_frame(coordinates, ICRS()).spherical
    return f"{icrs.lon.deg.item():.10f} {icrs.lat.deg.item():+.10f} ICRS"


def _motion(position: Any) -> dict[str, Any]:
    """Return the proper motion of a SkyCoord in the ICRS, with its epoch if it has one."""
    from astropy.coordinates import ICRS

    moving = in_frame(position, ICRS()).represent_as("spherical", "sphericalcoslat")
    rate, epoch = moving.differentials["s"], getattr(position, "obstime", None)
    motion = {"pmra": rate.d_lon_coslat, "pmdec": rate.d_lat}
    return motion if epoch is None else motion | {"epoch": epoch}


def _has_unit(value: Any) -> bool:
    is_duration = isinstance(value, timedelta) or type(value).__name__ == "TimeDelta"
    # The `unit` of a pandas Timestamp is only text.
    return is_duration or not isinstance(getattr(value, "unit", None), str | None)


def _quantity_text(items: list[Any]) -> str:
    """Return the numbers of some quantities, in the unit of the first, followed by that unit."""
    from astropy import units

    if not all(map(_has_unit, items)):
        raise ValueError("give a unit to all the values, or to none")
    quantities = [
        item.total_seconds() * units.s if isinstance(item, timedelta)
        else item if hasattr(item, "unit") else item.to(units.s)
        for item in items
    ]  # fmt: skip
    unit = quantities[0].unit
    try:
        units.Unit(str(unit))
    except ValueError:  # astropy cannot read back the name of a unit such as °F or mmHg.
        is_temperature = unit.is_equivalent(units.K, units.temperature())
        unit = units.K if is_temperature else unit.decompose()
    try:
        numbers = [float(q.to_value(unit, units.temperature())) for q in quantities]
    except units.UnitsError:
        raise ValueError("the values differ in dimension; give them in one unit") from None
    return " ".join(map(repr, numbers)) + (f" [{unit}]" if str(unit) else "")


def _plain_text(value: Any) -> str:
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC).replace(tzinfo=None).isoformat() + "Z"
    if str(getattr(value, "dtype", "")) == "datetime64[h]":
        return f"{value}:00"
    return str(value)
