"""The functions for double stars."""

from collections.abc import Iterable
from pathlib import Path

from astropy.table import Table

from astroplate.api.arguments import (
    CameraLike,
    CatalogueLike,
    MeasuredLike,
    PathLike,
    Plates,
    PositionLike,
    QuantityLike,
    SettingsLike,
    TableLike,
    TimeLike,
    as_list,
    is_path,
    number_of_jobs,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, check_outputs, make_plot
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.messages import Notes
from astroplate.tables.files import write_files
from astroplate.tables.formats.astropy_out import to_astropy


def doubles_measure(
    plates: Plates = (),
    *,
    by: str | None = None,
    camera: CameraLike | None = None,
    catalog: CatalogueLike | None = None,
    log: TableLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Measure double stars on plates, as `astroplate doubles measure` does.

    The result has position angles in degrees and separations in arcsec. `by` is "exposure", "plate"
    or "year", and says what one row covers. The scale comes from `camera`, from the setting
    `plate.scale`, or from known stars, which may be those of `catalog`.
    """
    from astroplate.doubles.measuring.measures import measure_plates

    named = {"doubles.by": by, "camera.file": camera}
    request, given = request_of(config, settings, named, catalog, log)
    sources, notes = request.plates(as_list(plates)), Notes()
    table = measure_plates(sources, request, CatalogueLoader(given), notes)
    warn_of(notes.warnings)
    return to_astropy(table)


def doubles_orbit(
    measures: TableLike | Iterable[TableLike] | None = None,
    *,
    method: str | None = None,
    parallax: MeasuredLike | None = None,
    mass: MeasuredLike | None = None,
    rv: MeasuredLike | None = None,
    position: PositionLike | None = None,
    samples: bool = False,
    jobs: int = 1,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Compute the orbits of double stars, as `astroplate doubles orbit` does.

    `measures` may be a list, such as a table of positions and a table of velocities. `method` is
    "auto", "amp", "fit" or "posterior". Plain numbers are in mas for `parallax`, in solar masses
    for `mass`, and in km/s for `rv`. Give a value with its error as a pair, such as `(296, 6)`, or
    as text, such as "296+-6".

    The result has a row for each orbit. With `samples`, it holds orbits drawn at random from the
    solution instead, and the usual table is in `meta["orbits"]`. If there are measures,
    `meta["residuals"]` is a Table of their residuals. For the method amp, `meta["budget"]` is a
    Table of how the error of each input changes the elements. `plot` shows the first 12 pairs.

    `jobs` pairs are solved in parallel, with the same result as from one job. A pair that fails
    is a warning. If every pair fails, the first pair's error is raised.
    """
    from astroplate.doubles.reports.solved import Solved, WantedReports

    given = {"method": method, "parallax": parallax, "mass": mass, "rv": rv, "position": position}
    named = {f"doubles.{key}": value for key, value in given.items()}
    request, sources = request_of(config, settings, named, None, None)[0], as_list(measures)
    check_outputs(plot, request, sources)
    main, *others = ["samples"] * bool(samples) + ["orbits", "residuals", "budget"]
    wanted = WantedReports((main, *others), keeps_solutions=plot is not None)
    solved = Solved.of(sources, request, wanted, number_of_jobs(jobs))
    if not solved.reports:
        warn_of(list(map(str, solved.failures[1:])))
        raise solved.failures[0]
    table, failures = to_astropy(solved.table(main)), list(solved.failures)
    for name in others:
        if any(name in report.tables for report in solved.reports):
            table.meta[name] = to_astropy(solved.table(name))
    if plot is not None:
        from astroplate.plots.orbit import orbits_file, plot_orbits

        if not is_path(plot):
            make_plot(plot, plot_orbits, solved.solutions)
        elif image := orbits_file(solved.solutions, Path(plot), failures):
            write_files({Path(plot): image})
    warn_of([*solved.warnings, *map(str, failures)])
    return table


def doubles_ephem(
    orbits: TableLike,
    epochs: TimeLike | QuantityLike | Iterable[TimeLike | QuantityLike],
    *,
    besselian: bool = False,
    settings: SettingsLike | None = None,
) -> Table:
    """Predict the positions of double stars from orbits, as `astroplate doubles ephem` does.

    `epochs` holds one or more years or times, or is text such as "2030:2050:10". The years are
    Besselian if either `besselian` or the setting `doubles.besselian` is true. The result has
    position angles in degrees and separations in arcsec.
    """
    from astroplate.doubles.reports.ephemeris import ephemeris

    if isinstance(epochs, Iterable) and not (isinstance(epochs, str) or hasattr(epochs, "ndim")):
        epochs = as_list(epochs)
    # False is the default, and a default must not override `settings`.
    named = {"doubles.epochs": epochs, "doubles.besselian": besselian or None}
    request, _ = request_of(None, settings, named, None, None)
    table = ephemeris(orbits, request.settings(), notes := Notes())
    warn_of(notes.warnings)
    return to_astropy(table)
