"""The command `astroplate station`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, output_option, plot_option, shared_options, shortcuts
from astroplate.cli.run import Run
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate station observations.csv --tle satellites.tle --residuals residuals.csv
"""


@click.command(epilog=_EXAMPLE)
@click.argument("observations", type=FILE)
@shortcuts("tle", "satellite", "height", "polar_motion", "orbit_error", "time")
@output_option(
    "--residuals",
    "Write the residuals of each row, observed minus computed, to a table such as residuals.csv.",
)
@plot_option("the observations on the sky and their residuals")
@shared_options
def station(observations: Path, residuals: Path | None, plot: Path | None, **shared: Any) -> None:
    """Find the observer's position from directions to satellites.

    OBSERVATIONS is a table with time, ra and dec, as `astroplate reduce` gives them for a
    satellite, and optionally the measured distance in km. The satellite's position comes from the
    columns ra_geocentric, dec_geocentric and distance_geocentric, or from --tle.

    The result is the longitude, latitude and height on the WGS84 ellipsoid, and the Earth-fixed x,
    y and z. All errors are in metres.
    """
    from astroplate.geodesy.station import locate_station
    from astroplate.tables.writing import TABLE_SUFFIXES, render

    run = Run.of(shared)
    request = run.request()
    outputs = {"--residuals": (residuals, TABLE_SUFFIXES), "--plot": (plot, PLOT_SUFFIXES)}
    run.check(request, [observations], outputs)
    solution = locate_station(observations, request)
    files = {residuals: render(solution.residuals, residuals)} if residuals else {}
    if plot:
        from astroplate.plots.page import figure_bytes
        from astroplate.plots.station import plot_station

        files[plot] = figure_bytes(plot_station(solution.fit), plot)
    run.deliver(solution.table, files)
    run.report(solution.notes)
