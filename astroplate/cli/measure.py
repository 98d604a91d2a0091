"""The command `astroplate measure`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, plot_option, shared_options
from astroplate.cli.run import Run
from astroplate.messages import about
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate measure scan.tif -o list.csv --plot detections.png
"""


@click.command(epilog=_EXAMPLE)
@click.argument("image", type=FILE, metavar="IMAGE")
@plot_option("the image and its detections")
@shared_options
def measure(image: Path, plot: Path | None, **shared: Any) -> None:
    """Find the stars on an image, and measure their x and y.

    IMAGE is a scan or a CCD frame in FITS, TIFF, PNG or JPEG format, positive or negative. The
    centre of the first stored pixel is at (1, 1). The chips of a FITS mosaic are all measured,
    and the column `frame` names each row's chip.

    The result is a source list for `astroplate reduce`, which also takes the image itself.
    """
    from astroplate.images.list_table import header_table, list_table
    from astroplate.images.measuring import measure_source, measuring_warnings
    from astroplate.images.summary import mosaic_summary, summary
    from astroplate.tables.chips import shared_once

    run = Run.of(shared)
    request = run.request()
    run.check(request, [image], {"--plot": (plot, PLOT_SUFFIXES)})

    settings, files = request.settings(), {}
    lists = measure_source(image, settings)
    first = lists[0]
    if plot:
        from astroplate.plots.detections import plot_detections
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_detections(lists), plot)
    run.deliver(list_table(lists, settings), files)
    told = mosaic_summary(lists) if first.image.frame else [*summary(first), *first.notes.remarks]
    run.tell([str(image), *(f"  {line}" for line in told)])
    for found in lists if first.image.frame and run.verbose else ():
        told = [*summary(found), *found.notes.remarks]
        run.tell([f"{image}, chip {found.image.frame}", *(f"  {line}" for line in told)])
    headers = [header_table(found.image, settings) for found in lists]
    about_header = shared_once(
        [(t.file, t.frame, request.resolve(t.header).warnings) for t in headers]
    )
    run.warn(about(image, warning) for warning in (*measuring_warnings(lists), *about_header))
