"""The function that finds a station from directions to satellites."""

from astropy.table import Table

from astroplate.api.arguments import (
    MeasuredLike,
    PathLike,
    QuantityLike,
    SeriesLike,
    SettingsLike,
    TableLike,
    TimeLike,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, check_outputs, make_plot
from astroplate.tables.formats.astropy_out import to_astropy


def station(
    observations: TableLike,
    *,
    tle: PathLike | None = None,
    satellite: str | int | None = None,
    height: MeasuredLike | None = None,
    polar_motion: SeriesLike | None = None,
    orbit_error: QuantityLike | None = None,
    time: TimeLike | None = None,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Find the observer's position from directions to satellites, as `astroplate station` does.

    `tle` is a file of orbital elements, and `satellite` chooses among them. Plain numbers are in
    metres for `height` and `orbit_error`, and in arcsec for the pair `polar_motion`.

    The result has one row. Its `meta["residuals"]` is a Table of each observation's residuals, and
    its `meta["covariance"]` is the covariance of x, y and z in m². `plot` shows the residuals.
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
    request, _ = request_of(config, settings, arguments, None, None)
    check_outputs(plot, request, [observations])
    found = locate_station(observations, request)
    if plot is not None:
        from astroplate.plots.station import plot_station

        make_plot(plot, plot_station, found.fit)
    warn_of(found.notes.warnings)
    table = to_astropy(found.table)
    table.meta["residuals"] = to_astropy(found.residuals)
    table.meta["covariance"] = found.fit.covariance_m2.tolist()
    return table
