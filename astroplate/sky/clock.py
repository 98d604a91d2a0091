"""From the civil clock to TT and UT1, from tables that are installed: nothing is downloaded."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import erfa

from astroplate.notation.times import Moment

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
    scale = _timescale()
    if moment.jd < _FIRST_LEAP_SECOND_JD:
        return Clock(float(scale.ut1_jd(moment.jd).tt), moment.jd, "time taken as UT1")
    # The status only warns that leap seconds may have been added since ERFA was built.
    leap_s, _ = erfa.ufunc.dat(*erfa.jd2cal(moment.jd, 0.0))
    tt_jd = moment.jd + (float(leap_s) + _TT_MINUS_TAI_S) / 86400
    if tt_jd > scale.delta_t_table[0][-1]:
        return Clock(tt_jd, moment.jd, "UT1-UTC taken as 0 s, past the end of the table")
    ut1_jd = float(scale.tt_jd(tt_jd).ut1)
    return Clock(tt_jd, ut1_jd, f"UT1-UTC = {(ut1_jd - moment.jd) * 86400:+.2f} s")


@cache
def _timescale() -> Any:
    from skyfield.api import load

    return load.timescale(builtin=True)
