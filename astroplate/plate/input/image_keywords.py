"""The keywords in a list's header that give the size and the time of the list's image."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from astroplate.arrays import Floats
from astroplate.tables import Table

_SIZE_KEYWORDS = (("IMAGEW", "IMAGEH"), ("ZNAXIS1", "ZNAXIS2"), ("NAXIS1", "NAXIS2"))
START_KEYWORDS = ("DATE-BEG", "MJD-BEG", "DATE-OBS", "MJD-OBS")
_WANTED = (*(name for pair in _SIZE_KEYWORDS for name in pair), *START_KEYWORDS, "TIMESYS")
# The centre of an image that is cut by the edge may be measured this far outside, in pixels.
EDGE_MARGIN = 10
LEAST_SIDE = 2  # WCSTools ignores an axis of one pixel.


def image_keywords(table: Table) -> dict[str, Any]:
    """Return these keywords as text, from the FITS cards or the header lines of a list."""
    lines = {entry.key.upper().replace("_", "-"): entry.value for entry in table.header}
    given = lines | table.keywords
    return {name: str(given[name]) for name in _WANTED if name in given}


def stated_size(keywords: Mapping[str, Any], largest: Floats) -> tuple[int, ...] | None:
    """Return the first width and height in the keywords that hold the `largest` x, y, or None."""
    for names in _SIZE_KEYWORDS:
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            size = tuple(int(float(keywords[name])) for name in names)
            if min(size) >= LEAST_SIDE and (largest - EDGE_MARGIN <= size).all():
                return size
    return None
