"""The commands as Python functions, which return their results instead of printing them.

An argument that has the name of a command's option has the same meaning and unit. `reduce`
describes the arguments, errors and warnings that the functions have in common. An argument named
`plates` takes one path or Table, or any iterable of them.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from numbers import Integral
from pathlib import Path
from typing import Any, TypeGuard

from astroplate.arrays import Array
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateWarning, InputError
from astroplate.forecast.motions import motion_forecast
from astroplate.forecast.reduction import Forecast
from astroplate.messages import Notes
from astroplate.plate.camera.file import as_yaml
from astroplate.plate.input.exposures import read_exposures
from astroplate.plate.mosaic.pipeline import reduce_file
from astroplate.plate.reports.result_table import plate_table
from astroplate.plate.reports.solution_file import plate_solution
from astroplate.settings import Request
from astroplate.settings.sources import entries_of
from astroplate.tables import TableSource
from astroplate.tables.files import check_destinations, write_files
from astroplate.tables.formats.astropy_out import to_astropy
from astroplate.tables.log import read_log

PathLike = str | os.PathLike[str]
Plates = TableSource | Iterable[TableSource]


def reduce(
    plate: TableSource,
    *,
    catalog: TableSource | None = None,
    model: str | None = None,
    time: str | float | None = None,
    centre: str | tuple[float, float] | None = None,
    scale: float | None = None,
    camera: PathLike | None = None,
    via: TableSource | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Compute RA and Dec, with errors, for one plate, as `astroplate reduce` does.

    `plate`, `catalog` and `via` are paths or astropy Tables. A plate may also be an image, as for
    `measure`.

    `settings` holds any settings, nested as in a config file or under dotted keys, such as
    `{"fit.clip": 4}`. It overrides `config`, and the named arguments override both. The result is
    an astropy Table, whose `meta["solution"]` holds what `--solution` would write.

    Bad input raises `InputError`, and a result that cannot be trusted raises `UntrustedError`.
    Warnings are issued as `AstroplateWarning`.
    """
    named = {"model": model, "plate.time": time, "plate.centre": centre, "plate.scale": scale}
    request, given = _request(config, settings, named | {"camera.file": camera}, catalog, log)
    reduced = reduce_file(read_exposures(plate, request), request, CatalogueLoader(given), via)
    _warn(reduced.warnings + reduced.failures)
    table = to_astropy(plate_table(reduced))
    table.meta["solution"] = plate_solution(reduced)
    return table


