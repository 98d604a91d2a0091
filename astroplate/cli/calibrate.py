"""The command `astroplate calibrate`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, plate_options, plot_option, setting_options
from astroplate.cli.run import Run
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate calibrate plates/*.csv --log log.csv -o camera.yaml --plot camera.png
"""


@click.command(epilog=_EXAMPLE)
@click.argument("plates", type=FILE, nargs=-1, metavar="PLATE...")
@plate_options
@plot_option("the calibration")
@click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="Write the camera file, such as camera.yaml, instead of printing it. The name - means "
    "standard output.",
)
@setting_options
def calibrate(plates: tuple[Path, ...], plot: Path | None, **shared: Any) -> None:
    """Calibrate a camera from one or more plates.

    This measures the optical centre, the focal length and the distortion. Each PLATE is an image or
    a table of measured x and y, and all plates must have the same system of x and y. If no plate is
    named, the plates in --log are used.

    The result is a YAML file, such as camera.yaml, for `astroplate reduce --camera`.
    """
    from astroplate.calibration import report
    from astroplate.calibration.calibrate import calibrate as run_calibration
    from astroplate.plate.camera.file import as_yaml
    from astroplate.tables.files import check_destinations

    run = Run.of(shared)
    request = run.request()
    sources = request.plates(plates)
    check_destinations(
        {"--output": (run.output, (".yaml", ".yml")), "--plot": (plot, PLOT_SUFFIXES)},
        run.inputs(request.settings(), *sources),
    )

    calibration = run_calibration(sources, request)
    document = report.document(calibration)
    files = {}
    if plot:
        from astroplate.plots.calibration import plot_calibration
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_calibration(calibration), plot)
    run.deliver_text(as_yaml(document), files)
    run.tell(report.summary(calibration, document, run.verbose))
    run.warn(calibration.notes.warnings)
