"""The stars of a joint solution that `propmotion` lists, under the setting motions.joint."""

import numpy as np

from astroplate.arrays import Bools
from astroplate.errors import InputError, UntrustedError, count
from astroplate.messages import Notes
from astroplate.motions.dates import SAME_DATE_YEARS
from astroplate.overlap.solution import JointSolution
from astroplate.settings.schema import MotionsSettings


def check_joint(settings: MotionsSettings) -> None:
    """Raise `InputError` if the settings ask for a system that the joint solution cannot give."""
    if settings.absolute not in (None, "catalog"):
        raise InputError(
            "motions.joint makes the motions absolute through the catalogue, so it cannot be used "
            f"with --absolute {settings.absolute}. Leave out one of the two."
        )


def moving_stars(solution: JointSolution, notes: Notes) -> Bools:
    """Mark the stars that were seen on two dates and have a proper motion, and count the others.

    With motions.catalog_position, a position in the catalogue counts as one of the dates.
    """
    exposures = [plate.placed.exposure for plate in solution.plates]
    settings, stars = exposures[0].settings.motions, solution.stars
    check_joint(settings)
    span_years = solution.links.span_years([exposure.year or np.nan for exposure in exposures])
    is_seen_twice = span_years >= SAME_DATE_YEARS
    is_seen_twice |= stars.is_reference & settings.catalog_position
    is_wanted = is_seen_twice & ~np.isnan(stars.motion[:, 0])
    if not is_wanted.any():
        raise UntrustedError(
            "no object was found on dates that are far enough apart to give a proper motion. "
            "Check that the right plates are named, or use `astroplate overlap` for positions."
        )
    if n_single := int(np.sum(~is_seen_twice)):
        notes.inform(f"Left out {count(n_single, 'object')} seen on one date only.")
    if n_close := int(np.sum(is_seen_twice & ~is_wanted)):
        notes.inform(f"Left out {count(n_close, 'object')} whose dates give no motion.")
    return is_wanted
