"""The `astroplate` command, and the one place where errors become messages and exit codes."""

import gc
import io
import os
import sys
import warnings
from collections import UserDict
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from astroplate.errors import AstroplateError, explained
from astroplate.process import reuse_memory, show_warnings, use_one_thread
from astroplate.version import __version__

_INTERRUPTED = 130
# The module in `cli` that defines each command, as a function with the command's name.
_COMMANDS = {
    "reduce": "reduce",
    "locate": "locate",
    "measure": "measure",
    "inspect": "inspect",
    "calibrate": "calibrate",
    "propmotion": "overlap",
    "overlap": "overlap",
    "doubles": "doubles",
    "ratan-eph": "radio",
    "ratan-offsets": "radio",
    "ratan-web": "radio",
    "radar-au": "radio",
    "station": "station",
    "forecast": "forecast",
    "cache": "stored_data",
    "samples": "stored_data",
}

_EXAMPLE = """\b
Example:
  astroplate reduce plate.csv --centre "08:40 +19:40" --time 1910-04-01 -o positions.csv
"""


class _LazyCommands(UserDict[str, Any]):
    """The commands by name. A command's module is imported only when the command is looked up.

    A run then loads no other command, and numpy cannot load before `main` has limited its threads.
    """

    def __getitem__(self, name: str) -> Any:
        module = import_module(f"astroplate.cli.{self.data[name]}")
        return getattr(module, name.replace("-", "_"))


@click.group(
    commands=_LazyCommands(_COMMANDS),
    epilog=_EXAMPLE,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="astroplate")
def astroplate() -> None:
    """Do astrometry on measured photographic plates and CCD frames, with honest errors.

    Run `astroplate COMMAND --help` for the options of a command.
    """


def main() -> None:
    """Set up the process, run the command line in `sys.argv`, and exit with its status."""
    use_one_thread(insist=False)
    reuse_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    gc.freeze()  # Collecting garbage at exit would only waste time.
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, print any error as a message, and return the exit status.

    The status is 0 for success, 1 if a result failed or cannot be trusted, 2 for bad usage or
    unreadable input, and 130 after Ctrl-C. If ASTROPLATE_DEBUG is set, an unexpected exception is
    raised with its traceback.
    """
    try:
        with warnings.catch_warnings():
            show_warnings()
            return int(astroplate.main(arguments, "astroplate", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return _INTERRUPTED
    except Exception as error:
        is_foreseen = isinstance(error, AstroplateError | MemoryError)
        if os.environ.get("ASTROPLATE_DEBUG") and not is_foreseen:
            raise
        click.echo(f"astroplate: error: {explained(error)}", err=True)
        return error.exit_code if isinstance(error, AstroplateError) else 1
