"""A grid of right ascension and declination over a plate."""

import numpy as np
from matplotlib.axes import Axes

from astroplate.arrays import Floats
from astroplate.notation.angles import format_dec, format_ra
from astroplate.plots.page import GREY
from astroplate.sky.sphere import to_ra_dec

_SIXTIETHS = (1, 2, 5, 10, 15, 20, 30)
_DEC_STEPS_DEG = [s / per for per in (3600, 60, 1) for s in _SIXTIETHS]
_RA_STEPS_DEG = [15 * s / per for per in (3600, 60) for s in _SIXTIETHS] + [15, 30, 45, 90]
_MOST_LINES = 6
# These are the least distances from a label to another label and to the edge of the plate, as
# fractions of the plate's longer side. A label is about 0.08 long.
_LABEL_GAP, _LABEL_MARGIN = 0.11, 0.09


def draw_sky_grid(axes: Axes, x: Floats, y: Floats, direction: Floats, colour: str = GREY) -> None:
    """Draw labelled lines of RA and Dec. `direction` is (ny, nx, 3), on the mesh `x`, `y`."""
    lines: list[tuple[Floats, str]] = []
    ra_deg, dec_deg = (np.degrees(angle) for angle in to_ra_dec(direction))
    for level in _levels(dec_deg, _DEC_STEPS_DEG):
        label = format_dec(level, 0).replace("-", "−").split(":")
        lines.append((dec_deg - level, _trimmed(label, "°′″")))

    about_middle = ra_deg[len(y) // 2, len(x) // 2]
    for level in _levels(about_middle + _wrapped(ra_deg - about_middle), _RA_STEPS_DEG):
        # The sine passes through zero on the meridian without a jump, even near a pole.
        apart = np.radians(ra_deg - level)
        across = np.where(np.cos(apart) > 0, np.sin(apart), np.nan) * np.cos(np.radians(dec_deg))
        lines.append((across, _trimmed(format_ra(level % 360, 0).split(":"), "hms")))

    corners, taken = np.array([[x.min(), y.min()], [x.max(), y.max()]]), np.empty((0, 2))
    ink = "#555555" if colour == GREY else colour
    for offset, text in lines:  # A line is the contour on which its offset is zero.
        if np.any(offset < 0) and np.any(offset > 0):
            line = axes.contour(x, y, offset, [0], colors=colour, linewidths=0.5, zorder=1)
            place = _free_place(np.concatenate(line.allsegs[0]), taken, corners)
            if len(place):
                axes.clabel(line, fmt={0: text}, fontsize=7.5, colors=ink, manual=place)
                taken = np.vstack([taken, place])


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _levels(values: Floats, steps: list[float]) -> Floats:
    """Return round values within the range of `values`, at the finest step that gives few lines."""
    low, high = np.nanmin(values), np.nanmax(values)
    most = _MOST_LINES * (2 if high - low > 300 else 1)
    step = next((step for step in steps if (high - low) / step <= most), steps[-1])
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))


def _trimmed(fields: list[str], marks: str) -> str:
    """Join sexagesimal fields with their unit marks, without the trailing zero fields."""
    while len(fields) > 1 and fields[-1] == "00":
        fields = fields[:-1]
    return "".join(field + mark for field, mark in zip(fields, marks, strict=False))


def _free_place(points: Floats, taken: Floats, corners: Floats) -> Floats:
    """Return the point of a line at which to label it, as (1, 2), or (0, 2) if there is no room.

    The point is the one nearest to the plate's first corner that is clear of the edges and of the
    labels at `taken`. The labels then line up along two edges, and leave the middle free.
    """
    sides = np.ptp(corners, axis=0)
    margin = np.minimum(_LABEL_MARGIN * sides.max(), sides / 4)
    is_inside = np.all((points > corners[0] + margin) & (points < corners[1] - margin), axis=1)
    gaps = np.linalg.norm(points[:, None] - taken, axis=2).min(axis=1, initial=np.inf)
    free = points[is_inside & (gaps > _LABEL_GAP * sides.max())]
    return np.asarray(free[np.argsort(np.linalg.norm(free - corners[0], axis=1))[:1]])
