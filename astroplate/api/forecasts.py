"""The functions that predict the accuracy of planned observations."""

from collections.abc import Mapping

from astropy.table import Table

from astroplate.api.arguments import (
    PlateLike,
    QuantityLike,
    SeriesLike,
    SettingsLike,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, check_outputs, make_plot
from astroplate.errors import InputError
from astroplate.forecast.motions import motion_forecast
from astroplate.forecast.reduction import Forecast
from astroplate.messages import Notes
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables.formats.astropy_out import to_astropy


def forecast_reduction(
    model: str = "six",
    *,
    layout: PlateLike | None = None,
    plot: PlotLike | None = None,
    **plan: QuantityLike,
) -> Table:
    """Predict the errors across a plate, as `astroplate forecast reduction` does.

    `layout` is "disc", "ring", or a plate whose reference stars are used. `plan` takes that
    command's other options, such as `stars=25`, `field=2 * u.deg` and `focal_length=2063`. The
    result has the errors in mas at several distances from the centre, and `plot` maps them.
    """
    request = _request(model, plan)
    check_outputs(plot, request, [layout])
    forecast = Forecast.of(request, layout)
    table = to_astropy(forecast.table())
    if plot is not None:
        from astroplate.plots.forecast import plot_forecast

        make_plot(plot, plot_forecast, forecast)
    return table


def forecast_motions(
    model: str = "six", *, layout: PlateLike | None = None, **plan: QuantityLike
) -> Table:
    """Predict the errors of proper motions, as `astroplate forecast motions` does.

    `layout` is as for `forecast_reduction`. `plan` takes the command's other options, such as
    `stars=25` and `years=40`. The result has the errors in mas/yr.
    """
    return to_astropy(motion_forecast(Forecast.of(_request(model, plan), layout)))


def forecast_ratan(dec: SeriesLike, *, settings: SettingsLike | None = None) -> Table:
    """Predict the errors of RATAN-600 positions, as `astroplate forecast ratan` does.

    `dec` holds one or more declinations; plain numbers are in degrees. The result has the errors
    in mas for each pair of azimuths.
    """
    from astroplate.ratan.forecast import ratan_forecast

    request, _ = request_of(None, settings, {"forecast.dec": dec}, None, None)
    table = ratan_forecast(request.settings(), notes := Notes())
    warn_of(notes.warnings)
    return to_astropy(table)


def _request(model: str, plan: Mapping[str, QuantityLike]) -> Request:
    # Plain numbers for these two share any unit of length, but a Quantity becomes millimetres.
    pair = [plan[name] for name in ("focal_length", "distortion") if name in plan]
    units = [value.unit for value in pair if hasattr(value, "unit")]
    if (len(pair), len(units)) == (2, 1) and list(map(str, units[0].bases)) != ["mm"]:
        raise InputError("give a unit to both focal_length and distortion, or to neither.")
    return Request.of(None, entries_of({"model": model, "forecast": plan}, "argument"))
