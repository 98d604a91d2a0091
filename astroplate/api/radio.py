"""The functions for RATAN-600 and for radar echoes."""

from pathlib import Path

from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.units import Quantity

from astroplate.api.arguments import (
    PathLike,
    PositionLike,
    SeriesLike,
    SettingsLike,
    TableLike,
    TimeLike,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, check_outputs, make_plot
from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.notation.python_values import is_coordinate
from astroplate.tables.formats.astropy_out import to_astropy


def ratan_eph(
    source: TableLike | SkyCoord,
    date: TimeLike,
    *,
    days: int | Quantity | None = None,
    mode: str | None = None,
    azimuth: SeriesLike | None = None,
    position: PositionLike | None = None,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Compute transits through the beam of RATAN-600, as `astroplate ratan-eph` does.

    `source` is the name of a body, any name for the source at `position`, a SkyCoord, or an
    ephemeris as a path or a table. The proper motion of a SkyCoord is applied from its `obstime`.
    `mode` is "periscope", "azimuth" or "tracking". Plain numbers in `azimuth` are in degrees.

    The result has a row for each transit. Its `meta["refusals"]` is a Table of the days and
    azimuths that have no transit. `plot` shows the transits of the first day.
    """
    from astroplate.ratan.ephemeris import compute
    from astroplate.ratan.reports import refusal_table, transit_table

    if is_coordinate(source):
        if position is not None:
            raise InputError("the source is a position already. Leave out position.")
        source, position = "source", source
    given = {"date": date, "days": days, "mode": mode, "azimuth": azimuth, "position": position}
    named = {f"ratan.{key}": value for key, value in given.items()}
    request, _ = request_of(config, settings, named, None, None)
    check_outputs(plot, request, [source])
    ephemeris = compute(source, request.settings())
    if plot is not None:
        from astroplate.plots.transits import plot_transits

        make_plot(plot, plot_transits, ephemeris)
    warn_of(ephemeris.notes.warnings)
    table = to_astropy(transit_table(ephemeris))
    table.meta["refusals"] = to_astropy(refusal_table(ephemeris))
    return table


def ratan_efrat(
    job: PathLike,
    *,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> str:
    """Run a job file of the program EFRAT-2, as `astroplate ratan-eph --efrat-job` does.

    The result is the text of that program's table. `plot` shows the transits of the first day.
    """
    from astroplate.notation.text import read_text
    from astroplate.ratan.efrat.table import run_job

    request, _ = request_of(config, settings, {}, None, None)
    check_outputs(plot, request, [job])
    printed, ephemeris = run_job(read_text(Path(job)), str(job), request)
    if plot is not None:
        from astroplate.plots.transits import plot_transits

        make_plot(plot, plot_transits, ephemeris)
    return printed


def ratan_web(
    *,
    host: str = "127.0.0.1",
    port: int = 8600,
    catalog: TableLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> None:
    """Serve the form for RATAN-600 until it is interrupted, as `astroplate ratan-web` does.

    The address is printed when the server is ready. `catalog` is a file of sources.
    """
    from astroplate.web.server import serve

    def announce(address: str, notes: Notes) -> None:
        warn_of(notes.warnings)
        print(address, flush=True)

    serve(request_of(config, settings, {}, catalog, None)[0], host, port, announce)


def ratan_offsets(
    timings: TableLike,
    *,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Compute corrections to RA and Dec from transit times, as `astroplate ratan-offsets` does.

    The result has the corrections in mas. Its `meta["instrument"]` is a Table of the offset, tilt
    and collimation of the telescope at each azimuth. A source that fails is a warning.
    """
    from astroplate.ratan.offsets import measure_offsets

    found = measure_offsets(timings, request_of(config, settings, {}, None, None)[0])
    warn_of(found.notes.warnings + found.failures)
    table = to_astropy(found.table)
    table.meta["instrument"] = to_astropy(found.instrument)
    return table


def radar_au(
    observations: TableLike,
    *,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Measure the astronomical unit from radar echoes, as `astroplate radar-au` does.

    The result has daily means in km. Its last row combines all the days. Its `meta["budget"]` is a
    Table of the systematic errors, and its `meta["residuals"]` has the residual of each echo.
    """
    from astroplate.radar.astronomical_unit import measure_unit

    unit = measure_unit(observations, request_of(config, settings, {}, None, None)[0])
    warn_of(unit.notes.warnings)
    table = to_astropy(unit.table)
    table.meta |= {"budget": to_astropy(unit.budget), "residuals": to_astropy(unit.residuals)}
    return table
