"""The commands that solve several plates of the same stars: `overlap` and `propmotion`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import (
    FILE,
    FOLDER,
    also_option,
    images_option,
    plate_options,
    plot_option,
    shared_options,
    shortcuts,
)
from astroplate.cli.run import Run
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.plate.reports import result_suffixes
from astroplate.plots import PLOT_SUFFIXES

_OVERLAP_EXAMPLE = """\b
Examples:
  astroplate overlap plates/ --catalog gaia.csv -o stars.csv --plot overlap.png
  astroplate overlap --log log.csv -o stars.fits --out-dir results --also wcs
"""
_PROPMOTION_EXAMPLE = """\b
Example:
  astroplate propmotion plate1910.csv plate1975.csv --catalog gaia.csv -o motions.csv
"""


@click.command(epilog=_OVERLAP_EXAMPLE)
@click.argument("plates", type=FILE, nargs=-1, metavar="PLATE...")
@plate_options
@shortcuts("model", "camera", "parallax")
@click.option(
    "--out-dir",
    type=FOLDER,
    metavar="DIR",
    help="Also write each plate's table, as `astroplate reduce` would, and summary.csv to this "
    "folder, such as results.",
)
@images_option
@also_option("With --out-dir")
@plot_option("the plates on the sky, the map of errors and the residuals between plates")
@shared_options
def overlap(
    plates: tuple[Path, ...],
    out_dir: Path | None,
    images: bool,
    also: tuple[str, ...],
    plot: Path | None,
    **shared: Any,
) -> int:
    """Solve overlapping plates together, and list every star.

    A star that is on two plates ties them to each other, even if no catalogue lists it. A plate
    therefore needs few catalogue stars, or none.

    Each PLATE is an image, a table of measured x and y, or a folder of them. If no plate is named,
    the plates in --log are used. Plates that have the same label in the log's column camera share
    their distortion.

    The result has one row for each star, with a proper motion if the dates give one. It can be used
    as the --catalog of `astroplate reduce`.
    """
    from astroplate.batch.together import JointFolder, find_plates
    from astroplate.catalogs.loader import CatalogueLoader
    from astroplate.overlap.pipeline import solve_overlap
    from astroplate.overlap.reports.star_table import overlap_table, setting_warnings
    from astroplate.overlap.reports.summary import summary

    run, notes, folder = Run.of(shared), Notes(), None
    if also and not out_dir:
        raise InputError("--also writes a file for each plate. Give --out-dir for those files.")
    request = run.request()
    inputs = run.inputs(request.settings())
    sources = find_plates(plates, request, inputs, notes, out_dir, images)
    if out_dir:
        suffixes = result_suffixes(also)
        outputs = [path for path in (run.output, plot) if path]
        folder = JointFolder(
            out_dir,
            suffixes,
            sources,
            inputs,
            outputs,
            lambda r: run.tell([r]),
            lambda w: run.warn([w]),
        )
        folder.check()
    run.check(request, sources, {"--plot": (plot, PLOT_SUFFIXES)})

    solution = solve_overlap(sources, request, CatalogueLoader(), with_fits=bool(out_dir))
    table, files = overlap_table(solution), {}
    if plot:
        from astroplate.plots.overlap import plot_overlap
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_overlap(solution), plot)
    run.deliver(table, files)
    run.tell([*summary(solution, table, verbose=run.verbose), *(f"  {r}" for r in notes.remarks)])
    run.warn([*solution.notes.warnings, *setting_warnings(solution)])
    return run.fail(folder.write(solution) if folder else ())


@click.command(epilog=_PROPMOTION_EXAMPLE)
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
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_motions(result), plot)
    run.deliver(result.table, files)
    run.tell(result.summary(verbose=run.verbose))
    run.warn(result.warnings)
