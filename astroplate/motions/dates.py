"""The checks that the plates' dates can give proper motions and parallaxes."""

from collections.abc import Sequence

import numpy as np

from astroplate.errors import InputError
from astroplate.notation.times import Moment
from astroplate.plate.input.exposures import Exposure

SAME_DATE_YEARS = 0.5 / 365.25
_DATE_FOR_PARALLAX_DAYS = 5


def check_dated(plates: Sequence[Exposure]) -> None:
    """Raise `InputError` unless every plate has a date."""
    for plate in plates:
        if plate.time is None:
            remedy = "Add a header line like '# time: 1910-04-01', or give --log."
            if plate.columns.table.is_measured:
                remedy = "Give --log, a table with the columns file and time."
            raise InputError(f"{plate.measures.source} has no date. {remedy}")


def check_dates(plates: Sequence[Exposure]) -> None:
    """Raise `InputError` unless every plate has a date, and the dates differ."""
    check_dated(plates)
    years = [plate.time.julian_year for plate in plates if plate.time]
    if np.ptp(years) < SAME_DATE_YEARS:
        problem = "there is only one plate" if len(plates) == 1 else "the plates have the same date"
        raise InputError(
            f"{problem}, and a motion needs two dates. Give each plate its own date in its header "
            "or in --log, and not by --time, which overrides them all."
        )


def check_date_for_parallax(source: str, time: Moment) -> None:
    """Raise `InputError` if a plate's date is too coarse to give the Earth's position."""
    if time.resolution_days > _DATE_FOR_PARALLAX_DAYS:
        raise InputError(
            f"{source}: a parallax needs the date to within a day, and {time} is too coarse. Give "
            "the full date."
        )
