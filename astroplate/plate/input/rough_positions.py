"""Recognise a source list whose RA and Dec were computed from its own x and y.

ASTAP, Siril and survey pipelines add the position that the image's WCS gives for each detection.
A fit to these positions only recovers that WCS, with residuals near zero however wrong it is.
"""

from contextlib import suppress

import numpy as np

from astroplate.errors import InputError
from astroplate.notation.patterns import late_pattern
from astroplate.tables.column_aliases import SPELLINGS, folded, split_unit
from astroplate.tables.columns import Columns

_OF_DETECTIONS = late_pattern(
    r"hfd|fwhm[xy]?|snr|kronrad|xcpeak|sharp(ness)?|psfflux|sextractor_flags|flux_auto"
)
# A cross-match with a catalogue leaves one of these, and so does a user who marks the stars.
_OF_STARS = ("pmra", "parallax", "ref_epoch", "role")
_OF_CROSS_MATCH = late_pattern(r"separation|angdist|match_weight|.*gaia.*|phot_g_mean_mag")
# A heading with one of these words says itself that it is not the catalogue's position.
_NOT_CATALOGUE = {"obs", "observed", "measured", "fit", "fitted", "app", "apparent", "wcs"}
_SAME_DEG, _NEAR_DEG = 1e-6, 0.1


def has_rough_positions(columns: Columns) -> bool:
    """Return whether a plate is a list of detections, each with a position from the image's WCS."""
    ra = split_unit(columns.headings.get("ra", ""))[0]
    if ra not in ("ra", "ra_deg", "ra_icrs") or "ra" in columns.passport.columns:
        return False
    names = [split_unit(heading)[0] for heading in columns.table.columns]
    if any(name in columns for name in _OF_STARS) or any(map(_OF_CROSS_MATCH.fullmatch, names)):
        return False
    is_detections = any(map(_OF_DETECTIONS.fullmatch, names))
    return is_detections and not np.isnan(columns.positions_rad()[0]).any()


def rival_ra(columns: Columns) -> str | None:
    """Return the heading of an unused column that holds other RAs for the same rows, or None.

    A cross-match keeps the positions of both tables. A plain `ra` is then as likely to be the
    list's rough position as the catalogue's, and the rough position fits x and y better.
    """
    used = columns.headings.get("ra", "")
    if folded(used).words != ("ra",) or "ra" in columns.passport.columns:
        return None
    for heading in (h for h in columns.unused if _NOT_CATALOGUE.isdisjoint(folded(h).words)):
        if "ra" in folded(heading).words or split_unit(heading)[0] in SPELLINGS["ra"]:
            with suppress(InputError):  # The column does not hold plain numbers.
                apart = np.abs(columns.table.numbers(heading) - columns.degrees("ra"))
                apart = apart[~np.isnan(apart)]
                if len(apart) and _SAME_DEG < np.median(apart) < _NEAR_DEG:
                    return heading
    return None
