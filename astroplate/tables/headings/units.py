"""Interpret the units of columns, as people, FITS, VOTable and the CDS write them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from astroplate.notation.patterns import late_pattern
from astroplate.units import DAYS_PER_YEAR

_AU_KM = 149_597_870.7
_PARSEC_KM = _AU_KM * 648_000 / math.pi
YEAR_S = 86_400 * DAYS_PER_YEAR


def _sizes(sizes: Mapping[str, float]) -> dict[str, float]:
    """Give each of the space-separated spellings of a unit its own entry."""
    return {word: size for words, size in sizes.items() for word in words.split()}


_TIME_ANGLES = _sizes({"s sec second": 15 / 3600, "ms msec millisecond": 15e-3 / 3600})
_DEGREES = _TIME_ANGLES | _sizes({
    "deg degree degr ° град": 1,
    "rad radian": 180 / math.pi,
    "mrad": 0.18 / math.pi,
    "h hr hour hourangle": 15,
    "arcmin arcminute amin ′": 1 / 60,
    "arcsec arcsecond asec arcs as ′′": 1 / 3600,
    "mas milliarcsec milliarcsecond marcsec": 1e-3 / 3600,
    "uas μas muas microarcsec microarcsecond uarcsec μarcsec": 1e-6 / 3600,
})  # fmt: skip
_SECONDS = _sizes({
    "ns nanosecond": 1e-9,
    "us μs usec μsec microsec microsecond мкс": 1e-6,
    "ms msec millisec millisecond мс": 1e-3,
    "s sec second с сек": 1,
    "min minute мин": 60,
    "h hr hour": 3600,
    "d day сут": 86_400,
    "yr a y year annum jyear julianyear год": YEAR_S,
    "cy cen cent century centuries ha hyr": 100 * YEAR_S,
    "kyr": 1000 * YEAR_S,
})  # fmt: skip
_KILOMETRES = _sizes({
    "angstrom å aa": 1e-13,
    "nm nanometre nanometer": 1e-12,
    "um μm micron micrometre micrometer мкм": 1e-9,
    "mm millimetre millimeter мм": 1e-6,
    "cm centimetre centimeter см": 1e-5,
    "in inch inches": 2.54e-5,
    "ft foot feet": 3.048e-4,
    "m metre meter м": 1e-3,
    "km kilometre kilometer км": 1,
    "au astronomicalunit": _AU_KM,
    "ly lyr lightyear": 299_792.458 * YEAR_S,
    "pc parsec": _PARSEC_KM,
    "kpc": 1e3 * _PARSEC_KM,
    "mpc": 1e6 * _PARSEC_KM,
})  # fmt: skip
_SOLAR_MASSES = _sizes({
    "msun solmass msol mo m☉ m⊙ sun solar solarmass solarmasses": 1,
    "mjup jupitermass": 1 / 1047.57,
    "kg": 1 / 1.98841e30,
})  # fmt: skip


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity, with the sizes of its units. A rate divides them by a unit of time."""

    examples: str  # for messages
    sizes: Mapping[str, float]
    per_second: float | None = None  # the length in seconds of a rate's standard unit of time


ANGLE = Dimension("deg, arcsec, mas, rad, h", _DEGREES)  # in degrees
MOTION = Dimension("mas/yr, arcsec/yr, arcsec/cy, s/yr", _DEGREES, YEAR_S)  # in degrees a year
DURATION = Dimension("us, ms, s, min, h, d, yr", _SECONDS)  # in seconds
LENGTH = Dimension("um, mm, m, km, au", _KILOMETRES)  # in km
SPEED = Dimension("km/s, m/s, au/d", _KILOMETRES, 1.0)  # in km/s
FREQUENCY = Dimension(
    "Hz, kHz, MHz, GHz", _sizes({"hz hertz гц": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9})
)
MASS = Dimension("Msun, Mjup, kg", _SOLAR_MASSES)  # in solar masses
PIXELS = Dimension("pixel", _sizes({"pix pixel px пикс": 1}))
MAGNITUDE = Dimension("mag, mmag", _sizes({"mag magnitude": 1, "mmag": 1e-3}))
DIMENSIONS = (ANGLE, MOTION, DURATION, LENGTH, SPEED, FREQUENCY, MASS, PIXELS, MAGNITUDE)

