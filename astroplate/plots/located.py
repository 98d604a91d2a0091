"""A finding chart: where the rows that `locate` was given lie on the plate."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astroplate.arrays import Floats, as_xy
from astroplate.plate.locating.pipeline import Located
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.plate.solutions.plate_solution import PlateSolution
from astroplate.plots.page import BLUE, GREY, RED, draw_page, printable

_MOST_LABELS, _MOST_PANELS, _MOST_DOTS = 30, 6, 20_000
_NAME_COLUMNS = ("id", "name", "source_id")
_SHOWN_FIELDS = 0.5  # A row that is farther outside the field is only counted.


def plot_located(solution: PlateSolution, located: Located, figure: Figure | None = None) -> Figure:
    """Return a figure with the rows on the plate. A mosaic has a panel for each chip with rows."""
    return draw_page(partial(_draw, solution, located), (7.5, 7), figure)


def _draw(solution: PlateSolution, located: Located, figure: Figure) -> None:
    xy = np.concatenate([piece.xy for piece in located.pieces])
    part_of = np.concatenate([piece.part_of for piece in located.pieces])
    columns = {name.lower(): column for name, column in located.table.columns.items()}
    ids = next((columns[name].values for name in _NAME_COLUMNS if name in columns), None)
    names = np.arange(1, len(xy) + 1) if ids is None else ids
    xy, part_of = xy[located.order], part_of[located.order]
    chips = [own for own in solution.chips.values() if np.isin(part_of, own).any()]
    shown = chips[:_MOST_PANELS] or [[0]]
    n_columns = int(np.ceil(np.sqrt(len(shown))))
    for place, indices in enumerate(shown, 1):
        axes = figure.add_subplot(-(-len(shown) // n_columns), n_columns, place)
        rows = np.isin(part_of, indices)
        _draw_chip(axes, solution.parts[indices[0]], xy[rows], list(map(str, names[rows])))
    more = f" ({len(shown)} of {len(chips)} chips)" if len(chips) > len(shown) else ""
    title = f"{Path(located.source).name} on {Path(solution.parts[0].list.source).name}"
    figure.suptitle(printable(title.removesuffix(f", chip {solution.parts[0].chip}") + more))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _draw_chip(axes: Axes, part: ExposureSolution, xy: Floats, names: list[str]) -> None:
    """Draw the field, the region of the reference stars, and the rows with their names."""
    (left, bottom), (right, top) = low, high = part.field
    outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    axes.plot(*outline, color=GREY, lw=1, label="field")
    if hull := part.regions.hull:
        corners = as_xy(hull.centre + hull.corners)
        axes.fill(*corners.T, color=BLUE, alpha=0.12, lw=0, label="among the reference stars")
    margin = _SHOWN_FIELDS * (high - low).max()
    rows = np.flatnonzero(np.all((xy >= low - margin) & (xy <= high + margin), axis=1))
    is_few = len(rows) <= _MOST_LABELS
    dots = xy[rows[:: len(rows) // _MOST_DOTS + 1]]
    axes.plot(*dots.T, "o", color=RED, mfc="none", ms=8 if is_few else 2, label="located")
    for row in rows if is_few else ():
        name, offset = printable(names[row]), (7, 5)
        axes.annotate(name, (xy[row, 0], xy[row, 1]), offset, textcoords="offset points")
    _draw_compass(axes, part)
    far = f"{len(xy) - len(rows)} not shown, being far off or blank" if len(rows) < len(xy) else ""
    unit = f" ({part.list.unit})" if part.list.unit else ""
    title = printable(", ".join(filter(None, (part.chip, far))))
    axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}", title=title, aspect="equal")
    axes.margins(0.08)


def _draw_compass(axes: Axes, part: ExposureSolution) -> None:
    """Draw arrows to the north and the east in a corner, because a viewer may show y downwards."""
    low, high = part.field
    to_xy = np.linalg.inv(part.model.fitted.jacobian(part.field.mean(axis=0, keepdims=True))[0])
    origin, size = low + 0.13 * (high - low).min(), 0.08 * (high - low).min()
    for name, along in zip("EN", to_xy.T, strict=True):
        tip = origin + size * along / np.hypot(*along)
        style = {"arrowstyle": "<-", "color": GREY, "shrinkB": 0}
        axes.annotate(name, tuple(origin), tuple(tip), arrowprops=style, ha="center", va="center")
