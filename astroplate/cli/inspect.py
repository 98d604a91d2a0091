"""The command `astroplate inspect`."""

import sys
from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FILE, log_option, shared_options
from astroplate.cli.run import Run
from astroplate.errors import InputError

_EXAMPLE = """\b
Examples:
  astroplate inspect frame.cat
  astroplate inspect stars.vot --as catalog
"""


@click.command(epilog=_EXAMPLE)
@click.argument("files", type=FILE, nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--as",
    "kind",
    type=click.Choice(("plate", "catalog", "measures", "orbits", "station"), case_sensitive=False),
    help="Read each file as this kind of input. The default follows from its columns.",
)
@log_option
@shared_options
def inspect(files: tuple[Path, ...], kind: str | None, **shared: Any) -> int:
    """Show how input files are understood, and fit nothing.

    For each FILE it shows the format, which column was taken for what and in which unit, the frame
    and epoch, the time and site with their sources, and the columns that are not used.
    """
    from astroplate.inspection.files import inspect_file
    from astroplate.inspection.report import inspection_table, inspection_text

    run = Run.of(shared)
    request = run.request()
    run.check(request, files)
    inspections = [inspect_file(path, request, kind) for path in files]
    readable = [found for found in inspections if found.facts]
    if run.output is None and sys.stdout and sys.stdout.isatty():
        run.deliver_text("\n".join(map(inspection_text, readable)).encode(), {})
    elif readable:
        run.deliver(inspection_table(readable), {})
    for found in inspections:
        run.tell(dict.fromkeys(found.notes.remarks))
        run.warn(dict.fromkeys(found.notes.warnings))
    is_refused = run.fail(str(found.error) for found in inspections if found.error)
    return InputError.exit_code if is_refused else 0
