"""A plot that shows the chips of a mosaic on the sky, and the quality of each chip's reduction."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astroplate.arrays import Floats
from astroplate.errors import count
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.plate.reports.figures import rms_arcsec
from astroplate.plate.reports.mosaic_summary import reduction_error_arcsec
from astroplate.plots.page import BLUE, GREY, ORANGE, draw_arrows, draw_page, printable
from astroplate.sky.projection import TangentPlane
from astroplate.tables.chips import named_chips
from astroplate.units import ARCSEC, DEG

_MOST_ARROWS = 1500
_MANY_CHIPS = 20  # More chips than this get smaller names.


def plot_mosaic(plate: ReducedPlate, figure: Figure | None = None) -> Figure:
    """Return a figure with the chips' outlines and residuals, and each chip's errors."""
    return draw_page(partial(_draw, plate), (12.5, 8.5), figure)


def _draw(plate: ReducedPlate, figure: Figure) -> None:
    chips = plate.exposures
    name = Path(chips[0].exposure.columns.table.file).name
    title = (
        f"{name}:  {count(len(chips), 'chip')},  {sum(c.is_reference.sum() for c in chips)} stars"
    )
    if plate.unsolved:
        title += f";  unsolved: {named_chips([chip.exposure.frame for chip in plate.unsolved])}"
    figure.suptitle(printable(title), fontsize=12, wrap=True)
    sky, errors = figure.subplots(1, 2, width_ratios=[2.4, 1])
    font_size = 6 if len(chips) > _MANY_CHIPS else 9
    _draw_sky(sky, chips, font_size)

    places = np.arange(len(chips))
    errors.barh(
        places,
        [reduction_error_arcsec(chip) for chip in chips],
        color=[ORANGE if chip.borrowing else GREY for chip in chips],
    )
    errors.plot([rms_arcsec(chip) for chip in chips], places, "o", color=BLUE, markersize=4)
    labels = [f"{chip.exposure.frame} ({chip.is_reference.sum()})" for chip in chips]
    errors.set_yticks(places, labels, fontsize=font_size)
    errors.set(
        title="Reduction error (bar) and RMS (dot)",
        xlabel="arcsec",
        ylabel="chip (reference stars)",
        ylim=(len(chips) - 0.5, -0.5),
    )


def _draw_sky(axes: Axes, chips: tuple[Reduction, ...], font_size: int) -> None:
    outlines = [_outline(chip) for chip in chips]
    total = np.concatenate(outlines).sum(axis=0)
    plane = TangentPlane(total / np.linalg.norm(total))
    for chip, outline in zip(chips, outlines, strict=True):
        corners = plane.project(outline) / DEG
        colour = ORANGE if chip.borrowing else GREY
        axes.fill(*corners.T, facecolor=(colour, 0.15), edgecolor=colour, linewidth=0.8)
        east, north = corners.mean(axis=0)
        axes.text(east, north, chip.exposure.frame, ha="center", va="center", size=font_size)
    stars = np.concatenate([chip.positions.direction[chip.is_reference] for chip in chips])
    residuals = np.concatenate([chip.residuals_rad[chip.is_reference] for chip in chips])
    some = slice(None, None, len(stars) // _MOST_ARROWS + 1)
    xy = plane.project(stars[some]) / DEG
    longest = np.ptp(xy, axis=0).max() * min(0.08, 0.6 / np.sqrt(len(xy)))
    draw_arrows(axes, xy, residuals[some] / ARCSEC, longest)
    axes.set(
        title="Residuals, measured minus catalogue. Orange chips borrow from the layout.",
        xlabel="east, degrees",
        ylabel="north, degrees",
        aspect="equal",
    )
    axes.invert_xaxis()


def _outline(chip: Reduction) -> Floats:
    """Return the directions of the corners of a chip's field, (4, 3), in the output frame."""
    fitted = chip.fitted
    (left, bottom), (right, top) = fitted.layout.bounds
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    apparent = fitted.layout.plane.deproject(fitted.map.geometric(fitted.constants, corners))
    return chip.pairing.conditions.published(apparent)
