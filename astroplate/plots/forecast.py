"""A plot of the errors to expect from a reduction."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from astroplate.forecast.reduction import RADII, Forecast
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_page
from astroplate.units import ARCSEC

_MESH_SIDE = 80


def plot_forecast(forecast: Forecast, figure: Figure | None = None) -> Figure:
    """Return a figure with a map of the reduction error, and the errors along the diagonal."""
    plan = forecast.plan

    def draw(figure: Figure) -> None:
        figure.suptitle(
            f"{forecast.model},  {forecast.n_stars} stars in {plan.field:g}°,  "
            f"measuring error {plan.error:g}″",
            fontsize=12,
        )
        field, curves = figure.subplots(1, 2)
        side = np.linspace(-1.05, 1.05, _MESH_SIDE)
        mesh = np.stack(np.meshgrid(side, side), axis=-1)
        sigma = forecast.reduction_error_rad(mesh.reshape(-1, 2)).reshape(_MESH_SIDE, -1) / ARCSEC
        figure.colorbar(field.contourf(side, side, sigma, 12, cmap="YlGnBu"), label="arcsec")
        field.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
        if plan.layout not in ("disc", "ring"):
            field.scatter(*forecast.stars.T, 8, "black", linewidths=0)
        field.set(title="Reduction error on one axis", aspect="equal", xlabel="radii of the field")

        radii = np.linspace(0, RADII[-1], 100)
        points = radii[:, None] * np.sqrt([0.5, 0.5])
        reduction = forecast.reduction_error_rad(points) / ARCSEC
        curves.plot(radii, np.hypot(reduction, plan.error), color="black", label="total random")
        curves.plot(radii, reduction, color=BLUE, label="reduction")
        for (name, bias), colour in zip(
            forecast.biases_rad(points).items(), (ORANGE, RED, GREY), strict=False
        ):
            curves.plot(radii, bias / ARCSEC, "--", color=colour, label=f"left by {name}")
        curves.set(title="Along the diagonal", xlabel="radii of the field", ylabel="arcsec")
        curves.set(xlim=(0, RADII[-1]), ylim=(0, None))
        curves.legend()

    return draw_page(draw, (11, 5), figure)
