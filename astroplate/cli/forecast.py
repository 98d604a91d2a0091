"""The commands `astroplate forecast reduction`, `motions` and `ratan`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import complete_value, plot_option, shared_options, shortcuts
from astroplate.cli.run import Run
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate forecast reduction --model eight --stars 25 --field 5 --error 0.3 --zenith 60
"""
_MOTIONS_EXAMPLE = """\b
Example:
  astroplate forecast motions --stars 25 --years 40 --error 0.12 --galaxies 10 --galaxy-error 0.2
"""
_RATAN_EXAMPLE = """\b
Example:
  astroplate forecast ratan --dec=-20:40:20 --wavelength 2.08
"""

_model = click.option(
    "--model",
    metavar="NAME",
    help="Choose the plate model, such as eight. `astroplate reduce --help` lists the models, but "
    "auto does not select one here. The default is six.",
    shell_complete=partial(complete_value, "model"),
)


@click.group(epilog=_EXAMPLE)
def forecast() -> None:
    """Predict the accuracy of planned observations."""


@forecast.command(epilog=_EXAMPLE)
@_model
@shortcuts("stars", "layout", "field", "error", "catalog_error")
@shortcuts("tilt", "distortion", "focal_length", "offset", "zenith")
@plot_option("the expected errors")
@shared_options
def reduction(plot: Path | None, **shared: Any) -> None:
    """Predict the errors of positions across a plate.

    The table gives the random error at several distances from the centre, in mas. With --tilt,
    --distortion or --zenith, it also gives the systematic error that the plate model leaves.
    """
    from astroplate.forecast.reduction import Forecast

    run = Run.of(shared)
    settings = run.request().settings()
    run.check(run.request(), [Path(settings.forecast.layout)], {"--plot": (plot, PLOT_SUFFIXES)})
    expected = Forecast.of(run.request())
    table, files = expected.table(), {}
    if plot:
        from astroplate.plots.forecast import plot_forecast
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_forecast(expected), plot)
    run.deliver(table, files)
    plan = settings.forecast
    run.tell([
        f"The forecast is for model {expected.model}, with {expected.n_stars} stars "
        f"({plan.layout}) in a field {plan.field:g}° across and a measuring error of "
        f"{plan.error:g}″. Errors are in mas."
    ])  # fmt: skip


@forecast.command(epilog=_MOTIONS_EXAMPLE)
@_model
@shortcuts("stars", "layout", "error", "years", "dispersion")
@shortcuts("controls", "control_error", "galaxies", "galaxy_error")
@shared_options
def motions(**shared: Any) -> None:
    """Predict the errors of proper motions from two plates.

    The table gives the errors of relative motions in mas/yr. With --controls or --galaxies, it also
    gives the errors of absolute motions.
    """
    from astroplate.forecast.motions import motion_forecast
    from astroplate.forecast.reduction import Forecast

    run = Run.of(shared)
    settings = run.request().settings()
    run.check(run.request(), [Path(settings.forecast.layout)])
    expected = Forecast.of(run.request())
    run.deliver(motion_forecast(expected), {})
    years = settings.forecast.years
    run.tell([
        f"The forecast is for {expected.n_stars} reference stars over {years:g} years. "
        "Errors are in mas/yr."
    ])  # fmt: skip


@forecast.command(epilog=_RATAN_EXAMPLE)
@shortcuts("dec", "azimuth_pairs", "transit_error", "wavelength")
@shared_options
def ratan(**shared: Any) -> None:
    """Predict the errors of positions from RATAN-600.

    The table gives the errors of RA and Dec, in mas, from transits at each pair of azimuths
    symmetric about the meridian. It flags the best pairs.
    """
    from astroplate.messages import Notes
    from astroplate.ratan.forecast import ratan_forecast

    run, notes = Run.of(shared), Notes()
    request = run.request()
    run.check(request)
    run.deliver(ratan_forecast(request.settings(), notes), {})
    run.report(notes)
