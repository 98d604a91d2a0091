"""The command `astroplate ratan-web`."""

from typing import Any

import click

from astroplate.cli.options import setting_options, shortcuts
from astroplate.cli.run import Run
from astroplate.messages import Notes

_EXAMPLE = """\b
Example:
  astroplate ratan-web --catalog sources.csv --zone Europe/Moscow
"""


@click.command("ratan-web", epilog=_EXAMPLE)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8600,
    metavar="N",
    help="Listen on this port. The default is 8600, and 0 means any free port.",
)
@click.option(
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="Listen on this address. The default is 127.0.0.1, which only this machine can reach. "
    "With 0.0.0.0, other machines can reach the form too.",
)
@shortcuts("source_catalog", "zone")
@setting_options
def ratan_web(port: int, host: str, **shared: Any) -> None:
    """Serve a web form for RATAN-600 ephemerides.

    The form is in English and Russian, and gives the same tables as ratan-eph. The settings given
    here are its defaults. The address is printed when the server is ready, and Ctrl-C stops it.
    """
    from astroplate.web.server import serve

    run = Run.of(shared | {"output": None})

    def announce(address: str, notes: Notes) -> None:
        run.report(notes)
        run.tell(["The form is ready at this address. Press Ctrl-C to stop."])
        click.echo(address)

    serve(run.request(), host, port, announce)
