"""A plot of a joint solution: the plates on the sky, the errors, and the residuals."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from astroplate.arrays import Floats, Ints, apply, diagonal, inverse, length, normalised
from astroplate.errors import count
from astroplate.overlap.reports.summary import plate_figures
from astroplate.overlap.solution import JointPlate, JointSolution
from astroplate.plate.models.convex_hull import Hull
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_arrows, draw_page
from astroplate.plots.sky_grid import draw_sky_grid
from astroplate.sky.projection import EQUIDISTANT, TangentPlane
from astroplate.sky.sphere import east_north, median_direction
from astroplate.units import ARCSEC, DEG

_MESH_SIDE, _STEPS_OF_AN_EDGE = 120, 8
_MOST_DOTS, _FEW_PLATES = 6000, 40
_STARS_IN_A_CELL, _MOST_CELLS = 4, 10_000
_TIES_IN_A_CELL, _MOST_CELLS_ACROSS = 20, 12
_MOST_OBLONG = 3  # The maps of a wider survey go one above the other.
# The darkest shades are left out, so that the grid can be read on all of them.
_SHADES = ListedColormap(colormaps["YlGnBu"](np.linspace(0.08, 0.7, 64)))


def plot_overlap(solution: JointSolution, figure: Figure | None = None) -> Figure:
    """Return a figure with the plates' outlines, a map of the errors, and the residuals."""
    return draw_page(_OverlapPage(solution).draw, (13, 9.5), figure)


