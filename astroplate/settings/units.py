"""The unit of each setting, and the conversion of a value that states another unit.

Such a value ends with its unit in brackets, as in "283 [K]". That is how a Quantity arrives.
"""

import re
from typing import Any

from astroplate.notation.numbers import Measured, parse_measured, parse_number

# The unit that each phrase of `values.number` stands for. Any other phrase is a unit as it is.
_PHRASES = {
    "degrees": "deg",
    "metres": "m",
    "seconds": "s",
    "sidereal seconds": "s",
    "days": "d",
    "years": "yr",
    "pixels": "pix",
    "µm": "um",
    "°C": "deg_C",
    "per °C": "1/K",
    "solar masses": "solMass",
    "arcsec an hour": "arcsec/h",
}
_PURE_NUMBER = re.compile(r"sigmas.*|scatters.*|\(a fraction\)")
# The units of the settings whose parsers name none. A pair may have a unit for each number.
_UNITS = {
    key: unit
    for unit, keys in {
        "deg": "plate.centre plate.tangent_point site.longitude site.latitude forecast.dec "
        "doubles.position ratan.position ratan.azimuth feature.place",
        "arcsec": "amp.rho feature.offset station.polar_motion",
        "arcsec deg": "feature.polar",
        "arcsec/yr": "amp.mu",
        "yr": "plate.time catalog.epoch doubles.rv_epoch doubles.equinox doubles.epochs "
        "doubles.shortest_period amp.epoch amp.since ratan.epoch",
        "d": "ratan.days",
        "pix": "plate.image_size",
        "mm": "forecast.focal_length",
        "1/mm2": "forecast.distortion",
    }.items()
    for key in keys.split()
}
# The unit of each setting that refers to the measuring unit, whose place is marked {}.
_IN_MEASURING_UNIT = {"plate.scale": "arcsec/{}", "plate.measuring_error": "{}"}
_MEASURING_UNITS = ("pix", "mm", "um", "cm", "m")
_WITH_UNIT = re.compile(r"([^\[]*\d)\s*\[(.+)\]")


class InStatedUnit(Measured):
    """A scale or an error that names its measuring unit, which may differ from the plate's."""

    key: str
    measuring_unit: str

    def __str__(self) -> str:
        return f"{super().__str__()} [{_IN_MEASURING_UNIT[self.key].format(self.measuring_unit)}]"


def unit_of(key: str, parse: Any) -> str | None:
    """Return a setting's unit as astropy names it: "" for a pure number, and None for no number."""
    phrase = getattr(parse, "unit", None)
    if key in _UNITS or phrase is None:
        return _UNITS.get(key)
    return "" if _PURE_NUMBER.fullmatch(phrase) else _PHRASES.get(phrase, phrase)


def parse_with_unit(key: str, parse: Any, text: str) -> Any:
    """Parse a setting's text, after converting it to the setting's unit if it states a unit."""
    found = _WITH_UNIT.fullmatch(text) if text[-1] == "]" else None
    if found and key in _IN_MEASURING_UNIT:
        return _with_measuring_unit(key, parse, found[1], found[2])
    if found and (wanted := unit_of(key, parse)) is not None:
        return parse(_converted(parse, found[1], found[2], wanted))
    return parse(text)


def _with_measuring_unit(key: str, parse: Any, numbers: str, declared: str) -> Any:
    """Parse a scale or a measuring error, and keep the pixel or the length that it names."""
    pattern, unit = _IN_MEASURING_UNIT[key], _unit(declared)
    if key == "plate.scale" and unit.is_equivalent("arcsec"):
        return parse(_converted(parse, numbers, declared, "arcsec"))
    possible = [name for name in _MEASURING_UNITS if unit.is_equivalent(pattern.format(name))]
    if not possible:
        choices = ["arcsec"] * (key == "plate.scale") + [pattern.format(n) for n in ("pix", "mm")]
        raise ValueError(f"the unit {declared} does not suit; give it in {' or '.join(choices)}")
    name = next((name for name in possible if _unit(name) in unit.bases), possible[-1])
    plain = parse(_converted(parse, numbers, declared, pattern.format(name)))
    value = InStatedUnit(plain, getattr(plain, "error", 0.0))
    value.key, value.measuring_unit = key, name
    return value


def _converted(parse: Any, numbers: str, declared: str, wanted: str) -> str:
    """Return the text of numbers in the `wanted` unit, in the form that `parse` reads."""
    from astropy import units

    has_error = hasattr(parse, "has_error")
    if has_error and " " not in numbers:
        measured = parse_measured(numbers)
        given = [float(measured), measured.error]
    else:
        given = [parse_number(word) for word in numbers.split()]
    unit, targets = _unit(declared), wanted.split() or [""]
    try:
        values = [
            unit.to(targets[min(k, len(targets) - 1)], number, units.temperature())
            for k, number in enumerate(given)
        ]
    except units.UnitsError:
        remedy = f"give it in a unit like {targets[0]}" if wanted else "give a number with no unit"
        raise ValueError(f"the unit {declared} does not suit; {remedy}") from None
    # Rounding removes the noise of the conversion, so that 0.1 m becomes exactly 100 mm.
    return ("+-" if has_error else " ").join(f"{value:.13g}" for value in values)


def _unit(name: str) -> Any:
    from astropy import units

    try:
        return units.Unit(name)
    except ValueError:
        raise ValueError(f"the unit {name} is not known; write it as astropy does") from None