_NUMBER = r"10(?:\*\*|\^)?[+-]\d\d?|10(?:\*\*|\^)\d\d?|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?"
_FACTOR = late_pattern(rf"({_NUMBER})?[ *.x]??([^\d]+)")
_INVERSE = r"(?:\*\*|\^)?-1"
_RATES = (
    late_pattern(r"(?P<top>.+?) ?(?:/| per ) ?(?P<bottom>.+)"),
    late_pattern(rf"(?P<top>.+)[ .*·](?P<bottom>[^\W\d]+){_INVERSE}"),
    late_pattern(rf"(?P<bottom>[^\W\d]+){_INVERSE}[ .*·](?P<top>.+)"),
    late_pattern(rf"(?P<top>km)(?P<bottom>s)(?:{_INVERSE})?"),
)


def plain_unit(declared: str) -> str:
    """Return a declared unit in lower case and without its wrapping, or "" if it says nothing."""
    if not declared:
        return ""
    unit = re.sub(r"""^(?:"|'')(?=/|$)""", "″", declared.strip())
    unit = re.sub(r"^'(?=/|$)", "′", unit).strip("\"' ").lower()
    unit = re.sub(r"^[a-z ]+\[(.+)\]$", r"\1", unit)  # Gaia DR2 has units such as Angle[deg].
    return "" if unit in ("---", "--", "-", "none") else unit


@lru_cache(256)
def size_of(unit: str, dimension: Dimension) -> float | None:
    """Return a unit's size in the dimension's standard unit, or None if it is no such unit."""
    top, bottom = _top_and_bottom(unit)
    size = _scaled(top, dimension.sizes)
    if dimension.per_second is None or size is None:
        return None if bottom else size
    seconds = _scaled(bottom, _SECONDS)
    return size / (seconds / dimension.per_second) if seconds else None


def ratio(unit: str, wanted: str, dimension: Dimension) -> float | None:
    """Return the factor that converts `unit` to `wanted`, or None unless both are known."""
    size, wanted_size = size_of(unit, dimension), size_of(wanted, dimension)
    # Rounding keeps the factor between decimal units exact.
    return float(f"{size / wanted_size:.15g}") if size and wanted_size else None


def is_time_angle(unit: str) -> bool:
    """Return whether a unit of angle or of proper motion counts seconds of time."""
    return _scaled(_top_and_bottom(unit)[0], _TIME_ANGLES) is not None


def is_known_unit(unit: str) -> bool:
    """Return whether a unit belongs to any of the dimensions."""
    return any(size_of(unit, dimension) for dimension in DIMENSIONS)


def _top_and_bottom(unit: str) -> tuple[str, str]:
    """Split a unit into its numerator and its denominator, which may be empty."""
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-")
    unit = " ".join(re.sub(r"[(){}$\\]", "", unit).split())
    found = next(filter(None, (form.fullmatch(unit) for form in _RATES)), None)
    return (found["top"], found["bottom"]) if found else (unit, "")


def _scaled(text: str, sizes: Mapping[str, float]) -> float | None:
    """Return the size of a unit that may have a factor, as 0.1arcsec and 10-3s do."""
    if not (found := _FACTOR.fullmatch(text)):
        return None
    word = re.sub(r"[ _.*\-]", "", found[2])
    size = sizes.get(word) or (sizes.get(word.removesuffix("s")) if len(word) > 3 else None)
    factor = float(re.sub(r"^10(?:\*\*|\^|(?=[+-]))", "1e", found[1] or "1"))
    return size * factor if size and factor else None
