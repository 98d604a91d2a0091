"""Convert whole columns of numbers to and from decimal text.

A column of text is held as a character matrix: an array of bytes with a row for each cell, and 0
where there is no character. Each routine replaces a library routine, and states what it saves in a
job of benchmarks/speed.py.
"""

from functools import cache

import numpy as np

from astroplate.arrays import Array, Floats

_EXACT = 2.0**52
_GROUP = 10_000
# Within these limits, no shorter decimal gives the same number, and Python prints no exponent.
_MOST_DIGITS, _LEAST_PLAIN = 15, 1e-4
_POWERS_OF_TEN = (10 ** np.arange(_MOST_DIGITS + 1)).astype(float)


def fits_fixed(values: Floats, decimals: int) -> bool:
    """Return whether `format_fixed` can hold every digit of these values exactly in a float."""
    return not np.fmax.reduce(np.abs(values), initial=0) >= _EXACT / 10**decimals


def format_fixed(values: Floats, decimals: int) -> Array:
    """Format numbers with a fixed number of decimals, and return a character matrix.

    NaN becomes a blank, and zero has no sign. Check the values with `fits_fixed` first.

    With this and `format_shortest`, a result of 100,000 rows is written in 0.11 s. Formatting each
    row with %, as `np.savetxt` does, takes 0.55 s, which would add 23% to the `large` job.
    """
    if (is_blank := np.isnan(values)).all():
        return np.zeros((len(values), 1), np.uint8)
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
    text[is_blank] = 0
    return text


def format_shortest(values: Floats) -> Array | None:
    """Format numbers with the digits that `str` would give, and return a character matrix.

    Return None unless all are doubles with at most 15 digits and no exponent, as measurements are.
    Calling `str` on each number would add 0.19 s, or 10%, to the `large` job.
    """
    size = np.abs(values[(values != 0) & ~np.isnan(values)])
    if values.itemsize != 8 or size.min(initial=1) < _LEAST_PLAIN or np.isinf(size).any():
        return None
    for decimals in range(1, _MOST_DIGITS + 1 - len(f"{size.max(initial=0):.0f}")):
        if (np.rint(size * 10**decimals) / 10**decimals == size).all():
            text, is_trailing = format_fixed(values, decimals), np.ones(len(values), dtype=bool)
            for place in range(1, decimals):
                is_trailing &= text[:, -place] == ord("0")
                text[:, -place] *= ~is_trailing
            return text
    return None


@cache
def _four_digits() -> Array:
    """Return the four characters of each number below 10,000, packed into a 32-bit integer."""
    digits = np.indices((10,) * 4, np.uint8).reshape(4, -1).T + ord("0")
    return np.ascontiguousarray(digits).view(np.uint32)[:, 0]


def read_decimals(text: Array) -> Floats | None:
    """Parse a character matrix of plain decimals, with NaN for a blank cell.

    Return None if any cell has another form, or more than 15 digits. The digits form an exact
    integer, so one division by a power of ten gives the correctly rounded value.

    Four columns of a million rows take 0.28 s. numpy's `astype(float)` takes 0.62 s, which would
    add 6% to the `million` job.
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
    """View an array of byte strings as a character matrix."""
    return cells.view(np.uint8).reshape(len(cells), cells.itemsize)
