"""A plot of the observations that fix a station, and of their residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astroplate.arrays import Bools, Floats
from astroplate.geodesy.adjustment import StationFit
from astroplate.geodesy.earth import azimuth_altitude_deg, geodetic
from astroplate.plots.page import BLUE, GREY, RED, draw_page
from astroplate.units import ARCSEC, DEG


def plot_station(fit: StationFit, figure: Figure | None = None) -> Figure:
    """Return a figure with the directions on the sky, and the residuals in order of time."""
    longitude_rad, latitude_rad, height_m = geodetic(fit.position_m)
    east_m, north_m, up_m = fit.local_errors_m
    panels = {"RA cos δ, arcsec": ARCSEC, "Dec, arcsec": ARCSEC}
    if fit.lines.has_range.any():
        panels["range, m"] = 1.0
    order = np.argsort(fit.lines.observed.day, kind="stable")

    def draw(figure: Figure) -> None:
        figure.suptitle(
            f"longitude {longitude_rad / DEG:.5f}° ± {east_m:.1f} m,  latitude "
            f"{latitude_rad / DEG:.5f}° ± {north_m:.1f} m,  height {height_m:.1f} ± {up_m:.1f} m",
            fontsize=12,
        )
        grid = figure.add_gridspec(len(panels), 2, width_ratios=(2, 3))
        _draw_sky(figure.add_subplot(grid[:, 0], projection="polar"), fit)
        for k, (label, unit) in enumerate(panels.items()):
            axes = figure.add_subplot(grid[k, 1])
            residuals, sigma = fit.residuals[order, k] / unit, fit.sigma[order, k] / unit
            _draw_residuals(axes, residuals, sigma, fit.kept[order])
            axes.set(ylabel=label, title="Observed minus computed" * (k == 0))
        axes.set(xlabel="observation, in order of time")

    return draw_page(draw, (11, 5), figure)


def _draw_sky(axes: Any, fit: StationFit) -> None:
    azimuth_deg, altitude_deg = azimuth_altitude_deg(fit.position_m, fit.lines.direction)
    points = np.array([azimuth_deg * DEG, 90 - altitude_deg])
    axes.scatter(*points[:, fit.kept], 14, BLUE, label="used")
    if not fit.kept.all():
        axes.scatter(*points[:, ~fit.kept], 30, RED, marker="x", label="rejected")
        axes.legend(loc="lower right", bbox_to_anchor=(1.1, -0.1))
    axes.set_theta_zero_location("N")
    axes.set_xticks(np.arange(4) * np.pi / 2, list("NESW"))
    axes.set_yticks([30, 60], ["60°", "30°"])
    axes.set(ylim=(0, 90), title="The sky at the station")


def _draw_residuals(axes: Axes, residuals: Floats, sigma: Floats, kept: Bools) -> None:
    """Draw one coordinate's residuals. A rejected row beyond the scale is drawn at its edge."""
    number = np.arange(1, len(kept) + 1)
    reach = 1.2 * np.nanmax((np.abs(residuals) + sigma)[kept], initial=1e-3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.errorbar(number[kept], residuals[kept], sigma[kept], fmt=".", color=BLUE, linewidth=0.7)
    axes.scatter(number[~kept], np.clip(residuals[~kept], -reach, reach), 30, RED, marker="x")
    axes.set(xlim=(0, len(kept) + 1), ylim=(-1.1 * reach, 1.1 * reach))
