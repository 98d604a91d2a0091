"""The commands for radio work: `ratan-eph`, `ratan-web`, `ratan-offsets` and `radar-au`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import (
    FILE,
    output_option,
    plot_option,
    setting_options,
    shared_options,
    shortcuts,
)
from astroplate.cli.run import Run
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.plots import PLOT_SUFFIXES

_EPH_EXAMPLE = """\b
Examples:
  astroplate ratan-eph Sun --date 2024-06-21 --azimuth=-24:24:12 --zone Europe/Moscow
  astroplate ratan-eph Crab --position "05:34:32 +22:00:52" --date 2025-01-02 --mode azimuth
"""
_WEB_EXAMPLE = """\b
Example:
  astroplate ratan-web --catalog sources.csv --zone Europe/Moscow
"""
_OFFSETS_EXAMPLE = """\b
Example:
  astroplate ratan-offsets timings.csv -o offsets.csv
"""
_RADAR_EXAMPLE = """\b
Example:
  astroplate radar-au echoes.csv --target Venus --ambiguity 0.256 --frequency 700 -c site.yaml
"""


@click.command("ratan-eph", epilog=_EPH_EXAMPLE)
@click.argument("what", required=False, metavar="OBJECT")
@shortcuts("date", "days", "mode", "azimuth", "step", "steps", "source_position", "source_catalog")
@shortcuts("feature", "offset_on_disc", "feature_time", "rotation", "refraction", "clock", "zone")
@click.option(
    "--efrat-job",
    type=FILE,
    metavar="FILE|-",
    help="Run a job file of the program EFRAT-2, such as job.txt, and print that program's table. "
    "Use - for standard input, and give no OBJECT.",
)
@output_option(
    "--refusals",
    "Write the days and azimuths that have no transit, with the reasons, to a table such as "
    "refusals.csv.",
)
@plot_option("the transits of the first day")
@shared_options
def ratan_eph(
    what: str | None,
    efrat_job: Path | None,
    refusals: Path | None,
    plot: Path | None,
    **shared: Any,
) -> None:
    """Compute transits through the beam of RATAN-600.

    OBJECT is Sun, Moon, the name of a planet, or Pluto. It may also be any name for the source at
    --position, the name of a source in --catalog, or a file with an ephemeris, such as a table from
    JPL Horizons.
    """
    from astroplate.ratan.ephemeris import compute
    from astroplate.ratan.reports import account, refusal_table, transit_table
    from astroplate.tables.writing import TABLE_SUFFIXES, render

    run = Run.of(shared)
    request = run.request()
    if (what is None) == (efrat_job is None):
        raise InputError("name one object, such as Sun, or give --efrat-job, but not both.")
    outputs = {"--refusals": (refusals, TABLE_SUFFIXES), "--plot": (plot, PLOT_SUFFIXES)}
    text = {"--output": (run.output, (".txt", ".dat", ".out", ""))} if efrat_job else {}
    run.check(request, [efrat_job or Path(what or "")], outputs | text)
    if efrat_job:
        from astroplate.notation.text import read_text
        from astroplate.ratan.efrat.table import run_job

        printed, ephemeris = run_job(read_text(efrat_job), str(efrat_job), request)
    else:
        ephemeris = compute(what, request.settings())
    files = {refusals: render(refusal_table(ephemeris), refusals)} if refusals else {}
    if plot:
        from astroplate.plots.page import figure_bytes
        from astroplate.plots.transits import plot_transits

        files[plot] = figure_bytes(plot_transits(ephemeris), plot)
    if efrat_job:
        run.deliver_text(printed.encode(), files)
    else:
        run.deliver(transit_table(ephemeris), files)
        run.report(account(ephemeris))


@click.command("ratan-web", epilog=_WEB_EXAMPLE)
@click.option(
    "--port",
    type=int,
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


@click.command("ratan-offsets", epilog=_OFFSETS_EXAMPLE)
@click.argument("timings", type=FILE)
@shortcuts("clock")
@output_option(
    "--instrument",
    "Write the offset, tilt and collimation of the telescope at each azimuth, in arcsec, to a "
    "table such as instrument.csv.",
)
@shared_options
def ratan_offsets(timings: Path, instrument: Path | None, **shared: Any) -> int:
    """Correct RA and Dec from RATAN-600 transit times.

    TIMINGS is a table of transits through fixed azimuths. Each row has an id, an azimuth in
    degrees, and either the observed time or its residual in seconds of RA. The corrections are in
    mas.
    """
    from astroplate.ratan.offsets import measure_offsets
    from astroplate.tables.writing import TABLE_SUFFIXES, render

    run = Run.of(shared)
    request = run.request()
    run.check(request, [timings], {"--instrument": (instrument, TABLE_SUFFIXES)})
    found = measure_offsets(timings, request)
    run.deliver(
        found.table, {instrument: render(found.instrument, instrument)} if instrument else {}
    )
    run.report(found.notes)
    return run.fail(found.failures)


@click.command("radar-au", epilog=_RADAR_EXAMPLE)
@click.argument("observations", type=FILE)
@shortcuts("target", "orbit", "frequency", "ambiguity", "assumed_au", "near_au")
@output_option("--budget", "Write the systematic errors, in km, to a table such as budget.csv.")
@output_option(
    "--residuals",
    "Write the residual of each echo, observed minus computed, to a table such as residuals.csv.",
)
@shared_options
def radar_au(observations: Path, **shared: Any) -> None:
    """Measure the astronomical unit from radar echoes.

    OBSERVATIONS is a table with a time in each row. It holds delays in seconds and Doppler shifts
    in hertz, or their residuals, or daily means of the unit in km. The result is in km.
    """
    from astroplate.radar.astronomical_unit import measure_unit
    from astroplate.tables.writing import TABLE_SUFFIXES, render

    extras = {name: shared.pop(name) for name in ("budget", "residuals")}
    run = Run.of(shared)
    request = run.request()
    run.check(
        request, [observations], {f"--{k}": (path, TABLE_SUFFIXES) for k, path in extras.items()}
    )
    unit = measure_unit(observations, request)
    run.deliver(
        unit.table, {path: render(getattr(unit, k), path) for k, path in extras.items() if path}
    )
    run.report(unit.notes)
