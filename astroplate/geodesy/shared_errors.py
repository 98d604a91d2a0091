"""The errors that many rows share: those of the orbits, the Earth's orientation and the clock.

Such an error does not shrink as rows are added. So each is a parameter of the fit, with a prior of
zero and a standard deviation of one, and it reaches the station's covariance through the fit. A
parameter is described by its *mode*: the shift, in metres, that one standard deviation of it gives
to the satellite of each row, relative to the station.
"""

from collections.abc import Iterator

import numpy as np

from astroplate.arrays import Floats, Ints, length
from astroplate.geodesy.lines import LinesOfSight
from astroplate.sky.timekeeping import DAY_S

_GM_M3_S2 = 3.986004418e14
_PASS_GAP_RAD = np.pi / 2  # of the satellite's motion along its orbit
_STEADY_DAYS = 5  # In this time the pole moves by under 1 m.
_NEGLIGIBLE_M = 0.01


def orbit_modes_m(lines: LinesOfSight) -> Floats:
    """Return the modes of the errors of the orbits, (n, 3, p).

    One shift is common to all rows. The data cannot tell it from a shift of the station, so the
    result is never better than the orbits. It stands for the errors that repeat whenever a
    satellite is over one region, such as those of the gravity field. Each orbit also has an error
    along its track, and each pass has smooth errors of its own.
    """
    satellite, n = lines.satellite, len(lines)
    speed_m_s = np.maximum(length(satellite.velocity_m_s), 1e-9)
    along_m = satellite.velocity_m_s * (satellite.along_track_error_m / speed_m_s)[:, None]
    # At each row these are three equal errors at right angles, and the error along the track.
    axes_m = np.dstack([satellite.orbit_error_m[:, None, None] * np.eye(3), along_m])
    modes: list[Floats] = [axes_m[..., :3]]
    for orbit in np.unique(satellite.orbit).tolist():
        is_own = satellite.orbit == orbit
        modes.append(along_m[..., None] * is_own[:, None, None])
        for rows, phase_rad in _passes(lines, np.flatnonzero(is_own)):
            for curve in _smooth_curves(phase_rad).T:
                mode = np.zeros((n, 3, 4))
                mode[rows] = axes_m[rows] * curve[:, None, None]
                modes.append(_significant(mode))
    return _significant(np.concatenate(modes, axis=2))


def rotation_modes_m(lines: LinesOfSight, station_m: Floats) -> Floats:
    """Return the modes of the errors of polar motion, UT1 and the clock, (n, 3, p).

    Half the variance of the Earth's orientation is common to all rows, and the other half changes
    every few days.
    """
    turns_m = np.cross(np.eye(3), station_m).T * lines.earth.error_rad[:, None] / np.sqrt(2)
    spell = (lines.observed.day - lines.observed.day.min()) // _STEADY_DAYS
    own = (_significant(turns_m * (spell == k)[:, None, None]) for k in np.unique(spell))
    clock_m = lines.relative_velocity_m_s(station_m) * lines.observed.clock_error_s[:, None]
    return _significant(np.dstack([turns_m, *own, clock_m]))


def _passes(lines: LinesOfSight, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Divide the rows of one orbit into passes. Yield the rows and orbital phases of each."""
    rows = rows[np.argsort(lines.observed.day[rows], kind="stable")]
    rate_rad_s = np.sqrt(_GM_M3_S2 / np.median(length(lines.satellite.position_m[rows])) ** 3)
    phase_rad = (lines.observed.day[rows] - lines.observed.day[rows[0]]) * DAY_S * rate_rad_s
    starts = np.flatnonzero(np.diff(phase_rad) > _PASS_GAP_RAD) + 1
    yield from zip(np.split(rows, starts), np.split(phase_rad, starts), strict=True)


def _smooth_curves(phase_rad: Floats) -> Floats:
    """Return curves, as columns, whose random sum has unit variance at every phase.

    They span a constant and waves of one, two and three cycles an orbit, which is how errors of the
    elements and neglected forces show. A short pass needs only a few combinations of them.
    """
    amplitudes = {1: 1.0, 2: 0.5, 3: 0.25}
    waves = [a * wave(k * phase_rad) for k, a in amplitudes.items() for wave in (np.sin, np.cos)]
    curves = np.column_stack([np.ones(len(phase_rad)), *waves])
    left, sizes, _ = np.linalg.svd(curves / length(curves)[:, None], full_matrices=False)
    return np.asarray(left * sizes)


def _significant(modes_m: Floats) -> Floats:
    return modes_m[..., np.abs(modes_m).max(axis=(0, 1), initial=0) > _NEGLIGIBLE_M]
