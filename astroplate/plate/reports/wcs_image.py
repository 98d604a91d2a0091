"""The cards of a WCS header that describe the image: its size and the time of the exposure."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError
from astroplate.notation.times import Moment, parse_time
from astroplate.plate.input.image_keywords import (
    EDGE_MARGIN,
    LEAST_SIDE,
    START_KEYWORDS,
    stated_size,
)

# Each card is a value with its comment.
Cards = dict[str, tuple[Any, str]]

_MJD_ZERO, _FIRST_UTC_YEAR = 2400000.5, 1972


def size_cards(
    setting: tuple[float, ...] | None, keywords: Mapping[str, Any], pixels: Floats
) -> tuple[Cards, list[str]]:
    """Return the cards of the image's size, and a remark if the size is only an estimate.

    The size comes from `plate.image_size`, or else from the list's header, or else from the largest
    of the FITS pixel coordinates `pixels`. NAXIS1 and NAXIS2 would be invalid in a file with no
    data, so the cards are IMAGEW and IMAGEH, which WCSTools and astrometry.net read.
    """
    largest = np.nanmax(pixels, axis=0)

    def cards(size: Any, source: str) -> Cards:
        return {
            "IMAGEW": (int(size[0]), f"image width, from {source}"),
            "IMAGEH": (int(size[1]), f"image height, from {source}"),
        }

    if setting:
        if (largest > np.add(setting, EDGE_MARGIN)).any():
            raise InputError(
                f"plate.image_size is {setting[0]:.0f} by {setting[1]:.0f} pixels, but x reaches "
                f"{largest[0]:.0f} and y reaches {largest[1]:.0f}. Give the width and then the "
                "height of the image."
            )
        return cards(setting, "plate.image_size"), []
    if stated := stated_size(keywords, largest):
        return cards(stated, "the header of the list"), []
    size = [max(math.ceil(side - 0.5), LEAST_SIDE) for side in largest]
    return cards(size, "the extent of the list"), [
        f"The image's size is not known, so the header gives the extent of the list, {size[0]} by "
        f"{size[1]}. Set plate.image_size to correct it."
    ]


def middle_cards(time: Moment | None) -> Cards:
    """Return the cards of the mid-exposure time, or none if the time of day is not known."""
    if time is None or not time.has_time_of_day:
        return {}
    return {
        "TIMESYS": ("UTC" if time.julian_year >= _FIRST_UTC_YEAR else "UT1", "time scale"),
        **_time_cards("AVG", time, "middle of the exposure"),
    }


def date_cards(time: Moment | None, keywords: Mapping[str, Any]) -> Cards:
    """Return DATE-OBS and MJD-OBS, which are the only times that many programs read.

    In FITS they give the start of the exposure, unless their comment says otherwise. They hold the
    start if the list's header gives it, and otherwise the middle, with a comment that says so.
    """
    if time is None:
        return {}
    if not time.has_time_of_day:
        day = Moment(math.floor(time.jd - _MJD_ZERO) + _MJD_ZERO, 1.0)
        is_rough = time.resolution_days > 1
        return _time_cards(
            "OBS", day, f"approximate: {time}" if is_rough else "time of day unknown"
        )
    if start := _start(time, keywords):
        return _time_cards("OBS", start, "start of the exposure")
    return _time_cards("OBS", time, "middle of the exposure, not its start")


def _start(middle: Moment, keywords: Mapping[str, Any]) -> Moment | None:
    """Return the start of the exposure in the list's header, if it is in UT and fits `middle`."""
    if not str(keywords.get("TIMESYS", "UTC")).upper().startswith(("UT", "GMT")):
        return None
    for name in START_KEYWORDS:
        with suppress(KeyError, ValueError):
            start = parse_time(str(keywords[name]))
            if start.has_time_of_day and 1e-8 < middle.jd - start.jd < 0.5:
                return start
    return None


def _time_cards(suffix: str, time: Moment, comment: str) -> Cards:
    return {
        f"DATE-{suffix}": (str(time), comment),
        f"MJD-{suffix}": (time.jd - _MJD_ZERO, comment),
    }
