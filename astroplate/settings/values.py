"""Parsers for the values of settings.

A parser takes text and returns a value, or raises `ValueError` with a message that gives the
remedy.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, TypeVar

from astroplate.errors import suggest
from astroplate.notation.angles import FRAME_NAMES, parse_terrestrial_deg
from astroplate.notation.numbers import Measured, parse_measured, parse_number, parse_series
from astroplate.notation.times import parse_time

T = TypeVar("T")
Parser = Callable[[str], T]

_MOST_IN_SERIES = 4000
_YES, _NO = ("on", "true", "yes"), ("off", "false", "no")


def setting(default: T, parse: Parser[Any], *, is_path: bool = False, is_list: bool = False) -> T:
    """Declare a setting as a dataclass field with a default and a parser.

    With `is_path`, the value is a path from the folder of the file that gives it, and `parse` is
    not called. With `is_list`, the items of a YAML list are joined by commas instead of spaces.
    """
    return field(default=default, metadata={"parse": parse, "is_path": is_path, "is_list": is_list})


def choice(meanings: Mapping[str, T] | tuple[str, ...]) -> Parser[Any]:
    """Return a parser that accepts one of these words, without regard to letter case.

    If `meanings` is a mapping, the parser returns the value that the word maps to.
    """
    table: Mapping[str, Any] = {w: w for w in meanings} if isinstance(meanings, tuple) else meanings

    def parse(text: str) -> Any:
        if text.lower() not in table:
            raise ValueError(f"'{text}' is not known. {suggest(text, table)}")
        return table[text.lower()]

    parse.words = tuple(table)  # type: ignore[attr-defined]  # for shell completion
    return parse


def number(low: float, high: float, unit: str = "") -> Parser[float]:
    """Return a parser for a number from `low` to `high` inclusive. The message names `unit`."""

    def parse(text: str) -> float:
        value = parse_number(text)
        if not low <= value <= high:
            raise ValueError(f"{text} is out of range; give {low:g} to {high:g} {unit}".strip())
        return value

    parse.unit = unit  # type: ignore[attr-defined]  # for `units.unit_of`
    return parse


def whole(low: int, high: int) -> Parser[int]:
    """Return a parser for an integer from `low` to `high` inclusive, written with digits only."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdecimal() and low <= int(text[:20]) <= high):
            raise ValueError(f"give a whole number from {low} to {high}, not '{text}'")
        return int(text)

    return parse


def matching(pattern: str, wanted: str) -> Parser[str]:
    """Return a parser for text that matches a regular expression, which `wanted` describes."""

    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"give {wanted}, not '{text}'")
        return text

    return parse


def label(longest: int) -> Parser[str]:
    """Return a parser for a field of an ADES report: one line of limited length, with no `|`."""
    return matching(rf"[^|\n]{{1,{longest}}}", f"one line of up to {longest} characters, with no |")


def positive(text: str) -> float:
    """Parse a positive number, which must be between 1e-12 and 1e12."""
    value = parse_number(text)
    if not 1e-12 < value < 1e12:
        raise ValueError(f"{text} is out of range; give a number above zero")
    return value


def measured(parse: Parser[float]) -> Parser[Measured]:
    """Return a parser for a value that `parse` checks, with an optional error, such as 296+-6."""

    def with_error(text: str) -> Measured:
        value = parse_measured(text)
        return Measured(parse(repr(float(value))), value.error)

    vars(with_error).update(_unit_of(parse), has_error=True)
    return with_error


def unless_off(parse: Parser[T]) -> Parser[T | None]:
    """Return a parser that gives None for off, false or no, and otherwise calls `parse`."""
    return _unless(_NO, parse)


def unless_auto(parse: Parser[T]) -> Parser[T | None]:
    """Return a parser that gives None for auto, and otherwise calls `parse`."""
    return _unless(("auto",), parse)


def _unless(words: tuple[str, ...], parse: Parser[T]) -> Parser[T | None]:
    def optional(text: str) -> T | None:
        return None if text.lower() in words else parse(text)

    vars(optional).update(_unit_of(parse))
    return optional


def _unit_of(parse: Parser[Any]) -> dict[str, str | None]:
    return {"unit": getattr(parse, "unit", None)}


def terrestrial_angle(limit_deg: float, plus_letter: str, minus_letter: str) -> Parser[float]:
    """Return a parser for a longitude or latitude, which gives degrees.

    The text has a sign, or ends in the letter of the positive or negative direction, such as W.
    """

    return lambda text: parse_terrestrial_deg(text, limit_deg, plus_letter, minus_letter)


def epoch_year(text: str) -> float:
    """Parse a time in any accepted form, and return it as a Julian year."""
    return parse_time(text).julian_year


class Series(tuple[float, ...]):
    """A tuple of numbers that prints in a form which `series` can read back."""

    def __str__(self) -> str:
        return ", ".join(f"{value:.10g}" for value in self)


def series(text: str) -> Series:
    """Parse a range FIRST:LAST:STEP, or numbers separated by commas."""
    return Series(parse_series(text, _MOST_IN_SERIES))


class TargetIds(tuple[tuple[str, str], ...]):
    """Each target's id in the list and in the result. It prints as `target_ids` reads it."""

    def __str__(self) -> str:
        return ", ".join(old if old == new else f"{old}={new}" for old, new in self)

    def on_chip(self, frame: str) -> "TargetIds":
        """Return the ids as a chip of a mosaic has them, without that chip's prefix `frame:`."""
        prefix = f"{frame}:" if frame else ""
        return TargetIds((old.removeprefix(prefix), new.removeprefix(prefix)) for old, new in self)


def target_ids(text: str) -> TargetIds:
    """Parse items of the form ID or ID=NAME, separated by commas."""
    targets = []
    for item in text.split(","):
        words = [word.strip() for word in item.split("=")]
        if len(words) > 2 or not all(words):
            raise ValueError(f"give ID or ID=NAME, such as 33=AST001, not '{item.strip()}'")
        targets.append((words[0], words[-1]))
    for ids in zip(*targets, strict=True):
        if twice := [name for name in ids if ids.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is given twice; give each target once, by its own name")
    return TargetIds(targets)


def two_numbers(text: str) -> Series:
    """Parse two numbers separated by a space or a comma, such as "150 -11"."""
    words = re.split(r"\s*[,;]\s+|\s+", text) if " " in text else text.split(",")
    if len(words) != 2:
        raise ValueError(f"give two numbers, such as '150 -11', not '{text}'")
    return Series(map(parse_number, words))


def image_size(text: str) -> Series:
    """Parse the width and the height of an image in pixels, such as "4096 2048" or "4096x2048"."""
    if not (found := re.fullmatch(r"([1-9]\d{0,8})[\s,x×]+([1-9]\d{0,8})", text, re.ASCII)):
        raise ValueError(f"give the width and height in pixels, such as '4096 2048', not '{text}'")
    return Series(map(float, found.groups()))


def equinox(text: str) -> str:
    """Parse an equinox, and return "date" or a Julian year as text."""
    return "date" if text.lower() in ("date", "of date") else f"{epoch_year(text):g}"


def format_number(newest: int) -> Parser[int]:
    """Return a parser for the format number of a file, which may be at most `newest`."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not 1 <= int(text) <= newest:
            raise ValueError(
                f"this version reads formats up to {newest}, not '{text}'; upgrade astroplate"
            )
        return int(text)

    return parse


frame = choice(FRAME_NAMES)
SWITCH = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
switch = choice(SWITCH)
switch_or_auto = choice({"auto": "auto"} | dict.fromkeys(_YES, "on") | dict.fromkeys(_NO, "off"))