def measure(
    image: PathLike | Array,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Find and measure the objects of an image, as `astroplate measure` does.

    `image` is a path or a two-dimensional array, whose element [0, 0] is at x = 1, y = 1. The
    result is an astropy Table that `reduce` takes. Errors and warnings are as in `reduce`.
    """
    from astroplate.images.list_table import list_table
    from astroplate.images.measuring import measure_source, measuring_warnings

    in_force = _request(config, settings, {}, None, None)[0].settings()
    lists = measure_source(image, in_force)
    _warn(measuring_warnings(lists))
    return to_astropy(list_table(lists, in_force))


def inspect(
    files: TableSource | Iterable[TableSource],
    *,
    kind: str | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Show how files are understood, as `astroplate inspect` does, in an astropy Table.

    `kind` is "plate", "catalog", "measures", "orbits" or "station"; by default a file's columns
    decide. A file that another command would refuse raises `InputError`.
    """
    from astroplate.inspection.files import inspect_file
    from astroplate.inspection.report import inspection_table

    request, _ = _request(config, settings, {}, None, log)
    inspections = [inspect_file(source, request, kind) for source in _listed(files)]
    for found in inspections:
        _warn(list(dict.fromkeys(found.notes.warnings)))
        if found.error:
            raise found.error
    return to_astropy(inspection_table(inspections))


def calibrate(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    log: PathLike | None = None,
    output: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Calibrate a camera, as `astroplate calibrate` does, and return the camera file as a dict.

    If `output` is given, the file is also written, for use with `reduce(camera=...)`. Errors and
    warnings are as in `reduce`.
    """
    from astroplate.calibration import report
    from astroplate.calibration.calibrate import calibrate as run_calibration

    request, given = _request(config, settings, {}, catalog, log)
    sources = request.plates(_listed(plates))
    if output is not None:
        inputs = [Path(path) for path in (*sources, catalog, log, config) if _is_path(path)]
        check_destinations({"output": (Path(output), (".yaml", ".yml"))}, inputs)
    calibration = run_calibration(sources, request, given)
    document = report.document(calibration)
    if output is not None:
        write_files({Path(output): as_yaml(document)})
    _warn(calibration.notes.warnings)
    return document


def propmotion(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    absolute: str | None = None,
    parallax: bool | None = None,
    model: str | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Measure proper motions, as `astroplate propmotion` does, and return an astropy Table.

    A plate that is given as a Table has its date in `meta["time"]`. The motions are in mas/yr.
    Errors and warnings are as in `reduce`.
    """
    from astroplate.overlap.propmotion import run_propmotion

    named = {"model": model, "motions.absolute": absolute, "motions.parallax": parallax}
    request, given = _request(config, settings, named, catalog, log)
    result = run_propmotion(request.plates(_listed(plates)), request, CatalogueLoader(given))
    _warn(result.warnings)
    return to_astropy(result.table)


def overlap(
    plates: Plates = (),
    *,
    catalog: TableSource | None = None,
    model: str | None = None,
    parallax: bool | None = None,
    camera: PathLike | None = None,
    images: bool = False,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Solve overlapping plates together, as `astroplate overlap` does, and return an astropy Table.

    A path in `plates` may be a folder, whose TIFF, PNG and JPEG files count if `images` is true.
    The table has a row for each star and the columns of `propmotion`. Its `meta["plates"]` holds a
    dict of figures for each plate, such as the model and the measuring error. Errors and warnings
    are as in `reduce`.
    """
    from astroplate.batch.together import find_plates
    from astroplate.overlap.pipeline import solve_overlap
    from astroplate.overlap.reports.star_table import overlap_table, setting_warnings
    from astroplate.overlap.reports.summary import plate_figures

    named = {"model": model, "motions.parallax": parallax, "camera.file": camera}
    request, given = _request(config, settings, named, catalog, log)
    others = map(Path, filter(None, (request.settings().catalog.file, log, config)))
    sources = find_plates(_listed(plates), request, others, Notes(), with_pictures=images)
    solution = solve_overlap(sources, request, CatalogueLoader(given))
    _warn([*solution.notes.warnings, *setting_warnings(solution)])
    table = to_astropy(overlap_table(solution))
    table.meta["plates"] = [vars(figures) for figures in plate_figures(solution)]
    return table


def doubles_measure(
    plates: Plates = (),
    *,
    by: str | None = None,
    camera: PathLike | None = None,
    catalog: TableSource | None = None,
    log: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Measure double stars on plates, as `astroplate doubles measure` does.

    The result is an astropy Table of position angles in degrees and separations in arcsec.
    """
    from astroplate.doubles.measuring.measures import measure_plates

    named = {"doubles.by": by, "camera.file": camera}
    request, given = _request(config, settings, named, catalog, log)
    sources, notes = request.plates(_listed(plates)), Notes()
    table = measure_plates(sources, request, CatalogueLoader(given), notes)
    _warn(notes.warnings)
    return to_astropy(table)


def doubles_orbit(
    measures: TableSource | Iterable[TableSource] | None = None,
    *,
    method: str | None = None,
    parallax: float | str | None = None,
    mass: float | str | None = None,
    rv: float | str | None = None,
    position: str | tuple[float, float] | None = None,
    samples: bool = False,
    jobs: int = 1,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Compute orbits, as `astroplate doubles orbit` does, and return an astropy Table.

    `parallax` is in mas, `mass` in solar masses and `rv` in km/s. Give a value with its error as
    text, such as "296+-6". With `samples`, the table holds orbits drawn at random from the
    solution. `measures` may be a list, such as a table of positions and a table of velocities.

    `jobs` pairs are solved in parallel, with the same result as from one job. A pair that fails
    is a warning. If every pair fails, the first pair's error is raised.
    """
    from astroplate.doubles.reports.solved import Solved, WantedReports

    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a whole number, 1 or more.")
    given = {"method": method, "parallax": parallax, "mass": mass, "rv": rv, "position": position}
    named = {f"doubles.{key}": value for key, value in given.items()}
    request, _ = _request(config, settings, named, None, None)
    name = "samples" if samples else "orbits"
    solved = Solved.of(_listed(measures), request, WantedReports((name,)), int(jobs))
    if not solved.reports:
        _warn(list(map(str, solved.failures[1:])))
        raise solved.failures[0]
    _warn([*solved.warnings, *map(str, solved.failures)])
    return to_astropy(solved.table(name))


def doubles_ephem(
    orbits: TableSource,
    epochs: str | float | Iterable[float],
    *,
    besselian: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Predict the positions of double stars from orbits, as `astroplate doubles ephem` does.

    `epochs` holds one or more years, or is text such as "2030:2050:10". The years are Besselian if
    either `besselian` or the setting `doubles.besselian` is true. The result is an astropy Table of
    position angles in degrees and separations in arcsec.
    """
    from astroplate.doubles.reports.ephemeris import ephemeris

    years = epochs if isinstance(epochs, str) else _listed(epochs)
    # False is the default, and a default must not override `settings`.
    named = {"doubles.epochs": years, "doubles.besselian": besselian or None}
    request, _ = _request(None, settings, named, None, None)
    table = ephemeris(orbits, request.settings(), notes := Notes())
    _warn(notes.warnings)
    return to_astropy(table)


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
    ephemeris = compute(source, _request(config, settings, named, None, None)[0].settings())
    _warn(ephemeris.notes.warnings)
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
        _warn(notes.warnings)
        print(address, flush=True)

    serve(_request(config, settings, {}, catalog, None)[0], host, port, announce)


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

    found = measure_offsets(timings, _request(config, settings, {}, None, None)[0])
    _warn(found.notes.warnings + found.failures)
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

    unit = measure_unit(observations, _request(config, settings, {}, None, None)[0])
    _warn(unit.notes.warnings)
    return to_astropy(unit.table)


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
    found = locate_station(observations, _request(config, settings, arguments, None, None)[0])
    _warn(found.notes.warnings)
    table = to_astropy(found.table)
    table.meta["residuals"] = {k: c.values.tolist() for k, c in found.residuals.columns.items()}
    table.meta["covariance"] = found.fit.covariance_m2.tolist()
    return table


def forecast_ratan(
    dec: str | float | Sequence[float], *, settings: Mapping[str, Any] | None = None
) -> Any:
    """Predict the errors of RATAN-600 positions, as `astroplate forecast ratan` does.

    `dec` is in degrees. The result is an astropy Table, with the errors in mas.
    """
    from astroplate.ratan.forecast import ratan_forecast

    request, _ = _request(None, settings, {"forecast.dec": dec}, None, None)
    table = ratan_forecast(request.settings(), notes := Notes())
    _warn(notes.warnings)
    return to_astropy(table)


def forecast_motions(
    model: str = "six", *, layout: TableSource | None = None, **plan: float
) -> Any:
    """Predict the errors of proper motions, as `astroplate forecast motions` does.

    `plan` takes that command's other options, such as `stars=25` and `years=40`. The result is an
    astropy Table, with the errors in mas/yr.
    """
    return to_astropy(motion_forecast(_forecast(model, layout, plan)))


def cache(*, config: PathLike | None = None, settings: Mapping[str, Any] | None = None) -> Any:
    """List what the cache holds, as `astroplate cache` does, in an astropy Table."""
    from astroplate.inspection.cache.report import show_cache

    request, _ = _request(config, settings, {}, None, None)
    return to_astropy(show_cache(request.settings().cache, Notes()))


def cache_prune(
    *,
    older_than: str | float | timedelta | None = None,
    max_size: str | float | None = None,
    all: bool = False,
    dry_run: bool = False,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Prune the cache, as `astroplate cache prune` does, and return the deleted entries.

    `older_than` is an age such as "30d", or a number of days. `max_size` is a size such as "5G", or
    a number of bytes.
    """
    from astroplate.inspection.cache.pruning import PruningRule
    from astroplate.inspection.cache.report import prune_cache

    request, _ = _request(config, settings, {}, None, None)
    rule, notes = PruningRule.of(older_than, max_size, all), Notes()
    deleted = prune_cache(request.settings().cache, rule, notes, is_dry_run=dry_run)
    _warn(notes.warnings)
    return to_astropy(deleted)


def forecast_reduction(
    model: str = "six", *, layout: TableSource | None = None, **plan: float
) -> Any:
    """Predict the errors across a plate, as `astroplate forecast reduction` does.

    `plan` takes that command's other options, such as `stars=25` and `focal_length=2063`. The
    result is an astropy Table, with the errors in mas.
    """
    return to_astropy(_forecast(model, layout, plan).table())


def _forecast(model: str, layout: TableSource | None, plan: Mapping[str, float]) -> Forecast:
    entries = entries_of({"model": model, "forecast": plan}, "argument")
    return Forecast.of(Request.of(None, entries), layout)


def _request(
    config: PathLike | None,
    settings: Mapping[str, Any] | None,
    arguments: Mapping[str, Any],
    catalog: TableSource | None,
    log: PathLike | None,
) -> tuple[Request, TableSource | None]:
    """Return the request, and the catalogue if it is a table in memory.

    A catalogue that is a path becomes the setting `catalog.file`. Arguments of None are left out.
    """
    arguments = {**arguments, "catalog.file": catalog if _is_path(catalog) else None}
    given = {key: value for key, value in arguments.items() if value is not None}
    entries = entries_of(settings or {}, "settings") + entries_of(given, "argument")
    request = Request.of(config, entries).with_log(log, read_log)
    return request, None if _is_path(catalog) else catalog


def _listed(given: Any) -> list[Any]:
    """Return the items of an iterable as a list. A path, table, image or number is one item."""
    if given is None:
        return []
    is_table = hasattr(given, "columns") or isinstance(given, Mapping)
    is_records = getattr(getattr(given, "dtype", None), "names", None)
    is_image = getattr(given, "ndim", 0) == 2
    is_single = _is_path(given) or is_table or is_records or not isinstance(given, Iterable)
    return [given] if is_single or is_image else list(given)


def _is_path(source: Any) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def _warn(messages: list[str]) -> None:
    """Issue warnings that point to the line which called the public function."""
    for message in messages:
        warnings.warn(message, AstroplateWarning, stacklevel=3)
