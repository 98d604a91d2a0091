"""`astroplate reduce`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, Run, plate_options, shared_options, shortcuts
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate reduce plate.csv --catalog gaia.csv --time 1951-11-29T12:07 -o positions.csv
"""


@click.command(epilog=_EXAMPLE)
@click.argument("plate", type=FILE)
@plate_options
@shortcuts("model", "camera", "via")
@click.option("--solution", type=FILE, metavar="FILE.json", help="Write the fit and its figures.")
@click.option("--wcs", type=FILE, metavar="FILE.fits", help="Write a TPV header.")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the residuals: .png, .pdf or .svg.")
@click.option(
    "--dependences", type=FILE, metavar="FILE", help="Write each star's weight for each target."
)
@shared_options
def reduce(
    plate: Path,
    solution: Path | None,
    wcs: Path | None,
    plot: Path | None,
    dependences: Path | None,
    **shared: Any,
) -> None:
    """Turn a plate's measured x, y into positions with errors.

    PLATE is a table with columns x and y: CSV, text, .xlsx, FITS, ECSV or VOTable. The extension of
    --output picks the result's format: .csv, .fits, .ecsv or .vot, or .psv for an ADES report.
    """
    from astroplate.plate import ades
    from astroplate.plate.catalogue import Library
    from astroplate.plate.dependences import dependence_table
    from astroplate.plate.exposures import read_exposures
    from astroplate.plate.solution import as_json
    from astroplate.plate.summary import details, summary
    from astroplate.plate.whole import reduce_whole
    from astroplate.tables.files import check_destinations
    from astroplate.tables.writing import TABLE_SUFFIXES, render, stacked

    run = Run.of(shared)
    request = run.request()
    exposures = read_exposures(plate, request)
    check_destinations(
        {
            "--output": (run.output, (*TABLE_SUFFIXES, ".psv")),
            "--solution": (solution, (".json",)),
            "--wcs": (wcs, (".fits", ".fit", ".wcs")),
            "--plot": (plot, PLOT_SUFFIXES),
            "--dependences": (dependences, TABLE_SUFFIXES),
        },
        run.inputs(exposures[0].settings, plate),
    )
    if is_report := run.output is not None and run.output.suffix.lower() == ".psv":
        ades.check_settings(exposures[0].settings.ades)

    whole = reduce_whole(exposures, request, Library())
    files = {}
    if wcs:
        from astroplate.plate.wcs import tpv_header

        header = tpv_header(whole.only("--wcs"))
        files[wcs] = header.as_fits()
        whole.exposures[0].notes.inform(header.report())
    if plot:
        from astroplate.plots.reduction import plot_reduction

        files[plot] = plot_reduction(whole.only("--plot"), plot)
    if solution:
        files[solution] = as_json(whole.solution())
    if dependences:
        files[dependences] = render(
            stacked(list(map(dependence_table, whole.exposures))), dependences
        )
    if is_report:
        run.deliver_text(ades.ades_report(whole.exposures), files)
    else:
        run.deliver(whole.table(), files)
    if not run.quiet:
        for part in filter(None, (whole.exposures[0].wide, *whole.exposures)):
            run.tell(summary(part) + (details(part) if run.verbose else []))
    run.warn(f"{plate}: {warning}" for warning in whole.warnings)
