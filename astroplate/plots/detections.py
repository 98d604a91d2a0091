"""A plot of an image with the objects that were found on it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astroplate.errors import count
from astroplate.images.source_list import SourceList
from astroplate.plots.backdrop import Backdrop
from astroplate.plots.page import BLUE, ORANGE, RED, draw_page

_GREEN, _PURPLE, _SKY = "#009E73", "#CC79A7", "#56B4E9"
_STAR_STYLES = {
    "truncated": (_PURPLE, "o"),
    "blended": (_GREEN, "o"),
    "saturated": (ORANGE, "o"),
    "unflagged": (BLUE, "o"),
}
_OTHER_STYLES = [(colour, mark) for mark in "sD^v" for colour in (RED, _PURPLE, _SKY)]
_MOST_MARKS = 3000  # of each kind, the brightest
_WIDTH_IN = 11.0


def plot_detections(lists: Sequence[SourceList], figure: Figure | None = None) -> Figure:
    """Return a picture of the image, or of each chip, with each object marked by its kind."""
    n_rows, n_columns = lists[0].image.shape
    n_across = min(len(lists), math.ceil(math.sqrt(len(lists) * n_rows / n_columns)))
    grid = math.ceil(len(lists) / n_across), n_across
    aspect = n_rows * grid[0] / (n_columns * grid[1])
    height_in = float(np.clip(0.8 + (_WIDTH_IN - 2.2) * aspect, 3.5, 12))
    return draw_page(partial(_draw, lists, grid), (_WIDTH_IN, height_in), figure)


def _draw(lists: Sequence[SourceList], grid: tuple[int, int], figure: Figure) -> None:
    name, n_objects = Path(lists[0].image.source).name, sum(len(f.objects) for f in lists)
    title = f"{name}:  {count(n_objects, 'object')}"
    if not lists[0].image.frame:
        axes = figure.subplots()
        _draw_objects(axes, lists[0], n_objects)
        axes.set_title(title)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True, handletextpad=0)
        return
    marks: dict[str, Any] = {}
    for number, found in enumerate(lists, 1):
        axes = figure.add_subplot(*grid, number)
        _draw_objects(axes, found, n_objects)
        axes.set(title=found.image.frame, xlabel="", ylabel="", xticks=[], yticks=[])
        handles, labels = axes.get_legend_handles_labels()
        marks |= {label.partition(" (")[0]: h for h, label in zip(handles, labels, strict=True)}
    figure.suptitle(title)
    figure.legend([*marks.values()], [*marks], loc="outside right upper", handletextpad=0)


def _draw_objects(axes: Axes, found: SourceList, n_on_page: int) -> None:
    n_objects = len(found.objects)
    Backdrop.of(found.image).draw(axes)
    marks = found.marks | {"unflagged": np.ones(n_objects, bool)}
    others = [word for word in marks if word not in _STAR_STYLES]
    styles = dict(zip(others, cycle(_OTHER_STYLES))) | _STAR_STYLES
    area = float(np.clip(40_000 / n_on_page, 14, 70))
    is_left = np.ones(n_objects, bool)
    # An object with several flags is drawn once, and a kind that is not a star comes first.
    for word, (colour, marker) in styles.items():
        rows = np.flatnonzero(marks[word] & is_left)
        is_left[rows] = False
        if len(rows):
            shown = f", {_MOST_MARKS} shown" * (len(rows) > _MOST_MARKS)
            x, y = found.xy[rows[:_MOST_MARKS]].T
            axes.scatter(
                x, y, area, marker=marker, facecolors="none", edgecolors=colour, linewidths=0.7,
                label=f"{word} ({len(rows)}{shown})",
            )  # fmt: skip
