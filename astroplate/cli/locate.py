"""The command `astroplate locate`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, plot_option, shared_options
from astroplate.cli.run import Run
from astroplate.plate.locating import DIRECTIONS
from astroplate.plots import PLOT_SUFFIXES

_EXAMPLE = """\b
Example:
  astroplate reduce plate.csv -o positions.csv --solution plate.json
  astroplate locate plate.json asteroid.csv
"""


@click.command(epilog=_EXAMPLE)
@click.argument("solution", type=FILE, metavar="SOLUTION.json")
@click.argument("table", type=FILE)
@click.option(
    "--to",
    type=click.Choice(DIRECTIONS, case_sensitive=False),
    help="Compute positions on the sky from x and y, or x and y on the plate from ra and dec. The "
    "default is sky if the table has x and y, and otherwise plate.",
)
@plot_option("a finding chart of the rows")
@shared_options
def locate(solution: Path, table: Path, to: str | None, plot: Path | None, **shared: Any) -> None:
    """Convert between x, y and RA, Dec with a stored solution.

    SOLUTION.json is a file from `astroplate reduce --solution`. A TABLE with the columns x and y
    gains ra and dec. A TABLE with ra and dec gains x and y, which say where each object is on the
    plate. Both come with errors and flags.

    Give a column flux or mag if the plate has a magnitude equation. Positions with proper motions
    are propagated to the plate's date.
    """
    from astroplate.plate.locating.pipeline import locate_table
    from astroplate.plate.locating.summary import located_summary
    from astroplate.plate.solutions.plate_solution import PlateSolution

    run = Run.of(shared)
    request = run.request()
    run.check(request, [solution, table], {"--plot": (plot, PLOT_SUFFIXES)})
    stored = PlateSolution.read(solution)
    located, files = locate_table(stored, table, request, to), {}
    if plot:
        from astroplate.plots.located import plot_located
        from astroplate.plots.page import figure_bytes

        files[plot] = figure_bytes(plot_located(stored, located), plot)
    run.deliver(located.table, files)
    run.tell(located_summary(stored, located))
    run.warn([*stored.limits, *located.notes.warnings])
