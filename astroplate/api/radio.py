"""The functions for RATAN-600 and for radar echoes."""

from collections.abc import Mapping, Sequence
from typing import Any

from astroplate.api.arguments import PathLike, request_of, warn_of
from astroplate.messages import Notes
from astroplate.tables import TableSource
from astroplate.tables.formats.astropy_out import to_astropy


def ratan_eph(
    source: TableSource,
    date: str,
    *,
    days: int | None = None,
    mode: str | None = None,
    azimuth: str | float | Sequence[float] | None = None,
    position: str | tuple[float, float] | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Compute RATAN-600 transits, as `astroplate ratan-eph` does, and return an astropy Table.

    `source` is a name, or an ephemeris as a path or a Table. `azimuth` is in degrees. The result's
    `meta["refusals"]` is a Table of the days and azimuths that have no transit.
    """
    from astroplate.ratan.ephemeris import compute
    from astroplate.ratan.reports import refusal_table, transit_table

    given = {"date": date, "days": days, "mode": mode, "azimuth": azimuth, "position": position}
    named = {f"ratan.{key}": value for key, value in given.items()}
    ephemeris = compute(source, request_of(config, settings, named, None, None)[0].settings())
    warn_of(ephemeris.notes.warnings)
    table = to_astropy(transit_table(ephemeris))
    table.meta["refusals"] = to_astropy(refusal_table(ephemeris))
    return table


def ratan_web(
    *,
    host: str = "127.0.0.1",
    port: int = 8600,
    catalog: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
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
    timings: TableSource,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Compute corrections to RA and Dec from transit times, as `astroplate ratan-offsets` does.

    The result is an astropy Table, with the corrections in mas. A source that fails is a warning.
    """
    from astroplate.ratan.offsets import measure_offsets

    found = measure_offsets(timings, request_of(config, settings, {}, None, None)[0])
    warn_of(found.notes.warnings + found.failures)
    return to_astropy(found.table)


def radar_au(
    observations: TableSource,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Measure the astronomical unit from radar echoes, as `astroplate radar-au` does.

    The result is an astropy Table of daily means in km. Its last row combines all the days.
    """
    from astroplate.radar.astronomical_unit import measure_unit

    unit = measure_unit(observations, request_of(config, settings, {}, None, None)[0])
    warn_of(unit.notes.warnings)
    return to_astropy(unit.table)
