"""Decide whether the output on a page agrees with the real output.

Words and whole numbers must be equal. Padding and blank lines are ignored. A decimal number may
differ by as much as another processor or linear algebra library would make it differ.
"""

import re
from datetime import date, timedelta
from decimal import Decimal

CUT = "..."

# A version such as 0.1.0 is not a number.
_NUMBER = re.compile(r"([-+]?(?<![\d.])\d+(?:\.\d*)?(?:[eE][-+]?\d{1,3})?(?!\d|\.\d))")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_SHELL_TIMING = re.compile(r"^(real|user|sys)\s+\d+m[\d.]+s$")
_LARGEST_FRACTION = Decimal("0.001")
_NEGLIGIBLE = Decimal("1e-6")  # In degrees, this is 4 mas.


def outputs_agree(shown: list[str], real: list[str]) -> bool:
    """Return whether the lines agree, where a shown line `...` stands for any number of lines."""
    real = [line for line in real if line.strip()]
    reached = {0}  # the numbers of real lines that the shown lines so far can account for
    for line in filter(str.strip, shown):
        if line.strip() == CUT:
            reached = set(range(min(reached), len(real) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(real) and lines_agree(line, real[n])}
        if not reached:
            return False
    return len(real) in reached


def lines_agree(shown: str, real: str) -> bool:
    """Return whether two lines have the same words, and numbers that agree."""
    shown, real = _without_clock(shown, real)
    return wording(shown) == wording(real) and all(
        map(_numbers_agree, _NUMBER.findall(shown), _NUMBER.findall(real))
    )


def wording(line: str) -> list[list[str]]:
    """Return the words between the numbers of a line, without the padding."""
    line = re.sub(r"-{3,}", "---", line)  # A rule under a heading is as wide as its column.
    return [text.split() for text in _NUMBER.split(line)[::2]]


def _numbers_agree(shown: str, real: str) -> bool:
    """Allow the last digit to round the other way, and a little more if the value is large."""
    if shown.lstrip("+-").isdigit() and real.lstrip("+-").isdigit():
        return shown == real
    a, b = Decimal(shown), Decimal(real)
    last_digit = Decimal(1).scaleb(min(int(n.as_tuple().exponent) for n in (a, b)))
    noise = min(max(2 * last_digit, _NEGLIGIBLE), _LARGEST_FRACTION * abs(a))
    return abs(a - b) <= max(last_digit, noise)


def _without_clock(shown: str, real: str) -> tuple[str, str]:
    """Remove what was read from the clock: the shell's timings, and the present date and time.

    The real line decides what is the present, so the date of a plate is still compared.
    """
    recent = {str(date.today() + timedelta(days)) for days in (-1, 0, 1)}
    pairs = zip(_DATE_AND_TIME.finditer(shown), _DATE_AND_TIME.finditer(real), strict=False)
    for then, now in list(pairs):
        if now[1] in recent:
            shown, real = shown.replace(then[0], "NOW", 1), real.replace(now[0], "NOW", 1)
    return _SHELL_TIMING.sub(r"\1", shown), _SHELL_TIMING.sub(r"\1", real)
