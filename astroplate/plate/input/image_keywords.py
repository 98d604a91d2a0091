"""The keywords in a list's header that give the size and the time of the list's image."""

from typing import Any

from astroplate.tables import Table

SIZE_KEYWORDS = (("IMAGEW", "IMAGEH"), ("ZNAXIS1", "ZNAXIS2"), ("NAXIS1", "NAXIS2"))
START_KEYWORDS = ("DATE-BEG", "MJD-BEG", "DATE-OBS", "MJD-OBS")
_WANTED = (*(name for pair in SIZE_KEYWORDS for name in pair), *START_KEYWORDS, "TIMESYS")


def image_keywords(table: Table) -> dict[str, Any]:
    """Return these keywords as text, from the FITS cards or the header lines of a list."""
    lines = {entry.key.upper().replace("_", "-"): entry.value for entry in table.header}
    given = lines | table.keywords
    return {name: str(given[name]) for name in _WANTED if name in given}