class _OverlapPage:
    """The maps are in degrees, on an equidistant projection, which can hold the whole sky."""

    def __init__(self, solution: JointSolution) -> None:
        self.solution, self.figures = solution, plate_figures(solution)
        centres = np.array([plate.placed.layout.plane.centre for plate in solution.plates])
        mean = centres.mean(axis=0)
        centre = normalised(mean) if length(mean) > 1e-3 else median_direction(centres)
        self.plane = TangentPlane(centre, EQUIDISTANT)
        self.xy = self.plane.project(solution.stars.direction) / DEG
        self.outlines = [self._outline(plate) for plate in solution.plates]
        drawn = np.concatenate([self.xy, *self.outlines])
        low, high = np.nanmin(drawn, axis=0), np.nanmax(drawn, axis=0)
        margin = 0.04 * (high - low).max()
        self.low, self.high = low - margin, high + margin
        self.ties = [
            np.flatnonzero(p.is_tie & ~np.isnan(p.residuals_rad[:, 0])) for p in solution.plates
        ]

    def draw(self, figure: Figure) -> None:
        """Draw the title and the panels."""
        stars = self.solution.stars
        figure.suptitle(
            f"{count(len(self.figures), 'plate')},  {count(len(stars), 'star')},  "
            f"{stars.is_reference.sum()} from the catalogue",
            fontsize=12,
        )
        rows = figure.add_gridspec(2, 1, height_ratios=[2, 1])
        width, height = self.high - self.low
        shape = (2, 1) if width > _MOST_OBLONG * height else (1, 2)
        maps, panels = rows[0].subgridspec(*shape), rows[1].subgridspec(1, 3)
        sky, errors = (figure.add_subplot(maps[k]) for k in range(2))
        pattern, trend, scatter = (figure.add_subplot(panels[k]) for k in range(3))
        self._draw_plates(sky)
        self._draw_errors(errors)
        self._draw_pattern(pattern)
        self._draw_trend(trend)
        self._draw_scatter(scatter)

    def _frame(self, axes: Axes, title: str) -> None:
        """Draw the grid of RA and Dec on a map, with east to the left."""
        x, y = np.linspace(self.low, self.high, _MESH_SIDE).T
        mesh = np.stack(np.meshgrid(x, y), axis=-1) * DEG
        direction = np.where(length(mesh)[..., None] < np.pi, self.plane.deproject(mesh), np.nan)
        draw_sky_grid(axes, x, y, direction)
        axes.set(title=title, xlabel="east, degrees", ylabel="north, degrees", aspect="equal")
        axes.set(xlim=(self.high[0], self.low[0]), ylim=(self.low[1], self.high[1]))

    def _draw_plates(self, axes: Axes) -> None:
        self._frame(axes, "Plates")
        width = 1.0 if len(self.outlines) <= _FEW_PLATES else 0.4
        for is_attached, colour, label in (
            (False, BLUE, "plate"),
            (True, ORANGE, "no catalogue star"),
        ):
            lines = [
                o
                for o, f in zip(self.outlines, self.figures, strict=True)
                if is_attached != bool(f.n_reference)
            ]
            if lines:
                axes.add_collection(
                    LineCollection(lines, colors=colour, linewidths=width, label=label)
                )
        stars = self.solution.stars
        used = np.flatnonzero(stars.is_reference)
        size = float(np.clip(3000 / max(len(used), 1), 0.5, 9))
        used = used[:: len(used) // _MOST_DOTS + 1]
        axes.scatter(
            self.xy[used, 0], self.xy[used, 1], s=size, c="k", linewidths=0, label="catalogue star"
        )
        if (is_false := stars.is_listed & ~stars.is_reference).any():
            rejected = self.xy[is_false][:: is_false.sum() // _MOST_DOTS + 1]
            axes.scatter(
                rejected[:, 0],
                rejected[:, 1],
                s=16,
                c=RED,
                marker="x",
                linewidths=0.8,
                label="rejected",
            )
        axes.legend(
            ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=1,
            handletextpad=0.3, columnspacing=0.8, fontsize=8,
        )  # fmt: skip

    def _outline(self, plate: JointPlate) -> Floats:
        """Return a closed line around a plate's images, on the map."""
        placed = plate.placed
        layout = placed.layout
        if layout.is_wide:  # The corners of such a plate may show no sky.
            hull = Hull.of(placed.standard[~np.isnan(placed.standard[:, 0])])
            corners = hull.centre + hull.corners
        else:
            xy = layout.bounds[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
            corners = np.asarray((xy - layout.tangent_xy) @ layout.jacobian.T @ [1, 1j], complex)
        if not len(corners):
            return np.empty((0, 2))
        ring = np.append(corners, corners[0])
        steps = np.arange((len(ring) - 1) * _STEPS_OF_AN_EDGE + 1) / _STEPS_OF_AN_EDGE
        ring = np.interp(steps, np.arange(len(ring)), ring)
        apparent = layout.plane.deproject(np.column_stack([ring.real, ring.imag]))
        line = self.plane.project(placed.conditions.astrometric(apparent)) / DEG
        # The point opposite the centre is the whole rim of the map, and lines jump across it.
        line[1:][length(np.diff(line, axis=0)) > 90] = np.nan
        return line

    def _draw_errors(self, axes: Axes) -> None:
        """Draw the mean error of the stars' positions in square cells."""
        stars = self.solution.stars
        variance = (diagonal(stars.random)[:, :2] + diagonal(stars.transfer)[:, :2]).mean(axis=1)
        is_known = np.isfinite(variance + self.xy[:, 0])
        # The errors of catalogue stars are mostly the catalogue's, and would speckle the map.
        if np.mean(stars.is_reference[is_known]) < 0.5:
            is_known &= ~stars.is_reference
        xy, error_arcsec = self.xy[is_known], np.sqrt(variance[is_known]) / ARCSEC
        extent = self.high - self.low
        side = np.sqrt(extent.prod() / np.clip(len(xy) / _STARS_IN_A_CELL, 1, _MOST_CELLS))
        edges = [np.arange(a, b + side, side) for a, b in zip(self.low, self.high, strict=True)]
        n, total = (np.histogramdd(xy, edges, weights=w)[0] for w in (None, error_arcsec))
        mean = np.where(n > 0, total / np.maximum(n, 1), np.nan)
        least, most = np.nanpercentile(mean, [1, 99])
        cells = axes.pcolormesh(
            *edges, mean.T, vmin=least, vmax=most, cmap=_SHADES, zorder=0, rasterized=True
        )
        bar = axes.inset_axes((1.02, 0, min(0.035, 0.06 * extent[1] / extent[0]) + 0.005, 1))
        axes.figure.colorbar(cells, cax=bar, label="arcsec, on one axis")
        self._frame(axes, "Mean error of a position")

    def _draw_pattern(self, axes: Axes) -> None:
        """Draw the mean residuals by place on the plate, which show any missed distortion."""
        parts = [
            _on_plate(p, rows) for p, rows in zip(self.solution.plates, self.ties, strict=True)
        ]
        xy, residuals_arcsec = (np.concatenate(part) for part in zip(*parts, strict=True))
        axes.set(
            title="Residuals, all plates stacked",
            xlabel="x, of the width",
            ylabel="y, of the height",
        )
        axes.set(xlim=(0, 1), ylim=(0, 1))
        if len(xy):
            across = int(np.clip(np.sqrt(len(xy) / _TIES_IN_A_CELL), 1, _MOST_CELLS_ACROSS))
            cell = np.clip((xy * across).astype(int), 0, across - 1) @ [across, 1]
            _, cell, n = np.unique(cell, return_inverse=True, return_counts=True)
            sums = [np.bincount(cell, v) for v in np.hstack([xy, residuals_arcsec]).T]
            means = np.column_stack(sums) / n[:, None]
            draw_arrows(axes, means[:, :2], means[:, 2:], 0.6 / max(across, 6))

    def _draw_trend(self, axes: Axes) -> None:
        plates, magnitudes = self.solution.plates, self.solution.links.magnitudes
        step = sum(map(len, self.ties)) // _MOST_DOTS + 1
        some = [rows[k % step :: step] for k, rows in enumerate(self.ties)]
        magnitude = np.concatenate([m[rows] for m, rows in zip(magnitudes, some, strict=True)])
        residuals = np.concatenate([p.residuals_rad[r] for p, r in zip(plates, some, strict=True)])
        size = float(np.clip(3000 / max(len(magnitude), 1), 1.5, 16))
        for values, name, colour in zip(
            residuals.T / ARCSEC, ("east", "north"), (BLUE, ORANGE), strict=True
        ):
            axes.scatter(magnitude, values, s=size, c=colour, linewidths=0, label=name, alpha=0.6)
        if np.isnan(magnitude).all():
            axes.text(0.5, 0.5, "no flux or mag", ha="center", transform=axes.transAxes)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(title="Residuals against magnitude", xlabel="magnitude", ylabel="arcsec")
        axes.legend(ncols=2, handletextpad=0, markerscale=4 / np.sqrt(size), loc="upper left")

    def _draw_scatter(self, axes: Axes) -> None:
        number = np.arange(1, len(self.figures) + 1)
        size = 5 if len(number) <= _FEW_PLATES else 2
        measuring = [figures.measuring_error_arcsec for figures in self.figures]
        on_one_axis = [figures.rms_arcsec / np.sqrt(2) for figures in self.figures]
        axes.plot(number, measuring, "s", color=ORANGE, markersize=size, label="measuring error")
        axes.plot(number, on_one_axis, "o", color=BLUE, markersize=size, label="RMS residual")
        axes.set(
            title="Each plate", xlabel="plate, in the order given", ylabel="arcsec, on one axis"
        )
        axes.set_ylim(0, 1.3 * np.nanmax([*measuring, *on_one_axis, 1e-6]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(ncols=2, handletextpad=0, loc="upper left")


def _on_plate(plate: JointPlate, rows: Ints) -> tuple[Floats, Floats]:
    """Return the x and y of some rows as fractions of the field, and their residuals along x and y.

    The residuals are in arcsec.
    """
    layout, standard = plate.placed.layout, plate.placed.standard[rows]
    low, high = layout.bounds
    xy = (plate.placed.exposure.measures.points.xy[rows] - low) / np.maximum(high - low, 1e-30)
    to_sky = east_north(layout.plane.deproject(standard)) @ layout.plane.tangents(standard)
    to_plate = inverse(to_sky @ layout.jacobian) * layout.scale_rad
    return xy, apply(to_plate, plate.residuals_rad[rows]) / ARCSEC
