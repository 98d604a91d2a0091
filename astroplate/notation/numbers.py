"""Numbers as they are typed."""

import math
import re

BLANKS = frozenset({"", "-", "--", "---", "nan", "null", "none", "na", "n/a", "#n/a"})

_MINUS_SIGNS = str.maketrans("−–‐‑", "----")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def is_blank(text: str) -> bool:
    return text.strip().lower() in BLANKS


def plain_signs(text: str) -> str:
    """Without outer space, and with typographic minus signs made plain."""
    return text.strip().translate(_MINUS_SIGNS)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(plain_signs(text)) is not None


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma and an E or a Fortran D exponent."""
    if is_number(text):
        value = float(plain_signs(text).lower().replace(",", ".").replace("d", "e"))
        if math.isfinite(value):
            return value
    raise ValueError(f"'{text}' is not a number; write one such as 12.5 or 1e-3")
