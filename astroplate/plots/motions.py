"""A plot of proper motions."""

import numpy as np
from matplotlib.figure import Figure

from astroplate.overlap.propmotion import MotionResult
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_arrows, draw_page
from astroplate.units import ARCSEC, DEG

_MOST_DOTS, _MOST_ARROWS = 20_000, 1200


def plot_motions(result: MotionResult, figure: Figure | None = None) -> Figure:
    """Return a figure with the vector-point diagram, and motion by position and magnitude."""
    table, magnitude = result.table, result.table.columns["mag"].values
    pm = np.column_stack([table.columns[name].values for name in ("pmra", "pmdec")])
    doubtful = np.strings.find(table.columns["flags"].values, "doubtful") >= 0
    every = np.arange(len(pm))
    dots = every[~doubtful][:: len(pm) // _MOST_DOTS + 1]
    size = float(np.clip(3000 / len(pm), 1, 16))
    # Set the limits by a percentile, or a few fast stars would shrink the others to a point.
    middle = np.median(pm, axis=0)
    half_width = 2 * max(float(np.percentile(np.abs(pm - middle), 95)), 1e-3)

    def draw(figure: Figure) -> None:
        kind = "relative" if table.meta["METHOD"] == "none" else "absolute"
        figure.suptitle(
            f"{len(pm)} objects,  {result.n_plates} plates,  {kind} motions", fontsize=12
        )
        panels = figure.subplot_mosaic("VF;MM", height_ratios=[2.3, 1])
        points, field, trend = panels["V"], panels["F"], panels["M"]

        points.scatter(pm[dots, 0], pm[dots, 1], s=size, c=BLUE, linewidths=0)
        if doubtful.any():
            points.scatter(
                pm[doubtful, 0],
                pm[doubtful, 1],
                s=16,
                c=RED,
                marker="x",
                linewidths=0.7,
                label="doubtful pair",
            )
            points.legend(handletextpad=0)
        points.axhline(0, color=GREY, linewidth=0.6)
        points.axvline(0, color=GREY, linewidth=0.6)
        n_beyond = int(np.any(np.abs(pm - middle) > half_width, axis=1).sum())
        points.set(
            title="Vector-point diagram" + f" ({n_beyond} more lie outside)" * bool(n_beyond)
        )
        points.set(
            xlim=(middle[0] + half_width, middle[0] - half_width),
            ylim=(middle[1] - half_width, middle[1] + half_width),
        )
        points.set(xlabel="east, mas/yr", ylabel="north, mas/yr", aspect="equal")

        some = every[~doubtful & np.all(np.abs(pm - middle) < 3 * half_width, axis=1)]
        some = some[:: len(some) // _MOST_ARROWS + 1] if len(some) else every
        position_arcmin = result.standard[some] / DEG * 60
        longest = max(float(np.ptp(position_arcmin)), 1e-3) * min(0.08, 0.7 / np.sqrt(len(some)))
        draw_arrows(
            field,
            position_arcmin,
            result.standard_motion[some] / ARCSEC,
            longest,
            unit="″/yr",
        )
        field.set(title="Across the field", xlabel="east, arcmin", ylabel="north, arcmin")
        field.set_aspect("equal", "datalim")
        field.invert_xaxis()

        for values, name, colour, marker in zip(
            pm[dots].T, ("east", "north"), (BLUE, ORANGE), "o^", strict=True
        ):
            trend.scatter(
                magnitude[dots],
                values,
                s=size,
                c=colour,
                marker=marker,
                linewidths=0,
                label=name,
            )
        if np.isnan(magnitude).all():
            trend.text(0.5, 0.5, "no flux or mag", ha="center", transform=trend.transAxes)
        trend.set(title="Against magnitude", xlabel="magnitude", ylabel="mas/yr")
        trend.set_ylim(middle.min() - half_width, middle.max() + half_width)
        trend.legend(ncols=2, handletextpad=0)

    return draw_page(draw, (12, 9), figure)
