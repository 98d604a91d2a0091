"""Interpret the columns of an observing log: which setting each gives, and in which unit."""

import re
from collections.abc import Mapping

from astroplate.arrays import Array
from astroplate.errors import InputError
from astroplate.notation.numbers import is_number, parse_number
from astroplate.tables.column_aliases import folded, split_unit
from astroplate.tables.date_columns import time_parser
from astroplate.tables.headings import units
from astroplate.tables.headings.assignment import assign, sample
from astroplate.tables.headings.look_alikes import look_alikes, other_time_scale
from astroplate.tables.table import Table, text_array

# The first spellings of each name are those of a plate's header.
LOG_SPELLINGS = {
    name: (name, *others.split())
    for name, others in {
        "plate": "file filename path file_name plate_name plate_file",
        "time": "mid_time time_mid datetime date_time obstime",
        "date": "",
        "date_obs": "",
        "ut": "ut_time",
        "utc": "utc_time",
        "time_obs": "",
        "centre": "center plate_centre field_centre",
        "ra": "ra_j2000 ra_icrs ra_centre",
        "dec": "dec_j2000 dec_icrs dec_centre",
        "scale": "plate_scale pixel_scale",
        "tangent_point": "",
        "rotation": "",
        "measuring_error": "",
        "longitude": "lon site_longitude",
        "latitude": "lat site_latitude",
        "height": "site_height",
        "temperature": "temp air_temperature air_temp",
        "pressure": "air_pressure",
        "humidity": "relative_humidity",
        "wavelength": "",
        "camera_name": "camera",
    }.items()
}
_TIMES = ("time", "date", "date_obs", "ut", "utc", "time_obs")
# Each unit has an offset and a factor: the setting's value is (value + offset) × factor.
_SCALES: dict[str, Mapping[str, tuple[float, float]]] = {
    "temperature": dict.fromkeys(("c", "celsius", "с"), (0, 1))
    | dict.fromkeys(("k", "kelvin"), (-273.15, 1))
    | dict.fromkeys(("f", "fahrenheit"), (-32, 5 / 9)),
    "pressure": dict.fromkeys(("hpa", "mbar", "mb"), (0, 1))
    | dict.fromkeys(("mmhg", "torr"), (0, 1.333224))
    | {"inhg": (0, 33.8639), "pa": (0, 0.01), "kpa": (0, 10)},
    "humidity": dict.fromkeys(("%", "percent"), (0, 0.01)),
}
_WANTED_UNITS = dict.fromkeys(
    ("ra", "dec", "longitude", "latitude", "rotation"), (units.ANGLE, "deg")
)
_WANTED_UNITS |= {"height": (units.LENGTH, "m"), "wavelength": (units.LENGTH, "um")}


def log_headings(table: Table) -> dict[str, str]:
    """Return the heading for each key. A column that has no standard name keeps its own."""
    own = {re.sub(r"[ \-]", "_", split_unit(heading)[0]): heading for heading in table.columns}
    dotted = {key.rpartition(".")[2] for key in own if _is_dotted(key)}
    names = {
        found.heading: name
        for name, found in assign(table, LOG_SPELLINGS).items()
        if name not in dotted and found.evidence != "UCD" and not _is_dotted(found.heading.lower())
    }
    return {names.get(heading, key): heading for key, heading in own.items()}


def _is_dotted(key: str) -> bool:
    return key.startswith(("plate.", "site.", "weather."))


def in_setting_unit(table: Table, key: str, heading: str) -> Array:
    """Return a column as text, with its numbers converted from the unit that it declares."""
    name, cells = key.rpartition(".")[2] if _is_dotted(key) else key, table.text(heading)
    unit = units.plain_unit(table.unit(heading)) or folded(heading).unit
    if not unit or name not in LOG_SPELLINGS:
        return cells

    def refusal(examples: str) -> InputError:
        return InputError(
            f"{table.source}, column {heading}: the unit '{table.unit(heading) or unit}' is not "
            f"one of {examples}. Convert the values."
        )

    if name in _TIMES:
        if not (parse := time_parser(unit, any_scale=False)):
            raise refusal("UT, UTC+3, JD, MJD, yr")
        if not re.match(r"jd ?-", unit):
            return cells
        return text_array(f"{parse(c).jd:.8f}" if is_number(c) else c for c in cells)
    if not any(map(is_number, cells)):
        return cells
    zero, factor = 0.0, None
    if name in _SCALES:
        examples, bare = ", ".join(_SCALES[name]), re.sub(r"^(°|deg(rees?)?(?=.))|[ _]", "", unit)
        zero, factor = _SCALES[name].get(bare, (zero, factor))
    elif name in _WANTED_UNITS:
        dimension, wanted = _WANTED_UNITS[name]
        examples, factor = dimension.examples, units.ratio(unit, wanted, dimension)
    elif name == "scale":  # The denominator is the measuring unit, whichever that is.
        examples = "arcsec/mm, arcsec/pixel, mas/pixel"
        factor = units.ratio(re.split(r"/| per ", unit)[0], "arcsec", units.ANGLE)
    else:
        return cells
    if factor is None:
        raise refusal(examples)
    return text_array(
        f"{(parse_number(c) + zero) * factor:.10g}" if is_number(c) else c for c in cells
    )


def log_warnings(table: Table, headings: Mapping[str, str]) -> list[str]:
    """Return warnings about the columns of a log that seem to matter but are not used."""
    present = {
        key.rpartition(".")[2] for key in headings if key in LOG_SPELLINGS or _is_dotted(key)
    }
    unused = [h for key, h in headings.items() if key not in LOG_SPELLINGS and "." not in key]
    dates, clocks = present & {"date", "date_obs"}, present & {"ut", "utc", "time_obs"}
    if not dates:
        unused += [headings[key] for key in sorted(clocks & set(headings))]
    if {"ra", "dec"} <= present:
        present |= {"centre"}
    elif "centre" not in present:
        unused += [headings[key] for key in ("ra", "dec") if key in headings]
    date = next((headings[key] for key in ("date_obs", "date") if key in headings), None)
    has_clock = bool(date and (clocks or any(":" in cell for cell in sample(table, date))))
    if has_clock and "time" not in present:
        present |= {"time", "start"}

    warnings = list(table.warnings)
    for like, heading in look_alikes(table, unused, present, {*LOG_SPELLINGS, "exposure"}):
        remedy = {
            "exposure": "The times are taken as mid-exposure. Give the middle of each exposure in "
            "a column named time",
            "centre": "If it does, give a column centre, or the two columns ra and dec",
        }.get(like.name, f"If it does, rename it to {like.name}")
        warnings.append(
            f"{table.source}: the column '{heading}' is not used, but it may hold {like.meaning}. "
            f"{remedy}."
        )
    return warnings + (other_time_scale(table, unused) if present & set(_TIMES) else [])
