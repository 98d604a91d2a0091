"""A plot that shows the quality of a reduction."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from astroplate.arrays import Bools, Floats, diagonal, inverse
from astroplate.plate.input.measurements import Points
from astroplate.plate.reduction.positions import locate
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports.figures import figures
from astroplate.plots.backdrop import Backdrop
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_arrows, draw_page, printable
from astroplate.plots.sky_grid import draw_sky_grid
from astroplate.units import ARCSEC

_MESH_SIDE = 90
_MARGIN = 0.03
_MOST_OBLONG = 3  # A longer strip is stretched to fill its panel.
_MOST_ARROWS, _MOST_DOTS = 1200, 6000


def plot_reduction(
    reduction: Reduction, image: Backdrop | None = None, figure: Figure | None = None
) -> Figure:
    """Return a figure with the residuals, their trends and a map of the reduction error.

    If the plate was measured on an `image`, the residuals and the grid are drawn over that image.
    """
    return draw_page(_ReductionPage(reduction, image).draw, (12.5, 8.5), figure)


class _ReductionPage:
    def __init__(self, reduction: Reduction, image: Backdrop | None) -> None:
        self.image = image
        self.reduction, self.points = reduction, reduction.exposure.measures.points
        fitted = reduction.fitted
        self.rows = fitted.layout.rows[fitted.fit.kept]
        # A star's further images in other exposures are neither rejected nor targets.
        is_paired = ~reduction.pairing.unpaired(len(reduction.positions))
        self.is_rejected = is_paired & ~reduction.is_reference
        # Residuals are shown along x and y, because the errors of a measuring machine follow them.
        self.to_plate = inverse(fitted.layout.jacobian) * fitted.layout.scale_rad
        self.residuals_arcsec = fitted.fit.residuals[fitted.fit.kept] @ self.to_plate.T / ARCSEC

        low, high = fitted.layout.bounds
        margin = _MARGIN * np.maximum(high - low, 0.01 * (high - low).max())
        low, high = low - margin, high + margin
        if image:
            low, high = np.full(2, 0.5), np.add(image.shape[::-1], 0.5)
        self.x, self.y = np.linspace(low, high, _MESH_SIDE).T
        mesh = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        typical = self.points[np.full(len(mesh), self._typical_star())]
        nodes = Points(mesh, typical.magnitude, typical.colour, typical.stated_covariance)
        self.mesh = locate(reduction.selection, nodes, reduction.pairing.conditions)

    def _typical_star(self) -> int:
        """Return the row of the reference star of median magnitude."""
        return int(self.rows[np.argsort(self.points.magnitude[self.rows])[len(self.rows) // 2]])

    def draw(self, figure: Figure) -> None:
        """Draw the title and the panels."""
        found = figures(self.reduction)
        name, label = (
            printable(Path(self.reduction.exposure.measures.source).name),
            self.reduction.fitted.map.label,
        )
        figure.suptitle(
            f"{name}:  {label},  {found['n_reference']} stars,  RMS {found['rms_arcsec']:.3f}″",
            fontsize=12,
        )
        rows = figure.add_gridspec(2, 1, height_ratios=[2.5, 1])
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        plate, errors = top.subplots(1, 2, width_ratios=[1, 1])
        self._plate(plate)
        self._error_map(errors)
        self._trends(list(bottom.subplots(1, 3, sharey=True)))

    def _frame(self, axes: Axes, title: str) -> None:
        limits = {"xlim": self.x[[0, -1]], "ylim": self.y[[0, -1]]}
        axes.set(title=title, xlabel="x", ylabel="y", **limits)
        if self.image and self.image.is_seen_from_top:
            axes.invert_yaxis()
        if 1 / _MOST_OBLONG < np.ptp(self.x) / np.ptp(self.y) < _MOST_OBLONG:
            axes.set_aspect("equal")

    def _plate(self, axes: Axes) -> None:
        if self.image:
            self.image.draw(axes)
            axes.set_aspect("auto")
        self._frame(axes, "Residuals, measured minus catalogue")
        direction = self.mesh.direction.reshape(_MESH_SIDE, _MESH_SIDE, 3)
        draw_sky_grid(axes, self.x, self.y, direction, "black" if self.image else GREY)
        is_target = self.reduction.is_target
        style: dict[str, Any] = {"color": BLUE, "marker": ".", "s": 22, "linewidths": 0}
        if self.image:  # The image shows the targets, and a ring leaves a star visible.
            area = np.clip(8000 / len(self.rows), 14, 60)
            style = {"edgecolors": BLUE, "facecolors": "none", "s": area, "linewidths": 0.7}
        else:
            self._mark(axes, is_target, "target", color=GREY, marker=".", s=9, linewidths=0)
        self._mark(axes, self.reduction.is_reference, "reference", **style)
        self._mark(axes, self.is_rejected, "rejected", color=RED, marker="x", s=26, linewidths=1)
        some = _thinned(len(self.rows), _MOST_ARROWS)
        xy = self.points.xy[self.rows[some]]
        longest = np.ptp(self.x) * min(0.08, 0.6 / np.sqrt(len(xy)))
        draw_arrows(axes, xy, self.residuals_arcsec[some], longest)
        axes.legend(
            loc="upper right",
            bbox_to_anchor=(1.02, -0.04),
            ncols=3,
            handletextpad=0,
            columnspacing=0.6,
        )

    def _mark(self, axes: Axes, which: Bools, label: str, **style: Any) -> None:
        if which.any():
            # Repeated images are folded onto one place for the fit, but not on the image.
            xy = (self.reduction.exposure.measured_xy if self.image else self.points.xy)[which]
            axes.scatter(*xy[_thinned(len(xy), _MOST_ARROWS)].T, label=label, zorder=2, **style)

    def _error_map(self, axes: Axes) -> None:
        self._frame(axes, "Reduction error on one axis")
        sigma = np.sqrt(diagonal(self.mesh.reduction).mean(axis=1)) / ARCSEC
        if np.isnan(sigma).all():
            axes.text(
                0.5, 0.5, "unknown: no degrees of freedom", ha="center", transform=axes.transAxes
            )
            return
        # The error is very large in a corner with no stars, and must not set the colour scale.
        levels = MaxNLocator(12).tick_values(np.nanmin(sigma), np.nanpercentile(sigma, 97))
        shades = axes.contourf(
            self.x, self.y, sigma.reshape(_MESH_SIDE, -1), levels, cmap="YlGnBu", extend="max"
        )
        axes.figure.colorbar(shades, cax=axes.inset_axes((1.02, 0, 0.035, 1)), label="arcsec")
        self._mark(
            axes, self.reduction.is_reference, "", color="black", marker=".", s=8, linewidths=0
        )

    def _trends(self, panels: list[Axes]) -> None:
        some = _thinned(len(self.rows), _MOST_DOTS)
        stars, size = self.points[self.rows[some]], float(np.clip(1500 / len(self.rows), 2, 18))
        against: dict[str, Floats] = {
            "x": stars.xy[:, 0],
            "y": stars.xy[:, 1],
            "magnitude": stars.magnitude,
        }
        for axes, (name, values) in zip(panels, against.items(), strict=True):
            axes.set_xlabel(name)
            axes.axhline(0, color=GREY, linewidth=0.6)
            if np.isnan(values).all():
                axes.set_xticks([])
                axes.text(0.5, 0.6, "no flux or mag", ha="center", transform=axes.transAxes)
            for residuals, axis, colour, marker in zip(
                self.residuals_arcsec[some].T, "xy", (BLUE, ORANGE), "o^", strict=True
            ):
                axes.scatter(
                    values,
                    residuals,
                    size,
                    colour,
                    marker=marker,
                    linewidths=0,
                    label=f"along {axis}",
                )
        self._rejected_trends(panels)
        panels[0].set_ylabel("residual, arcsec")
        panels[0].legend(loc="lower left", bbox_to_anchor=(-0.03, 0.97), ncols=2, handletextpad=0)

    def _rejected_trends(self, panels: list[Axes]) -> None:
        """Mark the rejected stars, clipped so that they do not stretch the vertical axis."""
        fitted = self.reduction.fitted
        rows = np.flatnonzero(fitted.fit.rejected)
        rows = rows[_thinned(len(rows), _MOST_ARROWS)]
        stars, edge = fitted.layout.points[rows], 1.5 * np.abs(self.residuals_arcsec).max()
        along = fitted.fit.residuals[rows] @ self.to_plate.T / ARCSEC
        larger = along[np.arange(len(rows)), np.argmax(np.abs(along), axis=1)]
        for axes, values in zip(panels, (*stars.xy.T, stars.magnitude), strict=True):
            axes.scatter(values, np.clip(larger, -edge, edge), 14, RED, marker="x", linewidths=0.7)


def _thinned(n: int, most: int) -> slice:
    """Return a slice that takes at most `most` of `n` items, evenly spaced."""
    return slice(None, None, n // most + 1)
