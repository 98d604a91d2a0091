"""Parsers for the values of settings. Each takes text, and raises `ValueError` with the remedy."""

import re
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, TypeVar

from astroplate.errors import suggest
from astroplate.notation.angles import FRAME_NAMES, parse_angle_deg
from astroplate.notation.numbers import Measured, parse_measured, parse_number, parse_series
from astroplate.notation.times import parse_time

T = TypeVar("T")
Parser = Callable[[str], T]

_MOST_IN_SERIES = 4000
_YES, _NO = ("on", "true", "yes"), ("off", "false", "no")


def setting(default: T, parse: Parser[Any], *, is_path: bool = False, is_list: bool = False) -> T:
    return field(default=default, metadata={"parse": parse, "is_path": is_path, "is_list": is_list})


def choice(meanings: Mapping[str, T] | tuple[str, ...]) -> Parser[Any]:
    table: Mapping[str, Any] = {w: w for w in meanings} if isinstance(meanings, tuple) else meanings

    def parse(text: str) -> Any:
        if text.lower() not in table:
            raise ValueError(f"'{text}' is not known. {suggest(text, table)}")
        return table[text.lower()]

    parse.words = tuple(table)  # type: ignore[attr-defined]  # for shell completion
    return parse


def number(low: float, high: float, unit: str = "") -> Parser[float]:
    def parse(text: str) -> float:
        value = parse_number(text)
        if not low <= value <= high:
            raise ValueError(f"{text} is out of range; give {low:g} to {high:g} {unit}".strip())
        return value

    return parse


def whole(low: int, high: int) -> Parser[int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdecimal() and low <= int(text[:20]) <= high):
            raise ValueError(f"give a whole number from {low} to {high}, not '{text}'")
        return int(text)

    return parse


def matching(pattern: str, wanted: str) -> Parser[str]:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"give {wanted}, not '{text}'")
        return text

    return parse


def label(longest: int) -> Parser[str]:
    return matching(rf"[^|\n]{{1,{longest}}}", f"one line of up to {longest} characters, with no |")


def positive(text: str) -> float:
    value = parse_number(text)
    if not 1e-12 < value < 1e12:
        raise ValueError(f"{text} is out of range; give a number above zero")
    return value


def measured(parse: Parser[float]) -> Parser[Measured]:
    """A value that may carry its error, as in 296+-6."""

    def with_error(text: str) -> Measured:
        value = parse_measured(text)
        return Measured(parse(repr(float(value))), value.error)

    return with_error


def unless_off(parse: Parser[T]) -> Parser[T | None]:
    return lambda text: None if text.lower() in _NO else parse(text)


def terrestrial_angle(limit_deg: float, ahead: str, behind: str) -> Parser[float]:
    """A longitude or latitude, with a sign or a letter such as W."""

    def parse(text: str) -> float:
        letter = text[-1].upper()
        # In 33d24m24s the last letter means seconds, not south.
        marked = letter in (ahead, behind) and not (text[-1] == "s" and "m" in text)
        value = parse_angle_deg(text[:-1] if marked else text, hours=False)
        if abs(value) > limit_deg or (marked and value < 0):
            raise ValueError(
                f"'{text}' is out of range; give degrees within ±{limit_deg:g}, {ahead} positive"
            )
        return -value if marked and letter == behind else value

    return parse


def epoch_year(text: str) -> float:
    return parse_time(text).julian_year


class Series(tuple[float, ...]):
    def __str__(self) -> str:
        return ", ".join(f"{value:.10g}" for value in self)


def series(text: str) -> Series:
    return Series(parse_series(text, _MOST_IN_SERIES))


def two_numbers(text: str) -> Series:
    words = re.split(r"\s*[,;]\s+|\s+", text) if " " in text else text.split(",")
    if len(words) != 2:
        raise ValueError(f"give two numbers, such as '150 -11', not '{text}'")
    return Series(map(parse_number, words))


def equinox(text: str) -> str:
    return "date" if text.lower() in ("date", "of date") else f"{epoch_year(text):g}"


def format_number(newest: int) -> Parser[int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not 1 <= int(text) <= newest:
            raise ValueError(f"this astroplate reads formats up to {newest}, not '{text}'; upgrade")
        return int(text)

    return parse


frame = choice(FRAME_NAMES)
SWITCH = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
switch = choice(SWITCH)
switch_or_auto = choice({"auto": "auto"} | dict.fromkeys(_YES, "on") | dict.fromkeys(_NO, "off"))
