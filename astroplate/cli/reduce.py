"""`astroplate reduce`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, Run, plate_options, shared_options, shortcut
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate reduce plate.csv --catalog gaia.csv --time 1951-11-29T12:07 -o positions.csv
"""


@click.command(epilog=_EXAMPLE)
@click.argument("plate", type=FILE)
@plate_options
@shortcut("model")
@shortcut("camera")
@click.option("--solution", type=FILE, metavar="FILE.json", help="Write the fit and its figures.")
@click.option("--wcs", type=FILE, metavar="FILE.fits", help="Write a TPV header.")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the residuals: .png, .pdf or .svg.")
@shared_options
def reduce(
    plate: Path,
    solution: Path | None,
    wcs: Path | None,
    plot: Path | None,
    **shared: Any,
) -> None:
    """Turn a plate's measured x, y into positions with errors.

    PLATE is a table with columns x and y: CSV, text, FITS, ECSV or VOTable. The extension of
    --output picks the result's format: .csv, .fits, .ecsv or .vot.
    """
    from astroplate.plate import solution as solutions
    from astroplate.plate.catalogue import Library
    from astroplate.plate.reduction import read_plate, reduce_plate
    from astroplate.plate.results import result_table
    from astroplate.plate.summary import details, summary
    from astroplate.tables.files import check_destinations
    from astroplate.tables.writing import TABLE_SUFFIXES

    run = Run.of(shared)
    measured = read_plate(plate, run.request())
    check_destinations(
        {
            "--output": (run.output, TABLE_SUFFIXES),
            "--solution": (solution, (".json",)),
            "--wcs": (wcs, (".fits", ".fit", ".wcs")),
            "--plot": (plot, PLOT_SUFFIXES),
        },
        run.inputs(measured.settings, plate),
    )

    reduction = reduce_plate(measured, Library())
    files = {}
    if wcs:
        from astroplate.plate.wcs import tpv_header

        header = tpv_header(reduction)
        files[wcs] = header.as_fits()
        reduction.notes.inform(header.report())
    if plot:
        from astroplate.plots.reduction import plot_reduction

        files[plot] = plot_reduction(reduction, plot)
    if solution:
        files[solution] = solutions.as_json(solutions.solution(reduction))
    run.deliver(result_table(reduction), files)
    if not run.quiet:
        run.tell(summary(reduction) + (details(reduction) if run.verbose else []))
    run.warn(f"{plate}: {warning}" for warning in reduction.notes.warnings)
