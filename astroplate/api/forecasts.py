"""The functions that predict the accuracy of planned observations."""

from collections.abc import Mapping, Sequence
from typing import Any

from astroplate.api.arguments import request_of, warn_of
from astroplate.forecast.motions import motion_forecast
from astroplate.forecast.reduction import Forecast
from astroplate.messages import Notes
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables import TableSource
from astroplate.tables.formats.astropy_out import to_astropy


def forecast_reduction(
    model: str = "six", *, layout: TableSource | None = None, **plan: float
) -> Any:
    """Predict the errors across a plate, as `astroplate forecast reduction` does.

    `plan` takes that command's other options, such as `stars=25` and `focal_length=2063`. The
    result is an astropy Table, with the errors in mas.
    """
    return to_astropy(_forecast(model, layout, plan).table())


def forecast_motions(
    model: str = "six", *, layout: TableSource | None = None, **plan: float
) -> Any:
    """Predict the errors of proper motions, as `astroplate forecast motions` does.

    `plan` takes that command's other options, such as `stars=25` and `years=40`. The result is an
    astropy Table, with the errors in mas/yr.
    """
    return to_astropy(motion_forecast(_forecast(model, layout, plan)))


def forecast_ratan(
    dec: str | float | Sequence[float], *, settings: Mapping[str, Any] | None = None
) -> Any:
    """Predict the errors of RATAN-600 positions, as `astroplate forecast ratan` does.

    `dec` is in degrees. The result is an astropy Table, with the errors in mas.
    """
    from astroplate.ratan.forecast import ratan_forecast

    request, _ = request_of(None, settings, {"forecast.dec": dec}, None, None)
    table = ratan_forecast(request.settings(), notes := Notes())
    warn_of(notes.warnings)
    return to_astropy(table)


def _forecast(model: str, layout: TableSource | None, plan: Mapping[str, float]) -> Forecast:
    entries = entries_of({"model": model, "forecast": plan}, "argument")
    return Forecast.of(Request.of(None, entries), layout)
