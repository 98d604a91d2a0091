"""The band of a catalogue's magnitudes, and the colours of its stars."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.tally import Tally
from astroplate.errors import InputError
from astroplate.tables.columns import Columns

_BANDS = {"photgmean": "G", "gaia": "G", "hp": "Hp", "vt": "VT", "bt": "BT", "v": "V", "b": "B"}
_BANDS |= {"j": "J", "jm": "J"}
# In these surveys g, r and i are Sloan's bands, whatever the case of the heading.
_SLOAN_SURVEYS = re.compile(r"SDSS|Pan-STARRS|ATLAS|NOIRLab")
_FAINTEST_MAG, _REDDEST_MAG = 50, 9  # Larger numbers stand for a missing value.


def band_and_magnitudes(
    columns: Columns, survey: str | None, tally: Tally
) -> tuple[str | None, Floats]:
    """Return the name of the catalogue's band, if it is known, and the magnitudes in that band.

    A magnitude that was taken from another band is NaN. If a column `band` names the band of each
    row, the commonest band is used.
    """
    table, magnitude = columns.table, columns.numbers("mag")
    if "mag" not in columns:
        return None, magnitude
    heading = columns.headings["mag"]
    is_own = np.abs(magnitude) < _FAINTEST_MAG
    with suppress(InputError):
        is_own &= magnitude == table.numbers(heading)
    band = "Hp" if table.source == "hipparcos" else band_in(heading, survey or "")
    listed = next((name for name in table.columns if name.lower() == "band"), None)
    if listed and not band:
        names = table.text(listed)
        in_each = Counter(names[is_own].tolist())
        band = tally.decide(
            "band", in_each, lambda n: max(sorted(n), key=n.__getitem__, default="")
        )
        is_own &= names == band
    return band or None, np.where(is_own, magnitude, np.nan)


def band_in(heading: str, survey: str) -> str | None:
    """Return the band that a heading names, such as V for Vmag."""
    letters = re.sub(r"(?i)[\[(].*|magnitude|psfmag|modelmag|mag|flux|[\W_]", "", heading)
    if letters.lower() in ("g", "r", "i"):
        if _SLOAN_SURVEYS.match(survey):
            return letters.lower()
        return "G" if survey.startswith("Gaia") and letters == "g" else letters
    return _BANDS.get(letters.lower())


def colours(columns: Columns, tally: Tally) -> Floats:
    """Return the stars' colours. They are NaN where unknown, or if the column holds no numbers."""
    colour = None
    with suppress(InputError):
        colour = columns.numbers("colour")
    if tally.any("unreadable colours", np.array(colour is None)) or colour is None:
        return np.full(len(columns.table), np.nan)
    return np.where(np.abs(colour) < _REDDEST_MAG, colour, np.nan)
