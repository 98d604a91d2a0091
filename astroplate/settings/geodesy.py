"""The settings for finding the position of a station."""

from astroplate.notation.numbers import Measured
from astroplate.settings import values
from astroplate.settings.section import Section
from astroplate.settings.values import Series, measured, number, setting


def _pole(text: str) -> Series | str:
    """Parse the coordinates x and y of the pole in arcsec, or the word iers."""
    if text.lower() == "iers":
        return "iers"
    pole = values.two_numbers(text)
    if max(map(abs, pole)) > 1:
        raise ValueError(f"give x and y in arcsec, each from -1 to 1, not '{text}'")
    return pole


class StationSettings(Section):
    """The orbits, the Earth's orientation and the errors that `astroplate station` uses."""

    tle: str | None = setting(None, str, is_path=True)
    satellite: str | None = setting(None, str)
    max_age: float = setting(30.0, number(0, 3660, "days"))
    """The longest time between the epoch of a TLE and an observation, in days."""
    height: Measured | None = setting(None, measured(number(-500, 11_000, "metres")))
    polar_motion: Series | str | None = setting(None, _pole)
    ut1_utc: float | None = setting(None, number(-1, 1, "seconds"))
    """UT1 − UTC, in seconds.

    Default: from the IERS tables
    """
    orbit_error: float | None = setting(None, number(0, 1e5, "metres"))
    direction_error: float | None = setting(None, number(1e-4, 3600, "arcsec"))
    """The error of a direction in arcsec, for rows that state no error.

    Default: from the residuals
    """
    range_error: float | None = setting(None, number(1e-4, 1e6, "metres"))
    """The error of a distance in metres, for rows that state no error.

    Default: from the residuals
    """
    time_error: float = setting(0.0, number(0, 60, "seconds"))
    """The error of each time, in seconds."""
    clock_error: float = setting(0.0, number(0, 60, "seconds"))
    """The error of a clock offset that all the times share, in seconds."""
    parallactic_refraction: bool | None = setting(None, values.unless_auto(values.switch))
    """Whether the directions still contain parallactic refraction. `auto` means `on` only for a
    result of `reduce` that has no distance.
    """
