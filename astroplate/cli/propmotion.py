"""The command `astroplate propmotion`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import (
    FILE,
    plate_options,
    plot_option,
    shared_options,
    shortcuts,
)
from astroplate.cli.run import Run
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate propmotion plate1910.csv plate1975.csv --catalog gaia.csv -o motions.csv
"""


@click.command(epilog=_EXAMPLE)
@click.argument("plates", type=FILE, nargs=-1, metavar="PLATE PLATE...")
@plate_options
@shortcuts("model", "absolute", "parallax")
@plot_option("the proper motions")
@shared_options
def propmotion(plates: tuple[Path, ...], plot: Path | None, **shared: Any) -> None:
    """Measure proper motions and parallaxes from plates.

    Each PLATE is an image or a table of measured x and y, and needs a date in its header or in
    --log. The plates must have at least two different dates. If no plate is named, the plates in
    --log are used.

    Proper motions are in mas/yr and parallaxes in mas. The result can be used as the --catalog of
    `astroplate reduce`. With --set motions.joint=on, all the plates are solved together, as in
    `astroplate overlap`.
    """
    from astroplate.catalogs.loader import CatalogueLoader
    from astroplate.overlap.propmotion import run_propmotion

    run = Run.of(shared)
    request = run.request()
    sources = request.plates(plates)
    run.check(request, sources, {"--plot": (plot, PLOT_SUFFIXES)})

    result, files = run_propmotion(sources, request, CatalogueLoader()), {}
    if plot:
        from astroplate.plots.motions import plot_motions

        files[plot] = plot_motions(result, plot)
    run.deliver(result.table, files)
    run.tell(result.summary(verbose=run.verbose))
    run.warn(result.warnings)
