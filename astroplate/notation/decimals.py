"""Many numbers with fixed decimals as text, several times faster than one by one."""

from collections.abc import Sequence

import numpy as np

from astroplate.arrays import Array, Floats

_EXACT = 2.0**52


def is_printable(values: Floats, decimals: int) -> bool:
    """Whether every digit asked for is held exactly."""
    return not np.any(np.abs(values) >= _EXACT / 10**decimals)


def comma_rows(columns: Sequence[tuple[Floats, int]]) -> list[str]:
    """Each column has its number of decimals. NaN is blank, and zero has no sign."""
    planes = [plane for values, decimals in columns for plane in _characters(values, decimals)]
    planes[-1][:] = ord("\n")
    return np.array(planes).T.tobytes().replace(b"\0", b"").decode().split("\n")[:-1]


def _characters(values: Floats, decimals: int) -> list[Array]:
    """One array of bytes for each place, with 0 where it is empty; a comma ends them."""
    is_known = ~np.isnan(values)
    ticks = np.rint(np.abs(np.where(is_known, values, 0), dtype=float) * 10**decimals)
    rest, backwards = ticks.astype(np.int64), []
    for place in range(max(len(str(rest.max(initial=0))), decimals + 1)):
        if place == decimals > 0:
            backwards.append(is_known * np.uint8(ord(".")))
        is_shown, higher = is_known if place <= decimals else rest > 0, rest // 10
        backwards.append(((rest - 10 * higher).astype(np.uint8) + ord("0")) * is_shown)
        rest = higher
    sign = ((values < 0) & (ticks > 0)) * np.uint8(ord("-"))
    return [sign, *backwards[::-1], np.full(len(values), ord(","), np.uint8)]
