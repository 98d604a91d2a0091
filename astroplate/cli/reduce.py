"""The command `astroplate reduce`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from astroplate.cli.batch import reduce_batch
from astroplate.cli.options import (
    FILE,
    FOLDER,
    also_option,
    images_option,
    output_option,
    plate_options,
    plot_option,
    shared_options,
    shortcuts,
)
from astroplate.cli.run import Run
from astroplate.errors import InputError
from astroplate.messages import Notes, about
from astroplate.settings.sources import NO_PLATE

# The kind of file that each option writes.
_FILE_OPTIONS = {
    "--solution": "solution",
    "--wcs": "wcs",
    "--write-image": "image",
    "--plot": "plot",
    "--dependences": "dependences",
}

_EXAMPLE = """\b
Examples:
  astroplate reduce plate.csv --catalog gaia.csv --time 1951-11-29T12:07 -o positions.csv
  astroplate reduce plates/ --log log.csv --out-dir results --jobs 4
  astroplate reduce scans/ --images --out-dir results --jobs 8 --report
"""


@click.command(epilog=_EXAMPLE)
@click.argument("plates", type=FILE, nargs=-1, metavar="PLATE...")
@plate_options
@shortcuts("model", "camera", "via", "target_ids")
@output_option(
    "--solution",
    "Write the solution to a file such as solution.json, for use with astroplate locate. It holds "
    "the plate constants, their covariance and the statistics of the fit.",
    "FILE.json",
)
@output_option(
    "--wcs",
    "Write the solution as a WCS header, to a FITS file such as plate.fits, or to a text file for "
    "SWarp such as plate.head. The convention is TPV, or SIP with --set output.wcs=sip.",
    "FILE.fits",
)
@output_option(
    "--write-image",
    "If the plate is an image, write a copy of it with the new WCS in its header, to a FITS file "
    "such as solved.fits.",
    "FILE.fits",
)
@plot_option("the residuals of the reference stars")
@output_option(
    "--dependences",
    "Write the dependences, which are the weights of the reference stars in the position of each "
    "target, to a table such as weights.csv.",
)
@click.option(
    "--out-dir",
    type=FOLDER,
    metavar="DIR",
    help="Reduce a batch of plates, and write their results and summary.csv to this folder, such "
    "as results.",
)
@images_option
@also_option("In a batch")
@click.option(
    "--report",
    is_flag=True,
    help="In a batch, write index.html: a page with the plates on the sky, the failures grouped by "
    "cause, and a table that shows suspicious plates first.",
)
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="In a batch, reduce up to this number of plates in parallel, such as 4, as far as they "
    "fit in memory. The default is 1.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run the batch on the Dask cluster whose scheduler has this address, such as "
    "tcp://127.0.0.1:8786.",
)
@click.option(
    "--force",
    is_flag=True,
    help="In a batch, measure and reduce every plate again, even if nothing has changed.",
)
@shared_options
def reduce(
    plates: tuple[Path, ...],
    solution: Path | None,
    wcs: Path | None,
    write_image: Path | None,
    plot: Path | None,
    dependences: Path | None,
    out_dir: Path | None,
    images: bool,
    also: tuple[str, ...],
    report: bool,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    **shared: Any,
) -> int:
    """Compute RA and Dec, with errors, from measured x and y.

    PLATE is a table with the columns x and y, in CSV, text, .xlsx, FITS, ECSV or VOTable format.
    It may also be an image in FITS, TIFF, PNG or JPEG format, which is measured first. All the
    chips of a mosaic are reduced, into one table with the column `frame`.

    The extension of --output chooses the format of the result: .csv, .fits, .ecsv or .vot, or .psv
    for an ADES report to the Minor Planet Center.

    With --out-dir, the command reduces a batch: several plates, folders of plates, or the plates in
    --log if none is named. A second run reduces only the plates for which something has changed.
    """
    run, given = Run.of(shared), (solution, wcs, write_image, plot, dependences)
    paths = dict(zip(_FILE_OPTIONS, given, strict=True))
    if out_dir is None:
        if not plates and not run.log:
            raise InputError(NO_PLATE)
        is_many = len(plates) != 1 or os.path.isdir(plates[0])  # noqa: PTH112
        batch_only = {
            "--images": images,
            "--also": also,
            "--report": report,
            "--scheduler": scheduler,
            "a folder, a log or a list of plates": is_many,
        }
        for what, is_given in batch_only.items():
            if is_given:
                raise InputError(f"{what} makes a batch. Give --out-dir for its results.")
        return _reduce_one(run, plates[0], paths)

    for option, path in {"--output": run.destination, **paths}.items():
        if path:
            raise InputError(
                f"{option} names one file, so it cannot be used with --out-dir. Leave it out, or "
                "use --also."
            )
    if jobs and scheduler:
        raise InputError("a cluster has its own workers. Give --jobs or --scheduler, not both.")
    return reduce_batch(
        run,
        plates,
        out_dir,
        also,
        images=images,
        jobs=jobs or 1,
        scheduler=scheduler,
        force=force,
        report=report,
    )


def _reduce_one(run: Run, plate: Path, paths: Mapping[str, Path | None]) -> int:
    """Reduce one plate, write the files that were asked for, and return the exit status.

    `paths` has the value of each option in `_FILE_OPTIONS`.
    """
    from astroplate.catalogs.loader import CatalogueLoader
    from astroplate.plate.input.exposures import read_exposures
    from astroplate.plate.mosaic.pipeline import reduce_file
    from astroplate.plate.reports.result_table import plate_table
    from astroplate.plate_files import SUFFIXES, PlateFiles, check_possible
    from astroplate.tables.files import check_destinations

    request = run.request()
    exposures = read_exposures(plate, request)
    outputs = {option: (paths[option], SUFFIXES[kind]) for option, kind in _FILE_OPTIONS.items()}
    check_destinations(
        {"--output": (run.output, (*SUFFIXES["table"], *SUFFIXES["ades"])), **outputs},
        run.inputs(exposures[0].settings, plate),
    )
    wanted = {_FILE_OPTIONS[option]: path for option, path in paths.items() if path}
    is_report = run.output is not None and run.output.suffix.lower() in SUFFIXES["ades"]
    for kind in (*wanted, *["ades"] * is_report):
        check_possible(kind, exposures[0])

    reduced, notes = reduce_file(exposures, request, CatalogueLoader()), Notes()
    made = PlateFiles(reduced, plate)
    files = {path: made.content(kind, path, notes) for kind, path in wanted.items()}
    if is_report:
        run.deliver_text(made.ades_report(notes), files)
    else:
        run.deliver(plate_table(reduced), files)
    if not run.quiet:
        from astroplate.plate.reports.mosaic_summary import plate_summary

        remarks = [f"  {remark}" for remark in notes.remarks]
        run.tell(plate_summary(reduced, is_verbose=run.verbose) + remarks)
    run.warn(about(plate, warning) for warning in (*reduced.warnings, *notes.warnings))
    return run.fail(reduced.failures)
