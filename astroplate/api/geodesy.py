"""The function that finds a station from directions to satellites."""

from collections.abc import Mapping
from typing import Any

from astroplate.api.arguments import PathLike, request_of, warn_of
from astroplate.tables import TableSource
from astroplate.tables.formats.astropy_out import to_astropy


def station(
    observations: TableSource,
    *,
    tle: PathLike | None = None,
    satellite: str | int | None = None,
    height: float | str | None = None,
    polar_motion: tuple[float, float] | str | None = None,
    orbit_error: float | None = None,
    time: str | float | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Find the observer's position from directions to satellites, as `astroplate station` does.

    The result is an astropy Table of one row. Its `meta["residuals"]` holds the columns that
    `--residuals` would write, and its `meta["covariance"]` is the covariance of x, y and z in m².
    """
    from astroplate.geodesy.station import locate_station

    arguments = {
        "station.tle": tle,
        "station.satellite": satellite,
        "station.height": height,
        "station.polar_motion": polar_motion,
        "station.orbit_error": orbit_error,
        "plate.time": time,
    }
    found = locate_station(observations, request_of(config, settings, arguments, None, None)[0])
    warn_of(found.notes.warnings)
    table = to_astropy(found.table)
    table.meta["residuals"] = {k: c.values.tolist() for k, c in found.residuals.columns.items()}
    table.meta["covariance"] = found.fit.covariance_m2.tolist()
    return table
