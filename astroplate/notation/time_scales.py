"""Convert atomic and dynamical times to civil time, which is UTC since 1972 and UT1 before.

The settings import this module, so numpy is imported late, and `--help` does not wait for it.
"""

import re
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astroplate.arrays import Array

# The names of FITS 4.0, with the deprecated ones, and the scale that each stands for.
SCALES = {name: name for name in ("UTC", "UT1", "TAI", "TT", "TDB", "TCG", "TCB", "GPS")} | {
    "UT": "UTC",
    "GMT": "UTC",
    "IAT": "TAI",
    "TDT": "TT",
    "ET": "TT",
}
FIRST_LEAP_SECOND_JD = 2441317.5  # 1972 January 1
TT_MINUS_TAI_S = 32.184

_TAI_MINUS_GPS_S = 19.0


def declared_scale(timesys: object) -> str | None:
    """Return the time scale that a value of TIMESYS names, or None if it is not known.

    A realisation in brackets, as in TT(TAI), is ignored.
    """
    words = re.split(r"[\s(/]", str(timesys or "UTC").strip().upper())
    return SCALES.get(words[0]) if not re.search(r"[+-] ?\d", str(timesys)) else None


def civil_jd(jd: Any, scale: str) -> Any:
    """Convert a Julian date, or an array of them, from one of the `SCALES` to civil time."""
    if scale == "UTC":
        return jd
    import numpy as np

    if scale == "UT1":
        is_known = (jd >= FIRST_LEAP_SECOND_JD) & (jd < timescale().delta_t_table[0][-1])
        return jd - np.where(is_known, timescale().ut1_jd(jd).dut1, 0.0) / 86400
    import erfa

    if scale == "TCB":
        jd = np.add(*erfa.tcbtdb(jd, 0.0))
    if scale in ("TCB", "TDB"):
        jd = jd - erfa.dtdb(jd, 0.0, 0.0, 0.0, 0.0, 0.0) / 86400
    elif scale == "TCG":
        jd = np.add(*erfa.tcgtt(jd, 0.0))
    elif scale != "TT":
        jd = jd + (TT_MINUS_TAI_S + _TAI_MINUS_GPS_S * (scale == "GPS")) / 86400
    # Here `jd` is TT. The leap seconds are looked up twice, as they are listed by UTC.
    utc_jd = jd
    for _ in range(2):
        leap_s, _status = erfa.ufunc.dat(*erfa.jd2cal(utc_jd, 0.0))
        utc_jd = jd - (leap_s + TT_MINUS_TAI_S) / 86400
    is_early = utc_jd < FIRST_LEAP_SECOND_JD
    return np.where(is_early, timescale().tt_jd(jd).ut1, utc_jd) if np.any(is_early) else utc_jd


def is_astropy_time(value: Any) -> bool:
    """Return whether a value is an astropy `Time`, without importing astropy."""
    return any(kind.__name__ == "Time" for kind in type(value).__mro__) and hasattr(value, "jd1")


def civil_text(time: Any) -> "Array":
    """Return an astropy `Time` in any scale as text in civil time. A masked time gives ''."""
    import numpy as np

    from astroplate.arrays import TEXT

    is_blank = np.asarray(time.mask)
    scale = SCALES.get(time.scale.upper(), "UTC")
    if scale == "UTC":
        precise = time.replicate(format="isot")
        precise.precision, precise.out_subfmt = 6, "date_hms"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # ERFA calls every year before 1960 dubious.
            text = np.asarray(precise.value).astype(TEXT)
    else:
        jd = np.where(is_blank, FIRST_LEAP_SECOND_JD, np.asarray(time.jd1) + np.asarray(time.jd2))
        ticks = np.rint((civil_jd(jd, scale) - FIRST_LEAP_SECOND_JD) * 86400e4) * 100
        when = np.datetime64("1972-01-01", "us") + np.asarray(ticks).astype("timedelta64[us]")
        text = np.asarray(np.datetime_as_string(when)).astype(TEXT)
    return np.where(is_blank, "", np.strings.add(text, "Z"))


@cache
def timescale() -> Any:
    """Return Skyfield's time scale, with its built-in tables of ΔT and leap seconds."""
    from skyfield.api import load

    return load.timescale(builtin=True)
