"""A plot of one day's transits, and of the disc with its pole, a feature and the fan beam."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astroplate.arrays import Floats, Ints
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_page
from astroplate.ratan.circumstances import azimuth_altitude_rad
from astroplate.ratan.ephemeris import Ephemeris
from astroplate.ratan.reports import disc_sketch
from astroplate.units import DEG

_MOST_LABELS = 13


def plot_transits(ephemeris: Ephemeris, figure: Figure | None = None) -> Figure:
    """Return a figure with the first day's transits, and the disc if the source has one."""
    transits, source = ephemeris.transits, ephemeris.at.view.source
    day = int(transits.day[0]) if len(transits) else 0
    rows = np.flatnonzero(transits.day == day)
    has_disc = source.body is not None and len(rows) > 0

    def draw(figure: Figure) -> None:
        panels = figure.subplots(
            1, 1 + has_disc, width_ratios=[3, 2][: 1 + has_disc], squeeze=False
        )
        figure.suptitle(f"{source.name}, {ephemeris.date_of(day)}", x=0.01, ha="left")
        _draw_sky(panels[0, 0], ephemeris, day, rows)
        if has_disc:
            _draw_disc(panels[0, 1], ephemeris, int(rows[0]))

    return draw_page(draw, (12 if has_disc else 8, 5), figure)


def _clock(ephemeris: Ephemeris, ut: Floats) -> list[str]:
    """Return the local times as hh:mm:ss."""
    return [text[11:19] for text in ephemeris.keeper.local_iso(ephemeris.keeper.clock(ut)).tolist()]


def _draw_sky(axes: Axes, ephemeris: Ephemeris, day: int, rows: Ints) -> None:
    at = ephemeris.at
    ends = np.clip(ephemeris.midnights[day : day + 2], *at.view.source.path.times[[0, -1]])
    seen = at.beam.seen(at.view.direction(np.linspace(ends[0], ends[1], 1441)))
    azimuth, altitude = np.array(azimuth_altitude_rad(seen)) / DEG
    altitude[(altitude < -1) | (np.abs(np.diff(azimuth, prepend=azimuth[0])) > 90)] = np.nan
    axes.plot(azimuth, altitude, color=GREY, lw=1)
    azimuth, altitude = np.array(azimuth_altitude_rad(at.seen[rows])) / DEG
    axes.plot(azimuth, altitude, "o", color=BLUE, ms=3.5)
    times, step = _clock(ephemeris, at.ut[rows]), -(-len(rows) // _MOST_LABELS) or 1
    for k in range(0, len(rows), step):
        label = f"{times[k][:5]}  {at.azimuth_rad[rows[k]] / DEG:g}°"
        look = {"textcoords": "offset points", "rotation": 90, "ha": "center", "fontsize": 7}
        axes.annotate(label, (azimuth[k], altitude[k]), (0, 5), **look)  # type: ignore[arg-type]
    axes.set(xlabel="Azimuth, from south through west (°)", ylabel="Altitude (°)")
    axes.set(
        ylim=(0, altitude.max(initial=20) * 1.05 + 18), title="Transits: local time and azimuth"
    )


def _draw_disc(axes: Axes, ephemeris: Ephemeris, row: int) -> None:
    sketch = disc_sketch(ephemeris, row)
    axes.fill(*sketch.limb.T, color=ORANGE, alpha=0.2, lw=0)
    for latitude, parallel in sketch.parallels.items():
        axes.plot(*parallel.T, color=GREY, lw=1 if latitude == 0 else 0.4)
    axes.plot(*sketch.axis.T, "k--", lw=0.6)
    axes.annotate("north pole", tuple(sketch.axis[1]), ha="center", va="bottom", fontsize=8)
    if sketch.feature is not None:
        axes.plot(*sketch.feature, "o", color=RED, label="feature")
    axes.plot(*sketch.beam.T, color=BLUE, lw=3, alpha=0.6, label="fan beam")
    edge, (time,) = 1.3 * sketch.radius_arcsec, _clock(ephemeris, ephemeris.at.ut[[row]])
    axes.set(xlim=(edge, -edge), ylim=(-edge, edge), aspect="equal")
    axes.set(xlabel="East (″)", ylabel="North (″)", title=f"At {time}")
    axes.legend(fontsize=8, loc="lower left")
