"""The functions that work on one plate, image or file."""

from astropy.table import Table

from astroplate.api.arguments import (
    CameraLike,
    CatalogueLike,
    ImageLike,
    MeasuredLike,
    PathLike,
    PlateLike,
    Plates,
    PositionLike,
    SettingsLike,
    TableLike,
    TimeLike,
    as_list,
    request_of,
    warn_of,
)
from astroplate.api.outputs import PlotLike, check_outputs, make_plot
from astroplate.api.solution import Solution
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.plate.input.exposures import read_exposures
from astroplate.plate.input.input_files import input_files
from astroplate.plate.mosaic.pipeline import reduce_file
from astroplate.plate_files import PlateFiles
from astroplate.tables.formats.astropy_out import to_astropy


def reduce(
    plate: PlateLike,
    *,
    catalog: CatalogueLike | None = None,
    model: str | None = None,
    time: TimeLike | None = None,
    centre: PositionLike | None = None,
    scale: MeasuredLike | None = None,
    camera: CameraLike | None = None,
    via: PlateLike | None = None,
    log: TableLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Compute RA and Dec, with errors, for one plate, as `astroplate reduce` does.

    `plate` is a list of x and y or an image, as a path or in memory. `catalog` is a path, a table,
    a SkyCoord, or a name such as "hipparcos". `time` is the middle of the exposure. `centre` and
    `scale` need only be rough, and a plain `scale` is in arcsec per unit of x. `via` is the
    wide-field plate of a two-step reduction.

    `settings` holds any settings, nested as in a config file or under dotted keys, such as
    `{"fit.clip": 4}`. It overrides `config`, and the named arguments override both. The result is
    an astropy Table, whose `meta["solution"]` holds what `--solution` would write. For the plot,
    the WCS and the other files, use `solve`.

    Bad input raises `InputError`, and a result that cannot be trusted raises `UntrustedError`.
    Warnings are issued as `AstroplateWarning`.
    """
    return solve(
        plate,
        catalog=catalog,
        model=model,
        time=time,
        centre=centre,
        scale=scale,
        camera=camera,
        via=via,
        log=log,
        config=config,
        settings=settings,
    ).table


def solve(
    plate: PlateLike,
    *,
    catalog: CatalogueLike | None = None,
    model: str | None = None,
    time: TimeLike | None = None,
    centre: PositionLike | None = None,
    scale: MeasuredLike | None = None,
    camera: CameraLike | None = None,
    via: PlateLike | None = None,
    log: TableLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Solution:
    """Solve one plate, and return a `Solution` that can be evaluated, drawn and written.

    The arguments are those of `reduce`.
    """
    named = {"model": model, "plate.time": time, "plate.centre": centre, "plate.scale": scale}
    request, given = request_of(config, settings, named | {"camera.file": camera}, catalog, log)
    exposures = read_exposures(plate, request)
    reduced = reduce_file(exposures, request, CatalogueLoader(given), via)
    warn_of(reduced.warnings + reduced.failures)
    inputs = input_files(exposures[0].settings, plate, via, log, config)
    return Solution(PlateFiles(reduced, plate), inputs)


def locate(
    solution: PathLike | Solution,
    table: CatalogueLike,
    *,
    to: str | None = None,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Apply a solution or its file to a table, as `astroplate locate` does.

    The other arguments are those of `Solution.locate`.
    """
    solution = solution if isinstance(solution, Solution) else Solution.read(solution)
    return solution.locate(table, to=to, plot=plot, config=config, settings=settings)


def measure(
    image: ImageLike,
    *,
    plot: PlotLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Find and measure the objects of an image, as `astroplate measure` does.

    `image` is a path, a two-dimensional array, a CCDData or a FITS HDU. The element [0, 0] is at
    x = 1, y = 1, and masked pixels are blank. The result is a source list that `reduce` takes, with
    the image's header in its `meta`. `plot` shows the image with its objects marked.
    """
    from astroplate.images.list_table import list_table
    from astroplate.images.measuring import measure_source, measuring_warnings

    request, _ = request_of(config, settings, {}, None, None)
    check_outputs(plot, request, [image])
    lists = measure_source(image, in_force := request.settings())
    if plot is not None:
        from astroplate.plots.detections import plot_detections

        make_plot(plot, plot_detections, lists)
    warn_of(measuring_warnings(lists))
    return to_astropy(list_table(lists, in_force))


def inspect(
    files: Plates,
    *,
    kind: str | None = None,
    log: TableLike | None = None,
    config: PathLike | None = None,
    settings: SettingsLike | None = None,
) -> Table:
    """Show how files are understood, as `astroplate inspect` does.

    `kind` is "plate", "catalog", "measures", "orbits" or "station"; by default a file's columns
    decide. Tables and images in memory are taken too. The result has a row for each fact that was
    found. A file that another command would refuse raises `InputError`.
    """
    from astroplate.inspection.files import inspect_file
    from astroplate.inspection.report import inspection_table

    request, _ = request_of(config, settings, {}, None, log)
    inspections = [inspect_file(source, request, kind) for source in as_list(files)]
    for found in inspections:
        warn_of(list(dict.fromkeys(found.notes.warnings)))
        if found.error:
            raise found.error
    return to_astropy(inspection_table(inspections))
