"""Many numbers to and from text, several times faster than one by one.

A column of text is a matrix of bytes with a row for each cell, and 0 where there is no character.
"""

from functools import cache

import numpy as np

from astroplate.arrays import Array, Floats

_EXACT = 2.0**52
_GROUP = 10_000
# Within these, no shorter decimal gives the same number, and Python prints no exponent.
_MOST_DIGITS, _LEAST_PLAIN = 15, 1e-4
_POWERS_OF_TEN = (10 ** np.arange(_MOST_DIGITS + 1)).astype(float)


def is_printable(values: Floats, decimals: int) -> bool:
    """Whether every digit asked for is held exactly."""
    return not np.fmax.reduce(np.abs(values), initial=0) >= _EXACT / 10**decimals


def fixed(values: Floats, decimals: int) -> Array:
    """NaN is blank, and zero has no sign."""
    signed = np.rint(np.multiply(values, 10.0**decimals, dtype=float))
    ticks = np.fmax(np.abs(signed), 0)
    rest, n_digits = ticks.astype(np.int64), max(len(f"{ticks.max(initial=0):.0f}"), decimals + 1)
    groups = np.empty((len(values), -(-n_digits // 4)), np.uint32)
    for place in reversed(range(groups.shape[1])):
        higher = rest // _GROUP
        groups[:, place], rest = _four_digits()[rest - _GROUP * higher], higher
    digits, n_whole = groups.view(np.uint8)[:, -n_digits:], n_digits - decimals

    text = np.empty((len(values), n_digits + 2), np.uint8)
    text[:, 0] = (signed < 0) * np.uint8(ord("-"))
    for place in range(1, n_whole):
        text[:, place] = digits[:, place - 1] * (ticks >= 10 ** (n_digits - place))
    text[:, n_whole], text[:, n_whole + 1] = digits[:, n_whole - 1], ord(".") if decimals else 0
    text[:, n_whole + 2 :] = digits[:, n_whole:]
    text[np.isnan(values)] = 0
    return text


def shortest(values: Floats) -> Array | None:
    """As `str` writes them; None unless all are plain decimals of a few digits, as measures are."""
    size = np.abs(values[(values != 0) & ~np.isnan(values)])
    if values.itemsize != 8 or size.min(initial=1) < _LEAST_PLAIN or np.isinf(size).any():
        return None
    for decimals in range(1, _MOST_DIGITS + 1 - len(f"{size.max(initial=0):.0f}")):
        if (np.rint(size * 10**decimals) / 10**decimals == size).all():
            text, is_trailing = fixed(values, decimals), np.ones(len(values), dtype=bool)
            for place in range(1, decimals):
                is_trailing &= text[:, -place] == ord("0")
                text[:, -place] *= ~is_trailing
            return text
    return None


@cache
def _four_digits() -> Array:
    """The four characters of each number below 10,000, as one word."""
    digits = np.indices((10,) * 4, np.uint8).reshape(4, -1).T + ord("0")
    return np.ascontiguousarray(digits).view(np.uint32)[:, 0]


def read_decimals(text: Array) -> Floats | None:
    """None unless every cell is blank or a plain decimal, short enough to be read exactly.

    The digits make a whole number, and one division by a power of ten then rounds it correctly.
    """
    places = np.ascontiguousarray(text.T)
    digits = places - np.uint8(ord("0"))
    is_digit, is_point, is_minus = digits < 10, places == ord("."), places[0] == ord("-")
    n_digits, n_points, n_characters = (
        mark.sum(axis=0, dtype=np.uint8) for mark in (is_digit, is_point, places > 0)
    )
    is_plain = (n_digits + n_points + is_minus == n_characters) & (n_points <= 1)
    is_plain &= (n_digits <= _MOST_DIGITS) & ((n_digits > 0) | (n_characters == 0))
    if not is_plain.all():
        return None
    whole, decimals, is_past = np.zeros(len(text)), np.zeros(len(text), np.uint8), is_point[0]
    for digit, counts, point in zip(digits * is_digit, is_digit, is_point, strict=True):
        whole *= counts * np.uint8(9) + np.uint8(1)
        whole += digit
        is_past = is_past | point
        decimals += counts & is_past
    whole /= _POWERS_OF_TEN.take(decimals)
    return np.where(n_digits > 0, np.where(is_minus, -whole, whole), np.nan)


def as_matrix(cells: Array) -> Array:
    """From an array of bytes."""
    return cells.view(np.uint8).reshape(len(cells), cells.itemsize)
