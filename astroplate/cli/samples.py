"""The command `astroplate samples`."""

from pathlib import Path

import click

from astroplate.cli.options import FOLDER
from astroplate.cli.run import Run
from astroplate.messages import Notes

_EXAMPLE = """\b
Examples:
  astroplate samples
  astroplate samples practice
"""


@click.command(epilog=_EXAMPLE)
@click.argument("folder", metavar="[DIR]", type=FOLDER, default=".")
@click.option("-q", "--quiet", is_flag=True, help="Print no summary, only warnings and errors.")
def samples(folder: Path, quiet: bool) -> None:
    """Copy the sample files that the manual uses.

    The folders sample_plates, configs and examples are written in DIR, or in the current folder.
    DIR is created if it does not exist. A file that is already there is never replaced.
    """
    from astroplate.sample_files import copy_samples

    run, notes = Run(None, None, (), quiet=quiet, verbose=False, shortcuts={}), Notes()
    copy_samples(folder, notes)
    run.report(notes)
