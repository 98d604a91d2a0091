"""From the civil clock to TT and UT1, from tables that are installed: nothing is downloaded."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import erfa
import numpy as np

from astroplate.arrays import Floats
from astroplate.notation.times import Moment
from astroplate.units import J2000_JD

_FIRST_LEAP_SECOND_JD = 2441317.5  # 1972 January 1
_TT_MINUS_TAI_S = 32.184


@dataclass(frozen=True)
class Clock:
    tt_jd: float
    ut1_jd: float
    assumption: str  # what was taken for UT1, to tell the user

    @property
    def tt_minus_ut1_s(self) -> float:
        return (self.tt_jd - self.ut1_jd) * 86400


def read_clock(moment: Moment) -> Clock:
    """UTC began in 1960 and kept within 0.1 s of UT until 1972, so earlier times are UT1."""
    scale = timescale()
    if moment.jd < _FIRST_LEAP_SECOND_JD:
        return Clock(float(scale.ut1_jd(moment.jd).tt), moment.jd, "time taken as UT1")
    # The status only warns that leap seconds may have been added since ERFA was built.
    leap_s, _ = erfa.ufunc.dat(*erfa.jd2cal(moment.jd, 0.0))
    tt_jd = moment.jd + (float(leap_s) + _TT_MINUS_TAI_S) / 86400
    if tt_jd > scale.delta_t_table[0][-1]:
        return Clock(tt_jd, moment.jd, "UT1-UTC taken as 0 s, past the end of the table")
    ut1_jd = float(scale.tt_jd(tt_jd).ut1)
    return Clock(tt_jd, ut1_jd, f"UT1-UTC = {(ut1_jd - moment.jd) * 86400:+.2f} s")


def ut1_minus_utc_s(jd: Floats) -> Floats:
    """0 before 1972 and past the end of the table, as in `read_clock`."""
    is_known = (jd >= _FIRST_LEAP_SECOND_JD) & (jd < timescale().delta_t_table[0][-1])
    return np.where(is_known, timescale().ut1_jd(jd).dut1, 0.0)


def skyfield_time(days: Floats) -> Any:
    """From days since J2000 on the civil clock, taken to the nearest 10 µs."""
    whole = np.floor(days + 0.5)
    fraction = np.round((days + 0.5 - whole) * 86400, 5) / 86400
    midnight_jd = J2000_JD - 0.5 + whole
    leap_s, _ = erfa.ufunc.dat(*erfa.jd2cal(midnight_jd, 0.0))
    delta_t_s = timescale().ut1_jd(J2000_JD + days).delta_t
    ahead_s = np.where(midnight_jd < _FIRST_LEAP_SECOND_JD, delta_t_s, leap_s + _TT_MINUS_TAI_S)
    return timescale().tt_jd(midnight_jd, fraction + ahead_s / 86400)


@cache
def timescale() -> Any:
    from skyfield.api import load

    return load.timescale(builtin=True)
